import functools
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression

import pyshapley as ps

LAW = ps.Inputs.gaussian(np.zeros(3), np.eye(3), list("abc"))
X = LAW.sample(200, 0)
Y = X[:, 0] + 2 * X[:, 1]


def model(x):
    return x[..., 0] + 2 * x[..., 1]


def effects(f):
    return ps.shapleyPermEx(f, distribution=LAW, Nv=50, No=5, rng=0).Shapley


@pytest.mark.parametrize("vectorized", [True, False])
def test_every_kind_of_model_gives_the_same_result(vectorized):
    frame = pd.DataFrame(X, columns=list("abc"))
    kinds = [
        LinearRegression().fit(X, Y),
        LinearRegression().fit(frame[list("cba")], Y),  # must get a DataFrame, matched by name
        LinearRegression().fit(frame[list("ba")], Y[:, None]),
        ps.km(frame[list("bca")], Y, "linear"),
        ot.SymbolicFunction(list("abc"), ["a + 2 * b"]),
    ]
    for kind in kinds:
        pd.testing.assert_frame_equal(
            effects(ps.Model(kind, vectorized=vectorized)), effects(model)
        )


def test_models_that_do_not_fit_the_inputs_are_refused():
    others = LinearRegression().fit(pd.DataFrame(X, columns=list("xyz")), Y)
    for kind, message in [
        (others, "labelled"),
        (ot.SymbolicFunction(["x0"], ["x0"]), "takes 1"),
        (3, "must be"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            effects(kind)


@given(st.none() | st.integers(1, 300), st.booleans(), st.integers(1, 3))
def test_results_do_not_depend_on_batches_or_threads(batch_size, vectorized, workers):
    with ThreadPoolExecutor(workers) as pool:
        run = ps.Model(model, vectorized=vectorized, batch_size=batch_size, executor=pool)
        np.testing.assert_array_equal(run(X), Y)


@pytest.mark.thorough
def test_joblib_runs_closures_in_other_processes():
    y = ps.Model(lambda x, k: [x[0] + k * x[1], os.getpid()], vectorized=False, n_jobs=2)(X, k=2)
    np.testing.assert_array_equal(y[:, 0], Y)
    assert os.getpid() not in y[:, 1]


@pytest.mark.thorough
def test_a_process_pool():
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        run = ps.Model(functools.partial(np.sum, axis=1), executor=pool)
        np.testing.assert_array_equal(run(X), X.sum(axis=1))


def test_without_workers_the_model_stays_on_the_main_thread(tmp_path):
    run = ps.Model(
        lambda x: threading.get_ident(), vectorized=False, checkpoint=tmp_path, progress=True
    )
    assert set(run(X)) == {threading.main_thread().ident}


def test_named_outputs_of_a_one_point_model():
    run = ps.Model(lambda x: {"level": x[0], "cost": x[1]}, vectorized=False)
    assert ps.sobolrt(run, LAW, 10, rng=0).outputs == ["level", "cost"]


@pytest.mark.parametrize("options", [{}, {"vectorized": False}, {"batch_size": 7, "n_jobs": 2}])
def test_failing_runs_are_reported_and_the_others_kept(options):
    design = ps.sobolrt(None, LAW, 20, rng=0)
    bad = design.X[[5, 90]]

    def fragile(x):
        if (np.atleast_2d(x)[:, None] == bad).all(axis=2).any():
            raise OverflowError("the solver diverged")
        return x[..., 0] + 2 * x[..., 1]

    with pytest.raises(
        ps.ModelError, match=r"2 of 240 runs, at rows 5, 90.*solver diverged"
    ) as caught:
        ps.sobolrt(ps.Model(fragile, **options), LAW, 20, rng=0)
    error = caught.value
    assert f"a={bad[0, 0]}" in str(error)
    assert list(error.failures) == list(np.flatnonzero(np.isnan(error.y))) == [5, 90]
    error.y[[5, 90]] = model(bad)
    pd.testing.assert_frame_equal(error.study.tell().S_full, design.tell(model(design.X)).S_full)


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_model_that_always_fails_is_given_up_on(vectorized):
    calls = []
    with pytest.raises(ps.ModelError, match="KeyError"):
        ps.Model(lambda x: {}[calls.append(1)], vectorized=vectorized)(LAW.sample(10_000, 0))
    assert len(calls) < 100


def test_an_interruption_keeps_the_finished_runs():
    def interrupted(x):
        if (x == X[50]).all():
            raise KeyboardInterrupt
        return model(x)

    with pytest.raises(KeyboardInterrupt) as caught:
        ps.Model(interrupted, vectorized=False, batch_size=30)(X)
    np.testing.assert_array_equal(caught.value.y[:50], Y[:50])


def test_the_bar_shows_only_when_asked_for_or_watched(capsys):
    ps.Model(model)(X)
    assert not capsys.readouterr().err
    ps.Model(model, progress=True)(X)
    assert "200/200" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options",
    [
        {"n_jobs": 0},
        {"batch_size": 0.5},
        {"executor": 2},
        {"vectorized": "no"},
        {"checkpoint": __file__},
    ],
)
def test_bad_options(options):
    with pytest.raises((ValueError, TypeError), match=f"`{next(iter(options))}`"):
        ps.Model(model, **options)
