"""A screen of 20 correlated markers: the chance of any false finding, and power beside Holm's."""

from functools import partial

import numpy as np
import pandas as pd
import settings as s
from harness import Cell, counts, flags, publish, replicate

import survcontrast as sc

OPTIONS = {"time": "time", "event": "event", "covariates": ["w1", "w2"], "t": 2}


def panel(n, rng, markers=20, true=0, effect=0.0, correlation=0.7):
    """Markers with some correlation given the covariates.

    The first `true` of them have one of 0.7, through a factor that changes the hazard.
    """
    w, (acting, idle) = rng.normal(size=(n, 2)), rng.normal(size=(2, n))
    event = rng.exponential(2 * np.exp(-0.6 * w[:, 0] - effect * acting))
    acts, noise = np.arange(markers) < true, rng.normal(size=(n, markers))
    factor, share = np.where(acts, acting[:, None], idle[:, None]), np.where(acts, 0.7, correlation)
    a = 0.5 * w[:, :1] + np.sqrt(share) * factor + np.sqrt(1 - share) * noise
    data = s.table(w, a[:, 0], event, rng.exponential(8, n)).drop(columns="a")
    return data.join(pd.DataFrame(a).add_prefix("m"))


def with_gaps(n, rng, **more):
    """The same, with each marker missing in 3% of the rows."""
    data = panel(n, rng, **more)
    markers = data.filter(regex=r"^m\d")
    return data.drop(columns=markers.columns).join(markers.mask(rng.random(markers.shape) < 0.03))


def holm(pvalues):
    order = np.argsort(pvalues)
    steps = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return steps[np.argsort(order)]


def measure(test, true, data, seed):
    names, options = [f"m{k}" for k in range(20)], OPTIONS | {"nuisances": "fast", "draws": 1999}
    table = sc.screen(data, exposures=names, test=test, **options, seed=seed, workers=1).table
    ours, theirs = table["adjusted_pvalue"] <= 0.05, holm(table["pvalue"].to_numpy()) <= 0.05
    found = {"any_false": ours[true:].any(), "holm_any_false": theirs[true:].any()}
    if true:
        found |= {"power": ours[:true].mean(), "holm_power": theirs[:true].mean()}
    return {name: float(value) for name, value in found.items()}


def cells():
    for test, effect in [("conditional", 0.35), ("flat", 0.45)]:
        for true in (0, 5):
            sample = partial(with_gaps, true=true, effect=effect * bool(true))
            yield Cell(f"{true} true", 200, sample, partial(measure, test, true), 300, test)


if __name__ == "__main__":
    arguments, plan = flags(__doc__, "screening"), list(cells())
    kept, columns = (
        replicate(plan, arguments),
        ["any_false", "holm_any_false", "power", "holm_power"],
    )
    rows = [
        counts(cell, found) | dict(found.reindex(columns=columns).mean())
        for cell in plan
        if (found := kept.get(cell.label)) is not None
    ]
    publish(rows, arguments.output)
