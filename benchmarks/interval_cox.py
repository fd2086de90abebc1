"""The hazard ratios' peer: a Cox model on start-stop rows, with its covariance.

It shares no code with the package. Running this file checks it against lifelines.
"""

import numpy as np


def cox(x, start, stop, event, t):
    """The coefficients and their model-based covariance, from the follow-up to t, with no ties."""
    x, happened = x - x.mean(axis=0), (event == 1) & (stop <= t)
    times = np.sort(stop[happened])
    first, last = (times.searchsorted(u, "right") for u in (start, stop))

    def at_risk(values):
        steps = np.bincount(first, values, len(times) + 1) - np.bincount(
            last, values, len(times) + 1
        )
        return steps.cumsum()[:-1]

    coef = np.zeros(x.shape[1])
    for _ in range(50):
        risk = np.exp(x @ coef)
        total = at_risk(risk)
        mean = np.column_stack([at_risk(risk * column) / total for column in x.T])
        baseline = np.append(0, np.cumsum(1 / total))
        information = (x.T * risk * (baseline[last] - baseline[first])) @ x - mean.T @ mean
        step = np.linalg.solve(information, x[happened].sum(axis=0) - mean.sum(axis=0))
        coef += step / max(1, np.abs(step).max())
        if np.abs(step).max() < 1e-9:
            return coef, np.linalg.inv(information)
    raise RuntimeError("The Cox model did not converge.")


if __name__ == "__main__":
    from changing import linear, visits
    from lifelines import CoxTimeVaryingFitter

    rows = visits(linear, 300, np.random.default_rng(0))[
        ["id", "start", "time", "event", "a", "w1"]
    ]
    theirs = CoxTimeVaryingFitter().fit(rows, "event", "start", "time", id_col="id")
    ours = cox(*(rows[x].to_numpy() for x in (["a", "w1"], "start", "time", "event")), np.inf)
    np.testing.assert_allclose(ours[0], theirs.params_, atol=1e-4)
    np.testing.assert_allclose(ours[1], theirs.variance_matrix_, atol=1e-5)
    print("It agrees with lifelines.")
