"""Check a change in about two minutes. `.ci/run` checks everything.

python tools/check.py               what differs from main, committed or not
python tools/check.py --since HEAD~3
python tools/check.py --list        only say what would run

It runs ruff, mypy, the changed notebooks, the changed tests, the tests of the layout, and the
few test files that share the most rare words (names, options, messages) with the changed modules.
"""

import argparse
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
LAYOUT = Path("tests/test_layout.py")
NEAREST = 3  # test files; they take 10 s each on average


def changed(since: str) -> list[Path]:
    commands = (
        ["diff", "--name-only", "--merge-base", since],
        ["ls-files", "-o", "--exclude-standard"],
    )
    listed = [subprocess.check_output(["git", *command], text=True) for command in commands]
    return [path for name in "".join(listed).splitlines() if (path := Path(name)).exists()]


def nearest_tests(modules: list[Path]) -> list[Path]:
    """The test files that are most like any of the modules, by tf-idf of their words and names."""
    from sklearn.feature_extraction.text import TfidfVectorizer

    tests = sorted(set(Path("tests").glob("test_*.py")) - {LAYOUT, Path("tests/test_notebooks.py")})
    texts = [path.read_text("utf-8") for path in (*tests, *modules)]
    words = TfidfVectorizer(sublinear_tf=True, ngram_range=(1, 2)).fit_transform(texts)
    likeness = (words[: len(tests)] @ words[len(tests) :].T).toarray()
    likeness += [[module.stem in test.stem for module in modules] for test in tests]
    return [tests[k] for k in (-likeness.max(axis=1)).argsort()[:NEAREST]]


def commands(paths: list[Path], types: bool) -> list[list[str]]:
    modules = [path for path in paths if path.parts[0] == "survcontrast" and path.suffix == ".py"]
    notebooks = [path for path in paths if path.suffix == ".ipynb"]
    tests = [path for path in paths if path.match("tests/test_*.py")]
    tests += [LAYOUT, *nearest_tests(modules)] if modules else []
    found = [["-m", "ruff", "check", "."], ["-m", "ruff", "format", "--check", "."]]
    found += [["-m", "mypy"]] if modules and types else []
    found += [["tools/run_notebooks.py", *map(str, notebooks)]] if notebooks else []
    return found + ([["-m", "pytest", "-q", *map(str, dict.fromkeys(tests))]] if tests else [])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--since", default="main", help="the commit to compare with")
    parser.add_argument("--list", action="store_true", help="only say what would run")
    parser.add_argument("--no-types", action="store_true", help="skip mypy")
    arguments, failed = parser.parse_args(), []
    os.chdir(ROOT)
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    for command in commands(changed(arguments.since), not arguments.no_types):
        print("python", *command, flush=True)
        if not arguments.list and subprocess.run([sys.executable, *command]).returncode:
            failed.append(" ".join(command[:3]))
    sys.exit(f"Failed: {'; '.join(failed)}" if failed else 0)
