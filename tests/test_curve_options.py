"""A curve's shape, best exposure, contrasts, subgroups and model; and survival over time."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines import AalenJohansenFitter, CoxPHFitter, KaplanMeierFitter
from numpy.testing import assert_allclose
from scipy.special import expit
from test_bands import ADJUSTED, COLUMNS, EVERYONE, holds, study
from test_trial import ARMS, trial

import survcontrast as sc

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
ORDERED = ["band_lower", "lower", "estimate", "upper", "band_upper"]


def u_shape(a):
    return 0.35 * np.minimum((a - 0.2) ** 2, 6) - 0.5


def turns(values):
    steps = np.sign(np.diff(values))
    return np.count_nonzero(np.diff(steps[steps != 0]))


def in_order(table):
    return (np.diff(table[ORDERED].to_numpy(float), axis=1) >= -1e-12).all()


@pytest.fixture(scope="module")
def u():
    return sc.fit(study(4000, u_shape), **ADJUSTED)


@pytest.fixture(scope="module")
def falling():
    return sc.fit(study(1500, lambda a: 0.5 - 1.2 * expit(3 * a)), **ADJUSTED)


@pytest.fixture(scope="module")
def two_phase():
    return sc.fit(trial(3000), **ARMS, covariates="w", weights="weight")


def test_the_curve_turns_where_the_truth_does_and_its_limits_are_smooth(u):
    lines = [sc.fit(study(1000, lambda a: 0.3 * a, k), **ADJUSTED).curve().table for k in range(8)]
    assert sum(turns(table["estimate"]) > 0 for table in lines) <= 2
    assert turns(u.curve().table["estimate"]) == 1
    assert max(turns(table[name]) for table in lines for name in ORDERED) <= 4


def test_a_ratios_band_closes_gradually_on_its_reference(falling):
    table = falling.compare(0, [-0.1, -0.01, 0, 0.01, 0.1], scale="ratio").table
    width = np.log(table["band_upper"] / table["band_lower"]).to_numpy()
    assert width[2] == 0 and (width[[1, 3]] < width[[0, 4]] / 3).all() and width[[1, 3]].all()


# Shapes


@pytest.mark.parametrize("scale", [None, "risk"])
def test_a_monotone_curve_is_monotone_and_no_wider(falling, scale):
    free, shaped = (falling.curve(scale=scale, shape=x) for x in (None, "protective"))
    assert ((-1 if scale else 1) * shaped.table[ORDERED].diff()[1:] >= -1e-12).all(axis=None)
    widths = [(x.table["band_upper"] - x.table["band_lower"]).mean() for x in (free, shaped)]
    assert widths[1] <= widths[0] + 1e-9 and in_order(shaped.table) and not shaped.warnings
    assert "never rises" in " ".join(str(shaped).split())


def test_a_monotone_ratio_keeps_to_its_side_of_the_reference(falling):
    table = falling.compare(0, scale="ratio", shape="protective").table
    assert table["band_lower"][table["exposure"] < 0].min() >= 1 and in_order(table)
    assert table["band_upper"][table["exposure"] > 0].max() <= 1


def test_monotone_efficacy_and_incidence_move_the_right_way(two_phase):
    efficacy = two_phase.curve(scale="efficacy", shape="protective").table["estimate"]
    assert efficacy.is_monotonic_increasing and np.ptp(efficacy) > 0.2
    data = study(800, lambda a: 0.5 * a)
    data["d"] = data["d"] * np.where(data.index % 4, 1, 2)
    fit = sc.fit(data, **ADJUSTED, estimand="incidence", competing_values=2)
    incidence = fit.curve(shape="harmful").table["estimate"]
    assert incidence.is_monotonic_increasing and np.ptp(incidence) > 0.2


@pytest.mark.parametrize("shape", ["protective", "harmful"])
def test_a_shape_that_the_data_contradict_is_pointed_out(u, shape):
    with pytest.warns(sc.DataWarning, match=f'contradict shape="{shape}"'):
        assert u.curve(shape=shape).warnings


# The best exposure, and the contrasts that lead


def test_a_trough_is_found_and_reported_from_both_sides(u):
    curve = u.curve()
    assert -1 < curve.best.lower < 0.2 < curve.best.upper < 1.3
    assert not curve.best.table["reaches_end"].item()
    left, right = curve.contrasts.itertuples()
    assert (
        left.worse < left.better == right.better < right.worse and min(left.lower, right.lower) > 0
    )
    for row in (left, right):
        named = u.compare(row.worse, [row.better]).table.iloc[0]
        assert named.estimate == pytest.approx(row.estimate) and row.lower < named.lower


def test_a_peak_is_reported_from_both_sides():
    left, right = (
        sc.fit(study(3000, lambda a: -u_shape(a)), **ADJUSTED).curve().contrasts.itertuples()
    )
    assert left.better < left.worse == right.worse < right.better


def test_the_best_of_a_falling_risk_may_lie_beyond_the_range(falling):
    curve = falling.curve()
    assert curve.best.upper == curve.table["exposure"].max() and "may lie beyond" in " ".join(
        str(curve.best).split()
    )
    assert len(curve.contrasts) == 1 and curve.contrasts["lower"].item() > 0


def test_a_clear_contrast_leads_a_larger_one_that_is_not():
    rng = np.random.default_rng(0)
    level = np.repeat([0, 1, 2], [2000, 2000, 30])
    data = pd.DataFrame({"y": np.where(rng.random(4030) < 0.3 + 0.1 * level, 0.5, 2), "a": level})
    data.loc[level == 2, "y"] = np.repeat([0.5, 2], [14, 16])
    (row,) = sc.fit(data.assign(d=1), **COLUMNS).curve().contrasts.itertuples()
    assert (row.worse, row.better) == (1, 0) and row.lower > 0


def test_chosen_contrasts_seldom_find_an_effect_in_noise():
    fits = (sc.fit(study(400, np.zeros_like, seed), **ADJUSTED) for seed in range(20))
    assert sum(fit.curve().contrasts["lower"].max() > 0 for fit in fits) <= 3


# Subgroups


@pytest.fixture(scope="module")
def sexes():
    parts = [study(1200, lambda a, k=k: 0.6 * k * a, seed=k).assign(sex="FM"[k]) for k in (0, 1)]
    return pd.concat(parts, ignore_index=True)


def test_each_group_has_the_curve_of_its_own_rows(sexes):
    at, options = [-1, 0, 1], COLUMNS | {"covariates": ["w", "sex"]}
    curve = sc.fit(sexes, **options).curve(at, by="sex")
    for sex, table in curve.table.groupby("group"):
        alone = sc.fit(sexes[sexes["sex"] == sex], **ADJUSTED).curve(at).table
        assert_allclose(table[ORDERED], alone[ORDERED], atol=0.01)
    assert curve.tests["pvalue"].item() < 1e-4
    women, men = curve.slope.itertuples()
    assert women.lower < 0 < women.upper and men.upper < 0
    assert len(curve.plot(kind="forest").get_yticklabels()) >= 2
    with pytest.raises(sc.DataError, match="Each group has its own"):
        _ = curve.best.estimate


def test_groups_that_differ_only_in_risk_show_no_interaction():
    pvalues = []
    for seed in range(10):
        data = study(800, np.zeros_like, seed)
        fit = sc.fit(data.assign(old=data["w"] > 0), **COLUMNS, covariates=["w", "old"])
        pvalues.append(fit.curve([0], by="old").tests["pvalue"].item())
    assert np.mean(pvalues) > 0.3 and np.sum(np.less(pvalues, 0.05)) <= 2


def test_a_thin_group_is_named_and_keeps_its_rows(sexes):
    data = sexes.assign(sex=sexes["sex"].mask(~sexes["d"] & (sexes.index % 40 == 0), "X"))
    fit = sc.fit(data, **COLUMNS, covariates=["w", "sex"])
    with pytest.warns(sc.DataWarning, match="no curve where 'sex' is X"):
        table = fit.compare(0, [1], scale="ratio", by="sex").table.set_index("group")
    assert table["estimate"].isna().to_dict() == {"F": False, "M": False, "X": True}


# Proportional hazards


def test_the_proportional_curve_is_near_coxs_and_narrower_under_poor_overlap():
    data, at = study(1500, lambda a: 0.4 * a, confounding=0.8), [-1.5, 0, 1.5]
    fit = sc.fit(data, **ADJUSTED)
    cox = CoxPHFitter().fit(
        data.assign(y=data["y"].clip(0, 1), d=data["d"] & (data["y"] <= 1)), "y", "d"
    )
    wanted = [cox.predict_survival_function(data.assign(a=a), [1]).mean(axis=None) for a in at]
    assert_allclose(
        fit.curve(at, model="proportional", knots=2).table["estimate"], wanted, atol=0.015
    )
    free, sharp = (fit.curve(model=model) for model in (None, "proportional"))
    widths = [(x.table["band_upper"] - x.table["band_lower"]).mean() for x in (free, sharp)]
    assert widths[1] < 0.9 * widths[0] and holds(sharp.table, lambda a: 0.4 * a)
    assert "assumes proportional hazards" in " ".join(str(sharp).split())


# Every option in every design

DESIGNS = {
    "clusters": (lambda x: x.assign(site=x.index % 30), {"cluster": "site"}),
    "weights": (lambda x: x.assign(v=1 + x.index % 3), {"weights": "v"}),
    "entry": (lambda x: x.assign(e=x["y"].clip(0, 0.3) * (x.index % 2) / 2), {"entry": "e"}),
    "imputed": (lambda x: x.assign(w=x["w"].mask(x.index % 50 == 0)), {"missing": "impute"}),
    "limit": (lambda x: x.assign(a=x["a"].clip(-0.6)), {}),
    "levels": (lambda x: x.assign(a=x["a"].round().clip(-1, 1)), {}),
    "rmst": (pd.DataFrame, {"estimand": "rmst", "t": [0.5, 1]}),
}


@pytest.mark.parametrize(("change", "options"), DESIGNS.values(), ids=DESIGNS)
def test_every_option_works_in_every_design(change, options):
    data = change(study(700, lambda a: 0.5 * a).assign(g=np.arange(700) % 2))
    fit = sc.fit(data, **COLUMNS | options, covariates=["w", "g"])
    for result in (fit.curve(by="g", shape="harmful"), fit.compare(0, model="proportional")):
        assert in_order(result.table) and result.table["estimate"].notna().all()
        assert (result.best.table["estimate"] < 0).all()
        again = pickle.loads(pickle.dumps(result))
        assert json.dumps(again.to_dict()) == json.dumps(result.to_dict()) and result.plot().lines
    over_time = fit.survival([0, 1], [0.2, 0.6, 1]).table
    assert (over_time.groupby("exposure")["estimate"].diff().dropna() < 0).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shape": "up"}, "shape must be"),
        ({"model": "cox"}, "model must be"),
        ({"by": "nothing"}, "nothing"),
        ({"by": "w"}, "levels|values"),
    ],
)
def test_bad_options(falling, options, message):
    with pytest.raises(sc.DataError, match=message):
        falling.curve(**options)


# Survival over time


@pytest.mark.parametrize("competing", [False, True])
def test_without_covariates_each_level_has_its_product_limit_curve(competing):
    data, times = study(900, lambda a: 0.5 * a, recorded=np.sign), [0.25, 0.5, 1]
    data["d"] = data["d"] * np.where((data.index % 3 == 0) & competing, 2, 1)
    options = {"estimand": "incidence", "competing_values": 2} if competing else {}
    table = sc.fit(data, **COLUMNS, **options).survival([-1, 1], times).table
    for (_, ours), (_, rows) in zip(table.groupby("exposure"), data.groupby("a"), strict=True):
        if competing:
            fitter = AalenJohansenFitter(calculate_variance=False).fit(rows["y"], rows["d"], 1)
        else:
            fitter = KaplanMeierFitter().fit(rows["y"], rows["d"])
        assert_allclose(ours["estimate"], fitter.predict(times), atol=0.006)
        assert ours["at_risk"].tolist() == [(rows["y"] >= t).sum() for t in times]


def test_survival_starts_at_one_never_rises_and_ends_on_the_curve(falling):
    at = np.array([-1.0, 1.0])
    table = falling.survival(at).table
    assert (table.query("time == 0")[["estimate", "lower", "upper"]] == 1).all(axis=None)
    assert (table.groupby("exposure")[["estimate", "lower", "upper"]].diff()[:].fillna(0) <= 0).all(
        axis=None
    )
    assert_allclose(
        table.query("time == 1")["estimate"], falling.curve(at).table["estimate"], atol=0.005
    )
    rate = np.exp(0.6 * EVERYONE + 0.5 - 1.2 * expit(3 * table[["exposure"]].to_numpy())) / 2
    true = np.exp(-rate * table[["time"]].to_numpy()).mean(axis=1)
    assert (np.abs(table["estimate"] - true) <= table["upper"] - table["lower"]).all()


def test_risk_over_time_in_a_two_phase_trial(two_phase):
    table = two_phase.survival([0.0], [10, 20], scale="risk").table
    end = two_phase.curve([0.0], scale="risk").table
    assert_allclose(table[["estimate", "upper"]][1:], end[["estimate", "upper"]], rtol=0.03)
