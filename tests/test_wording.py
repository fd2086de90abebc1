"""The user's labels and unit of time reach everything that is shown, and change no number."""

import html
import re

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
LABELS = {"zz_fu": "Follow-up", "zz_ev": "Relapse", "zz_age": "Age", "zz_sex": "Sex"}
LABELS["zz_dose"] = "Dose <$\\mu$g>"
UNWORDED = re.compile(r"zz_\w+|\bt = \d")

CALLS = {
    "flat": lambda fit: fit.test(draws=99),
    "conditional": lambda fit: fit.conditional_test(modifiers="zz_sex", draws=99),
    "curve": lambda fit: fit.curve(scale="efficacy"),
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
    """Every piece of text in a plot."""
    figure = Figure()
    draw(figure.subplots())
    return " | ".join(text.get_text() for text in figure.findobj(Text))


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
    assert "years" in shown[0] and UNWORDED.search(" ".join(str(plain).split()))


def test_the_report_and_its_figures_speak_them_too(fits, tmp_path, monkeypatch):
    figures = []
    monkeypatch.setattr(_page, "picture", lambda figure: figures.append(drawn(figure.draw)) or b"")
    result = fits[1].test(draws=99)
    sc.write_report(result, tmp_path / "a.html", reference=0.5, hazard_ratio=True, conditional=True)
    page = (tmp_path / "a.html").read_text("utf-8")
    assert UNWORDED.findall(without_warnings(html.unescape(page) + " ".join(figures))) == []
    assert len(figures) > 10 and "Dose &lt;$\\mu$g&gt;" in page and "5 and 10 years" in page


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
