"""A screen on one core beside a call for each marker: processor time, and the screen's memory.

The markers are independent given the covariates, and one in a hundred changes the hazard. The
separate calls are timed on 20 markers, half before the screen and half after, and scaled up.
"""

import argparse
import multiprocessing
import warnings
from pathlib import Path
from time import process_time

import numpy as np
from harness import HERE, publish
from screening import OPTIONS, panel
from speed import peak_gb
from threadpoolctl import threadpool_limits

import survcontrast as sc

TESTS = {"flat": sc.flat_test, "conditional": sc.conditional_test}
PLAN = [("flat", 1000, 50), ("conditional", 1000, 50), ("conditional", 2000, 1000)]


def measured(test, n, markers):
    true, names = markers // 100, [f"m{k}" for k in range(markers)]
    data = panel(n, np.random.default_rng(0), markers, true, 0.35 * bool(true), correlation=0)
    others, sampled = data.drop(columns=names), names[:: markers // 20][:20]

    def separately(names):
        start = process_time()
        for name in names:
            assert TESTS[test](others.assign(a=data[name]), exposure="a", **OPTIONS).pvalue > 0
        return process_time() - start

    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=sc.DataWarning):
        separately(names[:1])  # loads the compiled code
        before, start = separately(sampled[::2]), process_time()
        table = sc.screen(data, exposures=names, test=test, workers=1, **OPTIONS).table
        took, peak = process_time() - start, peak_gb()
        alone = (before + separately(sampled[1::2])) * markers / len(sampled)
    whole = markers - (table["quick"].sum() if "quick" in table else 0)
    row = {"test": test, "n": n, "markers": markers, "whole_tests": whole, "peak_gb": peak}
    return row | {"separate_seconds": alone, "screen_seconds": took, "ratio": took / alone}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--output", type=Path, default=HERE / "results" / "screen_speed.csv")
    output = parser.parse_args().output
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        publish(pool.starmap(measured, PLAN, chunksize=1), output)
