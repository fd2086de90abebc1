"""Processor time and peak memory with changing values, beside R's coxph on the same rows.

Each person has ten planned rows and five covariates. Each analysis runs in a process of its own,
after a small one that loads the compiled loops. coxph has a line in the exposure and the
covariates, and no robust variance, which is its fastest form. It is left out unless Rscript is on
the PATH.
"""

import argparse
import json
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from harness import HERE, SEED, publish

import survcontrast as sc

COVARIATES = ["w1", "w2", "w3", "w4", "w5"]
OPTIONS = {"time": "time", "event": "event", "exposure": "a", "covariates": COVARIATES, "t": 9}
OPTIONS |= {"start": "start", "subject": "id", "updated": True}
COXPH = """
library(survival); rows <- read.csv(commandArgs(TRUE))
spent <- system.time(model <- coxph(
  Surv(start, time, event == 1 & time <= 9) ~ a + w1 + w2 + w3 + w4 + w5, rows))
peak <- as.numeric(gsub("[^0-9]", "", grep("VmHWM", readLines("/proc/self/status"), value = TRUE)))
cat(sprintf('{"seconds": %f, "peak_gb": %f, "log_ratio": %f, "error": %f}',
            spent[1] + spent[2], peak / 2^20, coef(model)[1], sqrt(vcov(model)[1, 1])))
"""


def cohort(n):
    """The true log ratio is 0.2, and about a tenth of the people have the event."""
    rng = np.random.default_rng(SEED)
    length, w = (
        rng.uniform(0.5, 1.3, (n, 10)),
        rng.normal(size=(5, n, 1)) + rng.normal(size=(5, n, 10)),
    )
    a = 0.4 * w[0] + rng.normal(size=(n, 1)) + rng.normal(size=(n, 10))
    wait = rng.exponential(130 * np.exp(-0.3 * w[0] - 0.2 * w[1] - 0.2 * a))
    edges, event = np.c_[np.zeros(n), length.cumsum(axis=1)], wait < length
    stop = np.where(event, edges[:, :-1] + wait, edges[:, 1:])
    columns = {"start": edges[:, :-1], "time": stop, "event": 1 * event, "a": a}
    columns |= dict(zip(COVARIATES, w, strict=True)) | {"id": np.indices(a.shape)[0]}
    seen = event.cumsum(axis=1) - event == 0
    return pd.DataFrame({name: x[seen] for name, x in columns.items()})


def analyse(path):
    """The fit, the test, and the hazard ratio's curve, slope and tests."""
    sc.fit(cohort(500), **OPTIONS).conditional_test()
    rows, marks = pd.read_csv(path), [time.process_time()]
    fitted = sc.fit(rows, **OPTIONS)
    marks.append(time.process_time())
    fitted.conditional_test()
    marks.append(time.process_time())
    slope = np.log(fitted.hazard_ratio().slope.loc[0, ["estimate", "lower", "upper"]].tolist())
    marks.append(time.process_time())
    return dict(zip(["fit", "test", "ratio"], np.diff(marks), strict=True)) | {
        "seconds": marks[-1] - marks[0],
        "peak_gb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        "log_ratio": slope[0],
        "error": (slope[2] - slope[1]) / 3.92,
    }


def compare(n):
    commands = {"survcontrast": [sys.executable, __file__, "--analyse"]}
    commands |= {"coxph": ["Rscript", "-e", COXPH]} if shutil.which("Rscript") else {}
    with tempfile.TemporaryDirectory() as folder:
        rows, path = cohort(n), Path(folder) / "rows.csv"
        rows.to_csv(path, index=False, float_format="%.8g")
        for name, command in commands.items():
            found = json.loads(subprocess.check_output([*command, path]))
            yield {"people": n, "rows": len(rows), "method": name} | found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--output", type=Path, default=HERE / "results" / "changing_speed.csv")
    parser.add_argument("--analyse", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.analyse:
        print(json.dumps(analyse(arguments.analyse)))
    else:
        publish([row for n in arguments.people for row in compare(n)], arguments.output)
