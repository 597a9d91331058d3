"""R's measures of importance in a regression, for one output, on a stack of resamples at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit

from ..._arrays import Array, subset_members
from ...allocations._proportional import among, proportional_values
from ._fits import Logistic, logistic_fit, residuals

_ROUND_OFF = 1e-15  # of the output's variance


@dataclass
class Fits:
    """The regressions of `y` on `X` in several resamples of the rows.

    Each measure is `(d, resamples)`, and NaN where a resample's output is constant.
    """

    X: Array  # (n, p), standardised
    widths: list[int]  # the columns of each input
    y: Array
    picks: Array  # (resamples, n) rows
    most_steps: int | None  # of a logistic fit; None for a line

    @cached_property
    def varies(self) -> Array:
        """A factor for each resample, which is 1, or NaN if its output is constant."""
        return np.where(np.ptp(self.y[self.picks], axis=1) > 0, 1.0, np.nan)

    @cached_property
    def logistic(self) -> list[Logistic]:
        """Each resample's logistic fit on all the inputs."""
        return [self._logistic(rows, slice(None)) for rows in self.picks]

    def _logistic(self, rows: Array, columns: Array | slice) -> Logistic:
        """The logistic fit on some rows and columns. A constant output has a NaN for R squared."""
        assert self.most_steps is not None
        if not np.ptp(self.y[rows]):
            return Logistic(np.zeros(len(rows)), np.nan)
        return logistic_fit(self.X[rows][:, columns], self.y[rows], self.most_steps)

    @cached_property
    def covariances(self) -> Array:
        """The `(resamples, p + 1, p + 1)` covariances of the columns and the response.

        A logistic fit's linear predictor stands for the response. Either has the variance 1.
        """
        responses: Array | list[Array] = self.y[self.picks]
        if self.most_steps is not None:
            responses = [fit.predictor for fit in self.logistic]
        found = np.array(
            [np.cov(self.X[rows], y, rowvar=False) for rows, y in zip(self.picks, responses)]
        )
        sd = np.sqrt(found[:, -1, -1:]) + 1e-300
        found[:, -1] /= sd
        found[:, :, -1] /= sd
        return found

    @property
    def r_squared(self) -> Array | float:
        """The factor on a measure: a logistic fit's R squared, and 1 for a line.

        The inputs explain all of a linear predictor, so a measure on it must be scaled down.
        """
        if self.most_steps is None:
            return self.varies
        return np.array([fit.r_squared for fit in self.logistic])

    @cached_property
    def of_subsets(self) -> Array:
        """The `(2^d, resamples)` R squared of the fit on each subset of the inputs."""
        if self.most_steps is None:
            left = residuals(np.moveaxis(self.covariances, 0, -1), self.widths)
            return (left[0] - left) * self.varies
        d = len(self.widths)
        columns = np.repeat(subset_members(np.arange(2**d), d), self.widths, axis=1)
        return np.array(
            [[self._logistic(rows, used).r_squared for rows in self.picks] for used in columns]
        )

    @cached_property
    def _standardised(self) -> tuple[Array, Array]:
        """The inputs' `(resamples, p, p)` correlations, and a column of theirs with y."""
        sd = np.sqrt(np.einsum("bii->bi", self.covariances))
        sd[sd < 1e-9] = np.inf
        corr = self.covariances / sd[:, None] / sd[..., None]
        return corr[:, :-1, :-1], corr[:, :-1, -1:]

    def johnson(self) -> Array:
        """Johnson's weights: the sum over j of W_ij^2 a_j^2 for input i.

        W is the symmetric square root of cor(X), and a = W^-1 cor(X, y) holds the slopes of y on
        the uncorrelated variables that are nearest to the inputs.
        """
        corr, with_y = self._standardised
        variances, axes = np.linalg.eigh(corr)
        roots = np.sqrt(np.where(variances > 1e-12, variances, 0))[:, None]
        W = (axes * roots) @ axes.mT
        inverse = (axes * (1 / np.where(roots > 0, roots, np.inf))) @ axes.mT
        return (W**2 @ (inverse @ with_y) ** 2)[..., 0].T * self.r_squared

    def slopes(self, power: float) -> Array:
        """The standardised slopes cor(X)^-1 cor(X, y).

        Those of a logistic fit are multiplied by this `power` of its R squared.
        """
        corr, with_y = self._standardised
        slopes = (np.linalg.pinv(corr, hermitian=True) @ with_y)[..., 0].T
        return slopes * np.abs(self.r_squared) ** power

    def partial(self, semi: bool) -> Array:
        """The correlation of each input with y, once the other inputs are regressed out of both.

        With `semi` they are regressed out of the input alone. For a line with the standardised
        slopes b, that correlation is s_i = b_i / sqrt(cor(X)^-1_ii), and the partial one is s_i /
        sqrt(s_i^2 + 1 - R^2).
        """
        if self.most_steps is not None:
            return np.array(
                [
                    [self._logistic_partial(rows, i, semi) for rows in self.picks]
                    for i in range(len(self.widths))
                ]
            )
        corr, with_y = self._standardised
        precision = np.linalg.pinv(corr, hermitian=True)
        slopes = (precision @ with_y)[..., 0]
        semi_partial = slopes / np.sqrt(np.maximum(np.einsum("bii->bi", precision), 1))
        if semi:
            return semi_partial.T * self.varies
        r_squared = np.sum(slopes * with_y[..., 0], axis=1, keepdims=True)
        unexplained = np.maximum(1 - r_squared, _ROUND_OFF)
        return (semi_partial / np.sqrt(semi_partial**2 + unexplained)).T * self.varies

    def _logistic_partial(self, rows: Array, i: int, semi: bool) -> float:
        """The correlation of two residuals, given the inputs other than i.

        One is that of input i from a line. The other is that of y from a logistic fit, or with
        `semi` it is y itself.
        """
        others, x, y = np.arange(self.X.shape[1]) != i, self.X[rows, i], self.y[rows]
        if not (np.ptp(x) and np.ptp(y)):
            return 0.0 if np.ptp(y) else np.nan
        basis = np.c_[np.ones(len(x)), self.X[rows][:, others]]
        left = y if semi else y - expit(self._logistic(rows, others).predictor)
        return float(np.corrcoef(x - basis @ np.linalg.lstsq(basis, x)[0], left)[0, 1])


