"""The command line gives what Python gives, and fails politely."""

import inspect
import json
import math
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import survcontrast as sc
from survcontrast._base.errors import warn
from survcontrast._cli import commands as _commands
from survcontrast._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
DATA = sc.scenarios.monotone.sample(300).round(4).assign(site=np.arange(300) % 3)
OPTIONS = {"time": "time", "event": "event", "exposure": "a", "t": 10, "draws": 99}
TEST = "test data.csv --time time --event event --exposure a --t 10 --draws 99"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    DATA.to_csv("data.csv", index=False)
    return tmp_path


@pytest.fixture
def run(capsys):
    return lambda line: (main(line.split()), *capsys.readouterr())


def as_python(result):
    """The JSON of the plain command."""
    fit = result.fit
    estimates = {
        "curve": fit.curve(),
        "difference": fit.difference(),
        "diagnostics": fit.diagnostics(),
    }
    return result.to_dict() | {"not_estimated": {}} | {k: x.to_dict() for k, x in estimates.items()}


def program(line, **options):
    command = [sys.executable, "-m", "survcontrast", *line.split()]
    return subprocess.run(command, stderr=subprocess.PIPE, check=False, **options)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--covariates w1 --covariates w2", {"covariates": ["w1", "w2"]}),
        ("--t 5 --estimand rmst --seed 3", {"t": [5, 10], "estimand": "rmst", "seed": 3}),
        ("--event-value 0 --censored-value 1", {"event_value": 0}),
        ("--nuisances default --folds 2 --ratio-cap inf", {"folds": 2, "ratio_cap": math.inf}),
        (
            "--landmark 2 --nuisances fast --silence few-events",
            {"landmark": 2, "nuisances": "fast", "silence": "few-events"},
        ),
        ("--classes linear quadratic", {"classes": [sc.Linear(), sc.Quadratic()]}),
        ("--classes paper", {"classes": sc.paper_classes()}),
        (
            "--classes threshold monotone:5:width variance:8:inf",
            {
                "classes": [
                    sc.Threshold(),
                    sc.Monotone(5, "width"),
                    sc.BoundedVariation(8, math.inf, "variance"),
                ]
            },
        ),
    ],
)
def test_json_is_that_of_python(run, flags, options):
    code, out, _ = run(f"{TEST} {flags} --json")
    assert (code, json.loads(out)) == (0, as_python(sc.flat_test(DATA, **OPTIONS | options)))


def test_the_estimates_are_those_of_python(run):
    flags = "--covariates w1 w2 --reference -0.5 --at -0.5 0 0.5 --scale ratio risk --level 0.9"
    flags += " --thresholds 0 --low -1 0 --high 0.5 1 --conditional --modifiers w2"
    found = json.loads(run(f"{TEST} {flags} --json")[1])
    result, at = sc.flat_test(DATA, **OPTIONS, covariates=["w1", "w2"]), [-0.5, 0, 0.5]
    expected = {
        "curve": result.fit.curve(at, scale="risk", level=0.9),
        "comparison": result.fit.compare(-0.5, at, scale="ratio", level=0.9),
        "threshold": result.fit.threshold_curve(0, scale="risk", level=0.9),
        "difference": result.fit.difference((-1, 0), (0.5, 1), level=0.9),
        "conditional": result.fit.conditional_test(modifiers="w2", draws=99),
    }
    assert {key: found[key] for key in expected} == {k: x.to_dict() for k, x in expected.items()}
    assert found["pvalue"] == result.pvalue
    text = run(f"{TEST} {flags}")[1]
    expected["difference"] = result.fit.difference((-1, 0), (0.5, 1), level=0.9, scale="risk")
    assert [key for key, x in expected.items() if str(x).splitlines()[0] not in text] == []
    assert f"{expected['comparison'].table['estimate'][2]:.2f}" in text


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("survcontrast._reporting.page.picture", lambda *arguments: b"")


