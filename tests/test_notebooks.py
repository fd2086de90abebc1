"""The notebooks run, and a reader sees all the code that a chapter needs."""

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


def case(notebook):
    marks = [pytest.mark.source_notebook] * notebook.is_relative_to(NBS / "source")
    return pytest.param(notebook, id=name(notebook), marks=marks)


def code_cells(notebook):
    cells = nbformat.read(notebook, as_version=4).cells
    return [cell.source for cell in cells if cell.cell_type == "code"]


@pytest.mark.parametrize("notebook", [case(notebook) for notebook in NOTEBOOKS])
def test_notebook_runs_alone_and_without_warnings(notebook, tmp_path):
    book = nbformat.read(notebook, as_version=4)
    folder = tmp_path if notebook in DOWNLOADS else notebook.parent
    client = NotebookClient(book, timeout=300, resources={"metadata": {"path": folder}})
    # Without MPLBACKEND the kernel draws inline, as it does for a reader.
    env = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    client.execute(env=env | {"TQDM_DISABLE": "1"})
    outputs = [output for cell in book.cells for output in cell.get("outputs", [])]
    printed = [output.text for output in outputs if output.get("name") == "stderr"]
    assert [text for text in printed if "Warning" in text] == []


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


def test_every_notebook_is_where_the_sidebar_looks():
    places = ["index.ipynb", "reference/*.ipynb", "source/**/*.ipynb"]
    assert set(NOTEBOOKS) == {*DOWNLOADS, *(path for place in places for path in NBS.glob(place))}
