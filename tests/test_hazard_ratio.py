"""Hazard ratios against R's coxph, in every design, and where the data hardly bound them."""

import json
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survcontrast as sc
from survcontrast._inference.ratio_basis import RatioBasis
from survcontrast._inference.ratios import lateness, modified

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
FOLDER = Path(__file__).parent / "data" / "coxph"
PEOPLE, R = pd.read_csv(FOLDER / "people.csv"), pd.read_csv(FOLDER / "ratios.csv", index_col=0)
PLAIN = {"time": "time", "event": "event", "exposure": "a", "t": 2, "covariates": ["w1", "w2"]}
LIMITS = ["estimate", "lower", "upper"]


def fast(data=PEOPLE, **options):
    return sc.fit(data, **PLAIN | {"nuisances": "fast"} | options)


@pytest.fixture(scope="module")
def fit():
    return sc.fit(PEOPLE, **PLAIN)


def assert_like_r(row, name, within=0.25):
    """The estimate is `within` a part of a standard error, and the limits are about as wide."""
    (estimate, lower, upper), (theirs, error) = np.log(row[LIMITS].astype(float)), R.loc[name]
    assert abs(estimate - theirs) < within * error
    assert 0.97 < (upper - lower) / (3.92 * error) < 1.15


def simulated(log_ratio, n=1500):
    """`log_ratio` is a function of the exposure, the group, and whether the time is past 0.7."""
    rng = np.random.default_rng(0)
    w1, w2, due = rng.normal(size=n), rng.integers(2, size=n), rng.exponential(size=n)
    a = 0.5 * w1 + rng.normal(size=n)
    early, late = (np.exp(0.5 * w1 + log_ratio(a, w2, period)) / 3 for period in (0, 1))
    time = np.where(due < 0.7 * early, due / early, 0.7 + (due - 0.7 * early) / late)
    return pd.DataFrame({"time": time.clip(max=3), "event": time < 3, "a": a, "w1": w1, "w2": w2})


def test_without_covariates_it_is_coxph():
    assert_like_r(fast(covariates=[]).hazard_ratio(-1, [1]).table.iloc[0], "alone", within=0.02)


@pytest.mark.parametrize(
    "name, options",
    [
        ("adjusted", {}),
        ("adjusted", {"nuisances": None}),
        ("adjusted", {"nuisances": sc.Nuisances(survival=sc.Cox()), "folds": 5}),
        ("weights", {"weights": "weight"}),
        ("clusters", {"cluster": "site"}),
        ("ties", {"time": "month"}),
        ("entry", {"entry": "entry"}),
        ("competing", {"event": "cause", "competing_values": 2, "estimand": "incidence"}),
    ],
)
def test_each_design_agrees_with_coxph(name, options):
    found = fast(**options).hazard_ratio(-1, [1], knots=4)
    assert_like_r(found.table.iloc[0], name)
    assert ("ause-specific" in str(found)) == (name == "competing")


def test_the_slope_a_subgroup_and_labels_agree_with_coxph(fit):
    assert_like_r(fit.hazard_ratio().slope.iloc[0], "slope")
    assert_like_r(fit.hazard_ratio(by="w2").slope.query("group == 1").iloc[0], "subgroup")
    labelled = fast(exposure="grade").hazard_ratio("low", ["high"])
    assert_like_r(labelled.table.iloc[0], "labels")
    assert labelled.slope.empty and "non-linearity" not in set(labelled.tests["name"])


def test_the_table_is_one_at_the_median_and_its_limits_nest(fit):
    found = fit.hazard_ratio()
    table = found.table.set_index("exposure")
    assert found.reference == PEOPLE["a"].quantile(interpolation="lower")
    assert_allclose(table.loc[found.reference, LIMITS], 1)
    rising = table[["band_lower", "lower", "estimate", "upper", "band_upper"]]
    assert (np.diff(rising) >= 0).all() and (table["band_upper"] > table["upper"]).any()


