"""Features taken two at a time: each study is right, and is the same once saved and loaded."""

import shutil

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import pyshapley as ps
from tests.support import DATA, Counted, assert_agrees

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
@pytest.mark.thorough
def test_a_program_with_an_event(reloaded):
    program = ps.Command(["echo", "{{X1}}"], keep="none", unused="X2")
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


def survey_of_soils():
    """The order of its labels is not the one in which they follow the depth."""
    random = np.random.default_rng(0)
    codes = random.integers(3, size=3000)
    soil = pd.Categorical.from_codes(codes, ["clay", "peat", "sand"])
    return pd.DataFrame({"soil": soil, "depth": np.array([0, 2, 1])[codes] + random.random(3000)})


def by_code(X):
    return np.array([0.0, 1.0, 5.0])[X["soil"].cat.codes] + X["depth"]


@pytest.mark.thorough
@pytest.mark.parametrize(
    "run",
    [
        lambda law: ps.shapleyEffects(by_code, law, 1000, rng=0),
        lambda law: ps.shapleyGP(by_code, law, budget=30, nsim=10, rng=0),
    ],
    ids=["effects", "kriging"],
)
def test_a_law_from_data_gives_the_model_the_datas_own_codes(run):
    table = survey_of_soils()
    study = run(ps.Inputs.from_data(table))
    assert list(study.X["soil"].cat.categories) == ["clay", "peat", "sand"]
    # The soil's own part has the means 0.5, 3.5 and 6.5; the depth adds a variance of 1/12.
    assert pytest.approx(by_code(table).mean(), abs=0.05) == study.E
    assert study.SobolS.loc["soil", "original"] == pytest.approx(6 / (6 + 1 / 12), abs=0.01)


@pytest.mark.thorough
def test_a_study_of_version_3_on_a_law_from_data_is_extended():
    study = ps.load(DATA / "more-of-version-3" / "shapleyEffects-from-data.psz")
    assert list(study.X["soil"].cat.categories) == ["clay", "sand", "peat"]
    earlier, law = study.y.copy(), ps.Inputs.from_data(survey_of_soils(), copula="gaussian")
    model = Counted(by_code)
    study.extend(1000, model=model, distribution=law)
    assert model.runs == len(study.X) - len(earlier) + 2
    np.testing.assert_allclose(study.y, by_code(study.X))
    afresh = ps.shapleyEffects(by_code, law, 5000, rng=1)
    assert_agrees(study, {"Shapley": effects(afresh)}, slack=0.002, widest=0.02)


def test_a_formula_of_statsmodels_takes_labels_in_any_order():
    table = survey_of_soils()
    fit = smf.ols("y ~ soil + depth", table.assign(y=by_code(table))).fit()
    law = {"depth": stats.norm(0, 14**0.5), "soil": ps.Categorical(["sand", "clay", "peat"])}
    assert effects(ps.shapleyEffects(fit, law, 600, rng=0)) == pytest.approx([0.75, 0.25], abs=0.01)


def test_kriging_is_exact_once_it_has_run_every_combination_of_labels():
    cells = np.array([[0.0, 3, 1], [1, 1, 5], [4, 0, 2]])
    law = dict.fromkeys("jk", ps.Categorical(list("abc")))
    study = ps.shapleyGP(
        lambda X: cells[X["j"].cat.codes, X["k"].cat.codes], law, budget=60, tol=0.01, rng=0
    )
    first_order = np.array([cells.mean(axis=1).var(), cells.mean(axis=0).var()]) / cells.var()
    assert_agrees(study, {"SobolS": first_order}, widest=0.01)
    assert len(study.X.drop_duplicates()) == 9 >= len(study.X) - 6  # a few look for noise
    assert study.converged and study.doubts == []
