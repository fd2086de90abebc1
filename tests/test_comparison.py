"""Risks, differences from a reference and ratios to it, as tables and as pictures."""

import json
import pickle

import naive
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize, stats

import survcontrast as sc
from survcontrast._inference.estimate import fieller

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
MONOTONE = sc.scenarios.monotone
FAST = MONOTONE.options | {"nuisances": "fast"}
ORDER = ["band_lower", "lower", "estimate", "upper", "band_upper"]


@pytest.fixture(scope="module")
def fit():
    return sc.fit(MONOTONE.sample(500), **FAST | {"t": [5, 10]})


def groups(rows, **events):
    """Levels with these many events, and no censoring."""
    parts = [
        pd.DataFrame({"a": name, "y": np.where(np.arange(rows) < count, 0.5, 2.0), "d": 1})
        for name, count in events.items()
    ]
    return sc.fit(pd.concat(parts), time="y", event="d", exposure="a", t=1, nuisances="fast")


def test_risk_is_one_less_survival(fit):
    survival, risk = fit.curve().table, fit.curve(scale="risk").table
    assert_allclose(risk[[*ORDER, "plug_in"]], 1 - survival[[*ORDER[::-1], "plug_in"]], atol=1e-12)


def test_comparisons_are_those_of_the_curve(fit):
    at = [-0.5, 0.1, 0.6]
    risk = fit.curve(at, scale="risk").table["estimate"].to_numpy().reshape(2, 3)
    gap, ratio = (fit.compare(0.1, at, scale=x).table for x in ("difference", "ratio"))
    assert_allclose(gap["estimate"], (risk[:, [1]] - risk).ravel(), atol=1e-12)
    assert_allclose(ratio["estimate"], (risk / risk[:, [1]]).ravel())
    assert (gap.loc[[1, 4], ORDER] == 0).all(axis=None)
    assert (ratio.loc[[1, 4], [*ORDER, "e_value", "e_value_limit"]] == 1).all(axis=None)
    assert_allclose(fit.compare(0.6, 0.1).table["lower"], -gap["upper"][[2, 5]], atol=1e-12)


def test_independent_levels_give_the_textbook_limits_and_dunnetts_band():
    fit, p = groups(2000, base=800, x=600, y=800, z=1000), np.array([0.3, 0.4, 0.5])
    table = fit.compare("base", ["x", "y", "z"]).table
    error = np.sqrt((p * (1 - p) + 0.24) / 2000)
    assert_allclose(table["estimate"], 0.4 - p, atol=1e-8)
    assert_allclose(table["upper"] - table["estimate"], 1.96 * error, rtol=0.005)
    assert_allclose(table["band_upper"] - table["estimate"], 2.349 * error, rtol=0.025)

    def excess(ratio):
        return abs(0.3 - 0.4 * ratio) - 1.96 * np.sqrt((0.21 + 0.24 * ratio**2) / 2000)

    limits = [optimize.brentq(excess, *ends) for ends in [(0, 0.75), (0.75, 2)]]
    ratios = fit.compare("base", ["x", "y", "z"], scale="ratio").table
    assert_allclose(ratios.loc[0, ["lower", "upper"]].astype(float), limits, rtol=0.001)
    # A confounder with both risk ratios E can bias a ratio by E² / (2E − 1).
    bias = ratios[["e_value", "e_value_limit"]].apply(lambda e: e**2 / (2 * e - 1))
    assert_allclose(bias["e_value"], [0.4 / 0.3, 1, 0.5 / 0.4], atol=1e-6)
    assert_allclose(bias["e_value_limit"], [1 / ratios["upper"][0], 1, ratios["lower"][2]])


def test_fiellers_limits_enclose_exactly_the_ratios_that_fit():
    rng, ratios = np.random.default_rng(0), np.r_[0, np.geomspace(1e-4, 1e6, 5000)]
    for _ in range(200):
        (x, y), (sx, sy) = rng.normal(1, 1, 2).clip(0), rng.uniform(0.1, 1, 2)
        cov = rng.uniform(-0.95, 0.95) * sx * sy
        fits = ratios[(x - ratios * y) ** 2 <= 4 * (sx**2 - 2 * ratios * cov + (ratios * sy) ** 2)]
        limits = np.array(fieller(*np.array([x, y, sx**2, cov, sy**2]), 2.0))
        assert_allclose(limits.clip(max=1e6), fits[[0, -1]], rtol=0.005, atol=1e-4)


def test_a_level_without_events_has_limits_like_the_exact_ones():
    fit = groups(300, none=0, few=3, more=12)
    risk = fit.curve(["none", "few", "more"], scale="risk").table
    exact = stats.beta.ppf(0.975, np.array([0, 3, 12]) + 1, 300 - np.array([0, 3, 12]))
    assert (risk[ORDER] >= 0).all(axis=None) and risk["lower"][0] == 0
    assert_allclose(risk["upper"], exact, rtol=0.25)
    ratio = fit.compare("more", "none", scale="ratio").table.iloc[0]
    assert ratio.lower == 0 and 0.15 < ratio.upper < 1
    assert fit.compare("few", "more", scale="ratio").table["upper"].item() == np.inf


