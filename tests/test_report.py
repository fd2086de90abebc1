"""The report stands alone, keeps text as text, and tells the truth about its run."""

import ast
import base64
import html
import re
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import survcontrast as sc
from survcontrast._reporting import page as _page
from survcontrast._reporting.findings import Findings
from survcontrast._reporting.methods import methods
from survcontrast._reporting.request import Request
from survcontrast._views.references import WORKS, cited

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
ODD = "<b>x</b> & $y_$"
SCENARIO = sc.scenarios.monotone
DATA = SCENARIO.sample(400).assign(
    site=np.arange(400) % 40,
    entry=lambda d: d["time"] * (d.index % 4) / 8,
    wt=1.0 + np.arange(400) % 3,
    cause=lambda d: d["event"] * (1 + d.index % 2),
    marker=lambda d: d["a"].where((d["event"] == 1) | (d.index % 2 == 0)),
)


def analysed(data=DATA, **options):
    return sc.flat_test(data, **SCENARIO.options | {"draws": 99} | options)


@pytest.fixture(scope="module")
def result():
    return analysed()


def test_the_page_stands_alone_and_is_repeatable(result, tmp_path):
    settings, figures = dict(plt.rcParams), plt.get_fignums()
    sc.write_report(result, tmp_path / "a.html")
    sc.write_report(result, str(tmp_path / "b.html"))
    page = (tmp_path / "a.html").read_text("utf-8")
    assert page == (tmp_path / "b.html").read_text("utf-8")
    assert not re.search(r"<script|<link|https?:|url\(|@import|src=\"(?!data:)", page)
    for part in ["The curve", "Diagnostics", "Assumptions", "Methods", "Seeds", sc.__version__]:
        assert part in page
    assert (dict(plt.rcParams), plt.get_fignums()) == (settings, figures)


def test_odd_names_and_unordered_labels_at_several_horizons(tmp_path):
    labels = pd.cut(DATA["a"], 3, labels=[ODD, "_b", "高\x1b"]).astype(str)
    data = DATA.assign(**{ODD: labels, "<i>": 1})
    found = analysed(data, exposure=ODD, covariates=["w1", "<i>"], t=[5, 10])
    sc.write_report(found, tmp_path / "a.html")
    page = (tmp_path / "a.html").read_text("utf-8")
    assert f"depend on {html.escape(ODD)}?</h1>" in page
    assert "<b>" not in page and "<i>" not in page
    assert html.escape(found.warnings[0]) in page
    curve = base64.b64decode(re.findall(r'base64,([^"]*)', page)[0])
    texts = [text.strip() for text in ElementTree.fromstring(curve).itertext()]
    assert (texts.count(ODD), texts.count("_b"), texts.count("高")) == (2, 1, 1)


@pytest.mark.parametrize(
    ("options", "true", "false"),
    [
        ({}, ["survival past t = 25", "not cross-fitted", "random-sign"], ["weight", "cluster"]),
        ({"nuisances": "fast"}, ["fast learners"], ["A search", "landmark", "Entry", "Rubin"]),
        ({"landmark": 3, "entry": "entry"}, ["landmark at 3", "Entry was delayed"], ["imputed"]),
        ({"covariates": []}, ["unadjusted"], ["adjusted for"]),
        ({"estimand": "rmst", "t": [5, 10]}, ["restricted mean", "2 horizons"], ["Competing"]),
        (
            {"estimand": "incidence", "event": "cause", "competing_values": 2},
            ["cumulative incidence", "Competing events", "competing event and censoring times"],
            ["survival past"],
        ),
        ({"weights": "wt"}, ["weighted by wt", "treated as known"], ["two-phase"]),
        ({"exposure": "marker", "strata": "event"}, ["two-phase", "unsampled"], ["as known"]),
        (
            {"exposure": "marker", "strata": "event", "cluster": "site", "folds": 2},
            ["40 clusters", "as known", "2 folds, with each cluster"],
            ["two-phase", "not cross-fitted"],
        ),
        ({"exposure": "marker", "missing": "drop"}, ["missing values"], ["unsampled"]),
        ({"exposure": "wt"}, ["discrete, with 3 levels"], ["spline"]),
        ({"nuisances": SCENARIO.nuisances}, ["not estimated"], ["learners", "capped", "floored"]),
        (
            {"nuisances": sc.Nuisances(survival=[sc.KaplanMeier(), sc.Cox()])},
            ["event distribution, a super learner of Kaplan–Meier and Cox"],
            ["default", "censoring distribution, a super"],
        ),
        (
            {"classes": sc.Monotone(5), "multiplier": "gaussian", "seed": 7},
            ["contrast in the class monotone (κ=5)", "99 draws with Gaussian", "seed 7"],
            ["smallest p-value", "random-sign"],
        ),
    ],
)
def test_the_methods_are_those_of_the_run(options, true, false):
    found = analysed(**options)
    paragraph = methods(Findings([found], Request()))
    assert [phrase for phrase in true if phrase not in paragraph] == []
    assert [phrase for phrase in false if phrase in paragraph] == []


