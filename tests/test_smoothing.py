"""The smoother, against the textbook formulas of Gaussian process regression."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import null_space
from scipy.special import softmax

from survcontrast._inference import smoothing
from survcontrast._inference.estimate import Estimate

KNOTS = np.linspace(-2, 2, 7)
STEPS = smoothing.steps(KNOTS)


def noisy(values, seed=0):
    rng = np.random.default_rng(seed)
    pieces = rng.normal(0, 0.005, (40, len(values)))
    return Estimate(values + rng.normal(size=40) @ pieces, pieces)


@pytest.mark.parametrize("truth", [0.05 * KNOTS, 0.03 * KNOTS**2, 0.2 * (KNOTS > 0.3)])
def test_it_is_the_mixture_of_each_priors_posterior(truth, monkeypatch):
    """A line, and the coefficient before and after the spline's, have a very wide prior."""
    monkeypatch.setattr(smoothing, "SIZES", np.array([0.5, 3.0, 20.0]))
    coef, count = noisy(np.r_[0.3, truth, 0.6]), STEPS.shape[1]
    seen, bent = np.r_[:8, 8 + count], np.r_[1 : 8 + count]
    flat = np.zeros((9 + count, 4))
    flat[0, 0], flat[1:8, 1:3], flat[-1, 3] = 1, np.vander(KNOTS, 2), 1
    level, logs, means, seconds = 1 / np.linalg.inv(coef.covariance[1:8, 1:8]).sum(), [], [], []
    for kinds in smoothing.departures(KNOTS, STEPS):
        for chance, factor in zip(*kinds, strict=True):
            spread = ((null_space(flat[1:8, 1:3].T).T @ factor[:7]) ** 2).sum() / 7
            for size in smoothing.SIZES * np.sqrt(level / spread):
                if factor[7:].any() and size > 1:
                    continue
                prior = 1e4 * flat @ flat.T
                prior[np.ix_(bent, bent)] += size**2 * factor @ factor.T
                total = prior[np.ix_(seen, seen)] + coef.covariance
                gain = np.linalg.solve(total, prior[seen]).T
                logs.append(
                    np.log(chance) + stats.multivariate_normal.logpdf(coef.value, cov=total)
                )
                means.append(gain @ coef.value)
                seconds.append(prior - gain @ prior[seen] + np.outer(means[-1], means[-1]))
    weights, found = softmax(logs), smoothing.smooth(coef, KNOTS, STEPS, first=1)
    mean = weights @ means
    assert_allclose(found.value, mean, atol=1e-6)
    wanted = np.tensordot(weights, seconds, 1) - np.outer(mean, mean)
    assert_allclose(found.covariance, wanted, atol=1e-7)


def test_a_line_or_a_change_of_units_passes_through():
    coef = noisy(0.03 * KNOTS**2)
    plain = smoothing.smooth(coef, KNOTS, STEPS)[:7]
    moved = Estimate(365 * (coef.value + 0.1 * KNOTS), 365 * coef.pieces)
    moved = smoothing.smooth(moved, KNOTS, STEPS, top=365)[:7]
    assert_allclose(moved.value, 365 * (plain.value + 0.1 * KNOTS), atol=1e-7)
    assert_allclose(moved.errors, 365 * plain.errors)


def test_the_larger_covariance_is_at_least_either_in_every_direction():
    one, other = noisy(KNOTS, 1).pieces, noisy(KNOTS, 2).pieces
    larger = smoothing.larger_covariance(Estimate(KNOTS, one, other)).covariance
    assert all(np.linalg.eigvalsh(larger - x.T @ x).min() > -1e-12 for x in (one, other))
    assert_allclose(
        smoothing.larger_covariance(Estimate(KNOTS, one, one / 2)).covariance, one.T @ one
    )
