"""A Gaussian process conditioned on data, from one Cholesky factor.

Let K = L L' be the correlation matrix of the n runs, noise included, and F their p trend terms. At
a point x, let k(x) be the correlations with the runs, and f(x) the trend terms. Universal kriging
(Benoumechiara and Elie-Dit-Cosaque, section 6.1) gives

    beta     = (F' K^-1 F)^-1 F' K^-1 y,
    mean(x)  = f(x)' beta + k(x)' K^-1 (y - F beta),
    c(x, x') = k(x, x') - k(x)' K^-1 k(x') + u(x)' (F' K^-1 F)^-1 u(x'),

where u(x) = f(x) - F' K^-1 k(x), and c is the covariance divided by the process variance. To whiten
is to multiply by L^-1, which turns all of these into ordinary least squares.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..._arrays import Array, chunks
from ..._messages import listing
from ..._resources import require_room
from ...inputs._labels import Labelled
from ...inputs._margins import Margin
from ...models._responses import varies
from .._selection import FEW_OUTPUTS, principal_components
from ._kernel import Kernel

# Polynomial trends, on scaled inputs so that their basis is well conditioned.
TRENDS = ("constant", "linear", "quadratic")
_RANK_TOLERANCE = 1e-9  # the singular value below which the terms are taken to be collinear


class Trend:
    """The terms of a trend: 1, then x_i if it is linear, then x_i x_j for i <= j if quadratic.

    The inputs are centred and divided by their spans in the `(n, d)` design. `kept` lists the terms
    that the design does not make redundant. Of points that have more than `d` columns, the first
    `d` are used.
    """

    def __init__(self, name: str, design: Array) -> None:
        self.name, self.centre = name, design.mean(axis=0)
        self.span = np.where(np.ptp(design, axis=0) > 0, np.ptp(design, axis=0), 1)
        terms = self._terms(design)
        self.kept = np.arange(terms.shape[1])
        if np.linalg.matrix_rank(terms, tol=_RANK_TOLERANCE) == terms.shape[1]:
            return
        kept: list[int] = []
        for j in range(terms.shape[1]):
            if np.linalg.matrix_rank(terms[:, [*kept, j]], tol=_RANK_TOLERANCE) > len(kept):
                kept.append(j)
        self.kept = np.array(kept)

    def __call__(self, X: Array) -> Array:
        """Return the `(n, len(kept))` values of the terms at `n` points."""
        terms = self._terms(X)
        return terms if len(self.kept) == terms.shape[1] else terms[:, self.kept]

    def rests_on_one(self, design: Array) -> Array:
        """Mark the runs of leverage 1. Each alone sets a term, as a label's only run does."""
        return np.sum(np.linalg.qr(self(design))[0] ** 2, axis=1) > 1 - 1e-9

    def _terms(self, X: Array) -> Array:
        x = np.ascontiguousarray(((X[:, : len(self.centre)] - self.centre) / self.span).T)
        terms = [np.ones((1, len(X))), x][: TRENDS.index(self.name) + 1]
        if self.name == "quadratic":
            terms += [x[i] * x[i:] for i in range(len(x))]
        return np.vstack(terms).T

    def unscaled(self, beta: Array) -> Array:
        """Turn coefficients of the kept terms into those of all terms, in the inputs' own units."""
        d = len(self.centre)
        i, j = np.triu_indices(d)
        full, quadratic = np.zeros(1 + d + len(i)), np.zeros((d, d))
        full[self.kept] = beta
        slopes = full[1 : d + 1] / self.span
        quadratic[i, j] = full[d + 1 :] / self.span[i] / self.span[j]
        # Expand full[0] + slopes . z + z' quadratic z, where z = x - centre, in powers of x.
        constant = full[0] - slopes @ self.centre + self.centre @ quadratic @ self.centre
        terms = [[constant], slopes - (quadratic + quadratic.T) @ self.centre, quadratic[i, j]]
        return np.concatenate(terms[: TRENDS.index(self.name) + 1])


