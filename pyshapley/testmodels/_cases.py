"""Models with their input laws and their true indices."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr, owens_t

from .. import _checks as check
from .._allocations import shapley_values
from .._arrays import Array, subset_members
from .._resources import require_room
from .._types import Numbers
from ..inputs._elliptical import Student
from ..inputs._law import Inputs, from_blocks
from ..inputs._margins import truncated
from ..inputs._matrices import covariance
from ..methods.regression._importance import explained


@dataclass(frozen=True)
class Case:
    """A model, with the law of its inputs and its true indices.

    Attributes
    ----------
    model : function
        It maps `(n, d)` points to `(n,)` responses.
    inputs : Inputs
        The law of the inputs.
    truth : DataFrame
        It has a row for each input, and a column for each table of results whose values are known.
        `Shapley` holds the Shapley effects. `SobolS`, also named `S_full`, holds the full
        first-order indices, and `SobolT`, also named `T_ind`, the independent total indices. Many
        cases also have the full total indices `T_full` and the independent first-order indices
        `S_ind`.
    variance : float
        The variance of the output.

    Examples
    --------
    >>> case = ps.testmodels.product(rho=0.5)
    >>> case.truth.loc["X1", ["Shapley", "S_full", "T_ind"]].tolist()
    [0.5, 0.4, 0.6]
    """

    model: Callable[[Numbers], Array]
    inputs: Inputs
    truth: pd.DataFrame
    variance: float


def _from_indices(model: Any, inputs: Inputs, variance: float, **truth: Any) -> Case:
    table = pd.DataFrame(truth, index=inputs.names, dtype=float)
    table = table.assign(S_full=table["SobolS"], T_ind=table["SobolT"])
    return Case(model, inputs, table, variance)


def _from_closed(model: Any, inputs: Inputs, closed: Array, independent: bool = False) -> Case:
    """Return a case from the `(2^d,)` closed variances c(u) = Var E[Y | X_u] of all subsets u.

    Bit i of a subset's position stands for input i. With V = Var Y, the first-order index of input
    i is c(i) / V, and its total index is 1 - c(all but i) / V. If the inputs are `independent`,
    their full and independent indices agree.
    """
    shares, singletons = closed / closed[-1], 1 << np.arange(inputs.d)
    S, T = shares[singletons], 1 - shares[-1 - singletons]
    more = {"T_full": T, "S_ind": S} if independent else {}
    effects, variance = shapley_values(shares), float(closed[-1])
    return _from_indices(model, inputs, variance, Shapley=effects, SobolS=S, SobolT=T, **more)


# Cases with Gaussian or Student inputs, whose indices have closed forms.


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
    return _from_indices(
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
    law, closed = Inputs.gaussian(np.zeros(3), np.eye(3)), np.eye(8)[-1]
    return _from_closed(lambda X: np.prod(np.asarray(X), axis=1), law, closed, independent=True)


def _decaying(d: int) -> Array:
    return 0.5 ** np.abs(np.subtract.outer(np.arange(d), np.arange(d)))


def _ridge(beta: Array, cov: Any, link: Callable[..., Array], closed: Callable[..., Array]) -> Case:
    """Return the case of Y = link(T), where T = beta' X and X is centred and Gaussian.

    `closed(v, V)` must return Var E[Y | X_u], given v = Var E[T | X_u] and V = Var T.
    """
    law = Inputs.gaussian(np.zeros(len(beta)), cov)
    sd, corr = covariance("cov", cov, law.names)
    what, subsets = f"The truth of {law.d} inputs, from all their subsets,", 2.0 ** min(law.d, 900)
    require_room(what, 10 * subsets, "Use fewer, or see `shapleyLinearGaussian`.")
    v = explained(beta * sd, corr)

    def model(X: Any) -> Array:
        return link(np.asarray(X) @ beta)

    return _from_closed(model, law, closed(v, v[-1]))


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

    return _from_closed(model, Inputs.gaussian(mean, cov), np.array(closed))


# Cases whose inputs are not Gaussian.
_G_WEIGHTS = np.array([0, 1, 4.5, 9, 99, 99, 99, 99])


def ishigami_fun(X: Numbers) -> Array:
    """Return the `(n,)` values of the Ishigami function at `(n, 3)` points `X`.

    It is sin(x1) + 7 sin(x2)^2 + 0.1 x3^4 sin(x1).

    Examples
    --------
    >>> ps.testmodels.ishigami_fun([[np.pi / 2, 0, 1]])
    array([1.1])
    """
    x1, x2, x3 = np.asarray(X).T[:3]
    return np.sin(x1) * (1 + 0.1 * np.square(x3 * x3)) + 7 * np.sin(x2) ** 2


def sobol_fun(X: Numbers) -> Array:
    """Return the `(n,)` values of the Sobol' g-function at `(n, 8)` points `X` in the unit cube.

    It is the product over i of (|4 x_i - 2| + a_i) / (1 + a_i). The weights are those of R's
    `sensitivity`, a = (0, 1, 4.5, 9, 99, 99, 99, 99).

    Examples
    --------
    >>> ps.testmodels.sobol_fun(np.full((1, 8), 0.25))
    array([1.])
    """
    return np.prod((np.abs(4 * np.asarray(X)[:, :8] - 2) + _G_WEIGHTS) / (1 + _G_WEIGHTS), axis=1)


def ishigami() -> Case:
    """Return the `Case` of the Ishigami function, Y = sin(X1) + 7 sin(X2)^2 + 0.1 X3^4 sin(X1).

    The inputs are independent, and uniform on (-pi, pi).

    Examples
    --------
    >>> ps.testmodels.ishigami().truth["SobolT"].round(5).tolist()
    [0.55759, 0.44241, 0.24368]
    """
    x1, x2, x3 = subset_members(np.arange(8), 3).T
    closed = x1 * (1 + np.pi**4 / 50) ** 2 / 2 + x2 * 49 / 8 + (x1 & x3) * 0.08 * np.pi**8 / 225
    law = Inputs([stats.uniform(-np.pi, 2 * np.pi)] * 3)
    return _from_closed(ishigami_fun, law, closed, independent=True)


def g_function() -> Case:
    """Return the `Case` of the Sobol' g-function, a model with kinks.

    Y is the product over i of (|4 X_i - 2| + a_i) / (1 + a_i), for eight independent inputs that
    are uniform on (0, 1). The weights are a = (0, 1, 4.5, 9, 99, 99, 99, 99).

    Examples
    --------
    >>> ps.testmodels.g_function().truth["SobolS"].round(3).tolist()[:3]
    [0.716, 0.179, 0.024]
    """
    closed = np.prod(1 + subset_members(np.arange(256), 8) / (3 * (1 + _G_WEIGHTS) ** 2), 1) - 1
    return _from_closed(sobol_fun, Inputs([stats.uniform()] * 8), closed, independent=True)


def fgm(theta: float = 1.0) -> Case:
    """Return the `Case` of Y = X1, for two uniform inputs with a Farlie-Gumbel-Morgenstern copula.

    X2 has an effect only through its dependence on X1. This case needs OpenTURNS.

    Parameters
    ----------
    theta : float
        The parameter of the copula, from -1 to 1. The inputs have the correlation theta / 3.

    Examples
    --------
    >>> ps.testmodels.fgm(0.9).truth["Shapley"].round(3).tolist()
    [0.955, 0.045]
    """
    import openturns as ot

    law = Inputs([stats.uniform()] * 2, copula=ot.FarlieGumbelMorgensternCopula(theta))
    return _from_closed(lambda X: np.asarray(X)[:, 0], law, np.array([0, 1, theta**2 / 9, 1]) / 12)


def water_level(X: Any) -> Array:
    """Return the `(n,)` water levels of the `flood` case at `(n, 6)` points."""
    Q, Ks, Zv, Zm, L, B = np.asarray(X).T
    return Zv + (Q / (Ks * B * np.sqrt((Zm - Zv) / L))) ** 0.6


def flood() -> Case:
    """Return the `Case` of a river's water level, with six non-Gaussian inputs in dependent pairs.

    The inputs are the flow Q, the friction Ks, the bed levels Zv and Zm, the length L and the width
    B. The water level is

        Y = Zv + (Q / (Ks B sqrt((Zm - Zv) / L)))^0.6.

    A Gaussian copula ties Q to Ks with the correlation 0.5, and Zv to Zm and L to B with 0.3. There
    is no closed form: the indices are quasi-Monte Carlo references from 17 million runs, good to
    about 1e-4, and `variance` is NaN.

    Examples
    --------
    >>> ps.testmodels.flood().inputs.names
    ['Q', 'Ks', 'Zv', 'Zm', 'L', 'B']
    """
    margins = {
        "Q": truncated(stats.gumbel_r(1013, 558), 500, 3000),
        "Ks": truncated(stats.norm(30, 7), 15, 55),
        "Zv": stats.triang(0.5, 49, 2),
        "Zm": stats.triang(0.5, 54, 2),
        "L": stats.triang(0.5, 4990, 20),
        "B": stats.triang(0.5, 295, 10),
    }
    pairs = np.diag([0.5, 0, 0.3, 0, 0.3], k=1)
    return _from_indices(
        water_level, Inputs(margins, np.eye(6) + pairs + pairs.T), np.nan,
        Shapley=[0.4980, 0.0927, 0.3994, 0.0097, 0.0000, 0.0002],
        SobolS=[0.4090, 0.0038, 0.4018, 0.0122, 0.0000, 0.0002],
        SobolT=[0.5872, 0.1816, 0.3970, 0.0074, 0.0000, 0.0002],
    )  # fmt: skip
