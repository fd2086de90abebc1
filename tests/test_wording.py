"""The user's labels and unit of time reach everything that is shown, and change no number."""

import html
import io
import re
from contextlib import redirect_stdout

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import survcontrast as sc
from survcontrast._data.wording import Wording
from survcontrast._reporting import page as _page

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
RAW = {"time": "zz_fu", "event": "zz_ev", "a": "zz_dose", "w1": "zz_age"}
ACTIVE = sc.scenarios.monotone.sample(400).assign(arm=1)
ACTIVE["a"] = (ACTIVE["a"] + 0.6).clip(lower=0)
CONTROL = sc.scenarios.null.sample(200).assign(arm=0, a=np.nan)
DATA = pd.concat([ACTIVE, CONTROL], ignore_index=True).rename(columns=RAW)
DATA["zz_sex"] = np.where(DATA.index % 2, "f", "m")
OPTIONS = {"time": "zz_fu", "event": "zz_ev", "exposure": "zz_dose", "t": [5, 10]}
OPTIONS |= {"covariates": ["zz_age", "zz_sex"], "nuisances": "fast", "arm": "arm", "control": 0}
LABELS = {"zz_fu": "Follow-up", "zz_ev": "Relapse", "zz_age": "Age"}
LABELS |= {"zz_dose": "_Dose <b>$\\mug$ ≥ µğ", "zz_sex": "_<b>Sex $\\x$"}  # not valid mathtext
UNWORDED = re.compile(r"zz_\w+|\bt = \d")

CALLS = {
    "flat": lambda fit: fit.test(draws=99),
    "conditional": lambda fit: fit.conditional_test(modifiers="zz_sex", draws=99),
    "curve": lambda fit: fit.curve(scale="efficacy"),
    "best": lambda fit: fit.curve(shape="harmful", model="proportional").best,
    "comparison": lambda fit: fit.compare(0.5, scale="ratio", by="zz_sex"),
    "difference": lambda fit: fit.difference(),
    "survival": lambda fit: fit.survival([0.2, 1]),
    "threshold": lambda fit: fit.threshold_curve(),
    "overall": lambda fit: fit.overall(),
    "hazard ratio": lambda fit: fit.hazard_ratio(by="zz_sex"),
    "shift": lambda fit: fit.shift(add=[0.1, 0.2]),
    "mediation": lambda fit: fit.mediation(),
    "diagnostics": lambda fit: fit.diagnostics(),
}


@pytest.fixture(scope="module")
def fits():
    return sc.fit(DATA, **OPTIONS), sc.fit(DATA, **OPTIONS, labels=LABELS, time_unit="years")


def drawn(draw):
    """Every piece of text in a plot. None of the user's may be read as mathematics, or dropped."""
    ax = Figure().subplots()
    draw(ax)
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_ticklabels()  # which brings their text up to date
    texts = ax.figure.findobj(Text)
    assert [x.get_text() for x in texts if "<b>" in x.get_text() and x.get_parse_math()] == []
    keyed = [x.get_text() for x in ax.get_legend().get_texts()] if ax.get_legend() else []
    assert [x for x in ax.lines if "<b>" in x.get_label() and x.get_label() not in keyed] == []
    return " | ".join(text.get_text() for text in texts)


def without_warnings(text):
    """A warning quotes a column by its own name, since the user may have to type it."""
    return re.sub(r"'zz_\w+'", "", text)


def numbers_and_keys(content):
    if isinstance(content, dict):
        return {key: numbers_and_keys(value) for key, value in content.items()}
    if isinstance(content, list):
        return [numbers_and_keys(value) for value in content]
    return None if isinstance(content, str) else content


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_each_result_speaks_the_users_words_and_keeps_its_numbers(fits, call):
    plain, worded = map(call, fits)
    assert numbers_and_keys(worded.to_dict()) == numbers_and_keys(plain.to_dict())
    shown = [" ".join(str(worded).split()), html.unescape(worded._repr_html_())]
    shown += [drawn(worded.plot)] if hasattr(worded, "plot") else []
    assert UNWORDED.findall(without_warnings(" ".join(shown))) == []
    assert "years" in shown[0] and "<b>" not in worded._repr_html_()
    assert UNWORDED.search(" ".join(str(plain).split()))
    for encoding in ("cp437", "ascii"):
        with redirect_stdout(console := io.TextIOWrapper(io.BytesIO(), encoding)):
            again = call(fits[1])
            tables = [x for x in vars(again).values() if isinstance(x, pd.DataFrame)]
            print(again, fits[1], getattr(again, "table", ""), *tables, flush=True)
        assert ">= " in console.buffer.getvalue().decode(encoding)


