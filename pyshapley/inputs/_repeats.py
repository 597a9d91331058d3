"""Telling a sample's copies, as an MCMC chain makes them, from rows that agree by chance.

Discrete inputs agree by chance, and such rows are the best of neighbours. A finely spread input
does not, so rows that agree on it are one draw, recorded several times.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._doubts import doubt
from .._messages import listing

_FEWEST_LEVELS = 15  # of a finely spread input, and at least 2 sqrt(n)
_LATTICE = 1.5  # a typical gap this close to the least one is that of counts, or of rounding
_NO_LATTICE = 50
_BEYOND_CHANCE = 5  # times the agreements that independent columns would have
_ATOM, _ATOM_SHARE = 10, 0.02  # an atom has 10 times the usual count, and 2% of the rows
_MOST_SHARED = 0.2


class _Column(NamedTuple):
    level: Array  # of each row
    counts: Array  # of each level
    spacing: float  # the typical gap between levels, over the least

    @property
    def off_atoms(self) -> Array:
        """Whether each row's value is an ordinary one, unlike the 0 of a rainfall."""
        usual = max(_ATOM * np.median(self.counts), _ATOM_SHARE * len(self.level))
        return self.counts[self.level] <= usual


def draws(values: Array, categorical: Array) -> Array | None:
    """A label for each row that its copies share; None if there are no copies."""
    columns = [_column(column) for column in values.T]
    fine = [own for own, coded in zip(columns, categorical) if not coded and _is_fine(own)]
    if not fine or any(len(own.counts) == len(values) for own in fine):
        return None
    row, counts = _distinct_rows(columns)
    by_chance = np.prod([_agreement(own.counts) for own in columns])
    if _agreement(counts) <= _BEYOND_CHANCE * by_chance:
        fine = [own for own in fine if own.spacing > _LATTICE]
    copied = (counts[row] > 1) & np.any([own.off_atoms for own in fine], axis=0)
    return np.where(copied, row, len(counts) + np.arange(len(row))) if copied.any() else None


def doubt_shared_values(values: Array, categorical: Array, names: list[str]) -> None:
    """Different rows that share a finely spread value were not drawn independently."""
    columns = [_column(column) for column in values.T]
    if all(len(own.counts) == len(values) for own in columns):
        return
    firsts = np.unique(_distinct_rows(columns)[0], return_index=True)[1]
    shared = []
    for name, own, coded in zip(names, columns, categorical):
        levels = own.level[firsts[own.off_atoms[firsts]]]
        continuous = not coded and len(own.counts) > _FEWEST_LEVELS and own.spacing > _NO_LATTICE
        is_drawn = _is_fine(own) and len(np.unique(levels)) < (1 - _MOST_SHARED) * len(levels)
        if continuous and is_drawn:
            shared.append(name)
    if shared:
        doubt(
            f"Different rows of `X` share their values of {listing(shared)}, as in a pick-freeze "
            "design or a Gibbs chain. The rows are not independent draws, so the indices may be "
            "far off: keep only rows that are, such as the design's first sample."
        )


def _column(values: Array) -> _Column:
    levels, level, counts = np.unique(values, return_inverse=True, return_counts=True)
    gaps = np.diff(levels)
    gaps = gaps[gaps > 1e-13 * np.abs(levels).max()]  # 0.1 + 0.2 is the level 0.3
    return _Column(level, counts, np.median(gaps) / gaps.min() if len(gaps) else 1.0)


def _is_fine(column: _Column) -> bool:
    return bool(len(column.counts) > max(_FEWEST_LEVELS, 2 * np.sqrt(len(column.level))))


def _distinct_rows(columns: list[_Column]) -> tuple[Array, Array]:
    """Each row's number among the distinct ones, and how often each of those comes."""
    row = np.zeros_like(columns[0].level)
    for own in columns:
        row = np.unique(row * len(own.counts) + own.level, return_inverse=True)[1]
    return row, np.bincount(row)


def _agreement(counts: Array) -> float:
    """The chance that two different rows agree."""
    n = counts.sum()
    return float(np.sum(counts * (counts - 1.0)) / (n * (n - 1.0)))
