"""Threads and helper processes change no number, take no more cores than asked, and stop."""

import json
import os
import threading
import time
from pathlib import Path

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import survcontrast as sc
from survcontrast._base.cores import count_cores, in_threads, using_cores
from survcontrast._base.errors import keep_warnings, warn
from survcontrast._base.processes import in_processes
from survcontrast._estimation import scorer

pytestmark = pytest.mark.filterwarnings("ignore::survcontrast.DataWarning")
STUDY = sc.scenarios.monotone


@pytest.fixture
def threads(monkeypatch):
    """The threads that scored rows, in blocks so small that there are many."""
    seen, residuals, blocks = set(), scorer.Scorer.residuals, scorer.blocks

    def watched(self, rows):
        seen.add(threading.current_thread())
        return residuals(self, rows)

    monkeypatch.setattr(scorer.Scorer, "residuals", watched)
    monkeypatch.setattr(scorer, "blocks", lambda rows, width: blocks(rows, width, 5000))
    return seen


def test_a_fit_is_the_same_to_the_last_digit_on_any_number_of_cores(threads):
    data, found = STUDY.sample(600), []
    for workers in (1, 3, -1):
        result = sc.flat_test(data, **STUDY.options, draws=99, workers=workers)
        found.append(json.dumps([result.to_dict(), result.fit.rows().to_dict("list")]))
        assert (threads == {threading.current_thread()}) == (workers == 1)
    assert found[0] == found[1] == found[2]


def test_a_replicate_has_one_thread_whatever_its_options_say(threads):
    sc.simulate("null", n=200, replicates=1, options={"workers": 2, "draws": 99})
    assert threads == {threading.current_thread()}


def test_the_blas_is_held_to_one_thread_and_then_let_go():
    def blas():
        return {x["num_threads"] for x in threadpool_info() if x["user_api"] == "blas"}

    with using_cores(1):  # it loads SciPy's
        pass
    with threadpool_limits(2, "blas"):
        before = blas()
        with using_cores(2):
            with using_cores(1):
                pass
            assert blas() == {1}
        assert blas() == before


def test_threads_keep_warnings_pass_on_errors_and_start_no_more_threads():
    def task(k):
        warn("Doubt")
        inside = set(in_threads(lambda _: threading.current_thread(), range(4)))
        return inside == {threading.current_thread()} and 1 / k > 0

    with using_cores(2), keep_warnings() as kept:
        assert all(in_threads(task, range(1, 9))) and set(kept) == {"Doubt"}
        with pytest.raises(ZeroDivisionError):
            list(in_threads(task, [2, 1, 0]))


@pytest.mark.parametrize("workers", [0, -2, 1.5, True, None, "2"])
def test_refusals(workers):
    with pytest.raises(sc.DataError, match="workers must be"):
        sc.fit(STUDY.sample(100), **STUDY.options, workers=workers)


def test_minus_one_is_every_core():
    assert 1 <= count_cores(-1) <= os.cpu_count()


@pytest.mark.skipif(os.name != "posix", reason="it asks whether a process lives, by a signal")
def test_an_interrupt_ends_a_helper_in_the_middle_of_its_task(tmp_path):
    parent, note = os.getpid(), tmp_path / "pid"

    def task(_):
        if os.getpid() != parent:
            Path(f"{note}.new").write_text(str(os.getpid()))
            Path(f"{note}.new").rename(note)
            time.sleep(600)
        for _ in range(2400):
            if note.exists():
                raise KeyboardInterrupt
            time.sleep(0.05)

    with pytest.raises(KeyboardInterrupt):
        list(in_processes(task, range(2), cores=2))
    with pytest.raises(ProcessLookupError):
        os.kill(int(note.read_text()), 0)


def test_work_that_cannot_be_sent_stays_here_unless_cores_were_asked_for():
    def task(k, lock=threading.Lock()):  # noqa: B008
        return -k

    assert dict(in_processes(task, [1, 2], 2, if_worth_it=True)) == {0: -1, 1: -2}
    with pytest.raises(sc.DataError, match="workers=1"):
        list(in_processes(task, [1, 2], 2))
