"""The notebooks run, the modules are their export, and imports run one way."""

import ast
import os
import re
import shutil
from pathlib import Path

import nbformat
import pytest
import yaml
from nbclient import NotebookClient
from nbdev.export import nb_export

ROOT = Path(__file__).resolve().parent.parent
NBS, PACKAGE = ROOT / "nbs", ROOT / "survcontrast"
NOTEBOOKS = sorted(path for path in NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)


def module_of(notebook):
    cells = nbformat.read(notebook, as_version=4).cells
    code = "\n".join(cell.source for cell in cells if cell.cell_type == "code")
    found = re.search(r"(?m)^# ?\| ?default_exp:? +(\S+)", code)
    return found[1] if found else None


def imported_modules(node):
    """The package's modules that the code imports at run time, in functions too."""
    if isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING"):
        children = node.orelse
    else:
        children = ast.iter_child_nodes(node)
    names = []
    if isinstance(node, ast.Import):
        names = [alias.name for alias in node.names]
    elif isinstance(node, ast.ImportFrom):
        source = ".".join(filter(None, ["survcontrast" if node.level else "", node.module]))
        names = [f"{source}.{alias.name}" for alias in node.names]
    parts = [[*name.split("."), "__init__"] for name in names]
    found = {module for package, module, *_ in parts if package == "survcontrast"}
    return found.union(*map(imported_modules, children))


def sidebar_pages(entry):
    if isinstance(entry, str):
        return set(NBS.glob(entry))
    if isinstance(entry, dict):
        return sidebar_pages(entry["contents"])
    return set().union(*map(sidebar_pages, entry))


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs_alone_and_without_warnings(notebook):
    book = nbformat.read(notebook, as_version=4)
    client = NotebookClient(book, timeout=300, resources={"metadata": {"path": notebook.parent}})
    # Without MPLBACKEND the kernel draws inline, as it does for a reader.
    client.execute(env={name: value for name, value in os.environ.items() if name != "MPLBACKEND"})
    outputs = [output for cell in book.cells for output in cell.get("outputs", [])]
    printed = [output.text for output in outputs if output.get("name") == "stderr"]
    assert [text for text in printed if "Warning" in text] == []


def test_modules_are_the_export_of_their_notebooks(tmp_path, monkeypatch):
    shutil.copytree(NBS, tmp_path / "nbs")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    monkeypatch.chdir(tmp_path)
    for notebook in NOTEBOOKS:
        nb_export(str(tmp_path / notebook.relative_to(ROOT)), str(tmp_path / PACKAGE.name))
    exported, stored = (
        {path.name: path.read_text("utf-8") for path in folder.glob("*.py")}
        for folder in (tmp_path / PACKAGE.name, PACKAGE)
    )
    stored.pop("_modidx.py", None)  # nbdev's index, which no notebook holds
    assert sorted(stored) == sorted(exported)
    assert [name for name in stored if stored[name] != exported[name]] == []


def test_modules_import_only_from_earlier_notebooks():
    numbered = sorted(NOTEBOOKS, key=lambda path: path.name.split("_"))  # 00d, then 00d1, then 00e
    order = [module for module in map(module_of, numbered) if module]
    assert len(order) == len(set(order)), "two notebooks export one module"
    backward = [
        f"{module} imports {other}"
        for position, module in enumerate(order)
        if module != "__init__"
        for other in imported_modules(ast.parse((PACKAGE / f"{module}.py").read_text("utf-8")))
        if other not in [*order[:position], "__init__", "__version__"]
    ]
    assert backward == []


def test_the_import_check_sees_each_kind_of_import():
    code = (
        "from ._a import x\nfrom . import _b\nimport survcontrast._c, numpy\n"
        "def f():\n    from survcontrast._d import y\n"
        "if TYPE_CHECKING:\n    from ._e import z\n"
    )
    assert imported_modules(ast.parse(code)) == {"_a", "_b", "_c", "_d"}


def test_every_notebook_is_in_the_sidebar():
    config = yaml.safe_load((ROOT / "_quarto.yml").read_text("utf-8"))
    assert set(NOTEBOOKS) - sidebar_pages(config["website"]["sidebar"]) == set()
