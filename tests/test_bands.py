"""What makes a band hold: its variance, its basis, its outcome model, and where it gives out."""

import itertools
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

import survcontrast as sc
from survcontrast._estimation.estimands import outcome_residual
from survcontrast._inference.curve_scores import curve_scores
from survcontrast._inference.expected_variance import residual_variance

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
COLUMNS = {"time": "y", "event": "d", "exposure": "a", "t": 1, "nuisances": "fast"}
ADJUSTED = COLUMNS | {"covariates": "w"}
EVERYONE = stats.norm.ppf((np.arange(200) + 0.5) / 200)


def study(n, effect, seed=0, confounding=0.4, recorded=np.asarray):
    """Simulated, with the rate exp(0.6 w + effect(a)) / 2."""
    rng = np.random.default_rng(seed)
    w = rng.normal(size=n)
    a = recorded(confounding * w + np.sqrt(1 - confounding**2) * rng.normal(size=n))
    event, leaves = rng.exponential(2 * np.exp(-0.6 * w - effect(a))), rng.exponential(4, n)
    return pd.DataFrame({"y": np.minimum(event, leaves), "d": event < leaves, "a": a, "w": w})


def holds(table, effect):
    true = np.exp(-np.exp(0.6 * EVERYONE + effect(table[["exposure"]].to_numpy())) / 2).mean(axis=1)
    return (table["band_lower"].le(true) & table["band_upper"].ge(true)).all()


@pytest.mark.parametrize(
    ("on_event", "on_survival", "causes"),
    [([0, 0, 0], 1, 1), ([1, 2, 3], 3, 1), ([1, 1, 1], 0, 2)],
    ids=["survival", "rmst", "incidence"],
)
def test_the_residuals_variance_against_every_possible_history(on_event, on_survival, causes):
    hazards = [np.array([[0.1, 0.3, 0.2]]), np.array([[0.2, 0.05, 0.3]])][:causes]
    watched, outcomes = np.array([1, 0.8, 0.5]), (np.array(on_event, float), float(on_survival))
    free, cells = np.cumprod(np.append(1, 1 - sum(hazards))), np.arange(3)
    fates = [(u, k, free[u] * hazards[k][0, u]) for u in cells for k in range(causes)]
    moments = np.zeros(3)
    for (u, cause, chance), last in itertools.product([*fates, (3, 0, free[3])], cells):
        at_risk = 1.0 * (cells <= min(u, last))[None]
        happened = [at_risk * (cells == u) * (cause == k) for k in range(causes)]
        (r,) = outcome_residual(hazards, happened, at_risk, watched, *outcomes)
        moments += chance * -np.diff(watched, append=0)[last] * r ** np.arange(3)
    assert_allclose(
        moments, [1, 0, residual_variance(hazards, watched, *outcomes)[1][0]], atol=1e-12
    )


def late(data):
    entry = np.random.default_rng(1).uniform(-0.5, 0.8, len(data)).clip(0)
    return data.assign(entry=entry)[data["y"] > entry]


def case_control(data):
    kept = data["d"] & (data["y"] <= 1) | (data.index % 5 == 0)
    return data.assign(v=np.where(data["d"] & (data["y"] <= 1), 1, 5))[kept]


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (late, {"entry": "entry"}),
        (case_control, {"weights": "v"}),
        (pd.DataFrame, {"estimand": "rmst", "time_grid": 30}),
        (pd.DataFrame, {"folds": 2, "landmark": 0.3}),
    ],
    ids=["entry", "weights", "rmst", "landmark"],
)
def test_the_expected_variance_is_what_a_large_sample_shows(change, options):
    data = change(study(12_000, lambda a: 0.3 * a - 0.7, confounding=0.2))
    analysis = sc.fit(data, **ADJUSTED, **options)._analysis
    found, v = curve_scores(analysis), analysis.sample.shares
    observed = ((v * found.scores[0].correction) ** 2).sum()
    assert found.noise[0].sum() == pytest.approx(observed, rel=0.1)
    assert v @ (analysis.used_ratio**2 * found.variance[0]) == pytest.approx(observed, rel=0.1)


