"""A checkpoint notices that the model changed, and never charges for a run twice."""

import shutil
import threading
from functools import partial
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from sklearn.linear_model import LinearRegression

import pyshapley as ps
from tests.support import DATA, Counted

X = np.random.default_rng(0).random((50, 2))
LAW = ps.testmodels.linear().inputs


def scaled(P, k=1, lock=None):
    return P[:, 0] + k * P[:, 1]


def defined(source):
    namespace = {"__name__": "__main__", "np": np}
    exec(source, namespace)
    return namespace["f"]


def closure(k):
    return lambda P: P[:, 0] * k


class Simulator:
    def __init__(self, k):
        self.k, self.calls = k, 0

    def run(self, P):
        self.calls += 1
        return P[:, 0] * self.k


def test_bound_arguments_count_as_the_models_arguments(tmp_path):
    def run(k):
        model = ps.Model(partial(scaled, k=k, lock=threading.Lock()), checkpoint=tmp_path)
        np.testing.assert_array_equal(model(X), scaled(X, k))
        return model.reused

    assert run(0) == 0
    with pytest.warns(UserWarning, match="other model arguments"):
        assert run(100) == 0
    assert run(0) == run(100) == 50


CHANGES = {
    "its code": lambda k: defined(f"def f(P): return P[:, 0] * {k}"),
    "'k'": closure,
    "'K'": lambda k: defined(f"K = np.array([{k}])\ndef f(P): return P[:, 0] * K"),
    "g code": lambda k: defined(f"def g(x): return x * {k}\ndef f(P): return g(P[:, 0])"),
    "'c'": lambda k: defined(f"def f(P, c={k}): return P[:, 0] * c"),
    "self.k": lambda k: Simulator(k).run,
    "coef_": lambda k: LinearRegression().fit(X, X[:, 0] * k),
    "its definition": lambda k: ot.SymbolicFunction(["x0", "x1"], [f"{k} * x0"]),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_model_keeps_its_runs_and_says_so(change, tmp_path):
    first = ps.Model(CHANGES[change](2), checkpoint=tmp_path)(X)
    np.testing.assert_array_equal(ps.Model(CHANGES[change](2), checkpoint=tmp_path)(X), first)
    with pytest.warns(UserWarning, match=f"50 runs .* reused .*{change}.* To keep .* drop them"):
        again = ps.Model(CHANGES[change](3), checkpoint=tmp_path)(X)
    np.testing.assert_array_equal(again, first)


def test_comments_and_logs_are_no_change(tmp_path):
    log = []
    ps.Model(defined("def f(P): return P[:, 0]"), checkpoint=tmp_path / "a")(X)
    same = ps.Model(defined("\n\ndef f(P):\n  # a\n  return P[:, 0]"), checkpoint=tmp_path / "a")
    logged = ps.Model(
        partial(lambda P, log: log.append(1) or P[:, 0], log=log), checkpoint=tmp_path
    )
    for model in (same, logged, logged):
        model(X)
    assert same.reused == logged.reused == 50


def test_mending_a_crash_costs_only_the_runs_that_crashed(tmp_path, capsys):
    broken = defined("def f(x): return x[0] / int(x[0] < 0.9) if x[0] < 0.9 else 1 / 0")
    with pytest.raises(ps.ModelError):
        ps.Model(broken, vectorized=False, checkpoint=tmp_path)(X)
    mended = defined("def f(x): return x[0]")
    model, kept = (
        ps.Model(mended, vectorized=False, checkpoint=tmp_path, progress=True),
        X[:, 0] < 0.9,
    )
    with pytest.warns(UserWarning, match="its code"):
        np.testing.assert_array_equal(model(X), X[:, 0])
    assert model.reused == kept.sum() < 50
    assert f"Reused {kept.sum()} of 50 runs" in capsys.readouterr().err


def test_runs_of_version_1_are_found_under_partial(tmp_path):
    shutil.copytree(DATA / "version-1" / "checkpoint", tmp_path / "runs")
    points = np.arange(12.0).reshape(6, 2)
    model = ps.Model(partial(Counted(None), lock=1), checkpoint=tmp_path / "runs")
    with pytest.warns(UserWarning, match="bound arguments, which were not recorded"):
        np.testing.assert_array_equal(model(points, k=2), 2 * points.sum(axis=1))


@pytest.mark.filterwarnings("ignore:.*are reused")
def test_a_checkpoint_of_version_2_resumes(tmp_path):
    shutil.copytree(DATA / "version-2" / "checkpoint", tmp_path / "runs")
    model, points = ps.Model(partial(scaled, k=3), checkpoint=tmp_path / "runs"), X.round(2)[:6]
    np.testing.assert_allclose(model(points), points @ [1, 3])
    assert model.reused == 6


@pytest.mark.parametrize("rng", [0, None])
def test_a_complete_checkpoint_is_only_read(rng, tmp_path, monkeypatch):
    model = Counted(lambda P: P.sum(axis=1))
    first = ps.sobolrt(ps.Model(model, checkpoint=tmp_path), LAW, 10, rng=rng)
    opening = Path.open

    def read_only(path, mode="r", *more, **options):  # permissions would not bind root
        if "r" not in mode:
            raise OSError(30, "Read-only file system")
        return opening(path, mode, *more, **options)

    monkeypatch.setattr(Path, "open", read_only)
    again = ps.sobolrt(ps.Model(model, checkpoint=tmp_path), LAW, 10, rng=rng)
    np.testing.assert_array_equal(again.y, first.y)
    with pytest.raises(OSError, match="Read-only"):
        ps.Model(model, checkpoint=tmp_path)(np.vstack([first.X, first.X[:1] + 1]))
    assert model.runs == len(first.y)


def test_a_damaged_seed_matters_only_without_rng(tmp_path):
    model = Counted(lambda P: P.sum(axis=1))
    first = ps.sobolrt(ps.Model(model, checkpoint=tmp_path), LAW, 10, rng=0)
    (tmp_path / "seed.psz").write_bytes(b"damaged")
    ps.sobolrt(ps.Model(model, checkpoint=tmp_path), LAW, 10, rng=0)
    assert model.runs == len(first.y)
    with pytest.raises(ValueError, match="seed .* is damaged.*`rng`"):
        ps.sobolrt(ps.Model(model, checkpoint=tmp_path), LAW, 10)
