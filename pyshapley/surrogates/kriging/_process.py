"""A Gaussian process conditioned on data, from one Cholesky factor (paper, section 6.1)."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular

from ..._arrays import Array, chunks
from ..._memory import require_room
from ._kernel import Kernel
from ._trend import Trend
from ._warp import Warp

JITTER = 1e-10  # of the process variance; added only to a numerically singular matrix
_LEAST_JITTERS = (0.0, 3e-16, 1e-15, 1e-14, 1e-13, 1e-12, 1e-11)
MOST_RUNS = 20_000  # a fit's time grows as their cube
_DIFFERENCE = 0.1  # in standard deviations of a warped input
_MATRICES = 8  # of n by n numbers, that a fit holds at once


def require_runs(
    n: int,
    name: str = "`design`",
    advice: str = "Fit a random part of them, or use `shapleysobol_knn` on them all.",
) -> None:
    if n > MOST_RUNS:
        raise ValueError(f"{name} has {n:,} runs, past the limit of {MOST_RUNS:,}. {advice}")
    require_room(f"Kriging {n:,} runs", _MATRICES * n**2, advice)


class Solution(NamedTuple):
    """Generalised least squares, whitened by the factor `L` of the data's correlations."""

    L: Array
    Q: Array  # the whitened trend basis is Q R
    R: Array
    beta: Array
    residual: Array

    def precision(self, projected: bool = True) -> Array:
        """The inverse correlation matrix, by default without the directions of the trend."""
        lower = lapack.dpotri(self.L, lower=True)[0]  # its upper part is L's, which is 0
        inverse = lower + lower.T
        inverse.flat[:: len(inverse) + 1] /= 2
        if projected:
            part = solve_triangular(self.L, self.Q, lower=True, trans="T", check_finite=False)
            inverse -= np.dot(part, part.T.copy())
        return inverse

    def alpha(self) -> Array:
        return solve_triangular(self.L, self.residual, lower=True, trans="T", check_finite=False)


def solve(correlations: Array, basis: Array, y: Array) -> Solution:
    L = cholesky(correlations, lower=True, check_finite=False)
    Q, R = np.linalg.qr(whiten(L, basis))
    white = whiten(L, y)
    return Solution(L, Q, R, np.linalg.solve(R, Q.T @ white), white - Q @ (Q.T @ white))


def whiten(L: Array, values: Array) -> Array:
    return solve_triangular(L, values, lower=True, check_finite=False) if values.size else values


class Terms(NamedTuple):
    """What the data say about some points: a column for each of them."""

    points: Array  # in the kernel's coordinates
    mean: Array
    explained: Array  # whitened correlations with the data
    unsure: Array  # the part of the trend that these leave uncertain

    def variance(self) -> Array:
        """As a share of the process variance."""
        squares = (np.einsum("ij,ij->j", part, part) for part in (self.unsure, self.explained))
        return np.maximum(1 + next(squares) - next(squares), 0)


class Process:
    """Universal kriging of a smooth function; simple kriging if the trend's `beta` is known.

    `noise` holds the variance of each observation's error, as a share of `variance`. A
    `foreign` one was factored by its own library, so it gets the least jitter that lets us too.
    The kernel and the trend see the inputs through `warp`, if there is one. `rivals` are other
    fits to the same runs, which predict them almost as well.
    """

    def __init__(
        self, design: Array, response: Array, kernel: Kernel, trend: Trend, variance: float,
        noise: Array, beta: Array | None = None, foreign: bool = False, warp: Warp | None = None,
    ) -> None:  # fmt: skip
        self.design, self.response, self.kernel, self.trend = design, response, kernel, trend
        self.variance, self.noise, self.known_beta = variance, noise, beta
        self.warp = warp
        self.rivals: list[Process] = []
        require_runs(len(design))
        if foreign:
            jitters = (jitter for jitter in _LEAST_JITTERS if self._can_factor(jitter))
            self.jitter = next(jitters, JITTER)
            return
        matrix = self._matrix(0.0)
        factor, failed = lapack.dpotrf(matrix)
        singular = failed or lapack.dpocon(factor, matrix.sum(axis=0).max())[0] < 1e-12
        self.jitter = JITTER if singular else 0.0

    def located(self, X: Array) -> Array:
        return X if self.warp is None else self.warp(X)

    @cached_property
    def points(self) -> Array:
        return self.located(self.design)

    def _matrix(self, jitter: float) -> Array:
        return self.kernel(self.points, self.points) + np.diag(self.noise + jitter)

    def _can_factor(self, jitter: float) -> bool:
        return not lapack.dpotrf(self._matrix(jitter), lower=True)[1]

    @cached_property
    def solution(self) -> Solution:
        basis, offset = self._trend_at(self.points)
        return solve(self._matrix(self.jitter), basis, self.response - offset)

    @property
    def beta(self) -> Array:
        if self.known_beta is not None:
            return self.known_beta
        return self.solution.beta + self.response.mean() * (self.trend.kept == 0)

    def _trend_at(self, X: Array) -> tuple[Array, Array | float]:
        """The terms to estimate, and the part of the mean that is taken as given."""
        if self.known_beta is None:  # centring saves digits when the response has a large offset
            return self.trend(X), self.response.mean()
        return np.empty((len(X), 0)), self.trend(X) @ self.known_beta

    def mean(self, X: Array) -> Array:
        """The kriging mean alone, which costs far less than its variance."""
        return self._mean_at(self.located(X))

    def _mean_at(self, points: Array) -> Array:
        fit = self.solution
        mean = self.kernel.times(points, self.points, fit.alpha())
        for rows in chunks(len(points), len(self.trend.kept)):
            basis, offset = self._trend_at(points[rows])
            mean[rows] += offset + basis @ fit.beta
        return mean

    def slopes(self) -> Array:
        """The mean's gradient at each run, in the kernel's coordinates."""
        steps = _DIFFERENCE * np.eye(self.points.shape[1])
        rises = [self._mean_at(self.points + h) - self._mean_at(self.points - h) for h in steps]
        return np.transpose(rises) / (2 * _DIFFERENCE)

    def terms(self, X: Array) -> Terms:
        return self.terms_at(self.located(X))

    def terms_at(self, points: Array) -> Terms:
        fit, (basis, offset) = self.solution, self._trend_at(points)
        explained = whiten(fit.L, self.kernel(points, self.points).T)
        unsure = np.linalg.solve(fit.R.T, basis.T) - fit.Q.T @ explained
        return Terms(
            points, offset + basis @ fit.beta + fit.residual @ explained, explained, unsure
        )

    def covariance(self, a: Terms, b: Terms) -> Array:
        """As a share of the process variance."""
        return self.kernel(a.points, b.points) - a.explained.T @ b.explained + a.unsure.T @ b.unsure

    def weights(self, terms: Terms) -> Array:
        """Kriging weights, to apply to whitened data."""
        return terms.explained + self.solution.Q @ terms.unsure

    def leave_one_out(self) -> Array:
        """Each response as the others predict it, with the same parameters (Dubrule 1983)."""
        return self.response - self.solution.alpha() / self._left_out_precisions()

    def leave_one_out_variances(self) -> Array:
        """The variances that the process claims for the errors of `leave_one_out`."""
        return self.variance / self._left_out_precisions()

    def _left_out_precisions(self) -> Array:
        """The trend is kept for a run that alone sets one of its terms."""
        precisions = np.diag(self.solution.precision())
        alone = self.solution.Q.shape[1] and self.trend.rests_on_one(self.points)
        if not np.any(alone):
            return precisions
        return np.where(alone, np.diag(self.solution.precision(projected=False)), precisions)
