"""The threshold response's bias in the case-cohort trials of trials.py, in standard errors.

The thresholds are the marker's 18th, 50th and 82nd percentiles. A standard error is the estimates'
standard deviation, and a positive bias overstates the risk.
"""

from functools import partial

import numpy as np
from harness import Cell, counts, flags, publish, replicate
from trials import COLUMNS, POINTS, TRIALS

import survcontrast as sc

NAMES = ["low", "middle", "high"]


def measure(trial, data, seed):
    design = {"strata": "event"} if trial.stratified else {"weights": "weight"}
    fit = sc.fit(data[data["arm"] == 1], **COLUMNS, **design, seed=seed)
    table, (grid, _, above, _) = fit.threshold_curve(POINTS, scale="risk").table, trial.truth
    found = {}
    for name, true, row in zip(
        NAMES, np.interp(POINTS, grid, above), table.itertuples(), strict=True
    ):
        found[f"{name}_error"], found[f"{name}_held"] = (
            row.estimate - true,
            1.0 * (row.lower <= true <= row.upper),
        )
    return found


def summary(found):
    errors = {name: found[f"{name}_error"] for name in NAMES}
    row = {f"{name}_bias": error.mean() / error.std() for name, error in errors.items()}
    return row | {f"{name}_covers": found[f"{name}_held"].mean() for name in NAMES}


if __name__ == "__main__":
    arguments = flags(__doc__, "thresholds")
    plan = [Cell(x.name, 2 * x.size, x.sample, partial(measure, x), 120) for x in TRIALS[::2]]
    kept = replicate(plan, arguments)
    rows = [counts(c, kept[c.label]) | summary(kept[c.label]) for c in plan if c.label in kept]
    publish(rows, arguments.output)
