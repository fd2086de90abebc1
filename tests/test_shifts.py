"""Shifts of the exposure, and mediation."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.stats import norm

import survcontrast as sc
from survcontrast._inference.policy import Predictions, respond, tilts
from survcontrast._inference.shifts import Shifter
from survcontrast._inference.threshold import drawn_from

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
PLAIN = {"time": "time", "event": "event", "exposure": "a", "t": 4, "nuisances": "fast"}
OPTIONS = PLAIN | {"covariates": "w"}
TRIAL = OPTIONS | {"arm": "arm", "control": "placebo"}


def rate(a, w):
    return 0.12 * np.exp(0.6 * w - 0.4 * a)


def study(n, limit=-np.inf, censored=True):
    """The exposure is N(w / 2, 1), raised to the limit. Times are whole numbers."""
    rng = np.random.default_rng(0)
    w = rng.normal(size=n)
    a = np.maximum(0.5 * w + rng.normal(size=n), limit)
    onset = np.ceil(rng.exponential(1 / rate(a, w)))
    end = np.ceil(rng.exponential(12, n)) if censored else np.inf
    seen = {"time": np.minimum(onset, end), "event": 1 * (onset <= end)}
    return pd.DataFrame(seen | {"a": a, "w": w})


def trial(n=800, limit=-0.8, direct=0.7, censored=True):
    """Controls have the treated's hazard at the limit, over `direct`."""
    treated, rng = study(n, limit, censored), np.random.default_rng(1)
    w = rng.normal(size=n)
    onset = np.ceil(rng.exponential(direct / rate(max(limit, -0.8), w)))
    controls = pd.DataFrame({"time": onset, "event": 1, "w": w, "arm": "placebo"})
    return pd.concat([treated.assign(arm="vaccine"), controls], ignore_index=True)


def known(effect=1.0, confounding=0.5):
    """The true functions, unless `effect` or `confounding` is changed."""
    return sc.KnownNuisances(
        survival=lambda u, a, w: np.exp(-np.outer(rate(effect * a, effect * w["w"]), u)),
        censoring=lambda u, a, w: np.tile(np.exp(-u / 12), (len(a), 1)),
        density=lambda a, w: norm.pdf(a, confounding * w["w"]),
    )


def truth(data, amount):
    return np.exp(-4 * rate(data["a"] + amount, data["w"])).mean()


def shifted(fit, amount):
    analysis = fit._analysis
    a = analysis.sample.exposure
    moved = np.where(a + amount <= a[-1], a + amount, a)
    return Shifter(Predictions(analysis, 0, tilts(analysis))).respond([moved])[0].estimate


@pytest.fixture(scope="module")
def fit():
    return sc.fit(study(500), **OPTIONS)


@pytest.fixture(scope="module")
def whole():
    return sc.fit(trial(), **TRIAL)


# The estimator


@pytest.mark.parametrize("estimand", ["survival", "rmst", "incidence"])
def test_no_shift_is_the_observed_outcome(estimand):
    data = study(400, censored=False)
    options = OPTIONS | {"estimand": estimand}
    if estimand == "incidence":
        data, options = data.assign(event=[1, 1, 1, 2] * 100), options | {"competing_values": 2}
    outcome = {
        "survival": data["time"] > 4,
        "rmst": data["time"].clip(upper=4),
        "incidence": (data["time"] <= 4) & (data["event"] == 1),
    }[estimand]
    row = sc.fit(data, **options).shift(0).table.iloc[0]
    # The censoring model keeps a trace of hazard, which moves each row's term by up to 2e-4.
    assert row["estimate"] == pytest.approx(outcome.mean(), rel=2e-4) and row["unmoved"] == 0
    assert row["upper"] - row["lower"] == pytest.approx(3.92 * outcome.sem(), rel=0.06)


def test_one_level_up_is_a_sum_of_cell_means():
    data = study(1500, censored=False)
    data["a"] = np.digitize(data["a"], [-0.5, 0.7])
    means, shares = (data["time"] > 4).groupby(data["a"]).mean(), data["a"].value_counts(True)
    table = sc.fit(data, **PLAIN).shift([1, -1]).table
    by_hand = [
        sum(shares[a] * means[np.clip(a + step, 0, 2)] for a in range(3)) for step in (1, -1)
    ]
    assert_allclose(table["estimate"], by_hand, atol=0.001)
    assert_allclose(table["unmoved"], [shares[2], shares[0]])


