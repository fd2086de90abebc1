"""The runner: its seeds, its counts, its results file, and its workers."""

import errno
import importlib
import json
import os
import signal
import socket
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import releases
from threadpoolctl import threadpool_info, threadpool_limits

import survcontrast as sc
from survcontrast._simulation.fingerprint import fingerprint
from survcontrast._simulation.ledger import open_ledger, read_ledger
from survcontrast._simulation.replicates import streams
from survcontrast._simulation.settings import METHOD

RELEASED = Path(__file__).parent / "data" / "released"
NULL = sc.scenarios.null
QUICK = {"draws": 199, "nuisances": NULL.nuisances}
OWN = NULL.options | QUICK


def run(scenarios="null", **changes):
    settings = {"n": 150, "replicates": 3, "classes": [sc.Threshold(5)], "options": QUICK}
    return sc.simulate(scenarios, **settings | changes)


def lines(path):
    return path.read_bytes().splitlines(keepends=True)


def test_a_replicate_is_the_test_on_its_own_data():
    classes = [sc.Threshold(5), sc.Monotone(5)]
    found = run(classes=classes, seed=7).pvalues.query("replicate == 2")
    rng, seed = streams(7, ("null", 150, 2))
    direct = sc.flat_test(NULL.sample(150, rng), **OWN, classes=classes, seed=seed)
    assert found["name"].tolist() == ["combined", *direct.table["name"]]
    assert found["pvalue"].tolist() == [direct.pvalue, *direct.table["pvalue"]]


def test_a_replicate_can_be_the_conditional_test(tmp_path):
    options, path = {"draws": 199, "nuisances": "fast", "modifiers": ["w2"]}, tmp_path / "a.jsonl"
    found = run(test="conditional", classes=None, options=options, path=path)
    rng, seed = streams(0, ("null", 150, 2))
    direct = sc.conditional_test(NULL.sample(150, rng), **NULL.options, **options, seed=seed)
    pvalues = found.pvalues.query("replicate == 2")["pvalue"].tolist()
    assert pvalues == [direct.pvalue, *direct.table["pvalue"]]
    assert "of the conditional test" in str(sc.read_simulation(path))
    with pytest.raises(sc.DataError, match='test was "conditional"'):
        run(classes=None, options={"draws": 199}, path=path)


def test_a_replicate_does_not_depend_on_what_else_is_run():
    alone = run().pvalues
    among = run({"other": NULL, "null": NULL}, n=[150, 120], replicates={"other": 2, "null": 4})
    same = among.pvalues.query("scenario == 'null' and n == 150 and replicate < 3")
    assert same.reset_index(drop=True).equals(alone)
    assert among.table["completed"].tolist() == [2] * 4 + [4] * 4
    keys = [(0, ("a", 1, 0)), (1, ("a", 1, 0)), (0, ("b", 1, 0)), (0, ("a", 2, 0))]
    keys += [(0, ("a", 1, 1))]
    assert len({streams(*key)[0].random() for key in keys}) == 5
    assert len({streams(*key)[1] for key in keys}) == 5


def test_rates_count_pvalues_at_or_under_the_level():
    pvalues = run(replicates=8).pvalues.query("name == 'combined'")["pvalue"]
    alpha = pvalues.sort_values().iloc[2]
    result = run(replicates=8, alpha=alpha)
    row, rate = result.table.iloc[0], (pvalues <= alpha).mean()
    assert (row["name"], row["rate"], row["rejected"]) == ("combined", rate, 8 * rate)
    assert row["error"] == pytest.approx(np.sqrt(rate * (1 - rate) / 8))
    assert json.loads(json.dumps(result.to_dict()))["table"][0]["rate"] == rate
    assert f"{rate:.3f}" in str(result)


def test_horizons_keep_their_own_pvalues():
    result = run(classes=[sc.Threshold(5), sc.Monotone(5)], options=QUICK | {"t": [10, 25]})
    assert result.table["name"].nunique() == 5
    assert (result.table["completed"] == 3).all()


def moody(n, rng):
    mood = rng.random()
    if mood < 0.3:
        raise RuntimeError("<b>no luck</b>")
    if mood > 0.6:
        warnings.warn("a doubt", sc.DataWarning, stacklevel=1)
    return NULL.sample(n, rng)


