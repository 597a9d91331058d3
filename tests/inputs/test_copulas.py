"""Each transform is checked on samples that OpenTURNS draws by its own, unconditional, method."""

import numpy as np
import openturns as ot
import pytest
from scipy import stats

import pyshapley as ps
from pyshapley.inputs._law import as_inputs
from tests.support import Z, assert_agrees, random_correlation

R = ot.CorrelationMatrix(random_correlation(4, 3).round(6))
NORMAL = ot.Normal([0] * 4, [1] * 4, R)
ot.RandomGenerator.SetSeed(0)
LAWS = {
    "normal": ot.JointDistribution([ot.Gamma(2, 1)] * 4, ot.NormalCopula(R)),
    "student copula": ot.JointDistribution([ot.Exponential()] * 4, ot.StudentCopula(3, R)),
    "student": ot.Student(5, [1] * 4, [2] * 4, R),
    "uncorrelated student": ot.StudentCopula(2.5, ot.CorrelationMatrix(3)),
    "clayton": ot.JointDistribution([ot.Normal(), ot.Uniform()], ot.ClaytonCopula(2)),
    "gumbel": ot.GumbelCopula(2),
    "frank": ot.FrankCopula(-4),
    "blocks": ot.BlockIndependentCopula(
        [ot.ClaytonCopula(1), ot.IndependentCopula(1), ot.NormalCopula(R)]
    ),
    "block laws": ot.BlockIndependentDistribution([ot.Dirichlet([1, 2, 3]), NORMAL]),
    "bernstein": ot.EmpiricalBernsteinCopula(NORMAL.getSample(60), 6),
    "mixture": ot.Mixture([NORMAL.getMarginal([0, 1]), ot.Normal([2, -1], [1, 2])], [0.3, 0.7]),
    "copula mixture": ot.Mixture([ot.ClaytonCopula(2), ot.GumbelCopula(3)]),
    "dirichlet": ot.Dirichlet([1, 2, 3, 4]),
}


@pytest.mark.parametrize("name", LAWS)
def test_rosenblatt_gives_independent_uniforms_and_round_trips(name):
    ot.RandomGenerator.SetSeed(1)
    n, law = 2000, as_inputs(LAWS[name])
    x = np.array(LAWS[name].getSample(n))
    for order in (list(range(law.d)), np.roll(range(law.d), 1)):
        u = law.rosenblatt(x, order)
        assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > 1e-5
        both = np.corrcoef(np.c_[u, np.abs(u - 0.5)].T)  # the second half sees a shared scale
        assert np.abs(both - np.eye(2 * law.d)).max() < Z / np.sqrt(n)
        np.testing.assert_allclose(law.inverse_rosenblatt(u[:200], order), x[:200], atol=1e-6)


@pytest.mark.parametrize("law", [ot.MarshallOlkinCopula(0.3, 0.7), ot.Multinomial(5, [0.2, 0.3])])
def test_a_law_that_cannot_be_conditioned_is_refused_by_name(law):
    with pytest.raises(ValueError, match=f"{law.getClassName()} cannot be conditioned"):
        ps.sobolrt(None, law, 10)


def test_dirichlet_indices_match_their_closed_form():
    # Y = x1. Given x2, x1 is (1 - x2) times a beta, so S2 is the squared correlation.
    law = ot.Dirichlet([1, 2, 3])
    S2 = law.getCovariance()[0, 1] ** 2 / law.getCovariance()[0, 0] / law.getCovariance()[1, 1]
    truth = {
        "Shapley": [1 - S2 / 2, S2 / 2],
        "SobolS": [1, S2],
        "S_full": [1, S2],
        "T_ind": [1 - S2, 0],
    }
    model = ot.SymbolicFunction(["a", "b"], ["a"])
    assert_agrees(
        ps.shapleyPermEx(model, distribution=law, Nv=5000, No=3000, ci="clt", rng=0), truth
    )
    assert_agrees(ps.sobolrt(model, law, 3000, rng=0), truth)
