"""The conditional test in settings of its own. Most are in calibration.py and confounding.py."""

from functools import partial

import numpy as np
import settings as s
from calibration import DRAWS, cox_pvalue
from harness import Cell, counts, flags, is_met, publish, rejection_rate, replicate

import survcontrast as sc

SHORT = s.options(3) | {"t": 2}


def effect(shape, n, rng):
    """The exposure changes the log hazard by `shape`, and one covariate confounds it."""
    w = rng.normal(size=(n, 3))
    a = 0.5 * w[:, 0] + rng.normal(size=n)
    event = rng.exponential(4 * np.exp(-0.6 * w[:, 0] - shape(a)))
    return s.table(w, a, event, rng.exponential(8, n))


def line(a):
    return 0.27 * a


def wave(a):
    return 0.55 * np.sin(3 * a)


def dropouts(n, rng):
    """No effect, but censoring is heavy, and rises steeply with the exposure and the risk."""
    w = rng.normal(size=(n, 3))
    a = 0.7 * w[:, 0] + rng.normal(size=n)
    event = rng.exponential(2 * np.exp(-0.8 * w[:, 0] - 0.4 * w[:, 1] ** 2))
    return s.table(w, a, event, rng.exponential(2 * np.exp(-a - 0.5 * w[:, 1])))


def rare_skewed(n, rng):
    """No effect, one event in twenty, and a log-normal exposure."""
    data = s.rare(n, rng)
    return data.assign(a=np.exp(data["a"]))


def rare_binary(n, rng):
    """No effect, one event in twenty, and one row in ten exposed."""
    data = s.rare(n, rng)
    return data.assign(a=data["a"] > 1.5)


def measure(options, with_cox, data, seed):
    pvalue = sc.conditional_test(data, **options, seed=seed, draws=DRAWS).pvalue
    return {"conditional": pvalue, "cox": cox_pvalue(data, options) if with_cox else np.nan}


def row(setting, n, low, high, variant="", *, source=None, sets=1000, cox=False, **more):
    """A cell and its target. `source` is (sample, options), if the setting is not a scenario."""
    if source is None:
        source = sc.scenarios.get(setting).sample, sc.scenarios.get(setting).options
    cell = Cell(setting, n, source[0], partial(measure, source[1] | more, cox), sets, variant)
    return cell, {"low": low, "high": high}


def rows():
    yield row("line", 300, 0.68, 1, source=(partial(effect, line), SHORT), cox=True)
    waves = partial(effect, wave), SHORT
    yield row("wave", 300, np.nan, np.nan, source=waves, sets=200, cox=True)
    yield row("cancelling", 300, 0.85, 1, "modifiers", modifiers=["w1", "w2"], sets=200)
    yield row("dropouts", 500, 0.03, 0.075, source=(dropouts, SHORT))

    null, two = partial(row, low=0, high=0.075, sets=200), s.options(2)
    yield null("confounded", 300, variant="modifiers, horizons", modifiers=["w1", "w2"], t=[10, 25])
    incidence = two | {"estimand": "incidence", "competing_values": 2}
    yield null("competing_effect", 500, source=(s.competing_effect, incidence))
    for sample in (rare_skewed, rare_binary):
        yield null(sample.__name__, 500, source=(sample, two))


def summary(cell, target, found):
    rates = {name: rejection_rate(found[name]) for name in ("conditional", "cox")}
    return counts(cell, found) | target | rates | {"met": is_met(found["conditional"], **target)}


if __name__ == "__main__":
    arguments, plan = flags(__doc__, "conditional"), list(rows())
    kept = replicate([cell for cell, _ in plan], arguments)
    publish([summary(c, t, kept[c.label]) for c, t in plan if c.label in kept], arguments.output)
