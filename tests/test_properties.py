"""Small, odd tables end in finite answers or a DataError, and in nothing else."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest

import survcontrast as sc


def odd_column(rng, n):
    normal = rng.normal(size=n)
    kinds = [
        normal,
        normal,
        normal.round(),
        np.exp(8 * normal),
        np.maximum(normal, rng.normal()),
        normal * 10.0 ** rng.integers(-30, 30),
        1e9 + normal,
        np.where(np.arange(n) == 0, 1e12, normal),
        normal > 0,
        1 * (np.arange(n) < 2),
        rng.choice(list("abcd"), n, p=[0.6, 0.3, 0.08, 0.02]),
        pd.Categorical(rng.choice(list("xyz"), n), list("zwyx"), ordered=True),
    ]
    return kinds[rng.integers(len(kinds))]


def odd_study(seed):
    """A table and the options to analyse it with."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    n, estimand = pick(3, 5, 8, 13, 25, 40, 90), pick("survival", "rmst", "incidence")
    covariates = [f"w{j}" for j in range(pick(0, 1, 2, 6))]
    data = pd.DataFrame({name: odd_column(rng, n) for name in ["a", *covariates]})
    wait = rng.exponential(size=n)
    if rng.random() < 0.3:  # a column that predicts the time perfectly
        wait = (pd.factorize(data[pick(*data)], sort=True)[0] + rng.random(n) / 2) / 3
    data["time"] = pick(wait, wait, np.floor(2 * wait), np.ceil(wait), np.minimum(wait, 1))
    data["time"] *= pick(1, 1, 1e-9, 1e9)
    data["event"] = 1 * (rng.random(n) < pick(0.15, 0.5, 0.9, 1))
    horizons = np.quantile(data["time"], rng.uniform(0.3, 1, pick(1, 1, 2)), method="higher")
    options = {"time": "time", "event": "event", "exposure": "a", "covariates": covariates}
    options |= {"t": horizons, "estimand": estimand, "folds": pick(None, None, 2, 3)}
    options |= {"grid": pick(None, None, 2, 5), "time_grid": pick(None, None, 2, 5)}
    options |= {"exposure_type": pick("auto", "auto", "auto", "continuous"), "missing": "drop"}
    if estimand == "incidence":
        data.loc[rng.random(n) < 0.25, "event"] = 2
        options["competing_values"] = 2
    if rng.random() < 0.35:
        data["v"] = pick(rng.integers(0, 4, n), 1 + np.exp(3 * rng.normal(size=n)))
        options["weights"] = "v"
    if rng.random() < 0.25:
        data["a"] = data["a"].where((data["event"] == 1) | (rng.random(n) < 0.7))
        options["strata"] = "event"
    if rng.random() < 0.25:
        data["home"] = rng.integers(pick(2, 5, n), size=n)
        options["cluster"] = "home"
    return data, options


def check(seed, **changes):
    """Whether the study could be analysed. Whatever comes back must make sense."""
    data, options = odd_study(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", sc.DataWarning)
        try:
            fit = sc.fit(data, **options | changes)
            result = fit.test(draws=39, multiplier=["gaussian", "rademacher"][seed % 2])
        except sc.DataError:
            return False
        assert 0 < result.pvalue <= 1
        assert np.isfinite(result.table.select_dtypes("number")).all(axis=None)
        with contextlib.suppress(sc.DataError):
            curve = fit.curve().table
            limits = curve[["band_lower", "lower", "estimate", "upper", "band_upper"]].to_numpy()
            assert np.isfinite(curve["plug_in"]).all() and (np.diff(limits) >= 0).all()
        with contextlib.suppress(sc.DataError):
            assert np.isfinite(fit.difference().table).all(axis=None)
    return True


@pytest.mark.parametrize("first", range(0, 300, 50))
def test_odd_tables(first):
    analysed = []
    for seed in range(first, first + 50):
        try:
            analysed.append(check(seed))
        except Exception as error:
            error.add_note(f"This is odd_study({seed}).")
            raise
    assert np.mean(analysed) > 0.3, "refusing everything would pass, and be no use"
