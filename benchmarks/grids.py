"""How far the one-step contrasts move, in standard errors, when either grid is doubled.

The data have continuous times, ten covariates and an effect. The contrasts are the indicators of
the exposure's tenths, and the figure is the largest move among them.
"""

import argparse
from pathlib import Path

import numpy as np
import settings as s
from harness import HERE, publish

import survcontrast as sc

OPTIONS = s.options(10, nuisances="fast")


def tenths(a):
    return np.digitize(a, np.quantile(a, np.arange(1, 10) / 10))[:, None] == np.arange(10)


def moves(n):
    data = s.biobank(n, np.random.default_rng(0), effect=0.5)
    fit = sc.fit(data, **OPTIONS)
    settings, base = fit._analysis.settings, fit.contrast(tenths)
    del fit
    row = {"n": n}
    for name in ("grid", "time_grid"):
        finer = sc.fit(data, **OPTIONS, **{name: 2 * getattr(settings, name)}).contrast(tenths)
        row[name] = np.max(np.abs(finer.one_step - base.one_step) / np.diag(base.covariance) ** 0.5)
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--n", type=int, nargs="+", default=[1000, 10_000, 100_000])
    parser.add_argument("--output", type=Path, default=HERE / "results" / "grids.csv")
    arguments = parser.parse_args()
    publish([moves(n) for n in arguments.n], arguments.output)