def test_the_report_and_its_figures_speak_them_too(fits, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(_page, "picture", lambda figure: figures.append(drawn(figure.draw)) or b"")
    result = fits[1].test(draws=99)
    asked = {"hazard_ratio": True, "mediation": True, "add": [0.1, 0.2], "by": "zz_sex"}
    sc.write_report(result, tmp_path / "a.html", reference=0.5, conditional=True, **asked)
    page = (tmp_path / "a.html").read_text("utf-8")
    assert UNWORDED.findall(without_warnings(html.unescape(page) + " ".join(figures))) == []
    assert len(figures) > 10 and html.escape(LABELS["zz_dose"]) in page and "<b>" not in page
    assert "5 and 10 years" in page


def test_values_that_change_are_worded_too():
    whole = DATA.query("arm == 1").reset_index(names="id").assign(start=0.0)
    later = whole.assign(start=whole["zz_fu"] / 2, zz_dose=whole["zz_dose"] + 0.1)
    rows = pd.concat([whole.assign(zz_fu=later["start"], zz_ev=0), later])
    options = {k: x for k, x in OPTIONS.items() if k not in ("arm", "control")}
    changing = {"start": "start", "subject": "id", "updated": True}
    fit = sc.fit(rows, **options, **changing, labels=LABELS, time_unit="years")
    found = [fit.conditional_test(draws=99), fit.hazard_ratio(), fit.diagnostics()]
    shown = " ".join(f"{' '.join(str(x).split())} {drawn(x.plot)}" for x in found)
    assert UNWORDED.findall(without_warnings(f"{fit} {shown}")) == []
    with redirect_stdout(console := io.TextIOWrapper(io.BytesIO(), "ascii")):
        print(fit, *found, flush=True)
    assert b">= " in console.buffer.getvalue()


def test_a_screen_shows_labels_and_keeps_names_in_its_table():
    options = {k: x for k, x in OPTIONS.items() if k != "exposure"} | {"covariates": "zz_sex"}
    words = {"labels": LABELS, "time_unit": "years"}
    screen = sc.screen(DATA, exposures=["zz_dose", "zz_age"], **options, **words, draws=99)
    assert screen.table["exposure"].tolist() == ["zz_dose", "zz_age"]
    shown = f"{screen} {screen.result('zz_age')} {drawn(screen.plot)}"
    assert UNWORDED.findall(without_warnings(shown)) == []


def test_a_files_labels_are_used_and_the_users_win(tmp_path):
    DATA.to_stata(tmp_path / "a.dta", variable_labels={"zz_dose": "Daily dose", "zz_age": "Years"})
    fit = sc.fit(sc.read_table(tmp_path / "a.dta"), **OPTIONS, labels={"zz_age": "Age at entry"})
    text = " ".join(str(fit.test(draws=99)).split())
    assert "depend on Daily dose?" in text and "Age at entry, as a quantity" in text


@pytest.mark.parametrize(
    ("unit", "t", "expected"),
    [
        (None, 10, "t = 10"),
        ("years", 1, "1 year"),
        ("Year", [0.5, 1], "0.5 and 1 years"),
        ("Jahre", 1, "1 Jahre"),
        ("days", range(1, 10), "1, 2, 3, 4, 5, ... and 9 days"),
    ],
)
def test_times_in_words(unit, t, expected):
    assert Wording(unit=unit).time(t) == expected


@pytest.mark.parametrize(
    ("options", "phrase"),
    [
        ({"labels": ["Dose"]}, "must map columns"),
        ({"labels": {"zz_does": "Dose"}}, "Did you mean 'zz_dose'"),
        ({"labels": {"zz_dose": 3}}, "must be text"),
        ({"time_unit": 365}, "must be a word"),
    ],
)
def test_bad_words_are_refused(options, phrase):
    with pytest.raises(sc.DataError, match=phrase):
        sc.fit(DATA, **OPTIONS, **options)


def test_durations_cannot_be_called_years():
    data = DATA.assign(zz_fu=pd.to_timedelta(DATA["zz_fu"], unit="D"))
    with pytest.raises(sc.DataError, match="counted in days"):
        sc.fit(data, **OPTIONS | {"t": pd.Timedelta(days=10)}, time_unit="years")
