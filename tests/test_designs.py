"""Weights, strata, clusters and discrete exposures."""

import naive
import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from numpy.testing import assert_allclose

import survcontrast as sc

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
MONOTONE = sc.scenarios.monotone
KNOWN = MONOTONE.options | {"nuisances": MONOTONE.nuisances}


@pytest.mark.parametrize("design", naive.DESIGNS.values(), ids=naive.DESIGNS)
def test_covariances_against_their_formulas(design):
    data = naive.with_design(MONOTONE.sample(100))
    columns, h = naive.design_columns(data, design), naive.bins(data["a"])
    plug_in, one_step, d = naive.contrast(data, MONOTONE.nuisances, 25, h, columns[0])
    found = sc.fit(data, **KNOWN, **design).contrast(naive.bins)
    assert_allclose(found.plug_in, plug_in, atol=1e-12)
    assert_allclose(found.one_step, one_step, atol=1e-12)
    assert_allclose(found.covariance, naive.covariance(d, *columns), atol=1e-12)


@pytest.mark.parametrize("folds", [1, 2])
def test_the_scale_of_the_weights_does_not_matter(folds):
    data = naive.with_design(MONOTONE.sample(300))
    options = MONOTONE.options | {"weights": "v", "folds": folds}
    first, *others = (sc.fit(data.assign(v=data["v"] * c), **options) for c in (1, 1e-7, 37.3))
    for other in others:
        pd.testing.assert_frame_equal(other.test(draws=199).table, first.test(draws=199).table)
        pd.testing.assert_frame_equal(other.curve().table, first.curve().table)


@pytest.mark.parametrize("estimand", ["survival", "rmst"])
@pytest.mark.parametrize("grids", [{}, {"grid": 12, "time_grid": 8}], ids=["exact", "coarse"])
def test_whole_number_weights_are_repeated_rows(grids, estimand):
    data, options = naive.with_design(MONOTONE.sample(100)), KNOWN | grids | {"estimand": estimand}
    weighted = sc.fit(data, **options, weights="v")
    repeated = sc.fit(data.loc[data.index.repeat(data["v"])], **options)
    for found in (
        lambda fit: fit.contrast(naive.bins).plug_in,
        lambda fit: fit.contrast(naive.bins).one_step,
        lambda fit: fit.test(draws=19).table["statistic"],
        lambda fit: fit.curve(knots=4).table["estimate"],
    ):
        assert_allclose(found(weighted), found(repeated), atol=1e-10)


def test_copies_in_one_cluster_add_no_information():
    data = MONOTONE.sample(80).assign(home=range(80))
    once = sc.fit(data, **KNOWN).contrast(naive.bins)
    thrice = sc.fit(pd.concat([data] * 3), **KNOWN, cluster="home").contrast(naive.bins)
    assert_allclose(thrice.covariance, once.covariance, atol=1e-14)


def test_three_ways_to_give_a_two_phase_sample():
    scenario = sc.scenarios.two_phase_effect
    cohort, options = scenario.sample(), scenario.options | {"strata": "event", "draws": 199}
    expected = sc.flat_test(cohort.dropna(), **options)
    for data, weights in [(cohort, "weight"), (cohort.fillna(0), "weight"), (cohort, None)]:
        found = sc.flat_test(data, **options | {"weights": weights})
        pd.testing.assert_frame_equal(found.table, expected.table)
        assert found.to_dict()["n"] == cohort["a"].count()


def two_arms(n):
    rng = np.random.default_rng(0)
    arm = rng.choice(["placebo", "vaccine"], n, p=[0.4, 0.6])
    onset, leaving = rng.exponential(1 + (arm == "vaccine")), rng.exponential(2, n)
    return pd.DataFrame({"y": np.minimum(onset, leaving), "d": onset <= leaving, "arm": arm})


@pytest.mark.parametrize(
    "n, decimals, time_grid",
    [(300, 1, None), (300, 9, None), (1500, 9, 1500), (1500, 9, None)],
    ids=["ties", "no ties", "large, exact grid", "large, default grid"],
)
def test_two_arms_give_kaplan_meier(n, decimals, time_grid):
    data, by_arm = two_arms(n).round(decimals), sc.KaplanMeier(by_level=True)
    options = {"time": "y", "event": "d", "exposure": "arm", "t": 1, "time_grid": time_grid}
    learners = sc.Nuisances(survival=by_arm, censoring=by_arm)
    table = sc.fit(data, **options, nuisances=learners, folds=1).curve().table
    for row, (arm, rows) in zip(table.itertuples(), data.groupby("arm"), strict=True):
        fitter = KaplanMeierFitter().fit(rows["y"], rows["d"])
        steps, survival = fitter.event_table.loc[:1], fitter.predict(1)
        greenwood = (steps.observed / steps.at_risk / (steps.at_risk - steps.observed)).sum()
        assert row.exposure == arm
        assert row.plug_in == pytest.approx(survival, abs=1e-10)
        width = 2 * 1.96 * survival * np.sqrt(greenwood)
        exact = n < 500 or time_grid  # a coarse grid may cost a hundredth of the interval
        assert row.estimate == pytest.approx(survival, abs=1e-8 if exact else width / 100)
        assert row.upper - row.lower == pytest.approx(width, rel=0.05)


def test_classes_that_need_an_order_are_refused_for_labels():
    data = MONOTONE.sample(150).assign(a=list("xyz") * 50)
    fit = sc.fit(data, **MONOTONE.options)
    assert len(fit.test(draws=19).table) == 2
    with pytest.raises(sc.DataError, match="needs an order"):
        fit.test(sc.Monotone(3))


def test_the_number_given_to_a_detection_limit_does_not_matter():
    data = sc.scenarios.confounded.sample(300)
    found = [
        sc.flat_test(data.assign(a=data["a"].mask(data["a"] < -0.4, x)), **MONOTONE.options).table
        for x in (-0.4, -50)
    ]
    pd.testing.assert_frame_equal(*found)
