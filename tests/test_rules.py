"""Relatives of each mistake are noticed, and sound tables that resemble them are not."""

import ast
import warnings
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from lifelines import datasets

import survcontrast as sc
from survcontrast._base.errors import keep_warnings
from survcontrast._data.options import Options
from survcontrast._estimation.plans import make_plans
from survcontrast._rules.checks import CODES, RULES
from survcontrast._rules.missing_codes import find_codes

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::FutureWarning")
ROOT = Path(__file__).parents[1]
N = 600
OPTIONS = {"time": "days", "event": "died", "exposure": "marker", "t": 730}
OPTIONS["covariates"] = ["age", "sex"]


def study(n=N, effect=0.0, ageing=0.03, rate=1 / 1200, dropout=1 / 3000, seed=0):
    rng = np.random.default_rng(seed)
    z, age = rng.normal(size=n), rng.normal(60, 10, n).round()
    onset = rng.exponential(np.exp(-effect * z - ageing * (age - 60)) / rate)
    end = np.minimum(rng.exponential(1 / dropout, n), 1460)
    columns = {"days": np.ceil(np.minimum(onset, end)), "died": (onset <= end).astype(int)}
    columns |= {"marker": np.exp(3 + z / 2).round(1), "age": age, "sex": rng.choice(["F", "M"], n)}
    return pd.DataFrame(columns)


DATA, ROW = study(), np.arange(N)
DIED = DATA["died"] == 1
NOISE = np.random.default_rng(1).random(N)


def samples(data, **options):
    with warnings.catch_warnings(action="ignore", category=sc.DataWarning):
        return [plan.sample for plan in make_plans(data, Options(**OPTIONS | options))]


def said(data, **options):
    """Each rule's messages, refusals included, by code. Nothing is fitted."""
    with keep_warnings() as kept:
        try:
            samples(data, **options)
        except sc.DataError as error:
            if not str(error).endswith("]"):
                raise
            kept.append(str(error))
    found = {rule.code: [x for x in kept if x.endswith(f"[{rule.code}]")] for rule in RULES}
    return {code: " ".join(messages) for code, messages in found.items() if messages}


def fires(code, data, *phrases, **options):
    found = said(data, **options)
    assert code in found, found
    assert [phrase for phrase in phrases if phrase not in found[code]] == [], found[code]


def quiet(data, **options):
    assert said(data, **options) == {}


def adjusting(**columns):
    return {"data": DATA.assign(**columns), "covariates": ["age", "sex", *columns]}


# The list


def test_the_list_has_exactly_the_codes_that_the_package_raises():
    raised = set()
    for path in (ROOT / "survcontrast").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "warn":
                given = [*node.args[1:], *(x.value for x in node.keywords if x.arg == "code")]
                assert given, f"a warning without a code: {path.name}:{node.lineno}"
                raised |= {x.value for x in ast.walk(given[0]) if isinstance(x, ast.Constant)}
    assert raised | {rule.code for rule in RULES} == set(CODES)
    assert len(set(CODES)) == len(CODES)


def test_the_reference_page_has_every_code():
    page = nbformat.writes(nbformat.read(ROOT / "nbs/reference/checks.ipynb", 4))
    assert [code for code in CODES if f"| `{code}` |" not in page] == []


