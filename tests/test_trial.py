"""Arms, overall risks, the unsampled rows, and the efficacy and threshold curves."""

import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from lifelines import AalenJohansenFitter, KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time
from scipy.special import expit
from test_real_data import FOLDER

import survcontrast as sc
from survcontrast._estimation.unsampled import augment, uses_unsampled
from survcontrast._inference.threshold import threshold_response
from survcontrast._scenarios.amp import amp_efficacy, amp_trial

HVTN = FOLDER / "hvtn505.csv"
COLUMNS = {"time": "time", "event": "event", "exposure": "a", "t": 20, "nuisances": "fast"}
ARMS = COLUMNS | {"arm": "arm", "control": "placebo"}
LIMITS = ["estimate", "lower", "upper", "band_lower", "band_upper"]


def trial(n=1600, seed=0, share=0.2, rate=0.012):
    """Every case in the vaccine arm is measured, with this share of the others."""
    rng = np.random.default_rng(seed)
    w, active = rng.normal(size=n), np.arange(n) % 2 == 1
    a = 0.4 * w + rng.normal(size=n)
    onset = rng.exponential(np.exp(-0.5 * w + active * (0.7 + 0.5 * a)) / rate)
    end = np.minimum(rng.exponential(70, n), 25)
    case = np.ceil(onset) <= np.ceil(end)
    chance = np.where(case, 1, share)
    measured = active & (rng.random(n) < chance)
    columns = {"time": np.ceil(np.minimum(onset, end)), "event": 1 * case, "w": w}
    columns |= {
        "a": np.where(measured, a, np.nan),
        "weight": np.where(measured, 1 / chance, np.nan),
    }
    return pd.DataFrame(columns | {"arm": np.where(active, "vaccine", "placebo")})


@pytest.fixture(scope="module")
def data():
    return trial()


@pytest.fixture(scope="module")
def fit(data):
    return sc.fit(data, **ARMS, covariates="w", weights="weight")


def overall(data, **options):
    return sc.fit(data, **ARMS | options).overall().table.set_index("quantity")


def arm(data, name):
    return data[data["arm"] == name]


# Arms


@pytest.mark.parametrize("design", [{"weights": "weight"}, {"strata": "event"}])
def test_the_test_is_that_of_the_active_arm_alone(data, design):
    whole = sc.flat_test(data, **ARMS, **design, draws=99)
    alone = sc.flat_test(arm(data, "vaccine"), **COLUMNS, **design, draws=99)
    pd.testing.assert_frame_equal(whole.table, alone.table)
    assert "control: arm placebo (800 rows)" in " ".join(str(whole).split())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"control": None}, "Say which is the control"),
        ({"control": "saline"}, "'saline' is not one of the arms"),
        ({"arm": None}, "need arm"),
        ({"arm": "event", "control": 0}, "given twice"),
        ({"active": "placebo"}, "must not share"),
        ({"control": ["placebo", "vaccine"]}, "no active arm"),
        ({"arm": "group"}, "no column 'group'"),
    ],
)
def test_arms_that_make_no_sense_are_refused(data, options, message):
    with pytest.raises(sc.DataError, match=message):
        sc.fit(data, **ARMS | options, strata="event")


def test_a_third_arm_is_pooled_or_left_out_as_the_user_says(data):
    dose = np.where(data["arm"] == "placebo", 0, np.where(data.index % 4 == 1, 10, 30))
    three, options = data.assign(arm=dose), {"control": "0", "strata": "event"}
    with pytest.raises(sc.DataError, match="one of 10, 30"):
        overall(three, **options)
    pooled = overall(three, **options, active=[10, 30.0])
    pd.testing.assert_frame_equal(pooled, overall(data, strata="event"))
    one = sc.fit(three, **ARMS | options, active=10)
    pd.testing.assert_frame_equal(
        one.overall().table.set_index("quantity"), overall(three[dose != 30], **options)
    )
    assert "left out: arm 30 (400 rows)" in " ".join(str(one.test(draws=19)).split())


@pytest.mark.parametrize("column", ["arm", "time", "event", "w"])
def test_a_gap_in_a_control_row_is_refused_or_counted(data, column):
    holed, options = data.copy(), {"covariates": "w", "strata": "event"}
    holed.loc[0, column] = None
    with pytest.raises(sc.DataError, match=f"1 in '{column}'"):
        overall(holed, **options)
    with pytest.warns(sc.DataWarning, match="left out"):
        dropped = overall(holed, **options, missing="drop")
    pd.testing.assert_frame_equal(dropped, overall(data[1:], **options))