# The coordinates in which a kernel measures distances, where they are not the inputs themselves.
# An input enters as  u = score + blend (value - score),  both standardised. Engineering formulas
# are mostly simple in the values; a logarithm, or what levels off in a long tail, is simple in the
# scores. A few mixes of the u follow them, since a model often varies most along a direction that
# is no input's axis (Rasmussen and Williams 2006, section 5.1).
_BULK = np.array([-1.5, 0, 1.5])  # the scores at which a value is brought in line with its score
_LABELS_APART = 2.0  # the height of a label's indicator, about that of two standard deviations


@dataclass
class Warp:
    """The map from `d` inputs to the kernel's `c + r` coordinates: the u, then `r` mixes of them.

    `c` is `d`, plus the further columns that inputs of three labels or more take.
    """

    margins: list[Margin]  # tabulated; a normal one has no gap between its value and its score
    blend: Array  # (c,)
    directions: Array  # (c, r), in units of their ranges

    def __call__(self, X: Array, known: Array | None = None) -> Array:
        """Map `(n, d)` inputs to `(n, c + r)` coordinates. Their scores may be `known`."""
        scores, gaps = self.parts(X, self.blend, known)
        u = scores + self.blend * gaps
        return np.hstack([u, u @ self.directions])

    def parts(
        self, X: Array, wanted: Array | None = None, known: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the `(n, c)` scores of `(n, d)` inputs, and their `(n, c)` gaps, value - score.

        A value is standardised by its median and by its spread over `_BULK`. The gaps are left at 0
        where `wanted` is 0, to save time.
        """
        scores, gaps = np.zeros((2, X.shape[1], len(X)))
        further = []
        for i, margin in enumerate(self.margins):
            if margin.fixed:
                continue
            if isinstance(margin, Labelled):  # a column for each label, all equally far apart
                scores[i], *others = _LABELS_APART * (X[:, i] == margin.values[:, None])
                if len(others) > 1:  # one column tells two labels apart
                    further += others
                continue
            scores[i] = margin.to_score(X[:, i]) if known is None else known[:, i]
            if type(margin) is not Margin and (wanted is None or wanted[i]):
                low, middle, high = margin.from_score(_BULK)
                if high > low:
                    gaps[i] = (X[:, i] - middle) * (np.ptp(_BULK) / (high - low)) - scores[i]
        if further:
            scores, gaps = np.vstack([scores, further]), np.vstack([gaps, np.zeros_like(further)])
        return scores.T, gaps.T

    def described(self, names: list[str]) -> str:
        """Describe the coordinates in one line of a model's printout."""
        curved = [type(margin) not in (Margin, Labelled) for margin in self.margins]
        scored = [name for i, name in enumerate(names) if curved[i] and self.blend[i] < 0.5]
        return (
            f"Coordinates: standardised; nearer their normal scores than their values: "
            f"{listing(scored) or 'none'}; fitted directions: {self.directions.shape[1]}"
        )


JITTER = 1e-10  # of the process variance; added only to a numerically singular matrix
_LEAST_JITTERS = (0.0, 3e-16, 1e-15, 1e-14, 1e-13, 1e-12, 1e-11)  # tried on a foreign process
_SINGULAR = 1e-12  # the reciprocal condition number below which a matrix is numerically singular
_MOST_RUNS = 20_000  # a fit's time grows as their cube
_DIFFERENCE = 0.1  # the step of a finite difference, in standard deviations of a warped input
MATRICES = 8  # of n by n numbers, that a fit holds at once


def require_runs(
    n: int,
    name: str = "`design`",
    advice: str = "Fit a random part of them, or use `shapleysobol_knn` on them all.",
) -> None:
    """Refuse a number of runs that would take too long to krige, or too much memory."""
    if n > _MOST_RUNS:
        raise ValueError(f"{name} has {n:,} runs, past the limit of {_MOST_RUNS:,}. {advice}")
    require_room(f"Kriging {n:,} runs", MATRICES * n**2, advice)


class Solution(NamedTuple):
    """The generalised least-squares fit of the trend, in whitened form."""

    L: Array  # (n, n): the lower Cholesky factor of K
    Q: Array  # (n, p): the whitened trend terms L^-1 F are Q R
    R: Array  # (p, p)
    beta: Array  # (p,)
    residual: Array  # (n,): L^-1 (y - F beta)

    def precision(self, projected: bool = True) -> Array:
        """Return K^-1, less K^-1 F (F' K^-1 F)^-1 F' K^-1 if the trend is `projected` out."""
        lower = lapack.dpotri(self.L, lower=True)[0]  # its upper part is L's, which is 0
        inverse = lower + lower.T
        inverse.flat[:: len(inverse) + 1] /= 2
        if projected:
            trend_directions = whiten(self.L, self.Q, transposed=True)
            inverse -= np.dot(trend_directions, trend_directions.T.copy())
        return inverse

    def alpha(self) -> Array:
        """Return K^-1 (y - F beta), the `(n,)` weights of the correlations in the kriging mean."""
        return whiten(self.L, self.residual, transposed=True)


def solve(correlations: Array, basis: Array, y: Array) -> Solution:
    """Fit `(n, p)` trend terms to `(n,)` responses that have these `(n, n)` correlations.

    A matrix in Fortran's order is overwritten by its factor.
    """
    L, failed_row = lapack.dpotrf(correlations, lower=True, overwrite_a=True)
    if failed_row:
        raise np.linalg.LinAlgError("The runs' correlation matrix is not positive definite.")
    Q, R = np.linalg.qr(whiten(L, basis))
    white = whiten(L, y)
    projection = Q.T @ white
    return Solution(L, Q, R, np.linalg.solve(R, projection), white - Q @ projection)


def whiten(L: Array, values: Array, transposed: bool = False) -> Array:
    """Return L^-1 values, or L'^-1 values, for a lower Cholesky factor L.

    A fit makes thousands of small solves, which SciPy's checks of their arguments would double.
    """
    return lapack.dtrtrs(L, values, lower=True, trans=transposed)[0] if values.size else values


class Terms(NamedTuple):
    """The pieces of the kriging formulas at `m` points, from which their covariances follow."""

    points: Array  # a row for each point, in the kernel's coordinates
    mean: Array  # (m,)
    explained: Array  # (n, m): L^-1 k(x), the whitened correlations with the runs
    unsure: Array  # (p, m): R'^-1 u(x), the part of the trend that these leave uncertain

    def variance(self) -> Array:
        """Return the `(m,)` kriging variances c(x, x), as shares of the process variance."""
        of_trend = np.einsum("ij,ij->j", self.unsure, self.unsure)
        explained = np.einsum("ij,ij->j", self.explained, self.explained)
        return np.maximum(1 + of_trend - explained, 0)


class Process:
    """Universal kriging of a smooth function, or simple kriging if the trend's `beta` is known.

    `design` is `(n, d)` and `response` is `(n,)`. `noise` holds the variance of each observation's
    error, as a share of the process `variance`. The kernel and the trend see the inputs through
    `warp`, if there is one. `rivals` are other fits to the same runs, which predict them almost as
    well.

    A `foreign` process was fitted by another library. It gets the least jitter with which its
    matrix can be factored, so that it predicts as it did there.
    """

    def __init__(
        self, design: Array, response: Array, kernel: Kernel, trend: Trend, variance: float,
        noise: Array, beta: Array | None = None, foreign: bool = False, warp: Warp | None = None,
    ) -> None:  # fmt: skip
        self.design, self.response, self.kernel, self.trend = design, response, kernel, trend
        self.variance, self.noise, self.known_beta, self.warp = variance, noise, beta, warp
        self.rivals: list[Process] = []
        require_runs(len(design))
        if foreign:
            works = (j for j in _LEAST_JITTERS if not lapack.dpotrf(self._matrix(j), lower=True)[1])
            self.jitter = next(works, JITTER)
            return
        matrix = self._matrix(0.0)
        factor, failed = lapack.dpotrf(matrix)
        singular = failed or lapack.dpocon(factor, matrix.sum(axis=0).max())[0] < _SINGULAR
        self.jitter = JITTER if singular else 0.0

    @property
    def has_nugget(self) -> bool:
        """Whether there is a noise, and it is the same at every run."""
        return bool(self.noise.any() and not np.ptp(self.noise))

    def located(self, X: Array, scores: Array | None = None) -> Array:
        """Return `(m, d)` inputs in the kernel's coordinates."""
        return X if self.warp is None else self.warp(X, scores)

    @cached_property
    def points(self) -> Array:
        """The design in the kernel's coordinates."""
        return self.located(self.design)

    def input_ranges(self, d: int) -> Array:
        return self.kernel.ranges[:d]

    def _matrix(self, jitter: float) -> Array:
        return self.kernel(self.points, self.points) + np.diag(self.noise + jitter)

    @cached_property
    def solution(self) -> Solution:
        basis, offset = self._trend_at(self.points)
        return solve(self._matrix(self.jitter), basis, self.response - offset)

    @property
    def beta(self) -> Array:
        """The coefficients of the trend's kept terms, with the responses' mean in the constant."""
        if self.known_beta is not None:
            return self.known_beta
        return self.solution.beta + self.response.mean() * (self.trend.kept == 0)

    def _trend_at(self, X: Array) -> tuple[Array, Array | float]:
        """Return the trend terms to estimate, and the part of the mean that is taken as given."""
        if self.known_beta is None:  # centring saves digits when the response has a large offset
            return self.trend(X), self.response.mean()
        return np.empty((len(X), 0)), self.trend(X) @ self.known_beta

    def mean(self, X: Array, scores: Array | None = None, slack: float = 0.0) -> Array:
        """The `(m,)` mean at `(m, d)` inputs, which is quicker with their `scores`, or `slack`."""
        return self._mean_at(self.located(X, scores), slack)

    def _mean_at(self, points: Array, slack: float = 0.0) -> Array:
        fit = self.solution
        mean = self.kernel.times(points, self.points, fit.alpha(), slack)
        for rows in chunks(len(points), len(self.trend.kept)):
            basis, offset = self._trend_at(points[rows])
            mean[rows] += offset + basis @ fit.beta
        return mean

    def slopes(self) -> Array:
        """Return the mean's gradient in the kernel's coordinates, with a row for each run."""
        steps = _DIFFERENCE * np.eye(self.points.shape[1])
        rises = [self._mean_at(self.points + h) - self._mean_at(self.points - h) for h in steps]
        return np.transpose(rises) / (2 * _DIFFERENCE)

    def terms(self, X: Array) -> Terms:
        """Return the kriging mean and the pieces of the covariance at `(m, d)` inputs."""
        return self.terms_at(self.located(X))

    def terms_at(self, points: Array) -> Terms:
        """Return the `Terms` of points that are in the kernel's coordinates already."""
        fit, (basis, offset) = self.solution, self._trend_at(points)
        explained = whiten(fit.L, self.kernel(points, self.points).T)
        unsure = np.linalg.solve(fit.R.T, basis.T) - fit.Q.T @ explained
        mean = offset + basis @ fit.beta + fit.residual @ explained
        return Terms(points, mean, explained, unsure)

    def covariance(self, a: Terms, b: Terms) -> Array:
        """Return the matrix c(a, b) of kriging covariances, as shares of the process variance."""
        return self.kernel(a.points, b.points) - a.explained.T @ b.explained + a.unsure.T @ b.unsure

    def weights(self, terms: Terms) -> Array:
        """Return the `(n, m)` kriging weights of `m` points, which apply to whitened data."""
        return terms.explained + self.solution.Q @ terms.unsure

    def leave_one_out(self) -> Array:
        """Predict each run by the others: its error is alpha_i / P_ii (Dubrule 1983)."""
        return self.response - self.solution.alpha() / self._left_out_precisions()

    def leave_one_out_variances(self) -> Array:
        """Return the variances that the process claims for the errors of `leave_one_out`."""
        return self.variance / self._left_out_precisions()

    def _left_out_precisions(self) -> Array:
        """The diagonal of the projected precision P. Where a run alone sets a term, of K^-1."""
        precisions = np.diag(self.solution.precision())
        alone = self.solution.Q.shape[1] and self.trend.rests_on_one(self.points)
        if not np.any(alone):  # without such a run no trend could be fitted, so it counts as known
            return precisions
        return np.where(alone, np.diag(self.solution.precision(projected=False)), precisions)


# Several outputs as mixes of a few components, each of which has a process of its own.
_APART = 10  # up to this many outputs keep a process each, unless fewer components carry them
_MOST_COMPONENTS = 16  # principal components, each of which costs a whole fit
_NEGLIGIBLE = 1e-4  # the share of each output's variance that the components may leave out


@dataclass
class Mix:
    """The map from `m` components to `k` outputs, `centre + components @ loadings`."""

    centre: Array  # (k,)
    loadings: Array  # (m, k)
    left: Array  # (k,): the variance of each output that the components do not carry

    def values(self, components: list[Array]) -> Array:
        """Turn `m` arrays of the components' values into outputs, along a new last axis."""
        return self.centre + np.stack(components, axis=-1) @ self.loadings

    def variances(self, components: list[Array]) -> Array:
        """Turn the variances of components, taken as independent, into those of the outputs."""
        return np.stack(components, axis=-1) @ self.loadings**2


def unmixed(centre: Array, live: Array) -> Mix:
    """The `Mix` in which each output that is `live` is a component of its own."""
    return Mix(centre * ~live, np.eye(len(live))[live], np.zeros(len(live)))


def reduced(y: Array, live: Array, may_mix: bool) -> tuple[Array, Mix]:
    """Return `(n, m)` components of `(n, k)` responses, and the `Mix` that restores the outputs.

    The components are the outputs marked `live` themselves, unless `may_mix` allows principal
    components and those save enough processes.
    """
    k, centre = y.shape[1], y.mean(axis=0)
    if not may_mix:
        return y[:, live], unmixed(centre, live)
    centred = (y - centre)[:, live]
    scores, loadings, _ = principal_components(centred)
    variances = centred.var(axis=0)
    # left[j]: each output's variance that the first j + 1 components do not carry.
    left = np.maximum(variances - np.cumsum(scores.var(axis=0)[:, None] * loadings**2, axis=0), 0)
    falls_short = (left > _NEGLIGIBLE * variances).any(axis=1)
    m = min(int(falls_short.sum()) + 1, len(left), _MOST_COMPONENTS)
    if live.sum() <= FEW_OUTPUTS or (m >= live.sum() - 1 and live.sum() <= _APART):
        return y[:, live], unmixed(centre, live)
    mix = Mix(centre, np.zeros((m, k)), np.zeros(k))
    mix.loadings[:, live], mix.left[live] = loadings[:m], left[m - 1]
    return scores[:, :m], mix


def pooled(observed: Array, predicted: Array) -> tuple[Array, Array]:
    """Return responses and their predictions as vectors. Several outputs are standardised first."""
    if observed.ndim == 1:
        return observed, predicted
    live = varies(observed)
    centre, unit = observed.mean(axis=0)[live], observed.std(axis=0)[live]
    observed, predicted = (np.ravel((a[:, live] - centre) / unit) for a in (observed, predicted))
    return observed, predicted
