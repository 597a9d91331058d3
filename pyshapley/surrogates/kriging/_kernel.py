"""Matérn correlations, as products over the inputs (DiceKriging's) or of one distance.

With the smoothness nu and h = sqrt(2 nu) distance / range, the correlations are

    exp         nu = 1/2    exp(-h)
    matern3_2   nu = 3/2    (1 + h) exp(-h)
    matern5_2   nu = 5/2    (1 + h + h^2 / 3) exp(-h)
    gauss       the limit   exp(-(distance / range)^2 / 2)

(Rasmussen and Williams 2006, section 4.2).
"""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtri, fdtri

from ..._arrays import Array, chunks

SMOOTHNESS = {"matern5_2": 2.5, "matern3_2": 1.5, "gauss": np.inf, "exp": 0.5}
_FARTHEST_TAIL = 1e-10  # the least tail probability at which frequencies are drawn on purpose
_CACHED = 2**15  # numbers that stay in the processor's cache
_SINGLE = 1e-7  # the round-off of a correlation in single precision


class Kernel:
    """A correlation function, with one of its `(d,)` ranges for each coordinate.

    It is a product over them, or if `radial` a function of the Euclidean distance in ranges. For
    "gauss" both are the same.
    """

    def __init__(self, covtype: str, ranges: Array, radial: bool = False) -> None:
        self.covtype, self.ranges, self.radial = covtype, ranges, radial

    @property
    def nu(self) -> float:
        return SMOOTHNESS[self.covtype]

    def __call__(self, A: Array, B: Array) -> Array:
        """Return the `(len(A), len(B))` correlations between two sets of points."""
        if np.isinf(self.nu):
            return np.exp(-0.5 * cdist(A / self.ranges, B / self.ranges, "sqeuclidean"))
        a, b = (points * (np.sqrt(2 * self.nu) / self.ranges) for points in (A, B))
        result = np.empty((len(a), len(b)))
        for rows in chunks(len(a), len(b), _CACHED):
            distance = cdist(a[rows], b, "euclidean" if self.radial else "cityblock")
            np.exp(-distance, out=result[rows])
            if self.nu > 1:
                gaps = (np.abs(a[rows, j, None] - b[:, j]) for j in range(a.shape[1]))
                for h in [distance] if self.radial else gaps:
                    result[rows] *= self._polynomial(h)
        return result

    def times(self, A: Array, B: Array, weights: Array, slack: float = 0.0) -> Array:
        """Return `self(A, B) @ weights` for a great many points `A`, without the whole matrix.

        Single precision is twice as quick, and serves if its round-off is within the `slack`. That
        grows with the weights, which nearly cancel where the kernel is smooth.
        """
        result, by_distance = np.empty(len(A)), self.radial or np.isinf(self.nu)
        left, right = self._factors(A, B)
        unit = np.abs(weights).max() or 1.0  # single precision has a short range too
        weights = weights / unit
        if _SINGLE * unit * np.sqrt(weights @ weights * (1 + right[-1].mean())) < slack:
            left, right, weights = (each.astype(np.float32) for each in (left, right, weights))
        for rows in chunks(len(A), len(B), _CACHED):
            block = self._of_squares(left[rows] @ right)[0] if by_distance else self(A[rows], B)
            result[rows] = block @ weights
        return unit * result

    def with_decay(self, points: Array) -> tuple[Array, Array]:
        """A radial kernel's `(n, n)` k, and the -k'(r) / r of its gradient, with r in ranges."""
        squares = np.matmul(*self._factors(points, points))
        np.fill_diagonal(squares, 0)
        correlations, h, exponential = self._of_squares(squares)
        if self.nu < 1:
            return correlations, np.divide(exponential, h, out=np.zeros_like(h), where=h > 0)
        if np.isinf(self.nu):
            return correlations, correlations
        return correlations, 3 * exponential if self.nu < 2 else (1 + h) * exponential * (5 / 3)

    def _factors(self, A: Array, B: Array) -> tuple[Array, Array]:
        """Return two matrices whose product holds the squares |a|^2 - 2 a.b + |b|^2.

        The points are scaled so that these are h^2, or for "gauss" minus the log-correlation. One
        matrix product is quicker than taking differences, but loses digits, so the points are
        centred first.
        """
        scale = np.sqrt(0.5 if np.isinf(self.nu) else 2 * self.nu) / self.ranges
        centre = B.mean(axis=0)
        b = (B - centre) * scale
        a = b if A is B else (A - centre) * scale
        left = np.column_stack([a, np.einsum("ij,ij->i", a, a), np.ones(len(a))])
        return left, np.vstack([-2 * b.T, np.ones(len(b)), np.einsum("ij,ij->i", b, b)])

    def _of_squares(self, squares: Array) -> tuple[Array, Array, Array]:
        """Overwrite the squares of `_factors`; return k, h (for "gauss" the squares), exp(-h)."""
        h = squares if np.isinf(self.nu) else np.sqrt(np.abs(squares, out=squares), out=squares)
        exponential = np.negative(h)
        np.exp(exponential, out=exponential)
        if not 1 < self.nu < np.inf:
            return exponential, h, exponential
        correlations = self._polynomial(h)
        correlations *= exponential
        return correlations, h, exponential

    def _polynomial(self, h: Array) -> Array:
        """Return the factor of exp(-h): 1 + h for nu = 3/2, and 1 + h + h^2 / 3 for nu = 5/2."""
        if self.nu < 2:
            return h + 1
        result = h * (1 / 3)
        result += 1
        result *= h
        result += 1
        return result

    def _decay(self, h: Array) -> Array:
        """Return -(d log k / dh) / h, for a one-dimensional Matérn correlation k."""
        if self.nu < 1:
            return np.divide(1, h, out=np.zeros_like(h), where=h > 0)
        return 1 / (1 + h) if self.nu < 2 else (1 + h) / (3 + h * (3 + h))

    def range_slopes(self, points: Array, by_matrix: Array, correlations: Array) -> Array:
        """Return a product kernel's `(d,)` derivatives of sum(by_matrix * K) in each log(range).

        `correlations` is K, the `(n, n)` matrix among the points, and `by_matrix` is symmetric. For
        each input, d K / d log(range) = K h^2 `_decay`(h).
        """
        slopes, gaussian = np.zeros(len(self.ranges)), np.isinf(self.nu)
        factor = 1 if gaussian else np.sqrt(2 * self.nu)
        scaled = np.ascontiguousarray((points * factor / self.ranges).T)
        for rows in chunks(len(points), len(points), _CACHED // 2):
            # By symmetry, the columns before these rows count twice, and those after them not.
            weights = by_matrix[rows, : rows.stop] * correlations[rows, : rows.stop]
            weights[:, : rows.start] *= 2
            for j, column in enumerate(scaled):
                h = np.abs(column[rows, None] - column[: rows.stop])
                slopes[j] += np.vdot(weights, h * h if gaussian else h * h * self._decay(h))
        return slopes

    def frequencies(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Draw `(count, d)` frequencies of the kernel's spectral density, with `(count,)` weights.

        The sum of weight * cos(frequency . (a - b)) is then an unbiased estimate of the correlation
        (Bochner's theorem). The density is a Student law with 2 nu degrees of freedom, or a normal
        law for "gauss": one in d dimensions for a radial kernel, and one for each input for a
        product.

        Close to the data, what is left of the variance sits far in the tails of that law. So this
        is importance sampling: a radius comes from its tail probability, which is sometimes
        log-uniform instead of uniform.
        """
        d = len(self.ranges)
        groups, size = (1, d) if self.radial else (d, 1)
        # The chance of a log-uniform tail. It falls with the number of groups, lest the product of
        # their weights become too uneven.
        stretched = min(0.5, 1.5 / groups)
        choice, exponent, uniform = rng.random((3, count, groups))
        tail = np.where(choice < stretched, _FARTHEST_TAIL**exponent, 1 - uniform)
        density = 1 - stretched - stretched / (tail * np.log(_FARTHEST_TAIL))
        if np.isinf(self.nu):
            radius = np.sqrt(chdtri(size, tail))
        else:
            radius = np.sqrt(size / fdtri(2 * self.nu, size, tail))
        direction = rng.standard_normal((count, groups, size))
        direction /= np.linalg.norm(direction, axis=2, keepdims=True)
        omega = (radius[..., None] * direction).reshape(count, d) / self.ranges
        return omega, 1 / density.prod(axis=1) / count
