"""The estimator written out with loops and n × n arrays, to check the package against."""

import numpy as np


def bins(a):
    """Indicators of four equal bins of [−1, 1], and the exposure itself."""
    a = np.asarray(a, dtype=float)
    return np.column_stack([np.digitize(a, [-0.5, 0, 0.5])[:, None] == np.arange(4), a])


def shares(weights, n):
    weights = np.ones(n) if weights is None else np.asarray(weights, dtype=float)
    return weights / weights.sum()


def parts(data, nuisances, t, v, times=()):
    """m[j, i] = S(t | A_j, W_i), and ρ_i r_i. `times` are added to the grid."""
    n, a, y = len(data), data["a"].to_numpy(), data["time"].to_numpy()
    grid = np.unique([u for u in [*y, *times, t] if u <= t]).astype(float)
    m = np.array([nuisances.survival(grid[-1:], np.full(n, x), data)[:, 0] for x in a])
    g = np.array([nuisances.density(np.full(n, x), data) for x in a])
    s = np.column_stack([np.ones(n), nuisances.survival(grid, a, data)])
    c = np.column_stack([np.ones(n), nuisances.censoring(grid, a, data)])
    r = np.zeros(n)
    for k, u in enumerate(grid):
        surprise = (y >= u) * (1 - s[:, k + 1] / s[:, k]) - (y == u) * data["event"].to_numpy()
        r += s[:, -1] / s[:, k + 1] / c[:, k] * surprise
    return m, g @ v / np.diag(g) * r


def contrast(data, nuisances, t, h, weights=None):
    """The plug-in, the one-step and the centred influence function."""
    v = shares(weights, len(data))
    m, correction = parts(data, nuisances, t, v)
    theta, hc = m @ v, h - v @ h
    plug_in = (v * theta) @ hc
    d = hc * (theta - v @ theta + correction)[:, None] + m.T @ (v[:, None] * hc) - 2 * plug_in
    return plug_in, plug_in + (v * correction) @ hc, d - v @ d


def covariance(d, weights=None, strata=None, clusters=None):
    """Of Σ v D, for the centred influence function `d`."""
    v = shares(weights, len(d))
    if strata is None or clusters is not None:
        unit = np.arange(len(d)) if clusters is None else np.asarray(clusters)
        return d.T @ (np.outer(v, v) * (unit[:, None] == unit)) @ d
    w, strata, total = np.asarray(weights), np.asarray(strata), 0
    for i in range(len(d)):
        alike = strata == strata[i]
        size = alike.sum()
        apart = (d[i] - d[alike].mean(axis=0)) * np.sqrt(size / (size - 1)) if size > 1 else d[i]
        total += w[i] * np.outer(d[i], d[i]) + w[i] * (w[i] - 1) * np.outer(apart, apart)
    return total / w.sum() ** 2


def with_design(data):
    """Add strata `s` (one of them a single row), their weights `v` and clusters `home`."""
    s = np.append(3, np.random.default_rng(1).integers(3, size=len(data) - 1))
    return data.assign(s=s, v=np.array([1, 2, 7, 4.0])[s], home=np.arange(len(data)) // 3)


DESIGNS = {
    "plain": {},
    "weights": {"weights": "v"},
    "strata": {"weights": "v", "strata": "s"},
    "clusters": {"cluster": "home"},
    "all": {"weights": "v", "strata": "s", "cluster": "home"},
}


def design_columns(data, design):
    """The last three arguments of `covariance`."""
    roles = ("weights", "strata", "cluster")
    return [data[design[role]].to_numpy() if role in design else None for role in roles]
