"""A regression as a design: what each subset of the inputs explains, by a line or a logit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_expit

from ..._arrays import Array

_MOST_CELLS = 2**21  # numbers in one stack of conditional covariances
_SETTLED = 1e-12  # the relative change of the deviance at which a logistic fit stops


def explained(slopes: Array, corr: Array, tol: float = 1e-12) -> Array:
    """The `(2^d,)` variances of E[Y | X_u], for Y = slopes @ X and X Gaussian with `corr`.

    Bit i of a subset's position stands for input i.
    """
    mixing = np.vstack([np.eye(len(slopes)), slopes])
    joint = mixing @ corr @ mixing.T
    return joint[-1, -1] - residuals(joint[..., None], [1] * len(slopes), tol)[:, 0]


def residuals(covariances: Array, widths: Sequence[int], tol: float = 1e-12) -> Array:
    """Var(Y | X_u) as `(2^d, stack)`, from `(p + 1, p + 1, stack)` covariances of (X, Y).

    Input i has `widths[i]` columns. Each input in turn is either dropped or conditioned on, which
    doubles the stack. Conditioning on a column x takes the covariance C of the rest to C - c c' /
    Var(x), where c holds their covariances with x; a column with no more than `tol` of variance
    left is skipped. Subsets thus share their work, and most of it is done on tiny matrices.
    """
    stack = covariances.shape[-1]
    if not len(widths):
        return covariances[0]
    if covariances.size > _MOST_CELLS and stack > 1:
        halves = np.array_split(covariances, 2, axis=2)
        return np.hstack([residuals(half, widths, tol) for half in halves])
    conditioned = covariances
    for _ in range(widths[0]):
        pivot, cross = conditioned[0, 0], conditioned[1:, 0]
        conditioned = conditioned[1:, 1:] - cross[:, None] * (
            cross / np.where(pivot > tol, pivot, np.inf)
        )
    both = np.concatenate([covariances[widths[0] :, widths[0] :], conditioned], axis=2)
    return residuals(both, widths[1:], tol).reshape(-1, stack)


class Logistic(NamedTuple):
    """A fitted logistic regression."""

    predictor: Array  # linear, at each row
    r_squared: float  # 1 - deviance / null deviance


def logistic_fit(X: Array, y: Array, most_steps: int) -> Logistic:
    """Fit a logistic regression with an intercept to a `y` of 0 and 1, by Newton's method.

    A step that would raise the deviance is halved until it does not.
    """
    basis, signs = np.c_[np.ones(len(y)), X], 2 * y - 1

    def deviance(predictor: Array) -> float:
        return float(-2 * log_expit(signs * predictor).sum())

    predictor = np.full(len(y), np.log(y.mean() / (1 - y.mean())))
    null = current = deviance(predictor)
    for _ in range(most_steps):
        p = expit(predictor)
        curvature = basis.T @ (basis * (p * (1 - p))[:, None])
        step = basis @ np.linalg.lstsq(curvature, basis.T @ (y - p))[0]
        while (lower := deviance(predictor + step)) > current * (1 + _SETTLED):
            step /= 2
        settled = current - lower < _SETTLED * (lower + 1)
        predictor, current = predictor + step, lower
        if settled:
            break
    return Logistic(predictor, 1 - current / null)