def losses(r_squared: Array, tol: float | None) -> tuple[Array, Array]:
    """The game of `pmvd`, and the inputs K that play it, from the `(2^d,)` R squared of subsets.

    K holds the inputs whose removal from the set N of all costs at least `tol`. A subset S of K is
    worth R2(N) - R2(K - S). As in R, a single input i is worth R2(N) - R2(N - i) all the same.
    """
    everyone = len(r_squared) - 1
    singles = 1 << np.arange(everyone.bit_length())
    alone = r_squared[everyone] - r_squared[everyone ^ singles]
    kept = np.flatnonzero(~(np.abs(alone) < (tol or 0)))
    among_kept = r_squared if len(kept) == len(singles) else r_squared[among(kept)]
    worth = r_squared[everyone] - among_kept[::-1]  # in reverse, each subset meets its complement
    if len(kept) > 1:
        worth[singles[: len(kept)]] = alone[kept]
    return worth, kept


def proportional_shares(r_squared: Array, tol: float | None) -> Array:
    """The `(d, resamples)` values of `pmvd`, from the subsets' `(2^d, resamples)` R squared."""
    if tol is None:
        return proportional_values(r_squared[-1] - r_squared[::-1])
    shares = np.zeros((len(r_squared).bit_length() - 1, r_squared.shape[1]))
    for column, of_resample in zip(shares.T, r_squared.T):
        worth, kept = losses(of_resample, tol)
        column[kept] = proportional_values(worth) if len(kept) else 0
    return shares
