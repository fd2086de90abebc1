"""A third of a confounder is missing, given the exposure, another covariate and the event.

The exposure does nothing. The variants analyse the same data sets, imputed here, by R's mice, or by
scikit-learn's normal model. For mice, set RSCRIPT if Rscript is not on the path.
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

    def rate(self, s):
        return 0.35 * np.exp(0.6 * s)

    def sample(self, n, rng):
        (w1, s), w2 = self.confounder(rng.normal(size=n)), rng.normal(size=n)
        a = 0.5 * s + 0.3 * w2 + rng.normal(size=n)
        event, leaves = rng.exponential(1 / self.rate(s)), rng.exponential(6, n)
        seen = {"time": np.minimum(event, leaves), "event": 1 * (event <= leaves)}
        lost = rng.random(n) < expit(-1.2 + 0.4 * a + 0.4 * w2 + 0.6 * seen["event"])
        return pd.DataFrame(seen | {"a": a, "w1": pd.Series(w1).mask(lost), "w2": w2})

    @cached_property
    def truth(self):
        s = self.confounder(ndtri((np.arange(2000) + 0.5) / 2000))[1]
        return np.exp(-T * self.rate(s)).mean()

    def measure(self, method, data, seed):
        fit = method(data, seed)
        flat, conditional = fit.test(draws=999), fit.conditional_test(draws=999)
        table, true = fit.curve().table, self.truth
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


PLAN = [
    (Setting("skewed", skewed), {here: 90, mice: 30}),
    (Setting("text", text), {here: 90, mice: 30}),
    (Setting("square", square), {here: 90, mice: 30, normal_model: 30}),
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
