"""An exposure that changes: the conditional test's level and power, and the slope's coverage.

People have up to eight visits at irregular times. At each, the covariates take a step of an
autoregression, and the exposure is the person's own level, plus s(covariates), plus noise. The
last two cells are `power`'s trial with infusions, tested by the current value and by the first.
"""

from functools import partial

import numpy as np
import pandas as pd
from harness import Cell, counts, flags, is_met, publish, rejection_rate, replicate
from interval_cox import cox
from scipy.special import ndtr

import survcontrast as sc
from survcontrast._simulation.power import Infused

T, KEPT = 2, 0.7  # the horizon, and the autoregression's coefficient
OPTIONS = {"time": "time", "event": "event", "exposure": "a", "t": T}
OPTIONS |= {"start": "start", "subject": "id", "updated": True}


def linear(rng):
    """A function from three latent normal variables to the covariates and s."""
    return 3, lambda z: (pd.DataFrame(z, columns=["w1", "w2", "w3"]), z @ [0.5, 0.3, 0])


def random(rng):
    """The same for a random shape. Each latent variable picks a covariate by its quantile."""
    study = sc.scenarios.random_confounding(rng)
    seen = study.sample(2000, rng)[study.options["covariates"]]
    ordered = {name: np.sort(column.to_numpy()) for name, column in seen.items()}

    def at(z):
        ranks = (ndtr(z.T) * len(seen)).astype(int).clip(max=len(seen) - 1)
        w = pd.DataFrame({name: x[k] for (name, x), k in zip(ordered.items(), ranks, strict=True)})
        return w, study.confounder(w)

    return len(ordered), at


def visits(shape, n, rng, effect=0.0, sooner=False, dropout=False, gaps=False):
    """Start-stop rows. `sooner` brings the next visit forward when s is high."""
    count, covariates = shape(rng)
    z, own = rng.normal(size=(n, count)), rng.normal(0, 0.7, n)
    start, present, rows = np.zeros(n), np.ones(n, bool), []
    for visit in range(8):
        w, s = covariates(z)
        a = own + s + rng.normal(0, 0.7, n)
        due = start + rng.uniform(0.1, 0.5, n) * np.exp(-0.7 * s.clip(-2, 2) * sooner)
        event = start + rng.exponential(4 * np.exp(-0.8 * s - effect * a))
        stop = np.min([due, event, start + rng.exponential(8 * np.exp(-0.7 * a * dropout))], axis=0)
        away = (rng.random(n) < 0.25) & gaps & (visit > 0)
        row = w.assign(id=range(n), start=start, time=stop, event=1 * (stop == event), a=a)
        rows.append(row[present & ~away])
        present, start = present & (stop == due), due
        z = KEPT * z + np.sqrt(1 - KEPT**2) * rng.normal(size=z.shape)
    return pd.concat(rows, ignore_index=True)


def measure(effect, data, seed):
    covariates = [name for name in data if name[0] == "w"]
    fitted = sc.fit(data, covariates=covariates, **OPTIONS, seed=seed)
    slope = fitted.hazard_ratio(knots=2).slope.iloc[0]
    x = pd.get_dummies(data[["a", *covariates]], drop_first=True).to_numpy(float)
    coef, covariance = cox(x, *(data[name].to_numpy() for name in ("start", "time", "event")), T)
    error = np.sqrt(covariance[0, 0])
    return {
        "pvalue": fitted.conditional_test(draws=999).pvalue,
        "error": np.log(slope["estimate"]) - effect,
        "covers": float(slope["lower"] <= np.exp(effect) <= slope["upper"]),
        "slope_rejects": float(not slope["lower"] <= 1 <= slope["upper"]),
        "cox_pvalue": 2 * ndtr(-abs(coef[0]) / error),
        "cox_covers": float(abs(coef[0] - effect) <= 1.96 * error),
        "warned": float(bool(fitted.warnings)),
    }


def first_and_current(data, seed):
    options = OPTIONS | {"t": 1, "weights": "weight", "strata": "event", "seed": seed, "draws": 999}
    fixed = sc.conditional_test(data, **options | {"exposure": "first", "updated": False})
    return {"pvalue": sc.conditional_test(data, **options).pvalue, "first_pvalue": fixed.pvalue}


def cells():
    """Each cell, with its effect."""

    def cell(shape, effect, sets, **design):
        name = ", ".join([shape.__name__, *design, *["effect"] * bool(effect)])
        sample = partial(visits, shape, effect=effect, **design)
        return Cell(name, 500, sample, partial(measure, effect), sets), effect

    for design in [{}, {"sooner": True}, {"dropout": True}, {"gaps": True}]:
        yield cell(random, 0, 75, **design)
    yield cell(random, 0.3, 75, sooner=True, dropout=True, gaps=True)
    yield cell(linear, 0, 75)
    yield cell(linear, 0.2, 150)
    for name, effect in {"ten infusions": 0, "ten infusions, effect": 0.04}.items():
        trial = Infused(0.03, effect, censoring_rate=0.1, controls_per_case=1)
        yield Cell(name, 3000, trial, first_and_current, 60), effect


def summary(cell, effect, found):
    if cell.measure is first_and_current:
        rates = {"rejects": "pvalue", "first_rejects": "first_pvalue"}
        return counts(cell, found) | {name: rejection_rate(found[x]) for name, x in rates.items()}
    rate, theirs = rejection_rate(found["pvalue"]), rejection_rate(found["cox_pvalue"])
    low, high = (theirs - 0.08, 1 if cell.setting.startswith("linear") else np.nan)
    means = found[["error", "covers", "cox_covers", "warned"]].mean().rename({"error": "bias"})
    return counts(cell, found) | {
        "effect": effect,
        "rejects": rate,
        "cox_rejects": theirs,
        "rejects_met": is_met(found["pvalue"], *((low, high) if effect else (0, 0.08))),
        "slope_rejects": found["slope_rejects"].mean(),
        **means,
        "covers_met": is_met(1 - found["covers"], 0.92, 1),
    }


if __name__ == "__main__":
    arguments, plan = flags(__doc__, "changing"), list(cells())
    kept = replicate([cell for cell, _ in plan], arguments)
    table = [summary(cell, effect, kept[cell.label]) for cell, effect in plan if cell.label in kept]
    nulls = [
        kept[x.label]
        for x, effect in plan
        if not effect and x.label in kept and x.setting[0] == "r"
    ]
    table += (
        [summary(Cell("random, all four", 500, None, None), 0, pd.concat(nulls))] if nulls else []
    )
    publish(table, arguments.output)
