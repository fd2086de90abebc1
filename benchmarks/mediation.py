"""Mediation in a two-phase trial where 15% of the treated have no response.

Every treated case is measured, with 300 treated non-cases. The total risk ratio is about 0.4.
A width is the median width of the limits on the log scale, over 3.92 times the estimates' spread.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from harness import Cell, counts, flags, publish, replicate

import survcontrast as sc

T, LIMIT = 25, -1.036  # the marker is N(0, 1), and is raised to the limit of detection
OPTIONS = {"time": "time", "event": "event", "exposure": "a", "covariates": ["w1", "w2"], "t": T}
NAMES = ["total", "direct", "indirect", "proportion"]


@dataclass(frozen=True)
class Trial:
    name: str
    direct: float  # the treatment's hazard ratio with no response
    slope: float  # the log hazard ratio for a unit of the marker

    def people(self, n, rng):
        """Covariates and markers; and the hazard to T if treated, if not responding, and if not."""
        w1, w2 = rng.normal(size=n), 1.0 * (rng.random(n) < 0.4)
        a = np.maximum(0.3 * w1 + 0.91**0.5 * rng.normal(size=n), LIMIT)
        control = 0.12 * np.exp(0.5 * w1 - 0.3 * w2)
        treated = control * self.direct * np.exp(self.slope * (a - LIMIT))
        return w1, w2, a, np.array([treated, control * self.direct, control])

    def sample(self, n, rng):
        (w1, w2, a, hazards), arm = self.people(n, rng), np.arange(n) % 2
        onset = np.ceil(T * rng.standard_exponential(n) / np.where(arm, hazards[0], hazards[2]))
        end = np.minimum(np.ceil(rng.exponential(150 * np.exp(-0.3 * w1))), T)
        measured = (case := onset <= end) & (arm == 1)
        measured[rng.permutation(np.flatnonzero(~case & (arm == 1)))[:300]] = True
        seen = {"time": np.minimum(onset, end), "event": case, "a": np.where(measured, a, np.nan)}
        return pd.DataFrame(seen | {"w1": w1, "w2": w2, "arm": arm})

    @cached_property
    def truth(self):
        hazards = self.people(2_000_000, np.random.default_rng(0))[-1]
        treated, silent, control = -np.expm1(-hazards).mean(axis=1)
        ratios = [treated / control, silent / control, treated / silent]
        return np.append(ratios, np.log(ratios[2]) / np.log(ratios[0]))

    def measure(self, data, seed):
        fit = sc.fit(data, **OPTIONS, strata="event", arm="arm", control=0, seed=seed)
        table, found = fit.mediation().table, {}
        for name, true, row in zip(NAMES, self.truth, table.itertuples(), strict=True):
            found[name] = float(row.lower <= true <= row.upper)
            if name != "proportion":
                found[f"{name}_error"] = np.log(row.estimate / true)
                found[f"{name}_span"] = np.log(row.upper / row.lower)
        return found


TRIALS = [Trial("all", 1, -0.9), Trial("half", 0.63, -0.42), Trial("none", 0.4, 0)]


def summary(found):
    row = dict(found[NAMES].mean())
    for name in ("direct", "indirect"):
        error = found[f"{name}_error"]
        row[f"{name}_width"] = found[f"{name}_span"].median() / (3.92 * error.std())
        row[f"{name}_bias"] = error.mean() / error.std()
    return row


if __name__ == "__main__":
    arguments = flags(__doc__, "mediation")
    plan = [Cell(x.name, 5000, x.sample, x.measure, 120) for x in TRIALS]
    kept = replicate(plan, arguments)
    rows = [counts(c, kept[c.label]) | summary(kept[c.label]) for c in plan if c.label in kept]
    publish(rows, arguments.output)
