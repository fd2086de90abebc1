"""Formats that store types keep them, and one table gives one answer from all of them."""

import gzip
import io
import re
import sys
import tracemalloc
import warnings
import zipfile
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from pandas.testing import assert_frame_equal

import survcontrast as sc
from survcontrast._readers import delimited, packed
from survcontrast._readers.cells import refuse_unreadable
from survcontrast._readers.frames import as_frame

pytestmark = pytest.mark.filterwarnings("error")

DATA = Path(__file__).parent / "data" / "formats"
STUDY = pd.read_csv(DATA / "study.csv", dtype={"site": str, "code": str})
TEXT = pd.DataFrame({"days": [1.0, 2, 3], "code": ["001", "NA", "250.10"], "n": ["1", "2", "3"]})


@pytest.fixture
def read(tmp_path):
    """Read bytes, or what a function writes to a path, from a file with no telling name."""

    def read(content, **options):
        path = tmp_path / "table"
        if isinstance(content, bytes):
            path.write_bytes(content)
        else:
            content(path)
        return sc.read_table(path, **options)

    return read


def zipped(**members):
    with zipfile.ZipFile(stored := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stored.getvalue()


def workbook(*rows):
    book, stored = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.save(stored)
    return stored.getvalue()


def edited(book, *changes):
    """A workbook with changes to its XML, as other programs would write it."""
    archive = zipfile.ZipFile(io.BytesIO(book))
    members = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in changes:
        assert any(re.search(old, text) for text in members.values())
        members = {name: re.sub(old, new, text) for name, text in members.items()}
    return zipped(**members)


def arrow_stream(table, path):
    with pa.ipc.new_stream(str(path), pa.table(table).schema) as stream:
        stream.write(pa.table(table))


TYPED = {
    "Excel": lambda table, path: path.write_bytes(
        workbook(list(table), *table.to_numpy().tolist())
    ),
    "Parquet": lambda table, path: table.to_parquet(path),
    "Feather": lambda table, path: table.to_feather(path),
    "Arrow stream": arrow_stream,
    "Stata 12": lambda table, path: table.to_stata(path, write_index=False, version=114),
    "Stata 14": lambda table, path: table.to_stata(path, write_index=False, version=118),
    "SPSS": pyreadstat.write_sav,
    "SPSS compressed": lambda table, path: pyreadstat.write_sav(table, path, compress=True),
    "SAS 5": lambda table, path: pyreadstat.write_xport(table, path, file_format_version=5),
    "SAS 8": pyreadstat.write_xport,
}
CSV = (DATA / "study.csv").read_bytes()
FILES = {
    **{path.name: path.read_bytes() for path in sorted(DATA.glob("study.*"))},
    **{name: lambda path, write=write: write(STUDY, path) for name, write in TYPED.items()},
    "gzip": gzip.compress(CSV),
    "zip from macOS": zipped(**{"a/study.csv": CSV, "a/": "", "__MACOSX/a/._study.csv": "x"}),
    "zip of an rds": zipped(study=(DATA / "study.rds").read_bytes()),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_table(read, name):
    assert_frame_equal(read(FILES[name]), STUDY, check_dtype=False, check_exact=True)


@pytest.mark.parametrize("name", TYPED)
def test_stored_text_stays_text(read, name):
    assert_frame_equal(read(lambda path: TYPED[name](TEXT, path)), TEXT, check_dtype=False)


def test_the_decimal_option_says_that_stored_text_holds_numbers(read):
    table = read(TEXT.assign(dose=["1,5", "NA", "1.234,5"]).to_parquet, decimal=",")
    np.testing.assert_array_equal(table.dose, [1.5, np.nan, 1234.5])


# Categories


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("levels", [[1, 2, 30], [0.5, 2.0, 3.0], ["low", "middle", "high"]])
@pytest.mark.parametrize("name", ["Parquet", "Feather"])
def test_categories_stay_categories(read, name, levels, ordered):
    stage = pd.Categorical.from_codes([2, 0, -1, 1], levels, ordered)
    found = read(lambda path: TYPED[name](pd.DataFrame({"stage": stage}), path)).stage
    assert (found.cat.categories.tolist(), found.cat.ordered) == (levels, ordered)
    assert found.cat.codes.tolist() == [2, 0, -1, 1]


def test_a_parquet_dictionary_that_pandas_did_not_write(read):
    table = pa.table({"site": pa.array([7, 3, 7]).dictionary_encode()})
    assert read(lambda path: pq.write_table(table, path)).site.cat.categories.tolist() == [3, 7]


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_keep_their_order_and_a_repeat_spoils_nothing(read, write):
    table = pd.DataFrame({"stage": [3, 1, 2], "site": [1, 2, 3]})
    labels = {"stage": {1: "low", 2: "middle", 3: "high"}, "site": {1: "N", 2: "N", 3: "W"}}
    with pytest.warns(sc.DataWarning, match="'site'.*share a label"):
        found = read(lambda path: write(table, path, variable_value_labels=labels))
    assert found.stage.sort_values().tolist() == ["low", "middle", "high"]
    assert found.stage.cat.ordered
    assert found.site.tolist() == ["N (1)", "N (2)", "W"]


def test_spss_missing_values_and_nominal_variables(read):
    table = pd.DataFrame({"age": [50, 999, -3], "site": [2, 9, 3], "town": ["a", "?", "b"]})
    options = {
        "missing_ranges": {"age": [999, {"lo": -9, "hi": -1}], "site": [9], "town": ["?"]},
        "variable_value_labels": {"site": {2: "N", 3: "S", 9: "lost"}, "age": {999: "unknown"}},
        "variable_measure": {"site": "nominal"},
    }
    found = read(lambda path: pyreadstat.write_sav(table, path, **options))
    assert found.isna().to_numpy().tolist() == [[0, 0, 0], [1, 1, 1], [1, 0, 0]]
    assert found.site.cat.categories.tolist() == ["N", "S"] and not found.site.cat.ordered


# Excel

FORMULAS = workbook(["weeks", "days"], [3, "=A2*7"], [0, "=A3*7"])
NO_RESULT = r"<v ?/>|<v></v>"


@pytest.mark.parametrize("book", [FORMULAS, edited(FORMULAS, (NO_RESULT, "<v>0</v>"))], ids="01")
def test_a_formula_that_was_never_calculated_is_refused_by_cell(read, book):
    table = read(book)
    assert table.weeks.tolist() == [3, 0]
    with pytest.raises(sc.DataError, match=r"Cell B2 .*'=A2\*7'.*never calculated"):
        refuse_unreadable(table.days, as_labels=True)


def test_calculated_formulas_give_their_results(read):
    saved = edited(FORMULAS, ('fullCalcOnLoad="1"', ""))
    assert read(edited(saved, (NO_RESULT, "<v>0</v>"))).days.tolist() == [0, 0]
    given = edited(
        FORMULAS, (f"(A2\\*7</f>)({NO_RESULT})", r"\1<v>21</v>"), (NO_RESULT, "<v>0</v>")
    )
    assert read(given).days.tolist() == [21, 0]
    assert read(edited(saved, (r'(<c r="B\d")>', r'\1 t="str">'))).days.isna().all()


def test_one_uncalculated_formula_among_numbers(read):
    table = read(workbook(["id", "days"], [1, 30], [2, 40.5], [3, "=B2+1"], [4, 7]))
    with pytest.raises(sc.DataError, match="Cell B4"):
        refuse_unreadable(table.days, as_labels=False)


def test_durations_escapes_and_mixed_codes(read):
    table = read(
        workbook(
            ["id", "wait", "note", "code"],
            [1, timedelta(days=30, hours=12), "two_x000D_\nlines", 1.1],
            [2, time(6), "a_x0041_", "1.10"],
            [3, None, "x", 7],
        )
    )
    np.testing.assert_array_equal(table.wait / pd.Timedelta(days=1), [30.5, 0.25, np.nan])
    assert table.note.tolist() == ["two\r\nlines", "a_x0041_", "x"]
    assert table.code.tolist() == ["1.1", "1.10", "7"]


# Dates and encodings


@pytest.mark.parametrize("name", ["Parquet", "Feather", "Excel", "SPSS", "SAS 8", "CSV"])
@pytest.mark.parametrize("kind", [date, datetime])
def test_the_last_date_of_all(read, name, kind):
    ends = pd.Series([kind(2021, 3, 4), kind(9999, 12, 31)], dtype=object)
    write = TYPED.get(name, lambda table, path: table.to_csv(path, index=False))
    found = read(lambda path: write(pd.DataFrame({"days": [1, 2], "end": ends}), path))
    assert [(x.year, x.month, x.day) for x in found.end] == [(2021, 3, 4), (9999, 12, 31)]


@pytest.mark.parametrize(
    ("word", "stored", "option"),
    [("Łódź", "utf-8", None), ("Šárka €", "cp1252", None), ("Łódź", "cp1250", "cp1250")],
)
@pytest.mark.parametrize("version", [114, 117])
def test_old_stata_files_are_decoded(read, version, word, stored, option):
    raw = word.encode(stored).decode("latin-1")
    table, labels = pd.DataFrame({"town": [raw], "site": [2]}), {"site": {2: raw}}
    found = read(
        lambda path: table.to_stata(path, write_index=False, version=version, value_labels=labels),
        encoding=option,
    )
    assert found.iloc[0].tolist() == [word, word]


def test_sas_files_are_decoded(read):
    def holding(name, encoding):
        word = "Šárka €".encode(encoding)
        return (DATA.parent / name).read_bytes().replace("Zürich".encode(), word)

    data_set = bytearray(holding("cohort.sas7bdat", "cp1250"))
    assert read(bytes(data_set), encoding="cp1250").site[0] == "Šárka €"
    data_set[70] = 61  # SAS's number for Windows-1251, in the header
    assert read(bytes(data_set)).site[0] == "Šárka €".encode("cp1250").decode("cp1251")
    assert read(holding("cohort.xpt", "cp1250"), encoding="cp1250").site[0] == "Šárka €"
    with pytest.warns(sc.DataWarning, match="Windows-1252"):
        assert read(holding("cohort.xpt", "cp1252")).site[0] == "Šárka €"


# R, and files of several tables


def test_rs_classes():
    table = sc.read_table(DATA / "kinds.rds")
    expected = {
        "count": [1, np.nan, 3],
        "ill": pd.array([True, None, False]),
        "region": ["NA", np.nan, "EU"],
        "stage": pd.Categorical(["mild", None, "grave"], ["mild", "grave"], ordered=True),
        "centre": pd.Categorical(["3", "1", "2"]),
        "day": np.array(["2021-03-04", "NaT", "9999-12-31"], "datetime64[us]"),
        "seen": pd.to_datetime(["2021-03-04 12:30", None, "2021-03-05 00:00"]),
        "wait": pd.to_timedelta([7, None, 17.5], unit="D"),
        "named": [1.5, np.nan, 2],
        "grade": pd.Categorical(["high", None, "low"], ["low", "high"], ordered=True),
    }
    assert list(table) == [*expected, "outcome", "visits"]
    assert_frame_equal(table[list(expected)], pd.DataFrame(expected))
    with pytest.raises(sc.DataError, match="'outcome' is a list or a matrix"):
        refuse_unreadable(table.outcome, as_labels=True)


def test_the_last_date_as_spark_writes_it(read):
    table = pa.table({"end": [datetime(9999, 12, 31)]})
    found = read(lambda path: pq.write_table(table, path, use_deprecated_int96_timestamps=True))
    assert found.end[0].year == 9999


def two_data_sets(path):
    parts = []
    for name, days in [("first", [1, 2]), ("second", [3, 4])]:
        pyreadstat.write_xport(pd.DataFrame({"days": days}), path, table_name=name)
        parts.append(path.read_bytes())
    path.write_bytes(parts[0] + parts[1][240:])


@pytest.mark.parametrize(
    "content",
    [
        (DATA / "two.RData").read_bytes(),
        zipped(first="days\n1\n2", second="days\n3\n4"),
        two_data_sets,
    ],
    ids=["R", "zip", "SAS"],
)
def test_one_of_several_tables_is_chosen_by_name(read, content):
    with pytest.raises(sc.DataError, match=r"'first', 'second'.*sheet option"):
        read(content)
    assert read(content, sheet="first").days.tolist() == [1, 2]
    assert read(content, sheet="second").days.tolist() == [3, 4]


@pytest.mark.parametrize(
    ("name", "module", "extra"),
    [
        ("study.sav", "pyreadstat", "readstat"),
        ("study.xpt", "pyreadstat", "readstat"),
        ("study.rds", "rdata", "r"),
        ("Feather", "pyarrow.ipc", "parquet"),
    ],
)
def test_a_missing_reader_names_its_extra(read, monkeypatch, tmp_path, name, module, extra):
    read(FILES[name])
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(sc.DataError, match=f"'{extra}' extra"):
        sc.read_table(tmp_path / "table")


@pytest.mark.parametrize("name", [name for name in FILES if name != "study.csv"])
@pytest.mark.parametrize("share", [0.3, 0.9])
def test_a_file_that_was_cut_short_is_refused(read, tmp_path, name, share):
    read(FILES[name])
    raw = (tmp_path / "table").read_bytes()
    with pytest.raises(sc.DataError):
        read(raw[: int(share * len(raw)) // 80 * 80 + 1])


# Compressed files


@pytest.mark.parametrize(
    ("start", "filling", "cause"),
    [(b"", b"30,1\n", "rows"), (b"", b"0", "a line of over"), (b"PAR1\x15", b"\0", "bytes")],
)
def test_a_bomb_is_refused_in_bounded_memory(read, monkeypatch, start, filling, cause):
    monkeypatch.setattr(delimited, "MAX_FILE_BYTES", 60_000_000)
    monkeypatch.setattr(packed, "_PIECE", 2**20)
    bomb = gzip.compress(start + filling * 2**20, 1) * 200
    tracemalloc.start()
    try:
        with pytest.raises(sc.DataError, match=cause):
            read(bomb)
        assert tracemalloc.get_traced_memory()[1] < len(bomb) + 12_000_000
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("name", ["zip", "Excel", "Parquet", "Feather", "SPSS compressed"])
def test_formats_that_compress_are_held_to_the_limit_unpacked(read, monkeypatch, tmp_path, name):
    table = pd.DataFrame({"days": 1.0, "note": [f"{k}{'x' * 200}" for k in range(600)]})
    write = TYPED.get(name, lambda table, path: path.write_bytes(zipped(a=table.to_csv())))
    write(table, tmp_path / "packed")
    assert (tmp_path / "packed").stat().st_size < 100_000
    monkeypatch.setattr(delimited, "MAX_FILE_BYTES", 100_000)
    with pytest.raises(sc.DataError, match="100,000 bytes"):
        sc.read_table(tmp_path / "packed")


def test_a_file_too_long_to_keep_at_first_is_unpacked_again(read, monkeypatch):
    monkeypatch.setattr(packed, "_PIECE", 100)
    assert_frame_equal(read(FILES["gzip"]), STUDY)


# Tables in memory


def test_polars_and_arrow_tables_keep_their_types():
    table = pl.DataFrame(
        {
            "id": [2**60 + 1, 2**60 + 2, None],
            "dose": [Decimal("1.25"), None, Decimal("2.50")],
            "stage": pl.Series(["high", None, "low"], dtype=pl.Enum(["low", "high"])),
            "site": pl.Series(["007", "NA", None], dtype=pl.Categorical),
            "wait": [timedelta(days=2), None, timedelta(hours=12)],
            "end": [date(9999, 12, 31), None, date(2021, 3, 4)],
            "visits": [[1, 2], [3, 4], [5, 6]],
        }
    )
    for given in (table, table.lazy(), table.to_arrow(), table.to_arrow().to_batches()[0]):
        frame = as_frame(given)
        assert frame.id.dropna().tolist() == [2**60 + 1, 2**60 + 2]
        np.testing.assert_array_equal(frame.dose, [1.25, np.nan, 2.5])
        assert frame.stage.min() == "low" and frame.site.cat.categories.tolist() == ["007", "NA"]
        assert frame.wait.sum() == timedelta(days=2.5) and frame.end[0].year == 9999
    assert as_frame(STUDY) is STUDY


# Through to the answer

ANALYSIS = {"time": "days", "event": "died", "exposure": "marker", "nuisances": "fast"}


def answer(table, covariates=("site", "code", "town"), t=300):
    with warnings.catch_warnings(action="ignore", category=sc.DataWarning):
        result = sc.flat_test(table, **ANALYSIS, covariates=covariates, t=t, draws=199)
    return [result.pvalue, *result.table.statistic]


def test_every_format_gives_the_same_answer(read):
    expected = answer(STUDY.astype({"site": "category", "code": "category"}))
    tables = [STUDY, pl.DataFrame(STUDY), pa.table(STUDY), *map(read, FILES.values())]
    tables.append(read(lambda path: TYPED["Excel"](STUDY.astype(str), path)))
    for table in tables:
        np.testing.assert_allclose(answer(table), expected, rtol=1e-12)
    assert answer(STUDY.astype({"site": float, "code": float})) != expected


def test_comment_lines_and_site_codes():
    clean, commented = (sc.read_table(DATA / x) for x in ("clean.csv", "comment_lines.tsv"))
    assert_frame_equal(commented, clean)
    sites = sc.read_table(DATA / "site_codes.csv")
    assert sorted(set(sites.site)) == [f"{k:03}" for k in range(1, 21)]
    assert answer(sites, "site", 730) == answer(sites.astype({"site": "category"}), "site", 730)


def test_only_a_column_in_use_can_refuse_a_file(read):
    costs = STUDY.assign(marker=STUDY.marker * 1000 // 1, cost=["1,234", "2,345", "870"] * 30)
    table = read(costs.drop(columns="code").to_csv(index=False, float_format="%.0f").encode())
    assert answer(table, "site") == answer(costs, "site")
    with pytest.raises(sc.DataError, match=r"'cost' has '1,234' in line 2.*decimal option"):
        answer(table[::-1], "cost")
    sheet = read(lambda path: TYPED["Excel"](STUDY.assign(weeks="=A2/7"), path))
    assert answer(sheet) == answer(STUDY)
    with pytest.raises(sc.DataError, match=r"Cell G2 .*never calculated"):
        answer(sheet, "weeks")


def test_a_repeated_name_refuses_only_an_analysis_that_asks_for_it(read):
    twice = pd.concat([STUDY, STUDY.days.rename("note"), STUDY.town.rename("note")], axis=1)
    table = read(twice.to_csv(index=False).encode())
    assert_frame_equal(table, twice)
    assert answer(table) == answer(STUDY)
    with pytest.raises(sc.DataError, match="More than one column could be 'note'"):
        answer(table, "note")


def test_a_long_parquet_file_keeps_the_order_of_its_categories(read):
    stage = pd.Categorical.from_codes(np.repeat([2, 0, 1], 12_000), ["low", "mid", "high"], True)
    table = pd.DataFrame({"stage": stage})
    assert_frame_equal(read(lambda path: table.to_parquet(path, row_group_size=20_000)), table)


@pytest.mark.parametrize("name", ["cohort.xpt", "cohort.sas7bdat"])
def test_sas_files_read_the_same_without_the_extra(name, monkeypatch):
    path = Path(__file__).parent / "data" / name
    expected = sc.read_table(path)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    pd.testing.assert_frame_equal(sc.read_table(path), expected)


# Variable labels

TITLES = {"age": "Âge à l'entrée (années)", "site": "Study site"}
PEOPLE = pd.DataFrame({"age": [50.0, 61], "died": [0.0, 1], "site": [1.0, 2]})


@pytest.mark.parametrize(
    "write", [pyreadstat.write_dta, pyreadstat.write_sav, pyreadstat.write_xport]
)
def test_variable_labels_are_kept(read, write):
    assert read(lambda path: write(PEOPLE, path, column_labels=TITLES)).attrs["labels"] == TITLES
    assert "labels" not in read(lambda path: write(PEOPLE, path)).attrs


def test_variable_labels_without_pyreadstat(read, tmp_path, monkeypatch):
    old = read(lambda path: PEOPLE.to_stata(path, write_index=False, variable_labels=TITLES))
    assert old.attrs["labels"] == TITLES
    pyreadstat.write_xport(PEOPLE, tmp_path / "5.xpt", column_labels=TITLES, file_format_version=5)
    labels = sc.read_table(DATA.parent / "cohort.sas7bdat").attrs["labels"]
    assert labels == {"site": "Where the person was enrolled"}
    monkeypatch.setattr("survcontrast._readers.packages.find_spec", lambda name: None)
    assert sc.read_table(tmp_path / "5.xpt").attrs["labels"] == TITLES


def test_each_stata_variable_gets_its_own_set_of_labels(read):
    table = pd.DataFrame({name: [2, 1, 3, None] for name in "abcde"})
    sets = {"a": "xyz", "b": "ppq", "d": "zyx", "e": "rss"}
    labels = {name: dict(enumerate(words, 1)) for name, words in sets.items()}
    with pytest.warns(sc.DataWarning, match="share a label"):
        found = read(lambda path: table.to_stata(path, write_index=False, value_labels=labels))
    assert found.iloc[1].tolist() == ["x", "p (1)", 1, "z", "r"] and found.iloc[3].isna().all()
