"""Python functions that hang, fail now and then, or kill their worker."""

import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest

import pyshapley as ps
from tests.models.programs import alive, alive_among, wait_for, workers

X = np.arange(60.0)[:, None]
WITHOUT_7 = np.where(X[:, 0] == 7, np.nan, X[:, 0])


def crashing(x):
    if (x == 7).any():
        os.kill(os.getpid(), signal.SIGKILL)
    return x[..., 0]


@pytest.mark.thorough
@pytest.mark.parametrize("kind", ["joblib", "pool", "dask"])
def test_the_run_that_kills_its_worker_fails_alone(kind):
    with (
        workers(kind) as options,
        pytest.raises(ps.ModelError, match=r"1 of 60 runs, at rows 7\..*SIGKILL") as caught,
    ):
        ps.Model(crashing, vectorized=kind == "joblib", batch_size=4, **options)(X)
    np.testing.assert_array_equal(caught.value.y, WITHOUT_7)


@pytest.mark.thorough
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_time_out_ends_the_runs_processes_and_no_other(tmp_path, vectorized):
    sleeper = [sys.executable, "-c", "import time; time.sleep(60)"]

    def hanging(x):
        print("what a model prints must not pass for its answer")
        if (x == 7).any():
            (tmp_path / str(subprocess.Popen(sleeper, start_new_session=True).pid)).touch()
            time.sleep(60)
        return x[..., 0]

    bystander, before = psutil.Popen(sleeper), set(psutil.Process().children())
    model = ps.Model(hanging, vectorized=vectorized, timeout=0.5, missing="impute")
    np.testing.assert_array_equal(model(X), WITHOUT_7)
    assert "passed the `timeout` of 0.5 s" in model.failures[7]
    started = {int(path.name) for path in tmp_path.iterdir()}
    assert started
    wait_for(lambda: not alive_among(started), 30)  # they would sleep for longer
    assert set(psutil.Process().children()) <= before and alive([bystander])
    bystander.kill()
    bystander.wait()


def test_a_function_that_cannot_be_sent_is_refused():
    lock = threading.Lock()
    with pytest.raises(TypeError, match="`timeout`.*cannot be sent"):
        ps.Model(lambda x: lock.locked(), timeout=1)(X)


@pytest.mark.parametrize("retries", [1, 2])
@pytest.mark.parametrize("fault", [lambda: 1 / 0, lambda: np.nan])
def test_retries_repeat_only_the_failed_run(retries, fault):
    calls = []

    def flaky(x):
        calls.append(x[0])
        return fault() if x[0] == 7 and calls.count(7) <= 2 else x[0]

    y = ps.Model(flaky, vectorized=False, retries=retries, missing="impute")(X)
    np.testing.assert_array_equal(y, X[:, 0] if retries == 2 else WITHOUT_7)
    assert len(calls) == len(X) + retries
