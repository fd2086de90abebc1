"""Intervals from a few clusters, and curves by subgroup: coverage, and the test of interaction."""

from functools import partial

import curves
import numpy as np
import pandas as pd
from bands import held
from harness import Cell, counts, flags, publish, replicate

import survcontrast as sc

STUDY = curves.Study(0.4, 0.9, lambda a: 0.3 * a)


def clustered(count, n, rng):
    """Each cluster's hazard is a gamma variable of shape 4, so the risk has a closed form."""
    site, a = np.arange(n) % count, rng.normal(size=n)
    event = rng.exponential(4 / rng.gamma(4, 1 / 4, count)[site])
    leaves = rng.exponential(8, n)
    return pd.DataFrame(
        {"time": np.minimum(event, leaves), "event": event <= leaves, "a": a, "site": site}
    )


def measure_clusters(data, seed):
    fit = sc.fit(data, **curves.OPTIONS | {"covariates": []}, cluster="site", seed=seed)
    row, survival = fit.overall().table.iloc[0], (1 + 0.5 / 4) ** -4
    overall = row["lower"] <= 1 - survival <= row["upper"]
    return {"overall": float(overall), "band": held(fit.curve().table, survival)[0]}


def grouped(count, n, rng):
    """The groups have one curve, and differ in size."""
    return STUDY.sample(n, rng).assign(group=rng.binomial(count - 1, 0.45, n))


def measure_groups(data, seed):
    options = curves.OPTIONS | {"covariates": ["w1", "w2", "group"]}
    curve = sc.fit(data, **options, seed=seed).curve(by="group")
    bands = [held(x, STUDY.truth(x["exposure"]))[0] for _, x in curve.table.groupby("group")]
    return {"band": np.mean(bands), "interaction": float(curve.tests["pvalue"].item() <= 0.05)}


if __name__ == "__main__":
    arguments = flags(__doc__, "groups")
    plan = [
        Cell("8 clusters", 800, partial(clustered, 8), measure_clusters, 400),
        Cell("3 groups", 1500, partial(grouped, 3), measure_groups, 400),
    ]
    kept = replicate(plan, arguments)
    rates = ["overall", "band", "interaction"]
    done = [(cell, kept[cell.label]) for cell in plan if cell.label in kept]
    publish([counts(c, x) | dict(x.filter(rates).mean()) for c, x in done], arguments.output)