def test_failures_and_warnings_are_counted_and_shown(capsys):
    moods = np.array([streams(0, ("moody", 150, i))[0].random() for i in range(12)])
    failed = int((moods < 0.3).sum())
    with pytest.warns(sc.DataWarning, match=f"{failed} of 12 replicates failed") as caught:
        result = run(moody, replicates=12, options=OWN, alpha=0.5)
    assert len(caught) == 1 and capsys.readouterr() == ("", "")
    row = result.table.iloc[0]
    assert (row["failed"], row["completed"]) == (failed, 12 - failed)
    assert row["rate"] == row["rejected"] / (12 - failed)
    assert (result.problems["message"] == "a doubt").sum() == (moods > 0.6).sum() <= row["warned"]
    assert result.pvalues["pvalue"].isna().sum() == failed
    assert f"{failed} × RuntimeError: <b>no luck</b>" in str(result)
    assert "&lt;b&gt;no luck" in result._repr_html_()


def test_when_all_fail_there_is_no_rate():
    with pytest.warns(sc.DataWarning, match="3 of 3 .*absent"):
        result = run(options={"exposure": "absent"})
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["table"][0]["rate"] is None


def test_a_replicate_has_one_thread_and_no_terminal(monkeypatch):
    def spy(n, rng):
        threads = {pool["num_threads"] for pool in threadpool_info()}
        raise RuntimeError(f"{threads} {sys.stdout.isatty()}")

    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    with threadpool_limits(2), pytest.warns(sc.DataWarning, match=r"RuntimeError: \{1\} False"):
        run(spy, options=OWN)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"scenarios": "nul"}, "no scenario 'nul'"),
        ({"scenarios": []}, "at least one scenario"),
        ({"scenarios": [3]}, "not 3"),
        ({"scenarios": ["null", NULL]}, "Two scenarios"),
        ({"scenarios": moody}, "options must give 'time'"),
        ({"scenarios": lambda n: None, "options": OWN}, "two arguments"),
        ({"scenarios": lambda n, rng: [], "options": OWN}, "gave a list"),
        ({"scenarios": lambda n, _: pd.DataFrame(np.random.rand(n)), "options": OWN}, "from rng"),
        ({"n": [100, 100]}, "different ones"),
        ({"n": 10.5}, "n must be"),
        ({"replicates": 0}, "replicates must be"),
        ({"replicates": {"other": 3}}, "a count for each"),
        ({"options": {"drawz": 5}}, "'drawz' is not an option"),
        ({"options": {"seed": 5}}, "argument of its own"),
        ({"classes": ["monotone"]}, "must be contrast classes"),
        ({"test": "cox"}, "test must be"),
        ({"alpha": 5}, "alpha must be"),
        ({"workers": 0}, "workers must be"),
        ({"workers": 2, "scheduler": "unused"}, "not both"),
    ],
)
def test_bad_requests_stop_before_a_file_is_made(changes, message, tmp_path):
    with pytest.raises(sc.DataError, match=message):
        run(**changes, path=tmp_path / "results.jsonl")
    assert not list(tmp_path.iterdir())


def test_more_replicates_extend_a_file_and_fewer_read_it(tmp_path):
    path = tmp_path / "results.jsonl"
    run(path=path, n=[120, 150], replicates=2)
    before = lines(path)
    assert [json.loads(line)["replicate"] for line in before[1:]] == [0, 0, 1, 1]
    longer = run(path=path, n=[150, 120], alpha=0.1)
    assert lines(path)[:5] == before and len(lines(path)) == 7
    assert longer.pvalues.equals(run(n=[120, 150]).pvalues)
    assert run(path=path, n=[120, 150], replicates=1).table["completed"].max() == 1
    assert len(lines(path)) == 7


def test_a_file_cut_anywhere_is_completed(tmp_path):
    path = tmp_path / "results.jsonl"
    run(path=path, replicates=2)
    whole, header = path.read_bytes(), len(lines(path)[0])
    for cut in (0, 20, header - 1, header, header + 9, len(whole) - 1):
        path.write_bytes(whole[:cut])
        run(path=path, replicates=2)
        assert path.read_bytes() == whole


