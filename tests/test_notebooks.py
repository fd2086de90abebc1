"""The notebooks run, and a reader sees all the code that a chapter needs."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

NBS = Path(__file__).resolve().parent.parent / "nbs"
NOTEBOOKS = sorted(path for path in NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)
DOWNLOADS = [*sorted(NBS.glob("[0-9][0-9]_*.ipynb")), *sorted(NBS.glob("teaching/*.ipynb"))]


def name(notebook):
    return notebook.relative_to(NBS).with_suffix("").as_posix()


def code_cells(notebook):
    cells = nbformat.read(notebook, as_version=4).cells
    return [cell.source for cell in cells if cell.cell_type == "code"]


def in_a_kernel(notebook, empty):
    """The warnings of a notebook that Jupyter runs."""
    book = nbformat.read(notebook, as_version=4)
    folder = empty if notebook in DOWNLOADS else notebook.parent
    client = NotebookClient(book, timeout=300, resources={"metadata": {"path": folder}})
    # Without MPLBACKEND the kernel draws inline, as it does for a reader.
    env = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    client.execute(env=env | {"TQDM_DISABLE": "1"})
    outputs = [output for cell in book.cells for output in cell.get("outputs", [])]
    printed = [output.text for output in outputs if output.get("name") == "stderr"]
    return [text for text in printed if "Warning" in text]


@pytest.fixture(scope="session")
def in_a_fork():
    """From a notebook to its warnings and its error. It saves the 4 s that a kernel starts in."""
    if sys.platform != "linux":  # elsewhere a fork is unsafe, or there is none
        yield None
        return
    command = [sys.executable, NBS.parent / "tools" / "run_notebooks.py"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as tool:

        def problems(notebook):
            print(notebook, file=tool.stdin, flush=True)
            return json.loads(tool.stdout.readline())

        yield problems


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=name)
def test_notebook_runs_alone_and_without_warnings(notebook, in_a_fork, tmp_path):
    """The pages that a newcomer opens first get a real kernel, in which nothing is imported yet."""
    first = name(notebook) in ("index", "teaching/lab")
    problems = in_a_fork(notebook) if in_a_fork and not first else in_a_kernel(notebook, tmp_path)
    assert not problems, "\n".join(problems)


@pytest.mark.parametrize(
    ("code", "problem"),
    [
        ("assert 1 == 2", "AssertionError"),
        ("import warnings; warnings.warn('Oh')", "UserWarning: Oh"),
        ("import os; os._exit(0)", "died"),
        ("sc.fit", "NameError"),
    ],
)
def test_the_runner_sees_each_kind_of_fault(in_a_fork, code, problem, tmp_path):
    if in_a_fork is None:
        pytest.skip("it is for Linux")
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    nbformat.write(book, tmp_path / "faulty.ipynb")
    (found,) = in_a_fork(tmp_path / "faulty.ipynb")
    assert problem in found


@pytest.mark.parametrize("notebook", DOWNLOADS, ids=name)
def test_a_download_loses_no_cell(notebook):
    """nbdev removes these cells before the page and its download are made."""
    removed = re.compile(r"(?m)^# ?\| ?(export|exporti|hide)\s*$")
    assert [cell for cell in code_cells(notebook) if removed.search(cell)] == []


@pytest.mark.parametrize("notebook", sorted(NBS.glob("[0-9][0-9]_*.ipynb")), ids=name)
def test_the_code_in_view_uses_no_name_from_out_of_view(notebook):
    unseen = re.compile(r"(?m)^# ?\| ?(export|exporti|hide|(echo|include): false)\s*$")
    seen = "\n".join(cell for cell in code_cells(notebook) if not unseen.search(cell))
    undefined_names = [sys.executable, "-m", "ruff", "check", "--isolated", "--select", "F821", "-"]
    done = subprocess.run(undefined_names, input=seen, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout


def test_the_simulation_chapter_holds_the_counts_that_were_measured():
    (cell,) = [x for x in code_cells(NBS / "22_simulation.ipynb") if "COUNTS =" in x]
    rows = [line.split("|", 2)[2] for line in cell.split('"""')[1].strip().splitlines()]
    study = pd.read_csv(NBS.parent / "benchmarks/results/paper_study.csv", keep_default_na=False)
    counts = study.pivot_table("rejected", "name", ["scenario", "n"], sort=False).drop("combined")
    assert (study["completed"] == 1000).all()
    assert [list(map(int, re.findall(r"\d+", row))) for row in rows] == counts.to_numpy().tolist()


def test_the_r_code_that_is_shown_is_the_code_that_ran():
    cells = nbformat.read(NBS / "coming_from_r.ipynb", as_version=4).cells
    shown = [code for cell in cells for code in re.findall(r"(?s)```r\n(.*?)```", cell.source)]
    script = (NBS.parent / "benchmarks" / "from_r.R").read_text(encoding="utf-8")
    assert len(shown) == 6 and [code for code in shown if code not in script] == []


def test_every_notebook_is_where_the_sidebar_looks():
    places = ["index.ipynb", "which_question.ipynb", "coming_from_r.ipynb"]
    places += ["reference/*.ipynb", "measurements/*.ipynb", "source/**/*.ipynb"]
    assert set(NOTEBOOKS) == {*DOWNLOADS, *(path for place in places for path in NBS.glob(place))}
