"""The one type that leads to limits, against SciPy and closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survcontrast as sc
from survcontrast._estimation.design import Design
from survcontrast._inference.estimate import Estimate


def mean_of(x, clusters=None):
    design = Design(np.full(len(x), 1 / len(x)), clusters=clusters)
    return Estimate.of(x.mean(axis=0), x - x.mean(axis=0), design)


X = np.random.default_rng(0).normal(2, 1, size=(300, 3)) @ [[1, 0.5, 0], [0, 1, 0.3], [0, 0, 1]]


def test_stacking_keeps_the_covariance_of_the_same_people_and_of_no_others():
    first, second = mean_of(X[:, :1]), mean_of(X[:, 1:])
    whole = np.cov(X.T) / len(X)
    assert_allclose(first.stack(second).covariance, whole, rtol=0.01)
    whole[0, 1:] = whole[1:, 0] = 0
    assert_allclose(first.stack(second, apart=True).covariance, whole, rtol=0.01)


def test_a_function_of_it_has_the_delta_methods_error():
    means = mean_of(X)
    x, y, _ = means.value
    slope = np.array([1 / y, -x / y**2, 0])
    ratio = means.apply(lambda v: v[:1] / v[1:2])
    assert_allclose([*ratio.value, *ratio.errors**2], [x / y, slope @ means.covariance @ slope])


def test_pooling_is_rubins_and_commutes_with_a_map():
    copies = [mean_of(part) for part in np.split(X, 5)]
    values = np.array([each.value for each in copies])
    total = np.mean([each.covariance for each in copies], axis=0) + 1.2 * np.cov(values.T)
    pooled, gap = Estimate.pool(copies), np.array([1.0, -1, 0])
    assert_allclose(pooled.covariance, total)
    freedom = 4 * (gap @ total @ gap / (1.2 * np.var(values @ gap, ddof=1))) ** 2
    wanted = stats.t.interval(0.9, freedom, values.mean(axis=0) @ gap, np.sqrt(gap @ total @ gap))
    assert_allclose(np.ravel(pooled.map(gap).limits(0.9)), wanted)
    assert_allclose(np.ravel(Estimate.pool([x.map(gap) for x in copies]).limits(0.9)), wanted)


def test_the_test_of_a_few_clusters_is_hotellings():
    x = X - [2, 3, 2.5]
    means = x.reshape(10, 30, 3).mean(axis=1)
    t2 = 10 * means.mean(axis=0) @ np.linalg.solve(np.cov(means.T), means.mean(axis=0))
    wanted = stats.f.sf(t2 * 7 / (3 * 9), 3, 7)
    assert mean_of(x, np.arange(300) // 30).test() == pytest.approx(wanted)


def test_the_band_holds_its_share_of_draws():
    means = mean_of(X).map(np.vander(np.linspace(-1, 1, 40), 3))
    reach = means.band(0.9, seed=0)[1] - means.value
    inside = (np.abs(means.draws(20_000, seed=1)) <= reach).all(axis=1)
    assert inside.mean() == pytest.approx(0.9, abs=0.015)


def test_every_route_allows_for_eight_clusters():
    """With no censoring, each is Student's interval from the clusters' own risks."""
    rng, site = np.random.default_rng(0), np.arange(1600) // 200
    years = rng.exponential(np.exp(rng.normal(0, 0.6, 8))[site])
    data = pd.DataFrame({"y": years, "d": 1, "a": rng.normal(size=1600), "site": site})
    fit = sc.fit(
        data, time="y", event="d", exposure="a", t=0.7, cluster="site", silence="few-clusters"
    )
    risks, row = (years <= 0.7).reshape(8, 200).mean(axis=1), fit.overall().table.iloc[0]
    reach = stats.t.ppf(0.975, 7) * stats.sem(risks) / (risks.mean() * (1 - risks.mean()))
    wanted = stats.logistic.cdf(stats.logistic.ppf(risks.mean()) + reach * np.array([-1, 0, 1]))
    assert_allclose([row.lower, row.estimate, row.upper], wanted, rtol=0.01)
    assert np.all(fit.contrast(np.sign).degrees_of_freedom == 7)