@pytest.mark.parametrize(
    "changes",
    [
        {"seed": 1},
        {"n": 120},
        {"scenarios": {"null": sc.scenarios.monotone}},
        {"classes": [sc.Threshold(5, bins="width")]},
        {"options": QUICK | {"draws": 99}},
    ],
)
def test_other_settings_are_refused(changes, tmp_path):
    path = tmp_path / "results.jsonl"
    run(path=path, replicates=1)
    before = path.read_bytes() + b'{"torn'
    path.write_bytes(before)
    with pytest.raises(sc.DataError, match=f"other settings: {next(iter(changes))} was"):
        run(path=path, **changes)
    assert path.read_bytes() == before


def test_foreign_newer_and_damaged_files_are_left_alone(tmp_path):
    path = tmp_path / "results.jsonl"
    run(path=path, replicates=2)
    header, first, second = lines(path)
    for content, message in [
        (b"time,event\n1,0\n", "not a survcontrast simulation"),
        (b"notes without a newline", "not a survcontrast simulation"),
        (b"\xff\xfe\x00\n", "not a survcontrast simulation"),
        (b"[1, 2]\n", "not a survcontrast simulation"),
        (header.replace(b'"version": 2', b'"version": 3') + first, "format version 3"),
        (header + first[:30] + b"\n" + second, "Line 2 .* not a replicate"),
        (header + first.replace(b"combined", b"other"), "Line 2 .* not a replicate"),
        (header + first + first, "Line 3 .* repeats"),
    ]:
        path.write_bytes(content)
        with pytest.raises(sc.DataError, match=message):
            run(path=path)
        assert path.read_bytes() == content
    with pytest.raises(sc.DataError, match="not an ordinary file"):
        run(path=tmp_path)
    with pytest.raises(sc.DataError, match="cannot be written"):
        run(path=tmp_path / "absent" / "results.jsonl")


def test_a_file_has_one_writer_at_a_time(tmp_path):
    path = tmp_path / "results.jsonl"
    with open_ledger(path, {}), pytest.raises(sc.DataError, match="Another run"):
        run(path=path)


def test_a_data_set_is_known_by_its_values():
    table = pd.DataFrame({"x": [1e-60, np.nan], "k": ["a", "b"], "lists": [[1], [2, 3]]})
    changes = [{}, {"x": [2e-60, np.nan]}, {"x": [1e-60, 0]}, {"k": ["b", "a"]}]
    changes += [{"lists": [[1], [2]]}, {"k": pd.Categorical(["a", "b"], ["b", "a"], ordered=True)}]
    assert len({fingerprint(table.assign(**change)) for change in changes}) == len(changes)
    assert fingerprint(table.assign(x=[1e-60 * (1 + 1e-15), -np.nan])) == fingerprint(table)


STUDY = '''
import numpy as np, pandas as pd, survcontrast as sc
from scipy import stats

EFFECT, LAW = 1.0, stats.norm(0, 1)

class Helper:
    def __init__(self):
        self.scale = 20

class Learner(sc.Cox):
    def fit(self, time, event, *rest, **options):
        return super().fit(time * 1.0, event, *rest, **options)

def cohort(n, rng):
    """Simulate."""
    a = LAW.rvs(n, random_state=rng)
    time = rng.exponential(Helper().scale * np.exp(EFFECT * a))
    if rng.random() < 0.2:
        time = time + 0
    return pd.DataFrame({"time": time, "event": 1, "a": a, "visits": [[1]] * n})
'''


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A function that edits a user's module, reloads it, and gives the settings of a run."""
    folder, name = tmp_path / "site-packages", f"study_{tmp_path.name}"
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")

    def edit(old="", new=""):
        assert old in STUDY
        (folder / f"{name}.py").write_text(STUDY.replace(old, new))
        importlib.invalidate_caches()
        module = importlib.reload(importlib.import_module(name))
        learners = sc.Nuisances(survival=module.Learner(), density=sc.NormalDensity())
        options = NULL.options | {"covariates": [], "draws": 99, "nuisances": learners, "folds": 1}
        return {"scenarios": module.cohort, "options": options}

    yield edit
    sys.modules.pop(name, None)


