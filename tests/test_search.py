"""The search for shapes, the check for leftover confounding, and dominant weights."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import eval_legendre
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import survcontrast as sc
from survcontrast._estimation.factored import Collector, Factored
from survcontrast._estimation.scorer import fit_folds
from survcontrast._learners import smooths
from survcontrast._learners.evidence import Noise, Target
from survcontrast._learners.learned_covariates import Explorer
from survcontrast._learners.random_effects import find_factors
from survcontrast._learners.terms import RANK, Dictionary, Shape, term_matrix
from survcontrast._learners.training import dominant_rows

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
RIDGE = sc.scenarios.ridge


def explained(x, y, weights=None, groups=None):
    """The function that the search finds, and the whole fit."""
    weights = np.ones(len(x)) if weights is None else weights / weights.mean()
    explorer = Explorer(x, np.arange(len(x)), weights, groups)
    function, _, left = explorer.explain(y, np.empty((len(x), 0)))
    return function, y - left


def test_a_smooth_is_scikit_learns_gaussian_process():
    rng = np.random.default_rng(0)
    z = rng.uniform(-2, 2, size=(300, 2))
    y = np.sin(2 * z[:, 0]) + rng.normal(size=300)
    target = Target(y, Noise(np.ones(300)), np.empty((300, 0)))
    found = smooths._fit(z, target, (0,), np.array([[0.8]]))
    variance = (found.piece.features(z) ** 2).sum(axis=1).mean()
    kernel = variance * kernels.RationalQuadratic(1 / (0.8 * 2**0.5), alpha=1)
    theirs = GaussianProcessRegressor(kernel, alpha=1, optimizer=None).fit(z[:, :1], y)
    assert_allclose(found.fitted, theirs.predict(z[:, :1]), atol=0.02)
    without = -(y @ y + 300 * np.log(2 * np.pi))
    assert found.evidence == pytest.approx(2 * theirs.log_marginal_likelihood() - without, abs=0.5)


def test_whitening_is_generalised_least_squares():
    rng = np.random.default_rng(0)
    groups = np.repeat(np.arange(400), rng.integers(1, 6, 400))
    noise = Noise.of(
        rng.normal(size=400)[groups] + rng.normal(size=len(groups)), 0 * groups + 1.0, groups
    )
    matrix = noise.whiten(np.eye(len(groups)))
    covariance = np.linalg.inv(matrix.T @ matrix)
    assert_allclose(covariance, np.eye(len(groups)) + (groups[:, None] == groups), atol=0.2)
    white = rng.normal(size=len(groups))
    assert_allclose(noise.score(white), matrix.T @ white, atol=1e-12)


def test_compiled_terms_match_numpy_and_scipy():
    rng = np.random.default_rng(0)
    x, new = rng.gamma(2, size=(500, 1)), rng.gamma(2, size=(200, 1)) * 3 - 1
    dictionary = Dictionary(x, np.ones(500))
    scales, (covariate,) = dictionary.scales(new), dictionary._covariates
    assert_allclose(scales[0], [np.interp(new[:, 0], covariate.knots, y) for y in covariate.scales])
    terms = [(Shape(0, RANK, "legendre", k),) for k in range(1, 9)]
    expected = [eval_legendre(k, scales[0, RANK]) * (2 * k + 1) ** 0.5 for k in range(1, 9)]
    assert_allclose(term_matrix(terms, scales).T, expected, atol=1e-12)


SHAPES = {
    "curve": lambda x: np.sin(7 * x[:, 3]),
    "ridge": lambda x: np.cos(x[:, :5].sum(axis=1)),
    "surface": lambda x: np.tanh(2 * x[:, 0] * x[:, 2] * x[:, 5]),
    "rule": lambda x: 2.0 * ((x[:, 1] > 0) & (x[:, 2] < 0.5) & (x[:, 4] > -0.3)),
    "sign product": lambda x: np.sign(np.sin(2 * x[:, 1]) * (x[:, 6] - 0.4)),
}


@pytest.mark.parametrize(("kind", "columns"), [*((kind, 8) for kind in SHAPES), ("surface", 50)])
def test_each_kind_of_piece_is_found(kind, columns):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1500, columns))
    truth = SHAPES[kind](x)
    y = truth + rng.normal(size=1500)
    function, fitted = explained(x, y)
    assert function.pieces[0].kind == kind
    left = np.mean((y - fitted) * truth) / np.sqrt(truth.var() / 1500)
    assert abs(left) < 3  # in standard errors; straight lines leave about 20


def test_a_mild_bend_in_the_sum_of_many_covariates_is_found():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 30))
    index = x.sum(axis=1) / 30**0.5
    truth = index + 0.4 * np.abs(index)
    function, _ = explained(x, truth + rng.normal(size=1000))
    assert function.pieces[0].kind == "ridge"


def many_centres(n, levels, rng):
    """Each centre has its own intercept, and its own slope on w1."""
    centre, w = rng.integers(levels, size=n), rng.normal(size=(n, 2))
    s = 0.4 * rng.normal(size=levels)[centre] + 0.6 * rng.normal(size=levels)[centre] * w[:, 0]
    return pd.DataFrame({"w1": w[:, 0], "w2": w[:, 1], "site": [f"s{k}" for k in centre]}), s


def many_covariates(n, count, rng):
    """A random quadratic form in correlated covariates."""
    w = 0.8 * rng.normal(size=(n, count)) + 0.6 * rng.normal(size=(n, 1))
    x = w - w.mean(axis=1, keepdims=True) / 2
    s = ((x @ rng.normal(size=(count, count))) * x).sum(axis=1)
    return pd.DataFrame(w).add_prefix("w"), 0.7 * (s - s.mean()) / s.std()


def confounded_by(w, s, rng, **more):
    """The fit to a study in which `s` drives the exposure and the event, and there is no effect."""
    event, censoring = rng.exponential(4 * np.exp(-0.8 * s)), rng.exponential(8, len(s))
    seen = {"y": np.minimum(event, censoring), "e": event <= censoring}
    data = w.assign(a=s + rng.normal(size=len(s)), **seen)
    return sc.fit(data, time="y", event="e", exposure="a", covariates=list(w), t=2, **more)


@pytest.mark.parametrize(
    ("draw", "n", "size", "words"),
    [
        (many_centres, 1500, 40, "a random slope in w1 by site"),
        (many_covariates, 2000, 14, "a smooth function in w0"),
    ],
)
def test_confounding_in_many_small_parts_is_removed(draw, n, size, words):
    rng = np.random.default_rng(0)
    fits = [confounded_by(*draw(n, size, rng), rng) for _ in range(4)]
    assert all(words in fit._analysis.shapes["exposure"] for fit in fits)
    assert not any(fit._analysis.leftover.matters for fit in fits)
    # Fisher's combination of the four p-values, at 1%.
    for pvalues in zip(
        *((x.test().pvalue, x.conditional_test().pvalue) for x in fits), strict=True
    ):
        assert -2 * np.log(pvalues).sum() < 20.1
    lines = sc.Nuisances(survival=sc.Cox(), censoring=sc.Cox(), density=sc.NormalDensity())
    small = confounded_by(*draw(n, size, rng), rng, nuisances=lines)
    assert any("Confounding remains" in each for each in small.warnings)


def test_centres_that_are_numbered_must_be_declared():
    rng = np.random.default_rng(0)
    w, s = many_centres(600, 20, rng)
    w["site"] = w["site"].str[1:]
    assert any("name it in categorical" in each for each in confounded_by(w, s, rng).warnings)
    declared = confounded_by(w, s, rng, categorical="site")
    assert "by site" in declared._analysis.shapes["exposure"]
    assert not any("categorical" in each for each in declared.warnings)


def test_a_factor_that_is_also_the_cluster_is_still_adjusted_for():
    rng = np.random.default_rng(0)
    fit = confounded_by(*many_centres(1500, 60, rng), rng, cluster="site")
    assert "a random intercept by site" in fit._analysis.shapes["exposure"]


@pytest.mark.parametrize(("draw", "size"), [(many_centres, 100), (many_covariates, 25)])
def test_too_few_rows_for_the_shape_are_warned_of(draw, size):
    rng = np.random.default_rng(0)
    w, s = draw(700, size, rng)
    fit = confounded_by(w, 1.5 * s, rng)
    assert any("too few" in each and "Confounding" in each for each in fit.warnings)
    assert fit.diagnostics().leftover["remains"].item() and "too few" in str(fit.diagnostics())
    assert not confounded_by(w, 0.5 * w["w1"].to_numpy(), rng)._analysis.leftover.matters


def test_indicators_are_known_as_factors_in_any_order():
    rng = np.random.default_rng(0)
    first, second = (np.eye(k)[rng.integers(k, size=500), 1:] for k in (6, 9))
    x = np.column_stack([first, second, rng.random((500, 2)) < 0.3, rng.normal(size=500)])
    order = rng.permutation(x.shape[1])
    found = find_factors((x - x.mean(axis=0))[:, order])
    assert sorted(sorted(order[list(each)]) for each in found) == [[*range(5)], [*range(5, 13)]]


def test_a_large_study_is_searched_in_part_and_fitted_whole():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(60_000, 2))
    truth = np.sin(3 * x[:, 0])
    _, fitted = explained(x, truth + rng.normal(size=len(x)))
    assert np.mean((fitted - truth) ** 2) < 60 / len(x)  # the searched rows alone give twice that


@pytest.mark.parametrize("design", ["plain", "weights", "clusters", "rare events"])
def test_noise_is_seldom_taken_for_a_shape(design):
    rng, found = np.random.default_rng(0), 0
    for _ in range(15):
        x, y, more = rng.normal(size=(600, 4)), rng.normal(size=600), {}
        if design == "weights":
            more = {"weights": rng.choice([1.0, 30.0], 600, p=[0.8, 0.2])}
        elif design == "clusters":
            groups = np.arange(600) // 15
            x, y, more = x[groups], y[groups] + 0.3 * y, {"groups": groups}
        elif design == "rare events":
            y = 1.0 * (y > 1.7)
        found += explained(x, y, **more)[0] is not None
    assert found <= 3


@pytest.mark.parametrize("study", [RIDGE, sc.scenarios.three_way], ids=repr)
def test_the_default_removes_the_confounding_that_fast_is_warned_of(study):
    data = study.sample(1500, seed=1)
    small, default = (sc.flat_test(data, **study.options, nuisances=x) for x in ("fast", None))
    assert any("Confounding remains" in each for each in small.warnings)
    assert small.fit.diagnostics().leftover["remains"].item()
    assert small.pvalue < 0.01 < default.pvalue and not default.warnings
    found = default.fit.diagnostics()
    assert found.shapes.loc[0, "learned_r2"] > found.shapes.loc[0, "lines_r2"] + 0.15
    assert "w1 × w2" in str(found) and "w1 × w2" in found.to_dict()["shapes"][0]["found"]


class NoConfounding:
    overfits = False

    def fit(self, a, w):
        assert list(w) == ["w1", "w2"]  # and no learned column
        return self

    def predict_density(self, a, w):
        return np.ones(len(a))


@pytest.mark.parametrize("folds", [1, 3])
def test_the_check_covers_a_users_learners_and_needs_both_to_be_wrong(folds):
    scenario = sc.scenarios.confounded
    data, wrong = scenario.sample(1000), sc.Nuisances(density=NoConfounding())
    for learners, warned in [(wrong, False), (replace(wrong, survival=sc.KaplanMeier()), True)]:
        fit = sc.fit(data, **scenario.options, nuisances=learners, folds=folds)
        assert any("straight lines" in each for each in fit.warnings) == warned
        assert pickle.loads(pickle.dumps(fit)).diagnostics().leftover["remains"].item() == warned


def test_no_seed_or_order_moves_the_default():
    study = sc.scenarios.random_confounding(5, "mixed")
    data, options = study.sample(700), study.options
    first = sc.fit(data, **options)
    other = sc.fit(data[::-1], **options | {"covariates": options["covariates"][::-1]}, seed=9)
    assert first._analysis.shapes
    assert_allclose(first.contrast(np.sin).one_step, other.contrast(np.sin).one_step, rtol=1e-4)


@pytest.mark.parametrize("exposure", ["labels", "binary", "point mass"])
def test_other_kinds_of_exposure_are_searched(exposure):
    data = RIDGE.sample(1000)
    a = {
        "labels": np.array(list("bca"))[np.digitize(data["a"], [-0.5, 0.5])],
        "binary": data["a"] > 0,
        "point mass": data["a"].clip(lower=0),
    }[exposure]
    result = sc.flat_test(data.assign(a=a), **RIDGE.options, estimand="rmst", draws=999)
    assert "w1 × w2" in next(iter(result._analysis.shapes.values())) and result.pvalue > 0.005
    assert result.fit.diagnostics().shapes["learned_r2"].max() > 0.1


def test_a_memory_is_used_and_changes_nothing():
    data, memory = RIDGE.sample(600), {}
    for seed in (1, 2):
        marker = np.random.default_rng(seed).normal(size=600)
        alone = sc.fit(data.assign(a=marker), **RIDGE.options)._analysis
        (fold,) = fit_folds(alone.sample, replace(alone.library, memory=memory), alone.settings)
        assert "survival" in fold.models.shapes and len(memory) == 3
        expected = alone.fitted[0].models.widened["survival"]
        assert_allclose(fold.models.widened["survival"], expected, atol=1e-5)


def test_the_exposure_can_be_forced_into_the_outcome_model():
    analysis = sc.fit(RIDGE.sample(500), **RIDGE.options)._analysis
    models, arguments = analysis.fitted[0].models, (analysis.nodes, np.arange(5), np.array([2.0]))
    forced = models.with_exposure()
    assert models.crossed("survival", *arguments).shape == (5, 1, 1)
    assert forced.crossed("survival", *arguments).std(axis=1).all()
    assert forced.with_exposure() is forced


@pytest.mark.parametrize(("columns", "largest_plain"), [(1, 0), (30, 0), (30, 10**6)])
def test_a_collected_table_is_the_table(columns, largest_plain):
    rng = np.random.default_rng(0)
    table = np.exp(-np.exp(rng.normal(size=(400, 1)) + np.linspace(-1, 1, columns)))
    table[:200] = table[:200, :1]  # the first fold's model has no exposure
    whole, collector = np.broadcast_to(table, (400, 30)).copy(), Collector(400, 30, largest_plain)
    for fold, width in [(np.arange(200), 1), (np.arange(200, 400), columns)]:
        for rows in np.array_split(fold, 3):
            collector.add(rows, table[rows, :width])
        collector.centre(whole[fold].mean(axis=0))
        whole[fold] -= whole[fold].mean(axis=0)
    kept, u = collector.table(), rng.normal(size=(400, 2))
    assert isinstance(kept, Factored) == (not largest_plain)
    assert_allclose(kept, whole, atol=1e-7)
    assert_allclose(kept.T @ u, whole.T @ u, atol=1e-6)


@pytest.mark.parametrize("design", [{}, {"strata": "stratum"}], ids=str)
def test_a_dominant_weight_is_named_and_finds_no_effect(design):
    scenario, rejected = sc.scenarios.confounded, 0
    for seed in range(15):  # the small models alone reject in most of these
        data = scenario.sample(200, seed).assign(v=[150.0] + [1.0] * 199, stratum=[0, 1] * 100)
        data.index = pd.Index([f"P{k}" for k in range(200)])
        result = sc.flat_test(data, **scenario.options, weights="v", **design, draws=199)
        assert any("row 'P0'" in each and "43%" in each for each in result.warnings)
        rejected += result.pvalue <= 0.05
    assert rejected <= 3


@pytest.mark.parametrize(
    ("weights", "count"),
    [
        (np.ones(10), 0),
        (np.r_[np.full(80, 37.0), np.ones(85)], 0),
        (np.r_[np.full(15, 200.0), np.ones(85)], 0),
        (np.r_[9000.0, np.ones(100)], 1),
        (np.r_[np.full(3, 30.0), np.ones(300)], 3),
        (np.r_[1500.0, np.full(80, 37.0), np.ones(85)], 1),
    ],
)
def test_which_weights_are_dominant(weights, count):
    assert np.flatnonzero(dominant_rows(weights)).tolist() == list(range(count))


def test_a_row_that_decides_through_its_density_ratio_is_named():
    rng = np.random.default_rng(0)
    w = rng.normal(size=400)
    data = pd.DataFrame(
        {"w": w, "a": 0.4 * w + rng.normal(size=400), "y": rng.exponential(size=400)}
    )
    options = {"time": "y", "event": "e", "exposure": "a", "covariates": ["w"], "t": 0.2}
    assert not sc.fit(data.assign(e=1), **options).warnings
    data.loc[7, ["w", "a", "y"]] = -3.5, 3.5, 0.01
    assert any("row 7 " in each for each in sc.fit(data.assign(e=1), **options).warnings)


@pytest.mark.parametrize("kind", ["ridges", "rules", "bumps", "waves", "mixed"])
def test_random_confounding_is_as_described(kind):
    for seed in range(6):
        study = pickle.loads(pickle.dumps(sc.scenarios.random_confounding(seed, kind)))
        data = study.sample(4000, seed)
        s, noise = study.confounder(data), data["a"] - study.confounder(data)
        assert 2 <= len(study.options["covariates"]) <= 10 and 0.33 < s.std() < 1
        assert abs(noise.std() - 1) < 0.06 and abs(np.corrcoef(noise, data["time"])[0, 1]) < 0.07
        assert data["event"].sum() / (data["time"] @ np.exp(0.8 * s)) == pytest.approx(0.25, 0.1)
    with pytest.raises(sc.DataError, match="'ridges'"):
        sc.scenarios.random_confounding(kind="ridge")
