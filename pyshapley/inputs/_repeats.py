"""Telling a sample's copies, as an MCMC chain makes them, from rows that agree by chance.

Discrete inputs agree by chance, and such rows are the best of neighbours. A finely spread input
does not, so rows that agree on it are one draw, recorded several times.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._doubts import doubt
from .._messages import listing

_FEWEST_LEVELS = 15  # a finely spread input has more distinct values than this, and than 2 sqrt(n)
# A column's `spacing` is up to the first number for counts and rounded values, and above the second
# for continuous ones.
_LATTICE, _NO_LATTICE = 1.5, 50
_BEYOND_CHANCE = 5  # times the agreements that independent columns would have
_ATOM, _ATOM_SHARE = 10, 0.02  # an atom has 10 times the usual count, and 2% of the rows
_MOST_SHARED = 0.2  # the share of distinct rows that may repeat a continuous value without a doubt


class _Column(NamedTuple):
    """A column's distinct values, which are called its levels."""

    level: Array  # (n,): the level of each row
    counts: Array  # the number of rows at each level
    spacing: float  # the median gap between levels, divided by the least

    @property
    def off_atoms(self) -> Array:
        """Whether each row's value is an ordinary one, unlike the 0 of a rainfall."""
        usual = max(_ATOM * np.median(self.counts), _ATOM_SHARE * len(self.level))
        return self.counts[self.level] <= usual


def draws(values: Array, categorical: Array) -> Array | None:
    """Return a number for each row that its copies share, or None if no row is a copy.

    `values` is `(n, d)`, and `categorical` marks its columns of labels. Equal rows are copies if
    they have an ordinary value, not an atom, in a finely spread column. Where equal rows are no
    commoner than independent columns would make them, columns on a lattice do not count.
    """
    columns = [_column(column) for column in values.T]
    fine = [column for column, coded in zip(columns, categorical) if not coded and _is_fine(column)]
    if not fine or any(len(column.counts) == len(values) for column in fine):
        return None
    row, counts = _distinct_rows(columns)
    by_chance = np.prod([_agreement(column.counts) for column in columns])
    if _agreement(counts) <= _BEYOND_CHANCE * by_chance:
        fine = [column for column in fine if column.spacing > _LATTICE]
    copied = (counts[row] > 1) & np.any([column.off_atoms for column in fine], axis=0)
    return np.where(copied, row, len(counts) + np.arange(len(row))) if copied.any() else None


def shared_columns(values: Array, categorical: Array) -> list[int]:
    """The finely spread columns whose values different rows share, as independent draws do not."""
    columns = [_column(column) for column in values.T]
    if all(len(column.counts) == len(values) for column in columns):
        return []
    firsts = np.unique(_distinct_rows(columns)[0], return_index=True)[1]
    shared = []
    for place, (column, coded) in enumerate(zip(columns, categorical)):
        levels = column.level[firsts[column.off_atoms[firsts]]]
        continuous = (
            not coded and len(column.counts) > _FEWEST_LEVELS and column.spacing > _NO_LATTICE
        )
        is_repeated = _is_fine(column) and len(np.unique(levels)) < (1 - _MOST_SHARED) * len(levels)
        if continuous and is_repeated:
            shared.append(place)
    return shared


def doubt_shared_values(values: Array, categorical: Array, names: list[str]) -> None:
    shared = [names[i] for i in shared_columns(values, categorical)]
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
    """Return whether the column is finely spread: it has many levels for its number of rows."""
    return bool(len(column.counts) > max(_FEWEST_LEVELS, 2 * np.sqrt(len(column.level))))


def _distinct_rows(columns: list[_Column]) -> tuple[Array, Array]:
    """Return each row's number among the distinct rows, and how often each of those occurs."""
    row = np.zeros_like(columns[0].level)
    for column in columns:
        row = np.unique(row * len(column.counts) + column.level, return_inverse=True)[1]
    return row, np.bincount(row)


def _agreement(counts: Array) -> float:
    """Return the probability that two rows drawn without replacement have the same level."""
    n = counts.sum()
    return float(np.sum(counts * (counts - 1.0)) / (n * (n - 1.0)))
