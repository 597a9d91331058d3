"""Each way to state a law, against brute force or a closed form."""

import time

import numpy as np
import openturns as ot
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import ndtr

import pyshapley as ps
from pyshapley.inputs._law import as_inputs, sampler_of
from tests.support import Counted, Z, assert_agrees
from validation.cases import TABLES, laws

U = stats.uniform()
SOIL = ps.Categorical({"=clay": 0.2, "fine sand": 0.5, "gravel": 0.3})


def by_soil(X):
    return X["soil"].map({"=clay": 1, "fine sand": -1, "gravel": 1}).astype(float) + X["depth"]


@pytest.mark.parametrize("name", laws.STATED)
@pytest.mark.thorough
def test_a_law_agrees_with_brute_force(name):
    law, draw, model = laws.STATED[name]
    truth = dict(zip(TABLES, laws.truth(draw, model)))
    for study in (
        ps.shapleyEffects(model, law(), 2000, rng=0),
        ps.shapleyPermEx(model, distribution=law(), Nv=40_000, No=2000, ci="clt", rng=0),
    ):
        assert_agrees(study, truth, slack=laws.TRUTH_ERROR)


@pytest.mark.parametrize("margin", [stats.bernoulli(0.5), ot.Bernoulli(0.5)])
def test_holding_a_discrete_input_is_holding_its_class(margin):
    law = ps.Inputs([margin, stats.norm()], [[1, 0.8], [0.8, 1]])
    truth = {"Shapley": [0.64 / np.pi, 1 - 0.64 / np.pi]}
    assert_agrees(ps.shapleyEffects(lambda X: X[:, 1], law, 4000, rng=0), truth, widest=0.02)
    study = ps.shapleyPermEx(lambda X: X[:, 1], distribution=law, Nv=2e4, No=1e4, ci="clt", rng=0)
    assert_agrees(study, truth, widest=0.02)


@pytest.mark.parametrize(
    "name, reason", [("a < b", "constraint"), ("two tied counts", "discrete input 'X1', 'X2'")]
)
def test_rosenblatt_is_refused_before_any_run(name, reason):
    model = Counted(laws.mixed)
    with pytest.raises(ValueError, match=f"sobolrt.*{reason}"):
        ps.sobolrt(model, laws.STATED[name].law(), 100)
    assert model.runs == 0


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["tied categories", "a < b", "gumbel"])
def test_kriging_takes_them_too(name, tmp_path):
    law, draw, model = laws.STATED[name]
    ps.shapleyGP(None, law(), budget=50, nsim=20, rng=0).save(tmp_path / "study.psz")
    study = ps.load(tmp_path / "study.psz")
    truth = {"Shapley": laws.truth(draw, model)[0]}
    assert_agrees(study.tell(model(study.X)), truth, slack=laws.TRUTH_ERROR, widest=0.02)


def test_labels_reach_the_model_the_files_and_the_plot(tmp_path):
    law = ps.Inputs({"soil": SOIL, "depth": stats.norm()})
    ps.shapleyEffects(None, law, 1000, rng=0).save(tmp_path / "study.psz")
    study = ps.load(tmp_path / "study.psz")
    study.write_design(tmp_path / "runs.csv")
    runs = pd.read_csv(tmp_path / "runs.csv", skipinitialspace=True)
    assert runs["soil"].tolist() == study.X["soil"].tolist()
    study.tell(runs.assign(y=by_soil(runs)).sample(frac=1, random_state=0))
    assert_agrees(study, {"Shapley": [0.5, 0.5]}, widest=0.01)
    assert study.control_weight > 0.9  # which no line through the labels' places would earn
    ticks = [text.get_text() for ax in law.plot().axes for text in ax.get_xticklabels()]
    assert set(SOIL.labels) <= set(ticks)


