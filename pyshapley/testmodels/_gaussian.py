"""Cases with Gaussian or Student inputs, whose indices have closed forms."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtr, owens_t

from .. import _checks as check
from .._arrays import Array, subset_members
from .._types import Numbers
from ..inputs._elliptical import Student
from ..inputs._law import Inputs, from_blocks
from ..inputs._matrices import covariance
from ..methods.regression._fits import explained
from ._case import Case, from_closed, from_indices


def linear_gaussian(beta: Numbers, cov: Numbers) -> Case:
    """Return the `Case` of a linear model Y = beta' X, for centred Gaussian inputs.

    Parameters
    ----------
    beta : (d,) array
        The coefficients.
    cov : (d, d) array or DataFrame
        The covariance matrix of the inputs.

    Examples
    --------
    >>> ps.testmodels.linear_gaussian([1, 2], np.eye(2)).truth["Shapley"].round(3).tolist()
    [0.2, 0.8]
    """
    slopes = check.finite("beta", beta)
    case = _ridge(slopes, cov, lambda t: t, lambda v, V: v)
    # With no interaction, each total index equals its first-order one.
    return replace(case, truth=case.truth.assign(T_full=case.truth.SobolS, S_ind=case.truth.SobolT))


def linear(
    gamma: float = 0.9, *, alpha: float = 0.0, rho: float = 0.0, sd: Numbers = (1, 1, 2)
) -> Case:
    """Return the `Case` of Y = X1 + X2 + X3, for centred Gaussian inputs.

    It is the linear example of Benoumechiara and Elie-Dit-Cosaque.

    Parameters
    ----------
    gamma : float
        The correlation of X2 and X3.
    alpha : float
        The correlation of X1 and X2.
    rho : float
        The correlation of X1 and X3.
    sd : (3,) array
        The standard deviations of the inputs.

    Examples
    --------
    >>> ps.testmodels.linear().truth["Shapley"].round(5).tolist()
    [0.10417, 0.41823, 0.4776]
    """
    sd = check.finite("sd", sd)
    corr = np.array([[1, alpha, rho], [alpha, 1, gamma], [rho, gamma, 1]])
    return linear_gaussian(np.ones(3), corr * np.outer(sd, sd))


def student(nu: float = 10.0) -> Case:
    """Return the `Case` of Y = X1 + X2 + X3, for inputs with a multivariate Student law.

    The inputs have the scales 1, 1 and 2. X2 and X3 have the correlation 0.9, and X1 is
    uncorrelated with both. The Shapley effects are those of the Gaussian case `linear()`.

    Parameters
    ----------
    nu : float
        The degrees of freedom of the copula and of every margin. It must exceed 2.

    Examples
    --------
    >>> ps.testmodels.student().truth["Shapley"].round(5).tolist()
    [0.10417, 0.41823, 0.4776]
    """
    from scipy import stats

    if check.number("nu", nu) <= 2:
        raise ValueError(f"`nu` must exceed 2 for the output to have a variance, not {nu}.")
    case, corr = linear(), np.array([[1, 0, 0], [0, 1, 0.9], [0, 0.9, 1]])
    margins = [stats.t(nu, scale=scale) for scale in (1, 1, 2)]
    law = from_blocks(margins, [Student(np.arange(3), corr, nu)], case.inputs.names)
    truth = case.truth.drop(columns=["T_full", "S_ind"])  # the shared scale is an interaction
    return Case(case.model, law, truth, case.variance * nu / (nu - 2))


def lognormal(d: int = 10) -> Case:
    """Return the `Case` of Y = exp(b' X), whose output is skewed.

    The coefficients b are evenly spaced from 0.02 to 0.2. The inputs are standard normal, and
    inputs i and j have the correlation 0.5^|i - j|.

    Parameters
    ----------
    d : int
        The number of inputs.

    Examples
    --------
    >>> ps.testmodels.lognormal().truth.shape[0]
    10
    """
    b = np.linspace(0.02, 0.2, check.count("d", d))
    return _ridge(b, _decaying(len(b)), np.exp, lambda v, V: np.exp(V) * np.expm1(v))


def threshold(level: float = 1.0, d: int = 4) -> Case:
    """Return the `Case` of an output that is 1 if the inputs' sum exceeds a threshold, and else 0.

    The inputs are standard normal, and inputs i and j have the correlation 0.5^|i - j|.

    Parameters
    ----------
    level : float
        The threshold, in standard deviations of the sum.
    d : int
        The number of inputs.

    Examples
    --------
    >>> round(ps.testmodels.threshold(level=0).variance, 6)
    0.25
    """
    corr = _decaying(check.count("d", d))

    def closed(v: Array, V: float) -> Array:  # the covariance of two indicators, by Owen's T
        tail = ndtr(-level)
        return tail * (1 - tail) - 2 * owens_t(level, np.sqrt(np.maximum(V - v, 0) / (V + v)))

    return _ridge(np.ones(d), corr, lambda t: 1.0 * (t > level * np.sqrt(corr.sum())), closed)


def product(rho: float = 0.0, *, beta: Numbers = (1, 1), sd: Numbers = (1, 1)) -> Case:
    """Return the `Case` of Y = (beta1 X1) (beta2 X2), for two centred Gaussian inputs.

    It is the example with an interaction of Benoumechiara and Elie-Dit-Cosaque. Both Shapley
    effects are 1/2, whatever the parameters.

    Parameters
    ----------
    rho : float
        The correlation of the inputs.
    beta : (2,) array
        The coefficients.
    sd : (2,) array
        The standard deviations of the inputs.

    Examples
    --------
    >>> ps.testmodels.product(0.5).variance
    1.25
    """
    beta, sd = check.finite("beta", beta), check.finite("sd", sd)
    law = Inputs.gaussian([0, 0], np.array([[1, rho], [rho, 1]]) * np.outer(sd, sd))
    total = 1 + rho**2
    return from_indices(
        lambda X: np.prod(np.asarray(X) * beta, axis=1), law,
        float(total * (np.prod(beta) * np.prod(sd)) ** 2),
        Shapley=0.5, SobolS=2 * rho**2 / total, SobolT=(1 - rho**2) / total, T_full=1, S_ind=0,
    )  # fmt: skip


def interaction(rho: float = 0.3) -> Case:
    """Return the `Case` of Y = X1 + X2 X3, for standard normal inputs (Iooss and Prieur 2019).

    Parameters
    ----------
    rho : float
        The correlation of X1 and X3. X2 is independent of both.

    Examples
    --------
    >>> ps.testmodels.interaction().truth["Shapley"].round(4).tolist()
    [0.485, 0.2575, 0.2575]
    """
    cov = np.array([[1, 0, rho], [0, 1, 0], [rho, 0, 1]])
    return _quadratic(np.zeros(3), cov, np.array([1, 0, 0]), [(1, 2)])


def portfolio() -> Case:
    """Return the `Case` of Y = X1 X3 + X2 X4, for Gaussian inputs (Kucherenko et al. 2012).

    The means are 0, 0, 250 and 400, and the standard deviations are 4, 2, 200 and 300. X1 and X2
    have the correlation 0.3, X3 and X4 have -0.3, and the two pairs are independent.

    Examples
    --------
    >>> ps.testmodels.portfolio().truth["Shapley"].round(5).tolist()
    [0.50033, 0.34909, 0.09692, 0.05366]
    """
    sd, corr = np.array([4, 2, 200, 300]), np.eye(4)
    corr[0, 1] = corr[1, 0] = 0.3
    corr[2, 3] = corr[3, 2] = -0.3
    mean = np.array([0, 0, 250, 400])
    return _quadratic(mean, corr * np.outer(sd, sd), np.zeros(4), [(0, 2), (1, 3)])


def three_way() -> Case:
    """Return the `Case` of Y = X1 X2 X3, for independent standard normal inputs.

    All of the variance is in one three-way interaction, so every first-order index is 0.

    Examples
    --------
    >>> ps.testmodels.three_way().truth["Shapley"].round(3).tolist()
    [0.333, 0.333, 0.333]
    """
    law = Inputs.gaussian(np.zeros(3), np.eye(3))
    return from_closed(
        lambda X: np.prod(np.asarray(X), axis=1), law, np.eye(8)[-1], independent=True
    )


def _decaying(d: int) -> Array:
    """Return the `(d, d)` correlation matrix whose entry (i, j) is 0.5^|i - j|."""
    return 0.5 ** np.abs(np.subtract.outer(np.arange(d), np.arange(d)))


def _ridge(beta: Array, cov: Any, link: Callable[..., Array], closed: Callable[..., Array]) -> Case:
    """Return the case of Y = link(T), where T = beta' X and X is centred and Gaussian.

    `closed(v, V)` must return Var E[Y | X_u], given v = Var E[T | X_u] and V = Var T.
    """
    law = Inputs.gaussian(np.zeros(len(beta)), cov)
    sd, corr = covariance("cov", cov, law.names)
    v = explained(beta * sd, corr)

    def model(X: Any) -> Array:
        return link(np.asarray(X) @ beta)

    return from_closed(model, law, closed(v, v[-1]))


def _quadratic(mean: Array, cov: Array, slopes: Array, pairs: list[tuple[int, int]]) -> Case:
    """Return the case of Y = slopes' X + X' A X, the sum of a linear term and products of `pairs`.

    X is Gaussian, so E[Y | X_u] is, up to a constant, the same function of E[X | X_u]. Let C be the
    covariance of that conditional mean, and g the gradient of the model at the mean. Then

        Var E[Y | X_u] = g' C g + 2 trace(A C A C).
    """
    d = len(mean)
    A, closed = np.zeros((d, d)), []
    for i, j in pairs:
        A[i, j] = A[j, i] = 0.5
    gradient = slopes + 2 * A @ mean
    for u in subset_members(np.arange(2**d), d):
        C = cov[:, u] @ np.linalg.pinv(cov[np.ix_(u, u)]) @ cov[u]
        closed.append(gradient @ C @ gradient + 2 * np.trace(A @ C @ A @ C))

    def model(X: Any) -> Array:
        x = np.asarray(X)
        return x @ slopes + sum(x[:, i] * x[:, j] for i, j in pairs)

    return from_closed(model, Inputs.gaussian(mean, cov), np.array(closed))
