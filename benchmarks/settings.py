"""Simulated settings beyond the package's own scenarios. Each maps (n, rng) to a table."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit

import survcontrast as sc

COLUMNS = {"time": "time", "event": "event", "exposure": "a", "t": 25}


def options(covariates: int, **more: object) -> dict:
    return COLUMNS | {"covariates": [f"w{j + 1}" for j in range(covariates)]} | more


def table(w: np.ndarray, a: np.ndarray, event: np.ndarray, censoring: np.ndarray) -> pd.DataFrame:
    censoring = np.minimum(censoring, 35)
    seen = {"time": np.minimum(event, censoring), "event": (event <= censoring).astype(int), "a": a}
    return pd.DataFrame(seen | {f"w{j + 1}": column for j, column in enumerate(w.T)})


def exponential(w, a, risk, rng) -> pd.DataFrame:
    """Event times with log hazard ratio `risk`, and censoring that depends on the exposure."""
    dropout = 0.015 * np.exp(0.3 * np.clip((a - a.mean()) / a.std(), -3, 3))
    return table(w, a, rng.exponential(1 / (0.03 * np.exp(risk))), rng.exponential(1 / dropout))


def skewed(n, rng):
    """Log-normal covariates: one acts through its log, one as it is. The exposure is skewed too."""
    w = rng.lognormal(size=(n, 3))
    s = 0.6 * np.log(w[:, 0]) + 0.15 * np.minimum(w[:, 1], 12)
    return exponential(w, np.exp(s + rng.normal(size=n)), 0.8 * s - 0.2, rng)


def spread(n, rng):
    """A covariate widens the exposure and raises the risk, so both tails look harmful."""
    w = rng.normal(size=(n, 3))
    a = 0.3 * w[:, 1] + np.exp(0.4 * w[:, 0]) * rng.normal(size=n)
    return exponential(w, a, 0.7 * w[:, 0] + 0.4 * w[:, 1], rng)


def sparse(n, rng):
    """Thirty covariates, of which four matter, through a square and a product."""
    w = rng.normal(size=(n, 30))
    s = 0.4 * w[:, 0] + 0.3 * (w[:, 1] ** 2 - 1) + 0.4 * w[:, 2] * w[:, 3]
    return exponential(w, s + rng.normal(size=n), 0.8 * s, rng)


def dense(n, rng):
    """Thirty covariates, each a weak confounder."""
    w = rng.normal(size=(n, 30))
    s = 0.12 * w.sum(axis=1)
    return exponential(w, s + rng.normal(size=n), 0.8 * s, rng)


def not_proportional(n, rng):
    """A confounder sets the Weibull shape, so no proportional hazards model is right."""
    w = rng.uniform(-1, 1, size=(n, 3))
    a = w[:, 0] + 0.5 * w[:, 1] + rng.normal(size=n)
    event = 15 * np.exp(-0.4 * w[:, 1]) * rng.exponential(size=n) ** np.exp(-0.9 * w[:, 0])
    return table(w, a, event, rng.exponential(1 / (0.015 * np.exp(0.3 * a + 0.5 * w[:, 0]))))


def rough(n, rng):
    """A wave, a step and a three-way product confound an exposure with heavy-tailed errors."""
    w = np.column_stack([rng.normal(size=(n, 2)), rng.random(n) < 0.4])
    s = 0.6 * np.sin(2 * w[:, 0]) + 0.7 * (w[:, 1] > 0.5) + 0.5 * w[:, 2] * np.abs(w[:, 1])
    return exponential(w, s + 0.8 * rng.standard_t(4, size=n), 0.8 * s - 0.3, rng)


def rare(n, rng):
    """About one row in twenty has the event."""
    w = rng.normal(size=(n, 2))
    s = 0.5 * w[:, 0] + 0.3 * w[:, 1]
    return exponential(w, s + rng.normal(size=n), s - 2.6, rng)


def biobank(n, rng, effect=0.0):
    """Ten covariates and continuous times, for the scale benchmark."""
    w = np.column_stack([rng.normal(size=(n, 7)), rng.random((n, 3)) < 0.4])
    s = 0.4 * w[:, 0] + 0.2 * (w[:, 1] ** 2 - 1) + 0.3 * w[:, 2] * w[:, 7] + 0.3 * w[:, 8]
    a = s + rng.normal(size=n)
    return exponential(w, a, 0.8 * s + 0.3 * w[:, 3] - 0.5 + effect * np.tanh(a), rng)


@cache
def _gbsg2() -> pd.DataFrame:
    from lifelines.datasets import load_gbsg2

    return load_gbsg2().rename(columns={"cens": "event"})


GBSG2 = COLUMNS | {
    "covariates": ["age", "menostat", "tsize", "tgrade", "pnodes", "progrec", "estrec", "horTh"],
    "t": 1095,
}


def gbsg2(n, rng):
    """GBSG2's real covariates and outcomes, with a made-up exposure that has no effect."""
    data = _gbsg2()
    nodes, receptor = np.log(data.pnodes), np.log1p(data.progrec)
    s = 0.5 * nodes - 0.2 * receptor + 0.3 * ((data.age - 53) / 10) ** 2
    s += 0.3 * (data.tgrade == "III") * (nodes - 1)
    return data.assign(a=s + rng.normal(size=len(data)))