class NoConfounding:
    """A wrong exposure model."""

    overfits = False

    def fit(self, a, w):
        return self

    def predict_density(self, a, w):
        return np.ones(len(a))


def test_the_outcome_model_protects_the_curve_from_a_wrong_exposure_model():
    """The effect is too weak for the test's own model to admit, and a Cox model is right."""
    gaps, learners = (
        [],
        [sc.Nuisances(survival=x, density=NoConfounding()) for x in (None, sc.Cox())],
    )
    for seed in range(6):
        data = study(600, lambda a: 0.2 * a, seed, confounding=0.8)
        default, cox = (sc.fit(data, **ADJUSTED | {"nuisances": x}, folds=1) for x in learners)
        ranked = default.rows()["pseudo_outcome"][data["a"].sort_values().index].to_numpy()
        found = [
            default.difference().table["estimate"][0],
            ranked[-150:].mean() - ranked[:150].mean(),
        ]
        gaps.append(np.abs(found - cox.difference().table["estimate"][0]))
    curve, test = np.mean(gaps, axis=0)
    assert curve < 0.02 and test > 3 * curve


def test_the_band_holds_a_steep_curve_that_four_knots_miss():
    def effect(a):
        return 0.8 - 1.6 * expit(6 * a)

    fits = [sc.fit(study(2500, effect, seed), **ADJUSTED) for seed in range(10)]
    assert sum(holds(fit.curve().table, effect) for fit in fits) >= 8
    assert sum(holds(fit.curve(knots=4).table, effect) for fit in fits) <= 2


def test_the_band_holds_a_jump_but_for_the_exposures_next_to_it():
    """Smooth limits cannot promise those. The measurements give the rate for the whole band."""

    def effect(a):
        return 0.8 - 1.6 * (a > 0.3)

    fits = [sc.fit(study(2500, effect, seed), **ADJUSTED) for seed in range(10)]
    at = np.r_[np.linspace(-1.9, 0.2, 40), np.linspace(0.4, 1.9, 30)]
    assert sum(holds(fit.curve(at).table, effect) for fit in fits) >= 8
    assert sum(holds(fit.curve(at, knots=4).table, effect) for fit in fits) <= 2


def test_the_band_does_not_cover_by_being_wide():
    """At 95%, too few bands would miss to show an excess, so these are at 60%."""
    effect, held, widths = (lambda a: 0.25 * a**2 - 0.3), [], []
    for seed in range(40):
        fit = sc.fit(study(1000, effect, seed), **ADJUSTED)
        tables = [fit.curve(level=0.6, knots=knots).table for knots in (None, 4)]
        held.append(holds(tables[0], effect))
        widths.append([(x["band_upper"] - x["band_lower"]).mean() for x in tables])
    assert 0.4 <= np.mean(held) <= 0.85
    assert np.median(np.divide(*np.transpose(widths))) < 1.25


def test_heaps_lie_on_one_curve_and_a_detection_limit_apart():
    rounded = study(1500, lambda a: 0.3 * a, recorded=lambda z: np.round(3 * z) / 3)
    assert rounded["a"].value_counts(normalize=True).max() > 0.12
    table = sc.fit(rounded, **ADJUSTED).curve([-1e-6, 0, 1e-6]).table
    assert np.ptp(table["estimate"]) < 1e-5 and table["supported"].all()

    limited = study(1500, lambda a: -1.0 * (a == 1), recorded=lambda z: np.minimum(z, 1))
    just_below = limited["a"][limited["a"] < 1].max()
    fit = sc.fit(limited, **ADJUSTED)
    assert np.diff(fit.curve([just_below, 1]).table["estimate"]) > 0.1
    with pytest.warns(sc.DataWarning, match="gap beside"):
        assert not fit.curve((just_below + 1) / 2).table["supported"].any()


def test_sound_data_support_the_whole_curve():
    for seed in range(3):
        curve = sc.fit(study(400, lambda a: 0.5 * a, seed), **ADJUSTED).curve()
        assert curve.table["supported"].all() and "support" not in str(curve)


