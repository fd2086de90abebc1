"""The package works in a read-only home, on a narrow console and in Jupyter."""

import contextlib
import io
import os
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import survcontrast as sc
from survcontrast._base.progress import progress


def test_every_module_imports_with_nowhere_to_keep_compiled_code(tmp_path):
    (tmp_path / "file").touch()
    nowhere = {
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
        "NUMBA_CACHE_DIR": str(tmp_path / "file" / "cache"),
    }
    package = Path(sc.__file__).parent
    compiling = [
        ".".join(path.relative_to(package.parent).with_suffix("").parts)
        for path in package.rglob("*.py")
        if any(word in path.read_text("utf-8") for word in ("@compiled", "njit"))
    ]
    assert len(compiling) > 3
    code = f"import {', '.join(compiling)}"
    subprocess.run([sys.executable, "-c", code], env=os.environ | nowhere, check=True)


@pytest.mark.parametrize("encoding", ["cp1252", "cp437", "cp932", "ascii"])
def test_results_print_on_a_narrow_console(encoding):
    table = sc.read_table(Path(__file__).parent / "data" / "formats" / "study.csv")
    table = table.rename(columns={"marker": "IFN-ğ"})
    names = {"time": "days", "event": "died", "exposure": table.columns[2]}
    fit = sc.fit(table, **names, t=300, nuisances="fast")
    result = fit.test([sc.Threshold(4), sc.BoundedVariation(4, 2)], draws=99)
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    with contextlib.redirect_stdout(console):
        print(result, fit.curve(), fit.diagnostics(), fit, sc.Threshold(4))
        print(result.table, result.effect_size(), fit.diagnostics().learners, flush=True)
        assert "κ=4" in result.table["name"][0]
    shown = console.buffer.getvalue().decode("ascii")
    assert "kappa=4" in shown and r"IFN-\u011f" in shown
    assert "κ=4" in str(result)


def test_progress_shows_in_jupyter_and_not_in_a_pipe(monkeypatch, capsys):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    code = (
        "from survcontrast._base import progress as module\n"
        "module.DELAY = 0\n"
        "assert list(module.progress(range(3), 'Counting')) == [0, 1, 2]"
    )
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    NotebookClient(book).execute()
    assert "Counting" in "".join(output.text for output in book.cells[0].outputs)

    monkeypatch.setattr("survcontrast._base.progress.DELAY", 0)
    assert list(progress(range(3), "Counting")) == [0, 1, 2]
    assert capsys.readouterr() == ("", "")