def test_a_reference_with_no_risk_is_pointed_out():
    data = MONOTONE.sample(400)
    fit = sc.fit(data.assign(event=data["event"] * (data["a"] < -0.3)), **FAST)
    risk = fit.curve(scale="risk").table
    with pytest.warns(sc.DataWarning, match="no finite estimate"):
        found = fit.compare(risk["exposure"][risk["estimate"].idxmin()], scale="ratio")
    assert not (found.table[ORDER] < 0).any(axis=None)
    assert found.table[["lower", "upper", "band_lower", "band_upper"]].notna().all(axis=None)
    json.dumps(found.to_dict(), allow_nan=False)
    found.plot(Figure().subplots()).figure.draw_without_rendering()


@pytest.mark.parametrize("estimand", ["survival", "rmst", "incidence"])
@pytest.mark.parametrize("design", ["plain", "strata", "all"])
def test_every_estimand_and_design_gives_limits_in_order(estimand, design):
    data = naive.with_design(MONOTONE.sample(240))
    options = FAST | naive.DESIGNS[design] | {"estimand": estimand, "t": [4, 10]}
    if estimand == "incidence":
        data["event"] *= 1 + (data.index % 4 == 0)
        options["competing_values"] = 2
    fit = sc.fit(data, **options)
    found = [fit.curve(), fit.compare(0)]
    if estimand != "rmst":
        found += [fit.curve(scale="risk"), fit.compare(0, scale="ratio")]
    for each in found:
        limits = each.table[ORDER].to_numpy()
        assert (limits[:, :-1] <= limits[:, 1:]).all() and (
            limits[:, 0] < limits[:, -1]
        ).mean() > 0.98
    if estimand == "incidence":
        assert_allclose(found[0].table, found[2].table)


def test_bad_requests(fit):
    mean = sc.fit(MONOTONE.sample(100), **FAST, estimand="rmst")
    for message, call in [
        ("reference includes 2", lambda: fit.compare(2)),
        ("reference must be one value", lambda: fit.compare([0, 0.5])),
        ("reference must be one value", lambda: fit.compare(None)),
        ("reference must be in the units", lambda: fit.compare("low")),
        ("'c' is not a level", lambda: groups(30, a=9, b=9).compare("c")),
        ("scale must be", lambda: fit.compare(0, scale="risk")),
        ("scale must be", lambda: fit.curve(scale=["risk"])),
        ("level must be", lambda: fit.compare(0, level=95)),
        ("rmst", lambda: mean.curve(scale="risk")),
        ("rmst", lambda: mean.compare(0, scale="ratio")),
        ("arm", lambda: fit.curve(scale="efficacy")),
        ("horizons", lambda: fit.curve().plot(t=7)),
    ]:
        with pytest.raises(sc.DataError, match=message):
            call()


def test_a_comparison_prints_stores_and_pickles(fit):
    found = fit.compare(0.25, scale="ratio")
    stored = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert (stored["reference"], stored["scale"], stored["t"]) == (0.25, "ratio", [5, 10])
    assert 0.25 in found.table["exposure"].tolist()
    assert str(found).startswith("Ratio of risks by t = 5 and 10, against a = 0.25")
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()


def test_a_ratio_is_drawn_on_a_log_axis_under_its_key(fit):
    found = fit.compare(0, scale="ratio")
    ax = found.plot(Figure(figsize=(7, 4), layout="constrained").subplots(), t=10)
    ax.figure.draw_without_rendering()
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "Ratio of risks by t = 10")
    assert "1" in [tick.get_text() for tick in ax.get_yticklabels()]
    assert ax.get_legend().get_window_extent().y0 >= ax.get_window_extent().y1
    (line,) = [each for each in ax.lines if each.get_label() == "Estimate"]
    assert_allclose(line.get_ydata(), found.table.query("t == 10")["estimate"])


@pytest.mark.parametrize("remade", [False, True])
def test_dollar_signs_in_levels_stay_text(remade):
    """Matplotlib makes ticks anew for a shared axis or a moved spine, as formulas."""
    names = ["$0-$5", "$5^$", "$_$"]
    above, ax = Figure().subplots(2, sharex=remade)
    groups(40, **dict.fromkeys(names, 15)).compare("$5^$").plot(above if remade else ax)
    if remade:
        ax.spines["bottom"].set_position(("outward", 5))
    ax.figure.draw_without_rendering()
    assert sorted(tick.get_text() for tick in ax.get_xticklabels()) == sorted(names)
    assert not any(tick.get_parse_math() for tick in ax.get_xticklabels())
