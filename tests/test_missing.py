"""`missing="impute"`: what is drawn, what never is, and where the copies are kept."""

import pickle

import numpy as np
import pandas as pd
import pytest
from lifelines import NelsonAalenFitter
from numpy.testing import assert_allclose
from scipy.special import expit
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer
from sklearn.linear_model import LogisticRegression

import survcontrast as sc
from survcontrast._base import spill
from survcontrast._data.completion import cumulative_hazard
from survcontrast._data.missing import Recorded, chances
from survcontrast._data.options import Options
from survcontrast._data.study import make_tables

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
COLUMNS = {"time": "time", "event": "event", "exposure": "a", "t": 2, "nuisances": "fast"}
OPTIONS = COLUMNS | {"covariates": ["w", "x"], "missing": "impute", "copies": 5}


def study(n=400, recorded=lambda z: z, acts=lambda z: z):
    """The exposure does nothing. A third of `w` is lost, given the exposure and the event."""
    rng = np.random.default_rng(0)
    z, x = rng.normal(size=(2, n))
    a = 0.6 * acts(z) + rng.normal(size=n)
    onset, end = rng.exponential(3 * np.exp(-0.7 * acts(z))), rng.exponential(6, n)
    data = pd.DataFrame({"time": np.minimum(onset, end), "event": 1 * (onset <= end)})
    data = data.assign(a=a, x=x, whole=recorded(z))
    return data.assign(w=data["whole"].mask(rng.random(n) < expit(a + data["event"] - 1.5)))


def copies(data, **options):
    defaults = sc.fit.__kwdefaults__
    return [x.data for x in make_tables(data, Options(**defaults | OPTIONS | options))]


# Against libraries


def test_a_categorys_model_is_multinomial_regression():
    rng = np.random.default_rng(0)
    x, weights = rng.normal(size=(2000, 2)), rng.exponential(size=2000)
    kind = (x @ [[0, 1, -1], [0, 0.5, 1]] + rng.gumbel(size=(2000, 3))).argmax(axis=1)
    x, weights, kind = (each[kind.argsort()] for each in (x, weights, kind))
    peer = LogisticRegression(C=1e6).fit(x, kind, weights).predict_proba(x)
    assert_allclose(chances(Recorded.of(1.0 * kind, True), x, weights, x), peer, atol=0.01)


def test_a_normal_variable_is_drawn_as_by_scikit_learns_normal_model():
    data = study(3000)
    lost, hazard = data["w"].isna(), NelsonAalenFitter().fit(data["time"], data["event"])
    x = np.c_[data[["w", "a", "x", "event"]], hazard.predict(data["time"])]
    peer = IterativeImputer(max_iter=2, skip_complete=True).fit_transform(x)[lost, 0]
    drawn = np.array([copy["w"][lost] for copy in copies(data, copies=10)])
    assert_allclose(np.polyfit(peer, drawn.mean(axis=0), 1), [1, 0], atol=0.08)
    assert (drawn - peer).std() == pytest.approx((data["whole"][lost] - peer).std(), rel=0.06)


def test_the_cumulative_hazard_is_nelson_aalens():
    data = study().assign(time=lambda x: np.ceil(4 * x["time"]))
    entry = np.floor(data["time"] * (data["x"] > 0) / 2)
    peer = NelsonAalenFitter(nelson_aalen_smoothing=False).fit(
        data["time"], data["event"], entry=entry
    )
    found = cumulative_hazard(
        data["time"].to_numpy(), data["event"].to_numpy() == 1, entry.to_numpy()
    )
    assert_allclose(found, peer.predict(data["time"]).to_numpy() - peer.predict(entry).to_numpy())


# What is drawn

KINDS = {
    "skewed": lambda z: np.exp(1.2 * z),
    "bounded": lambda z: (50 + 40 * z).clip(0, 100),
    "count": lambda z: pd.array(np.exp(z).round(), dtype="Int64"),
    "flag": lambda z: pd.array(z > 0, dtype="boolean"),
    "text": lambda z: np.array(["b", "c", "a"])[np.digitize(z, [-0.5, 0.5])],
    "category": lambda z: pd.cut(z, [-9, -0.5, 0.5, 9], labels=["low", "middle", "high"]),
    "codes": lambda z: np.array([7, 301, 20])[np.digitize(z, [-0.5, 0.5])],
}


@pytest.mark.parametrize("kind", KINDS)
def test_draws_are_possible_values_with_the_right_distribution(kind):
    data = study(4000, KINDS[kind])
    before, lost = data.copy(), data["w"].isna()
    made = copies(data, copies=3, categorical=["w"] * (kind == "codes"))
    pd.testing.assert_frame_equal(data, before)
    for copy in made:
        pd.testing.assert_frame_equal(copy.assign(w=copy["w"].mask(lost)), data)
        assert copy["w"].isin(data["w"].dropna()).all()
    high = data["whole"][study(4000)["whole"] > 0.5].unique()
    true, kept = (data["whole"][rows].isin(high).mean() for rows in (lost, ~lost))
    if kind in ("skewed", "bounded"):
        drawn = np.mean([copy["w"][lost] >= high.min() for copy in made])
    else:
        drawn = np.mean([copy["w"][lost].isin(high) for copy in made])
    assert abs(drawn - true) < 0.06 < (true - kept) / 2


