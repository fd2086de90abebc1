"""The README's example prints what the README says, and its links lead somewhere.

Run as a script, this remakes the README's picture.
"""

import re
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.image import imread

ROOT = Path(__file__).resolve().parent.parent
README = (ROOT / "README.md").read_text("utf-8")
PICTURE = ROOT / "nbs" / "progrec.png"


def blocks(language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```$", README)


def run_example(folder):
    """Run the README's Python in a new interpreter, and return what it prints."""
    command = [sys.executable, "-c", "\n".join(blocks("python"))]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8")
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    return done.stdout


def test_the_example_prints_and_draws_what_is_shown(tmp_path):
    assert [run_example(tmp_path)] == blocks("text")
    assert f"]({PICTURE.relative_to(ROOT).as_posix()})" in README
    # Pixels vary with the fonts and matplotlib's version, so only the sizes are compared.
    assert imread(tmp_path / PICTURE.name).shape == imread(PICTURE).shape


@pytest.mark.parametrize("name", ["README.md", "CONTRIBUTING.md"])
def test_relative_links_exist(name):
    links = re.findall(r"\]\((?!\w+:|#)([^)#]+)", (ROOT / name).read_text("utf-8"))
    assert links
    assert [link for link in links if not (ROOT / link).exists()] == []


if __name__ == "__main__":
    print(run_example(PICTURE.parent), end="")