def test_silence():
    data = DATA.assign(age=DATA["age"].mask(ROW < 9, 999), id=ROW // 2)
    assert set(said(data)) == {"missing-code", "repeated-subject"}
    assert set(said(data, silence="missing-code")) == {"repeated-subject"}
    quiet(**adjusting(vital=DIED), silence=["outcome-as-covariate"])
    for silence, message in [("missing_code", "Did you mean 'missing-code'"), ([[1]], "codes are")]:
        with pytest.raises(sc.DataError, match=message):
            sc.fit(DATA, **OPTIONS, silence=silence)


def test_a_warning_carries_its_code_and_later_ones_can_be_silenced():
    options = OPTIONS | {"covariates": "k", "nuisances": "fast"}
    with pytest.warns(sc.DataWarning, match=r"\[constant-covariate\]$") as caught:
        sc.fit(DATA.assign(k=1), **options)
    assert caught[0].message.code == "constant-covariate"
    assert sc.fit(DATA.assign(k=1), **options, silence="constant-covariate").warnings == ()


def test_imputed_copies_are_checked_once():
    copies = [DATA.assign(imp=k, age=DATA["age"].mask(9 + k > ROW, -99)) for k in range(1, 6)]
    found = said(pd.concat(copies), imputation="imp")
    assert list(found) == ["missing-code"] and found["missing-code"].count("-99") == 1


def test_a_fault_in_a_later_copy_is_found():
    copies = [
        DATA.assign(imp=k, age=DATA["age"].mask((k > 3) & (k > ROW), -99)) for k in range(1, 6)
    ]
    fires("missing-code", pd.concat(copies), "-99 in 4 rows", "copy 4", imputation="imp")
    near = np.log(DATA["marker"]) + NOISE / 20
    copies = [DATA.assign(imp=k, age=near if k == 5 else DATA["age"]) for k in range(1, 6)]
    with pytest.warns(sc.DataWarning, match="Poor overlap.*copy 5"):
        found = sc.fit(
            pd.concat(copies), **OPTIONS, imputation="imp", nuisances="fast"
        ).diagnostics()
    assert found.copies["reach"].tolist()[3:] == [
        pytest.approx(1, abs=0.1),
        found.overlap["reach"].item(),
    ]
    assert found.overlap["reach"].item() < 0.75


def test_odd_unused_columns_are_harmless():
    odd = {"lists": [[1]] * N, "none": None, "nan": np.nan, "inf": np.inf, "id": ""}
    odd |= {"when": pd.Timestamp("2020-01-01"), "z": 1j, "mixed": [1, "a", None] * (N // 3)}
    odd |= {"count": pd.array([None] * N, "Int64"), "kind": pd.Categorical(ROW % 3), "n": "x"}
    quiet(DATA.assign(**odd))
    quiet(DATA.assign(**odd).drop(columns=["inf", "z"]).convert_dtypes())


# Events and times


@pytest.mark.parametrize("name", ["OS_CNSR", "censored", "isCensored", "Censor", "alive", "x"])
def test_a_flag_coded_backwards(name):
    data = DATA.assign(**{name: 1 - DATA["died"]})
    fires("event-reversed", data, "event_value=0", event=name)
    quiet(data, event=name, event_value=0)


def test_backwards_flags_without_a_common_end_or_with_other_codes():
    staggered = DATA.assign(days=DATA["days"] + NOISE)
    for name in ("CNSR", "censoring", "event_free"):
        fires("event-reversed", staggered.assign(**{name: ~DIED}), event=name)
    fires("event-reversed", DATA.assign(died=DATA["died"] + 1), "event_value=2", event_value=1)


def test_flags_that_are_the_right_way_round():
    for name in ("cens", "censor", "dead_or_alive", "not_censored", "disease_free_status"):
        quiet(DATA.assign(**{name: DATA["died"]}), event=name)
    quiet(DATA.assign(censored=DATA["died"]), event="censored", event_value=1)


@pytest.mark.parametrize("code, blank", [(1, np.nan), ("Yes", ""), ("Dead", None), (True, "NA")])
def test_blank_events(code, blank):
    data = DATA.assign(died=[code if died else blank for died in DIED])
    for missing in ("raise", "drop"):
        fires("blank-event", data, 'censored_value="blank"', missing=missing)
    for named in ("blank", "", np.nan):
        found = samples(data, event_value=code, censored_value=named)[0]
        np.testing.assert_array_equal(found.status, samples(DATA)[0].status)


def test_blank_events_among_competing_ones():
    data = DATA.assign(died=(1 + ROW % 2) * DATA["died"].where(DIED))
    fires("blank-event", data, estimand="incidence", competing_values=2)


def test_blank_times():
    finished = DATA["days"] == 1460
    fires("blank-time", DATA.assign(days=DATA["days"].mask(finished)), "last follow-up")
    fires("blank-time", DATA.assign(days=DATA["days"].mask(DIED)), "time of their event")


def test_blanks_at_random_are_missing_values():
    for name in ("days", "died", "marker", "age"):
        quiet(DATA.assign(**{name: DATA[name].mask(NOISE < 0.3)}), missing="drop")


def test_early_horizons():
    large = study(5000)
    fires("early-horizon", large, "t = 1826", t=5)
    fires("early-horizon", large, t=[6, 12])
    quiet(large, t=[5, 730])
    quiet(large, t=90)
    quiet(large.assign(days=large["days"] / 365.25), t=1)


# Codes for missing values


@pytest.mark.parametrize("name", ["marker", "age"])
@pytest.mark.parametrize("code", [-1, -9, -88, -99, -999, -9999, -99.9, 888, 999, 999.9, 99999])
@pytest.mark.parametrize("count", [1, 30])
def test_codes_for_missing_values(name, code, count):
    data = DATA.assign(**{name: DATA[name].mask(count > ROW, code).astype("float32")})
    fires("missing-code", data, repr(name), f"{code} in {count} row")


@pytest.mark.parametrize(
    "rest, codes",
    [
        (ROW % 2, [9]),
        (1 + ROW % 2, [7, 9]),
        (1 + ROW % 4, [-1]),
        (ROW % 5, [98, 99]),
        (18 + ROW % 60, [99]),
        (NOISE * 6 - 3, [-99]),
        (NOISE * 600 - 300, [-9999]),
        (NOISE, [-9, -8]),
        (DATA["marker"], [99]),
        (DATA["marker"] * 1.5, [99]),
    ],
)
def test_codes_on_other_scales(rest, codes):
    assert find_codes(np.r_[rest, np.repeat(codes, 40)] * 1.0) == dict.fromkeys(codes, 40)


@pytest.mark.parametrize(
    "values",
    [
        np.r_[DATA["age"], 99],
        np.r_[NOISE * 150, [99] * 20],
        np.minimum(DATA["age"] + 25, 99),
        ROW % 100,
        ROW % 3 - 1,
        ROW % 2 * 2 - 1,
        ROW % 25 - 1,
        ROW % 19 - 9,
        np.array([0, 1, 3, 9])[ROW % 4],
        np.r_[np.random.default_rng(0).poisson(1, N), 9],
        np.r_[np.exp(NOISE * 6.5), 999],
        (NOISE * 200 - 99).round(),
    ],
)
def test_real_values_that_are_spelt_like_codes(values):
    assert find_codes(np.asarray(values, float)) == {}


def test_codes_in_the_time_and_in_rows_that_are_not_analysed():
    fires("missing-code", DATA.assign(days=DATA["days"].mask(ROW < 5, 99999)), "(time)")
    quiet(DATA.assign(days=DATA["days"].clip(upper=999), died=DIED & (DATA["days"] < 999)))
    quiet(DATA.assign(marker=DATA["marker"].mask(ROW < 9, -99), w=1 * (ROW >= 9)), weights="w")


def test_codes_in_a_control_arm():
    trial = DATA.assign(arm=ROW % 2, marker=DATA["marker"].mask(ROW % 2 == 0, -99))
    quiet(trial, arm="arm", control=0)
    fires("missing-code", trial.assign(age=trial["age"].mask(ROW == 0, 999)), arm="arm", control=0)


# Rows that are not independent


def visits(name):
    """A row every 400 days, with a marker that changes."""
    rows = DATA.assign(**{name: ROW}).loc[np.repeat(ROW, np.ceil(DATA["days"] / 400).astype(int))]
    stop = np.minimum(400 * (rows.groupby(name).cumcount() + 1), rows["days"])
    marker = np.random.default_rng(2).normal(size=len(rows))
    return rows.assign(died=rows["died"] * (stop == rows["days"]), stop=stop, marker=marker)


@pytest.mark.parametrize("name", ["USUBJID", "patient_id", "PatientNo", ".id", "ptid", "eid"])
def test_an_identifier_with_one_repeat(name):
    data = DATA.assign(**{name: [f"p{max(i, 1)}" for i in ROW]})
    fires("repeated-subject", data, repr(name), "subject=")
    fires("repeated-subject", data.set_index(name))
    quiet(data, cluster=name)


def test_an_identifier_by_any_name():
    fires("repeated-subject", visits("who"), "'who'", time="stop")
    fires("repeated-subject", visits("who").assign(died=DATA["died"]), "'who'")


@pytest.mark.parametrize("name", ["tstart", "_t0", "Entry_Time"])
def test_a_start_without_an_identifier(name):
    rows = visits("who").drop(columns=["who", "days"])
    fires("start-ignored", rows.assign(**{name: (rows["stop"] - 1) // 400 * 400}), time="stop")
    late = DATA.assign(**{name: (DATA["days"] * NOISE * (ROW % 2)) // 2})
    fires("start-ignored", late, f"entry={name!r}")
    quiet(late, entry=name)
    quiet(DATA.assign(**{name: 0}))
    quiet(DATA.assign(**{name: DATA["age"]}))


def test_copied_rows_in_a_long_table():
    data = study(100_000)
    fires("repeated-rows", pd.concat([data, data.iloc[:20_000]]))


def test_columns_that_repeat_and_are_no_identifiers():
    others = {
        "site_id": ROW % 20,
        "visit": 1,
        "pair": ROW // 2,
        "valid": ROW % 7,
        "lipid": ROW % 50,
    }
    others |= {"years": DATA["days"] // 365, "exit": DATA["days"] + 5, "born": 2020 - DATA["age"]}
    quiet(DATA.assign(**others))


def test_copied_rows():
    fires("repeated-rows", pd.concat([DATA, DATA]), "600 of the 1,200", "subject")
    fires("repeated-rows", pd.concat([DATA, DATA.iloc[:60]]))
    fires("repeated-rows", pd.concat([DATA.assign(age=DATA["age"] + k) for k in range(5)]))
    coarse = DATA.assign(days=DATA["days"] // 200 + 1, marker=ROW % 2)
    fires("repeated-rows", pd.concat([coarse] * 3), t=4, covariates="sex")


def test_coarse_data_repeat_by_chance():
    data = study(20_000, effect=2)
    data = data.assign(
        days=data["days"] // 200 + 1, marker=pd.qcut(data["marker"], 4, labels=False)
    )
    quiet(data, t=4, covariates="sex")


@pytest.mark.parametrize(
    "name, label", [("clinic", int), ("Centre_ID", str), ("lab", "L{}".format)]
)
@pytest.mark.parametrize("levels", [2, 1000])
def test_an_exposure_that_belongs_to_a_group(name, label, levels):
    level = np.random.default_rng(0).integers(levels, size=40)
    data = DATA.assign(marker=level[ROW % 40], **{name: [label(i % 40) for i in ROW]})
    fires("group-exposure", data, f"cluster={name!r}", "40 groups")
    quiet(data, cluster=name)


def test_groups_in_a_long_table_and_in_order():
    data = study(12_000).assign(unit=np.arange(12_000) // 40)
    fires("group-exposure", data.assign(marker=NOISE[data["unit"]]), "'unit'")
    fires("group-exposure", DATA.assign(site=ROW // 30, marker=ROW >= 300), "'site'")


def test_other_forms_of_the_exposure_are_no_groups():
    dose = ROW % 15 * 5
    forms = {
        "label": [f"{x} mg" for x in dose],
        "rank": -(ROW % 15),
        "fine": ROW % 15 * 40 + ROW % 4,
    }
    quiet(DATA.assign(marker=dose, **forms))
    quiet(DATA.assign(marker=np.abs(dose - 30), signed=dose - 30))
    quiet(DATA.assign(marker=[f"H{i % 12}" for i in ROW], hospital=ROW % 12))


def test_subject():
    quiet(DATA.assign(who=ROW, id=ROW // 2), subject="who")
    eyes = DATA.assign(who=ROW // 2, home=ROW // 4, side=ROW % 40)
    quiet(eyes, subject="who", cluster="home")
    for data, options, message in [
        (eyes, {}, "repeats, for 300.*row 0 and row 1.*start.*imputation.*cluster"),
        (eyes, {"cluster": "side"}, "in different clusters"),
        (DATA.assign(who=pd.Series(ROW).mask(ROW == 7)), {}, "blank.*row 7"),
        (DATA, {}, "no column 'who'"),
    ]:
        with pytest.raises(sc.DataError, match=message):
            samples(data, subject="who", **options)


# The outcome among the covariates

LEAKS = {
    "flag": 2 - DATA["died"],
    "cause": np.where(DIED, np.array(["heart", "cancer"])[ROW % 2], "none"),
    "by_t": DIED & (DATA["days"] <= 730),
    "days_to_death": DATA["days"] * DIED,
    "log_time": np.log(DATA["days"]),
    "half_years": DATA["days"] // 183,
    "period": pd.cut(DATA["days"], 5, labels=list("daceb")).astype(str),
    "whole_age_at_exit": np.floor(DATA["age"] + NOISE + DATA["days"] / 365.25),
    "months_at_exit": 12 * DATA["age"] + DATA["days"] / 30.44,
}


@pytest.mark.parametrize("name", LEAKS)
def test_the_outcome_as_a_covariate(name):
    given = adjusting(**{name: LEAKS[name]})
    fires("outcome-as-covariate", given.pop("data"), repr(name), **given)


def test_two_dates_and_the_exposure_can_fix_the_time():
    first = (NOISE * 3000).round()
    data = DATA.assign(first=first, last=first + DATA["days"])
    fires("outcome-as-covariate", data, "'first', 'last'", covariates=["first", "sex", "last"])
    fires("outcome-as-covariate", data, exposure="last", covariates="first")
    fires("near-outcome", data, "'last'", covariates="last")
    quiet(data, covariates="first")


def test_what_nearly_fixes_the_outcome_is_a_warning():
    fires("near-outcome", **adjusting(vital=DIED ^ (ROW < 6)))
    fires("near-outcome", **adjusting(one_year=DATA["days"] > 365))
    fires("near-outcome", DATA.assign(marker=DIED + NOISE / 2))


@pytest.mark.parametrize("n", [40, 400, 4000])
@pytest.mark.parametrize("dropout", [1e-9, 1 / 3000])
def test_strong_predictors_and_large_effects_are_sound(n, dropout):
    for seed in range(3):
        quiet(study(n, ageing=0.3, dropout=dropout, seed=seed))
        quiet(study(n, effect=2.5, dropout=dropout, seed=seed))
        quiet(study(n, effect=-2.5, dropout=dropout, seed=seed))


def test_a_date_of_enrolment_may_fix_the_censored_times():
    data, enrolled = study(rate=1 / 30_000, dropout=1e-9), (NOISE * 600).round()
    end = 1400 - enrolled
    data = data.assign(died=data["died"] * (data["days"] <= end), days=data["days"].clip(upper=end))
    quiet(data.assign(enrolled=enrolled), covariates=["age", "enrolled"])
    quiet(data.assign(marker=enrolled // 30))


# Follow-up

BUILT_UP = {
    "total": DATA["days"] * (0.5 + NOISE),
    "cycles": np.minimum(DATA["days"] // 30, 4 + ROW % 9),
    "lowest": -DATA["days"] * (0.5 + NOISE),
    "response": np.where((DATA["days"] > 180) & (NOISE < 0.5), "yes", "no"),
}


@pytest.mark.parametrize("name", BUILT_UP)
def test_immortal_time(name):
    fires("immortal-time", DATA.assign(marker=BUILT_UP[name]), "(exposure)", "landmark")
    given = adjusting(**{name: BUILT_UP[name]})
    fires("immortal-time", given.pop("data"), f"{name!r} (covariate)", **given)


def test_immortal_time_without_early_censoring():
    data = study(dropout=1e-9)
    fires("immortal-time", data.assign(marker=data["days"] * (1 + 2 * NOISE)))


def test_a_landmark_or_late_entry_explains_immortal_time():
    quiet(DATA.assign(marker=BUILT_UP["response"]), landmark=180)
    fires("immortal-time", DATA.assign(marker=(DATA["days"] > 500) & (NOISE < 0.5)), landmark=90)
    late = DATA.assign(marker=NOISE, entered=300 * (NOISE > 0.5)).query("days > entered")
    fires("immortal-time", late, "entry")
    quiet(late, entry="entered")


def stopped(rows, day, data=DATA):
    end = np.where(rows, day, np.inf)
    return data.assign(days=data["days"].clip(upper=end), died=data["died"] * (data["days"] <= end))


@pytest.mark.parametrize("low, high", [(0, 0.2), (0.4, 0.6), (0.85, 1)])
@pytest.mark.parametrize("day", [200, 650])
def test_a_range_that_was_not_followed(low, high, day):
    data = stopped(DATA["marker"].rank(pct=True).between(low, high), day)
    fires("range-not-followed", data, "'marker' from", "t = 730")
    quiet(data, t=day)


def test_a_level_that_was_not_followed():
    data = stopped(ROW % 20 == 0, 400).assign(marker=np.where(ROW % 20 == 0, "new", "old"))
    fires("range-not-followed", data, "at 'new' (30 rows)", "there is t = 400")


def test_a_covariates_category_that_was_not_followed():
    data = stopped(ROW % 8 == 0, 400).assign(sex=np.where(ROW % 8 == 0, "new", "old"))
    fires("range-not-followed", data, "'sex' at 'new' (75 rows)")


def test_a_range_in_which_everybody_had_the_event():
    top = DATA["marker"] > 30
    quiet(DATA.assign(days=DATA["days"].mask(top, np.ceil(NOISE * 400)), died=DIED | top))


# Weights, and who was measured

COHORT = study(4000, rate=1 / 15_000)
CHANCE = np.where(COHORT["died"] == 1, 1, 0.1)
TAKEN = np.random.default_rng(3).random(4000) < CHANCE


def test_measured_by_the_event():
    for name in ("marker", "age"):
        data = COHORT.assign(**{name: COHORT[name].where(TAKEN)})
        fires("selected-by-event", data, "depends on the event", missing="drop")
    data = COHORT.assign(marker=COHORT["marker"].where(TAKEN))
    fires("selected-by-event", data, "within the strata", strata="sex")
    fires("selected-by-event", data.assign(w=TAKEN / TAKEN.mean()), weights="w")
    quiet(data, strata=["sex", "died"])
    quiet(data.assign(w=TAKEN / CHANCE), weights="w")
    lost = DATA.assign(marker=DATA["marker"].mask(DIED & (NOISE < 0.5)))
    fires("selected-by-event", lost, missing="drop")


def test_measured_by_a_stratum_that_predicts_the_event():
    data = study(4000, ageing=0.15).assign(old=lambda x: x["age"] > 65)
    quiet(
        data.assign(marker=data["marker"].where(data["old"] | (data.index % 8 == 0))), strata="old"
    )


def test_chances_as_weights():
    for w in (CHANCE, 0.8 * CHANCE, 100 * CHANCE):
        fires("chances-as-weights", COHORT.assign(w=w)[TAKEN], "inverses", weights="w")
    fires("chances-as-weights", DATA.assign(sampling_prob=NOISE), weights="sampling_prob")


@pytest.mark.parametrize("scale", [np.sum, np.mean, np.max, np.min])
def test_weights_on_any_scale_are_sound(scale):
    survey = np.exp(2 * NOISE + 0.5 * DIED)
    quiet(DATA.assign(w=survey / scale(survey)), weights="w")
    inverse = 1 / CHANCE[TAKEN]
    quiet(COHORT[TAKEN].assign(w=inverse / scale(inverse)), weights="w")


def counted(name):
    data = study(3000).assign(
        days=lambda x: x["days"] // 100 * 100 + 100, marker=np.arange(3000) % 5
    )
    return data.groupby(["days", "died", "marker", "sex"]).size().rename(name).reset_index()


def test_counts_as_weights():
    for name in ("n", "Freq", "w"):
        fires(
            "counts-as-weights", counted(name), "3,000", "frequency", weights=name, covariates="sex"
        )
        quiet(counted(name).assign(id=lambda x: x.index), frequency=name, covariates="sex")
    fires("counts-as-weights", DATA.assign(n_patients=1 + ROW % 3), weights="n_patients")
    fires("counts-ignored", counted("N"), "frequency='N'", covariates="sex")


def test_whole_weights_and_other_counts_are_sound():
    quiet(DATA.assign(w=(NOISE * 5000).round() + 1), weights="w")
    quiet(DATA.assign(w=1 + ROW % 3, marker=ROW % 2), weights="w", covariates="sex")
    quiet(DATA.assign(count=ROW % 9, N=ROW % 4))


# No crying wolf


@pytest.mark.parametrize("name", sc.scenarios.names())
def test_the_scenarios_are_sound(name):
    scenario = sc.scenarios.get(name)
    for seed in range(6):
        size = None if "two_phase" in name else (100, 1000)[seed % 2]
        quiet(scenario.sample(size, seed), **scenario.options)


@pytest.mark.parametrize(
    "name, time, event",
    [
        ("gbsg2", "time", "cens"),
        ("rossi", "week", "arrest"),
        ("lung", "time", "status"),
        ("kidney_transplant", "time", "death"),
        ("larynx", "time", "death"),
        ("leukemia", "t", "status"),
        ("lymphoma", "Time", "Censor"),
        ("waltons", "T", "E"),
    ],
)
def test_lifelines_studies_are_sound(name, time, event):
    data = getattr(datasets, f"load_{name}")()
    t, columns = data.loc[data[event] == 1, time].median(), data.columns.drop([time, event])
    for exposure in columns:
        roles = {"time": time, "event": event, "exposure": exposure}
        quiet(data, **roles, covariates=columns.drop(exposure), t=t, missing="drop")


# Relatives of later reports

Z = np.random.default_rng(3).normal(size=N)


@pytest.mark.parametrize("codes", [[9], [-9], [-8, -9], [-9, 9], [-7], [9, 99], [-9.99]])
@pytest.mark.parametrize("count", [5, 54])
@pytest.mark.parametrize("rest", [Z, Z.round(1), 1.5 * Z, np.exp(Z / 2) - 1.1], ids=range(4))
def test_short_codes_near_the_range(rest, codes, count):
    assert find_codes(np.r_[rest, np.repeat(codes, count)]) == dict.fromkeys(codes, count)


@pytest.mark.parametrize(
    "rest, codes",
    [
        (1 + ROW % 5, [8, 9]),
        (np.repeat(range(8), [200, 200, 100, 40, 10, 3, 1, 1]), [9]),
        (NOISE - 0.5, [9.99]),
    ],
)
def test_codes_past_the_end_of_a_scale(rest, codes):
    assert find_codes(np.r_[rest, codes * 30].astype(float)) == dict.fromkeys(codes, 30)


def test_readings_cut_off_at_a_code_and_days_of_the_week_are_no_codes():
    readings = np.exp(np.random.default_rng(0).normal(6, 1, (2000, 500))).clip(max=999)
    assert np.mean([bool(find_codes(column)) for column in readings]) <= 0.01
    assert not find_codes(np.repeat([0.0, 1, 2, 3, 4, 5, 7], [90, 50, 40, 30, 10, 5, 60]))


def test_short_codes_below_or_among_the_values():
    assert find_codes(np.r_[DATA["age"], [9] * 40]) == {9: 40}
    assert find_codes(np.r_[Z, 11.5, [9] * 40]) == {9: 40}
    fires("missing-code", DATA.assign(marker=np.where(ROW < 54, 9, Z)), "9 in 54 rows")
    fires("missing-code", DATA.assign(age=np.where(ROW < 54, -9, Z)), "(covariate)")


@pytest.mark.parametrize("limit", [9, 18, 99, 198])
@pytest.mark.parametrize("recorded", [0, 0.5, 0.5**0.5, 1])
def test_a_heap_at_a_detection_limit_is_no_code(limit, recorded):
    titres = limit * np.exp(1 + 2 * Z)
    assert find_codes(np.where(titres < limit, limit * recorded, titres)) == {}


@pytest.mark.parametrize(
    "values",
    [
        (2 * Z + 7).clip(max=9),
        (2 * Z - 7).clip(-9),
        np.where(Z < -1, -9, 2 * Z - 6),
        np.exp(2 * Z).clip(max=9),
        Z.clip(0),
    ],
)
def test_other_limits_are_no_codes(values):
    assert find_codes(values) == {}


def intervals(name="id"):
    rows = visits(name).drop(columns="days").rename(columns={"stop": "days"})
    return rows.assign(since=(rows["days"] - 1) // 400 * 400, home=rows[name] // 3)


@pytest.mark.parametrize(
    "options",
    [
        {"cluster": "id"},
        {"cluster": "id", "subject": "id"},
        {"cluster": "home"},
        {},
        {"cluster": "id", "landmark": 500},
    ],
)
def test_intervals_passed_as_late_entries(options):
    found = said(intervals(), entry="since", **options)
    assert list(found) == ["chained-rows"]
    assert "start='since'" in found["chained-rows"] and "subject='id'" in found["chained-rows"]


def test_other_forms_of_chained_rows():
    rows = intervals()
    nameless = rows.assign(marker=Z[rows["id"]]).drop(columns="id")
    fires("chained-rows", nameless, "subject=", entry="since", cluster="home")
    fires(
        "chained-rows",
        rows.assign(since=rows["since"] * (1 + rows["id"] % 3 / 1000)).query("since < days"),
        entry="since",
        cluster="id",
    )
    later = (rows["since"] > 0) & (rows["id"] % 10 > 0)  # someone must be watched on each day
    next_day = rows.assign(since=rows["since"] + later).query("since < days")
    fires("chained-rows", next_day.rename(columns={"id": "who"}), entry="since", cluster="who")
    few = pd.concat([rows[rows["id"] < 12], DATA.assign(id=ROW, since=0)[12:]])
    fires("chained-rows", few, entry="since", cluster="id")
    fires("repeated-subject", rows.drop(columns="since"), "subject='id'", cluster="id")
    quiet(rows.assign(marker=Z[rows["id"]]), start="since", subject="id", cluster="home")


@pytest.mark.parametrize("size", [2, 5, 60])
@pytest.mark.parametrize("step", [1, 200, 400])
def test_families_with_delayed_entry_are_sound(size, step):
    days = np.ceil(DATA["days"] / step) * step
    data = DATA.assign(days=days, since=days * NOISE // step * step, family=ROW // size)
    assert not {"chained-rows", "repeated-subject"} & set(
        said(data, entry="since", cluster="family")
    )


@pytest.mark.parametrize("name", ["case.id", "family_id", "study_id", "pid", "record_id"])
def test_a_unique_identifier_settles_who_is_who(name):
    quiet(DATA.assign(id=ROW, **{name: ROW // 5}))
    quiet(DATA.assign(id=ROW, **{name: ROW // 5}).set_index("id"))
    quiet(DATA.assign(patient=ROW, id=ROW // 2, **{name: ROW // 5}))
    fires("repeated-subject", DATA.assign(id=ROW // 2, **{name: ROW // 6}), "subject='id'")


def test_a_row_number_does_not_hide_a_repeated_person():
    fires("repeated-subject", DATA.assign(id=ROW, patient_id=ROW // 2), "subject='patient_id'")
    rows = visits("who")
    fires("repeated-subject", rows.assign(id=np.arange(len(rows))), "'who'", time="stop")
    quiet(DATA.assign(study_id=ROW % 5))


def test_a_heap_just_past_the_horizon():
    yearly = DATA.assign(days=np.ceil(DATA["days"] / 365.25) * 365.25)
    fires("near-horizon", yearly, "0.5", "round 'days'", t=730)
    quiet(yearly, t=730.5)
    quiet(yearly, t=700)


def test_a_slower_clock_is_not_immortal_time_unless_the_name_suggests_it():
    found, rng = {"marker": 0, "cum_dose": 0}, np.random.default_rng(0)
    for _ in range(100):
        z = rng.normal(size=N)
        days = 700 * rng.lognormal(-z, 0.6)
        data = pd.DataFrame({"days": days.clip(max=1000), "died": days <= 1000})
        for name in found:
            said_of = said(data.assign(**{name: z}), exposure=name, covariates=[])
            found[name] += "immortal-time" in said_of
    assert found["marker"] <= 2 and found["marker"] < found["cum_dose"]
