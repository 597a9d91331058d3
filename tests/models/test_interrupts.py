"""Ctrl-C ends every process and keeps every finished run, with each kind of worker."""

import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pyshapley as ps
from pyshapley.models._processes import StopSignal
from tests.models.programs import POSIX_ONLY, alive_among, lines_of, shell, wait_for, workers
from tests.support import ROOT

pytestmark = POSIX_ONLY
X = np.arange(12.0)[:, None]
# In batches of three, rows 0, 1, 3 and 4 finish. Rows 2 and 5 hang, with a child in the background.
SCRIPT = """
cd "$2"; echo "$1" >> started
if [ $(($1 % 3)) = 2 ] && [ ! -e mended ]; then
  (sleep 600 & echo $! $$ >> hanging); sleep 600
fi
echo "$1"
"""


def simulate(x, folder):
    """A function that starts the simulator itself, and would take its death for a result."""
    args = ["sh", "-c", SCRIPT, "sh", str(int(x[0])), folder]
    return float(subprocess.run(args, stdout=subprocess.PIPE).stdout or -1)


def run(folder, form, options):
    f = shell(SCRIPT, "{{X1}}", "{{folder}}") if form == "command" else simulate
    model = ps.Model(
        f, vectorized=False, batch_size=3, retries=1, checkpoint=folder / "runs", **options
    )
    return model(X, folder=str(folder))


def assert_stopped_and_resumes(folder, form, at_once):
    pids = [int(pid) for line in lines_of(folder / "hanging") for pid in line.split()]
    wait_for(lambda: not alive_among(pids))
    assert len(lines_of(folder / "started")) == 3 * at_once
    (folder / "mended").touch()
    np.testing.assert_array_equal(run(folder, form, {}), X[:, 0])
    assert len(lines_of(folder / "started")) == len(X) + at_once + 2  # the repeats


@pytest.fixture
def interruptible():
    """A shell that starts the tests in the background makes them ignore Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


CASES = [
    *((kind, form) for kind in ("serial", "threads") for form in ("command", "function")),
    pytest.param("joblib", "command", marks=pytest.mark.thorough),
    pytest.param("pool", "function", marks=pytest.mark.thorough),
]


@pytest.mark.parametrize("kind, form", CASES)
def test_an_interrupt_of_the_caller_alone(kind, form, tmp_path, interruptible):
    """That is how a notebook's stop button can arrive."""
    at_once = 1 if kind == "serial" else 2

    def interrupt():
        wait_for(lambda: len(lines_of(tmp_path / "hanging")) == at_once)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    with workers(kind) as options, pytest.raises(KeyboardInterrupt) as caught:
        threading.Thread(target=interrupt).start()
        run(tmp_path, form, options)
    assert np.flatnonzero(np.isfinite(caught.value.y)).tolist() == [0, 1, 3, 4][: 2 * at_once]
    assert_stopped_and_resumes(tmp_path, form, at_once)


def run_at_a_terminal(folder, kind, form):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with workers(kind) as options:
        run(Path(folder), form, options)


@pytest.mark.thorough
@pytest.mark.parametrize(
    "kind, form, send",
    [("joblib", "function", "killpg"), ("pool", "command", "killpg"), ("dask", "command", "kill")],
)
def test_an_interrupt_of_a_whole_script(kind, form, send, tmp_path):
    """A terminal sends Ctrl-C to the workers too."""
    code = f"from {__name__} import *; run_at_a_terminal({str(tmp_path)!r}, {kind!r}, {form!r})"
    script = subprocess.Popen(
        [sys.executable, "-c", code], cwd=ROOT, start_new_session=True, stderr=subprocess.DEVNULL
    )
    wait_for(lambda: len(lines_of(tmp_path / "hanging")) == 2)
    getattr(os, send)(script.pid, signal.SIGINT)
    script.wait(60)
    assert_stopped_and_resumes(tmp_path, form, 2)


def test_a_run_that_a_thread_finishes_after_the_interrupt_is_stored(tmp_path, interruptible):
    def slow(x):
        time.sleep(0.1)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.2)
        return x[0]

    with workers("threads") as options, pytest.raises(KeyboardInterrupt) as caught:
        ps.Model(slow, vectorized=False, checkpoint=tmp_path, **options)([[5.0]])
    assert caught.value.y.tolist() == [5] and len(list(tmp_path.glob("batch-*"))) == 1


def test_an_interrupt_leaves_no_future_locked(interruptible):
    """A pool's own thread would wait on that lock for ever, and the caller on that thread."""
    futures = sorted((Future() for _ in X), key=id)  # the order in which `wait` locks them
    unused, is_held = futures.copy(), threading.Event()

    class NeverStarting(Executor):
        def submit(self, *call):
            is_held.wait()
            return unused.pop(0)

    def interrupt():
        with futures[-1]._condition:  # which a pool holds as it starts a batch
            is_held.set()
            wait_for(lambda: not unused)
            time.sleep(0.1)
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            time.sleep(0.1)

    with ThreadPoolExecutor(1) as other_thread:
        other_thread.submit(interrupt)
        with pytest.raises(KeyboardInterrupt):
            ps.Model(sum, vectorized=False, batch_size=1, executor=NeverStarting())(X)
        are_free = other_thread.map(lambda future: future._condition.acquire(False), futures)
        assert all(are_free)


def test_a_stopped_batch_ends_its_programs_before_it_returns():
    """Its worker may then be killed, while the thread that stopped it is still searching."""
    with StopSignal().watching(in_worker=False, marks=True) as watch:
        program = subprocess.Popen(["sleep", "60"])
        watch.is_stopped = True
    assert program.wait() == -signal.SIGKILL


@pytest.mark.thorough
def test_the_programs_of_a_worker_that_cannot_answer_are_ended(tmp_path, interruptible):
    def deaf(x):
        """Like compiled code that holds the interpreter, it lets no other thread of ours run."""
        script = '(sleep 600 & echo $! >> "$1/hanging"); kill -STOP $PPID'
        return subprocess.run(["sh", "-c", script, "sh", tmp_path]).returncode

    def interrupt():
        wait_for(lambda: lines_of(tmp_path / "hanging"))
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    with pytest.raises(KeyboardInterrupt):
        threading.Thread(target=interrupt).start()
        ps.Model(deaf, vectorized=False, n_jobs=2)(X[:1])
    wait_for(lambda: not alive_among([int(*lines_of(tmp_path / "hanging"))]))