def test_the_controls_exposures_and_assay_weights_are_ignored(data):
    assayed = (data["arm"] == "placebo") & (data.index % 10 == 0)
    other = data.assign(a=data["a"].mask(assayed, 99), weight=data["weight"].mask(assayed, 7))
    pd.testing.assert_frame_equal(overall(other, weights="weight"), overall(data, weights="weight"))


def test_the_order_of_the_rows_does_not_matter(data, fit):
    again = sc.fit(data.sample(frac=1, random_state=1), **ARMS, covariates="w", weights="weight")
    pd.testing.assert_frame_equal(again.overall().table, fit.overall().table)
    for method in ("curve", "threshold_curve"):
        tables = [getattr(each, method)(scale="efficacy").table[LIMITS] for each in (fit, again)]
        pd.testing.assert_frame_equal(*tables)


# Overall


def test_unadjusted_risks_are_kaplan_meier_with_greenwoods_errors(data):
    table = overall(data, strata="event")
    for side, name in [("active", "vaccine"), ("control", "placebo")]:
        rows = arm(data, name)
        curve = KaplanMeierFitter().fit(rows["time"], rows["event"])
        risk, counts = 1 - curve.predict(20), curve.event_table.loc[:20]
        d, n = counts["observed"], counts["at_risk"]
        assert table["estimate"][f"{side} risk"] == pytest.approx(risk)
        greenwood = (1 - risk) * np.sqrt((d / n / (n - d)).sum())
        assert table["standard_error"][f"{side} risk"] == pytest.approx(greenwood)
    risks, errors = table["estimate"].to_numpy()[:2], table["standard_error"].to_numpy()[:2]
    spread = 1.959964 * np.hypot(*errors / risks) * np.array([0, 1, -1])
    expected = 1 - risks[0] / risks[1] * np.exp(spread)
    assert table.loc["efficacy"].to_numpy()[:3] == pytest.approx(expected)


def test_restricted_means_and_their_difference(data):
    table = overall(data, strata="event", estimand="rmst")["estimate"]
    curves = [KaplanMeierFitter().fit(x["time"], x["event"]) for _, x in data.groupby("arm")]
    control, active = (restricted_mean_survival_time(curve, 20) for curve in curves)
    assert dict(table) == pytest.approx(
        {"active mean": active, "control mean": control, "difference": active - control}
    )


def test_incidence_is_aalen_johansen():
    data, rng = trial(1000, share=1), np.random.default_rng(0)
    data["time"] += rng.random(1000) - 1
    data["event"] *= rng.integers(1, 3, 1000)
    table = overall(data, estimand="incidence", competing_values=2)
    rows = arm(data, "placebo")
    curve = AalenJohansenFitter(calculate_variance=False).fit(rows["time"], rows["event"], 1)
    assert table["estimate"]["control risk"] == pytest.approx(curve.predict(20))


def test_covariates_correct_for_drop_out_that_depends_on_them():
    rng, n = np.random.default_rng(0), 8000
    w = 1.0 * (rng.random(n) < 0.5)
    onset, end = (np.ceil(rng.exponential(1 / x)) for x in (0.005 + 0.04 * w, 0.002 + 0.08 * w))
    columns = {"time": np.minimum(onset, end), "event": onset <= end, "w": w}
    data = pd.DataFrame(columns | {"a": rng.normal(size=n), "arm": "placebo"})
    data.loc[:499, "arm"] = "vaccine"
    true = 1 - (np.exp(-0.1) + np.exp(-0.9)) / 2
    crude, adjusted = (overall(data, covariates=x).loc["control risk"] for x in ([], ["w"]))
    assert crude["upper"] < true - 0.03
    assert abs(adjusted["estimate"] - true) < 3 * adjusted["standard_error"]


def test_delayed_entry_and_a_landmark_apply_to_both_arms():
    data, rng = trial(2400, share=1), np.random.default_rng(1)
    data["entry"] = rng.integers(0, 12, len(data)) * (rng.random(len(data)) < 0.6)
    data = data[data["entry"] < data["time"]]
    rows = arm(data, "placebo")
    curve = KaplanMeierFitter().fit(rows["time"], rows["event"], entry=rows["entry"])
    for landmark in (None, 5):
        found = overall(data, entry="entry", landmark=landmark)["estimate"]["control risk"]
        assert found == pytest.approx(1 - curve.predict(20) / curve.predict(landmark or 0))
    fit = sc.fit(data, **ARMS, entry="entry", covariates="w")
    first = fit.threshold_curve(scale="efficacy").table["estimate"][0]
    assert first == pytest.approx(fit.overall().table["estimate"][2], abs=0.03)


