"""The one-step estimator, against the authors' values and a naive version."""

import json
from pathlib import Path
from typing import ClassVar

import naive
import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from lifelines.datasets import load_gbsg2
from numpy.testing import assert_allclose

import survcontrast as sc

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
DATA = Path(__file__).parent / "data"
MONOTONE = sc.scenarios.monotone
KNOWN = MONOTONE.options | {"nuisances": MONOTONE.nuisances}


def test_the_authors_values():
    data = pd.read_csv(DATA / "monotone.csv")
    reference = json.loads((DATA / "monotone.json").read_text())
    inner = reference["edges"][1:-1]
    found = sc.fit(data, **KNOWN).contrast(lambda a: np.digitize(a, inner)[:, None] == range(10))
    assert_allclose(found.plug_in, reference["plug_in"], rtol=0, atol=1e-10)
    assert_allclose(found.one_step, reference["one_step"], rtol=0, atol=1e-10)
    assert_allclose(found.covariance * 300 / 299, reference["covariance"], rtol=0, atol=1e-12)


@pytest.mark.parametrize("name, t", [("cancelling", 25), ("quadratic", 12.5), ("nonlinear", 25)])
def test_known_nuisances_against_the_naive_version(name, t):
    scenario = sc.scenarios.get(name)
    data = scenario.sample(90)
    fit = sc.fit(data, **scenario.options | {"t": t}, nuisances=scenario.nuisances)
    found = fit.contrast(naive.bins)
    plug_in, one_step, d = naive.contrast(data, scenario.nuisances, t, naive.bins(data["a"]))
    assert_allclose(found.plug_in, plug_in, atol=1e-12)
    assert_allclose(found.one_step, one_step, atol=1e-12)
    assert_allclose(found.covariance, naive.covariance(d), atol=1e-12)


class Crude:
    """A learner that is easy to redo by hand, and that changes with every row it is fitted to."""

    seen: ClassVar[list] = []

    def fit(self, a, w, time=None, event=None, sample_weight=None):
        self.centre = np.average(w["w1"], weights=sample_weight)
        Crude.seen.append(tuple(sorted(w["w1"])))
        return self

    def predict_survival(self, times, a, w):
        return np.exp(-np.outer(np.exp(a * w["w1"] / 2 + 9 * (self.centre - 1.5)) / 50, times))

    def predict_density(self, a, w):
        return np.exp(-((a - w["w1"].to_numpy() + self.centre) ** 2))


@pytest.mark.parametrize("design", ["plain", "all"])
def test_cross_fitting_against_the_naive_version(design):
    data, design = naive.with_design(MONOTONE.sample(90)), naive.DESIGNS[design]
    Crude.seen.clear()
    learners = sc.Nuisances(survival=Crude(), censoring=Crude(), density=Crude())
    exact = {"grid": 90, "censoring_floor": 0, "ratio_cap": np.inf}
    fit = sc.fit(data, **MONOTONE.options, **design, **exact, nuisances=learners, folds=3)
    folds = [~data["w1"].isin(training).to_numpy() for training in set(Crude.seen)]
    assert len(folds) == 3 and (np.sum(folds, axis=0) == 1).all()
    if "cluster" in design:
        assert all(not set(data["home"][rows]) & set(data["home"][~rows]) for rows in folds)
    else:
        assert np.ptp([data[rows].query("time <= 25")["event"].sum() for rows in folds]) <= 1

    columns = naive.design_columns(data, design)
    v, h = naive.shares(columns[0], 90), naive.bins(data["a"])
    hc, theta, correction, d = h - v @ h, np.empty(90), np.empty(90), np.empty(h.shape)
    for rows in folds:
        model = Crude().fit(None, data[~rows], sample_weight=v[~rows])
        curves, own = model.predict_survival, v[rows] / v[rows].sum()
        nuisances = sc.KnownNuisances(
            survival=curves, censoring=curves, density=model.predict_density
        )
        m, correction[rows] = naive.parts(data[rows], nuisances, 25, own, data["time"])
        theta[rows] = m @ own - own @ m @ own
        everyone = [curves([25], np.full(rows.sum(), a), data[rows])[:, 0] for a in data["a"]]
        d[rows] = (everyone - (everyone @ own)[:, None]).T @ (v[:, None] * hc)
    d += hc * (theta + correction)[:, None]
    found = fit.contrast(naive.bins)
    assert_allclose(found.plug_in, (v * theta) @ hc, atol=1e-12)
    assert_allclose(found.one_step, (v * (theta + correction)) @ hc, atol=1e-12)
    assert_allclose(found.covariance, naive.covariance(d - v @ d, *columns), atol=1e-12)


