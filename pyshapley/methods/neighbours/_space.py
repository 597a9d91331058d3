"""The space in which distances between the rows of a sample are measured."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Array


class Space:
    """Each input's coordinates, shaken far less than any real gap, so that ties fall at random."""

    def __init__(self, values: Array, weights: Array, rng: np.random.Generator) -> None:
        n = len(values)
        self.varies = np.ptp(values, axis=0) > 0
        levels = [np.unique(column, return_inverse=True) for column in values.T]
        gaps = np.sqrt(weights)
        for i in np.flatnonzero(np.isnan(weights) & self.varies):
            gaps[i] = np.diff(levels[i][0]).min()
        self.parts = []
        for (distinct, level), weight, gap in zip(levels, weights, gaps):
            shake = rng.random((n, 1))
            if np.isnan(weight):
                # An atom beside a continuous part has tiny gaps, lost in the last digit.
                floor = 1e-11 * np.ptp(distinct) * (len(distinct) < n)
                column = (distinct - np.median(distinct))[level, None]
                self.parts.append(column + shake * np.fmax(1e-6 * gap, floor))
            else:
                corners = (level[:, None] == np.arange(len(distinct))) * np.sqrt(weight / 2)
                self.parts.append(np.hstack([corners, shake * 1e-6 * np.nanmin(gaps)]))

    def key(self, subset: Sequence[int] | Array) -> tuple[int, ...]:
        """The members that matter: a constant column tells nothing."""
        return tuple(sorted(int(i) for i in subset if self.varies[i]))

    def points(self, subset: Sequence[int], rows: Array) -> Array:
        return np.hstack([self.parts[i] for i in subset])[rows]
