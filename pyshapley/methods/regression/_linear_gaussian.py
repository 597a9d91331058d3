"""Exact Shapley effects of a linear model with Gaussian inputs."""

import numpy as np

from ... import _checks as check
from ..._arrays import Array, subset_members
from ..._memory import require_room
from ..._types import Count, Numbers
from ...allocations._shapley import shapley_values
from ...inputs._matrices import components, covariance
from ...inputs._statement import labelled_vector
from ._fits import explained


def shapleyLinearGaussian(
    Beta: Numbers, Sigma: Numbers, tol: float = 1e-6, *, sound: bool = True, max_block: Count = 25
) -> Array:
    """The exact Shapley effects of `Beta @ X`, for Gaussian `X` with the covariance `Sigma`.

    It runs no model. Independent blocks of inputs are solved apart, and one of k inputs takes time
    and memory in proportion to `2^k`.

    Parameters
    ----------
    Beta : (d,) array
        The slopes of the model.
    Sigma : (d, d) array
        The inputs' covariance.
    tol : float, default 1e-6
        An input counts as known once the others leave less than this share of its variance, so the
        covariance may be singular.
    sound : bool, default True
        With False, as in R, `tol` is a share of the largest eigenvalue of the covariance, so that
        inputs in small units count as fixed.
    max_block : int, default 25
        A block with more inputs is refused.

    Returns
    -------
    (d,) array
        The effects, which sum to 1.

    References
    ----------
    Broto, Bachoc, Depecker and Martinez (2019), Mathematics and Computers in Simulation 163, 19-31.

    Examples
    --------
    >>> ps.shapleyLinearGaussian([1, 0, 1], [[1, 1, 0], [1, 1, 0], [0, 0, 1]])
    array([0.25, 0.25, 0.5 ])
    """
    beta, names = labelled_vector("Beta", Beta, Sigma, None)
    sd, corr = covariance("Sigma", Sigma, names)
    tol, limit = check.share("tol", tol), check.count("max_block", max_block)
    blocks, slopes = components(corr), beta * sd
    largest = max(map(len, blocks))
    if largest > limit:
        raise ValueError(
            f"`Sigma` ties {largest} inputs in one block, which has 2^{largest} subsets; the limit "
            f"is {limit} inputs. Use `shapleyEffects`, or raise `max_block`."
        )
    require_room(f"A block of {largest} inputs", 4 * 2**largest, "Use `shapleyEffects`.")
    slopes /= np.abs(slopes).max() or 1
    variance = slopes @ corr @ slopes
    if variance <= 1e-14:
        raise ValueError("With this `Beta` and `Sigma` the output is constant: it has no effects.")
    effects = np.zeros(len(beta))
    for block in blocks:
        within = corr[np.ix_(block, block)]
        worth = explained(slopes[block], within, tol)
        if not check.flag("sound", sound):
            worth = _explained_as_in_r(slopes[block], within, sd[block], tol, worth)
        effects[block] = shapley_values(worth)
    return effects / variance


def _explained_as_in_r(slopes: Array, corr: Array, sd: Array, tol: float, exact: Array) -> Array:
    """Var(Y) - Var(Y | X_u), with pseudo-inverses that drop eigenvalues under `tol` of the top."""
    Sigma, beta = corr * np.outer(sd, sd), slopes / sd
    eigenvalues = np.linalg.eigvalsh(Sigma)
    if eigenvalues[0] > tol * eigenvalues[-1]:  # and so in every subset
        return exact

    def left(u: Array) -> float:
        cross = Sigma[np.ix_(u, ~u)] @ beta[~u]
        inverse = np.linalg.pinv(Sigma[np.ix_(u, u)], tol, hermitian=True)
        return float(beta[~u] @ Sigma[np.ix_(~u, ~u)] @ beta[~u] - cross @ inverse @ cross)

    return exact[-1] - np.array([*map(left, subset_members(np.arange(len(exact)), len(sd)))])
