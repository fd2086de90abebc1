"""Case-cohort trials: do the efficacy and threshold bands hold, and how wide are the limits?

A width is the pointwise limits' median width over 3.92 times the estimates' spread, at the worst of
three exposures. The spread is the standard deviation or, if smaller, the one that the
central 80% implies.
`narrowed` is the risk curve's width over that from the sampled rows alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from harness import Cell, counts, flags, publish, replicate
from scipy.special import expit, ndtr, ndtri

import survcontrast as sc

T, POINTS = 25, [-0.9, 0.0, 0.9]
COLUMNS = {"time": "time", "event": "event", "exposure": "a", "covariates": ["w1", "w2"], "t": T}


def line(a):
    return -0.5 * a


def step(a):
    return -1.5 * expit(4 * a)


def flat(a):
    return 0 * a


@dataclass(frozen=True)
class Trial:
    """Two arms of equal size. The marker is N(0, 1), and the overall efficacy is about a half."""

    name: str
    effect: Callable[[np.ndarray], np.ndarray]  # the marker's log hazard ratio
    cases: int  # expected in the active arm, before drop-out
    non_cases: int  # measured
    confounding: float = 0.3  # the marker's correlation with w1
    stratified: bool = True  # or a random subcohort, with its weights given
    limit: float = -np.inf  # of detection
    sites: int = 0  # clusters that span the arms, each with a risk of its own
    size: int = 3000  # of an arm

    def marker(self, w1, noise):
        return np.maximum(
            self.confounding * w1 + (1 - self.confounding**2) ** 0.5 * noise, self.limit
        )

    def hazard(self, w1, w2, a=None):
        """Cumulative, to T. With no marker it is the control arm's."""
        scale = 1.9 * self.cases / self.size * np.exp(0.5 * w1 - 0.3 * w2)
        typical = np.exp(self.effect(self.marker(0, ndtri(np.linspace(0.005, 0.995, 100))))).mean()
        return scale if a is None else scale * np.exp(self.effect(a)) / typical / 1.8

    def risk(self, hazard):
        return 1 - (1 + hazard / 3) ** -3 if self.sites else -np.expm1(-hazard)

    def sample(self, n, rng):
        w1, w2, arm = rng.normal(size=n), 1.0 * (rng.random(n) < 0.4), np.arange(n) % 2
        a, site = self.marker(w1, rng.normal(size=n)), rng.integers(self.sites or 1, size=n)
        hazard = np.where(arm, self.hazard(w1, w2, a), self.hazard(w1, w2))
        hazard *= rng.gamma(3, 1 / 3, self.sites)[site] if self.sites else 1
        onset = np.ceil(T * rng.standard_exponential(n) / hazard)
        end = np.minimum(np.ceil(rng.exponential(150 * np.exp(-0.3 * w1))), T)
        case = onset <= end
        others, weight = np.flatnonzero(~case & (arm == 1)), np.where(case & (arm == 1), 1, np.nan)
        if self.stratified:
            weight[rng.permutation(others)[: self.non_cases]] = len(others) / self.non_cases
        else:
            chance = self.non_cases / self.size
            weight[others[rng.random(len(others)) < chance]] = 1 / chance
        seen = {"time": np.minimum(onset, end), "event": case, "a": np.where(weight > 0, a, np.nan)}
        return pd.DataFrame(seen | dict(w1=w1, w2=w2, arm=arm, site=site, weight=weight))

    @cached_property
    def truth(self):
        """Markers; the risk at and above each, with the lowest for everyone; the controls' risk."""
        w1 = np.repeat(ndtri((np.arange(200) + 0.5) / 200), 5)[:, None]
        w2, edges = np.tile([1, 1, 0, 0, 0], 200)[:, None], np.linspace(-6, 6, 1201)
        mass = np.diff(ndtr((edges - self.confounding * w1) / (1 - self.confounding**2) ** 0.5))
        risk = self.risk(self.hazard(w1, w2, np.maximum(edges[:-1] + 0.005, self.limit)))
        total, share = (x[:, ::-1].cumsum(axis=1)[:, ::-1] for x in (mass * risk, mass))
        above = (total / np.maximum(share, 1e-300)).mean(axis=0)
        return edges[:-1], risk.mean(axis=0), above, self.risk(self.hazard(w1, w2)).mean()

    def measure(self, data, seed):
        design = {"strata": "event"} if self.stratified else {"weights": "weight"}
        options = COLUMNS | design | {"cluster": "site" if self.sites else None, "seed": seed}
        fit = sc.fit(data, **options, arm="arm", control=0)
        grid, at, above, control = self.truth
        points = np.maximum(POINTS, self.limit + 0.3)
        overall = fit.overall().table.iloc[-1]
        found = {"overall": overall["lower"] <= 1 - above[0] / control <= overall["upper"]}
        found["warned"] = any("wrong scale" in message for message in fit.warnings)
        for name, method, scale, true in [
            ("efficacy", fit.curve, "efficacy", 1 - at / control),
            ("threshold", fit.threshold_curve, "risk", above),
            ("threshold_efficacy", fit.threshold_curve, "efficacy", 1 - above / control),
        ]:
            table = method(scale=scale).table
            x = table["exposure"].where(table["exposure"] > self.limit, -6)
            wanted = np.interp(x, grid, true)
            found[name] = ((table["band_lower"] <= wanted) & (wanted <= table["band_upper"])).all()
            for k, row in method(points, scale=scale).table.iterrows():
                found[f"{name}_at_{k}"] = row["estimate"]
                found[f"{name}_span_{k}"] = row["upper"] - row["lower"]
                found[f"{name}_held_{k}"] = (
                    row["lower"] <= np.interp(points[k], grid, true) <= row["upper"]
                )
        if not self.stratified:
            alone = sc.fit(data.dropna(), **options)
            tables = (each.curve(scale="risk").table for each in (fit, alone))
            found["narrowed"] = np.divide(*((x["upper"] - x["lower"]).mean() for x in tables))
        return {name: float(value) for name, value in found.items()}


TRIALS = [
    Trial("line, 50 cases", line, 55, 150),
    Trial("flat, 50 cases, subcohort", flat, 55, 100, stratified=False),
    Trial("step, 100 cases", step, 110, 200, confounding=0.5),
    Trial("detection limit, 150 cases, sites", line, 165, 250, limit=-0.7, sites=60),
    Trial("line, 300 cases, subcohort", line, 330, 300, stratified=False),
]


def summary(found):
    row = dict(found.filter(["overall", "warned", "narrowed"]).mean())
    for name in ("efficacy", "threshold", "threshold_efficacy"):
        estimates = found.filter(regex=f"^{name}_at_")
        central = (estimates.quantile(0.9) - estimates.quantile(0.1)) / 2.563
        spread = np.minimum(estimates.std(), central).to_numpy()
        span = found.filter(regex=f"^{name}_span_").median().to_numpy()
        row[f"{name}_band"] = found[name].mean()
        row[f"{name}_pointwise"] = found.filter(regex=f"^{name}_held_").mean().min()
        row[f"{name}_width"] = (span / (3.92 * spread)).max()
    return row


if __name__ == "__main__":
    arguments = flags(__doc__, "trials")
    plan = [Cell(x.name, 2 * x.size, x.sample, x.measure, 200) for x in TRIALS]
    kept = replicate(plan, arguments)
    rows = [counts(c, kept[c.label]) | summary(kept[c.label]) for c in plan if c.label in kept]
    publish(rows, arguments.output)
