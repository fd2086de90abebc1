"""Level and coverage with delayed entry, and with multiply imputed confounders and exposures."""

from functools import cache, partial

import numpy as np
import pandas as pd
from harness import Cell, counts, flags, publish, replicate
from scipy.special import expit

import survcontrast as sc

OPTIONS = {"time": "time", "event": "event", "exposure": "a", "covariates": ["w1", "w2"], "t": 2}


def rate(a, w1, effect):
    return 0.45 * np.exp(0.5 * w1 - effect * np.tanh(a))


def late_entrants(n, rng, effect=0.0, stay=None):
    """High exposures enter later. With `stay`, follow-up ends that long after entry."""
    w1, w2 = rng.normal(size=(2, 3 * n))
    a = 0.4 * w1 + rng.normal(size=3 * n)
    late = rng.random(3 * n) < 0.05 + 0.75 * expit(3 * a)
    entry = late * rng.uniform(0.2, 1.8, 3 * n)
    event = rng.exponential(1 / rate(a, w1, effect))
    leaves = entry + (rng.exponential(6, 3 * n) if stay is None else stay * (1 + rng.random(3 * n)))
    seen = {"entry": entry, "time": np.minimum(event, leaves), "event": 1 * (event <= leaves)}
    return pd.DataFrame({**seen, "a": a, "w1": w1, "w2": w2})[event > entry][:n]


def holds(table, true):
    return float((table["band_lower"].le(true) & table["band_upper"].ge(true)).all())


@cache
def entrants(effect):
    """The confounder's quantiles among those who enter."""
    w1 = late_entrants(200_000, np.random.default_rng(1), effect)["w1"]
    return w1.quantile((np.arange(1000) + 0.5) / 1000).to_numpy()


def measure_entry(effect, data, seed):
    fit = sc.fit(data, **OPTIONS, entry="entry", seed=seed)
    curve = fit.curve().table
    true = np.exp(-2 * rate(curve[["exposure"]].to_numpy(), entrants(effect), effect)).mean(axis=1)
    ignored = sc.flat_test(data, **OPTIONS, nuisances="fast", draws=999, seed=seed)
    bands = {"band": holds(curve, true), "spline_band": holds(fit.curve(knots=4).table, true)}
    return rejections(fit) | bands | {"naive": float(ignored.pvalue <= 0.05)}


def rejections(fit):
    tests = {"flat": fit.test(draws=999), "conditional": fit.conditional_test(draws=999)}
    return {name: float(result.pvalue <= 0.05) for name, result in tests.items()}


def imputed(column, n, rng, copies=5):
    """A null study with 40% of `column` missing at random, and proper normal imputations of it.

    The imputation model holds the event and the Nelson–Aalen estimate, after White and Royston.
    """
    w1, w2 = rng.normal(size=(2, n))
    event, leaves = rng.exponential(1 / rate(0, 1.4 * w1, 0)), rng.exponential(6, n)
    data = pd.DataFrame({"time": np.minimum(event, leaves), "event": 1 * (event <= leaves)})
    data = data.assign(a=0.5 * w1 + rng.normal(size=n), w1=w1, w2=w2).sort_values("time")
    hazard = (data["event"] / np.arange(n, 0, -1)).cumsum()
    x = np.column_stack([np.ones(n), hazard, data.drop(columns=["time", column])])
    lost = rng.random(n) < expit(-0.43 + 0.5 * data["w2"].to_numpy())
    coef, (squares,), *_ = np.linalg.lstsq(x[~lost], data[column][~lost])
    root, stacked = np.linalg.cholesky(np.linalg.inv(x[~lost].T @ x[~lost])), []
    for copy in range(1, copies + 1):
        spread = np.sqrt(squares / rng.chisquare((~lost).sum() - len(coef)))
        drawn = x @ (coef + spread * root @ rng.normal(size=len(coef))) + spread * rng.normal(
            size=n
        )
        stacked.append(data.assign(copy=copy, **{column: np.where(lost, drawn, data[column])}))
    return pd.concat(stacked, ignore_index=True)


def measure_imputed(data, seed):
    fit = sc.fit(data, **OPTIONS, imputation="copy", seed=seed)
    one = sc.flat_test(data[data["copy"] == 1], **OPTIONS, nuisances="fast", draws=999, seed=seed)
    return rejections(fit) | {"naive": float(one.pvalue <= 0.05)}


def cells():
    for name, effect, stay in [("no effect", 0, None), ("effect, short stays", 0.5, 0.7)]:
        sample = partial(late_entrants, effect=effect, stay=stay)
        yield Cell("entry", 1000, sample, partial(measure_entry, effect), 60, name)
    for column, name in [("w1", "confounder"), ("a", "exposure")]:
        yield Cell("imputed", 300, partial(imputed, column), measure_imputed, 60, name)


if __name__ == "__main__":
    arguments, plan = flags(__doc__, "cohorts"), list(cells())
    kept = replicate(plan, arguments)
    columns = ["flat", "conditional", "band", "spline_band", "naive"]
    rows = [
        counts(cell, found) | dict(found.reindex(columns=columns).mean())
        for cell in plan
        if (found := kept.get(cell.label)) is not None
    ]
    publish(rows, arguments.output)
