"""Processes fitted with their optimisers on, whose matrices are all but singular."""

import numpy as np
import openturns as ot
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from pyshapley.surrogates.kriging._foreign import as_km

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning",
    "ignore:Predicted variances smaller than 0",  # scikit-learn's round-off, on some processors
)
X, NEW = np.split(np.random.default_rng(0).random((160, 3)), [60])
RESPONSES = [
    X.sum(1),
    np.sin(3 * X).sum(1),
    np.exp(X[:, 0]) * X[:, 1],
    100 + X[:, 0] ** 2 + X[:, 2],
]
KERNELS = [
    kernels.RBF([1.0] * 3),
    kernels.RBF(1.0),
    kernels.Matern([1.0] * 3, nu=2.5),
    kernels.Matern([1.0] * 3, nu=1.5),
]


@pytest.mark.parametrize("kernel", KERNELS, ids=str)
@pytest.mark.parametrize("y", RESPONSES, ids=["linear", "sines", "product", "offset"])
def test_scikit_learn_keeps_its_own_mean_and_variance(y, kernel):
    theirs = GaussianProcessRegressor(kernels.ConstantKernel() * kernel, normalize_y=True).fit(X, y)
    (mean, sd), ours = theirs.predict(NEW, return_std=True), as_km(theirs)
    our_mean, our_sd = ours.predict(NEW, return_std=True)
    round_off = 1e-15 * ours.coef_var  # both subtract two numbers near the prior variance
    np.testing.assert_allclose(our_mean, mean, atol=1e-4 * y.std())
    assert np.mean(our_sd**2) == pytest.approx(np.mean(sd**2), rel=0.05, abs=round_off)


@pytest.mark.parametrize("kernel", [ot.SquaredExponential([1] * 3), ot.MaternModel([1] * 3, 2.5)])
@pytest.mark.parametrize("y", RESPONSES, ids=["linear", "sines", "product", "offset"])
def test_openturns_keeps_its_own_variance(y, kernel):
    fitter = ot.GaussianProcessFitter(X, y[:, None], kernel, ot.ConstantBasisFactory(3).build())
    fitter.run()
    regression = ot.GaussianProcessRegression(fitter.getResult())
    regression.run()
    theirs = ot.GaussianProcessConditionalCovariance(regression.getResult())
    variance = np.mean(theirs.getConditionalMarginalVariance(NEW))
    our_sd = as_km(regression.getResult()).predict(NEW, return_std=True)[1]
    assert np.mean(our_sd**2) == pytest.approx(variance, rel=0.05)
