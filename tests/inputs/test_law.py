import numpy as np
import openturns as ot
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import pyshapley as ps
from tests.support import Z, assert_agrees, random_correlation

NORMALS = [stats.norm()] * 3


@pytest.mark.parametrize(
    ("margin", "reference"),
    [
        (stats.norm(1, 2), stats.norm(1, 2)),
        (stats.gamma(2, scale=3), stats.gamma(2, scale=3)),
        (stats.Normal(mu=1, sigma=2), stats.norm(1, 2)),
        (stats.Uniform(a=1, b=3), stats.uniform(1, 2)),
        (stats.truncate(stats.Normal(), -1, 2), stats.truncnorm(-1, 2)),
        (stats.poisson(3), stats.poisson(3)),
        (ot.Normal(1, 2), stats.norm(1, 2)),
        (ot.Gumbel(2, 5), stats.gumbel_r(5, 2)),
        (ot.Poisson(3), stats.poisson(3)),
    ],
)
def test_margins_have_their_own_quantiles(margin, reference):
    u = np.array([[1e-6], [0.3], [0.9], [1 - 1e-6]])
    law = ps.Inputs([margin])
    x = law.inverse_rosenblatt(u)
    np.testing.assert_allclose(x, reference.ppf(u), rtol=1e-7)
    np.testing.assert_allclose(law.inverse_rosenblatt(law.rosenblatt(x)), x, rtol=1e-7)


def test_upper_tail_keeps_its_digits():
    # P(X > 50) is 2e-22, so the CDF is exactly 1 there.
    law = ps.Inputs([stats.expon(), stats.expon()], corr=[[1, 1], [1, 1]])
    np.testing.assert_allclose(law.callbacks(0)[1](1, [1], [0], [50.0]), 50)


@pytest.mark.parametrize(
    ("kind", "measure"), [("spearman", stats.spearmanr), ("kendall", stats.kendalltau)]
)
def test_rank_correlations_are_those_asked_for(kind, measure):
    n = 200_000
    X = ps.Inputs([stats.expon(), stats.uniform()], **{kind: [[1, 0.6], [0.6, 1]]}).sample(n, 0)
    assert abs(measure(*X.T).statistic - 0.6) < Z / np.sqrt(n)


def test_normal_copula_parameter_is_used_not_spearmans():
    copula = ot.NormalCopula(ot.CorrelationMatrix([[1, 0.9], [0.9, 1]]))
    for law in (
        ps.Inputs(NORMALS[:2], copula=copula),
        ot.JointDistribution([ot.Normal()] * 2, copula),
    ):
        ours = ps.sobolrt(None, law, 5, rng=0).X
        np.testing.assert_allclose(
            ours, ps.sobolrt(None, ps.Inputs(NORMALS[:2], [[1, 0.9], [0.9, 1]]), 5, rng=0).X
        )


def test_every_spelling_of_a_law_gives_the_same_design():
    cov = np.array([[1, 0.6], [0.6, 4]])
    laws = [
        ps.Inputs.gaussian([1, 2], cov),
        stats.multivariate_normal([1, 2], cov),
        ot.Normal([1, 2], ot.CovarianceMatrix(cov)),
        ps.Inputs([stats.norm(1), ot.Normal(2, 2)], [[1, 0.3], [0.3, 1]]),
    ]
    designs = [ps.shapleyPermEx(distribution=law, Nv=5, No=2, rng=1).X for law in laws]
    np.testing.assert_allclose(designs, [designs[0]] * 4)
    assert ps.sobolrt(None, {"a": stats.norm(), "b": stats.norm()}, 5).colnames == ["a", "b"]


