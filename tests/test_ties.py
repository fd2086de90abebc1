"""Times that differ by round-off give the rounded table's answer. Others stay apart."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import survcontrast as sc
from survcontrast._data.options import Options
from survcontrast._data.ties import Ties
from survcontrast._estimation.plans import make_plans

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning", "error::RuntimeWarning")
RNG, N = np.random.default_rng(0), 2000
YEARS = RNG.integers(1, 30, N) / 10
DATA = pd.DataFrame({"time": YEARS, "died": RNG.random(N) < 0.6, "dose": RNG.normal(size=N)})
OPTIONS = {"time": "time", "event": "died", "exposure": "dose", "nuisances": "fast"}
BASES = {"age": (400, 800), "lifetime": (0, 900), "year": (19900, 20200)}


def subtracted(years, base, form):
    first = np.random.default_rng(1).integers(*BASES[base], len(years)) / 10
    last = (first + years).round(1)
    if form == "double":
        return last - first
    single = last.astype(np.float32) - first.astype(np.float32)
    return {"widened": single.astype(float), "printed": single.astype(str).astype(float)}.get(
        form, single
    )


def sample_of(data, **options):
    return make_plans(data, Options(**OPTIONS | options))[0].sample


@pytest.mark.parametrize("base", BASES)
@pytest.mark.parametrize(
    "form, unit",
    [("double", x) for x in (1, 1e-9, 365.25, 3.15e7)]
    + [(form, x) for form in ("single", "widened", "printed") for x in (1, 12, 365.25)],
)
def test_differences_have_the_ties_of_the_rounded_table(base, form, unit):
    times = subtracted(YEARS, base, form) * unit
    found, expected = sample_of(DATA.assign(time=times), t=0.4 * unit), sample_of(DATA, t=0.4)
    assert len(set(times)) > len(set(YEARS)) and found.events(0.4 * unit) == expected.events(0.4)
    assert_array_equal(*(np.unique(x.time, return_inverse=True)[1] for x in (found, expected)))


@pytest.mark.parametrize("form", ["double", "single"])
def test_entries_landmarks_and_horizons_are_tied_too(form):
    data = DATA.assign(entry=(YEARS * RNG.random(N) * (RNG.random(N) < 0.5)).round(1))
    noisy = data.assign(
        time=subtracted(YEARS, "age", form),
        entry=subtracted(data["entry"].to_numpy(), "year", form),
    )
    options = OPTIONS | {"entry": "entry", "landmark": 0.3, "t": [0.7, 1.4], "unobserved": "drop"}
    found, expected = (sc.flat_test(x, **options, draws=99) for x in (noisy, data))
    assert found.n == expected.n
    assert_allclose(found.table["statistic"], expected.table["statistic"], rtol=1e-12)


def test_intervals_meet_in_spite_of_round_off():
    long = DATA[DATA["time"] > 0.7].reset_index(names="id")
    first = long.assign(
        start=0, time=subtracted(np.full(len(long), 0.7), "year", "single"), died=False
    )
    rows = pd.concat([first, long.assign(start=0.7)])
    assert_array_equal(
        sample_of(rows, start="start", subject="id", t=2).time, sample_of(long, t=2).time
    )


@pytest.mark.parametrize("unit", [1e-12, 1, 1e9])
@pytest.mark.parametrize(
    "times",
    [
        YEARS + 1e-6 * (np.arange(N) % 2),
        YEARS * (1 + 1e-7 * (np.arange(N) % 3)),
        YEARS + RNG.random(N) * 1e-5,
        YEARS * 3650 + np.arange(N) % 2,
        (YEARS * 3650).round() + 0.5 * (np.arange(N) % 2),
        ((YEARS * 3650).round() + np.arange(N) % 2) / 365.25,
        (YEARS * 100).round() + 0.001 * (np.arange(N) % 2),
        (YEARS * 10 + np.arange(N) % 5 / 365.25).astype(np.float32).astype(float),
        (YEARS * 10 + np.arange(N) % 5 / 365.25).round(4),
        1.7e9 + RNG.integers(0, 5000, N),
        RNG.lognormal(0, 10, N),
        RNG.exponential(size=20_000),
        RNG.exponential(size=N).astype(np.float32).astype(float),
    ],
)
def test_times_that_really_differ_stay_apart(times, unit):
    times = times * unit
    tied = Ties.of([times], np.array([0, np.median(times)]))(times)
    assert len(set(tied)) == len({f"{x:.11e}" for x in times})
    assert_allclose(tied, times, rtol=1e-10)


def test_visits_among_continuous_censorings():
    times = np.where(DATA["died"], subtracted(YEARS, "year", "double"), RNG.random(N) * 3)
    assert sample_of(DATA.assign(time=times), t=0.4).events(0.4) == sample_of(DATA, t=0.4).events(
        0.4
    )
