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
    simulated: Array
    """`(n, quantities, k)` errors of the totals in simulated studies; n is 0 if there are none.

    They are scaled so that their squares add up to the variance of one such study."""
    beyond: Array
    """`(quantities, k)`: what the means owe to a surrogate's values beyond the responses seen."""

    @cached_property
    def counts(self) -> Array:
        """The number of pairs that inform each quantity; NaN where none does."""
        counts = self.informs.sum(axis=(0, 1))
        return np.where(counts > 0, counts, np.nan)

    @cached_property
    def totals(self) -> Array:
        """The `(scramblings, quantities, k)` sums over each scrambling's points."""
        return self.values.sum(axis=0)

    @cached_property
    def means(self) -> Array:
        return self.totals.sum(axis=0) / self.counts

    @cached_property
    def variance(self) -> Array:
        """Var(Y), or NaN for an output that never varied."""
        return np.where(self.means[-1] == 0, np.nan, self.means[-1])

    @cached_property
    def indices(self) -> Array:
        """The `(quantities - 1, k)` ratios A / V."""
        return self.means[:-1] / self.variance

    @cached_property
    def simulated_variance(self) -> Array:
        """The variance of each index over the simulated studies."""
        return np.sum(self.linearised(self.simulated) ** 2, axis=0)

    @cached_property
    def extrapolated(self) -> Array:
        """How far each index moves if the surrogate is held within the responses seen."""
        within = self.means - self.beyond
        with np.errstate(divide="ignore", invalid="ignore"):
            change = np.abs(within[:-1] / within[-1] - self.indices)
        return np.fmin(change, 1) * (self.beyond[-1] != 0)

    def linearised(self, errors: Array) -> Array:
        """What errors in the totals do to the indices: d(A / V) = (dA - (A / V) dV) / V."""
        change = errors[..., -1:, :] * (self.indices * self.counts[:-1] / self.counts[-1])
        np.subtract(errors[..., :-1, :], change, out=change)
        change /= self.counts[:-1] * self.variance
        return change

    def influences(self) -> Array:
        """`(points, scramblings, indices, k)`: what each pair adds to the linearised indices."""
        return self.linearised(self.values - self.means * self.informs)

    def shapley_influences(self, values: Array, q: int) -> Array:
        """The influences on the q Shapley effects, up to a factor, if the sums were `values`."""
        return values[..., :q, :] - self.indices[:q] * values[..., -1:, :]

    def first(self, points: int) -> "Sums":
        """The sums of a study that had stopped after so many points in each scrambling."""
        simulated = np.sqrt(points / len(self.values)) * self.simulated
        return Sums(self.values[:points], self.informs[:points], simulated, self.beyond)

    def only(self, quantities: slice) -> "Sums":
        """The sums of those quantities, and of Var(Y)."""
        kept = np.r_[quantities, -1]
        arrays = (self.values, self.informs, self.simulated, self.beyond)
        return self if len(kept) == len(self.beyond) else Sums(*(a[..., kept, :] for a in arrays))

    def mixed(self, weights: Array) -> "Sums":
        """The sums of some aggregates, which are totals of the outputs' with `(k, g)` weights."""
        values, simulated, beyond = (
            array @ weights for array in (self.values, self.simulated, self.beyond)
        )
        return Sums(values, self.informs, simulated, beyond)

    def __add__(self, other: "Sums") -> "Sums":
        simulated, beyond = self.simulated + other.simulated, self.beyond + other.beyond
        return Sums(self.values + other.values, self.informs, simulated, beyond)


def plain_sums(values: Array, informs: Array) -> Sums:
    """The sums of runs alone, with no surrogate to simulate studies or to extrapolate."""
    return Sums(values, informs, np.empty((0, *values.shape[2:])), np.zeros(values.shape[2:]))
