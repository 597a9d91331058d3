"""The space in which distances between the rows of a sample are measured."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Array


class Space:
    """Each input's coordinates, with a jitter far below any real gap that breaks ties at random.

    `values` is `(n, d)`. `weights` is NaN for a column of numbers, which is its own coordinate. For
    a column of categories it is the squared distance between two of them, which become the corners
    of a simplex.
    """

    def __init__(self, values: Array, weights: Array, rng: np.random.Generator) -> None:
        n = len(values)
        self.varies = np.ptp(values, axis=0) > 0
        levels = [np.unique(column, return_inverse=True) for column in values.T]
        gaps = np.sqrt(weights)
        for i in np.flatnonzero(np.isnan(weights) & self.varies):
            gaps[i] = np.diff(levels[i][0]).min()
        self.parts = []
        for (distinct, level), weight, gap in zip(levels, weights, gaps):
            jitter = rng.random((n, 1))
            if np.isnan(weight):
                # An atom beside a continuous part has tiny gaps, lost in the last digit.
                floor = 1e-11 * np.ptp(distinct) * (len(distinct) < n)
                column = (distinct - np.median(distinct))[level, None]
                self.parts.append(column + jitter * np.fmax(1e-6 * gap, floor))
            else:
                corners = (level[:, None] == np.arange(len(distinct))) * np.sqrt(weight / 2)
                self.parts.append(np.hstack([corners, jitter * 1e-6 * np.nanmin(gaps)]))

    def key(self, subset: Sequence[int] | Array) -> tuple[int, ...]:
        """The members of a subset that vary. Subsets with the same key have the same neighbours."""
        return tuple(sorted(int(i) for i in subset if self.varies[i]))

    def points(self, subset: Sequence[int], rows: Array) -> Array:
        """The coordinates of these rows in the inputs of the subset."""
        return np.hstack([self.parts[i] for i in subset])[rows]