def test_a_square_keeps_its_link_to_the_exposure():
    data = study(2000, acts=lambda z: (z**2 - 1) / 1.4)
    lost = data["w"].isna()
    drawn = np.mean([(x["w"][lost] ** 2).corr(x["a"]) for x in copies(data)])
    assert (
        drawn == pytest.approx((data["whole"][lost] ** 2).corr(data["a"]), abs=0.12) and drawn > 0.4
    )


def test_two_incomplete_covariates_keep_their_correlation():
    data, rng = study(800), np.random.default_rng(1)
    data["x"] = (data["whole"] + 0.5 * data["x"]).mask(rng.random(800) < 0.3)
    both = data["w"].isna() & data["x"].isna()
    assert np.mean([x["w"][both].corr(x["x"]) for x in copies(data)]) > 0.75


def test_the_seed_matters_and_the_rows_order_does_not():
    data = study()
    first, second, *_ = copies(data)
    assert not first["w"].equals(second["w"]) and not first.equals(copies(data, seed=1)[0])
    again = copies(data.sample(frac=1, random_state=0))[0]
    assert_allclose(again.sort_values("time")["w"], first.sort_values("time")["w"])


# What never is


@pytest.mark.parametrize("column", ["time", "event", "a"])
def test_only_covariates_are_imputed(column):
    data = study()
    data[column] = data[column].mask(data.index < 3)
    assert all(copy[column].isna().sum() == 3 for copy in copies(data))
    result = sc.flat_test(data, **OPTIONS, draws=19)
    assert result.n == 397 and result.to_dict()["dropped"] == 3


def test_an_unsampled_exposure_stays_blank_and_the_design_is_kept():
    data = study(800)
    data["a"] = data["a"].where((data["event"] == 1) | (data.index % 3 == 0))
    for copy in copies(data, strata="event"):
        assert copy["a"].isna().equals(data["a"].isna()) and copy["w"].notna().all()
    imputed = sc.fit(data, **OPTIONS, strata="event").rows()
    plain = sc.fit(data, **COLUMNS, strata="event").rows()
    assert set(imputed["weight"]) == set(plain["weight"])


def test_each_arm_is_imputed_from_its_own():
    data = study(600).assign(arm=["placebo", "vaccine"] * 300)
    data = data.assign(a=data["a"].where(data["arm"] == "vaccine"))
    data["w"] += 100 * (data["arm"] == "placebo")
    options = sc.fit.__kwdefaults__ | OPTIONS | {"arm": "arm", "control": "placebo"}
    for table in make_tables(data, Options(**options)):
        assert table.data["w"].max() < 50 < table.extras["controls"].data["w"].min()
        assert table.extras["controls"].data["w"].notna().all()


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"copies": 1}, "copies"),
        ({}, {"missing": "drop"}, "Give both"),
        ({"copy": 1}, {"imputation": "copy"}, "one or the other"),
        ({"w": lambda x: x["whole"].where(x.index < 5)}, {}, "recorded in only 5"),
        ({}, {"missing": "raise", "copies": None}, "impute"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(sc.DataError, match=message):
        sc.fit(study().assign(**change), **OPTIONS | options)


# The analysis


def test_with_nothing_missing_it_is_the_plain_analysis():
    data = study().assign(w=lambda x: x["whole"])
    found, plain = (
        sc.flat_test(data, **OPTIONS | more, draws=99)
        for more in ({}, {"missing": "raise", "copies": None})
    )
    assert found.pvalue == plain.pvalue and found.imputation_share is None


def test_imputing_removes_the_confounding_and_says_what_it_did():
    data = study(2500).assign(w=lambda x: x["whole"].mask(x["x"] > 0))
    result = sc.flat_test(data, **OPTIONS, draws=999)
    filled = sc.flat_test(data.fillna(0), **OPTIONS, draws=999)
    assert filled.pvalue < 0.01 < result.pvalue and 0 < result.imputation_share < 0.5
    count, said = data["w"].isna().sum(), " ".join(str(result).split())
    assert f"w in {count:,} rows ({count / 2500:.0%}); 5 copies" in said
    assert f"{result.imputation_share:.0%} of the variance" in said
    assert result.to_dict()["imputed"] == {"w": count}


def test_copies_on_disk_give_the_same_numbers(monkeypatch):
    def numbers(fit):
        tests = fit.test(draws=99), fit.conditional_test(draws=99)
        return [x.table for x in (*tests, fit.curve(), fit.shift(0.5), fit.hazard_ratio())]

    expected, before = numbers(sc.fit(study(), **OPTIONS)), len(spill._MAPS)
    monkeypatch.setattr(spill, "FEWEST_ROWS", 1)
    fit = sc.fit(study(), **OPTIONS)
    assert len(spill._MAPS) > before
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        for found, wanted in zip(numbers(each), expected, strict=True):
            pd.testing.assert_frame_equal(found, wanted)