def test_clusters_that_span_the_arms_are_counted_once():
    """When each control is a copy of a vaccinee in the same cluster, the ratio has no error."""
    active = arm(trial(600, share=1), "vaccine").assign(pair=np.arange(300))
    twins = pd.concat([active, active.assign(arm="placebo").sample(frac=1, random_state=0)])
    paired, apart = overall(twins, cluster="pair"), overall(twins)
    assert paired["standard_error"]["efficacy"] < 1e-6 < 0.1 < apart["standard_error"]["efficacy"]
    assert paired["standard_error"][:2].to_numpy() == pytest.approx(apart["standard_error"][:2])
    fits = (sc.fit(twins, **ARMS, cluster=cluster) for cluster in ("pair", None))
    paired, apart = (fit.threshold_curve(scale="efficacy").table.iloc[0] for fit in fits)
    assert paired["upper"] - paired["lower"] < (apart["upper"] - apart["lower"]) / 3


def test_without_arms_it_is_the_risk_of_the_whole_table_or_of_the_weighted_rows(data):
    rows = arm(data, "vaccine")
    for given, weights in [(rows, None), (rows.dropna(), rows["weight"].dropna())]:
        table = sc.fit(given, **COLUMNS, weights="weight").overall().table
        with warnings.catch_warnings(action="ignore"):  # lifelines doubts its variance
            curve = KaplanMeierFitter().fit(given["time"], given["event"], weights=weights)
        assert table["quantity"].tolist() == ["risk"]
        assert table["estimate"][0] == pytest.approx(1 - curve.predict(20))


def test_a_table_of_sampled_rows_alone_weights_the_controls_too(data):
    controls = arm(data, "placebo")
    controls = controls.assign(weight=np.where(controls["event"], 1, 4))
    controls = controls[(controls["event"] == 1) | (controls.index % 8 == 0)]
    found = overall(pd.concat([data.dropna(), controls]), weights="weight")
    curve = KaplanMeierFitter().fit(controls["time"], controls["event"], weights=controls["weight"])
    assert found["estimate"]["control risk"] == pytest.approx(1 - curve.predict(20))
    with pytest.warns(sc.DataWarning, match="each is counted once"):
        overall(pd.concat([arm(data, "vaccine"), controls]), weights="weight")


def test_a_covariate_of_the_second_phase_is_left_out_of_the_overall_risks(data):
    late = data.assign(assay=(data["w"] ** 2).where(data["a"].notna()))
    found = sc.fit(late, **ARMS, strata="event", covariates=["w", "assay"]).overall()
    assert "not for assay" in str(found)
    expected = overall(data, strata="event", covariates="w")
    pd.testing.assert_frame_equal(found.table.set_index("quantity"), expected)


def test_a_control_arm_with_no_events_has_no_efficacy(data):
    spared = data.assign(event=data["event"] * (data["arm"] == "vaccine"))
    fit = sc.fit(spared, **ARMS, strata="event")
    with pytest.warns(sc.DataWarning, match="control arm has no events"):
        found = fit.overall()
    assert found.table["estimate"][1] == 0 < found.table["upper"][1] < 0.02
    assert found.to_dict()["table"][2]["estimate"] is None
    with pytest.raises(sc.DataError, match="no events"):
        fit.curve(scale="efficacy")


def test_a_horizon_past_the_controls_follow_up_is_refused(data):
    with pytest.raises(sc.DataError, match="past all follow-up in the control arm"):
        overall(data[(data["arm"] == "vaccine") | (data["time"] < 15)], strata="event")


def test_each_horizon_is_as_if_alone(data):
    both = overall(data, strata="event", t=[10, 20])
    alone = overall(data, strata="event", t=10)
    pd.testing.assert_frame_equal(both[both["t"] == 10].drop(columns="t"), alone)