def test_the_band_allows_for_a_bend_beyond_the_outer_knots():
    fit, at = fast(simulated(lambda a, group, late: 0.3 * a**2, 10_000)), np.linspace(-2, 2, 20)
    default, given = (fit.hazard_ratio(-1, at, knots=x).table for x in (None, 5))
    truth = pd.Series(np.exp(0.3 * (at**2 - 1)))
    assert truth.between(default["band_lower"], default["band_upper"]).all()
    assert not truth.between(given["band_lower"], given["band_upper"]).all()


def test_swapping_the_reference_inverts_the_ratio(fit):
    there, back = (fit.hazard_ratio(x, [-x]).table.iloc[0] for x in (-1, 1))
    assert_allclose(there[LIMITS], 1 / back[["estimate", "upper", "lower"]])


def test_the_slope_follows_the_units(fit):
    slope = fit.hazard_ratio().slope.set_index("per")["estimate"]
    tenths = fast(PEOPLE.assign(a=10 * PEOPLE["a"])).hazard_ratio().slope["estimate"]
    assert_allclose(tenths, [slope["unit"] ** 0.1, slope["interquartile range"]], rtol=0.01)
    doubling = fast(PEOPLE.assign(a=2 ** PEOPLE["a"] * 5)).hazard_ratio().slope.iloc[0]
    assert doubling["per"] == "doubling"
    assert doubling["estimate"] == pytest.approx(slope["unit"], rel=0.02)


@pytest.mark.parametrize(
    "false, log_ratio",
    [
        ("non-linearity", lambda a, group, late: 0.25 * a**2),
        ("change over time", lambda a, group, late: (0.6 - 0.6 * late) * a),
        ("interaction", lambda a, group, late: 0.5 * group * a),
    ],
)
def test_each_test_finds_its_own_departure_alone(false, log_ratio):
    found = fast(simulated(log_ratio)).hazard_ratio(by="w2")
    pvalues = found.tests.set_index("name")["pvalue"]
    assert set(pvalues.index[pvalues < 0.005]) == {"any effect", false}
    assert ("average of its logarithm" in " ".join(str(found).split())) == ("time" in false)


def test_the_tests_ignore_a_risk_score_that_is_far_from_zero(fit):
    spells = fit._modelled[0].spells().until(2)
    basis = RatioBasis(spells.rows, fit._analysis.support, 2, False)
    near, far = (
        modified(replace(spells, risk=spells.risk + shift), basis, np.zeros(1), lateness(spells))
        for shift in (0, -500)
    )
    assert_allclose(far.coef, near.coef, rtol=1e-6)


def test_it_removes_confounding_that_a_linear_model_leaves():
    study = sc.scenarios.ridge
    data = study.sample(2000, effect=0.3)
    row = sc.fit(data, **study.options).hazard_ratio().slope.iloc[0]
    linear = sc.Nuisances(survival=sc.Cox(), density=sc.NormalDensity())
    fooled = sc.fit(data, **study.options, nuisances=linear).hazard_ratio().slope.iloc[0]
    assert row["lower"] < np.exp(0.3) < row["upper"] < fooled["estimate"]


def test_a_two_phase_sample_gives_about_the_cohorts_slope():
    cohort = simulated(lambda a, group, late: 0.4 * a - 2, 4000)
    measured = cohort["event"] | (np.arange(4000) % 8 == 0)
    sample = fast(cohort.assign(a=cohort["a"].where(measured)), strata="event")
    whole, part = (
        np.log(x.hazard_ratio().slope.loc[0, LIMITS].astype(float)) for x in (fast(cohort), sample)
    )
    assert part["lower"] < whole["estimate"] < part["upper"]
    assert 1 < np.ptp(part) / np.ptp(whole) < 2


def test_imputed_copies_are_pooled():
    rng, alone = np.random.default_rng(0), fast().hazard_ratio().slope[LIMITS]
    same = pd.concat([PEOPLE.assign(copy=k) for k in range(3)])
    assert_allclose(fast(same, imputation="copy").hazard_ratio().slope[LIMITS], alone, rtol=1e-6)
    apart = same.assign(a=same["a"] * (0.6 + 0.4 * same["copy"]) + rng.normal(0, 0.01, len(same)))
    pooled = fast(apart, imputation="copy").hazard_ratio().slope
    assert pooled["upper"][0] / pooled["lower"][0] > 1.3 * alone["upper"][0] / alone["lower"][0]