def test_the_influence_is_the_efficient_one():
    """With true models, the ratio of normal densities gives the one-step terms in closed form."""
    data = study(3000, censored=False)
    nuisances = sc.KnownNuisances(
        **vars(known()) | {"censoring": lambda u, a, w: 1 + 0 * a[:, None] * u}
    )
    fit = sc.fit(data, **OPTIONS | {"nuisances": nuisances})
    rows = data.iloc[fit._analysis.sample.position]
    a, w, estimate = rows["a"], rows["w"], shifted(fit, 0.5)
    ratio = norm.pdf(a - 0.5, w / 2) / norm.pdf(a, w / 2)
    left = (rows["time"] > 4) - np.exp(-4 * rate(a, w))
    terms = np.exp(-4 * rate(a + 0.5, w)) + ratio * left
    assert np.corrcoef(terms, estimate.pieces[:, 0])[0, 1] > 0.97
    assert estimate.errors[0] == pytest.approx(terms.sem(), rel=0.05)
    assert estimate.value[0] == pytest.approx(terms.mean(), abs=terms.sem() / 2)


@pytest.mark.parametrize("quantity", ["shift", "controls' level"])
def test_the_influence_is_the_derivative_in_a_rows_weight(quantity):
    data = (study(1200) if quantity == "shift" else trial(1200)).assign(weight=1.0)
    options = (OPTIONS if quantity == "shift" else TRIAL) | {"nuisances": known()}

    def estimate(row=None):
        fit = sc.fit(data.assign(weight=1 + 0.1 * (data.index == row)), **options, weights="weight")
        if quantity == "shift":
            return shifted(fit, 0.5), fit._analysis.sample.position
        models = Predictions(fit._analysis, 0, tilts(fit._analysis))
        rows = slice(0, int((data["a"] == -0.8).sum()))
        return respond(models, drawn_from(models, [rows])).estimate, fit._analysis.sample.position

    (base, position), rows = estimate(), [40, 150, 500, 800, 1000]
    slopes = [(estimate(position[i])[0].value[0] - base.value[0]) * 12_000 for i in rows]
    assert slopes == pytest.approx(1200 * base.pieces[rows, 0], rel=0.1, abs=0.05)


@pytest.mark.parametrize("wrong", [{"effect": 0.0}, {"confounding": 0.0}], ids=str)
def test_one_wrong_model_does_no_harm(wrong):
    data = study(6000)
    options = OPTIONS | {"nuisances": known(**wrong)}
    row = sc.fit(data, **options).shift(0.5, scale="difference").table.iloc[0]
    gain = truth(data, 0.5) - truth(data, 0)
    assert abs(row["estimate"] - gain) < 0.8 * (row["upper"] - row["lower"]) < gain / 3


def test_the_scales_agree(fit):
    own, risk = (fit.shift([0, 0.5, -1], scale=x).table["estimate"] for x in (None, "risk"))
    difference, ratio = (fit.shift([0, 0.5, -1], scale=x).table for x in ("difference", "ratio"))
    assert_allclose(risk, 1 - own)
    assert_allclose(difference["estimate"], own - own[0], atol=1e-12)
    assert_allclose(ratio["estimate"], risk / risk[0])
    assert_allclose(ratio.loc[0, ["lower", "upper", "band_lower", "band_upper"]], 1, atol=1e-6)
    assert (ratio["band_lower"] < ratio["lower"])[1:].all() and ratio["e_value"][1] > 1


def test_multiplying_is_adding_to_the_logarithm():
    data = study(500)
    added = sc.fit(data, **OPTIONS).shift(np.log(2)).table.iloc[0]
    doubled = sc.fit(data.assign(a=np.exp(data["a"])), **OPTIONS).shift(multiply=2).table.iloc[0]
    assert doubled["unmoved"] == added["unmoved"] > 0
    assert doubled["estimate"] == pytest.approx(added["estimate"], abs=0.004)


def test_each_horizon_is_as_if_alone(fit):
    both = sc.fit(study(500), **OPTIONS | {"t": [2, 4]}).shift([0.5, 1]).table
    assert both["t"].tolist() == [2, 2, 4, 4]
    assert_allclose(both["estimate"][2:], fit.shift([0.5, 1]).table["estimate"], atol=0.003)


# Designs