def test_the_further_estimates_are_those_of_python(run, folder, no_figures):
    active = DATA.assign(arm=1, a=(DATA["a"] + 0.6).clip(lower=0).round(4))
    control = sc.scenarios.null.sample(200).round(4).assign(arm=0, a=np.nan)
    data = pd.concat([active, control], ignore_index=True).drop(columns="site")
    data = data.assign(sex=np.where(data.index % 2, "f", "m"))
    data.to_csv("data.csv", index=False)
    flags = "--arm arm --control 0 --covariates w1 sex --nuisances fast --hazard-ratio --by sex"
    flags += " --shape harmful --model proportional --add 0.1 0.2 --mediation --reference 0.5"
    found = json.loads(run(f"{TEST} {flags} --workers 2 --json --export files")[1])
    design = {"arm": "arm", "control": 0, "covariates": ["w1", "sex"], "nuisances": "fast"}
    fit = sc.flat_test(data, **OPTIONS, **design).fit
    form = {"shape": "harmful", "model": "proportional", "by": "sex"}
    expected = {
        "curve": fit.curve(**form),
        "comparison": fit.compare(0.5, **form),
        "hazard_ratio": fit.hazard_ratio(0.5, by="sex"),
        "shift": fit.shift(add=[0.1, 0.2]),
        "mediation": fit.mediation(),
    }
    assert {key: found[key] for key in expected} == {k: x.to_dict() for k, x in expected.items()}
    for name, table in [
        ("hazard_ratio", fit.hazard_ratio(0.5).table),
        ("hazard_ratio_by_slope", expected["hazard_ratio"].slope),
        ("mediation", expected["mediation"].table),
    ]:
        saved = pd.read_csv(folder / "files" / f"table_{name}.csv")
        assert saved["estimate"].tolist() == pytest.approx(table["estimate"].tolist())
    forests = {file.stem for file in (folder / "files").glob("*_forest.svg")}
    assert forests == {f"figure_{x}_by_forest" for x in ("curve", "ratio", "hazard_ratio")}


def test_imputation_labels_and_a_multiple(run):
    data = DATA.assign(w1=DATA["w1"].mask(DATA.index % 7 == 0), a=(DATA["a"] + 2).round(4))
    data.to_csv("data.csv", index=False)
    flags = "--covariates w1 w2 --missing impute --copies 2 --nuisances fast --multiply 1.1"
    flags += " --labels a=Dose=mg w1=Age --time-unit years"
    options = {"covariates": ["w1", "w2"], "missing": "impute", "copies": 2, "nuisances": "fast"}
    words = {"labels": {"a": "Dose=mg", "w1": "Age"}, "time_unit": "years"}
    result = sc.flat_test(data, **OPTIONS, **options, **words)
    shift = {"shift": result.fit.shift(multiply=1.1).to_dict()}
    assert json.loads(run(f"{TEST} {flags} --json")[1]) == as_python(result) | shift
    text = " ".join(run(f"{TEST} {flags}")[1].split())
    assert text.startswith("Does survival past 10 years depend on Dose=mg?")
    assert result.fit.curve()._headline() in text


def test_visits_with_updated_values_lead_with_the_conditional_test(run, folder, no_figures):
    people, rng = DATA[["time", "event", "w1"]].reset_index(names="id"), np.random.default_rng(0)
    visits = pd.concat([DATA[["a"]].assign(day=day) for day in (0, 3, 6)]).reset_index(names="id")
    visits = visits[visits["day"] < people["time"].to_numpy()[visits["id"]]]
    visits["a"] = (visits["a"] + rng.normal(0, 0.2, len(visits))).round(4)
    people.to_csv("data.csv", index=False)
    visits.to_csv("visits.csv", index=False)
    flags = "--visits visits.csv --visit-time day --subject id --updated --lag 1 --covariates w1"
    flags += " --nuisances fast --time-unit days"
    found = json.loads(run(f"{TEST} {flags} --json --report a.html")[1])
    names = {"subject": "id", "time": "time", "event": "event"}
    rows = sc.start_stop(people, visits, **names, visit_time="day")
    options = OPTIONS | names | {"covariates": "w1", "nuisances": "fast", "time_unit": "days"}
    result = sc.conditional_test(rows, **options, start="start", updated=True, lag=1)
    assert (found["test"], found["pvalue"]) == ("conditional", result.pvalue)
    assert found["hazard_ratio"] == result.fit.hazard_ratio().to_dict() and "curve" not in found
    page = (folder / "a.html").read_text("utf-8")
    assert "<h3>Hazard ratios" in page and "The curve<" not in page and "Variation within" in page
    assert "from 1 day after each record" in page and "Entry was delayed" not in page
    line = TEST.replace("test", "screen").replace("--exposure", "--exposures")
    assert run(f"{line} {flags} --conditional --report b.html")[0] == 0
    assert "depend on the current value of a" in (folder / "b.html").read_text("utf-8")


