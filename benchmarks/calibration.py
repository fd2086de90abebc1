"""The level and power of both tests, beside the adjusted Cox test. The targets are the flat test's.

Where there is an effect, the flat test is also run with the small models alone.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import settings as s
from harness import Cell, counts, flags, is_met, publish, rejection_rate, replicate
from lifelines import CoxPHFitter
from lifelines.exceptions import ConvergenceError, ConvergenceWarning

import survcontrast as sc

DRAWS = 999  # the level is the same with more


def cox_pvalue(data, options):
    """The Wald test of a linear term in the exposure, adjusted linearly, on follow-up to t."""
    if "weights" in options:
        data = data[data["a"].notna()]
    table = pd.get_dummies(data[["a", *options["covariates"]]], drop_first=True, dtype=float)
    table["time"] = data["time"].clip(upper=options["t"])
    table["event"] = (data["event"] == 1) & (data["time"] <= options["t"])
    design = {}
    if "weights" in options:
        table["weight"], design = (
            data[options["weights"]],
            {"weights_col": "weight", "robust": True},
        )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        try:
            return CoxPHFitter().fit(table, "time", "event", **design).summary.loc["a", "p"]
        except ConvergenceError:
            return np.nan


def measure(options, with_cox, with_fast, data, seed):
    result = sc.flat_test(data, **options, seed=seed, draws=DRAWS)
    found = {"flat": result.pvalue, "conditional": result.fit.conditional_test(draws=DRAWS).pvalue}
    found["warned"] = float(bool(result.warnings))
    found["leftover"] = float(any("Confounding remains" in each for each in result.warnings))
    if with_fast:
        small = {"nuisances": "fast", "silence": "leftover-confounding"}
        found["fast"] = sc.flat_test(data, **options, **small, seed=seed, draws=DRAWS).pvalue
    with_cox = with_cox and (with_fast or seed % 3 == 0)  # it is slow, and its failures are gross
    return found | {"cox": cox_pvalue(data, options) if with_cox else np.nan}


def row(group, setting, n, low, high, variant="", *, source=None, sets=1000, cox=False, **more):
    """A cell and its target. `source` is (sample, options), if the setting is not a scenario."""
    if source is None:
        source = sc.scenarios.get(setting).sample, sc.scenarios.get(setting).options
    measured = partial(measure, source[1] | more, cox, cox and high == 1)
    cell = Cell(setting, n, source[0], measured, sets, variant)
    return cell, {"group": group, "low": low, "high": high}


def rows():
    main, design = partial(row, "main", cox=True), partial(row, "design", sets=200)
    estimand, stress = (
        partial(row, "estimand", sets=200),
        partial(row, "stress", sets=100, cox=True),
    )
    two, several = s.options(2), [5, 10, 15, 25]
    yield main("null", 100, 0.03, 0.07)
    yield main("confounded", 100, 0.03, 0.08)
    yield main("confounded", 300, 0.03, 0.07, sets=400)
    yield main("cancelling", 300, 0.03, 0.07, sets=400)
    for name in ("nonlinear", "interaction"):
        yield main(name, 500, 0.03, 0.075, sets=600)
        yield main(name, 2000, 0.03, 0.07, sets=200)
    yield main("gbsg2", 686, 0.03, 0.08, source=(s.gbsg2, s.GBSG2), sets=150)
    for name, small in [("monotone", 0.40), ("quadratic", 0.28)]:
        yield main(name, 100, small, 1)
        yield main(name, 300, 0.85, 1, sets=200)

    for name, low, high in [("two_phase_null", 0.03, 0.075), ("two_phase_effect", 0.55, 1)]:
        yield design(name, 3076, low, high, "weights", cox=True, sets=1000)
        yield design(name, 3076, low, high, "weights and strata", strata="event", sets=1000)
    clustered = s.clustered, two
    yield design(
        "clustered", 500, 0.03, 0.075, "clusters named", sets=400, source=clustered, cluster="site"
    )
    yield design("clustered", 500, 0.15, 1, "clusters ignored", source=clustered)
    few = partial(s.clustered, sites=15), two
    yield design("clustered", 500, np.nan, np.nan, "15 clusters, named", source=few, cluster="site")
    for change in (s.four_levels, s.detection_limit):
        variant = change.__name__.replace("_", " ")
        yield design("confounded", 500, 0.03, 0.075, variant, source=(change("confounded"), two))
        yield design("monotone", 500, 0.9, 1, variant, source=(change("monotone"), two))

    incidence = two | {"estimand": "incidence", "competing_values": 2}
    yield estimand("competing", 500, 0.03, 0.07, "incidence", source=(s.competing, incidence))
    yield estimand("confounded", 500, 0.03, 0.07, "restricted mean", estimand="rmst")
    yield estimand("confounded", 500, 0.03, 0.07, "four horizons", t=several, sets=1000)
    yield estimand("crossing", 500, 0, 0.08, "one horizon", source=(s.crossing, two))
    yield estimand("crossing", 500, 0.8, 1, "four horizons", source=(s.crossing, two), t=several)

    harder = [s.skewed, s.spread, s.rough, s.not_proportional, s.rare, s.sparse, s.dense]
    for sample in harder:
        source = sample, s.options(sample(2, np.random.default_rng(0)).shape[1] - 3)
        yield stress(sample.__name__, 500, np.nan, np.nan, source=source)


def summary(cell, target, found):
    tests = ["flat", "fast", "conditional", "cox"]
    return (
        {"group": target["group"]}
        | counts(cell, found)
        | target
        | {name: rejection_rate(x) for name, x in found.reindex(columns=tests).items()}
        | {"met": is_met(found["flat"], target["low"], target["high"])}
        | {"cox_completed": found["cox"].count()}
        | {"warned": found["warned"].mean(), "warned_leftover": found["leftover"].mean()}
    )


if __name__ == "__main__":
    arguments, plan = flags(__doc__, "calibration"), list(rows())
    kept = replicate([cell for cell, _ in plan], arguments)
    publish([summary(c, t, kept[c.label]) for c, t in plan if c.label in kept], arguments.output)
