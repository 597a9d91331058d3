"""`shapleyGP` with its own sampling."""

import functools

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from scipy import stats

import pyshapley as ps
from tests.support import Counted, assert_agrees
from validation.cases import TABLES, generated

NORMAL, UNIFORM = stats.norm(), stats.uniform()
LAW = ps.Inputs({"a": stats.lognorm(0.5), "b": stats.norm(0, 0.5)})


def curved(X):
    return np.tanh(2 * np.log(X[:, 0]) + X[:, 1]) + np.abs(X[:, 1])


@functools.cache
def saved(folder):
    ps.shapleyGP(curved, LAW, budget=40, rng=0).save(folder / "study.psz")
    return folder / "study.psz"


@pytest.fixture
def study(tmp_path_factory):
    return ps.load(saved(tmp_path_factory.getbasetemp()))


@pytest.mark.parametrize(("seed", "rough", "widest"), [(0, False, 0.005), (1, True, 0.03)])
def test_generated_cases(seed, rough, widest):
    case = generated.draw(seed, 4, rough)
    model = Counted(case.model)
    study = ps.shapleyGP(model, case.inputs, budget=150, rng=seed)
    assert model.runs == len(study.design) == len(study.response) == 150
    assert_agrees(study, dict(zip(TABLES, case.truth)), widest=widest)
    table = study.Shapley
    np.testing.assert_allclose(table["std. error"] ** 2, table["varPG"] + table["varMC"])
    np.testing.assert_allclose(
        study.replicates["Shapley"].std(axis=(0, 1)), table["std. error"], 0.3
    )


def test_a_logarithm_of_a_skewed_input():
    study = ps.shapleyGP(lambda X: np.log(X[:, 0]) + X[:, 1], LAW, budget=20, rng=0)
    assert_agrees(study, {"Shapley": [0.5, 0.5]}, 1e-5, widest=0.001)
    assert pytest.approx((0, 0.5), abs=1e-3) == (study.E, study.V)


def test_monte_carlo_error_is_small_beside_the_surrogates(study):
    assert study.Shapley["varMC"].sum() < 0.1 * study.Shapley["varPG"].sum()
    assert "The largest source of error is the surrogate" in str(study)


@pytest.mark.thorough
def test_inert_inputs_among_many():
    truth = np.bincount([3, 3, 7, 20], minlength=22) / 4
    study = ps.shapleyGP(lambda X: X[:, 3] + X[:, 7] * X[:, 20], [NORMAL] * 22, budget=110, rng=0)
    assert_agrees(study, {"Shapley": truth}, 1e-6, widest=0.01)


def test_a_fitted_model_in_another_column_order_with_groups():
    case = ps.testmodels.linear()
    X = pd.DataFrame(case.inputs.sample(30, 0), columns=case.inputs.names)
    fit = ps.km(X.iloc[:, ::-1], case.model(X.to_numpy()), rng=0)
    study = ps.shapleyGP(fit, case.inputs, groups={"pair": ["X2", "X3"]}, rng=0)
    alone = case.truth["Shapley"].iloc[0]
    assert_agrees(study, {"Shapley": [1 - alone, alone]}, 1e-5, widest=0.002)
    np.testing.assert_array_equal(study.design, X)
    assert study.ask(2).shape == (2, 3)


def test_ranges_that_do_not_suit_widen_the_intervals():
    case = ps.testmodels.ishigami()
    X = ps.lhs(case.inputs, 100, rng=0)
    smug = ps.km(X, case.model(X), coef_cov=[3, 3, 3], coef_var=1e-6)
    table = ps.shapleyGP(smug, case.inputs, rng=0).Shapley
    assert case.truth["Shapley"].between(table["min. c.i."], table["max. c.i."]).all()


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (lambda X: X[:, 0] + 0.15 * np.sin(300 * X[:, 1]), "may belong to any input"),
        (lambda X: 1.0 * (X.sum(axis=1) > 1.7), "carry the variance"),
        (lambda X: np.sin(300 * X.sum(axis=1)), "misses"),
    ],
)
def test_runs_that_cannot_support_an_answer_say_so(model, reason):
    with pytest.warns(UserWarning, match=reason):
        study = ps.shapleyGP(model, [UNIFORM] * 2, budget=50, rng=0)
    assert reason in str(study)


def test_a_design_that_misses_the_law_says_so_despite_its_q2():
    X = np.random.default_rng(0).random((40, 2)) / 2
    fit = ps.km(X, np.sin(9 * X[:, 0]) + np.cos(7 * X[:, 1]), rng=0)
    assert fit.Q2() > 0.99
    with pytest.warns(UserWarning, match="lies beyond the runs"):
        ps.shapleyGP(fit, [NORMAL] * 2, rng=0)