def test_a_labelled_matrix_is_aligned_by_name():
    corr = pd.DataFrame(random_correlation(3, 0), list("abc"), list("abc"))
    margins = dict(zip("abc", NORMALS))
    shuffled = ps.Inputs(margins, corr.loc[list("cab"), list("bca")])
    np.testing.assert_array_equal(
        shuffled.sample(4, 0), ps.Inputs(margins, corr.to_numpy()).sample(4, 0)
    )
    with pytest.raises(ValueError, match="labelled"):
        ps.Inputs(dict(zip("abd", NORMALS)), corr)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"corr": [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]}, "not symmetric"),
        ({"corr": [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]}, "indefinite"),
        ({"corr": np.eye(2)}, "wrong size"),
        ({"corr": 4 * np.eye(3)}, "covariance"),
        ({"corr": np.full((3, 3), np.nan)}, "missing"),
        ({"spearman": 1.49 * np.eye(3) - 0.49}, "once converted"),
        ({"corr": np.eye(3), "kendall": np.eye(3)}, "once"),
        ({"names": ["a", "a", "b"]}, "duplicate"),
        ({"copula": ot.ClaytonCopula(2)}, "dimension 2"),
        ({"copula": np.eye(3)}, "OpenTURNS copula"),
        ({"copula": ot.MinCopula(3)}, "MinCopula cannot be conditioned"),
    ],
)
def test_bad_dependence_is_refused(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        ps.Inputs(NORMALS, **arguments)


@pytest.mark.parametrize(
    "margin", [stats.norm(0, -1), stats.beta(-1, 2), stats.Normal(mu=0, sigma=-1), np.nan,
               stats.norm([0, 1]), stats.gamma, "norm", ot.Normal(2)]
)  # fmt: skip
def test_an_impossible_margin_is_named(margin):
    with pytest.raises((ValueError, TypeError), match="input 'Ks'"):
        ps.Inputs({"Q": stats.norm(), "Ks": margin})


@pytest.mark.parametrize("margin", [stats.bernoulli(0.5), ot.Bernoulli(0.5)])
def test_a_discrete_margin_works_alone(margin):
    law = ps.Inputs([margin, stats.norm(0, 0.5)], np.eye(2))
    study = ps.shapleyPermEx(
        lambda X: X.sum(1), distribution=law, Nv=5000, No=2000, ci="clt", rng=0
    )
    assert_agrees(study, {"Shapley": [0.5, 0.5]})


def test_a_fixed_input_tells_nothing_through_its_correlations():
    tied = ps.Inputs([2.0, *NORMALS[:2]], random_correlation(3, 1))
    alone = ps.Inputs(NORMALS[:2], random_correlation(3, 1)[1:, 1:])
    np.testing.assert_array_equal(tied.sample(5, 0), np.c_[np.full(5, 2.0), alone.sample(5, 0)])


def test_callbacks_draw_the_conditional_normal_law():
    cov, n = random_correlation(4, 2) * 4, 100_000
    draws = ps.Inputs.gaussian(np.zeros(4), cov).callbacks(0)[1](n, [3, 0], [2, 1], [1.0, -2.0])
    weights = cov[np.ix_([3, 0], [2, 1])] @ np.linalg.inv(cov[np.ix_([2, 1], [2, 1])])
    variance = np.diag(cov[np.ix_([3, 0], [3, 0])] - weights @ cov[np.ix_([2, 1], [3, 0])])
    assert (np.abs(draws.mean(0) - weights @ [1, -2]) < Z * np.sqrt(variance / n)).all()
    np.testing.assert_allclose(draws.var(0), variance, rtol=Z * np.sqrt(2 / n))


def test_from_data_recovers_margins_and_copula():
    n, true = 20_000, ps.Inputs([stats.expon(), stats.uniform()], [[1, 0.7], [0.7, 1]])
    data = pd.DataFrame(true.sample(n, 0), columns=["wait", "share"])
    law = ps.Inputs.from_data(data)
    X = law.sample(n, 1)
    assert law.names == ["wait", "share"]
    assert stats.ks_2samp(X[:, 0], data["wait"]).pvalue > 1e-5
    assert abs(stats.spearmanr(X).statistic - 6 / np.pi * np.arcsin(0.35)) < Z * np.sqrt(2 / n)


@given(st.integers(0, 999), st.permutations(range(5)))
def test_rosenblatt_round_trips_in_any_order(seed, order):
    margins = [stats.norm(1, 2), stats.expon(), stats.uniform(), stats.t(4), stats.gumbel_r()]
    law = ps.Inputs(margins, random_correlation(5, seed))
    u = np.random.default_rng(seed).random((20, 5))
    x = law.inverse_rosenblatt(u, order)
    np.testing.assert_allclose(law.rosenblatt(x, order), u, atol=1e-8)
    np.testing.assert_allclose(u[:, 0], margins[order[0]].cdf(x[:, order[0]]), atol=1e-12)


@given(st.integers(1, 40), st.integers(0, 99))
def test_a_latin_hypercube_has_one_point_in_each_slice(n, seed):
    X = ps.lhs([stats.expon(), 7.0, stats.norm()], n, rng=seed)
    for u in (stats.expon.cdf(X[:, 0]), stats.norm.cdf(X[:, 2])):
        np.testing.assert_array_equal(np.sort(np.floor(n * u)), np.arange(n))
    assert (X[:, 1] == 7).all()