@pytest.mark.parametrize(
    ("old", "new", "sign"),
    [
        ("scale = 20", "scale = 21", "other data"),
        ("1.0, stats", "1.001, stats", "other data"),
        ("time + 0", "time + 1", "other data"),
        ("time * 1.0", "time * 1.5", "other statistics"),
        ("LAW.rvs", "LAW.absent", "fails .AttributeError"),
    ],
)
def test_a_changed_scenario_or_learner_is_noticed(study, tmp_path, old, new, sign):
    path = tmp_path / "results.jsonl"
    run(**study(), replicates=8, path=path)
    before = path.read_bytes()
    with pytest.raises(sc.DataError, match=f"'cohort' or its analysis has changed.*{sign}"):
        run(**study(old, new), replicates=8, path=path)
    assert path.read_bytes() == before


def test_an_edit_that_changes_no_number_resumes(study, tmp_path):
    path = tmp_path / "results.jsonl"
    run(**study(), replicates=2, path=path)
    np.random.random()  # scipy.stats holds on to the global generator
    resumed = run(**study("Simulate.", "Simulate a cohort."), path=path)
    assert resumed.pvalues.equals(run(**study()).pvalues) and len(lines(path)) == 4


def test_only_another_method_locks_a_file_and_it_still_opens(tmp_path, monkeypatch):
    path = tmp_path / "results.jsonl"
    run(path=path, replicates=2, alpha=0.2)
    monkeypatch.setattr("survcontrast._simulation.simulate.version", lambda name: "99.0")
    made = run(path=path, alpha=0.2)
    monkeypatch.setattr("survcontrast._simulation.simulate.METHOD", METHOD + 1)
    with pytest.raises(sc.DataError, match=r"other p-values.*read_simulation"):
        run(path=path, replicates=4)
    with pytest.warns(sc.DataWarning, match="earlier method"):
        assert run(path=path, alpha=0.2).to_dict() == made.to_dict()
    with pytest.raises(sc.DataError, match="seed was"):
        run(path=path, seed=5)
    assert sc.read_simulation(path).to_dict() == made.to_dict()
    assert sc.read_simulation(path, alpha=0.5).to_dict() == run(alpha=0.5).to_dict()


def test_a_finished_file_of_an_earlier_method_must_hold_the_same_data(study, tmp_path, monkeypatch):
    run(**study(), path=(path := tmp_path / "results.jsonl"))
    path.write_bytes(path.read_bytes().replace(b'"data": "', b'"data": "0'))
    monkeypatch.setattr("survcontrast._simulation.simulate.METHOD", METHOD + 1)
    with pytest.raises(sc.DataError, match="has other data"):
        run(**study(), path=path)


@pytest.mark.parametrize("name", ["simulation", "power"])
@pytest.mark.parametrize("release", sorted(RELEASED.iterdir()), ids=lambda path: path.name)
def test_a_script_that_a_release_finished_gives_its_stored_results(release, name, tmp_path):
    path = tmp_path / "results.jsonl"
    path.write_bytes(before := (release / f"{name}.jsonl").read_bytes())
    with pytest.warns(sc.DataWarning, match="earlier method"):
        again = getattr(releases, f"small_{name}")(path)
    assert again.pvalues.equals(sc.read_simulation(path).pvalues) and path.read_bytes() == before
    if name == "power":
        with pytest.raises(sc.DataError, match="other settings"):
            plan = {"n": [80, 120], "event_rate": 0.4, "effect": 0.2, "replicates": 3}
            sc.power(**plan, options={"draws": 99}, path=path)