def test_a_pile_at_a_detection_limit_has_its_own_ratio():
    data = simulated(lambda a, group, late: 0.8 * (a > -0.5))
    found = fast(data.assign(a=data["a"].clip(lower=-0.5))).hazard_ratio(-0.5, [0, 1]).table
    assert (found["band_lower"] < np.exp(0.8)).all() and (found["band_upper"] > np.exp(0.8)).all()
    assert (found["lower"] > 1.3).all()


def test_each_horizon_uses_the_follow_up_to_it():
    found = fast(simulated(lambda a, group, late: (0.6 - 0.6 * late) * a), t=[0.7, 2.5])
    early, late = found.hazard_ratio().slope.query("per == 'unit'").to_dict("records")
    assert early["lower"] < np.exp(0.6) < early["upper"] and late["upper"] < early["lower"]


def test_a_level_with_too_few_events_is_named_and_kept():
    rare = PEOPLE.assign(w2=np.where(PEOPLE.index < 6, "rare", np.where(PEOPLE["w2"], "m", "f")))
    with pytest.warns(sc.DataWarning, match="Too few events where 'w2' is 'rare'"):
        found = fast(rare).hazard_ratio(by="w2")
    assert found.slope.groupby("group")["estimate"].count().to_dict() == {"f": 2, "m": 2, "rare": 0}
    assert "not estimated" in str(found)


def test_few_events_give_a_finite_line():
    found = fast(t=float(PEOPLE.query("event == 1")["time"].nsmallest(8).max())).hazard_ratio()
    assert found.knots == () and np.abs(np.log(found.table[LIMITS])).max(axis=None) < 8


def test_two_tied_times_still_give_the_ratio():
    data = simulated(lambda a, group, late: 0.5 * a)
    row = fast(data.assign(time=np.ceil(data["time"]))).hazard_ratio().slope.iloc[0]
    assert row["lower"] < np.exp(0.5) < row["upper"] < 1.25 * row["lower"]


def test_a_range_without_events_gives_a_stiffer_curve_and_says_so():
    data = PEOPLE.assign(event=PEOPLE["event"] * (PEOPLE["a"] > 0.3))
    with pytest.warns(sc.DataWarning, match="do not bound a richer curve"):
        assert np.isfinite(np.log(fast(data).hazard_ratio().table[LIMITS])).all(axis=None)
    with pytest.raises(sc.DataError, match=r"do not bound the hazard ratio.*fewer knots"):
        fast(data).hazard_ratio(knots=5)


def test_a_level_without_events_is_refused_by_name():
    data = PEOPLE.assign(event=PEOPLE["event"] * (PEOPLE["grade"] != "low"))
    with pytest.raises(sc.DataError, match="no events where 'grade' is 'low'"):
        fast(data, exposure="grade").hazard_ratio()


@pytest.mark.parametrize(
    "options, words",
    [
        ({"by": "site"}, "by must be one of the covariates"),
        ({"by": "w1"}, "from 2 to 30 levels"),
        ({"knots": 1}, "knots"),
        ({"reference": [0, 1]}, "one value"),
        ({"reference": 99}, "reference"),
        ({"level": 95}, "level"),
    ],
)
def test_bad_options_are_named(fit, options, words):
    with pytest.raises(sc.DataError, match=words):
        fit.hazard_ratio(**options)


def test_it_can_be_stored_and_drawn(fit):
    found = fit.hazard_ratio(by="w2")
    content = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert [row["pvalue"] for row in content["tests"]] == found.tests["pvalue"].tolist()
    again = pickle.loads(pickle.dumps(found))
    assert str(again) == str(found) and again.plot().get_yscale() == "log"
    refitted = pickle.loads(pickle.dumps(fit)).hazard_ratio(by="w2")
    pd.testing.assert_frame_equal(refitted.table, found.table)


def test_the_proportional_curve_warns_only_where_it_is_wrong(fit):
    assert not fit.curve(model="proportional").warnings
    study = sc.scenarios.cancelling
    with pytest.warns(sc.DataWarning, match='contradict model="proportional"'):
        sc.fit(study.sample(500), **study.options, nuisances="fast").curve(model="proportional")
