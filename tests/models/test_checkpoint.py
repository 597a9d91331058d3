import signal
import subprocess
import sys
import textwrap
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import pyshapley as ps
from tests.support import Counted

CASE = ps.testmodels.linear()
X = CASE.inputs.sample(100, 0)
BATCH, RUNS, REPEATS = 10, 20 + 36 * 5, 2
# A simulator that logs each run, and is killed outright on the 105th that any process makes.
SIMULATOR = textwrap.dedent(
    """
    import os, pathlib, signal

    def simulator(x, folder):
        log, marker = pathlib.Path(folder, "log"), pathlib.Path(folder, "killed")
        with log.open("a") as file:
            file.write(f"{x.tolist()}\\n")
        if len(log.read_text().splitlines()) >= 105 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return x[0] + x[1] + x[2]
    """
)


def assert_resumed(study, folder, most_repeats):
    times = Counter((folder / "log").read_text().splitlines())
    assert (folder / "killed").exists()
    assert len(times) == RUNS
    assert times.total() - RUNS <= most_repeats + REPEATS
    np.testing.assert_array_equal(study.y, study.X[:, 0] + study.X[:, 1] + study.X[:, 2])


@pytest.mark.thorough
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="this system has no SIGKILL")
@pytest.mark.parametrize("rng", [0, None])
def test_a_killed_study_resumes(tmp_path, rng):
    script = SIMULATOR + textwrap.dedent(
        f"""
        import pyshapley as ps
        model = ps.Model(simulator, vectorized=False, batch_size={BATCH}, checkpoint="runs")
        law = ps.testmodels.linear().inputs
        x = ps.shapleyPermEx(model, distribution=law, Nv=20, No=5, nboot=50, rng={rng}, folder=".")
        x.save("study.psz")
        """
    )
    codes = [subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode for _ in "12"]
    assert codes == [-signal.SIGKILL, 0]
    study = ps.load(tmp_path / "study.psz")
    assert_resumed(study, tmp_path, BATCH)
    if rng == 0:
        whole = ps.shapleyPermEx(distribution=CASE.inputs, Nv=20, No=5, nboot=50, rng=0)
        pd.testing.assert_frame_equal(study.Shapley, whole.tell(study.y).Shapley, check_exact=True)
        np.testing.assert_array_equal(study.X, whole.X)


@pytest.mark.thorough
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="this system has no SIGKILL")
def test_a_study_outlives_a_dask_worker(tmp_path):
    namespace = {"__name__": "simulator"}
    exec(SIMULATOR, namespace)  # so that it travels by value, as a notebook's function would
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster) as client:
        options = {"batch_size": BATCH, "executor": client, "checkpoint": tmp_path / "runs"}
        model = ps.Model(namespace["simulator"], vectorized=False, **options)
        arguments = {"distribution": CASE.inputs, "Nv": 20, "No": 5, "rng": 0}
        study = ps.shapleyPermEx(model, **arguments, folder=str(tmp_path))
        again = ps.shapleyPermEx(model, **arguments, folder=str(tmp_path))
    # Two workers have at most six batches in flight: sent out, and not yet handed back.
    assert_resumed(study, tmp_path, 6 * BATCH)
    pd.testing.assert_frame_equal(study.Shapley, again.Shapley, check_exact=True)
    pd.testing.assert_frame_equal(study.Shapley, ps.shapleyPermEx(CASE.model, **arguments).Shapley)


def test_only_missing_rows_run_whatever_the_batches_or_the_order(tmp_path):
    model = Counted(CASE.model)
    ps.Model(model, batch_size=7, checkpoint=tmp_path)(X[:60])
    y = ps.Model(model, batch_size=25, checkpoint=tmp_path)(X[::-1])
    assert model.runs == 100 + REPEATS
    np.testing.assert_allclose(y, CASE.model(X[::-1]))


def test_other_designs_are_never_mixed_in(tmp_path):
    model = ps.Model(lambda X: X[:, 0], checkpoint=tmp_path)
    model(X)
    for points in (X + 1e-13, X[:, :2]):
        with pytest.warns(UserWarning, match="another design"):
            np.testing.assert_array_equal(model(points), points[:, 0])


def test_repeated_rows_of_a_noisy_model_keep_their_own_runs(tmp_path):
    rng, same = np.random.default_rng(0), np.zeros((20, 2))
    model = ps.Model(lambda X: rng.random(len(X)), batch_size=3, checkpoint=tmp_path)
    np.testing.assert_array_equal(model(same), model(same))


def test_runs_that_gave_nan_or_were_damaged_are_made_again(tmp_path):
    model = Counted(lambda P: np.where((P[:, 0] > 1) & (model.runs <= 100), np.nan, P[:, 0]))
    ps.Model(model, batch_size=100, checkpoint=tmp_path)(X)
    np.testing.assert_array_equal(ps.Model(model, checkpoint=tmp_path)(X), X[:, 0])
    assert model.runs == 100 + np.sum(X[:, 0] > 1) + REPEATS
    largest = max(tmp_path.glob("batch-*"), key=lambda path: path.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:500])
    with pytest.warns(UserWarning, match="damaged"):
        np.testing.assert_array_equal(ps.Model(model, checkpoint=tmp_path)(X), X[:, 0])
    assert model.runs == 200 + 2 * REPEATS


def test_tol_and_categories_resume_too(tmp_path):
    model = Counted(CASE.model)
    for _ in "12":
        runner = ps.Model(model, batch_size=500, checkpoint=tmp_path / "a")
        study = ps.shapleyEffects(runner, CASE.inputs, tol=0.02)
    assert model.runs == len(study.X) + REPEATS
    table, model = pd.DataFrame({"x": X[:, 0], "kind": ["a", "b"] * 50}), Counted(lambda T: T["x"])
    for _ in "12":
        ps.shapleysobol_knn(ps.Model(model, checkpoint=tmp_path / "b"), table)
    assert model.runs == 100 + REPEATS