@pytest.mark.parametrize("labels", [[10, 20, 40], [0.5, 1.0, 2.0], ["low", "007", "7"]])
def test_levels_are_named_as_they_are_written(run, labels):
    data = DATA.assign(a=pd.Series(labels)[DATA["site"]].to_numpy())
    data.to_csv("data.csv", index=False)
    found = json.loads(run(f"{TEST} --reference {labels[1]} --json")[1])
    assert found["comparison"] == sc.flat_test(data, **OPTIONS).fit.compare(labels[1]).to_dict()
    unordered = isinstance(labels[0], str)
    assert (found["difference"] is None) == ("difference" in found["not_estimated"]) == unordered


def test_the_files_own_warnings_reach_the_json_and_can_be_silenced(run, monkeypatch):
    def read_table(path):
        warn("The file is odd.", code="few-events")
        return DATA

    monkeypatch.setattr(_commands, "read_table", read_table)
    assert json.loads(run(f"{TEST} --json")[1])["warnings"] == ["The file is odd. [few-events]"]
    _, out, err = run(f"{TEST} --json --silence few-events")
    assert (json.loads(out)["warnings"], err) == ([], "")


@pytest.fixture
def trial():
    """Two arms and three markers, of which one matters and one is empty."""
    active = DATA.assign(arm="vaccine", noise=np.random.default_rng(0).normal(size=300).round(3))
    control = sc.scenarios.null.sample(200).round(4).drop(columns="a").assign(arm="placebo")
    data = pd.concat([active, control], ignore_index=True).assign(empty=np.nan).drop(columns="site")
    data.to_csv("data.csv", index=False)
    return data


def test_a_trial_has_its_arms_efficacy_and_thresholds(run, trial):
    found = json.loads(run(f"{TEST} --arm arm --control placebo --json")[1])
    fit = sc.flat_test(trial, **OPTIONS, arm="arm", control="placebo").fit
    assert found["overall"] == fit.overall().to_dict()
    assert found["efficacy"] == fit.curve(scale="efficacy").to_dict()
    assert found["threshold"] == fit.threshold_curve(scale="risk").to_dict()
    assert found["curve"] == fit.curve().to_dict()


@pytest.mark.parametrize("test", ["flat", "conditional"])
def test_one_command_screens_a_trial_and_writes_pythons_report(
    run, trial, folder, test, no_figures
):
    line = TEST.replace("test", "screen").replace("--exposure a", "--exposures noise a empty")
    line += " --arm arm --control placebo --markers 1" + " --conditional" * (test != "flat")
    code, out, _ = run(f"{line} --report a.html --json")
    options = {k: x for k, x in OPTIONS.items() if k != "exposure"} | {"control": "placebo"}
    screen = sc.screen(trial, exposures=["noise", "a", "empty"], arm="arm", test=test, **options)
    found = json.loads(out)
    assert (code, found["markers"], found["test"]) == (0, screen.to_dict()["markers"], test)
    assert found["overall"] == screen.result("a").fit.overall().to_dict()
    sc.write_report(screen, "b.html", markers=1)
    page = (folder / "a.html").read_text("utf-8")
    assert page == (folder / "b.html").read_text("utf-8")
    assert re.findall("<h[23].*?>(.*)</h", page) == [
        *["The two arms", "The screen", "Marker a", "The curve", "Efficacy by exposure"],
        *["Above a threshold", "Methods", "Assumptions", "Settings"],
    ]
    assert "Westfall" in page and "Another 1 could not be tested" in page


