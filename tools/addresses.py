"""The site's addresses, worked out from the notebooks with no build.

python tools/addresses.py > tests/data/released/COMMIT/addresses.txt    records a release's
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path

NBS = Path(__file__).resolve().parent.parent / "nbs"


def page_of(source: Path, nbs: Path) -> str:
    """nbdev drops a chapter's number."""
    return re.sub(r"^\d+_", "", source.relative_to(nbs).with_suffix(".html").as_posix())


def anchors(text: str) -> Iterator[str]:
    """The names that Pandoc gives to headings, and those that are written out."""
    text = re.sub(r"(?ms)^```.*?^```", "", text)
    yield from re.findall(r"\{#(?!eq-)([\w-]+)", text)
    for heading in re.findall(r"(?m)^#{2,} (.*)", text):
        if "{#" not in heading:
            words = re.sub(r"\{.*\}|[^\w\s.-]", "", heading.lower()).split()
            yield re.sub(r"^[^a-z]+", "", "-".join(words))


def addresses(nbs: Path = NBS) -> set[str]:
    """Each page, each download, and each heading of the pages that people read as prose."""
    found = {page_of(source, nbs) for source in nbs.glob("*.qmd")}
    for source in nbs.rglob("*.ipynb"):
        if ".ipynb_checkpoints" in source.parts:
            continue
        found.add(page := page_of(source, nbs))
        cells = json.loads(source.read_text(encoding="utf-8"))["cells"]
        text = "\n".join("".join(x["source"]) for x in cells if x["cell_type"] == "markdown")
        if not page.startswith("source/") and "format: revealjs" not in text:
            found |= {f"{page}#{name}" for name in anchors(text)}
            if source.name[0].isdigit() or page.startswith("teaching/"):
                found.add(f"downloads/{source.name}")
    return found


def moves(nbs: Path = NBS) -> dict[str, str]:
    """From each old address in moved.txt to its new one."""
    lines = (nbs / "moved.txt").read_text(encoding="utf-8").splitlines()
    return dict(line.split() for line in lines if line and not line.startswith("#"))


if __name__ == "__main__":
    print(*sorted(addresses()), sep="\n")
