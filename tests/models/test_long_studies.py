"""A study with no checkpoint loses no run: a long one is kept in the user's cache."""

import re
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import pyshapley as ps
from pyshapley import _resources as _memory
from tests.models.programs import LAW, POSIX_ONLY, lines_of, wait_for
from tests.support import ROOT, Counted

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cache is set as on Linux")


@pytest.fixture
def long_after(monkeypatch):
    def shorten(seconds):
        for module in ("files._checkpoint", "models._runner"):
            monkeypatch.setattr(f"pyshapley.{module}.LONG_STUDY", seconds)

    return shorten


def study_of(model, budget=128, **options):
    return ps.shapleyEffects(model, LAW, budget, control=False, **options)


def until(most):
    """A model of one point, which is interrupted once, past that many runs."""
    calls = []

    def simulator(x):
        calls.append(1)
        if len(calls) == most + 1:
            raise KeyboardInterrupt
        return x[0] + 2 * x[1]

    return simulator, calls


def test_a_quick_study_writes_nothing_and_is_the_last_study(cache):
    with pytest.raises(KeyboardInterrupt) as caught:
        study_of(ps.Model(until(50)[0], vectorized=False))
    assert "`last_study()`" in caught.value.__notes__[0] and not cache.exists()
    assert ps.last_study() is caught.value.study and np.isfinite(ps.last_study().y).sum() == 50


def test_a_long_study_is_kept_where_it_says_and_resumes_from_there(cache, long_after, capsys):
    long_after(0)
    simulator, calls = until(50)
    with pytest.raises(KeyboardInterrupt) as caught:
        study_of(ps.Model(simulator, vectorized=False))
    (folder,) = cache.iterdir()
    assert str(folder) in capsys.readouterr().err and str(folder) in caught.value.__notes__[-1]
    assert folder.stat().st_mode & 0o777 == 0o700
    study = study_of(ps.Model(simulator, vectorized=False, checkpoint=folder))
    np.testing.assert_array_equal(study.X, caught.value.study.X)
    assert len(calls) == 128 + 1 + 2


def test_the_folder_goes_when_the_study_ends(cache, long_after):
    long_after(0)
    study_of(lambda X: X[:, 0]).extend(256)
    ps.Model(lambda X: X[:, 0])(np.eye(9))
    assert cache.exists() and not list(cache.iterdir())
    with pytest.raises(ps.ResponseError, match="kept in"):
        study_of(lambda X: np.r_[np.nan, X[1:, 0]])
    assert len(list(cache.iterdir())) == 1
    ps.last_study().tell(ps.last_study().X[:, 0])
    assert not list(cache.iterdir())


def test_false_writes_nothing_and_a_cache_that_fails_stops_nothing(cache, long_after):
    long_after(0)
    study_of(ps.Model(lambda X: X[:, 0], checkpoint=False))
    assert not cache.parent.exists()
    cache.parent.write_text("a file, where a folder is needed")
    assert len(study_of(ps.Model(lambda X: X[:, 0], batch_size=10)).y) == 128
    with pytest.raises(TypeError, match="`checkpoint` must be a folder"):
        ps.Model(np.sum, checkpoint=True)


def test_runs_are_kept_while_a_later_one_hangs(cache, long_after):
    long_after(0.5)

    def simulator(x):
        if x[0] == 3:
            wait_for(lambda: len(list(cache.glob("*/batch-*"))) == 3)
        return x[0]

    model = ps.Model(simulator, vectorized=False, batch_size=1)
    assert model(np.arange(5.0)[:, None]).tolist() == [0, 1, 2, 3, 4]


@pytest.mark.parametrize("seconds, calls", [(30, 2), (0, 3)])
def test_only_a_slow_vectorised_model_is_cut_into_batches(seconds, calls, long_after, monkeypatch):
    long_after(seconds)
    monkeypatch.setattr("pyshapley.models._dispatch._STRIDE_SECONDS", 0)
    sizes = []
    study_of(ps.Model(lambda X: sizes.append(len(X)) or time.sleep(0.01) or X[:, 0]))
    assert (
        sum(sizes) == 128 and calls <= len(sizes) <= 5 * calls - 7
    )  # they double, for a fixed cost


def test_outputs_that_cannot_fit_are_refused_after_the_first_runs(monkeypatch):
    monkeypatch.setattr(_memory, "available", lambda: 3e8)
    field = Counted(lambda x: np.full((100, 100), x[0]))
    with pytest.raises(
        ps.ResponseError, match="1,920 runs of 10,000 outputs needs about"
    ) as caught:
        study_of(ps.Model(field, vectorized=False), 2000)
    finished = np.isfinite(caught.value.study.y[:, 0])
    assert 1 <= finished.sum() == field.runs / 2 < 10
    np.testing.assert_array_equal(caught.value.y[finished, 0], caught.value.study.X[finished, 0])


SCRIPT = """
import sys, pyshapley as ps
from tests.models.programs import LAW, shell
ps.files._checkpoint.LONG_STUDY = 0.2
program = shell('echo >> "$3"; echo $1 $2; sleep 0.01', "{{a}}", "{{b}}", sys.argv[1])
model = ps.Model(program, checkpoint=sys.argv[2]) if sys.argv[2:] else program
ps.shapleyEffects(model, LAW, 256, control=False).save(sys.argv[1] + ".psz")
"""


@POSIX_ONLY
@pytest.mark.thorough
def test_a_program_that_is_terminated_leaves_its_runs_in_the_folder_that_it_named(tmp_path):
    command, log = [sys.executable, "-c", SCRIPT, tmp_path / "log"], tmp_path / "log"
    with subprocess.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True) as first:
        wait_for(lambda: len(lines_of(log)) >= 200)
        first.send_signal(signal.SIGTERM)
        folder = re.search("kept in '(.*)'", first.stderr.read())[1]
    subprocess.run([*command, folder], cwd=ROOT, check=True)
    study = ps.load(tmp_path / "log.psz")
    np.testing.assert_array_equal(pd.DataFrame(study.y), study.X)
    assert len(lines_of(log)) <= 256 + 1 + 2  # the one in flight, and the repeats


def test_an_error_in_the_cleanup_after_ctrl_c_is_no_failed_run():
    calls = []

    def model(x):
        calls.append(x)
        if len(calls) == 30:
            try:
                raise KeyboardInterrupt
            finally:
                raise RuntimeError("release unlocked lock")
        return x.sum()

    imputing = ps.Model(model, vectorized=False, missing="impute")
    with pytest.raises(KeyboardInterrupt):
        ps.sobolrt(imputing, ps.testmodels.linear().inputs, 10, rng=0)
    assert len(calls) == 30
