"""Intervals for an estimate by nearest neighbours, from random splits of its sample.

Its variance falls as 1 / n, so two halves a and b give an unbiased estimate of it, (a - b)^2 / 4.

Neighbours are not quite at the same place, which lowers a closed index. In q continuous dimensions
that bias is about c n^(-2 / q). The means over the halves and over the quarters thus give it:

    bias = (quarters - halves) / (4^(2 / q) - 2^(2 / q)).

The interval is centred on the estimate less its bias. That law is only roughly true, so half the
bias counts as an error too, and no interval is given where the bias passes the standard error.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from ..._arrays import Array
from ...uncertainty._summary import Summary, percent, symmetric, withheld
from ._design import NeighbourDesign, Subset

_FEWEST_NEIGHBOURHOODS = 40  # in the whole sample
_FEWEST_PERMUTATIONS = 20
_MOST_BIAS = 1  # standard errors
_ELSEWHERE = "`shapleyData` has them"


@dataclass
class Splits:
    """What it takes to estimate a table again on a part of the rows."""

    design: NeighbourDesign
    subsets: list[Subset]
    closed_on: Callable[[Array], Array]  # the (subsets, k) closed indices on some rows
    allocated: Callable[[NeighbourDesign, list[Subset], Array], Array]  # the table from those
    rng: np.random.Generator

    def summary(self, closed: Array, splits: int, conf: float) -> Summary:
        """The table that follows from the `closed` indices of all rows, with R's five columns."""
        estimate = self._table(closed)
        columns = ("original", "bias", "std. error", "min. c.i.", "max. c.i.")
        bare = Summary(dict.fromkeys(columns, estimate))
        if lack := self._lack():
            return withheld(bare, f"{lack}; {_ELSEWHERE}")
        halves, quarters = (
            np.array([self._parts(count) for _ in range(splits)]) for count in (2, 4)
        )
        deviations = np.array([self._half_difference(*pair) for pair in halves])
        error = np.sqrt(np.mean(deviations**2, axis=0))
        lost = quarters.mean(axis=(0, 1)) - halves.mean(axis=(0, 1))
        growth = 2 ** (2 / self._dimensions())[:, None]
        bias = estimate - self._table(closed - lost / (growth**2 - growth))
        if not (np.abs(bias) <= _MOST_BIAS * error + 1e-12).all():
            return withheld(bare, f"the neighbours' bias outweighs their error; {_ELSEWHERE}")
        words = f"{percent(conf)}, from {splits} splits of the sample, less the neighbours' bias"
        t = stdtrit(splits, (1 + conf) / 2)
        result = symmetric(estimate - bias, np.hypot(error, bias / 2), t, words)
        result.columns = bare.columns | result.columns | {"original": estimate, "bias": bias}
        result.replicates = estimate + deviations
        return result

    def _lack(self) -> str:
        """What the sample has too few of to be split, if anything."""
        if self._draws().max() + 1 < _FEWEST_NEIGHBOURHOODS * (self.design.neighbours or 2):
            return "the rows are too few"
        if self.design.perms is not None and len(self.design.perms) < _FEWEST_PERMUTATIONS:
            return f"`n_perm` is under {_FEWEST_PERMUTATIONS}"
        return ""

    def _draws(self) -> Array:
        """A number for each row, which its copies share so that they stay in one part."""
        copies = self.design.copies
        return np.arange(len(self.design.values)) if copies is None else copies

    def _parts(self, count: int) -> list[Array]:
        """The closed indices on each part of one random split."""
        draws = self._draws()
        part = self.rng.permutation(draws.max() + 1)[draws] % count
        return [self.closed_on(np.flatnonzero(part == j)) for j in range(count)]

    def _half_difference(self, first: Array, second: Array) -> Array:
        """(a - b) / 2. Random permutations are split too, so that their error counts."""
        perms = self.design.perms
        one, other = (
            (None, None) if perms is None else np.array_split(self.rng.permutation(perms), 2)
        )
        return (self._table(first, one) - self._table(second, other)) / 2

    def _table(self, closed: Array, perms: Array | None = None) -> Array:
        design = self.design if perms is None else replace(self.design, perms=perms)
        return self.allocated(design, self.subsets, closed)[None]

    def _dimensions(self) -> Array:
        """The q of each subset."""
        is_continuous = np.isnan(self.design.weights) & (np.ptp(self.design.values, axis=0) > 0)
        return np.array([max(is_continuous[list(subset)].sum(), 1) for subset in self.subsets])