def test_poor_overlap_is_marked_at_the_ends():
    curve = sc.fit(study(800, np.zeros_like, confounding=0.85), **ADJUSTED).curve()
    assert curve.table["supported"][[0, 50, 100]].tolist() == [0, 1, 0]
    assert (
        "poor overlap" in " ".join(str(curve).split())
        and "poor overlap" in curve.to_dict()["notes"][0]
    )
    assert "Not supported" in [text.get_text() for text in curve.plot().get_legend().get_texts()]


@pytest.mark.parametrize("levels", [False, True])
def test_a_range_that_nobody_was_followed_in_is_marked_at_that_horizon(levels):
    data = study(
        600, np.zeros_like, recorded=(lambda z: z.round().clip(-1, 1)) if levels else np.asarray
    )
    data.loc[(data["a"] > 0.6) & (data["y"] > 0.5), ["y", "d"]] = 0.5, False
    fit = sc.fit(data, **ADJUSTED | {"t": [0.4, 1]})
    assert fit.curve([-1, 0, 1]).table["supported"].tolist() == [1, 1, 1, 1, 1, 0]
    assert fit.compare(1, [-1, 0]).table["supported"].tolist() == [1, 1, 0, 0]


def test_a_range_in_which_everyone_has_the_event_is_supported():
    data = study(600, lambda a: 4.0 * (a > 0.6))
    assert data["y"][data["a"] > 0.6].max() < 1
    assert sc.fit(data, **ADJUSTED).curve().table["supported"].all()


def test_a_gap_and_the_last_few_rows_are_marked():
    data = study(500, np.zeros_like, recorded=lambda z: z + 6 * (z > 0))
    table = sc.fit(data, **COLUMNS).curve([data["a"].min(), -1, 3, 7]).table
    assert table["supported"].tolist() == [0, 1, 0, 1]


def test_imputed_copies_are_pooled_by_rubins_rule():
    data, rng = study(600, np.zeros_like, recorded=np.sign), np.random.default_rng(0)
    copies = [
        data.assign(a=data["a"] * rng.choice([1, -1], 600, p=[0.7, 0.3]), copy=m) for m in range(3)
    ]
    alone = pd.concat([sc.fit(each, **ADJUSTED).difference().table for each in copies])
    stacked = pd.concat(copies).reset_index(names="id")
    fit = sc.fit(stacked, **ADJUSTED, imputation="copy", subject="id")
    between = (1 + 1 / 3) * alone["estimate"].var()
    total = (alone["standard_error"] ** 2).mean() + between
    reach = stats.t.ppf(0.975, 2 * (total / between) ** 2) * np.sqrt(total)
    assert reach > 1.05 * 1.96 * np.sqrt(total), "three copies are few enough to matter"
    for row in (fit.difference().table.iloc[0], fit.compare(-1).table.iloc[1]):
        assert row.estimate == pytest.approx(alone["estimate"].mean())
        assert row.upper - row.estimate == pytest.approx(reach, rel=0.02)


def test_identical_copies_give_the_curve_of_one():
    data = study(400, lambda a: 0.4 * a)
    stacked = pd.concat([data.assign(copy=m) for m in range(3)]).reset_index(names="id")
    pooled = sc.fit(stacked, **ADJUSTED, imputation="copy", subject="id").curve()
    assert_allclose(pooled.table, sc.fit(data, **ADJUSTED).curve().table, atol=1e-8)


def test_a_stored_fit_without_learners_says_so_and_compares():
    path = Path(__file__).parent / "data" / "released" / "0620119" / "known.pickle"
    fit = pickle.loads(path.read_bytes())
    with pytest.warns(sc.DataWarning, match="lacks its learners"):
        table = fit.compare(0, [-0.5, 0.5], scale="ratio").table
    assert (table["lower"] < table["estimate"]).all() and (table["estimate"] < table["upper"]).all()


@pytest.mark.parametrize("estimand", ["survival", "rmst"])
def test_the_curves_coarser_times_move_it_by_under_a_tenth_of_its_error(estimand):
    data, options = study(600, np.zeros_like), ADJUSTED | {"estimand": estimand}
    coarse, exact = (sc.fit(data, **options, time_grid=x).curve(knots=5).table for x in (None, 600))
    moved = (coarse["estimate"] - exact["estimate"]) / (exact["upper"] - exact["estimate"]) * 1.96
    assert 0 < moved.abs().max() < 0.1
