"""Shifts: do the limits hold, and are they as narrow as the estimates' spread allows?

Shifts are of -1, 0.25, 0.5 and 1 standard deviation. `covers` is the mean over them and `least` the
lowest. A width is the limits' median width over 3.92 times the estimates' standard deviation, and
a bias is in those standard deviations; each is the largest over the shifts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from harness import Cell, counts, flags, publish, replicate
from scipy.special import expit

import survcontrast as sc

T, SIZES = 2, np.array([-1, 0.25, 0.5, 1])


def line(a):
    return 0.25 * a


def linear(c, sigma, n, rng):
    w = rng.normal(size=(n, 3))
    return pd.DataFrame(w).add_prefix("w"), c * w[:, 0], c * w[:, 0] + sigma * rng.normal(size=n)


def skewed(n, rng):
    """A log-normal titre, a fifth of it below the limit of detection."""
    w, s, z = linear(0.5, 1, n, rng)
    return w, s, np.exp(0.7 * z).clip(0.5)


def bounded(n, rng):
    """An exposure from -1 to 1, which many people cannot leave, confounded through a product."""
    w = rng.uniform(-1, 1, (n, 3))
    s, a = 1.5 * w[:, 0] * w[:, 1], rng.uniform(-1, 1, n)
    return pd.DataFrame(w).add_prefix("w"), s, np.where(rng.random(n) < expit(3 * s * a), a, -a)


def random_confounding(n, rng):
    """Every data set has a shape of its own."""
    study = sc.scenarios.random_confounding(rng)
    data = study.sample(n, rng)
    return data.filter(regex="^w"), study.confounder(data), data["a"].to_numpy()


@dataclass(frozen=True)
class Setting:
    name: str
    n: int
    people: Callable  # gives the covariates, the confounding s and the exposure
    effect: Callable = line  # the exposure's log hazard ratio
    pile: float = np.nan

    def rate(self, s, a):
        return np.exp(0.8 * s + self.effect(a)) / 4

    def sample(self, n, rng):
        """The table; and s and the exposure in a large sample, which give the truth."""
        w, s, a = self.people(n + 50_000, rng)
        event, leaves = rng.exponential(1 / self.rate(s, a))[:n], rng.exponential(8, n)
        seen = {"time": np.minimum(event, leaves), "event": 1 * (event <= leaves), "a": a[:n]}
        return w[:n].assign(**seen), s, a

    def truth(self, s, a, seen, shifts):
        """Survival under each shift. Those whom it would take outside what was `seen` stay."""
        aims = a + np.append(shifts, 0)[:, None]
        free = (seen.min() <= aims) & (aims <= seen.max()) & (a != self.pile)
        return np.exp(-T * self.rate(s, np.where(free, aims, a))).mean(axis=1)

    def measure(self, sample, seed):
        data, s, a = sample
        fit = sc.fit(data, **options(data), seed=seed)
        *true, unshifted = self.truth(s, a, data["a"], shifts := SIZES * a.std())
        found = {}
        for scale, wanted in [(None, np.array(true)), ("difference", true - unshifted)]:
            table, name = fit.shift(shifts, scale=scale).table, scale or "survival"
            found[f"{name}_band"] = (
                (table.band_lower <= wanted) & (wanted <= table.band_upper)
            ).all()
            for k, row in table.iterrows():
                found[f"{name}_error_{k}"] = row["estimate"] - wanted[k]
                found[f"{name}_span_{k}"] = row["upper"] - row["lower"]
                found[f"{name}_held_{k}"] = row["lower"] <= wanted[k] <= row["upper"]
        found["warned"] = not table["supported"].all()
        return {name: float(value) for name, value in found.items()}


def options(data):
    columns = {"time": "time", "event": "event", "exposure": "a", "t": T}
    return columns | {"covariates": list(data.filter(regex="^w"))}


SETTINGS = [
    Setting("line", 1000, partial(linear, 0.5, 1)),
    Setting("U", 3000, partial(linear, 0.5, 1), lambda a: 0.15 * a**2 - 0.2),
    Setting("poor overlap", 1000, partial(linear, 0.8, 0.6)),
    Setting("random confounding", 1000, random_confounding),
    Setting("skewed, with a pile", 500, skewed, lambda a: -0.5 * np.log(a), pile=0.5),
    Setting("bounded, with a step", 300, bounded, lambda a: 0.8 * (a > 0.2) - 0.3),
]


def summary(found):
    row = {"warned": found["warned"].mean()}
    for name in ("survival", "difference"):
        error, span, held = (found.filter(regex=f"^{name}_{x}_") for x in ("error", "span", "held"))
        row[f"{name}_covers"], row[f"{name}_least"] = held.mean().mean(), held.mean().min()
        row[f"{name}_band"] = found[f"{name}_band"].mean()
        row[f"{name}_width"] = (span.median().to_numpy() / (3.92 * error.std())).max()
        row[f"{name}_bias"] = (error.mean() / error.std()).abs().max()
    return row


if __name__ == "__main__":
    arguments = flags(__doc__, "shifts")
    plan = [Cell(x.name, x.n, x.sample, x.measure, 140) for x in SETTINGS]
    kept = replicate(plan, arguments)
    rows = [counts(c, kept[c.label]) | summary(kept[c.label]) for c in plan if c.label in kept]
    publish(rows, arguments.output)