def test_the_classes_in_a_file_of_version_1_are_compared(tmp_path):
    """The digests are those that release 0620119 wrote for these classes."""
    classes = [sc.Monotone(5), sc.LevelNorm(2), sc.BoundedVariation(4, np.inf)]
    digests = [
        "Monotone 8edda3aec4bfc12beae9",
        "LevelNorm df54deb3e3398a764306",
        "BoundedVariation 0ccafaae300f34f23c07",
    ]
    old = (RELEASED / "0620119" / "simulation.jsonl").read_text("utf-8")
    path = tmp_path / "results.jsonl"
    path.write_text(old.replace('"classes": null', f'"classes": {json.dumps(digests)}'), "utf-8")
    study = {"n": 80, "replicates": 3, "options": {"draws": 99}, "path": path}
    with pytest.warns(sc.DataWarning, match="earlier method"):
        sc.simulate(["null", "monotone"], **study, classes=classes)
    with pytest.raises(sc.DataError, match="classes was"):
        sc.simulate(["null", "monotone"], **study, classes=[sc.Monotone(6), *classes[1:]])


def test_files_of_version_1_open_and_are_not_added_to(tmp_path):
    released = RELEASED / "0620119"
    path = tmp_path / "results.jsonl"
    path.write_bytes(before := (released / "simulation.jsonl").read_bytes())
    with pytest.raises(sc.DataError, match="read_simulation"):
        sc.simulate(["null", "monotone"], n=80, replicates=4, options={"draws": 99}, path=path)
    assert path.read_bytes() == before and len(sc.read_simulation(path).pvalues) == 6 * 5
    study = sc.read_simulation(released / "power.jsonl")
    assert study.table["power"].tolist() == [1 / 3, 0] and study.to_dict()["effect"] is None
    assert "hold the plan" in str(study) and study.plot().lines


def test_a_power_study_and_an_unfinished_file_are_read(tmp_path):
    path, options = tmp_path / "results.jsonl", {"nuisances": "fast", "draws": 99}
    plan = {"event_rate": 0.4, "effect": 0.3, "shape": "step", "confounding": 0.2}
    made = sc.power(n=[120, 90], **plan, replicates=2, options=options, path=path)
    stored = sc.read_simulation(path)
    assert (stored.to_dict(), str(stored)) == (made.to_dict(), str(made))
    path.write_bytes(path.read_bytes()[:-9])
    assert sc.read_simulation(path).table["completed"].tolist() == [2, 1]
    path.write_bytes(lines(path)[0])
    assert sc.read_simulation(path).table.empty and str(sc.read_simulation(path))
    for bad, message in [(tmp_path / "absent", "cannot be read"), (3, "file's name")]:
        with pytest.raises(sc.DataError, match=message):
            sc.read_simulation(bad)


def test_a_failed_replicate_is_counted_and_tried_again(tmp_path):
    path, disk = tmp_path / "results.jsonl", {"full": True}

    def flaky(n, rng):
        data = NULL.sample(n, rng)
        if disk["full"] and data["a"][0] > 0:
            raise OSError("The disk is full.")
        return data

    for _ in range(2):
        with pytest.warns(sc.DataWarning, match="disk is full"):
            failed = run(flaky, options=OWN, replicates=6, path=path).table["failed"][0]
        assert 0 < failed == sc.read_simulation(path).table["failed"][0] and len(lines(path)) == 7
    disk["full"] = False
    again = run(flaky, options=OWN, replicates=6, path=path)
    assert again.pvalues.equals(run(flaky, options=OWN, replicates=6).pvalues)
    assert sc.read_simulation(path).to_dict() == again.to_dict() and len(lines(path)) == 7 + failed


