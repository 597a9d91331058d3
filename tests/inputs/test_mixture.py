"""The conditional laws of a mixture copula, against Bayes' rule with SciPy's densities."""

from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from pyshapley.inputs._mixture import Mixture

# The components overlap but differ in spread, so that each weight depends on its density's 1 / sd.
WEIGHTS = np.array([0.3, 0.7])
MEANS = np.array([[-0.5, 1.0, 0.0], [0.5, -0.5, 1.0]])
SDS = np.array([[0.5, 1.5, 0.6], [1.5, 0.6, 1.2]])
CORRELATIONS = np.array(
    [
        [[1, 0.7, 0.2], [0.7, 1, -0.3], [0.2, -0.3, 1]],
        [[1, -0.5, 0.4], [-0.5, 1, 0.1], [0.4, 0.1, 1]],
    ]
)
COVARIANCES = CORRELATIONS * SDS[:, :, None] * SDS[:, None, :]
MIXTURE = Mixture(np.arange(3), WEIGHTS, MEANS, COVARIANCES)
LATENT = np.random.default_rng(0).uniform(-1, 1.2, (20, 3))
TABULATION = 1e-3  # the error allowed for interpolating between scores and latent values

each_order = pytest.mark.parametrize("order", list(permutations(range(3))), ids=str)


def conditional_cdf(i, given):
    """P(W_i <= w_i | W_given = w_given) at each row w of `LATENT`."""
    weights, cdfs = [], []
    for prior, mean, cov in zip(WEIGHTS, MEANS, COVARIANCES):
        cov_given = cov[np.ix_(given, given)]
        slopes = np.linalg.solve(cov_given, cov[given, i])
        centre = mean[i] + (LATENT[:, given] - mean[given]) @ slopes
        sd = np.sqrt(cov[i, i] - cov[i, given] @ slopes)
        cdfs.append(stats.norm(centre, sd).cdf(LATENT[:, i]))
        if given:
            density = stats.multivariate_normal(mean[given], cov_given).pdf(LATENT[:, given])
        else:
            density = np.ones(len(LATENT))
        weights.append(prior * density)
    return np.average(cdfs, axis=0, weights=weights)


def scores_and_innovations(order):
    z, e = np.empty((2, *LATENT.shape))
    for place, i in enumerate(order):
        z[:, i] = stats.norm.ppf(conditional_cdf(i, []))
        e[:, i] = stats.norm.ppf(conditional_cdf(i, list(order[:place])))
    return z, e


@each_order
def test_the_rosenblatt_transforms_follow_bayes_rule(order):
    (z, e), orders = scores_and_innovations(order), np.array([order])
    np.testing.assert_allclose(MIXTURE.decouple(z[None], orders)[0], e, atol=TABULATION)
    np.testing.assert_allclose(MIXTURE.couple(e[None], orders)[0], z, atol=TABULATION)


@each_order
def test_the_law_of_one_input_given_others_follows_bayes_rule(order):
    z, e = scores_and_innovations(order)
    conditionals = MIXTURE.conditionals(np.tile(order, (len(z), 1)))
    for place, i in enumerate(order):
        law = conditionals(z, np.full(len(z), place))
        np.testing.assert_allclose(law.innovation(z[:, i]), e[:, i], atol=TABULATION)
        np.testing.assert_allclose(law.score(e[:, i]), z[:, i], atol=TABULATION)
