"""What is assumed of OpenTURNS' copulas, against brute force over each one's parameter range."""

import numpy as np
import openturns as ot
import pytest
from scipy import integrate, stats

import pyshapley as ps
from tests.support import Z

RANGES = {
    "Clayton": [-0.99, -0.9, -0.74, -0.3, 1e-9, 0.5, 5, 30],
    "Gumbel": [1, 1.01, 2, 10, 50],
    "Frank": [-200, -20, -1, 1e-9, 5, 30, 50, 200],
    "AliMikhailHaq": [-1, 0, 0.99],
    "FarlieGumbelMorgenstern": [-1, 1],
    "Plackett": [0.001, 1, 1000],
}
each = pytest.mark.parametrize(("family", "theta"), [(f, t) for f in RANGES for t in RANGES[f]])


def copula_of(family, theta):
    return getattr(ot, f"{family}Copula")(theta)


def brute_force(family, theta, n):
    """OpenTURNS' own draws. Its Frank draws fail for a large theta, so they are mirrored."""
    ot.RandomGenerator.SetSeed(0)
    u = np.array(copula_of(family, -abs(theta) if family == "Frank" else theta).getSample(n))
    return np.c_[1 - u[:, 0], u[:, 1]] if family == "Frank" and theta > 0 else u


@each
def test_indices_agree_with_brute_force(family, theta):
    z = stats.norm.ppf(brute_force(family, theta, 100_000).clip(1e-15, 1 - 1e-15))
    y = z @ [1, 0.3]
    # E Var(Y | X_i), from the steps between draws that follow each other in X_i.
    first_order = [1 - np.mean(np.diff(y[np.argsort(z_i)]) ** 2) / 2 / y.var() for z_i in z.T]
    law = ps.Inputs([stats.norm()] * 2, copula=copula_of(family, theta))
    study = ps.shapleyEffects(lambda X: X @ [1, 0.3], law, 16_384, control=False, rng=0)
    assert pytest.approx(y.var(), rel=0.03) == study.V
    np.testing.assert_allclose(study.SobolS["original"], first_order, atol=0.02)


def test_a_negative_clayton_copula_has_its_variance():
    law = ps.Inputs([stats.norm()] * 2, copula=ot.ClaytonCopula(-0.74))
    study = ps.shapleyEffects(lambda X: X.sum(axis=1), law, 30_000, rng=0)
    assert pytest.approx(0.548, abs=0.01) == study.V


@pytest.mark.parametrize("theta", [-200, -3, 0.01, 30, 200])
def test_franks_copula_has_kendalls_tau_and_round_trips(theta):
    law, n = ps.Inputs([stats.uniform()] * 2, copula=ot.FrankCopula(theta)), 5000
    debye = integrate.quad(lambda t: t / np.expm1(t), 0, theta)[0] / theta
    u = law.sample(n, rng=0)
    tau = 1 - 4 * (1 - debye) / theta
    assert stats.kendalltau(*u.T)[0] == pytest.approx(tau, abs=Z * np.sqrt((1 - tau**2) / 2 / n))
    back = law.rosenblatt(u, [1, 0])
    assert stats.kstest(back[:, 1], "uniform").pvalue > 1e-4
    np.testing.assert_allclose(law.inverse_rosenblatt(back, [1, 0]), u, atol=1e-8)


def test_a_discrete_margin_with_one_value_has_that_value():
    margins = [stats.geom(1), stats.geom(1, loc=-1), stats.binom(5, 1), stats.poisson(0)]
    np.testing.assert_array_equal(ps.Inputs(margins).sample(1, rng=0), [[1, 0, 5, 0]])
