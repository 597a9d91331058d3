"""Matérn correlations, as products over the inputs (DiceKriging's) or of one distance."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtri, fdtri

from ..._arrays import Array, chunks

SMOOTHNESS = {"matern5_2": 2.5, "matern3_2": 1.5, "gauss": np.inf, "exp": 0.5}
_FARTHEST_TAIL = 1e-10
_CACHED = 2**15  # numbers that stay in the processor's cache


class Kernel:
    def __init__(self, covtype: str, ranges: Array, radial: bool = False) -> None:
        self.covtype, self.ranges, self.radial = covtype, ranges, radial

    @property
    def nu(self) -> float:
        return SMOOTHNESS[self.covtype]

    def __call__(self, A: Array, B: Array) -> Array:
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

    def times(self, A: Array, B: Array, weights: Array) -> Array:
        """`self(A, B) @ weights`, for a great many points `A`."""
        result, by_distance = np.empty(len(A)), self.radial or np.isinf(self.nu)
        left, right = self._factors(A, B)
        for rows in chunks(len(A), len(B), _CACHED):
            own = self._of_squares(left[rows] @ right)[0] if by_distance else self(A[rows], B)
            result[rows] = own @ weights
        return result

    def with_decay(self, points: Array) -> tuple[Array, Array]:
        """A radial kernel's correlations, and -(d correlation / d distance) / distance."""
        squares = np.matmul(*self._factors(points, points))
        np.fill_diagonal(squares, 0)
        correlations, h, falling = self._of_squares(squares)
        if self.nu < 1:
            return correlations, np.divide(falling, h, out=np.zeros_like(h), where=h > 0)
        if np.isinf(self.nu):
            return correlations, correlations
        return correlations, 3 * falling if self.nu < 2 else (1 + h) * falling * (5 / 3)

    def _factors(self, A: Array, B: Array) -> tuple[Array, Array]:
        """Matrices whose product holds scaled squared distances, |a|^2 - 2 a.b + |b|^2."""
        scale = np.sqrt(0.5 if np.isinf(self.nu) else 2 * self.nu) / self.ranges
        a, b = ((points - B.mean(axis=0)) * scale for points in (A, B))
        left = np.column_stack([a, np.einsum("ij,ij->i", a, a), np.ones(len(a))])
        return left, np.vstack([-2 * b.T, np.ones(len(b)), np.einsum("ij,ij->i", b, b)])

    def _of_squares(self, squares: Array) -> tuple[Array, Array, Array]:
        """The correlations, h and exp(-h). It overwrites its argument."""
        h = squares if np.isinf(self.nu) else np.sqrt(np.abs(squares, out=squares), out=squares)
        falling = np.negative(h)
        np.exp(falling, out=falling)
        if not 1 < self.nu < np.inf:
            return falling, h, falling
        correlations = self._polynomial(h)
        correlations *= falling
        return correlations, h, falling

    def _polynomial(self, h: Array) -> Array:
        """What multiplies exp(-h), for h = sqrt(2 nu) distance / range: 1 + h (+ h^2 / 3)."""
        if self.nu < 2:
            return h + 1
        result = h * (1 / 3)
        result += 1
        result *= h
        result += 1
        return result

    def _decay(self, h: Array) -> Array:
        """-(d log correlation / d h) / h."""
        if self.nu < 1:
            return np.divide(1, h, out=np.zeros_like(h), where=h > 0)
        return 1 / (1 + h) if self.nu < 2 else (1 + h) / (3 + h * (3 + h))

    def range_slopes(self, points: Array, pull: Array, correlations: Array) -> Array:
        """For a product: d sum(pull * correlations) / d log(range), for each range."""
        slopes, gaussian = np.zeros(len(self.ranges)), np.isinf(self.nu)
        scaled = np.ascontiguousarray(
            (points * (1 if gaussian else np.sqrt(2 * self.nu)) / self.ranges).T
        )
        for rows in chunks(len(points), len(points), _CACHED // 2):
            # By symmetry, the columns before these rows count twice, and those after them not.
            weights = pull[rows, : rows.stop] * correlations[rows, : rows.stop]
            weights[:, : rows.start] *= 2
            for j, column in enumerate(scaled):
                h = np.abs(column[rows, None] - column[: rows.stop])
                slopes[j] += np.vdot(weights, h * h if gaussian else h * h * self._decay(h))
        return slopes

    def frequencies(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Weighted draws of the spectral density, a Student law, that reach far into its tails.

        Close to the data, what is left of the variance sits in those tails.
        """
        d = len(self.ranges)
        groups, size = (1, d) if self.radial else (d, 1)
        shape, stretched = (count, groups), min(0.5, 1.5 / groups)
        tail = np.where(
            rng.random(shape) < stretched,
            _FARTHEST_TAIL ** rng.random(shape),
            1 - rng.random(shape),
        )
        density = 1 - stretched - stretched / (tail * np.log(_FARTHEST_TAIL))
        if np.isinf(self.nu):
            radius = np.sqrt(chdtri(size, tail))
        else:
            radius = np.sqrt(size / fdtri(2 * self.nu, size, tail))
        direction = rng.standard_normal((count, groups, size))
        direction /= np.linalg.norm(direction, axis=2, keepdims=True)
        omega = (radius[..., None] * direction).reshape(count, d) / self.ranges
        return omega, 1 / density.prod(axis=1) / count