def _confounded_parts(n, rng, shift=0.0):
    """The covariates, exposure and log rates of `confounded`; `shift` moves the exposure's tilt."""
    w = np.column_stack([rng.uniform(1, 2, n), rng.random(n) < 0.5])
    f = -3 + 0.3 * w[:, 0] + 1.1 * w[:, 1]
    tilt = 10 * (expit(-1 + w[:, 0] - w[:, 1]) - 0.5) + shift
    a = rng.uniform(-1, 1, n)
    a = np.where(rng.random(n) < expit(tilt * a), a, -a)
    return w, a, 1.2 + 1.2 * f - np.log(10), -1.2 + 0.4 * f - 0.5 * a - np.log(6)


def _whole(log_rate, rng):
    return np.ceil(rng.exponential(np.exp(-log_rate)))


def clustered(n, rng, sites=50):
    """`confounded` in clusters that share a shift in exposure and, independently, a frailty."""
    site = np.arange(n) % sites
    w, a, event, censoring = _confounded_parts(n, rng, 12 * rng.normal(size=sites)[site])
    frailty = 1.5 * rng.normal(size=sites)[site]
    return table(w, a, _whole(event + frailty, rng), _whole(censoring, rng)).assign(site=site)


def competing(n, rng):
    """`confounded`, with a competing cause (code 2) that depends on the covariates."""
    w, a, event, censoring = _confounded_parts(n, rng)
    first, other = _whole(event, rng), _whole(-5.2 + 0.5 * w[:, 0] + 0.7 * w[:, 1], rng)
    data = table(w, a, np.minimum(first, other), _whole(censoring, rng))
    return data.assign(event=data.event * np.where(first <= other, 1, 2))


def competing_effect(n, rng):
    """The exposure raises only the competing cause's hazard."""
    w, a, event, censoring = _confounded_parts(n, rng)
    first, other = rng.exponential(np.exp(-event)), rng.exponential(np.exp(3.5 - 1.2 * a))
    data = table(w, a, np.minimum(first, other), rng.exponential(np.exp(-censoring)))
    return data.assign(event=data.event * np.where(first <= other, 1, 2))


def competing_truth(a):
    """The cumulative incidence at 25 in `competing_effect`."""
    f = -3 + 0.3 * np.linspace(1, 2, 401)[1::2] + 1.1 * np.array([[0], [1]])
    first = np.exp(1.2 + 1.2 * f.ravel()) / 10
    total = first + np.exp(-3.5 + 1.2 * np.asarray(a))[:, None]
    return (first / total * -np.expm1(-25 * total)).mean(axis=1)


def crossing(n, rng):
    """The exposure sets the Weibull shape, and every exposure's curve passes through S(25)."""
    w, a, event, censoring = _confounded_parts(n, rng)
    time = 25 * (rng.exponential(size=n) / (25 * np.exp(event))) ** np.exp(-0.7 * a)
    return table(w, a, time, rng.exponential(np.exp(-censoring)))


def four_levels(name):
    def sample(n, rng):
        data = sc.scenarios.get(name).sample(n, rng)
        return data.assign(a=pd.qcut(data.a, 4, labels=False))

    return sample


def detection_limit(name):
    def sample(n, rng):
        data = sc.scenarios.get(name).sample(n, rng)
        return data.assign(a=data.a.clip(lower=data.a.quantile(0.3)))

    return sample


def two_phase_cohort(n, rng):
    """The exposures of the two-phase scenarios' whole cohort, measured or not."""
    z = -0.3 * rng.normal(size=n) + 0.2 * (rng.random(n) < 0.42) + 0.95 * rng.normal(size=n)
    return pd.DataFrame({"a": np.exp(4 + 0.6 * z)})