def test_reading_flags_and_categories(run):
    DATA.to_csv("data.csv", index=False, sep="|", decimal=",", encoding="utf-16")
    flags = "--separator | --decimal , --encoding utf-16 --covariates site --categorical SITE"
    expected = sc.flat_test(DATA, **OPTIONS, covariates="site", categorical="site")
    assert json.loads(run(f"{TEST} {flags} --json")[1]) == as_python(expected)


def test_a_horizon_for_durations(run):
    pytest.importorskip("pyarrow")
    DATA.assign(time=DATA["time"] * np.timedelta64(1, "D")).to_parquet("data.csv")
    out = run(TEST.replace("--t 10", "--t 10days") + " --json")[1]
    assert json.loads(out) == as_python(sc.flat_test(DATA, **OPTIONS))


@pytest.mark.parametrize(
    ("command", "functions"),
    [
        ("test", [sc.fit, sc.Fit.test, sc.Fit.conditional_test, sc.read_table]),
        ("test", [sc.Fit.curve, sc.Fit.compare, sc.Fit.difference, sc.Fit.threshold_curve]),
        ("test", [sc.Fit.hazard_ratio, sc.Fit.shift, sc.Fit.mediation]),
        ("screen", [sc.screen, sc.read_table]),
        ("simulate", [sc.simulate, sc.fit, sc.Fit.test]),
        ("power", [sc.power]),
    ],
)
def test_every_option_has_a_flag(run, command, functions):
    words = run(f"{command} --help")[1].replace(",", " ").split()
    names = {name for function in functions for name in inspect.signature(function).parameters}
    names -= {"self", "data", "options", "scenarios"} | (
        {"path"} if sc.read_table in functions else set()
    )
    assert [name for name in names if f"--{name.replace('_', '-')}" not in words] == []


