"""Programs written against a release still run, and what it stored still opens."""

import dataclasses
import importlib.metadata
import json
import pickle
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import releases
from matplotlib.figure import Figure

import survcontrast as sc
from survcontrast._cli.arguments import make_parser
from survcontrast._data.options import Options

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
RELEASES = sorted((Path(__file__).parent / "data" / "released").iterdir())


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request):
    return request.param


def stored(release, name):
    if name.endswith(".pickle"):
        with (release / name).open("rb") as file:
            return pickle.load(file)
    return json.loads((release / name).read_text("utf-8"))


def assert_holds(new, old):
    """Everything in `old` is in `new`, which may have more keys."""
    if isinstance(old, dict):
        for key in old.keys() - {"version"}:
            assert_holds(new[key], old[key])
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair)
    else:
        assert new == (pytest.approx(old, rel=1e-8, abs=1e-13) if isinstance(old, float) else old)


def test_names_and_parameters_remain(release):
    now = releases.interface()
    for name, old in stored(release, "interface.json")["names"].items():
        assert name in now
        if old is not None:
            assert [each for each in old if each not in now[name]] == [], name
            in_order = [each for each in old if each[1] == "POSITIONAL_OR_KEYWORD"]
            assert now[name][: len(in_order)] == in_order, name
            added = [each for each in now[name] if each not in old and "VAR" not in each[1]]
            assert all(default is not None for _, _, default in added), name


def test_flags_remain(release):
    now = releases.flags(make_parser())
    for command, flags in stored(release, "interface.json")["flags"].items():
        for flag, old in flags.items():
            new = now[command][flag]
            assert new["nargs"] == old["nargs"], flag
            assert new["choices"] is None or set(old["choices"]) <= set(new["choices"]), flag
        required = {flag for flag, new in now[command].items() if new["required"]}
        assert required <= {flag for flag, old in flags.items() if old["required"]}


def test_json_keys_remain(release):
    scenario = sc.scenarios.monotone
    fit = sc.fit(scenario.sample(120, seed=0), **scenario.options)
    now = releases.json_keys(fit, releases.small_simulation(), releases.small_power())
    for kind, old in stored(release, "interface.json")["keys"].items():
        assert set(old) - set(now[kind]) == set(), kind


@pytest.mark.parametrize("study", ["gbsg2", "two_phase", "competing"])
@pytest.mark.parametrize("learners", ["small", "named"])
def test_statistics_remain(release, study, learners):
    table, options = releases.studies()[study]
    nuisances = "fast" if learners == "small" else releases.named_learners()
    found = releases.statistics(sc.fit(table, **options, nuisances=nuisances))
    assert_holds(found, stored(release, "numbers.json")[study][learners])


@pytest.fixture(params=["this version", "a later version"])
def any_version(request, monkeypatch):
    if request.param == "a later version":
        real = importlib.metadata.version
        monkeypatch.setattr(
            importlib.metadata, "version", lambda x: "99.0" if x == "survcontrast" else real(x)
        )
        assert sc.__version__ == "99.0"


@pytest.mark.parametrize("name", ["result", "levels"])
def test_a_pickled_result_opens_whole(release, any_version, name, tmp_path):
    result = stored(release, f"{name}.pickle")
    assert isinstance(result, sc.Result) and isinstance(result.fit, sc.Fit)
    assert_holds(result.to_dict(), stored(release, f"{name}.json"))
    assert "p = " in str(result) and result.plot().lines and result.plot_contrast().has_data()
    assert len(result.fit.diagnostics().bins) > 1
    sc.write_report(result, tmp_path / "report.html")
    assert "<h1>" in (tmp_path / "report.html").read_text("utf-8")
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()


def test_a_pickled_fit_still_tests_and_draws_its_curve(release, any_version):
    fit = stored(release, "fit.pickle")
    assert_holds(fit.test(draws=199).to_dict(), stored(release, "result.json"))
    old = pd.DataFrame(stored(release, "curve.json")["table"])
    curve = fit.curve(old["exposure"])
    assert curve.table["estimate"].between(old["lower"], old["upper"]).all()
    assert curve.plot().lines


