"""Values that change: against R's coxph, against the fixed analysis, and what is refused."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survcontrast as sc
from survcontrast._cli.main import main
from survcontrast._simulation.power import Cohort, Infused

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
FOLDER = Path(__file__).parent / "data" / "coxph"
ROWS, R = pd.read_csv(FOLDER / "rows.csv"), pd.read_csv(FOLDER / "ratios.csv", index_col=0)
PEOPLE = pd.read_csv(FOLDER / "people.csv")
PLAIN = {"time": "time", "event": "event", "exposure": "a", "t": 2, "covariates": ["w1"]}
UPDATED = PLAIN | {"start": "start", "subject": "id", "updated": True}


def fast(data=ROWS, **options):
    return sc.fit(data, **UPDATED | {"nuisances": "fast"} | options)


@pytest.fixture(scope="module")
def fit():
    return sc.fit(ROWS, **UPDATED)


def slope(fit):
    """The log ratio for one unit, and its standard error."""
    row = np.log(fit.hazard_ratio(knots=2).slope.loc[0, ["estimate", "lower", "upper"]].tolist())
    return row[0], (row[2] - row[1]) / 3.92


def numbers(fit):
    test = fit.conditional_test(draws=199)
    return np.r_[test.table["statistic"], test.null.mean(), fit.hazard_ratio().table["band_upper"]]


@pytest.mark.parametrize(
    "name, options",
    [
        ("current alone", {"covariates": []}),
        ("current", {}),
        ("current", {"nuisances": None}),
        ("current", {"nuisances": sc.Nuisances(survival=sc.Cox()), "folds": 3}),
        ("current weights", {"weights": "weight"}),
        ("current clusters", {"cluster": "site"}),
        ("current lagged", {"lag": 0.1}),
    ],
)
def test_the_slope_agrees_with_coxph(name, options):
    (estimate, error), (theirs, their_error) = slope(fast(**options)), R.loc[name]
    assert abs(estimate - theirs) < 0.25 * their_error
    assert 0.97 < error / their_error < 1.15


@pytest.mark.parametrize("options", [{}, {"lag": 0.1}, {"weights": "weight", "nuisances": None}])
def test_splitting_and_shuffling_rows_changes_nothing(options):
    cut = ROWS["start"] + np.random.default_rng(0).uniform(0.1, 0.9, len(ROWS)) * (
        ROWS["time"] - ROWS["start"]
    )
    split = pd.concat([ROWS.assign(time=cut, event=0), ROWS.assign(start=cut)])
    split = split.sample(frac=1, random_state=0)
    assert_allclose(numbers(fast(split, **options)), numbers(fast(**options)), rtol=1e-6)


def test_values_that_never_change_give_the_fixed_analysis():
    fixed = sc.fit(PEOPLE, **PLAIN, entry="entry", nuisances="fast")
    updated = fast(PEOPLE, start="entry")
    assert_allclose(slope(updated), slope(fixed), atol=0.2 * slope(fixed)[1])
    statistics = [x.conditional_test(draws=19).table["statistic"][0] for x in (updated, fixed)]
    assert statistics[0] == pytest.approx(statistics[1], rel=0.15)


def test_the_test_finds_the_effect_and_not_its_confounder(fit):
    assert fit.conditional_test().pvalue < 0.01
    idle = ROWS.assign(a=2 * ROWS["w1"] + np.random.default_rng(0).normal(size=len(ROWS)))
    assert fast(idle).conditional_test().pvalue > 0.05
    assert fast(idle, covariates=[]).conditional_test().pvalue < 0.01


def test_a_lag_removes_a_rise_that_illness_causes():
    rows = ROWS.assign(a=np.random.default_rng(0).normal(size=len(ROWS)))
    ill = rows.query("event == 1 and time - start > 0.05")
    warned = ill.assign(start=ill["time"] - 0.04, a=ill["a"] + 1)
    rows = pd.concat([rows.drop(ill.index), ill.assign(time=warned["start"], event=0), warned])
    (now, error), (before, _) = slope(fast(rows)), slope(fast(rows, lag=0.05))
    assert now > 5 * error and abs(before) < 2.5 * error
    age = fast(rows).diagnostics().age.set_index("over")["median"]
    assert age["events"] == pytest.approx(0.04) and age["time at risk"] > 0.15


def test_durations_give_the_result_of_numbers():
    days = ROWS.assign(**{x: pd.to_timedelta(ROWS[x], "D") for x in ("start", "time")})
    found = fast(days, t=pd.Timedelta(days=2), lag=pd.Timedelta(days=0.1))
    plain = days.assign(**{x: days[x] / pd.Timedelta(days=1) for x in ("start", "time")})
    assert_allclose(slope(found), slope(fast(plain, lag=0.1)), rtol=1e-6)


def test_a_two_phase_sample_needs_no_values_for_the_others(fit):
    case = ROWS.groupby("id")["event"].transform("max") == 1
    measured = case | (ROWS["id"] % 2 == 0)
    found = fast(ROWS.assign(a=ROWS["a"].where(measured)), strata="event")
    weight = np.where(case, 1, ROWS["id"][~case].nunique() / ROWS["id"][measured & ~case].nunique())
    given = fast(ROWS.assign(weight=weight)[measured], weights="weight", strata="event")
    assert_allclose(slope(found), slope(given), rtol=1e-6)
    other = fast(ROWS.assign(a=ROWS["a"].where(case | ~measured)), strata="event")
    (estimate, error), (whole, least) = np.mean([slope(found), slope(other)], axis=0), slope(fit)
    assert abs(estimate - whole) < 0.5 * least and least < error < 1.5 * least


def test_subgroups_labels_horizons_and_competing_events():
    rows = ROWS.assign(
        high=np.where(ROWS["a"] > 0, "yes", "no"),
        ill=ROWS["w1"] > 0,  # people move between these groups
        event=ROWS["event"] * (1 + (ROWS["id"] % 4 == 0)),
    )
    options = {"estimand": "incidence", "competing_values": 2, "t": [1, 2]}
    fit = fast(rows, exposure="high", covariates=["w1", "ill"], **options)
    found = fit.hazard_ratio(by="ill")
    events = rows.query("event == 1 and time <= 2").groupby("ill").size().tolist()
    assert found.slope.query("t == 2 and per == 'unit'")["events"].tolist() == events
    assert (found.slope.query("t == 2")["estimate"] > 1).all() and "ause-specific" in str(found)
    assert fit.conditional_test(modifiers="ill").pvalue < 0.05


def test_a_level_that_comes_after_the_horizon_is_left_out():
    dose = np.where(ROWS["start"] >= 2, 1, np.digitize(ROWS["a"], [-0.5, 0.5]) * 2)
    fit = fast(ROWS.assign(a=dose))
    assert fit.hazard_ratio().table["exposure"].tolist() == [0, 2, 4]
    assert_allclose(numbers(fit), numbers(fast(ROWS.assign(a=np.where(dose == 1, 0, dose)))))


def test_an_exposure_that_only_follows_the_clock_is_refused():
    visit = ROWS.groupby("id").cumcount()
    with pytest.raises(sc.DataError, match="cannot be told from that of time"):
        fast(ROWS.assign(start=visit, time=visit + 1, a=np.sin(visit)), t=5)


def test_imputed_copies_that_agree_give_one_copys_slope():
    copies = pd.concat([ROWS.assign(copy=k) for k in range(2)])
    assert_allclose(slope(fast(copies, imputation="copy")), slope(fast()), rtol=1e-6)


def test_the_diagnostics_count_people(fit):
    found, seen = fit.diagnostics(), ROWS.query("start < 2")
    gaps = seen["start"] > seen.groupby("id")["time"].shift()
    assert found.follow_up.iloc[0].to_dict() == pytest.approx(
        {
            "people": 300,
            "rows": len(seen),
            "events": seen.query("time <= 2")["event"].sum(),
            "time_at_risk": (seen["time"].clip(upper=2) - seen["start"]).sum(),
            "people_with_gaps": seen["id"][gaps].nunique(),
        }
    )
    assert fit.conditional_test(draws=19).n == 300 and "300 people" in repr(fit)
    assert 0.2 < found.variation["share_within"][0] < 0.6
    assert fast(PEOPLE, start="entry").diagnostics().variation["share_within"][0] < 1e-12
    assert len({found.plot(kind=x).get_ylabel() for x in ("paths", "age", "at_risk")}) == 3


def test_results_say_what_they_are_not_and_survive_a_pickle(fit):
    for found in (fit.conditional_test(draws=19), fit.hazard_ratio()):
        assert "not the effect of a sustained regimen" in " ".join(str(found).split())
        assert found.to_dict()["updated"] and str(pickle.loads(pickle.dumps(found))) == str(found)
    assert_allclose(numbers(pickle.loads(pickle.dumps(fit))), numbers(fit))
    assert sc.conditional_test(ROWS, **UPDATED).pvalue == fit.conditional_test().pvalue


def test_every_risk_is_refused_by_name(fit):
    allowed = {"conditional_test", "hazard_ratio", "diagnostics", "warnings"}
    refused = {name for name in dir(sc.Fit) if name[0] != "_"} - allowed
    assert {"test", "curve", "compare", "shift"} < refused
    for name in refused:
        with pytest.raises(sc.DataError, match=f"fit.{name} cannot be used with updated=True"):
            getattr(fit, name)()
    with pytest.raises(sc.DataError, match="The flat test cannot"):
        sc.flat_test(ROWS, **UPDATED)


@pytest.mark.parametrize(
    "data, options, words",
    [
        (ROWS, {"updated": False}, "updated=True"),
        (ROWS, {"updated": "yes"}, "True or False"),
        (ROWS, {"updated": False, "lag": 1}, "needs updated=True"),
        (ROWS, {"start": None}, "needs start-stop rows"),
        (ROWS, {"lag": -1}, "0 or more"),
        (ROWS, {"lag": "a week"}, "must be a number"),
        (ROWS, {"lag": 5}, "leaves no events"),
        (ROWS, {"landmark": 1}, "landmark cannot"),
        (ROWS, {"missing": "impute"}, "cannot be used with updated"),
        (ROWS, {"weights": "w1", "covariates": []}, "one value for each subject"),
        (ROWS, {"nuisances": sc.scenarios.null.nuisances}, "KnownNuisances"),
        (ROWS.assign(w1=ROWS["event"]), {}, "outcome is among the covariates"),
        (ROWS.assign(a=ROWS["a"].mask(ROWS.index == 5)), {}, "missing"),
        (ROWS.assign(time=ROWS["time"] + 0.01), {}, "overlap"),
    ],
)
def test_bad_input_is_named(data, options, words):
    with pytest.raises(sc.DataError, match=words):
        fast(data, **options)


def test_a_planned_trial_with_infusions_has_its_event_rate_and_can_be_read_back(tmp_path):
    rows = Infused(0.3, 0.3, censoring_rate=0.2)(5000, np.random.default_rng(0))
    assert rows["event"].sum() / 5000 == pytest.approx(
        Cohort(0.3, 0.3, "linear", 0.2).observed, abs=0.025
    )
    plan = {"n": 300, "event_rate": 0.4, "effect": 0.6, "infusions": 3, "replicates": 3}
    plan |= {"options": {"nuisances": "fast", "draws": 99}, "controls_per_case": 1}
    found = sc.power(**plan, test="conditional", path=tmp_path / "run.jsonl")
    assert found.table["power"][0] == 1 and found.to_dict()["infusions"] == 3
    assert str(sc.read_simulation(tmp_path / "run.jsonl")) == str(found)
    with pytest.raises(sc.DataError, match='test="conditional"'):
        sc.power(**plan)
    with pytest.raises(sc.DataError, match="half_life needs infusions"):
        sc.power(n=100, event_rate=0.3, effect=0.1, half_life=1)


def test_a_screen_takes_markers_that_change():
    rows = ROWS.assign(noise=np.random.default_rng(0).normal(size=len(ROWS)))
    options = {name: x for name, x in UPDATED.items() if name != "exposure"}
    options |= {"exposures": ["a", "noise"], "nuisances": "fast", "draws": 499}
    table = sc.screen(rows, test="conditional", **options).table.set_index("exposure")
    assert table["adjusted_pvalue"]["a"] < 0.05 < table["adjusted_pvalue"]["noise"]
    assert table["n"]["a"] == 300 and table["lower"]["a"] > 1
    with pytest.raises(sc.DataError, match="The flat test cannot"):
        sc.screen(rows, **options)


def test_the_command_line_goes_from_visits_to_json_and_a_report(tmp_path, capsys):
    people, visits, page = (tmp_path / name for name in ("people.csv", "visits.csv", "page.html"))
    ROWS.groupby("id")[["time", "event"]].last().to_csv(people)
    ROWS[["id", "start", "a", "w1"]].rename(columns={"start": "day"}).to_csv(visits, index=False)
    flags = "--visit-time day --subject id --time time --event event --exposure a --covariates w1"
    flags += " --t 2 --updated --lag 0.1 --nuisances fast --json"
    files = [str(people), "--visits", str(visits), "--report", str(page)]
    assert main(["test", *files, *flags.split()]) == 0
    content, names = json.loads(capsys.readouterr().out), {"time": "time", "event": "event"}
    rows = sc.start_stop(
        *map(pd.read_csv, (people, visits)), subject="id", visit_time="day", **names
    )
    expected = np.exp(slope(fast(rows, lag=0.1))[0])
    assert content["hazard_ratio"]["slope"][0]["estimate"] == pytest.approx(expected)
    assert content["test"] == "conditional" and "sustained regimen" in page.read_text("utf-8")
