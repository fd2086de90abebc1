"""The warnings stay quiet in good data and speak in bad, and the tables count rightly."""

import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines.datasets import load_gbsg2
from matplotlib.figure import Figure
from scipy.stats import norm

import survcontrast as sc

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
OPTIONS = {"time": "y", "event": "e", "exposure": "a", "covariates": ["w"], "t": 1}


def study(n=800, correlation=0.3, leaving=0.2, risk=0.5):
    rng = np.random.default_rng(3)
    w, noise = rng.standard_normal((2, n))
    onset, end = rng.exponential(np.exp(-0.5 * w) / risk), rng.exponential(1 / leaving, n)
    a = correlation * w + np.sqrt(1 - correlation**2) * noise
    return pd.DataFrame({"y": np.minimum(onset, end), "e": onset <= end, "a": a, "w": w})


def said(data, **options):
    return " ".join(sc.flat_test(data, **OPTIONS | options, draws=19).warnings)


@pytest.mark.parametrize("scenario", [sc.scenarios.null, sc.scenarios.monotone], ids=repr)
def test_quiet_in_ordinary_simulated_data(scenario):
    for seed in range(8):
        assert sc.flat_test(scenario.sample(300, seed), **scenario.options, draws=19).warnings == ()
        small = sc.flat_test(scenario.sample(100, seed), **scenario.options, draws=19)
        assert "Too rich" not in " ".join(small.warnings)


def test_quiet_in_gbsg2_whose_counts_match_pandas():
    data, covariates = load_gbsg2(), ["age", "menostat", "tsize", "tgrade", "pnodes", "horTh"]
    fit = sc.fit(data, time="time", event="cens", exposure="progrec", covariates=covariates, t=1095)
    assert fit.test(draws=19).warnings == ()
    found = fit.diagnostics()
    for row in found.bins.to_dict("records"):
        inside = data[data["progrec"].between(row["from"], row["to"])]
        events = inside.query("cens == 1 and time <= 1095")
        assert (row["rows"], row["events"]) == (len(inside), len(events))
    assert found.censoring[["events", "censored", "followed"]].sum(axis=1).item() == len(data)
    assert found.weights.empty


@pytest.mark.parametrize(
    ("data", "options", "phrase"),
    [
        (study(correlation=0.97), {}, "Poor overlap"),
        (study(200, correlation=0.999), {}, "Poor overlap"),
        (study(correlation=0.999), {"folds": 3}, "Poor overlap"),
        (study(leaving=4), {}, "Thin follow-up"),
        (study(risk=0.01), {}, "Few events"),
        (study(), {"t": [0.01, 1]}, "by t = 0.01"),
        (study(), {"ratio_cap": 1.1}, "lowered to the cap"),
        (study(), {"censoring_floor": 0.95}, "raised to the floor"),
        (study().assign(a=lambda d: d["a"] > 2.5), {}, "Thin levels"),
        (study().assign(a=lambda d: (d["a"] > 0) & (d["w"] > 0.5)), {}, "Poor overlap"),
        (study(100), {"classes": sc.BoundedVariation(50, np.inf)}, "Too rich"),
        (study().eval("a = exp(2 * a)"), {"classes": sc.Monotone(20, "width")}, "Too rich"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_fault_is_named(data, options, phrase):
    assert phrase in said(data, **options)


def test_a_threshold_is_never_too_rich():
    assert said(study(150), classes=sc.Threshold()) == ""


def test_reach_and_effective_rows_match_closed_forms():
    def diagnosed(data, density):
        known = sc.KnownNuisances(
            survival=lambda u, a, w: np.exp(-np.outer(0.5 * np.exp(0.5 * w["w"]), u)),
            censoring=lambda u, a, w: np.exp(-np.outer(np.full(len(a), 0.2), u)),
            density=density,
        )
        return sc.fit(data, **OPTIONS, nuisances=known).diagnostics()

    # For normals with correlation r, the mean of the squared ratio is (1 − r²) / √(1 − 4r²).
    found = diagnosed(study(10_000, 0.3), lambda a, w: norm.pdf(a, 0.3 * w["w"], 0.91**0.5))
    assert found.overlap["effective_rows"].item() == pytest.approx(10_000 * 0.8 / 0.91, rel=0.03)
    assert found.overlap["reach"].item() == pytest.approx(1, abs=0.02)
    # Each person can have only half of the exposures, though every ratio is tame.
    halves = study(2000, 0).assign(a=lambda d: d["a"].abs() * np.sign(d["w"]))
    found = diagnosed(halves, lambda a, w: 2 * norm.pdf(a) * (a * w["w"] > 0))
    assert found.overlap["reach"].item() == pytest.approx(0.5, abs=0.02)
    assert found.overlap["largest_ratio"].item() < 1
    assert "Poor overlap" in found.warnings[0]
    assert found.learners.empty
    assert "known" in found.plot(Figure().subplots(), kind="learners").get_title()


def test_a_warning_reaches_the_caller_once_and_is_kept():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = sc.fit(study(risk=0.01), **OPTIONS)
        result = fit.test(sc.BoundedVariation(50, np.inf), draws=19)
        fit.diagnostics()
    assert [str(each.message) for each in caught] == list(result.warnings)
    assert {each.filename for each in caught} == {__file__}
    assert (len(fit.warnings), len(result.warnings)) == (1, 2)
    assert result.to_dict()["warnings"] == list(result.warnings)
    assert "Few events" in str(result) and "Few events" in result._repr_html_()


def test_a_failed_fit_leaves_no_warning_for_the_next():
    with warnings.catch_warnings(action="error"), pytest.raises(sc.DataWarning):
        sc.fit(study(risk=0.01), **OPTIONS)
    assert sc.fit(study(), **OPTIONS).warnings == ()


def test_learners_weights_are_listed_by_fold():
    nuisances = sc.Nuisances(survival=[sc.KaplanMeier(), sc.Cox()])
    found = sc.fit(study(), **OPTIONS, nuisances=nuisances, folds=2).diagnostics()
    totals = found.learners.groupby(["fold", "nuisance"])["weight"].sum()
    np.testing.assert_allclose(totals, np.ones(6))
    assert "averaged over 2 folds" in str(found)
    with pytest.raises(sc.DataError, match="kind must be one of"):
        found.plot(kind="pie")


@pytest.mark.parametrize("n, warns", [(500, True), (1000, True), (2000, False)])
def test_fifty_free_bins_warn_while_their_level_is_too_high(n, warns):
    fit = sc.fit(sc.scenarios.null.sample(n), **sc.scenarios.null.options)
    with warnings.catch_warnings(action="ignore", category=sc.DataWarning):
        result = fit.test(sc.BoundedVariation(50, np.inf), draws=19)
    assert any("Too rich" in message for message in result.warnings) == warns


@pytest.mark.parametrize("effect, w, named", [(0, -2, False), (0.5, -2, True), (0, -4.5, True)])
def test_a_dominant_ratio_is_named_if_it_turns_the_answer_or_is_an_outlier(effect, w, named):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(500, 2)), columns=["w", "a"]).eval("a = a + w / 2")
    time = rng.exponential(4 * np.exp(effect * data["a"]))
    data = data.assign(time=time.clip(max=2), event=time < 2)
    data.loc[0] = [w, 2.5, 0.01, True]
    fit = sc.fit(
        data, time="time", event="event", exposure="a", covariates="w", t=1, nuisances="fast"
    )
    assert fit.rows()["variance_share"][0] > 0.5
    assert any("row 0" in x and "[dominant-ratio]" in x for x in fit.warnings) == named