def test_a_loaded_study_asks_for_runs_that_narrow_its_intervals(study):
    before, X = study.Shapley["std. error"].max(), study.ask(30)
    np.testing.assert_array_equal(study.ask(30), X)
    assert study.update(pd.DataFrame(X[:, ::-1], columns=["b", "a"]), curved(X)) is study
    np.testing.assert_array_equal(study.design[40:], X)
    np.testing.assert_array_equal(study.response, curved(study.design))
    assert study.Shapley["std. error"].max() < before
    distinct = len(np.unique(study.design, axis=0))
    assert len(np.unique(np.vstack([study.design, study.ask(50)]), axis=0)) == distinct + 50


@pytest.mark.parametrize(
    ("y", "message"), [([1, np.nan], "NaN"), ([1], "1 values"), ([[1, 2], [3, 4]], "2 outputs")]
)
def test_a_bad_update_changes_nothing(study, y, message):
    before = str(study)
    with pytest.raises(ValueError, match=message):
        study.update([[1, 0], [2, 1]], y)
    assert (str(study), len(study.design)) == (before, 40)


def test_tol_stops_early_but_not_before_a_hundred_runs():
    model = Counted(curved)
    study = ps.shapleyGP(model, LAW, budget=400, tol=0.01, rng=0)
    assert study.converged
    assert 100 <= model.runs == len(study.design) < 400
    with pytest.warns(UserWarning, match="`budget` ended first"):
        assert not ps.shapleyGP(curved, LAW, budget=45, tol=1e-5, rng=0).converged


def test_a_failure_in_a_later_batch_keeps_the_earlier_runs():
    def model(X):
        if len(X) < 100:
            raise ArithmeticError
        return curved(X)

    with pytest.raises(ArithmeticError) as caught:
        ps.shapleyGP(model, LAW, budget=150, tol=1e-5, rng=0)
    study = caught.value.study
    np.testing.assert_array_equal(study.y[:100], curved(study.X[:100]))
    assert np.isnan(study.y[100:]).all()


def test_a_checkpoint_serves_a_larger_budget(tmp_path):
    model = ps.Model(lambda X: X.sum(axis=1), checkpoint=tmp_path)
    for budget in (12, 20):
        ps.shapleyGP(model, LAW, budget=budget)
    assert model.reused == 12


def test_a_time_series_is_reduced_to_a_few_components():
    times = np.linspace(0.2, 3, 40)
    study = ps.shapleyGP(lambda X: X[:, :1] + times * X[:, 1:] ** 2, [NORMAL] * 2, budget=30, rng=0)
    assert len(study.surrogate.components) == 2
    first = 1 / (1 + 2 * times**2)
    assert_agrees(study, {"Shapley": np.c_[first, 1 - first].ravel()}, 1e-4, widest=0.002)
    overall = study.aggregated["Shapley"]["original"].iloc[0]
    assert overall == pytest.approx(40 / np.sum(1 / first), abs=1e-3)
    assert study.ask(3).shape == (3, 2)


def test_a_law_that_is_code_leaves_its_points_with_the_study(tmp_path):
    law = ps.Inputs([UNIFORM] * 2, copula=ot.FarlieGumbelMorgensternCopula(1))
    ps.shapleyGP(None, law, budget=15, rng=0).save(tmp_path / "study.psz")
    study = ps.load(tmp_path / "study.psz")
    assert_agrees(study.tell(study.X[:, 0]), {"Shapley": [17 / 18, 1 / 18]}, widest=0.002)


def test_discrete_inputs_are_run_once_at_each_point():
    model = Counted(lambda X: X[:, 0] + 2 * X[:, 1])
    study = ps.shapleyGP(model, [stats.randint(0, 3)] * 2, budget=30, rng=0)
    assert 9 < model.runs <= 9 + 6  # a few are repeated, to look for noise
    assert_agrees(study, {"Shapley": [0.2, 0.8]}, 1e-4, widest=0.002)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"budget": None}, "`budget` is missing"),
        ({"budget": 5}, "at least 10"),
        ({"budget": 1e6}, "past the limit"),
        ({"Nv": 100, "No": 10}, "no `budget`"),
        ({"tol": 0}, "`tol`"),
        ({"groups": {"g": ["c"]}}, "'c'"),
        ({"progress": "yes"}, "`progress`"),
    ],
)
def test_bad_arguments_cost_no_run(change, message):
    model = Counted(curved)
    with pytest.raises((ValueError, TypeError), match=message):
        ps.shapleyGP(model, LAW, **{"budget": 20, **change})
    assert model.runs == 0


def test_a_waiting_study_points_to_tell():
    with pytest.raises(ValueError, match="`tell`"):
        ps.shapleyGP(None, LAW, budget=20).update([[1, 0]], [1])


def test_a_bar_shows_the_fit(capsys):
    ps.shapleyGP(lambda X: X.sum(axis=1), LAW, budget=12, rng=0, progress=True)
    assert "5/5" in capsys.readouterr().err
