"""Matérn correlations, as products over the inputs (DiceKriging's) or of one distance."""

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import chdtri, fdtri

from ..._arrays import Array, chunks

SMOOTHNESS = {"matern5_2": 2.5, "matern3_2": 1.5, "gauss": np.inf, "exp": 0.5}
_FARTHEST_TAIL = 1e-10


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
        for rows in chunks(len(a), len(b), 2**15):  # small enough to stay in the cache
            distance = cdist(a[rows], b, "euclidean" if self.radial else "cityblock")
            np.exp(-distance, out=result[rows])
            if self.nu > 1:
                gaps = (np.abs(a[rows, j, None] - b[:, j]) for j in range(a.shape[1]))
                for h in [distance] if self.radial else gaps:
                    result[rows] *= 1 + h if self.nu < 2 else 1 + h * (1 + h / 3)
        return result

    def range_slope(self, column: Array, j: int) -> Array:
        """d log(correlation) / d log(range j) between the points of a column, for a product."""
        h = np.abs(column[:, None] - column) / self.ranges[j]
        if np.isinf(self.nu):
            return h * h
        h *= np.sqrt(2 * self.nu)
        if self.nu < 1:
            return h
        return h * h / (1 + h) if self.nu < 2 else h * h * (1 + h) / (3 + h * (3 + h))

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
