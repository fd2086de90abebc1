"""A third of a confounder is missing, given the exposure, another covariate and the event.

The exposure does nothing, except in "normal, with an effect". Each variant analyses the same data
sets: imputed here, imputed by R's mice or by scikit-learn's normal model, with the incomplete rows
dropped, or before any value was lost. For mice, set RSCRIPT if Rscript is not on the path.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from cohorts import holds
from harness import Cell, counts, flags, publish, replicate
from r_session import ask
from scipy.special import expit, ndtri
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer

import survcontrast as sc

T, COPIES = 2, 5
OPTIONS = {"time": "time", "event": "event", "exposure": "a", "covariates": ["w1", "w2"], "t": T}


def normal(z):
    return z, z


def skewed(z):
    w = np.exp(0.8 * z)
    return w, (w - 1.38) / 1.3


def text(z):
    kind = np.digitize(z, [-0.6, 0.2, 1])
    return np.array(["north", "east", "west", "south"])[kind], np.array([-1, 1, -0.5, 1.3])[kind]


def square(z):
    return z, (z**2 - 1) / 2**0.5


@dataclass(frozen=True)
class Setting:
    name: str
    confounder: Callable  # from a normal variable to what is recorded, and to how it acts
    effect: float = 0.0

    def rate(self, s, a):
        return 0.35 * np.exp(0.6 * s + self.effect * a)

    def sample(self, n, rng):
        (w1, s), w2 = self.confounder(rng.normal(size=n)), rng.normal(size=n)
        a = 0.5 * s + 0.3 * w2 + rng.normal(size=n)
        event, leaves = rng.exponential(1 / self.rate(s, a)), rng.exponential(6, n)
        seen = {"time": np.minimum(event, leaves), "event": 1 * (event <= leaves)}
        lost = rng.random(n) < expit(-1.2 + 0.4 * a + 0.4 * w2 + 0.6 * seen["event"])
        data = pd.DataFrame(seen | {"a": a, "whole": w1, "w2": w2})
        return data.assign(w1=data["whole"].mask(lost))

    @cached_property
    def population(self):
        return self.confounder(ndtri((np.arange(2000) + 0.5) / 2000))[1]

    def measure(self, method, data, seed):
        fit = method(data, seed)
        flat, conditional = fit.test(draws=999), fit.conditional_test(draws=999)
        table = fit.curve().table
        true = np.exp(-T * self.rate(self.population, table[["exposure"]].to_numpy())).mean(axis=1)
        return {
            "flat": float(flat.pvalue <= 0.05),
            "conditional": float(conditional.pvalue <= 0.05),
            "band": holds(table, true),
            "spline_band": holds(fit.curve(knots=3).table, true),
            "width": (table["band_upper"] - table["band_lower"]).median(),
            "lost": flat.imputation_share or 0.0,
        }


def here(data, seed):
    return sc.fit(data, **OPTIONS, missing="impute", copies=COPIES, seed=seed)


def mice(data, seed):
    stacked = ask("mice.R", data.assign(copies=COPIES, seed=seed % 2**31))
    return sc.fit(stacked, **OPTIONS, imputation=".imp", seed=seed)


def normal_model(data, seed):
    data = data.sort_values("time")
    hazard = (data["event"] / np.arange(len(data), 0, -1)).cumsum()
    x, state = np.c_[data[["w1", "w2", "a", "event"]], hazard], np.random.RandomState(seed % 2**31)
    imputer = IterativeImputer(
        sample_posterior=True, max_iter=1, skip_complete=True, random_state=state
    )
    copies = [data.assign(copy=m + 1, w1=imputer.fit_transform(x)[:, 0]) for m in range(COPIES)]
    return sc.fit(pd.concat(copies), **OPTIONS, imputation="copy", seed=seed)


def dropped(data, seed):
    return sc.fit(data, **OPTIONS, missing="drop", seed=seed)


def nothing_lost(data, seed):
    return sc.fit(data.assign(w1=data["whole"]), **OPTIONS, seed=seed)


PLAN = [
    (Setting("skewed", skewed), {here: 250, mice: 100}),
    (Setting("text", text), {here: 250, mice: 100}),
    (Setting("square", square), {here: 250, mice: 60, normal_model: 60}),
    (Setting("normal, with an effect", normal, 0.15), {here: 100, dropped: 100, nothing_lost: 100}),
]

if __name__ == "__main__":
    arguments = flags(__doc__, "missing")
    plan = [
        Cell(x.name, 500, x.sample, partial(x.measure, method), count, method.__name__)
        for x, methods in PLAN
        for method, count in methods.items()
    ]
    kept = replicate(plan, arguments)
    columns = ["flat", "conditional", "band", "spline_band", "width", "lost"]
    rows = [
        counts(c, kept[c.label]) | dict(kept[c.label][columns].mean())
        for c in plan
        if c.label in kept
    ]
    publish(rows, arguments.output)