@pytest.mark.parametrize("design", ["weights", "strata", "entry", "impute"])
def test_each_design_finds_the_truth(design):
    data, rng = study(2500), np.random.default_rng(2)
    measured = rng.random(len(data)) < (chance := np.where(data["event"], 1, 0.3))
    entry = (rng.random(len(data)) < 0.7 * (data["a"] > 0)) * 2
    given, options = {
        "weights": (data.assign(v=1 / chance)[measured], {"weights": "v"}),
        "strata": (data.assign(a=data["a"].where(measured)), {"strata": "event"}),
        "entry": (data.assign(e=entry)[data["time"] > entry], {"entry": "e"}),
        "impute": (data.assign(w=data["w"].where(measured)), {"missing": "impute", "copies": 5}),
    }[design]
    row = sc.fit(given, **OPTIONS, **options).shift(0.7).table.iloc[0]
    wanted = truth(given if design == "entry" else data, 0.7)
    assert abs(row["estimate"] - wanted) < 0.8 * (row["upper"] - row["lower"]) < 0.06


def test_copies_in_one_cluster_add_nothing():
    data = study(600).assign(home=range(600))
    once = sc.fit(data, **OPTIONS).shift(0.5).table.iloc[0]
    thrice = sc.fit(pd.concat([data] * 3), **OPTIONS, cluster="home").shift(0.5).table.iloc[0]
    assert_allclose(thrice[["lower", "upper"]], once[["lower", "upper"]], atol=0.006)


def test_efficacy_with_no_shift_is_the_trials(whole):
    overall = whole.overall().table.iloc[-1]
    row = whole.shift(0, scale="efficacy").table.iloc[0]
    columns = ["estimate", "lower", "upper"]
    assert_allclose(row[columns], overall[columns].astype(float), atol=0.01)


# Who moves


def test_nobody_leaves_the_range_or_a_pile():
    data = study(500, limit=-0.8)
    result, a = sc.fit(data, **OPTIONS).shift([1, -0.3]), data["a"]
    stay = [(a == -0.8) | (a + 1 > a.max()), a - 0.3 < -0.8]
    assert_allclose(result.table["unmoved"], np.mean(stay, axis=1))
    assert result.to_dict()["piles"] == [-0.8] and "pile at -0.8" in " ".join(str(result).split())


def test_an_unsupported_shift_is_named(fit):
    with pytest.warns(sc.DataWarning, match=r"cannot support these shifts of 'a': add=50 \(most"):
        result = fit.shift([0, 0.3, 50])
    table = result.table
    assert table["supported"].tolist() == [1, 1, 0] and table["unmoved"][2] == pytest.approx(1)
    assert table["estimate"][2] == pytest.approx(table["estimate"][0])
    assert "0.3 higher" in result._headline() and not fit.shift(0.3).warnings


def test_a_shift_beyond_ones_own_kind_is_named():
    data = study(600)
    data["a"] = data["w"] + 0.15 * (data["a"] - data["w"] / 2)
    assert sc.fit(data, **OPTIONS).shift([0.05, 1]).table["supported"].tolist() == [1, 0]


def test_doubling_a_titre_is_one_dilution():
    data = study(500)
    data["a"] = 10 * 2 ** np.digitize(data["a"], [-1, 0, 1])
    fit = sc.fit(data, **OPTIONS, exposure_type="discrete")
    assert fit.shift(multiply=2).table["estimate"][0] == fit.shift(1).table["estimate"][0]
    for amount in ({"add": 0.5}, {"add": 10}, {"multiply": 3}):
        with pytest.raises(sc.DataError, match="moves by whole levels"):
            fit.shift(**amount)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "Give one of"),
        ({"add": 1, "multiply": 2}, "Give one of"),
        ({"add": []}, "number of shifts"),
        ({"add": [1, np.nan]}, "finite number"),
        ({"add": "1"}, "finite number"),
        ({"multiply": 0}, "above 0"),
        ({"multiply": 2}, "If it is a logarithm"),
        ({"add": 1, "scale": "odds"}, "scale"),
        ({"add": 1, "scale": "efficacy"}, "arm"),
        ({"add": 1, "level": 95}, "level"),
    ],
)
def test_shifts_that_are_refused(fit, given, message):
    with pytest.raises(sc.DataError, match=message):
        fit.shift(**given)


def test_labels_need_an_order():
    data = study(300).assign(a=lambda x: pd.qcut(x["a"], 3, ["low", "middle", "high"]))
    fit = sc.fit(data, **OPTIONS)
    assert "1 level higher" in fit.shift(1)._headline()
    with pytest.raises(sc.DataError, match="cannot be multiplied"):
        fit.shift(multiply=2)
    with pytest.raises(sc.DataError, match="no order"):
        sc.fit(data.astype({"a": str}), **OPTIONS).shift(1)


