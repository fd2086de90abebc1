"""A shift of half a standard deviation, here and by R's lmtp, on the same 1,000 simulated people.

Times are rounded up to four periods, since lmtp works in discrete time. To save time it gets two
folds for its ten, except in the last row. `apart` is the standard deviation of the difference
between the two estimates. Set RSCRIPT if Rscript is not on the path.
"""

import time
from functools import partial

import numpy as np
from harness import Cell, counts, flags, publish, replicate
from r_session import ask
from shifts import SETTINGS, T, options

import survcontrast as sc

PERIODS, LINE = 4, SETTINGS[0]


def in_periods(n, rng):
    w, s, a = LINE.people(n + 50_000, rng)
    times = [rng.exponential(1 / LINE.rate(s, a))[:n], rng.exponential(8, n)]
    event, leaves = np.ceil(np.multiply(times, PERIODS / T))
    seen = {"time": np.minimum(event, leaves), "event": 1 * (event <= leaves), "a": a[:n]}
    return w[:n].assign(**seen), s, a


def timed(call):
    start = time.process_time()
    return call(), time.process_time() - start


def measure(learner, folds, sample, seed):
    data, s, a = sample
    shift = 0.5 * a.std()
    true = LINE.truth(s, a, data["a"], shift)[0]
    fit, fitting = timed(lambda: sc.fit(data, **options(data) | {"t": PERIODS}, seed=seed))
    _, twenty = timed(lambda: fit.shift(np.linspace(-1, 1, 20)))
    ours = fit.shift(shift).table.iloc[0]
    asked = dict(horizon=PERIODS, shift=shift, learner=learner, folds=folds, seed=seed % 2**31)
    theirs = ask("lmtp.R", data.assign(**asked)).iloc[0]
    found = {"fit_seconds": fitting, "twenty_seconds": twenty, "lmtp_seconds": theirs["seconds"]}
    for name, (estimate, lower, upper) in {
        "here": ours[["estimate", "lower", "upper"]],
        "lmtp": theirs[["estimate", "conf.low", "conf.high"]],
    }.items():
        found[f"{name}_error"], found[f"{name}_width"] = estimate - true, upper - lower
        found[f"{name}_covers"] = float(lower <= true <= upper)
    return found


def summary(found):
    row = dict(found.filter(regex="^(here|lmtp)_(error|width|covers)").mean())
    row["apart"] = (found["here_error"] - found["lmtp_error"]).std()
    return row | dict(found.filter(like="seconds").median())


if __name__ == "__main__":
    arguments = flags(__doc__, "against_lmtp")
    plan = [
        Cell("line", 1000, in_periods, partial(measure, x, folds), count, f"{x}, {folds} folds")
        for x, folds, count in [("SL.glm", 2, 30), ("SL.glm", 10, 1)]
    ]
    kept = replicate(plan, arguments)
    rows = [counts(c, kept[c.label]) | summary(kept[c.label]) for c in plan if c.label in kept]
    publish(rows, arguments.output)
