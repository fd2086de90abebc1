"""`start_stop` against R's tmerge and against a look-up by hand, and `--visits`."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import survcontrast as sc
from survcontrast._base.errors import keep_warnings
from survcontrast._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning", "error::FutureWarning")
FOLDER = Path(__file__).parent / "data" / "visits"
PEOPLE, VISITS, TMERGE = (pd.read_csv(FOLDER / f"{x}.csv") for x in ("people", "visits", "rows"))
NAMES = {"subject": "id", "time": "days", "event": "died", "visit_time": "day"}


def merged(people=PEOPLE, visits=VISITS, **options):
    return sc.start_stop(people, visits, **NAMES | options)


def test_it_agrees_with_tmerge_and_leaves_its_arguments():
    people, visits = PEOPLE.copy(), VISITS.copy()
    expected = TMERGE.rename(columns={"tstart": "start", "tstop": "days"})
    assert_frame_equal(merged(people, visits), expected, check_like=True, check_dtype=False)
    assert people.equals(PEOPLE) and visits.equals(VISITS)


@pytest.mark.parametrize("age", [0.5, 4, 100])
def test_each_moment_has_the_last_value_before_it(age):
    rows = merged(max_age=age)
    assert (rows["days"] - rows["start"]).sum() == PEOPLE["days"].sum()
    assert rows["died"].sum() == PEOPLE["died"].sum()
    known = VISITS.dropna(subset="titre").sort_values("day", kind="stable").to_numpy()
    for row in rows.itertuples():
        for u in (row.start + 0.01, row.days):
            past = [x[2] for x in known if x[0] == row.id and u - age <= x[1] < u]
            assert row.titre == past[-1] if past else np.isnan(row.titre)


def test_what_was_odd_is_reported_with_its_count():
    with keep_warnings() as kept:
        merged(visits=pd.concat([VISITS, VISITS.iloc[:1].assign(day=np.nan)]), max_age=5)
    said, both = " ".join(kept), VISITS.merge(PEOPLE)
    in_time = both[both["day"] < both["days"]]
    assert f"unknown people were left out: {len(VISITS) - len(both)}," in said
    assert f"end of follow-up: {len(both) - len(in_time)}," in said and "no time: 1," in said
    assert f"one person: {in_time.duplicated(['id', 'day']).sum()}," in said
    assert "[before-first-visit]" in said and "[stale-values]" in said


@pytest.mark.parametrize("form", ["stamps", "text", "objects", "zoned"])
def test_dates_become_days_since_the_origin(form):
    def dated(data, days):
        dates = pd.Timestamp("2020-03-01") + pd.to_timedelta(data["id"] + days, "D")
        forms = {"text": dates.astype(str), "objects": dates.dt.date}
        return (forms | {"zoned": dates.dt.tz_localize("Europe/Paris")}).get(form, dates)

    people = PEOPLE.assign(days=dated(PEOPLE, PEOPLE["days"]), enrolled=dated(PEOPLE, 0))
    visits, expected = VISITS.assign(day=dated(VISITS, VISITS["day"])), merged(max_age=4)
    for each in (people, people.assign(days=PEOPLE["days"])):
        found = merged(each, visits, origin="enrolled", max_age=pd.Timedelta(days=4))
        assert_frame_equal(found.drop(columns="enrolled"), expected)
    first = VISITS.merge(PEOPLE).query("day < days").groupby("id")["day"].min()
    ends = merged(people, visits).groupby("id")["days"].max()
    assert (ends[first.index] == PEOPLE.set_index("id")["days"][first.index] - first).all()
    with pytest.raises(sc.DataError, match=r"different kinds.*origin"):
        merged(PEOPLE, visits)


@pytest.mark.parametrize("form", ["%Y/%m/%d", "%d%b%Y", "%d %B %Y", "%b %d, %Y"])
def test_dates_in_text_are_read_only_if_they_are_clear(form):
    def dated(data, name, form):
        dates = pd.Timestamp("2020-03-01") + pd.to_timedelta(data[name], "D")
        return data.assign(**{name: dates.dt.strftime(form)})

    people = PEOPLE.assign(enrolled="2020-03-01")
    found = merged(people, dated(VISITS, "day", form), origin="enrolled")
    assert_frame_equal(found.drop(columns="enrolled"), merged())
    with pytest.raises(sc.DataError, match="the day or the month could come first"):
        merged(people, dated(VISITS, "day", "%d/%m/%Y"), origin="enrolled")


def test_durations_and_round_off():
    expected = merged(max_age=3)
    people, visits = (
        x.assign(**{y: x[y] * pd.Timedelta(days=1)}) for x, y in [(PEOPLE, "days"), (VISITS, "day")]
    )
    assert (merged(people, visits, max_age=3)["start"].dt.days == expected["start"]).all()
    found = merged(
        PEOPLE.assign(days=PEOPLE["days"] * 0.1),
        VISITS.assign(day=(VISITS["day"] / 10 + 60.3) - 60.3),
        max_age=0.3,
    )
    assert_frame_equal(
        found, expected.assign(start=expected["start"] / 10, days=expected["days"] / 10)
    )


def test_entry_first_values_and_names_as_text():
    people = pd.DataFrame(
        {"id": ["1", "2"], "in": [4, 0], "days": 9, "died": ["dead", "alive"], "x": [5, 6]}
    )
    visits = pd.DataFrame({"id": [1.0, 1.0, 2.0], "day": [2, 7, 3], "x": [1, 2, 3]})
    found = merged(people, visits, entry="in")
    assert found[["start", "days", "x"]].to_numpy().tolist() == [
        [4, 7, 1],
        [7, 9, 2],
        [0, 3, 6],
        [3, 9, 3],
    ]
    assert found["died"].tolist() == ["alive", "dead", "alive", "alive"]


@pytest.mark.parametrize("kind", [bool, "category", "Int64", float, str])
def test_the_event_keeps_its_type(kind):
    people = PEOPLE.astype({"died": kind})
    found = merged(people)["died"]
    assert found.dtype == people["died"].dtype and (found.astype(int) == TMERGE["died"]).all()


@pytest.mark.parametrize(
    "change, message",
    [
        ({"people": pd.concat([PEOPLE, PEOPLE])}, "repeats"),
        ({"people": PEOPLE.assign(id=PEOPLE["id"] + 100)}, "No visit belongs"),
        ({"people": PEOPLE.assign(days=np.nan)}, "blank"),
        ({"people": PEOPLE.assign(days=-1)}, "ends before it begins"),
        ({"people": PEOPLE.assign(start=0)}, "'start' of its own"),
        ({"people": PEOPLE.assign(died=PEOPLE["sex"])}, "censored_value"),
        ({"visits": VISITS.assign(day="03/04/2021")}, "'day'"),
        ({"visits": "visits.csv"}, "visits must be a pandas"),
        ({"max_age": 0}, "max_age"),
        ({"max_age": pd.Timedelta(days=1)}, "max_age"),
        ({"origin": "days"}, "origin is the column of dates"),
    ],
)
def test_refusals(change, message):
    with pytest.raises(sc.DataError, match=message):
        merged(**change)


def test_the_command_line_merges_two_files(capsys):
    line = ["test", str(FOLDER / "people.csv"), "--visits", str(FOLDER / "visits.csv"), "--json"]
    line += [
        "--time",
        "days",
        "--event",
        "died",
        "--exposure",
        "titre",
        "--t",
        "20",
        "--subject",
        "id",
    ]
    line += ["--landmark", "8", "--missing", "drop", "--nuisances", "fast"]
    assert main(line) == 2 and "--visit-time" in capsys.readouterr().err
    assert main([*line, "--visit-time", "day"]) == 0
    options = {"time": "days", "event": "died", "exposure": "titre", "t": 20, "subject": "id"}
    options |= {"start": "start", "landmark": 8, "missing": "drop", "nuisances": "fast"}
    assert json.loads(capsys.readouterr().out)["pvalue"] == sc.flat_test(merged(), **options).pvalue