def test_counts_give_the_expanded_tables_answer(data):
    counted = data.assign(count=1 + data.index % 3)
    expanded = counted.loc[counted.index.repeat(counted["count"])]
    options = ARMS | {"strata": "event", "silence": "repeated-rows"}
    fits = sc.fit(counted, **options, frequency="count"), sc.fit(expanded, **options)
    pd.testing.assert_frame_equal(*(each.overall().table for each in fits))
    pd.testing.assert_frame_equal(*(each.threshold_curve(scale="efficacy").table for each in fits))


def test_imputed_copies_are_pooled_by_rubins_rule(data):
    rng, options = np.random.default_rng(0), {"strata": "event", "covariates": "w"}
    options["silence"] = "poor-overlap"
    copies = [data.assign(w=data["w"] + rng.normal(size=len(data)), copy=k) for k in range(1, 6)]
    fit = sc.fit(pd.concat(copies), **ARMS, **options, imputation="copy")
    each = pd.DataFrame([overall(copy, **options).iloc[1] for copy in copies])
    variance = (each["standard_error"] ** 2).mean() + 1.2 * each["estimate"].var()
    pooled = fit.overall().table.iloc[1]
    assert pooled["estimate"] == pytest.approx(each["estimate"].mean())
    assert pooled["standard_error"] ** 2 == pytest.approx(variance)
    singles = [sc.fit(x, **ARMS, **options).threshold_curve([0]).table["estimate"] for x in copies]
    assert fit.threshold_curve([0]).table["estimate"][0] == pytest.approx(np.mean(singles))


@pytest.mark.skipif(not HVTN.exists(), reason="the trial's data are not in the repository")
@pytest.mark.parametrize(
    ("design", "implied"), [({"weights": "wt"}, "9.1%"), ({"strata": "HIVwk28preunbl"}, "2.3%")]
)
def test_hvtn_505_has_the_published_risks_and_weights_that_do_not_give_them(design, implied):
    columns = {"time": "HIVwk28preunblfu", "event": "HIVwk28preunbl", "exposure": "IgG_V2"}
    with warnings.catch_warnings(action="ignore", category=sc.DataWarning):
        fit = sc.fit(pd.read_csv(HVTN), **columns, **design, t=578, arm="trt", control=0)
        estimates = fit.overall().table["estimate"].to_numpy()
    assert estimates == pytest.approx([0.04067, 0.02880, -0.412], rel=1e-3)
    assert any(f"a risk of {implied}" in x and "give 4.1%" in x for x in fit.warnings)
    assert not uses_unsampled(fit._analysis)


# The unsampled rows


def test_the_unsampled_rows_narrow_the_risk_curve(data, fit):
    alone = sc.fit(data.dropna(), **COLUMNS, covariates="w", weights="weight")
    for method in ("curve", "threshold_curve"):
        tables = [getattr(each, method)(scale="risk").table for each in (fit, alone)]
        assert np.less(*((table["upper"] - table["lower"]).mean() for table in tables))


def test_the_augmented_variance_is_that_of_the_augmented_estimate():
    """The estimand is the mean of a variable that is tied to the outcome, and measured with a."""
    options, found = COLUMNS | {"weights": "weight", "nuisances": known()}, []
    for seed in range(120):
        rows = arm(trial(1200, seed, share=0.15, rate=0.03), "vaccine")
        with warnings.catch_warnings(action="ignore", category=sc.DataWarning):
            analysis = sc.fit(rows, **options)._analysis
        sample = analysis.sample
        value = sample.had_event(20) + 0.1 * sample.exposure
        shift, pieces = augment(analysis, 0, value[:, None])
        found.append([sample.shares @ value, sample.shares @ value + shift[0], (pieces**2).sum()])
    plain, augmented, variance = np.array(found).T
    assert augmented.std() < 0.85 * plain.std()
    assert np.sqrt(variance.mean()) == pytest.approx(augmented.std(), rel=0.2)


def known():
    def curves(times, a, w):
        return np.exp(-0.015 * times) * np.ones((len(a), 1))

    return sc.KnownNuisances(survival=curves, censoring=curves, density=lambda a, w: 1 + 0 * a)


def test_weights_for_another_population_are_reported_and_not_augmented(data):
    wrong = data.assign(weight=data["weight"].clip(upper=2))
    with pytest.warns(sc.DataWarning) as caught:
        fit = sc.fit(wrong, **ARMS, weights="weight")
    assert any("wrong scale" in str(each.message) for each in caught)
    assert not uses_unsampled(fit._analysis)
    with pytest.warns(sc.DataWarning, match="any efficacy read from them"):
        fit.curve(scale="efficacy")
    with pytest.warns(sc.DataWarning, match="wrong scale"):
        found = fit.overall().table["estimate"][0]
    assert found == overall(data, strata="event")["estimate"].iloc[0]


