"""Strata, clusters and weights together, against R's survey package; and rows of weight zero."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import survcontrast as sc
from survcontrast._base.errors import keep_warnings
from survcontrast._data.options import Options
from survcontrast._estimation.plans import make_plans

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
FOLDER = Path(__file__).parent / "data" / "survey"
ROWS, R = pd.read_csv(FOLDER / "rows.csv"), pd.read_csv(FOLDER / "risks.csv", index_col=0)
PAIRED = ROWS.query("stratum <= 15")
OUTSIDE = (PAIRED["stratum"] == 1) | ((PAIRED["stratum"] < 5) & (PAIRED["psu"] == 1))
PLAIN = {"time": "years", "event": "died", "exposure": "lead", "t": 5, "nuisances": "fast"}
SURVEY = PLAIN | {"weights": "weight", "strata": "stratum", "cluster": "psu"}


def planned(data, **options):
    with keep_warnings() as kept:
        return make_plans(data, Options(**options))[0].sample, kept


@pytest.mark.parametrize(
    "name, data, more",
    [
        ("paired", PAIRED, {}),
        ("paired", PAIRED.assign(weight=PAIRED["weight"] / 1e4), {}),
        ("lonely", ROWS, {}),
        ("domain", PAIRED.assign(weight=PAIRED["weight"].mask(OUTSIDE, 0)), {}),
        ("domain", PAIRED.assign(lead=PAIRED["lead"].mask(OUTSIDE)), {"missing": "drop"}),
        ("active", PAIRED, {"arm": "arm", "control": 0}),
    ],
)
def test_a_plain_risk_is_that_of_r(name, data, more):
    fit = sc.fit(data, **SURVEY, **more)
    found = fit.overall().table[["estimate", "standard_error"]].to_numpy()
    names = [name, "control"] if "arm" in more else [name]
    assert_allclose(found[: len(names)], R.loc[names, ["risk", "error"]], rtol=1e-6)
    assert fit.test(draws=19).to_dict()["degrees_of_freedom"] == R.loc[name, "freedom"]


def test_numbers_within_strata_give_the_result_of_unique_numbers():
    unique = PAIRED.assign(psu=(PAIRED["stratum"] * 7 + PAIRED["psu"]) * 37 % 1009)
    nested, expected = (sc.flat_test(data, **SURVEY) for data in (PAIRED, unique))
    assert nested.pvalue == expected.pvalue and nested.warnings == expected.warnings
    assert_allclose(*(x.fit.curve().table["upper"] for x in (nested, expected)))
    assert nested.fit.conditional_test().pvalue == expected.fit.conditional_test().pvalue
    assert "numbered within the 15 strata" in nested.to_dict()["notes"]["Clusters"]
    options = {name: x for name, x in SURVEY.items() if name != "exposure"}
    screens = (
        sc.screen(x, exposures=["lead", "arm"], **options, workers=1) for x in (PAIRED, unique)
    )
    assert_allclose(*(x.table["pvalue"] for x in screens), atol=0.03)


@pytest.mark.parametrize(
    "data, more",
    [
        (PAIRED.assign(psu=PAIRED["psu"].map(dict(enumerate("-ABCD")))), {}),
        (PAIRED, {"weights": None}),
        (PAIRED.assign(a=PAIRED["stratum"] % 4, b=PAIRED["stratum"] // 4), {"strata": ["a", "b"]}),
        (pd.concat([PAIRED.assign(copy=k) for k in range(5)]), {"imputation": "copy"}),
    ],
)
def test_other_forms_of_the_same_survey(data, more):
    sample, said = planned(
        data.rename(columns={"psu": "unit"}), **SURVEY | {"cluster": "unit"} | more
    )
    assert len(sample.cluster_strata) == sample.clusters.max() + 1 == 34 and said == []


@pytest.mark.parametrize("size", [2, 30, 200])
@pytest.mark.parametrize("strata", [["died"], ["died", "stratum"]])
def test_clusters_that_cross_the_strata_of_a_case_cohort_sample_stay_whole(size, strata):
    data = PAIRED.assign(home=np.arange(len(PAIRED)) % size, weight=np.where(PAIRED["died"], 1, 9))
    sample, said = planned(data, **SURVEY | {"strata": strata, "cluster": "home"})
    assert sample.clusters.max() + 1 == size and sample.cluster_strata is None
    assert not any("reused" in x for x in said)


def test_in_doubt_clusters_stay_whole_and_the_user_is_told():
    data = PAIRED.assign(clinic=np.arange(len(PAIRED)) % 20)
    sample, said = planned(data, **SURVEY | {"strata": "arm", "cluster": "clinic"})
    assert sample.clusters.max() == 19 and said[0].endswith("[reused-clusters]")


ONES = PAIRED[["years", "died", "lead"]].assign(weight=1.0)


@pytest.mark.parametrize("scale", [0.5, 1, PAIRED["weight"], PAIRED["weight"] / 2000])
@pytest.mark.parametrize("count", [5, 300])
@pytest.mark.parametrize("lead", [np.nan, -99])
def test_rows_of_weight_zero_change_nothing(scale, count, lead):
    data = ONES.assign(weight=scale)
    zeros = data.iloc[:count].assign(weight=0, died=1, lead=lead)
    (expected, alone), (found, said) = (
        planned(x, **PLAIN, weights="weight") for x in (data, pd.concat([data, zeros]))
    )
    assert said == alone and "arms" not in found.extras and len(found) == len(expected)
    assert found.flow[-1] == ("Weight of zero", count, len(data))


@pytest.mark.parametrize("weight, doubted", [(4, False), (1.5, True)])
def test_a_cohort_may_mark_its_unsampled_rows_by_zero(weight, doubted):
    sampled = np.arange(len(ONES)) % 4 == 0
    data = ONES.assign(weight=weight * sampled, lead=ONES["lead"].where(sampled))
    sample, said = planned(data, **PLAIN, weights="weight")
    assert sample.unsampled == (~sampled).sum()
    assert any("weights-total" in x for x in said) == doubted


def test_the_flow_accounts_for_every_row():
    data = PAIRED.assign(lead=PAIRED["lead"].mask(PAIRED["stratum"] == 2), n=2)
    options = {"arm": "arm", "control": 0, "landmark": 1, "missing": "drop", "frequency": "n"}
    flow = planned(data, **PLAIN, **options)[0].flow
    later = data[data["years"] > 1]
    active = later[later["arm"] == 1]
    expected = [len(data) / 2, len(data), len(later), len(active), active["lead"].count()]
    assert [step.rows for step in flow] == [2 * x for x in expected]
    assert [step.left_out for step in flow[2:]] == list(-2 * np.diff(expected[1:]))
