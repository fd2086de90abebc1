"""How often the 95% band holds the whole true curve, and the interval the true difference."""

from functools import cache, partial

import numpy as np
import settings as s
from harness import Cell, counts, flags, publish, replicate

import survcontrast as sc


@cache
def population(sample, truth):
    """Many exposures, in order, and the true curve at each."""
    data = sample(400_000, np.random.default_rng(1))
    a = np.sort(data["a"].dropna())
    nodes = np.quantile(a, np.linspace(0, 1, 401))
    return a, np.interp(a, nodes, truth(nodes))


def measure(whole, truth, options, data, seed):
    fit = sc.fit(data, **options, seed=seed)
    curve, difference = fit.curve().table, fit.difference()
    a, theta = population(whole, truth)
    true = np.interp(curve["exposure"], a, theta)
    gap = theta[a >= difference.high[0]].mean() - theta[a <= difference.low[1]].mean()
    interval = difference.table.iloc[0]
    return {
        "band": float(((curve["band_lower"] <= true) & (true <= curve["band_upper"])).all()),
        "band_width": (curve["band_upper"] - curve["band_lower"]).mean(),
        "pointwise": ((curve["lower"] <= true) & (true <= curve["upper"])).mean(),
        "difference": float(interval["lower"] <= gap <= interval["upper"]),
        "difference_width": interval["upper"] - interval["lower"],
        "falls": float(interval["estimate"] < 0),
    }


def cells():
    for n, sets in [(1000, 500), (4000, 200)]:
        for name in ("monotone", "quadratic", "confounded"):
            each = sc.scenarios.get(name)
            yield Cell(
                name, n, each.sample, partial(measure, each.sample, each.truth, each.options), sets
            )
    each = sc.scenarios.two_phase_effect
    for variant, more in [("weights", {}), ("weights and strata", {"strata": "event"})]:
        covered = partial(measure, s.two_phase_cohort, each.truth, each.options | more)
        yield Cell(each.name, 3076, each.sample, covered, 500, variant)
    incidence = s.options(2, estimand="incidence", competing_values=2)
    covered = partial(measure, s.competing_effect, s.competing_truth, incidence)
    yield Cell("competing_effect", 1000, s.competing_effect, covered, 500, "incidence")


if __name__ == "__main__":
    arguments, plan = flags(__doc__, "bands"), list(cells())
    kept = replicate(plan, arguments)
    columns = ["band", "band_width", "pointwise", "difference", "difference_width", "falls"]
    rows = [
        counts(c, kept[c.label]) | dict(kept[c.label][columns].mean())
        for c in plan
        if c.label in kept
    ]
    publish(rows, arguments.output)