# Mediation


def test_with_nothing_to_adjust_mediation_is_three_proportions():
    data = trial(2000, censored=False)
    result = sc.fit(data, **TRIAL | {"covariates": ()}).mediation()
    ill, treated, silent = data["time"] <= 4, data["arm"] == "vaccine", data["a"] == -0.8
    r1, star, r0 = risks = [ill[rows].mean() for rows in (treated, silent, ~treated)]
    assert_allclose(result.risks["estimate"], risks, atol=0.002)
    ratios = np.array([r1 / r0, star / r0, r1 / star])
    share = np.log(ratios[2]) / np.log(ratios[0])
    assert_allclose(result.table["estimate"], [*ratios, share], atol=0.01)
    # The non-responders are among the treated, so r1 and r* have a covariance.
    d1, d_star, d0 = ((ill / ill[x].mean() - 1) * x / x.sum() for x in (treated, silent, ~treated))
    errors = np.linalg.norm([d1 - d0, d_star - d0, d1 - d_star], axis=1)
    widths = np.log(result.table["upper"][:3] / result.table["lower"][:3])
    assert_allclose(widths, 3.92 * errors, rtol=0.06)


def test_mediation_removes_confounding():
    data = trial(5000)
    risks, w = sc.fit(data, **TRIAL).mediation().risks, data["w"][data["arm"] == "vaccine"]
    row, wanted = risks.iloc[1], 1 - np.exp(-4 * rate(-0.8, w)).mean()
    crude = 1 - np.exp(-4 * rate(-0.8, w[data["a"] == -0.8])).mean()
    assert abs(row["estimate"] - wanted) < 0.8 * (row["upper"] - row["lower"]) < wanted - crude


def test_with_no_total_effect_the_proportion_is_unbounded():
    treated = study(600, limit=-0.8)
    data = pd.concat([treated.assign(arm="vaccine"), treated.assign(arm="placebo", a=np.nan)])
    result = sc.fit(data, **TRIAL).mediation()
    assert result.table.iloc[3][["lower", "upper"]].tolist() == [-np.inf, np.inf]
    assert "no bounded interval" in result._headline()
    json.dumps(result.to_dict(), allow_nan=False)


def test_incidence_with_nothing_competing_is_the_risk(whole):
    data = trial()
    data.loc[data["time"].idxmax(), "event"] = 2
    found = sc.fit(data, **TRIAL, estimand="incidence", competing_values=2).mediation()
    assert_allclose(found.table["estimate"], whole.mediation().table["estimate"], atol=0.01)


def test_a_discrete_marker_takes_the_controls_level():
    data = trial()
    data["a"] = np.where(data["a"] > -0.8, "responder", "none")
    result = sc.fit(data, **TRIAL).mediation()
    assert result.reference == "none" and result.table["upper"][2] < 1


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (study(300, -0.8), OPTIONS, "needs a control arm"),
        (trial(300), TRIAL | {"estimand": "rmst"}, "compares risks"),
        (trial(300, -np.inf), TRIAL, "Too few of the treated .*: 1, where"),
        (trial(300).fillna({"a": 0.5}), TRIAL, "100% of those measured"),
        (trial(300).query("a != -0.8 or time > 4"), TRIAL, "None of the"),
        (trial().assign(a=lambda x: (x["w"] + x["a"] / 5).clip(-0.8)), TRIAL, "extrapolated"),
    ],
    ids=["no arm", "rmst", "no pile", "controls respond", "no events", "no overlap"],
)
def test_mediation_that_is_refused(data, options, message):
    fit = sc.fit(data, **options)
    with pytest.raises(sc.DataError, match=message):
        fit.mediation()


# What the user holds


@pytest.mark.parametrize("call", [lambda x: x.shift([-0.5, 1], scale="ratio"), sc.Fit.mediation])
def test_json_pickles_and_plots(whole, call):
    result = call(whole)
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    pd.testing.assert_frame_equal(pd.DataFrame(stored["table"]), result.table, check_dtype=False)
    assert str(pickle.loads(pickle.dumps(result))) == str(result)
    pd.testing.assert_frame_equal(call(pickle.loads(pickle.dumps(whole))).table, result.table)
    assert result.plot(Figure().subplots()).has_data()