@pytest.mark.parametrize(
    "probabilities, message",
    [({"a": 2, "b": 3}, "sum to 1"), ({"a": -1, "b": 2}, "at least 0"), ("ab", "map labels"),
     (["a", "a"], "duplicate"), ({None: 1}, "text or a number")],
)  # fmt: skip
def test_bad_categories_are_refused(probabilities, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ps.Categorical(probabilities)


@pytest.mark.parametrize(
    "where", [lambda X: X[:, 0] < X[:, 1], lambda X: X["a"] < X["b"], lambda b, a: a < b]
)
def test_no_run_breaks_a_constraint(where):
    law = ps.Inputs({"a": U, "b": U, "c": U}, where=where)
    designs = [
        law.sample(1000, rng=0),
        ps.shapleyEffects(None, law, 1000, control=False, rng=0).X,
        ps.shapleyPermRand(distribution=law, Nv=100, m=100, rng=0).X,
    ]
    assert all((X[:, 0] < X[:, 1]).all() for X in designs)


@pytest.mark.parametrize(
    "where, message",
    [(lambda X: X[:, 0] == X[:, 1], "almost no row"), (lambda X: X[:, 0], "`True` or `False`"),
     (0.5, "function")],
)  # fmt: skip
def test_a_bad_constraint_is_refused(where, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ps.Inputs([U, U], where=where)


@given(st.permutations("abc"), st.floats(-0.9, 0.9))
def test_named_pairs_are_a_matrix(order, rho):
    matrix = np.eye(3)
    i, j = ("abc".index(name) for name in order[:2])
    matrix[i, j] = matrix[j, i] = rho
    by_pair, by_matrix = (
        ps.Inputs(dict.fromkeys("abc", U), spearman=tie)
        for tie in ({tuple(order[:2]): rho}, matrix)
    )
    np.testing.assert_array_equal(by_pair.sample(5, 0), by_matrix.sample(5, 0))


def test_pearson_is_the_lognormals_closed_form():
    margins = {"a": stats.lognorm(0.5), "b": stats.lognorm(1)}
    (block,) = sampler_of(ps.Inputs(margins, pearson={("a", "b"): 0.6})).blocks
    exact = np.log(1 + 0.6 * np.sqrt(np.expm1(0.25) * np.expm1(1))) / 0.5
    assert block.matrix[0, 1] == pytest.approx(exact, abs=1e-6)
    with pytest.raises(ValueError, match="allow only -0.563"):
        ps.Inputs(margins, pearson={("a", "b"): -0.9})
    with pytest.raises(ValueError, match="'c'"):
        ps.Inputs(margins, pearson={("a", "c"): 0.1})


def test_a_salib_problem_brings_its_margins_and_groups():
    problem = {
        "num_vars": 3, "names": ["a", "b", "c"], "groups": ["g", "h", "g"],
        "bounds": [[0, 12**0.5], [5, 2], [0, 3]], "dists": ["unif", "norm", "lognorm"],
    }  # fmt: skip
    study = ps.shapleyEffects(lambda X: X[:, 0] + X[:, 1] + np.log(X[:, 2]), problem, 1000, rng=0)
    assert study.groups == {"g": ["a", "c"], "h": ["b"]}
    assert_agrees(study, {"Shapley": [10 / 14, 4 / 14]}, widest=0.01)


@pytest.mark.parametrize(
    "margin",
    [stats.gamma(0.3), stats.gamma(40, scale=1e-9), stats.beta(2, 5, scale=3), stats.t(1.5),
     stats.truncnorm(-1, 4, 1e3), stats.chi2(3), stats.triang(0.3)],
)  # fmt: skip
def test_tabulated_quantiles_keep_ten_digits_in_both_tails(margin):
    z = np.random.default_rng(0).uniform(-7.5, 7.5, 5000)
    found = sampler_of(ps.Inputs([margin])).margins[0].from_score(z)
    exact = np.where(z < 0, margin.ppf(ndtr(z)), margin.isf(ndtr(-z)))
    near_zero = 1e-12 * (margin.support()[0] < 0)
    np.testing.assert_allclose(found, exact, rtol=1e-10, atol=near_zero)


def test_the_far_tail_of_a_beta_margin():
    u = np.array([1e-8, 1e-10, 1e-13])  # where its CDF is 15 sqrt(x) / 8
    x = ps.Inputs([stats.beta(0.5, b=3)]).inverse_rosenblatt(u[:, None])
    np.testing.assert_allclose(x[:, 0], (8 * u / 15) ** 2, rtol=1e-9)


def test_runs_on_exact_quantiles_are_still_found(tmp_path, monkeypatch):
    law, model = [stats.gamma(2), stats.beta(2, 5)], Counted(lambda X: X.sum(axis=1))

    def study():
        stored = ps.Model(model.__call__, checkpoint=tmp_path)
        return ps.shapleyEffects(stored, law, 4000, control=False, rng=0)

    with monkeypatch.context() as patch:
        patch.setattr("pyshapley.inputs._block.Lookup.__call__", lambda self, z: self.exact(z))
        exact = study()
    np.testing.assert_array_equal(study().X, exact.X)
    next(tmp_path.glob("plan-*")).unlink()  # as older checkpoints have none
    assert not np.array_equal(study().X, exact.X)
    assert model.runs == len(exact.X) + 2 * 2


@pytest.mark.parametrize("copula", [ot.JoeCopula(0.4, 0.6, 0.9), ot.GalambosCopula(1.5)])
def test_extreme_value_copulas_have_openturns_cdf(copula):
    n, points = 50_000, np.random.default_rng(0).random((20, 2))
    for order in ([0, 1], [1, 0]):
        u = as_inputs(copula).inverse_rosenblatt(np.random.default_rng(1).random((n, 2)), order)
        found = (u[:, None] <= points).all(axis=2).mean(axis=0)
        assert np.abs(found - np.ravel(copula.computeCDF(points))).max() < Z * 0.5 / np.sqrt(n)


def test_a_slow_law_gives_the_same_numbers_on_a_slower_machine(monkeypatch):
    law = ot.Mixture([ot.Normal(2), ot.Normal([1, 2], [1, 1])])
    quick = ps.shapleyEffects(lambda X: X.sum(axis=1), law, 50, rng=0).Shapley
    monkeypatch.setattr("time.perf_counter", lambda now=time.perf_counter: 16 * now())
    slow = ps.shapleyEffects(lambda X: X.sum(axis=1), ot.Mixture(law), 50, rng=0).Shapley
    assert slow.equals(quick)
