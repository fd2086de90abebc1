"""The scenarios' samples agree with their own truths, and with the stated formulas."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from scipy import integrate, special, stats

import survcontrast as sc

DATA = Path(__file__).parent / "data"
each = pytest.mark.parametrize("scenario", [*map(sc.scenarios.get, sc.scenarios.names())], ids=repr)


def measured(scenario, n):
    """The rows with an exposure, and their covariates and weights."""
    data = scenario.sample(n, seed=1).dropna()
    return data, data[scenario.options["covariates"]], data.get("weight", np.ones(len(data)))


@each
def test_a_sample_is_fixed_by_its_seed_and_survives_pickling(scenario):
    copy = pickle.loads(pickle.dumps(scenario))
    data = scenario.sample(500, seed=3)
    assert getattr(sc.scenarios, scenario.name) is scenario
    assert data.equals(copy.sample(500, np.random.SeedSequence(3)))
    assert data.equals(copy.sample(500, np.random.default_rng(3)))
    assert not data.equals(scenario.sample(500, seed=4))
    assert list(data)[:5] == ["time", "event", "a", "w1", "w2"]
    assert pickle.loads(pickle.dumps(scenario.nuisances)).competing is None


@pytest.mark.parametrize("name", sc.scenarios.names()[:7])
def test_follow_up_has_the_law_that_the_nuisances_state(name):
    scenario = sc.scenarios.get(name)
    data, w, _ = measured(scenario, 60_000)
    times = np.array([0, 0.5, 1, 4.7, 12, 25, 34.9, 35, 40])
    known = scenario.nuisances
    chance = known.survival(times, data["a"], w) * known.censoring(times, data["a"], w)
    surprise = (data["time"].to_numpy()[:, None] > times) - chance
    for lens in (1, data["a"], data["a"] ** 2, w["w1"], w["w2"]):
        terms = surprise * np.reshape(np.asarray(lens), (-1, 1))
        assert np.all(np.abs(terms.mean(0)) <= 4.5 * terms.std(0) / np.sqrt(len(data)))


@pytest.mark.parametrize("name", sc.scenarios.names()[:7])
def test_events_come_before_censoring_at_the_stated_rate(name):
    scenario = sc.scenarios.get(name)
    data, w, _ = measured(scenario, 60_000)
    hazard = -np.log(scenario.nuisances.survival(np.array([1.0]), data["a"], w)[:, 0])
    per_step = -np.expm1(-hazard) if (data["time"] % 1 == 0).all() else hazard
    expected = (per_step * data["time"]).sum()
    assert abs(data["event"].sum() - expected) < 4 * np.sqrt(expected)


@pytest.mark.parametrize("name", sc.scenarios.names()[:7])
def test_exposures_follow_the_density(name):
    scenario = sc.scenarios.get(name)
    data, w, _ = measured(scenario, 20_000)
    start = -1 if data["a"].abs().max() <= 1 else -9
    nodes, mass = np.polynomial.legendre.leggauss(60)
    half = (data["a"].to_numpy() - start) / 2
    density = np.array([scenario.nuisances.density(start + half * (x + 1), w) for x in nodes])
    ranks = half * (mass @ density)
    for part in (w["w2"] > w["w2"].mean(), w["w2"] <= w["w2"].mean()):
        assert stats.kstest(ranks[part], "uniform").pvalue > 1e-3


@each
def test_the_truth_is_the_mean_over_simulated_covariates(scenario):
    data = scenario.sample(200_000, seed=2)
    w = data[scenario.options["covariates"]]
    for a, t in zip(data["a"].quantile([0.1, 0.5, 0.9]), (25, 10.5, 25), strict=True):
        curves = scenario.nuisances.survival(np.array([t]), np.full(len(w), a), w)
        assert abs(scenario.truth(a, t) - curves.mean()) < 4 * curves.std() / np.sqrt(len(w))


@each
def test_the_curve_is_flat_unless_it_is_meant_to_move(scenario):
    curve = scenario.truth(scenario.sample(2000)["a"].quantile([0.05, 0.5, 0.95]).to_numpy())
    steps = np.sign(np.diff(curve).round(12)).tolist()
    moving = {"monotone": [1, 1], "quadratic": [1, -1], "two_phase_effect": [1, 1]}
    assert steps == moving.get(scenario.name, [0, 0])


def test_the_truth_matches_adaptive_quadrature():
    def survival(w2, w1):
        score = 2 * w1**2 - 2 / 3 + 0.5 * np.cos(np.pi * w2)
        return np.exp(-25 * 0.03 * np.exp(0.8 * score)) / 4

    expected = integrate.dblquad(survival, -1, 1, -1, 1)[0]
    assert sc.scenarios.nonlinear.truth(0.3) == pytest.approx(expected, abs=1e-9)


def test_kaplan_meier_finds_the_truth_without_confounding():
    data = sc.scenarios.null.sample(100_000)
    estimate = KaplanMeierFitter().fit(data["time"], data["event"]).predict(25)
    assert estimate == pytest.approx(sc.scenarios.null.truth(0), abs=0.008)


def test_rates_at_one_point_are_those_of_the_formulas():
    a, w1, w2, exp = 0.4, 1.2, 1.0, np.exp
    f, arch, z = -3 + 0.3 * w1 + 1.1 * w2, 1.2 - 2 * a**2, (np.log(a) - 4) / 0.6
    slow = exp(-1.2 + 0.4 * f - 0.5 * a) / 6
    stated = {
        "null": (exp(0.2 * f) / 10, exp(-0.2 + 0.4 * f) / 9),
        "monotone": (exp(0.6 * f - 0.75 * a) / 3.5, exp(-1.2 + 0.4 * f - 0.5 * a) / 3.15),
        "quadratic": (exp(0.6 * f - 0.75 * arch) / 3.5, exp(-1.2 + 0.4 * f - 0.5 * arch) / 3.15),
        "confounded": (exp(1.2 + 1.2 * f) / 10, slow),
        "cancelling": (-np.log(0.5 + 0.3 * a + 0.3 * (w1 - 1.5)) / 25, slow),
        "interaction": (0.03 * exp(1.6 * w1 * w2), 0.015 * exp(0.3 * a)),
        "two_phase_effect": (0.00125 * exp(-0.3 * w1 - 0.2 * w2 - 0.5 * z), 1 / 250),
    }
    w = pd.DataFrame({"w1": [w1], "w2": [w2], "w3": [0.0]})
    for name, rates in stated.items():
        known = sc.scenarios.get(name).nuisances
        found = [-np.log(curve([1], [a], w)[0, 0]) for curve in (known.survival, known.censoring)]
        assert found == pytest.approx(rates), name
    tilt = 5 * (special.expit(-1 + w1 - w2) - 0.5)
    density = sc.scenarios.confounded.nuisances.density
    assert density([a], w) == pytest.approx(special.expit(2 * tilt * a))
    assert density([1.01], w) == 0


@pytest.mark.parametrize("name", ["two_phase_null", "two_phase_effect"])
def test_two_phase_samples_hold_every_case_and_eighty_others(name):
    scenario = sc.scenarios.get(name)
    data = scenario.sample()
    assert len(data) == 3076 and data["weight"].sum() == pytest.approx(3076)
    assert data["a"].isna().equals(data["weight"].isna())
    assert (data.loc[data["event"] == 1, "weight"] == 1).all()
    assert data.loc[data["event"] == 0, "weight"].count() == 80
    assert data["time"].max() == 26 and scenario.options["weights"] == "weight"
    assert (scenario.sample(50)["weight"] == 1).all()


def test_cases_markers_follow_the_density_and_the_effect():
    scenario = sc.scenarios.two_phase_effect
    data, w, _ = measured(scenario, 600_000)
    cases = data[data["event"] == 1]
    # Tilting a normal by the hazard exp(-z / 2) of a rare event moves its mean by -variance / 2.
    noise = (np.log(cases["a"]) - 4) / 0.6 + 0.3 * cases["w1"] - 0.2 * cases["w2"]
    assert noise.mean() == pytest.approx(-(0.95**2) / 2, abs=0.03)
    law = stats.lognorm(0.57, scale=np.exp(4 - 0.18 * w["w1"] + 0.12 * w["w2"]))
    assert scenario.nuisances.density(data["a"], w) == pytest.approx(law.pdf(data["a"]))


def test_the_true_nuisances_give_the_authors_numbers():
    reference = json.loads((DATA / "monotone.json").read_text())
    data = pd.read_csv(DATA / "monotone.csv")
    scenario = sc.scenarios.monotone
    fit = sc.fit(data, **scenario.options, nuisances=scenario.nuisances, grid=300)
    found = fit.contrast(lambda a: np.eye(10)[np.digitize(a, reference["edges"][1:-1])])
    assert found.plug_in == pytest.approx(reference["plug_in"], abs=1e-8)
    assert found.one_step == pytest.approx(reference["one_step"], abs=1e-8)
    assert found.covariance * 300 / 299 == pytest.approx(np.array(reference["covariance"]))


def test_bad_requests_are_named():
    with pytest.raises(sc.DataError, match=r"no scenario 'nul'.*two_phase_effect"):
        sc.scenarios.get("nul")
    for n in (None, 0, 2.5):
        with pytest.raises(sc.DataError, match="n must be"):
            sc.scenarios.null.sample(n)
    with pytest.raises(sc.DataError, match="seed must be"):
        sc.scenarios.null.sample(10, seed=-1)