@pytest.mark.parametrize(
    "stage", ["survcontrast._reporting.page.picture", "os.fsync", "os.replace"]
)
def test_an_interruption_leaves_the_earlier_report(result, tmp_path, monkeypatch, stage):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    path = tmp_path / "a.html"
    path.write_text("earlier")
    monkeypatch.setattr(_page, "picture", lambda *arguments: b"")
    monkeypatch.setattr(stage, interrupt)
    with pytest.raises(KeyboardInterrupt):
        sc.write_report(result, path)
    assert (path.read_text(), list(tmp_path.iterdir())) == ("earlier", [path])


def written(result, tmp_path, **options):
    sc.write_report(result, tmp_path / "a.html", **options)
    return html.unescape((tmp_path / "a.html").read_text("utf-8"))


def headings(page):
    return re.findall("<h[23].*?>(.*)</h", page)


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(_page, "picture", lambda *arguments: b"")


def test_sections_come_when_they_are_asked_for(result, tmp_path, no_figures):
    plain = written(result, tmp_path)
    page = written(result, tmp_path, reference=0, scale="ratio", thresholds=True, conditional=True)
    added = [x for x in headings(page) if x not in headings(plain)]
    assert added == ["Against a reference", "Above a threshold", "The conditional test"]
    for phrase in ("E-values", "not in Jin et al. 2024"):
        assert phrase in page and phrase not in plain


def test_every_exposure_asked_for_is_in_the_table_and_the_figure_is_whole(result, tmp_path):
    at = [k / 16 for k in range(-6, 6)]
    page = written(result, tmp_path, at=at)
    assert [x for x in at if f">{x:g}</td>" not in page] == []
    first_figure = re.compile('base64,[^"]*')
    assert first_figure.search(page)[0] == first_figure.search(written(result, tmp_path))[0]


def test_a_conditional_result_leads_its_own_report(tmp_path, no_figures):
    found = sc.conditional_test(DATA, **SCENARIO.options, draws=99)
    page = written(found, tmp_path)
    assert "<h1>Conditional test" in page and found.hypothesis in page
    assert f'Size</th><td style="text-align:left">{found.fit.hazard_ratio()._headline()}' in page
    assert "The flat test" not in headings(page) and "We tested whether counterfactual" not in page


def test_imputations_and_entry_are_in_the_methods_and_assumptions(tmp_path, no_figures):
    copies = [DATA.assign(copy=k, w1=DATA["w1"] + k * (DATA.index % 5 == 0) / 9) for k in (1, 2)]
    data = pd.concat(copies).reset_index(names="id")
    page = written(analysed(data, imputation="copy", subject="id", entry="entry"), tmp_path)
    for phrase in ("2 imputed copies", "missing at random", "Independent entry", "number at risk"):
        assert phrase in page


def trial(**control):
    placebo = sc.scenarios.null.sample(300).drop(columns="a").assign(arm=0, wt=np.nan, **control)
    return pd.concat([DATA.assign(arm=1), placebo], ignore_index=True)


def test_a_trials_report_goes_on_without_an_efficacy(tmp_path, no_figures):
    page = written(analysed(trial(event=0), arm="arm", control=0), tmp_path)
    section = page.split("Efficacy by exposure</h3>")[1].split("<h")[0]
    assert "could not be estimated" in section and "efficacy was" not in page
    mean = written(analysed(trial(), arm="arm", control=0, estimand="rmst"), tmp_path)
    assert "The two arms" in headings(mean) and "Efficacy by exposure" not in headings(mean)


