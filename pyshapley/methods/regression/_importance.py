"""R's measures of importance in a regression, for one output, on a stack of resamples at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._arrays import Array, subset_members
from ...allocations._proportional import among, proportional_values
from ._fits import Logistic, logistic_fit, residuals

_ROUND_OFF = 1e-15  # of the output's variance


@dataclass
class Fits:
    """Each measure is `(d, resamples)`, and NaN where a resample's output is constant."""

    X: Array  # (n, p), standardised
    widths: list[int]  # the columns of each input
    y: Array
    picks: Array  # (resamples, n) rows
    most_steps: int | None  # of a logistic fit; None for a line

    @cached_property
    def varies(self) -> Array:
        return np.where(np.ptp(self.y[self.picks], axis=1) > 0, 1.0, np.nan)

    @cached_property
    def logistic(self) -> list[Logistic]:
        return [self._logistic(rows, slice(None)) for rows in self.picks]

    def _logistic(self, rows: Array, columns: Array | slice) -> Logistic:
        assert self.most_steps is not None
        if not np.ptp(self.y[rows]):
            return Logistic(np.zeros(len(rows)), np.nan)
        return logistic_fit(self.X[rows][:, columns], self.y[rows], self.most_steps)

    @cached_property
    def covariances(self) -> Array:
        """Of the columns and the response, or its linear predictor, brought to the variance 1."""
        lines = (
            self.y[self.picks]
            if self.most_steps is None
            else [own.predictor for own in self.logistic]
        )
        found = np.array(
            [np.cov(self.X[rows], y, rowvar=False) for rows, y in zip(self.picks, lines)]
        )
        spread = np.sqrt(found[:, -1, -1:]) + 1e-300
        found[:, -1] /= spread
        found[:, :, -1] /= spread
        return found

    @property
    def r_squared(self) -> Array | float:
        """What a measure on the linear predictor is multiplied by."""
        return (
            self.varies
            if self.most_steps is None
            else np.array([own.r_squared for own in self.logistic])
        )

    @cached_property
    def of_subsets(self) -> Array:
        """`(2^d, resamples)` R squared."""
        if self.most_steps is None:
            left = residuals(np.moveaxis(self.covariances, 0, -1), self.widths)
            return (left[0] - left) * self.varies
        d = len(self.widths)
        columns = np.repeat(subset_members(np.arange(2**d), d), self.widths, axis=1)
        return np.array(
            [[self._logistic(rows, own).r_squared for rows in self.picks] for own in columns]
        )

    @cached_property
    def _standardised(self) -> tuple[Array, Array]:
        """The inputs' correlations, and theirs with the response."""
        spread = np.sqrt(np.einsum("bii->bi", self.covariances))
        spread[spread < 1e-9] = np.inf
        corr = self.covariances / spread[:, None] / spread[..., None]
        return corr[:, :-1, :-1], corr[:, :-1, -1:]

    def johnson(self) -> Array:
        """Sum over j of W_ij^2 a_j^2, with W the root of cor(X) and a = W^-1 cor(X, y)."""
        corr, links = self._standardised
        variances, axes = np.linalg.eigh(corr)
        roots = np.sqrt(np.where(variances > 1e-12, variances, 0))[:, None]
        W, inverse = (
            (axes * own) @ axes.mT for own in (roots, 1 / np.where(roots > 0, roots, np.inf))
        )
        return (W**2 @ (inverse @ links) ** 2)[..., 0].T * self.r_squared

    def slopes(self, power: float) -> Array:
        """Standardised; a logistic fit's are multiplied by that `power` of its R squared."""
        corr, links = self._standardised
        return (np.linalg.pinv(corr, hermitian=True) @ links)[..., 0].T * np.abs(
            self.r_squared
        ) ** power

    def partial(self, semi: bool) -> Array:
        """The correlation of what the others leave of an input with what they leave of y, or y."""
        if self.most_steps is not None:
            return np.array(
                [
                    [self._logistic_partial(rows, i, semi) for rows in self.picks]
                    for i in range(len(self.widths))
                ]
            )
        corr, links = self._standardised
        precision = np.linalg.pinv(corr, hermitian=True)
        slopes = (precision @ links)[..., 0]
        own = slopes / np.sqrt(np.maximum(np.einsum("bii->bi", precision), 1))
        left = np.maximum(1 - np.sum(slopes * links[..., 0], axis=1, keepdims=True), _ROUND_OFF)
        return (own if semi else own / np.sqrt(own**2 + left)).T * self.varies

    def _logistic_partial(self, rows: Array, i: int, semi: bool) -> float:
        from scipy.special import expit

        others, x, y = np.arange(self.X.shape[1]) != i, self.X[rows, i], self.y[rows]
        if not (np.ptp(x) and np.ptp(y)):
            return 0.0 if np.ptp(y) else np.nan
        basis = np.c_[np.ones(len(x)), self.X[rows][:, others]]
        left = y if semi else y - expit(self._logistic(rows, others).predictor)
        return float(np.corrcoef(x - basis @ np.linalg.lstsq(basis, x)[0], left)[0, 1])


def losses(r_squared: Array, tol: float | None) -> tuple[Array, Array]:
    """`pmvd`'s game R2(N) - R2(K - S) on the inputs K that are kept, and those.

    As in R, a single input keeps the loss that it has among all.
    """
    everyone = len(r_squared) - 1
    singles = 1 << np.arange(everyone.bit_length())
    alone = r_squared[everyone] - r_squared[everyone ^ singles]
    kept = np.flatnonzero(~(np.abs(alone) < (tol or 0)))
    worth = (
        r_squared[everyone]
        - (r_squared if len(kept) == len(singles) else r_squared[among(kept)])[::-1]
    )
    if len(kept) > 1:
        worth[singles[: len(kept)]] = alone[kept]
    return worth, kept


def proportional_shares(r_squared: Array, tol: float | None) -> Array:
    if tol is None:
        return proportional_values(r_squared[-1] - r_squared[::-1])
    shares = np.zeros((len(r_squared).bit_length() - 1, r_squared.shape[1]))
    for column, own in zip(shares.T, r_squared.T):
        worth, kept = losses(own, tol)
        column[kept] = proportional_values(worth) if len(kept) else 0
    return shares
