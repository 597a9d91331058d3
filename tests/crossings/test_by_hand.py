"""Features taken two at a time: each study is right, and is the same once saved and loaded."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pyshapley as ps
from tests.support import Counted

NORMAL, UNIFORM = stats.norm(), stats.uniform()


@pytest.fixture
def reloaded(tmp_path):
    def reload(study):
        study.save(tmp_path / "study.psz")
        loaded = ps.load(tmp_path / "study.psz")
        assert str(loaded) == str(study)
        assert loaded.plot().has_data()
        return loaded

    return reload


def effects(study):
    return study.Shapley["original"].tolist()


def test_categories_with_kriging(reloaded):
    def model(X):
        return 3.0 * (X["soil"] == "clay") + X["x"]  # variances of 2 and 1

    law = ps.Inputs({"soil": ps.Categorical(["sand", "clay", "silt"]), "x": NORMAL})
    study = reloaded(ps.shapleyGP(model, law, budget=24, nsim=10, rng=0))
    assert effects(study) == pytest.approx([2 / 3, 1 / 3], abs=0.005)
    assert set(study.ask(6)["soil"]) <= {"sand", "clay", "silt"}


@pytest.mark.skipif(not shutil.which("echo"), reason="there is no program `echo`")
def test_a_program_with_an_event(reloaded):
    program = ps.Command(["echo", "{{X1}}"], keep="none")
    study = reloaded(ps.shapleyTarget(program, [NORMAL] * 2, 3, 50, rng=0))
    assert study.probability["original"].iloc[0] == pytest.approx(NORMAL.sf(3), rel=0.05)
    assert effects(study) == pytest.approx([1, 0], abs=0.02)


def test_a_constraint_with_groups(reloaded):
    law = ps.Inputs(dict.fromkeys("abc", UNIFORM), where=lambda X: X[:, 0] < X[:, 1])
    model = lambda X: X[:, 1] - X[:, 0] + X[:, 2]  # noqa: E731  # variances of 1/18 and 1/12
    study = reloaded(ps.shapleyEffects(model, law, 2000, groups={"ends": ["a", "b"]}, rng=0))
    assert study.Shapley["original"][["ends", "c"]].tolist() == pytest.approx([0.4, 0.6], abs=0.02)


def test_failed_runs_with_several_outputs(reloaded):
    def model(X):
        y = pd.DataFrame(X @ [[1, 1], [1, 2]], columns=["even", "uneven"])
        return y.mask(np.random.default_rng(0).random(y.shape) < 0.01)

    study = reloaded(ps.shapleyEffects(ps.Model(model, missing="impute"), [NORMAL] * 2, 600, rng=0))
    assert study.failed.tolist() == np.flatnonzero(np.isnan(study.y).any(axis=1)).tolist() != []
    assert effects(study) == pytest.approx([0.5, 0.5, 0.2, 0.8], abs=0.01)


@pytest.mark.parametrize(
    "law",
    [
        ps.Inputs([UNIFORM] * 2, where=lambda X: X[:, 0] < X[:, 1]),
        ps.Inputs([stats.poisson(2), NORMAL], {(0, 1): 0.5}),
    ],
    ids=["a constraint", "a tied count"],
)
def test_a_pair_that_cannot_work_is_refused_before_any_run(law):
    model = Counted(lambda X: X.sum(axis=1))
    with pytest.raises(ValueError, match="Rosenblatt"):
        ps.sobolrt(model, law, N=10)
    assert model.runs == 0
