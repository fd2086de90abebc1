"""Large conditional screens: the quick score, what it leaves to the whole test, and the slopes."""

import json

import naive
import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from numpy.testing import assert_allclose
from scipy import stats

import survcontrast as sc
from survcontrast._analysis.markers import Finding
from survcontrast._analysis.triage import far_from_findings
from survcontrast._inference.step_down import evidence

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
COLUMNS = {"time": "time", "event": "event", "covariates": ["w1", "w2"], "t": 10}
OPTIONS = COLUMNS | {"test": "conditional", "nuisances": "fast", "draws": 999, "workers": 1}


def panel(n, count, effect=lambda a: 0):
    """`a` may change the hazard. Every marker depends on the covariates, as the hazard does."""
    rng = np.random.default_rng(0)
    w1, w2, a = rng.normal(size=(3, n))
    onset, end = rng.exponential(8 * np.exp(-0.7 * w1 - effect(a))), rng.uniform(2, 20, n)
    data = {"time": np.minimum(onset, end), "event": 1 * (onset <= end), "w1": w1, "w2": w2, "a": a}
    noise = {f"m{k}": w1 + 0.3 * w2**2 + rng.normal(size=n) for k in range(count)}
    return pd.DataFrame(data | noise), list(noise)


def test_a_large_screen_is_triaged_and_its_null_pvalues_are_uniform():
    data, names = panel(400, 120, lambda a: 0.5 * a)
    found = sc.screen(data, exposures=["a", *names], **OPTIONS | {"nuisances": None})
    table = found.table.set_index("exposure")
    assert table["quick"].mean() > 0.85 and not table["quick"][table["pvalue"] <= 0.05].any()
    assert stats.kstest(table["pvalue"][names], "uniform").pvalue > 0.01
    assert table.index[table["adjusted_pvalue"] <= 0.05].tolist() == ["a"]
    assert found.result("a").pvalue == table["pvalue"]["a"] and "quick score" in str(found)
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["markers"][0]["quick"] is False


@pytest.mark.parametrize("effect", [lambda a: 0.4 * a**2, lambda a: 1.2 * (abs(a - 0.3) < 0.3)])
def test_an_effect_that_is_no_line_reaches_the_whole_test(effect):
    data, names = panel(500, 3, effect)
    data["strong"] = data["time"] + np.random.default_rng(1).normal(size=500)  # it comes first
    table = sc.screen(data, exposures=["a", "strong", *names], **OPTIONS, triage=True).table
    assert not table["quick"][0] and table["adjusted_pvalue"][0] <= 0.05


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_hazard_ratio_that_the_data_do_not_bound_is_blank_and_the_test_stands():
    data, _ = panel(500, 0, lambda a: 0.4 * a**2)
    data["strong"] = data["time"] + np.random.default_rng(1).normal(size=500)
    row = sc.screen(data, exposures=["strong"], **OPTIONS).table.iloc[0]
    assert row["pvalue"] <= 0.01 and np.isnan(row["hazard_ratio"])


@pytest.mark.parametrize("design", naive.DESIGNS.values(), ids=naive.DESIGNS)
def test_the_quick_score_agrees_with_the_whole_test(design):
    data, names = panel(400, 8)
    options = OPTIONS | design | {"exposures": names}
    quick, whole = (
        sc.screen(naive.with_design(data), **options, triage=triage).table
        for triage in (True, False)
    )
    assert quick["quick"].sum() >= 5 and "quick" not in whole
    assert quick[["n", "events", "dropped", "per"]].equals(whole[["n", "events", "dropped", "per"]])
    assert np.abs(quick["pvalue"] - whole["pvalue"]).mean() < 0.15
    ratios = ["hazard_ratio", "lower", "upper"]
    assert_allclose(np.log(quick[ratios]), np.log(whole[ratios]), atol=0.08)


