import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyshapley as ps
from tests.support import Counted, assert_agrees
from validation.cases import laws

CASE = ps.testmodels.ishigami()


def small(model=CASE.model, law=CASE.inputs, **more):
    return ps.shapleyEffects(model, law, 1000, control=False, rng=0, **more)


def test_an_extension_keeps_every_run():
    model = Counted(CASE.model)
    study = ps.shapleyEffects(model, CASE.inputs, 1000, rng=0)
    first = study.X
    assert study.extend(3000) is study
    np.testing.assert_array_equal(study.X[: len(first)], first)
    assert model.runs - 2 == 3000 < len(np.unique(study.X, axis=0)) + 10  # a few look for noise
    assert_agrees(study, CASE.truth, widest=0.005)


@pytest.mark.parametrize("rows", ["new", "all"])
@pytest.mark.parametrize("through_a_file", [False, True])
def test_a_loaded_study_waits_for_the_new_rows_or_for_all(tmp_path, rows, through_a_file):
    small().save(tmp_path / "x")
    ps.load(tmp_path / "x").extend(2000, distribution=CASE.inputs).save(tmp_path / "x")
    study = ps.load(tmp_path / "x")
    assert "to the last 960" in str(study) and study.Shapley is None
    y = CASE.model(study.X)[960 * (rows == "new") :]
    if through_a_file:
        runs = pd.DataFrame({"run": np.arange(len(study.X))[-len(y) :], "y": y})
        runs.sample(frac=1, random_state=0).to_csv(y := tmp_path / "y.csv", index=False)
    pd.testing.assert_frame_equal(study.tell(y).to_frame(), small().extend(2000).to_frame())


@pytest.mark.parametrize("name", ["a < b", "tied categories", "clayton"])
def test_a_loaded_study_checks_its_law(tmp_path, name):
    law, _, model = laws.STATED[name]
    small(model, law()).save(tmp_path / "x")
    study = ps.load(tmp_path / "x")
    study.distribution = None  # as if it held code
    with pytest.raises(TypeError, match="`distribution` is missing"):
        study.extend(2000, model=model)
    with pytest.raises(ValueError, match="not the law"):
        study.extend(2000, model=model, distribution=[stats.norm()] * 3)
    with pytest.raises(ValueError, match="least that adds any"):
        study.extend(1000, model=model, distribution=law())
    assert (
        len(study.y) == 960 and len(study.extend(2000, model=model, distribution=law()).y) == 1920
    )


def test_the_models_arguments_are_kept_or_asked_for(tmp_path):
    def model(X, k=0):
        return pd.DataFrame({"u": X[:, 0] + k * X[:, 1], "v": X[:, 2]})

    study = small(model, k=2)
    study.save(tmp_path / "x")
    np.testing.assert_array_equal(study.extend(2000).y, model(study.X, 2))
    with pytest.raises(TypeError, match="arguments 'k'"):
        ps.load(tmp_path / "x").extend(2000, model=model, distribution=CASE.inputs)
    study.extend(3000, model=lambda X, k: model(X, k)[["v", "u"]])
    np.testing.assert_array_equal(study.y, model(study.X, 2))


def test_a_failure_loses_neither_the_first_runs_nor_the_new_ones():
    study = small()
    model = ps.Model(lambda x: CASE.model(x[None])[0] / int(x[0] % 0.01 > 1e-4), vectorized=False)
    with pytest.raises(ps.ModelError) as caught, np.errstate(divide="raise"):
        study.extend(2000, model=model)
    assert np.flatnonzero(np.isnan(study.y)).tolist() == list(caught.value.failures)
    failed = study.tell(missing="impute").failed
    counted, known = Counted(CASE.model), len(study.X)
    np.testing.assert_array_equal(study.extend(3000, model=counted).failed, failed)
    assert counted.runs == len(study.X) - known + 2
