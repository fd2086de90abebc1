"""The curve's peer: a Cox model with a 4-knot natural spline and linear covariates, standardised.

It is fitted here by Newton's method, since a benchmark needs thousands of fits. Running this file
checks it against lifelines.
"""

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

KNOTS = [0.05, 0.35, 0.65, 0.95]  # Harrell's quantiles


def natural_spline(knots, x):
    """The basis without its constant. It is straight beyond the outer knots."""
    spline, inside = (
        CubicSpline(knots, np.eye(len(knots)), bc_type="natural"),
        x.clip(*knots[[0, -1]]),
    )
    return (spline(inside) + spline(inside, 1) * (x - inside)[:, None])[:, 1:]


def fit_cox(x, time, event, weights):
    """The coefficients, and each row's step in the baseline hazard, with Breslow's ties."""
    order = np.argsort(-time)
    x, happened, weights = x[order], (weights * event)[order], weights[order]
    last = np.searchsorted(-time[order], -time[order], "right") - 1
    coef = np.zeros(x.shape[1])
    for _ in range(50):
        risk = weights * np.exp(x @ coef)
        total = np.cumsum(risk)[last]
        mean, steps = np.cumsum(risk[:, None] * x, axis=0)[last] / total[:, None], happened / total
        due = risk * np.cumsum(np.bincount(last, steps, len(x))[::-1])[::-1]
        information = (x.T * due) @ x - (mean.T * happened) @ mean
        step = np.linalg.solve(information, happened @ (x - mean))
        coef += step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-9:
            return coef, steps[np.argsort(order)]
    raise RuntimeError("The Cox model did not converge.")


def standardised(data, at, *, time, event, exposure, covariates, t, weights=None):
    """Survival past t at each exposure in `at`."""
    a, y = data[exposure].to_numpy(float), data[time].to_numpy(float)
    w = pd.get_dummies(data[covariates], drop_first=True).to_numpy(float)
    w, knots = (w - w.mean(axis=0)) / w.std(axis=0), np.unique(np.quantile(a, KNOTS))
    v = np.ones(len(a)) if weights is None else data[weights].to_numpy(float)
    coef, steps = fit_cox(np.c_[natural_spline(knots, a), w], y, data[event].to_numpy(float), v)
    of_a, of_w = np.split(coef, [len(knots) - 1])
    log_ratio = (natural_spline(knots, np.asarray(at)) @ of_a)[:, None] + w @ of_w
    return np.exp(-steps[y <= t].sum() * np.exp(log_ratio)) @ v / v.sum()


if __name__ == "__main__":
    import curves
    from lifelines import CoxPHFitter

    table = curves.LISTED["mild"][1].sample(500, np.random.default_rng(0))
    theirs = CoxPHFitter().fit(table, "time", "event", fit_options={"precision": 1e-12}).params_
    columns = table[theirs.index], table["time"], table["event"], pd.Series(np.ones(500))
    ours = fit_cox(*(each.to_numpy(float) for each in columns))[0]
    np.testing.assert_allclose(ours, theirs, atol=1e-4)
    print("It agrees with lifelines.")
