"""Hazard ratios: bias, spread and coverage beside Cox models; the tests' levels; and the warning.

The ratio is that of A = 1 to A = -1. Both Cox models have a 4-knot spline in the exposure. One has
linear covariates, and the other is told the confounder s.
"""

from functools import partial

import numpy as np
import pandas as pd
from harness import Cell, counts, flags, is_met, publish, rejection_rate, replicate
from interval_cox import cox
from spline_cox import KNOTS, natural_spline

import survcontrast as sc
from survcontrast._inference.proportional import DOUBT, proportional_pvalue

T = 2
OPTIONS = {"time": "time", "event": "event", "exposure": "a", "t": T}
OPTIONS |= {"silence": "leftover-confounding"}  # which saves time, and changes no number
CURVES = {"line": lambda a: 0.3 * a, "U": lambda a: 0.2 * a**2}
# The log ratio, from the exposure, the group, and whether half of the events are past.
OWN_NULL = {
    "any effect": lambda a, group, late: 0 * a,
    "non-linearity": lambda a, group, late: (0.5 - 0.4 * late + 0.3 * group) * a,
    "change over time": lambda a, group, late: 0.15 * a**2 + (0.1 + 0.3 * group) * a,
    "interaction": lambda a, group, late: 0.15 * a**2 + (0.5 - 0.4 * late) * a,
}
LATE = 0.7


def sample(confounding, log_ratio, n, rng):
    """As in `scenarios.Confounding`, with any log ratio. The column s is for the peer alone."""
    shapes = {"ridge": "ridge", "three-way": "three_way", "rule": "rule", "linear": "ridge"}
    if confounding == "random":
        study = sc.scenarios.random_confounding(rng)
    else:
        study = getattr(sc.scenarios, shapes[confounding])
    data, group = study.sample(n, rng), rng.integers(2, size=n)
    s = 0.5 * data.w1 + 0.3 * data.w2 if confounding == "linear" else study.confounder(data)
    a, due = s + rng.normal(size=n), rng.exponential(size=n)
    early, late = (np.exp(0.8 * s + log_ratio(a, group, period)) / 4 for period in (0, 1))
    event = np.where(due < early * LATE, due / early, LATE + (due - early * LATE) / late)
    time = np.minimum(event, rng.exponential(8, n))
    return data.assign(a=a, s=s, group=group, time=time, event=1 * (time == event))


def covariates(data):
    return [name for name in data if name[0] == "w"]


def peer(data, columns):
    """The log ratio and its standard error."""
    a, w = data.a.to_numpy(), pd.get_dummies(data[columns], drop_first=True).to_numpy(float)
    spline = partial(natural_spline, np.quantile(a, KNOTS))
    outcome = np.zeros(len(a)), data.time.to_numpy(), data.event.to_numpy()
    coef, covariance = cox(np.c_[spline(a), w], *outcome, T)
    c = np.append(np.diff(spline(np.array([-1.0, 1.0])), axis=0), np.zeros(w.shape[1]))
    return c @ coef, np.sqrt(c @ covariance @ c)


def is_doubted(fitted):
    """Whether `curve(model="proportional")` would warn, without the cost of the curve."""
    return float(proportional_pvalue(fitted._analysis.copies) <= DOUBT)


def accuracy(f, data, seed):
    fitted = sc.fit(data, covariates=covariates(data), **OPTIONS, seed=seed)
    at = np.append(np.linspace(*data.a.quantile([0.025, 0.975]), 21), 1)
    table = fitted.hazard_ratio(-1, at).table.set_index("exposure")
    logs = np.log(table.drop(columns="supported")).sub(f(table.index) - f(-1), axis=0)
    row = logs.loc[1]
    found = {"error": row.estimate, "width": row.upper - row.lower, "doubted": is_doubted(fitted)}
    found["covers"] = float(row.lower <= 0 <= row.upper)
    found["band"] = float(((logs.band_lower <= 0) & (logs.band_upper >= 0)).all())
    for name, columns in {"linear": covariates(data), "told": ["s"]}.items():
        estimate, error = peer(data, columns)
        found |= {f"{name}_error": estimate - f(1) + f(-1), f"{name}_width": 3.92 * error}
    return found


def level(data, seed):
    fitted = sc.fit(data, covariates=[*covariates(data), "group"], **OPTIONS, seed=seed)
    return dict(fitted.hazard_ratio(by="group").tests.to_numpy())


def cancelling(data, seed):
    return {"doubted": is_doubted(sc.fit(data, **sc.scenarios.cancelling.options, seed=seed))}


def cells():
    for confounding, sets in {
        "ridge": 50,
        "three-way": 40,
        "rule": 40,
        "random": 70,
        "linear": 50,
    }.items():
        for name, f in CURVES.items():
            draw = partial(sample, confounding, lambda a, group, late, f=f: f(a))
            yield Cell(f"{confounding}, {name}", 1000, draw, partial(accuracy, f), sets)
    for name, log_ratio in OWN_NULL.items():
        draw = partial(sample, "random", log_ratio)
        yield Cell(f"null of {name}", 1000, draw, level, 100)
    yield Cell("cancelling", 1000, sc.scenarios.cancelling.sample, cancelling, 50)


def summary(cell, found):
    row = counts(cell, found)
    if cell.setting == "cancelling":
        return row | {"warned": found["doubted"].mean()}
    if cell.setting.startswith("null of"):
        own = found[cell.setting.removeprefix("null of ")]
        return (
            row | {x: rejection_rate(found[x]) for x in OWN_NULL} | {"met": is_met(own, 0, 0.075)}
        )
    row |= {"bias": found["error"].mean(), "spread": found["error"].std()}
    row |= {name: found[name].mean() for name in ("covers", "band")}
    for name in ("linear", "told"):
        error, width = found[f"{name}_error"].dropna(), found[f"{name}_width"].dropna()
        row |= {f"{name}_bias": error.mean(), f"{name}_covers": (error.abs() < width / 2).mean()}
    row["spread_over_told"] = row["spread"] / found["told_error"].std()
    row["width_over_linear"] = (found["width"] / found["linear_width"]).median()
    met = is_met(1 - found["covers"], 0.92, 1) and is_met(1 - found["band"], 0.92, 0.985)
    return row | {"warned": found["doubted"].mean(), "met": met and row["spread_over_told"] <= 1.2}


if __name__ == "__main__":
    arguments, plan = flags(__doc__, "hazard_ratios"), list(cells())
    kept = replicate(plan, arguments)
    table = [summary(cell, kept[cell.label]) for cell in plan if cell.label in kept]
    if hard := [x for label, x in kept.items() if ", " in label and not label.startswith("linear")]:
        table.append(summary(Cell("all but linear", 1000, None, None), pd.concat(hard)))
    publish(table, arguments.output)
