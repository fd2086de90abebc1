"""The command line by the wall clock: its first run, its later runs, its help and a refusal.

The first run has none of numba's machine code, and no list of matplotlib's fonts.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import HERE, publish

PROGRAM = [sys.executable, "-m", "survcontrast"]
PLAN = {  # the command, its runs and its exit code
    "first demo": ([*PROGRAM, "demo"], 1, 0),
    "later demo": ([*PROGRAM, "demo"], 2, 0),
    "help": ([*PROGRAM, "--help"], 5, 0),
    "refusal": ([*PROGRAM, "test", "study.csv", "--t", "soon"], 5, 2),
    "import lifelines": ([sys.executable, "-c", "import lifelines"], 2, 0),
}


def measured(folder):
    empty = {name: str(Path(folder, name)) for name in ("NUMBA_CACHE_DIR", "MPLCONFIGDIR")}
    for task, (command, runs, code) in PLAN.items():
        start = time.perf_counter()
        for _ in range(runs):
            done = subprocess.run(command, capture_output=True, cwd=folder, env=os.environ | empty)
            assert done.returncode == code, done.stderr.decode()
        seconds = (time.perf_counter() - start) / runs
        yield {"task": task, "seconds": seconds, "says_compiling": b"compiling" in done.stderr}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=HERE / "results" / "first_run.csv")
    output = parser.parse_args().output
    with tempfile.TemporaryDirectory() as folder:
        publish(list(measured(folder)), output)
