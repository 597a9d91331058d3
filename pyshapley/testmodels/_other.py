"""Cases whose inputs are not Gaussian."""

from typing import Any

import numpy as np

from .._arrays import Array, subset_members
from .._types import Numbers
from ..inputs._law import Inputs
from ..inputs._margins import truncated
from ._case import Case, from_closed, from_indices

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
    from scipy import stats

    x1, x2, x3 = subset_members(np.arange(8), 3).T
    closed = x1 * (1 + np.pi**4 / 50) ** 2 / 2 + x2 * 49 / 8 + (x1 & x3) * 0.08 * np.pi**8 / 225
    law = Inputs([stats.uniform(-np.pi, 2 * np.pi)] * 3)
    return from_closed(ishigami_fun, law, closed, independent=True)


def g_function() -> Case:
    """Return the `Case` of the Sobol' g-function, a model with kinks.

    Y is the product over i of (|4 X_i - 2| + a_i) / (1 + a_i), for eight independent inputs that
    are uniform on (0, 1). The weights are a = (0, 1, 4.5, 9, 99, 99, 99, 99).

    Examples
    --------
    >>> ps.testmodels.g_function().truth["SobolS"].round(3).tolist()[:3]
    [0.716, 0.179, 0.024]
    """
    from scipy import stats

    closed = np.prod(1 + subset_members(np.arange(256), 8) / (3 * (1 + _G_WEIGHTS) ** 2), 1) - 1
    return from_closed(sobol_fun, Inputs([stats.uniform()] * 8), closed, independent=True)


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
    from scipy import stats

    law = Inputs([stats.uniform()] * 2, copula=ot.FarlieGumbelMorgensternCopula(theta))
    return from_closed(lambda X: np.asarray(X)[:, 0], law, np.array([0, 1, theta**2 / 9, 1]) / 12)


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
    from scipy import stats

    margins = {
        "Q": truncated(stats.gumbel_r(1013, 558), 500, 3000),
        "Ks": truncated(stats.norm(30, 7), 15, 55),
        "Zv": stats.triang(0.5, 49, 2),
        "Zm": stats.triang(0.5, 54, 2),
        "L": stats.triang(0.5, 4990, 20),
        "B": stats.triang(0.5, 295, 10),
    }
    pairs = np.diag([0.5, 0, 0.3, 0, 0.3], k=1)
    return from_indices(
        water_level, Inputs(margins, np.eye(6) + pairs + pairs.T), np.nan,
        Shapley=[0.4980, 0.0927, 0.3994, 0.0097, 0.0000, 0.0002],
        SobolS=[0.4090, 0.0038, 0.4018, 0.0122, 0.0000, 0.0002],
        SobolT=[0.5872, 0.1816, 0.3970, 0.0074, 0.0000, 0.0002],
    )  # fmt: skip