def test_a_sample_of_those_who_finished_is_reported_and_the_advice_cures_it():
    data = arm(trial(6000, rate=0.004), "vaccine").copy()
    data["time"] = np.where(data.index % 4 == 1, data["time"], data["time"].clip(upper=6))
    data["event"] *= (data.index % 4 == 1) | (data["time"] < 6)
    data.loc[(data["event"] == 0) & (data["time"] < 25), ["a", "weight"]] = np.nan
    options = COLUMNS | {"t": 25, "silence": "selected-by-event"}
    with pytest.warns(sc.DataWarning, match="only those who finished"):
        risk = sc.fit(data, **options, strata="event").overall().table["estimate"][0]
    share = np.where(data["event"], risk, 1 - risk) / data.groupby("event")["a"].transform("count")
    fit = sc.fit(
        data.assign(weight=len(data) * share.where(data["a"].notna())), **options, weights="weight"
    )
    assert not uses_unsampled(fit._analysis)
    assert fit.threshold_curve(scale="risk").table["estimate"][0] == pytest.approx(risk, rel=0.03)


# The curves


def test_efficacy_is_the_risk_curve_over_the_controls_risk(fit):
    control = fit.overall().table["estimate"][1]
    for method in (fit.curve, fit.threshold_curve):
        risk, efficacy = (method([-0.5, 0, 0.5], scale=x).table for x in ("risk", "efficacy"))
        assert efficacy["estimate"].to_numpy() == pytest.approx(1 - risk["estimate"] / control)
        assert (efficacy["lower"] < 1 - risk["upper"] / control).all()  # the controls' error too
        assert (efficacy["band_lower"] < efficacy["lower"]).all()


@pytest.mark.parametrize("method", ["curve", "threshold_curve"])
def test_efficacy_needs_an_arm_and_a_risk(data, method):
    without = sc.fit(arm(data, "vaccine"), **COLUMNS, strata="event")
    with pytest.raises(sc.DataError, match="arm"):
        getattr(without, method)(scale="efficacy")
    with pytest.raises(sc.DataError, match=r"rmst|restricted mean"):
        getattr(sc.fit(data, **ARMS, strata="event", estimand="rmst"), method)(scale="efficacy")


@pytest.mark.parametrize("estimand", ["survival", "rmst"])
def test_with_nothing_to_adjust_a_threshold_is_the_mean_above_it(estimand):
    data = sc.scenarios.monotone.sample(400, seed=1).assign(event=1)
    table = sc.fit(data, **COLUMNS, estimand=estimand).threshold_curve([-5, 0, 0.5]).table
    outcome = data["time"] > 20 if estimand == "survival" else data["time"].clip(upper=20)
    for _, row in table.iterrows():
        above = outcome[data["a"] >= row["exposure"]]
        assert row["estimate"] == pytest.approx(above.mean(), rel=1e-3)
        assert row["upper"] - row["lower"] == pytest.approx(3.92 * above.sem(), rel=0.15)


@pytest.mark.parametrize("wrong", ["survival", "density", "neither"])
def test_the_threshold_response_survives_one_wrong_model(wrong):
    rng, n = np.random.default_rng(0), 12_000
    w = rng.uniform(-1, 1, n)
    a = w + rng.normal(size=n)

    def survival(times, a, w):
        return expit(0.5 + a - 2.5 * w["w"].to_numpy())[:, None] ** np.minimum(times, 1)

    def constant(times, a, w):
        return np.full((len(a), len(times)), 0.5)

    true = {
        "survival": survival,
        "density": lambda a, w: np.exp(-((a - w["w"].to_numpy()) ** 2) / 2),
    }
    bad = {"survival": {"survival": constant}, "density": {"density": lambda a, w: 1 + 0 * a}}
    nuisances = sc.KnownNuisances(
        **true | bad.get(wrong, {}), censoring=lambda *x: 2 * constant(*x)
    )
    died = rng.random(n) > expit(0.5 + a - 2.5 * w)
    data = pd.DataFrame({"time": 2 - died, "event": died, "a": a, "w": w})
    with warnings.catch_warnings(action="ignore", category=sc.DataWarning):
        fit = sc.fit(data, **COLUMNS | {"t": 1, "nuisances": nuisances}, covariates="w")
    x, y = np.meshgrid(np.linspace(-0.995, 0.995, 200), np.linspace(0.505, 7.495, 700))
    density = np.exp(-((y - x) ** 2) / 2)
    truth = ((density * expit(0.5 + y - 2.5 * x)).sum(axis=0) / density.sum(axis=0)).mean()
    row = fit.threshold_curve([0.5]).table.iloc[0]
    assert abs(row["estimate"] - truth) < 0.8 * (row["upper"] - row["lower"]) < 0.03
    assert abs(1 - died[a >= 0.5].mean() - truth) > 0.07


