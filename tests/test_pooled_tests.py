"""Both tests over multiply imputed tables."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import survcontrast as sc
from survcontrast._inference.draws import Multipliers
from survcontrast._inference.flat_score import FlatScore
from survcontrast._inference.pooled_score import PooledScore, wiggles

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
STUDY = sc.scenarios.confounded
OPTIONS = STUDY.options | {"nuisances": "fast"}
each_test = pytest.mark.parametrize("test", [sc.flat_test, sc.conditional_test])


def stacked(copies):
    return pd.concat([x.assign(copy=m) for m, x in enumerate(copies, 1)], ignore_index=True)


def redrawn(count=5, n=200):
    """Copies in which most of the exposures are drawn afresh."""
    data, rng = STUDY.sample(n), np.random.default_rng(0)
    lost = np.arange(n) % 5 > 0
    return [data.assign(a=data["a"].mask(lost, rng.uniform(-1, 1, n))) for _ in range(count)]


@each_test
@pytest.mark.parametrize("multiplier", ["rademacher", "gaussian"])
def test_identical_copies_give_the_plain_test(test, multiplier):
    data, options = STUDY.sample(150), OPTIONS | {"t": [10, 25], "multiplier": multiplier}
    plain = test(data, **options, draws=199)
    pooled = test(stacked([data] * 5), **options, draws=199, imputation="copy")
    assert_allclose(pooled.table["statistic"], plain.table["statistic"], rtol=1e-9)
    assert_allclose(pooled.null, plain.null, rtol=1e-6)
    assert pooled.pvalue == plain.pvalue and pooled.n == plain.n
    assert pooled.imputation_share < 1e-12 and plain.to_dict()["imputation_share"] is None


@each_test
def test_one_contrast_follows_rubins_rule(test):
    copies, options = redrawn(), OPTIONS | {"classes": sc.Threshold(2, [-1, 0, 1]), "draws": 20_000}
    alone = [test(copy, **options) for copy in copies]
    estimates = [x.table["statistic"][0] * x._maximisers[0][1] for x in alone]
    within = np.mean([np.mean(x.null**2) for x in alone])
    between = 1.2 * np.var(estimates, ddof=1)
    share = between / (within + between)
    freedom = 4 / share**2
    pooled = test(stacked(copies), **options, imputation="copy")
    assert pooled.table["statistic"][0] == pytest.approx(abs(np.mean(estimates)))
    assert pooled.imputation_share == pytest.approx(share, abs=0.015) and share > 0.15
    expected = (within + between) * freedom / (freedom - 2)
    assert np.mean(pooled.null**2) == pytest.approx(expected, rel=0.04)
    assert f"{pooled.imputation_share:.0%} of the variance" in str(pooled)
    assert pooled.to_dict()["imputations"] == 5


@each_test
def test_bins_come_from_all_the_copies_and_may_be_empty_in_one(test):
    copies = redrawn(3, 100)
    copies[1].loc[0, "a"] = 5.0
    classes = [sc.Threshold(None), sc.Monotone(6, "width")]
    result = test(stacked(copies), **OPTIONS, imputation="copy", classes=classes, draws=99)
    assert result.table["bins"].tolist() == [20 + 3 * 80 + 1, 3]
    reverse = test(stacked(copies[::-1]), **OPTIONS, imputation="copy", classes=classes, draws=99)
    assert_allclose(result.table["statistic"], reverse.table["statistic"])
    assert result.plot_contrast(Figure().subplots(), row=1).has_data()


def test_an_imputed_category_can_be_a_modifier():
    """The commonest label, which the learners leave out, differs between the copies."""
    data = sc.scenarios.cancelling.sample(400).sort_values("w2")
    copies = [data.assign(w2=np.where(np.arange(400) < cut, "x", "y")) for cut in (195, 205)]
    options = OPTIONS | {"imputation": "copy", "modifiers": "w2", "draws": 199}
    table = sc.conditional_test(stacked(copies), **options).table
    assert table["name"].iloc[-1] == "linear × w2[y]" and table["pvalue"].iloc[-1] < 0.05


def test_noise_that_averaging_removes_is_not_counted():
    """The copies differ by noise in a covariate, which no trend in the exposure explains."""
    data, rng = STUDY.sample(400), np.random.default_rng(0)
    first, *others = (0.9 * data["a"] + rng.normal(size=400) for _ in range(9))
    copies = [data.assign(w2=first.mask(data.index < 200, x)) for x in others]
    fit = sc.fit(stacked(copies), **OPTIONS, imputation="copy")
    edges, scores = (
        np.quantile(data["a"], np.arange(40) / 40),
        [*map(FlatScore, fit._analysis.copies)],
    )
    multipliers = Multipliers("gaussian", 8000, 0)
    wiggly = wiggles([x.sample for x in scores], edges)

    def drawn(score):
        return np.vstack(list(score.contrasts(edges, multipliers).null(range(8000))))

    def variance(x):
        return x.var(axis=0, ddof=1).sum()

    each = np.array([x.contrasts(edges, multipliers).observed for x in scores])
    draws = np.vstack([*map(drawn, scores)])
    within, between = variance(wiggly(draws)), variance(wiggly(each))
    assert 0.08 < between / within < 0.5  # enough to see, and short of the floor
    # Eight copies measure the trends' part badly, so the draws also have Rubin's t tails.
    added = 9 / 8 * variance((each - wiggly(each)).cumsum(-1))
    freedom = 7 * (1 + variance(draws.cumsum(-1)) / added) ** 2
    expected = (within - 7 / 8 * between) * freedom / (freedom - 2)
    assert variance(wiggly(drawn(PooledScore(scores)))) == pytest.approx(expected, rel=0.03)
    trend = np.diff(
        np.append(data["a"].sort_values().cumsum().shift(fill_value=0)[::10], data["a"].sum())
    )
    assert np.abs(wiggly(trend - trend.mean())).max() < 1e-6