@pytest.mark.parametrize(
    ("line", "phrase"),
    [
        ("", "choose a command"),
        ("test data.csv", "--exposure"),
        (TEST.replace("data.csv", "absent.csv"), "absent.csv"),
        (f"{TEST} --covariates age", "no column 'age'"),
        (f"{TEST} --categorical age", "no column 'age'"),
        (f"{TEST} --t soon", "--t must be a number"),
        (f"{TEST} --t nan", "finite"),
        (f"{TEST} --classes sup:20", "does not know"),
        (f"{TEST} --classes l1", "discrete"),
        (f"{TEST} --cluster site --draws 1", "draws"),
        (f"{TEST} --encoding klingon", "klingon"),
        (f"{TEST} --scale ratio", "needs reference"),
        (f"{TEST} --scale risk efficacy", "not both"),
        (f"{TEST} --scale efficacy", "arm"),
        (f"{TEST} --reference high", "--reference must be a value of 'a'"),
        (f"{TEST} --at 50", "does not extrapolate"),
        (f"{TEST} --level 95", "level"),
        (f"{TEST} --mediation", "--arm and --control"),
        (f"{TEST} --updated --shape harmful", "no risk curve for 'shape'"),
        (f"{TEST} --visits data.csv", "needs --subject"),
        (f"{TEST} --labels Dose", "COL=WORDS"),
        (f"{TEST} --export data.csv", "it is a file"),
        (f"{TEST} --modifiers w1", "needs --conditional"),
        (f"{TEST} --silence nonsense", "does not know the code"),
        (f"{TEST} --landmark soon", "--landmark must be a number"),
        (TEST.replace("test", "screen").replace("--exposure a", "--exposures a b"), "'b'"),
        ("simulate null --n 100 --modifiers w1", "not an option of flat_test"),
        ("simulate nothing --n 100", "no scenario"),
        ("simulate absent_module:f --n 100", "Cannot load"),
        ("power --n 100 --event-rate 2 --effect 0.1", "event_rate"),
    ],
)
def test_bad_input_exits_2_with_one_line(run, line, phrase):
    code, out, err = run(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert phrase in err


@pytest.mark.parametrize("report", ["data.csv", "./link.html", "absent/a.html", "."])
def test_a_bad_report_path_is_refused_before_the_fit(run, folder, monkeypatch, report):
    monkeypatch.setattr(_commands, "fit", lambda *a, **k: pytest.fail("It was fitted."))
    os.link("data.csv", "link.html")
    before = (folder / "data.csv").read_bytes()
    assert run(f"{TEST} --report {report}")[0] == 2
    assert (folder / "data.csv").read_bytes() == before


def test_ctrl_c_leaves_the_earlier_report(run, folder, monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(_commands, "fit", interrupt)
    (folder / "a.html").write_text("earlier")
    code, out, err = run(f"{TEST} --report a.html")
    assert (code, out, err.count("\n")) == (130, "", 1)
    assert (folder / "a.html").read_text() == "earlier"
    assert sorted(os.listdir()) == ["a.html", "data.csv"]


def test_warnings_are_one_line_each_on_standard_error(run):
    code, out, err = run(f"{TEST} --cluster site --json")
    (message,) = json.loads(out)["warnings"]
    assert (code, err) == (0, f"survcontrast: warning: {message}\n")


def test_demo_finds_the_effect_and_says_where_its_report_is(run, folder, monkeypatch):
    monkeypatch.setattr("survcontrast._base.compiled.NOTICE.said", True)
    code, out, err = run("demo")
    assert (code, err) == (0, "")
    assert "Strong evidence" in out
    assert str(folder / "survcontrast-demo.html") in out
    assert "progrec" in (folder / "survcontrast-demo.html").read_text("utf-8")
    assert json.loads(run("demo --json --report other.html")[1])["n"] == 686
    assert (folder / "other.html").exists()


def test_simulate_and_power_match_python(run, folder):
    options = {"n": 150, "replicates": 3, "options": {"draws": 99}, "seed": 2}
    flags = "--n 150 --replicates 3 --draws 99 --seed 2 --json"
    assert json.loads(run(f"simulate null {flags}")[1]) == sc.simulate("null", **options).to_dict()
    planned = sc.power(event_rate=0.4, effect=-0.3, **options).to_dict()
    assert json.loads(run(f"power --event-rate 0.4 --effect -0.3 {flags}")[1]) == planned
    other = sc.power(event_rate=0.4, effect=-0.3, **options, test="conditional").to_dict()
    assert (
        json.loads(run(f"power --event-rate 0.4 --effect -0.3 --conditional {flags}")[1]) == other
    )
    assert other["test"] == "conditional"
    source = "import survcontrast as sc\ndef mine(n, rng): return sc.scenarios.null.sample(n, rng)"
    (folder / "own_scenario.py").write_text(source)
    columns = "--time time --event event --exposure a --t 10"
    row = json.loads(run(f"simulate own_scenario:mine {columns} {flags}")[1])["table"][0]
    assert (row["scenario"], row["completed"]) == ("mine", 3)


def test_help_and_version_load_no_numerical_library():
    code = (
        "import sys; from survcontrast._cli.main import main; "
        "assert main(['--help']) == main(['test', '--help']) == main(['--version']) == 0; "
        "assert not {'numpy', 'pandas'} & set(sys.modules)"
    )
    out = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True).stdout
    assert out.decode().split()[-1] == sc.__version__


def test_an_ascii_terminal():
    done = program(TEST, stdout=subprocess.PIPE, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert (done.returncode, done.stderr) == (0, b"")
    assert "(kappa=" in done.stdout.decode("ascii")


@pytest.mark.skipif(os.name == "nt", reason="Windows reports a closed pipe in another way")
def test_a_closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    done = program(TEST, stdout=writer)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")