def test_weights_that_distort_the_risk_keep_the_efficacy_out(tmp_path, no_figures):
    data = trial()
    sampled = (data["arm"] == 1) & ((data["event"] == 0) | (data.index % 4 == 0))
    data = data.assign(a=data["a"].where(sampled), wt=np.where(sampled, 1.0, np.nan))
    page = written(analysed(data, arm="arm", control=0, weights="wt"), tmp_path)
    assert "level of each curve below is on the wrong scale" in page
    assert "Efficacy by exposure is left out" in page and "At 50% the risk" not in page
    silenced = analysed(data, arm="arm", control=0, weights="wt", silence="weights-risk")
    for sound in (silenced, analysed(trial(), arm="arm", control=0)):
        page = written(sound, tmp_path)
        assert (
            "wrong scale" not in page
            and len(re.findall("<figcaption>.*At 50% the risk", page)) == 2
        )


def test_bad_arguments_are_named(result, tmp_path):
    with pytest.raises(sc.DataError, match="not be a Fit"):
        sc.write_report(result.fit, tmp_path / "a.html")
    with pytest.raises(sc.DataError, match="no folder"):
        sc.write_report(result, tmp_path / "absent" / "a.html")
    other = sc.conditional_test(DATA[:200], **SCENARIO.options, draws=99)
    with pytest.raises(sc.DataError, match="conditional must be True"):
        sc.write_report(result, tmp_path / "a.html", conditional=other)
    with pytest.raises(sc.DataError, match="does not extrapolate"):
        sc.write_report(result, tmp_path / "a.html", reference=7)
    assert not list(tmp_path.iterdir())


def exported(result, tmp_path, **options):
    """The page, and a reader of its CSV files."""
    page = written(result, tmp_path, export=tmp_path / "files", **options)
    return page, lambda name: pd.read_csv(tmp_path / "files" / f"table_{name}.csv", index_col=False)


def test_the_page_opens_with_the_answer_and_its_size(result, tmp_path, no_figures):
    opening = written(result, tmp_path, reference=0).split("</table>")[0]
    assert f"(p = {result.pvalue:.3g}" in opening
    assert result.fit.curve(scale="risk")._headline() in opening
    assert "E-value" in opening and "survival" not in opening


def test_a_u_is_led_by_both_of_its_sides_and_not_by_its_ends(result, tmp_path, no_figures):
    rng = np.random.default_rng(0)
    a = rng.uniform(-1, 1, 1500)
    data = pd.DataFrame({"a": a, "time": rng.exponential(60 * np.exp(-2 * a**2)), "event": 1})
    page, table = exported(analysed(data, covariates=[], nuisances="fast"), tmp_path)
    opening, sides = page.split("</table>")[0], table("contrasts")
    assert sides["worse"][0] < -0.8 < 0.8 < sides["worse"][1] and sides["better"].abs().max() < 0.3
    for row in sides.itertuples():
        truth = np.exp(-25 / 60 * np.exp(2 * np.array([row.better, row.worse]) ** 2))
        assert 0 < row.lower < truth[0] - truth[1] < row.upper
        assert f"{100 * row.estimate:.1f} percentage points higher" in opening
    assert "lowest risk" in opening and "High against low" not in opening
    assert "High against low" in written(result, tmp_path).split("</table>")[0]


def test_survival_over_time_is_drawn_and_briefly_tabulated(result, tmp_path, no_figures):
    page, table = exported(result, tmp_path)
    saved = table("survival")
    pd.testing.assert_frame_equal(saved, result.fit.survival(saved["exposure"].unique()).table)
    section = page.split("Over time</h3>")[1].split("<h3")[0]
    assert (section.count("<figure>"), section.count("<tr>")) == (1, 1 + 3 * 5)


@pytest.mark.parametrize("options", [{"scale": "risk"}, {"reference": 0.0}])
def test_every_table_is_on_the_scale_of_risk(result, tmp_path, no_figures, options):
    (page, table), fit = exported(result, tmp_path, **options), result.fit
    assert "survival past" not in page.lower()
    assert table("curve")["estimate"].tolist() == pytest.approx(1 - fit.curve().table["estimate"])
    turned = {"difference": fit.difference()}
    if "reference" in options:
        turned["comparison"] = fit.compare(0.0)
        pd.testing.assert_frame_equal(table("ratio"), fit.compare(0.0, scale="ratio").table)
    for name, survival in turned.items():
        found = table(name)[["estimate", "lower", "upper"]].to_numpy()
        assert found == pytest.approx(-survival.table[["estimate", "upper", "lower"]].to_numpy())