def test_copies_of_a_cleared_marker_pay_no_penalty():
    data, _ = panel(300, 2, lambda a: 0.6 * a)
    data = data.assign(copy=data["m0"], turned=-3 * data["m0"])
    table = sc.screen(data, exposures=["a", "m0", "copy", "turned"], **OPTIONS, triage=True).table
    assert table["quick"][1:].all()
    assert_allclose(table["adjusted_pvalue"][1:], table["pvalue"][1], atol=0.01)


@pytest.mark.parametrize(
    ("count", "correlation", "bar"), [(150, 0, 0.05), (1000, 0, 0.01), (1000, 0.999, 0.05)]
)
def test_the_bar_falls_among_many_markers_unless_they_are_nearly_one(count, correlation, bar):
    rng = np.random.default_rng(0)
    z = correlation**0.5 * rng.normal(size=2000)
    z = np.abs(z + (1 - correlation) ** 0.5 * rng.normal(size=(count, 2000)))
    z[:, 0] = stats.norm.isf(np.linspace(0.001, 0.1, count) / 2)  # the data's own statistics
    pvalues = (z >= z[:, :1]).mean(axis=1)
    found = [Finding(p, evidence=evidence(x)) for p, x in zip(pvalues, z, strict=True)]
    assert far_from_findings(found).tolist() == (pvalues > bar).tolist()


def test_odd_markers_get_the_whole_test_and_its_checks():
    data, names = panel(300, 6, lambda a: 0.6 * a)
    row = np.arange(300)
    odd = {
        "coded": data["m0"].mask(row < 12, -999),
        "flat": 1.0,
        "infinite": data["m0"].mask(row == 0, np.inf),
        "labels": np.where(data["m0"] > 0, "high", "low"),
        "subsample": data["m0"].mask(row < 150),
    }
    plain = {"gaps": data["m0"].mask(row < 9), "rare": 1 * (data["m3"] > 2), "empty": np.nan}
    markers = ["a", *names, *odd, *plain]
    found = sc.screen(data.assign(**odd, **plain), exposures=markers, **OPTIONS, triage=True)
    table = found.table.set_index("exposure")
    assert not table["quick"][list(odd)].any() and "-999" in found.warnings["coded"][0]
    assert list(found.failures) == ["flat", "infinite", "empty"]
    assert table.loc["gaps", ["n", "dropped", "quick"]].tolist() == [291, 9, True]
    assert table.loc["rare", ["per", "quick"]].tolist() == ["unit", True]


def test_triage_is_the_same_on_two_threads():
    data, names = panel(200, 70, lambda a: 0.6 * a)
    options = OPTIONS | {"exposures": ["a", *names], "draws": 4999, "triage": True}
    one, two = (sc.screen(data, **options | {"workers": k}).table for k in (1, 2))
    assert one.equals(two)


@pytest.mark.parametrize("test", ["flat", "conditional"])
def test_the_hazard_ratio_is_that_of_the_fit_and_near_a_cox_models(test):
    data, _ = panel(600, 0, lambda a: 0.4 * a)
    row = sc.screen(data, exposures=["a"], **OPTIONS | {"test": test}).table.iloc[0]
    slope = sc.fit(data, exposure="a", **COLUMNS, nuisances="fast").hazard_ratio().slope.iloc[-1]
    assert row["per"] == slope["per"] == "interquartile range"
    assert row[["hazard_ratio", "lower", "upper"]].tolist() == pytest.approx(slope.tolist()[1:])
    cut = data.assign(event=data["event"] * (data["time"] <= 10))
    cox = CoxPHFitter().fit(cut, "time", "event").params_["a"] * stats.iqr(data["a"])
    assert np.log(row["hazard_ratio"]) == pytest.approx(cox, abs=0.03)


@pytest.mark.parametrize(
    "options", [{"test": "flat"}, {"classes": sc.Linear()}, {"modifiers": "w1"}, {"triage": "yes"}]
)
def test_refusals(options):
    with pytest.raises(sc.DataError, match="triage"):
        sc.screen(panel(100, 0)[0], exposures=["a"], **OPTIONS | {"triage": True} | options)