def test_a_path_in_the_home_folder_on_a_disk_without_locks(tmp_path, monkeypatch):
    def no_locks(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", no_locks)
    monkeypatch.setenv("HOME", str(tmp_path))
    with pytest.warns(sc.DataWarning, match="cannot lock"):
        made = run(path="~/results.jsonl")
    assert len(lines(tmp_path / "results.jsonl")) == 4
    assert sc.read_simulation("~/results.jsonl").to_dict() == made.to_dict()


def test_using_a_class_or_learner_does_not_change_the_settings(tmp_path):
    convex = sc.ConvexClass(4, lambda h, mass: [h <= 1, h >= -1])
    nuisances = sc.Nuisances(survival=sc.Cox(), censoring=sc.KaplanMeier())
    settings = {"classes": [convex], "options": {"draws": 19, "nuisances": nuisances}}
    for count in (1, 2):
        result = run(**settings, replicates=count, path=tmp_path / "results.jsonl")
        assert (result.table["completed"] == count).all()


SCRIPT = """
import sys
import survcontrast as sc

def own(n, rng):
    return sc.scenarios.null.sample(n, rng)

options = sc.scenarios.null.options | {"draws": 199, "nuisances": sc.scenarios.null.nuisances}
sc.simulate(own, n=150, replicates=int(sys.argv[2]), classes=[sc.Threshold(5)], options=options,
            path=sys.argv[1])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_killed_run_resumes_with_nothing_lost_or_doubled(tmp_path):
    path = tmp_path / "results.jsonl"
    command = [sys.executable, "-c", SCRIPT, path]
    with subprocess.Popen([*command, "100000"]) as child:
        try:
            while child.poll() is None and not (path.exists() and len(lines(path)) > 5):
                time.sleep(0.02)
            with pytest.raises(sc.DataError, match="Another run"):
                run(path=path)
        finally:
            child.kill()
    assert child.returncode == -signal.SIGKILL
    kept = [line for line in lines(path) if line.endswith(b"\n")]
    path.write_bytes(b"".join(kept) + kept[-1][:40])
    count = len(kept) + 3
    subprocess.run([*command, str(count)], check=True)
    assert lines(path)[: len(kept)] == kept and len(lines(path)) == count + 1
    resumed = [p for record in read_ledger(path)[1].values() for p in record.pvalues.values()]
    assert resumed == run({"own": NULL}, replicates=count).pvalues["pvalue"].tolist()


def mixed(**where):
    """Fitted learners, and a function that other processes cannot import."""

    def own(n, rng):
        warnings.warn(f"doubt {rng.integers(3)}", sc.DataWarning, stacklevel=1)
        return NULL.sample(n, rng)

    options = NULL.options | {"draws": 199, "nuisances": "fast"}
    result = run(["monotone", own], replicates=10, options=options, **where)
    assert result.table["failed"].sum() == 0
    return result.pvalues.to_dict(), result.to_dict()


@pytest.fixture(scope="module")
def serial():
    return mixed()


def test_two_workers_give_the_same_numbers(serial, tmp_path):
    assert mixed(workers=2, path=tmp_path / "results.jsonl") == serial
    assert len(lines(tmp_path / "results.jsonl")) == 21


def test_local_workers_run_what_was_sent_or_stop(study):
    run(**study(), workers=2)
    edited = study("scale = 20", "scale = 30")
    assert run(**edited, workers=2).pvalues.equals(run(**edited).pvalues)
    sys.modules[edited["scenarios"].__module__].EFFECT = 0.0
    with pytest.raises(sc.DataError, match=r"A worker does not run.*other data"):
        run(**edited, workers=2)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    with distributed.LocalCluster(
        host="127.0.0.1",
        n_workers=1,
        threads_per_worker=2,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path_factory.mktemp("dask"),
    ) as cluster:
        yield cluster


def test_a_dask_cluster_gives_the_same_numbers(serial, cluster):
    before = cluster.scheduler.n_tasks
    assert mixed(scheduler=cluster.scheduler_address) == serial
    assert cluster.scheduler.n_tasks == before + 20


def test_dask_workers_run_what_was_sent_or_stop(cluster, study, tmp_path):
    where = {"scheduler": cluster.scheduler_address}
    with pytest.raises(sc.DataError, match=r"cannot load.*No module named 'study_"):
        run(**study(), **where)
    with cluster.get_client() as client:
        client.run(lambda folder: sys.path.append(folder), str(tmp_path / "site-packages"))
    assert run(**study(), **where).pvalues.equals(run(**study()).pvalues)
    for edit in [("scale = 20", "scale = 30"), ("time * 1.0", "time * 1.5")]:
        with pytest.raises(sc.DataError, match="A worker does not run"):
            run(**study(*edit), **where, path=tmp_path / "results.jsonl")
        assert len(lines(tmp_path / "results.jsonl")) == 1


def test_dask_is_asked_for_by_name(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(sc.DataError, match=r"survcontrast\[dask\]"):
        run(scheduler="unused")


def test_a_scheduler_that_does_not_answer_is_named():
    dask = pytest.importorskip("dask", reason="needs the dask extra")
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(sc.DataError, match="No Dask scheduler answered"):
            run(scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")
