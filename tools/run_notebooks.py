"""Run notebooks, each in a fresh process, without paying for the imports each time.

python tools/run_notebooks.py nbs/03_influence.ipynb ...    exits 1 on an error or a warning

This process imports the libraries and loads the compiled code once, and forks for each notebook.
With no paths it reads them from standard input, and answers each with a line of JSON, as
tests/test_notebooks.py asks it to. Nothing is stored: `tools/edit.py run` keeps outputs.
"""

import gc
import json
import multiprocessing
import os
import sys
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat

SECONDS = 600  # after which a notebook has surely hung


def warm_up() -> None:
    os.environ.pop("MPLBACKEND", None)  # so that notebooks draw inline, as they do for a reader
    os.environ["TQDM_DISABLE"] = "1"
    for library in ("OMP", "OPENBLAS", "MKL"):  # threads do not survive a fork
        os.environ[f"{library}_NUM_THREADS"] = "1"
    for name in ("execnb.shell", "matplotlib.pyplot", "lifelines", "sklearn.ensemble", "cvxpy"):
        import_module(name)
    import survcontrast as sc

    sc.flat_test(sc.scenarios.null.sample(300), **sc.scenarios.null.options, draws=19)
    gc.freeze()


def run(notebook: Path, folder: Path, answer: Connection) -> None:
    """Send back the notebook's warnings, and its first error."""
    from execnb.shell import CaptureShell

    os.dup2(2, 1)  # a program that a cell starts must not write among the answers
    os.chdir(folder)
    sys.path.insert(0, str(folder))  # as in a kernel
    shell, problems = CaptureShell(mpl_format="png"), []
    for cell in nbformat.read(notebook, as_version=4).cells:
        outputs = shell.run(cell.source) if cell.cell_type == "code" else []
        printed = ["".join(x["text"]) for x in outputs if x.get("name") == "stderr"]
        problems += [text for text in printed if "Warning" in text]
        if errors := ["".join(x["traceback"]) for x in outputs if x["output_type"] == "error"]:
            problems.append(f"{errors[0]}\nin the cell:\n{cell.source}")
            break
    answer.send(problems)


def problems_of(notebook: Path) -> list[str]:
    """A page that readers download runs in an empty folder, since it may need no file of ours."""
    context = multiprocessing.get_context("fork")
    alone = notebook.name[:2].isdigit() or notebook.parent.name == "teaching"
    here, there = context.Pipe(duplex=False)
    with TemporaryDirectory() as empty, here:
        folder = Path(empty) if alone else notebook.parent
        child = context.Process(target=run, args=(notebook, folder, there))
        child.start()
        there.close()
        try:
            return here.recv() if here.poll(SECONDS) else [f"It ran for over {SECONDS} s."]
        except EOFError:
            return ["Its process died."]
        finally:
            child.join(5)
            child.kill()


if __name__ == "__main__":
    warm_up()
    if not sys.argv[1:]:
        for line in sys.stdin:
            print(json.dumps(problems_of(Path(line.rstrip("\n")))), flush=True)
    found = [f"{path}: {x}" for path in sys.argv[1:] for x in problems_of(Path(path).resolve())]
    sys.exit("\n".join(found) or 0)
