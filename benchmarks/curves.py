"""Simulated studies whose true curve is known, and a generator of random ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

OPTIONS = {
    "time": "time",
    "event": "event",
    "exposure": "a",
    "covariates": ["w1", "w2", "w3"],
    "t": 2,
}
NORMAL = ndtri((np.arange(2000) + 0.5) / 2000)
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(30)


@dataclass(frozen=True)
class Study:
    """A = recorded(confounding · W1 + noise · ε). T has the rate exp(frailty · W1 + effect(A))."""

    confounding: float
    noise: float
    effect: Callable[[np.ndarray], np.ndarray]
    recorded: Callable[[np.ndarray], np.ndarray] = np.asarray
    rate: float = 0.25
    frailty: float = 0.6

    def sample(self, n, rng):
        w = rng.normal(size=(n, 3))
        a = self.recorded(self.confounding * w[:, 0] + self.noise * rng.normal(size=n))
        event = rng.exponential(np.exp(-self.frailty * w[:, 0] - self.effect(a)) / self.rate)
        leaves = rng.exponential(8, n)
        seen = {"time": np.minimum(event, leaves), "event": 1 * (event <= leaves), "a": a}
        return pd.DataFrame(seen | dict(zip(OPTIONS["covariates"], w.T, strict=True)))

    def truth(self, a, t=2):
        """Survival past t."""
        effect = self.effect(np.asarray(a, float))[:, None]
        rates = self.rate * np.exp(self.frailty * _NODES + effect)
        return np.exp(-t * rates) @ _WEIGHTS / _WEIGHTS.sum()

    @property
    def population(self):
        """Evenly spaced quantiles of the exposure."""
        return self.recorded(np.hypot(self.confounding, self.noise) * NORMAL)


# Each with its number of rows.
LISTED = {
    "steep": (2000, Study(0.5, 1, lambda a: 0.6 - 1.2 * expit(5 * a))),
    "poor overlap": (1000, Study(0.8, 0.6, lambda a: 0.2 * a)),
    "weak effect": (500, Study(0.7, 0.7, lambda a: 0.25 * a)),
    "mild": (500, Study(0.5, 1, lambda a: 0.15 * a)),
    "rounded": (3000, Study(0.15, 0.3, lambda a: 2.5 * a**2 - 0.3, lambda a: a.round(1))),
}
# A spline Cox model is right in these.
BESIDE_COX = {
    "line": (1000, Study(0.5, 1, lambda a: 0.25 * a, frailty=0.4)),
    "U": (3000, Study(0.5, 1, lambda a: 0.15 * a**2 - 0.2, frailty=0.4)),
    "poor overlap": (1000, Study(0.8, 0.6, lambda a: 0.25 * a, frailty=0.64)),
}
# In 1,000 rows, these have about 25 events by t = 2.
RARE = Study(0.5, 1, lambda a: -0.4 * a, rate=0.0122)
RARE_LEVELS = replace(
    RARE, effect=lambda a: 0.6 - 0.4 * a, recorded=lambda a: np.digitize(a, [-0.75, 0, 0.75]) * 1.0
)

GENTLE = ("line", "plateau", "U", "J", "soft step")
SHARP = ("step", "peak", "wave", "jump")
EXPOSURES = ("normal", "skewed", "heaped")


def _shape(kind, rng):
    """A function of the exposure's normal score, which rises or falls by 1 at a time."""
    centre, width, period = rng.uniform(-1, 1), rng.uniform(0.2, 0.8), rng.uniform(1.5, 4)
    slope = np.exp(rng.uniform(np.log(2), np.log(12)))
    return {
        "step": lambda z: expit(slope * (z - centre)) - 0.5,
        "jump": lambda z: (z > centre) - 0.5,
        "soft step": lambda z: expit((1 + slope / 6) * (z - centre)) - 0.5,
        "U": lambda z: np.minimum((z - centre / 2) ** 2 / 4, 2) - 0.3,
        "J": lambda z: np.minimum((z + 0.5 + width) ** 2 / 8, 2) - 0.3,
        "peak": lambda z: np.exp(-(((z - centre) / width) ** 2) / 2) - 0.3,
        "plateau": lambda z: np.clip((z - centre) / (2 * width), -1, 0) + 0.5,
        "wave": lambda z: np.sin(2 * np.pi * z / period + 3 * centre) / 2,
    }[kind]


def _recording(kind, rng):
    """How a normal score is recorded, and the way back."""
    if kind == "skewed":
        spread = rng.uniform(0.5, 1.2)
        return lambda z: np.exp(spread * z), lambda a: np.log(a) / spread
    step = rng.choice([0.1, 0.25, 0.4])
    return (np.asarray if kind == "normal" else lambda z: np.round(z / step) * step), np.asarray


def random_study(kind, rng):
    """A curve of this kind, which moves the log hazard by 0.4 to 1.5, on a random exposure."""
    recorded, score = _recording(rng.choice(EXPOSURES), rng)
    height, confounding = rng.uniform(0.4, 1.5) * rng.choice([-1, 1]), rng.uniform(0.2, 0.55)
    if kind == "line":  # in the exposure's own units
        low, middle, high = recorded(np.array([-2.0, 0.0, 2.0]))

        def shape(a):
            return np.minimum((a - middle) / (high - low), 3)
    else:
        of_score = _shape(kind, rng)

        def shape(a):
            return of_score(score(a))

    return Study(confounding, np.sqrt(1 - confounding**2), lambda a: height * shape(a), recorded)
