"""The sums of a shared design, and the indices that are ratios of their means."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array


@dataclass
class Sums:
    """The 3 q + 1 quantities are those of `SharedDesign`; the last is Var(Y)."""

    values: Array  # (points, scramblings, 3 q + 1, k)
    informs: Array  # the same with k = 1: whether the pair informs the quantity
    # (rehearsals, 3 q + 1, k) errors of the totals, whose squares add up to a least variance.
    rehearsed: Array
    unseen: Array  # (3 q + 1, k): the part of the means that lies beyond the responses seen

    @cached_property
    def counts(self) -> Array:
        """The pairs that inform each quantity; NaN where none does."""
        counts = self.informs.sum(axis=(0, 1))
        return np.where(counts > 0, counts, np.nan)

    @cached_property
    def totals(self) -> Array:
        """For each scrambling."""
        return self.values.sum(axis=0)

    @cached_property
    def means(self) -> Array:
        return self.totals.sum(axis=0) / self.counts

    @cached_property
    def variance(self) -> Array:
        return np.where(self.means[-1] == 0, np.nan, self.means[-1])

    @cached_property
    def indices(self) -> Array:
        """`(3 q, k)`."""
        return self.means[:-1] / self.variance

    @cached_property
    def least_variance(self) -> Array:
        return np.sum(self.linearised(self.rehearsed) ** 2, axis=0)

    @cached_property
    def extrapolated(self) -> Array:
        """How far the indices move if the output never passes the responses seen."""
        seen = self.means - self.unseen
        with np.errstate(divide="ignore", invalid="ignore"):
            moved = np.abs(seen[:-1] / seen[-1] - self.indices)
        return np.fmin(moved, 1) * (self.unseen[-1] != 0)

    def linearised(self, errors: Array) -> Array:
        """What errors in the totals do to the indices: d(A / V) = (dA - (A / V) dV) / V."""
        moved = errors[..., -1:, :] * (self.indices * self.counts[:-1] / self.counts[-1])
        np.subtract(errors[..., :-1, :], moved, out=moved)
        moved /= self.counts[:-1] * self.variance
        return moved

    def influences(self) -> Array:
        """What each pair adds to the linearised indices."""
        return self.linearised(self.values - self.means * self.informs)

    def shapley_influences(self, values: Array, q: int) -> Array:
        """The same for the Shapley effects alone, up to a factor, if the sums were `values`."""
        return values[..., :q, :] - self.indices[:q] * values[..., -1:, :]

    def first(self, points: int) -> "Sums":
        """The same for the first points of each scrambling."""
        scale = np.sqrt(points / len(self.values))
        return Sums(
            self.values[:points], self.informs[:points], scale * self.rehearsed, self.unseen
        )

    def only(self, quantities: slice) -> "Sums":
        """Those, and Var(Y)."""
        kept = np.r_[quantities, -1]
        arrays = (self.values, self.informs, self.rehearsed, self.unseen)
        return self if len(kept) == len(self.unseen) else Sums(*(a[..., kept, :] for a in arrays))

    def mixed(self, weights: Array) -> "Sums":
        """One output, whose sums are the weighted totals of the k outputs'."""
        values, rehearsed, unseen = (
            a @ weights[:, None] for a in (self.values, self.rehearsed, self.unseen)
        )
        return Sums(values, self.informs, rehearsed, unseen)

    def __add__(self, other: "Sums") -> "Sums":
        rehearsed, unseen = self.rehearsed + other.rehearsed, self.unseen + other.unseen
        return Sums(self.values + other.values, self.informs, rehearsed, unseen)


def plain_sums(values: Array, informs: Array) -> Sums:
    """With no control variate, and so nothing rehearsed or extrapolated."""
    return Sums(values, informs, np.empty((0, *values.shape[2:])), np.zeros(values.shape[2:]))
