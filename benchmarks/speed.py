"""Time and memory, beside lifelines and R's `coxph` on the same data.

Each table has a process of its own, with one BLAS thread. A time is the mean processor time of
several runs, after a run on a small table that loads the compiled code. Memory is that of the
default test. R is timed if `--rscript` runs; its spline is in the exposure. It is stopped after
two minutes, so a time of 120 s or more is a lower bound.
"""

import argparse
import multiprocessing
import os
import platform
import resource
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import settings as s
from harness import HERE, publish
from threadpoolctl import threadpool_limits

import survcontrast as sc
from survcontrast._learners.hazards import fit_hazards

SETTINGS = {"biobank": (s.biobank, s.options(10))} | {
    name: (getattr(sc.scenarios, name).sample, getattr(sc.scenarios, name).options)
    for name in ("nonlinear", "three_way", "rule")
}
R_FITS = """
library(survival)
invisible(loadNamespace("splines"))
arguments <- commandArgs(TRUE)
repeats <- as.integer(arguments[2])
columns <- arguments[-(1:2)]
values <- readBin(arguments[1], "double", file.size(arguments[1]) / 8)
data <- setNames(data.frame(matrix(values, ncol = length(columns), byrow = TRUE)), columns)
covariates <- paste(grep("^w", columns, value = TRUE), collapse = " + ")
for (term in c("a", "pspline(a)")) {
  model <- as.formula(paste("Surv(time, event) ~", term, "+", covariates))
  coxph(model, data[1:300, ])
  taken <- system.time(tryCatch({
    setTimeLimit(cpu = 120, transient = TRUE)
    for (i in 1:repeats) coxph(model, data)
  }, error = function(e) if (!grepl("time limit", conditionMessage(e))) stop(e)))
  setTimeLimit()
  cat(sum(taken[1:2]) / repeats, "")
}
"""


def peak_gb():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9


def seconds(task, data, options, repeats):
    """A task that returns a function is timed on that alone."""
    total = 0.0
    for _ in range(repeats):
        start = time.process_time()
        if then := task(data, options):
            start = time.process_time()
            then()
        total += time.process_time() - start
    return total / repeats


def default(data, options):
    sc.flat_test(data, **options)


def curve_and_hazard_ratio(data, options):
    fit = sc.fit(data, **options)
    return lambda: (fit.curve().table, fit.hazard_ratio().table)


def fast(data, options):
    sc.flat_test(data, **options, nuisances="fast")


def paper(data, options):
    sc.flat_test(data, **options, nuisances="paper")


def hazard_fitter(data, options):
    x = data[["a", *options["covariates"]]].to_numpy(float)
    fit_hazards(x, data["time"].to_numpy(), data["event"].to_numpy(bool), np.ones(len(x)), 0.0)


def sklearn_gaussian_process(data, options):
    """One of the four regressions that the default's search makes; so is the next."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    kernel = kernels.RBF(np.ones(len(options["covariates"]))) + kernels.WhiteKernel()
    GaussianProcessRegressor(kernel).fit(data[options["covariates"]], data["a"])


def sklearn_boosting(data, options):
    from sklearn.ensemble import HistGradientBoostingRegressor

    HistGradientBoostingRegressor().fit(data[options["covariates"]], data["a"])


def cox(data, options):
    from lifelines import CoxPHFitter

    CoxPHFitter().fit(data[["time", "event", "a", *options["covariates"]]], "time", "event")


def in_r(rscript, data, repeats):
    """The seconds of `coxph`, plain and with a spline."""
    if not shutil.which(rscript[0]):
        return np.nan, np.nan
    with tempfile.TemporaryDirectory() as folder:
        script, table = Path(folder, "fits.R"), Path(folder, "table")
        script.write_text(R_FITS)
        data.to_numpy(float).tofile(table)
        threads = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        command = [*rscript, script, table, str(repeats), *data.columns]
        done = subprocess.run(command, check=True, capture_output=True, text=True, env=threads)
    return tuple(map(float, done.stdout.split()))


PLAN = {  # (setting, n, runs): the tasks besides the default test
    ("nonlinear", 1000, 5): (fast, paper, hazard_fitter),
    ("three_way", 1000, 2): (sklearn_boosting, sklearn_gaussian_process),
    ("rule", 1000, 5): (),
    ("biobank", 1000, 5): (curve_and_hazard_ratio, fast),
    ("biobank", 10**4, 3): (curve_and_hazard_ratio, fast),
    ("biobank", 10**5, 1): (curve_and_hazard_ratio, fast),
    ("biobank", 10**6, 1): (),
}


def measured(rscript, setting, n, repeats):
    sample, options = SETTINGS[setting]
    small, data = sample(300, np.random.default_rng(1)), sample(n, np.random.default_rng(0))

    def timed(task):
        seconds(task, small, options, 1)
        return seconds(task, data, options, repeats)

    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        default(
            sample(min(n, 10**4), np.random.default_rng(1)), options
        )  # some code is for large n
        before = psutil.Process().memory_info().rss / 1e9  # the imports and the table
        found = {default: {"seconds": timed(default), "peak_gb": peak_gb()}}
        found[default]["added_gb"] = max(peak_gb() - before, 0)
        found |= {task: {"seconds": timed(task)} for task in PLAN[setting, n, repeats]}
        peers = {"lifelines_seconds": timed(cox) if n <= 10**5 else np.nan}
    peers["coxph_seconds"], peers["pspline_seconds"] = in_r(rscript, data, repeats)
    return [
        {"task": task.__name__.replace("_", " "), "setting": setting, "n": n} | figures | peers
        for task, figures in found.items()
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most", type=int, default=1_000_000, help="skip tables with more rows")
    parser.add_argument("--rscript", type=shlex.split, default=["Rscript"], help="how to start R")
    parser.add_argument("--output", type=Path, default=HERE / "results" / "speed.csv")
    arguments, rows = parser.parse_args(), []
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for table in PLAN:
            if table[1] <= arguments.most:
                rows += pool.submit(measured, arguments.rscript, *table).result()
    machine = {"machine": f"{platform.machine()}, {os.cpu_count()} cores"}
    publish([row | machine for row in rows], arguments.output)