def test_a_pickled_fit_without_its_learners_still_tests_and_draws_its_curve(release):
    fit, scenario = stored(release, "known.pickle"), sc.scenarios.monotone
    anew = sc.fit(scenario.sample(60, seed=0), **scenario.options, nuisances=scenario.nuisances)
    assert fit.test(draws=199).pvalue == anew.test(draws=199).pvalue
    assert np.isfinite(fit.curve().table["band_upper"]).all()


WHOLE = [path for path in RELEASES if (path / "results.pickle").exists()]


def each_of(kind):
    pairs = [(path, name) for path in WHOLE for name in stored(path, f"{kind}.json")]
    return pytest.mark.parametrize(("folder", "name"), pairs, ids=lambda x: Path(x).name)


@each_of("results")
def test_each_kind_of_pickled_result_opens_whole(folder, name):
    result, old = stored(folder, "results.pickle")[name], stored(folder, "results.json")[name]
    assert_holds(releases.contents(result), old)
    assert_holds(releases.contents(pickle.loads(pickle.dumps(result))), old)
    assert len(str(result)) > 50
    if hasattr(result, "plot"):
        assert result.plot(Figure().subplots()).has_data()
    if isinstance(result, sc.Screen):
        assert result.result("a").n == 100
    if isinstance(result, sc.ConditionalResult):
        assert result.fit.test(draws=99).n == result.n


@each_of("designs")
def test_a_pickled_fit_of_each_design_gives_its_test_and_its_estimates(folder, name):
    fit, old = stored(folder, "designs.pickle")[name], stored(folder, "designs.json")[name]
    now = fit.test(draws=99).to_dict()
    if name == "imputation":  # its null draws were too wide, so only its statistics remain
        assert now["pvalue"] <= old["pvalue"] + 0.1
        old = {"n": old["n"], "classes": [{"statistic": x["statistic"]} for x in old["classes"]]}
    assert_holds(now, old)
    for result in (fit.curve(), fit.difference(), fit.overall(), fit.threshold_curve()):
        assert np.isfinite(result.table[["estimate", "lower", "upper"]]).all(axis=None)
    assert fit.conditional_test(draws=99).n == old["n"] == fit.diagnostics().overlap["rows"][0]


def test_pickles_open_before_anything_is_imported(release):
    code = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).pvalue)"
    command = [sys.executable, "-c", code, release / "result.pickle"]
    printed = subprocess.run(command, capture_output=True, check=True).stdout
    assert float(printed) == stored(release, "result.json")["pvalue"]


@pytest.mark.parametrize("name", ["simulation", "power"])
def test_a_simulation_file_opens_whole(release, any_version, name):
    found = sc.read_simulation(release / f"{name}.jsonl")
    old = stored(release, f"{name}.json")
    if name == "power" and release.name == "0620119":  # its files hold only a hash of the plan
        plan = ["event_rate", "effect", "shape", "censoring_rate", "confounding"]
        old = {key: value for key, value in old.items() if key not in plan}
        old["table"] = [row | {"events": None} for row in old["table"]]
    assert_holds(found.to_dict(), old)


def test_a_pickle_from_a_later_format_is_refused(monkeypatch):
    fit = stored(RELEASES[0], "fit.pickle")
    with monkeypatch.context() as patch:
        patch.setattr("survcontrast._base.stored.PICKLE_VERSION", 99)
        later = pickle.dumps(fit)
    with pytest.raises(sc.DataError, match="format 99"):
        pickle.loads(later)


def test_a_fit_pickles_though_its_learner_cannot():
    scenario, lock = sc.scenarios.monotone, threading.Lock()
    known = dataclasses.replace(scenario.nuisances, density=lambda a, w, _=lock: np.ones(len(a)))
    fit = sc.fit(scenario.sample(100), **scenario.options, nuisances=known)
    opened = pickle.loads(pickle.dumps(fit))
    assert opened.test(draws=99).pvalue == fit.test(draws=99).pvalue
    assert np.isfinite(opened.curve().table["estimate"]).all()
    with pytest.raises(sc.DataError, match="Fit the data again"):
        opened.conditional_test()


def test_options_are_the_keywords_of_fit():
    def by_name(function):
        return {name: default for name, _, default in releases.parameters(function)}

    assert by_name(Options) | {"data": None} == by_name(sc.fit)
