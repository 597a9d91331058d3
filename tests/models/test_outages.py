"""Failures that ended a study are tried again; those that it went on with are remembered."""

import numpy as np
import pandas as pd
import pytest

import pyshapley as ps
from tests.models.programs import LAW


def no_licence():
    raise ConnectionError("the licence server does not answer")


FAULTS = {
    "error": no_licence,
    "NaN": lambda: {"y": np.nan},
    "marker": lambda: {"y": -9999},
    "message": lambda: {"error": -1},
}


def study_of(folder, log, fault=None, working=30, **options):
    """The outage is told through a file, so that the model is the same during it and after."""
    (folder / "outage").write_text(f"{fault} {working}")

    def simulator(x):
        fault, working = (folder / "outage").read_text().split()
        log.append(x[0])
        if fault in FAULTS and len(log) > int(working):
            return FAULTS[fault]()
        return {"y": x[0] + 2 * x[1]}

    model = ps.Model(
        simulator, vectorized=False, checkpoint=folder / "runs", missing="impute", failed=-9999
    )
    return ps.shapleyEffects(model, LAW, **{"budget": 128} | options, control=False, rng=0)


@pytest.mark.parametrize("fault", FAULTS)
def test_the_same_call_succeeds_once_the_server_is_back(fault, tmp_path):
    with pytest.raises(ps.ResponseError, match="98 of 128"):
        study_of(tmp_path, [], fault)
    study = study_of(tmp_path, log := [])
    assert len(log) == 98 + 2
    np.testing.assert_array_equal(study.y, study.X @ [1, 2])


@pytest.mark.thorough
def test_an_outage_across_the_parts_of_a_design_is_forgotten_whole(tmp_path):
    first_part = len(study_of(tmp_path, [], budget=4000, tol=0.9).X)
    (later := tmp_path / "later").mkdir()
    with pytest.raises(ps.ResponseError):
        study_of(later, [], "error", first_part - 5, budget=4000, tol=0.02)
    study = study_of(later, [], budget=4000, tol=0.02)
    assert len(study.X) > first_part and not len(study.failed)


def test_the_failures_of_an_interrupted_study_are_not_final(tmp_path):
    X, state = np.arange(50.0)[:, None], tmp_path / "down"

    def simulator(x):
        if state.exists() and x[0] >= 30:
            raise KeyboardInterrupt if x[0] == 35 else ConnectionError
        return x[0]

    model = ps.Model(simulator, vectorized=False, checkpoint=tmp_path / "runs", missing="impute")
    state.touch()
    with pytest.raises(KeyboardInterrupt):
        model(X)
    state.unlink()
    assert (model(X).tolist(), model.reused) == (X[:, 0].tolist(), 30)


def test_a_remembered_failure_keeps_the_outputs_that_it_had(tmp_path):
    X, calls = np.arange(50.0)[:, None], []

    def simulator(P):
        calls.append(len(P))
        return pd.DataFrame({"t": 0, "u": P[:, 0], "v": np.where(P[:, 0] == 7, np.nan, 1)})

    model = ps.Model(simulator, checkpoint=tmp_path, missing="impute", outputs=[1, 2])
    np.testing.assert_array_equal([model(X)[7], model(X)[7]], [[7, np.nan]] * 2)
    assert sum(calls) == 50 + 2