def test_an_incidence_is_a_risk_already(tmp_path, no_figures):
    found = analysed(estimand="incidence", event="cause", competing_values=2, nuisances="fast")
    table = exported(found, tmp_path, reference=0.0)[1]
    pd.testing.assert_frame_equal(table("difference"), found.fit.difference().table)
    pd.testing.assert_frame_equal(table("comparison"), found.fit.compare(0.0).table)


def test_the_flow_and_the_people_agree_with_pandas(tmp_path, no_figures):
    data = DATA.assign(
        a=DATA["a"].mask(DATA.index < 7),
        age=(50 + 20 * DATA["w1"]).round().mask(DATA.index % 9 == 0),
        grade=np.array(["=low", "mid", "top"])[DATA.index % 3],
    )
    options = {"covariates": ["age", "grade"], "missing": "impute", "copies": 2, "landmark": 1}
    table = exported(analysed(data, **options, nuisances="fast"), tmp_path)[1]
    reached = data[data["time"] > 1]
    kept = reached.dropna(subset="a")
    assert table("flow")["rows"].tolist() == [400, len(reached), len(kept), len(kept)]
    people = table("people").set_index("variable")
    top = kept.nlargest(int(people.iloc[0, -1]), "a")
    assert abs(len(top) - len(kept) / 4) < 1
    for column, rows in [(people["All"], kept), (people.iloc[:, -1], top)]:
        quartiles = rows["age"].quantile([0.5, 0.25, 0.75])
        assert column["age"] == "{:.3g} ({:.3g}, {:.3g})".format(*quartiles)
        counted = {
            "age: missing": rows["age"].isna(),
            "grade: =low": rows["grade"] == "=low",
            "Event by t = 25": (rows["event"] == 1) & (rows["time"] <= 25),
        }
        for name, has in counted.items():
            assert column[name] == f"{has.sum()} ({has.mean():.0%})"


def test_the_peoples_shares_are_weighted_and_their_counts_are_not(tmp_path, no_figures):
    data = DATA.assign(heavy=DATA["wt"] == 3, dose=np.where(DATA["a"] > 0, "=1+1", "low"))
    found = analysed(data, exposure="dose", weights="wt", covariates="heavy", nuisances="fast")
    people = exported(found, tmp_path)[1]("people").set_index("variable")
    assert people.loc["heavy: True", "All"] == "133 (50%)"
    assert people.columns.tolist() == ["All", "'=1+1", "low"]


def test_figures_are_saved_as_vectors_and_the_methods_as_text(result, tmp_path):
    page, folder = exported(result, tmp_path)[0], tmp_path / "files"
    for kind, raster in [("svg", b"<image"), ("pdf", b"/Subtype /Image")]:
        figures = [file.read_bytes() for file in folder.glob(f"figure_*.{kind}")]
        assert len(figures) == page.count("<figure>") > 4
        assert not any(raster in figure for figure in figures)
    paragraph, *works = (folder / "methods.txt").read_text("utf-8").strip().split("\n\n")
    assert paragraph in page and f"survcontrast {sc.__version__}" in paragraph
    assert any(work.startswith("Jin Y") for work in works)


def test_an_export_that_cannot_be_written_is_refused_first(result, tmp_path):
    (tmp_path / "file").touch()
    for export, phrase in [("file", "it is a file"), ("no/such", "no folder"), ("a.html", "both")]:
        with pytest.raises(sc.DataError, match=phrase):
            sc.write_report(result, tmp_path / "a.html", export=tmp_path / export)
    assert [file.name for file in tmp_path.iterdir()] == ["file"]


def test_every_citation_has_its_work_and_every_work_is_in_the_book():
    package = Path(sc.__file__).parent
    texts = [
        node.value
        for part in ("_analysis", "_reporting", "_views")
        for file in (package / part).glob("*.py")
        if file.stem != "references"
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and "\n" not in node.value
    ]
    citation = r"(?:van der )?[A-Z][^();.]*?(?: et al\.)? \(?(?:19|20)\d\d(?=[);])"
    found = [each for text in texts for each in re.findall(citation, text)]
    assert [each for each in found if not cited(each)] == []
    assert sorted(cited("; ".join(found))) == sorted(WORKS)
    book = re.sub(r"[{}]", "", (package.parent / "nbs/references.bib").read_text("utf-8")).lower()
    titles = [re.findall(r"\d{4}\)\. ([^.?]+)", work)[0].lower() for work in WORKS]
    assert [title for title in titles if title not in book.replace("--", "-")] == []
