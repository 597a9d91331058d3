"""The sums of a shared design, and the indices that are ratios of their means."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array


@dataclass
class Sums:
    """What each pair of draws adds to each quantity of a `SharedDesign`, for k outputs.

    The quantities are the numerators of the indices, followed by their denominator Var(Y). An
    index is the mean of its numerator A over the pairs that inform it, over the mean of V.
    """

    values: Array
    """`(points, scramblings, quantities, k)`; 0 where a pair does not inform a quantity."""
    informs: Array
    """`(points, scramblings, quantities, 1)`: 1 where it does."""

    @cached_property
    def counts(self) -> Array:
        """The number of pairs that inform each quantity; NaN where none does."""
        counts = self.informs.sum(axis=(0, 1))
        return np.where(counts > 0, counts, np.nan)

    @cached_property
    def means(self) -> Array:
        return self.values.sum(axis=(0, 1)) / self.counts

    @cached_property
    def variance(self) -> Array:
        """Var(Y), or NaN for an output that never varied."""
        return np.where(self.means[-1] == 0, np.nan, self.means[-1])

    @cached_property
    def indices(self) -> Array:
        """The `(quantities - 1, k)` ratios A / V."""
        return self.means[:-1] / self.variance

    @cached_property
    def influences(self) -> Array:
        """`(points, scramblings, indices, k)`: what each pair adds to the linearised indices.

        Errors in the totals change an index by d(A / V) = (dA - (A / V) dV) / V.
        """
        errors = self.values - self.means * self.informs
        change = errors[..., -1:, :] * (self.indices * self.counts[:-1] / self.counts[-1])
        np.subtract(errors[..., :-1, :], change, out=change)
        change /= self.counts[:-1] * self.variance
        return change

    def first(self, points: int) -> "Sums":
        """The sums of a study that had stopped after so many points in each scrambling."""
        if points == len(self.values):
            return self
        return Sums(self.values[:points], self.informs[:points])
