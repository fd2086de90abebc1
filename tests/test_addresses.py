"""Every address that a release's site had still leads somewhere. The site itself is not built."""

import re
import runpy
from itertools import pairwise
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
TOOL = runpy.run_path(str(ROOT / "tools" / "addresses.py"))
RELEASES = sorted((ROOT / "tests" / "data" / "released").glob("*/addresses.txt"))


@pytest.fixture(scope="module")
def current():
    return TOOL["addresses"]()


def test_headings_are_named_as_pandoc_names_them():
    text = "## 1. The paper's `fit`, co-ordinated?\n```sh\n## no\n```\n## Own {#mine}\n$$ {#eq-a}"
    assert set(TOOL["anchors"](text)) == {"the-papers-fit-co-ordinated", "mine"}


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.parent.name)
def test_no_released_address_is_lost(release, current):
    old = set(release.read_text(encoding="utf-8").split())
    assert "index.html" in old
    assert sorted(old - current - set(TOOL["moves"]())) == [], "Add these to nbs/moved.txt."


def test_each_move_leads_from_an_address_that_is_gone_to_one_that_is_there(current):
    moves = TOOL["moves"]()
    assert [old for old in moves if old in current] == []
    assert [new for new in moves.values() if new not in current] == []
    assert [old for old in moves if "#" in old and old.split("#")[0] not in current] == []


def test_the_sidebar_lists_each_chapter_once_and_each_leads_to_the_next():
    chapters = sorted(ROOT.glob("nbs/[0-9][0-9]_*.ipynb"))
    sidebar = (ROOT / "_quarto.yml").read_text(encoding="utf-8")
    assert re.findall(r"\d\d_\w+\.ipynb", sidebar) == [chapter.name for chapter in chapters]
    for chapter, following in pairwise(chapters):
        _, found, last = chapter.read_text(encoding="utf-8").rpartition("**Next:**")
        assert found and f"]({following.name})" in last, chapter.name