class Immortal:
    def fit(self, a, w, time, event):
        return self

    def predict_survival(self, times, a, w):
        return np.ones((len(a), len(times)))


def test_events_come_before_censoring_at_tied_times():
    """With no outcome model the one-step is the inverse-weighted mean, which is Kaplan–Meier's
    estimate only if a row with an event at u is not at risk of censoring at u."""
    rng = np.random.default_rng(0)
    onset, leaving = rng.integers(0, 8, (2, 200))
    data = pd.DataFrame({"y": np.minimum(onset, leaving), "d": onset <= leaving, "a": [0, 1] * 100})
    learners = sc.Nuisances(survival=Immortal(), censoring=sc.KaplanMeier(by_level=True))
    fit = sc.fit(data, time="y", event="d", exposure="a", t=4, nuisances=learners, folds=1)
    expected = [KaplanMeierFitter().fit(x["y"], x["d"]).predict(4) for _, x in data.groupby("a")]
    assert_allclose(fit.curve().table["estimate"], expected, atol=1e-8)


@pytest.mark.parametrize("estimand", ["survival", "rmst"])
def test_coarse_grids_are_close_to_exact_ones(estimand):
    scenario = sc.scenarios.nonlinear
    data = scenario.sample(1200)
    options = scenario.options | {"nuisances": scenario.nuisances, "estimand": estimand}
    exact = sc.fit(data, **options, grid=10, time_grid=1200).contrast(naive.bins)
    coarse = sc.fit(data, **options, grid=10, time_grid=50).contrast(naive.bins)
    error = np.sqrt(np.diag(exact.covariance))
    assert (np.abs(coarse.one_step - exact.one_step) < 0.1 * error).all()

    data, options = MONOTONE.sample(300), KNOWN | {"estimand": estimand}
    exact, coarse = (sc.fit(data, **options, grid=m).contrast(naive.bins) for m in (300, 50))
    error = np.sqrt(np.diag(exact.covariance))
    assert (np.abs(coarse.one_step - exact.one_step) < 0.1 * error).all()


def test_h_sees_the_rows_in_the_users_order():
    data = MONOTONE.sample(80)
    fit = sc.fit(data, **KNOWN)
    assert_allclose(fit.contrast(lambda a: data["a"]).one_step, fit.contrast(lambda a: a).one_step)


@pytest.mark.parametrize("folds", [1, 3])
def test_order_index_and_units_do_not_change_the_answer(folds):
    data = load_gbsg2()
    options = {"time": "time", "event": "cens", "exposure": "estrec", "t": 1095, "draws": 499}
    options |= {"covariates": ["age", "tgrade", "progrec"], "folds": folds}
    expected = sc.flat_test(data, **options)
    assert 0.01 < expected.pvalue < 1
    shuffled = data.sample(frac=1, random_state=0).set_axis(["x"] * len(data))
    assert sc.flat_test(shuffled, **options).to_dict() == expected.to_dict()
    for estrec in (data["estrec"] * 1e-6 - 3, np.log1p(data["estrec"])):
        found = sc.flat_test(data.assign(estrec=estrec), **options)
        assert found.pvalue == expected.pvalue
        assert_allclose(found.table["statistic"], expected.table["statistic"], rtol=1e-8)
