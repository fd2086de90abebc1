"""The null draws, and the p-values made from them."""

import itertools
import tracemalloc

import naive
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import survcontrast as sc

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
NULL = sc.scenarios.confounded
KNOWN = NULL.options | {"nuisances": NULL.nuisances}
each_design = pytest.mark.parametrize("design", naive.DESIGNS.values(), ids=naive.DESIGNS)


@each_design
def test_streamed_and_dense_draws_agree(design):
    """A threshold at every value makes so many bins that the draws are streamed."""
    fit = sc.fit(naive.with_design(NULL.sample(250)), **KNOWN | design | {"t": [15, 25]})
    options = {"draws": 99, "multiplier": "rademacher"}
    dense = fit.test(sc.Monotone(10), **options)
    streamed = fit.test([sc.Monotone(10), sc.Threshold(None)], **options)
    assert_allclose(streamed.null[:, ::2], dense.null, atol=1e-10)
    assert_allclose(streamed.table["statistic"][::2], dense.table["statistic"], atol=1e-10)


@each_design
@pytest.mark.parametrize("multiplier", ["gaussian", "rademacher"])
def test_two_bins_give_a_z_test(design, multiplier):
    fit = sc.fit(naive.with_design(NULL.sample(200)), **KNOWN, **design)
    contrast = fit.contrast(lambda a: np.where(a < 0, -1, 1))
    error = np.sqrt(contrast.covariance[0, 0])
    result = fit.test(sc.Threshold(2, bins=[-1, 0, 1]), draws=20_000, multiplier=multiplier)
    assert result.table["statistic"][0] == pytest.approx(abs(contrast.one_step[0]))
    assert np.sqrt(np.mean(result.null**2)) == pytest.approx(error, rel=0.02)
    z = abs(contrast.one_step[0]) / error
    assert result.pvalue == pytest.approx(2 * stats.norm.sf(z), abs=0.025)


def test_a_threshold_at_every_value_against_brute_force():
    data = NULL.sample(220)
    signs = np.where(data["a"].to_numpy()[:, None] <= data["a"].to_numpy(), 1.0, -1.0)
    _, one_step, d = naive.contrast(data, NULL.nuisances, 25, signs)
    draws = np.abs(np.random.default_rng(1).normal(size=(4000, 220)) @ d / 220).max(axis=1)
    result = sc.flat_test(data, **KNOWN, classes=sc.Threshold(None), multiplier="gaussian")
    assert result.table["statistic"][0] == pytest.approx(np.abs(one_step).max())
    assert stats.ks_2samp(result.null[:, 0], draws).pvalue > 0.001


@pytest.mark.parametrize("t", [25, [10, 25]])
def test_the_combined_pvalue_against_brute_force(t):
    result = sc.flat_test(NULL.sample(150), **KNOWN | {"t": t}, draws=299)
    values = np.vstack([result.table["statistic"], result.null])
    ranks = np.array([(values >= row * (1 - 1e-12)).sum(axis=0) for row in values])
    smallest = ranks.min(axis=1)
    assert_allclose(result.table["pvalue"], ranks[0] / 300)
    assert_allclose(result.table["adjusted_pvalue"], [np.mean(smallest <= x) for x in ranks[0]])
    assert result.pvalue == pytest.approx(np.mean(smallest <= smallest[0]))


def test_a_repeated_class_costs_nothing_and_p_is_never_zero():
    fit = sc.fit(NULL.sample(150), **KNOWN)
    assert fit.test([sc.Monotone(9)] * 3).pvalue == fit.test(sc.Monotone(9)).pvalue
    strong = sc.scenarios.monotone
    result = sc.flat_test(strong.sample(2000), **strong.options, classes=sc.Monotone(9), draws=99)
    assert result.pvalue == result.table["pvalue"][0] == 1 / 100


def test_a_threshold_at_every_value_needs_little_memory():
    data = NULL.sample(20_000)
    sc.flat_test(data[:300], **KNOWN, classes=sc.Threshold(None), draws=19)  # imports and compiles
    tracemalloc.start()
    try:
        result = sc.flat_test(data, **KNOWN, classes=sc.Threshold(None), draws=199)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.table["bins"][0] == 20_000
    assert peak < 150e6, "one n × n array would be 3,200 MB"


def test_bin_edges_are_not_ignored_for_a_discrete_exposure():
    data = pd.DataFrame({"y": np.arange(1, 401) / 200, "ill": 1, "a": np.arange(400) % 4})
    fit = sc.fit(data, time="y", event="ill", exposure="a", t=1)
    try:
        table = fit.test(sc.Threshold(2, bins=[0, 0.5, 3]), draws=19).table
    except sc.DataError as error:
        assert "edges" in str(error)
    else:
        assert table["bins"][0] == 2


def test_a_small_level_without_events_is_not_evidence():
    """At a risk of 5%, 30 people have no event about one time in five."""
    ill = np.r_[np.zeros(30), np.arange(570) % 19 == 0].astype(int)
    data = pd.DataFrame({"y": 2 - 1.5 * ill, "ill": ill, "a": np.arange(600) < 30})
    assert stats.fisher_exact(pd.crosstab(data["a"], data["ill"])).pvalue > 0.3
    assert sc.flat_test(data, time="y", event="ill", exposure="a", t=1).pvalue > 0.05


def test_few_clusters_give_the_randomisation_test():
    """With 8 clusters there are 256 patterns of signs, and the data's own is one of them."""
    data = NULL.sample(240).assign(home=np.arange(240) % 8)
    _, one_step, d = naive.contrast(data, NULL.nuisances, 25, np.sign(data[["a"]].to_numpy()))
    totals = np.bincount(data["home"], d[:, 0] + one_step[0]) / 240
    signs = np.array(list(itertools.product([-1, 1], repeat=8)))
    exact = np.mean(np.abs(signs @ totals) >= abs(one_step[0]) * (1 - 1e-9))
    halves = sc.Threshold(2, bins=[-1, 0, 1])
    result = sc.flat_test(data, **KNOWN, cluster="home", classes=halves, draws=50_000)
    assert_allclose(np.unique(result.null.round(9)), np.unique(np.abs(signs @ totals).round(9)))
    assert result.pvalue == pytest.approx(exact, abs=0.01)