def test_the_threshold_influence_is_the_estimates_derivative_in_a_rows_weight():
    data = sc.scenarios.monotone.sample(480, seed=0).assign(weight=1.0)
    options = sc.scenarios.monotone.options | {"nuisances": sc.scenarios.monotone.nuisances}

    def response(data):
        analysis = sc.fit(data, **options, weights="weight")._analysis
        return threshold_response(analysis, np.array([0.2]))[0][0][0], analysis.sample.position

    base, position = response(data)
    rows = [50, 320, 380, 450]
    moved = [response(data.assign(weight=1 + 0.1 * (data.index == position[i])))[0] for i in rows]
    slopes = [(each.value[0] - base.value[0]) * 480 / 0.1 for each in moved]
    assert slopes == pytest.approx(480 * base.pieces[rows, 0], rel=0.1, abs=0.03)


def test_thresholds_of_a_discrete_exposure_are_its_levels():
    data = sc.scenarios.monotone.sample(400, seed=1)
    data["a"] = pd.cut(data["a"], 3, labels=["low", "middle", "high"])
    fit = sc.fit(data, **COLUMNS)
    table = fit.threshold_curve().table
    assert table["exposure"].tolist() == ["low", "middle", "high"]
    assert table["estimate"][2] == pytest.approx(fit.curve().table["estimate"][2], abs=0.01)
    assert fit.threshold_curve("middle").table["estimate"][0] == table["estimate"][1]
    with pytest.raises(sc.DataError, match="no order"):
        sc.fit(data.astype({"a": str}), **COLUMNS).threshold_curve()


@pytest.mark.parametrize(
    ("at", "message"),
    [([], "empty"), ([9], "at or above"), ([np.nan], "units of"), (["high"], "units of")],
)
def test_thresholds_that_cannot_be_estimated_are_refused(fit, at, message):
    with pytest.raises(sc.DataError, match=message):
        fit.threshold_curve(at)


def test_a_threshold_that_many_cannot_reach_is_flagged():
    rng = np.random.default_rng(0)
    data = sc.scenarios.null.sample(600, seed=0)
    data["a"] = 4 * data["w2"] + rng.normal(size=600)
    with warnings.catch_warnings(action="ignore", category=sc.DataWarning):
        fit = sc.fit(data, **COLUMNS, covariates="w2")
    curve = fit.threshold_curve([-1, 4])
    assert "poor overlap" in " ".join(str(curve).split())
    assert curve.table["supported"].tolist() == [1, 0]


def test_everything_prints_plots_and_survives_a_pickle(data):
    fit = sc.fit(data.assign(secret="x" * 20), **ARMS | {"t": [10, 20]}, strata="event", folds=2)
    stored = pickle.dumps(fit)
    assert b"x" * 20 not in stored
    for call in (sc.Fit.overall, lambda fit: fit.threshold_curve(scale="efficacy")):
        found = call(fit)
        pd.testing.assert_frame_equal(found.table, call(pickle.loads(stored)).table)
        assert len(json.loads(json.dumps(found.to_dict()))["table"]) == len(found.table)
        assert "fficacy" in str(found) and "<table" in found._repr_html_()
        assert found.plot().get_xlabel()


def test_the_amp_trial_has_the_efficacy_that_it_claims():
    data = amp_trial(200_000, slope=3, non_cases=[10**6] * 4)
    assert data["concentration"].isna().equals(data["dose"] == 0)
    for dose in (10, 30):
        rows = data[data["dose"] == dose]
        seen = 1 - rows["infected"].mean() / data["infected"][data["dose"] == 0].mean()
        assert seen == pytest.approx(amp_efficacy(rows["concentration"]).mean(), abs=0.07)
