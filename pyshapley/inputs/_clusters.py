"""Finding the clusters of a table: sets of rows that share one draw of some columns.

A hundred scenarios, each run under ten policies, are a thousand rows but a hundred draws of the
scenario's inputs. Within the table each of those inputs seems to determine the others. In the
population it does not, and only knowing the clusters tells the two apart.

The order of the rows plays no part. The levels of a design, counts and rounded measures repeat too,
but they lie at regular steps and fill their grid, which draws do not.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .._arrays import Array
from .._messages import doubt, listing
from ..uncertainty import _constants as constants

_FEWEST_CLUSTERS = 10  # with fewer, no regression can be judged on clusters that it has not seen
# The share of the rows that must have company in their cluster. Rounding alone gives some of it.
_SHARED, _SHARED_IF_ROUNDED = 0.5, 0.8
_LARGEST = 0.25  # the share of the rows that one cluster may hold
_IRREGULAR = 3  # the median gap between draws is over so many times the least
TURNS = 1 / 3  # a random sequence changes direction at 2 steps in 3, and a curve at few
_FEWEST_LEVELS = 8  # of a rounded column, for empty places to show between its draws
_ISOLATED = 0.7  # of the cells that rows would fill if they were spread over neighbouring levels
_COLLISIONS = 1.3  # the most by which other columns split draws that were rounded to one value
_MOST_ANCHORS = 12  # the columns from which a search starts, the finest first


class Clusters(NamedTuple):
    """One grouping of the rows. Crossed ones, such as scenarios and policies, are several."""

    of_row: Array
    """`(n,)` numbers from 0."""
    columns: list[int]
    """The columns whose repeats show it."""


def found_clusters(values: Array, unordered: Array) -> list[Clusters]:
    """The groupings of the rows of `(n, p)` values, of which the columns `unordered` are labels."""
    distinct, levels = zip(*(np.unique(column, return_inverse=True) for column in values.T))
    counts = np.array([len(each) for each in distinct])
    repeating = [i for i in np.argsort(-counts, kind="stable").tolist() if _are_shared(levels[i])]
    numbers = [i for i in repeating if not unordered[i] and counts[i] >= _FEWEST_LEVELS]
    found: list[Clusters] = []
    anchors = [i for i in repeating if counts[i] >= _FEWEST_CLUSTERS]
    for _ in range(_MOST_ANCHORS):
        if not anchors:
            break
        i = anchors.pop(0)
        cell, partners = levels[i], [j for j in numbers if j != i]
        if unordered[i]:
            shown = [j for j in partners if _describes(cell, levels[j], distinct[j])]
        elif _are_draws(distinct[i], np.bincount(cell)):
            cell, shown = _without_collisions(cell, [levels[j] for j in partners]), [i]
        else:
            cell, shown = _drawn_together(i, levels, partners)
        if shown and _are_shared(cell) and are_enough_clusters(cell):
            fine = [j for j in repeating if 2 * counts[j] > cell.max()]
            own = [j for j in fine if lies_within(cell, levels[j])]
            found = _joined(found, Clusters(cell, sorted({i, *shown, *own})))
            anchors = [j for j in anchors if j not in own]
    return found


def are_enough_clusters(cell: Array) -> bool:
    """Whether cells that are numbered from 0 are many enough, and even enough, to be held out."""
    sizes = np.bincount(cell)
    return bool(len(sizes) >= _FEWEST_CLUSTERS and sizes.max() <= _LARGEST * len(cell))


def _are_draws(distinct: Array, counts: Array) -> bool:
    """Whether sorted distinct values, with those `counts`, are as haphazard as draws.

    Their gaps go up and down, unlike those of squares or roots, and are neither equal nor small
    multiples of one step. The same holds for their logarithms, and if they are logarithms.
    """
    if np.mean(counts == 1) > 1 / 3 or np.sort(counts)[-2] > 8 * np.median(counts):
        return False  # rounded measures thin out into values that occur once; one atom may stay
    scales = [distinct, *([np.log(distinct)] if distinct[0] > 0 else [])]
    for scale in scales + ([np.exp(distinct - distinct[-1])] if np.ptp(distinct) < 20 else []):
        gaps = np.diff(scale)
        gaps = gaps[gaps > 1e-12 * np.abs(scale).max()]  # 0.1 + 0.2 is the level 0.3
        if len(gaps) < 2:
            return False
        steps, changes = gaps / gaps.min(), np.diff(np.log(gaps))
        is_lattice = np.median(steps) <= _IRREGULAR and np.abs(steps - steps.round()).mean() < 0.1
        if is_lattice or turns(changes * (np.abs(changes) > 0.05)) <= TURNS:
            return False
    return True


def turns(changes: Array) -> float:
    """The share of a sequence's steps at which it changes direction."""
    moves = np.sign(changes[changes != 0])
    return np.count_nonzero(np.diff(moves)) / max(len(changes) - 1, 1)


def _are_shared(cell: Array, share: float = _SHARED) -> bool:
    return bool(np.mean(np.bincount(cell)[cell] > 1) >= share)


def crossing(first: Array, second: Array) -> Array:
    """Number from 0 the cells in which rows agree in two groupings."""
    return np.unique(first * (second.max() + 1) + second, return_inverse=True)[1]


def lies_within(inner: Array, outer: Array) -> bool:
    """Whether rows that agree in the first grouping agree in the second."""
    last = np.zeros(inner.max() + 1, dtype=outer.dtype)
    last[inner] = outer
    return bool(np.array_equal(last[inner], outer))


def _describes(label: Array, level: Array, distinct: Array) -> bool:
    """Whether a number belongs to each label, as an age does to a patient, and not by design."""
    is_designed = level.max() == label.max() and not _are_draws(distinct, np.full(len(distinct), 2))
    return lies_within(label, level) and not is_designed


def _without_collisions(cell: Array, others: list[Array]) -> Array:
    """Split the few cells that hold several draws, by the columns that are nearly constant."""
    for level in others:
        finer = crossing(cell, level)
        cell = finer if finer.max() + 1 <= _COLLISIONS * (cell.max() + 1) else cell
    return cell


def _drawn_together(
    anchor: int, levels: tuple[Array, ...], partners: list[int]
) -> tuple[Array, list[int]]:
    """The cells of the rounded columns that repeat with the `anchor`, and which those are.

    Independent rows that agree in two columns have neighbours that nearly agree. So spreading the
    rows of each cell over the nearest levels would fill few new cells, unless they are one draw. A
    column that is heaped on round values passes that test, but fills no more cells when shuffled.
    """
    cell, rng = levels[anchor], np.random.default_rng(0)
    shown: list[int] = []
    for j in partners:
        finer = crossing(cell, levels[j])
        if not _are_shared(finer, _SHARED_IF_ROUNDED):
            continue
        sizes, order = np.bincount(finer), np.argsort(finer, kind="stable")
        level = levels[j][order]
        place = np.arange(len(finer)) - (np.cumsum(sizes) - sizes)[finer[order]]
        spread = np.clip(level + np.array([0, 1, -1, 2, -2])[place % 5], 0, level.max())
        shuffled = rng.permutation(level)
        filled = min(crossing(cell[order], each).max() + 1 for each in (spread, shuffled))
        is_curve = _follows(levels[j], levels[anchor]) or _follows(levels[anchor], levels[j])
        if len(sizes) <= _ISOLATED * filled and not is_curve:
            cell, shown = finer, [*shown, j]
    return _without_collisions(cell, [levels[j] for j in partners]) if shown else cell, shown


def _follows(level: Array, source: Array) -> bool:
    """Whether a column's mean level moves smoothly from each level of the `source` to the next."""
    return turns(np.diff(np.bincount(source, level) / np.bincount(source))) <= TURNS


def _joined(found: list[Clusters], new: Clusters) -> list[Clusters]:
    """Add a grouping. It merges with one that it overlaps or lies within, and else crosses it.

    The columns of a pick-freeze design each repeat in other rows, and merge into its base draws.
    """
    for place, old in enumerate(found):
        first, second = old.of_row, old.of_row.max() + 1 + new.of_row
        size = second.max() + 1
        links = csr_array((np.ones(len(first)), (first, second)), shape=(size, size))
        merged = connected_components(links, directed=False)[1][first].astype(int)
        if are_enough_clusters(merged):
            whole = Clusters(merged, sorted({*old.columns, *new.columns}))
            return _joined([*found[:place], *found[place + 1 :]], whole)
    return [*found, new]


# Telling a sample's copies, as an MCMC chain makes them, from rows that agree by chance.
# Discrete inputs agree by chance, and such rows are the best of neighbours. A finely spread input
# does not, so rows that agree on it are one draw, recorded several times.
_FEWEST_DISTINCT = 15  # a finely spread input has more distinct values than this and 2 sqrt(n)
# A column's `spacing` is up to the first number for counts and rounded values, and above the second
# for continuous ones.
_LATTICE, _NO_LATTICE = 1.5, 50
_BEYOND_CHANCE = 5  # times the agreements that independent columns would have
_ATOM, _ATOM_SHARE = 10, 0.02  # an atom has 10 times the usual count, and 2% of the rows


class _Column:
    """A column by its distinct values: the `level` of each row, and the `counts` of each level.

    `spacing` is the median gap between levels, divided by the least.
    """

    def __init__(self, values: Array) -> None:
        levels, self.level, self.counts = np.unique(values, return_inverse=True, return_counts=True)
        gaps = np.diff(levels)
        gaps = gaps[gaps > 1e-13 * np.abs(levels).max()]  # 0.1 + 0.2 is the level 0.3
        self.spacing = np.median(gaps) / gaps.min() if len(gaps) else 1.0
        self.is_fine = len(levels) > max(_FEWEST_DISTINCT, 2 * np.sqrt(len(values)))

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
    columns = [_Column(column) for column in values.T]
    fine = [column for column, coded in zip(columns, categorical) if not coded and column.is_fine]
    if not fine or any(len(column.counts) == len(values) for column in fine):
        return None
    row = _distinct_rows(columns)
    counts = np.bincount(row)
    by_chance = np.prod([_agreement(column.counts) for column in columns])
    if _agreement(counts) <= _BEYOND_CHANCE * by_chance:
        fine = [column for column in fine if column.spacing > _LATTICE]
    copied = (counts[row] > 1) & np.any([column.off_atoms for column in fine], axis=0)
    return np.where(copied, row, len(counts) + np.arange(len(row))) if copied.any() else None


def doubt_shared_values(values: Array, categorical: Array, names: list[str]) -> None:
    """Doubt finely spread columns whose values different rows share, unlike independent draws."""
    columns = [_Column(column) for column in values.T]
    if all(len(column.counts) == len(values) for column in columns):
        return
    firsts, shared = np.unique(_distinct_rows(columns), return_index=True)[1], []
    for name, column, coded in zip(names, columns, categorical):
        levels = column.level[firsts[column.off_atoms[firsts]]]
        is_continuous = not coded and column.is_fine and column.spacing > _NO_LATTICE
        if is_continuous and len(np.unique(levels)) < (1 - constants.MOST_SHARED) * len(levels):
            shared.append(name)
    if shared:
        doubt(
            f"Different rows of `X` share their values of {listing(shared)}, as in a pick-freeze "
            "design or a Gibbs chain. The rows are not independent draws, so the indices may be "
            "far off: keep only rows that are, such as the design's first sample."
        )


def _distinct_rows(columns: list[_Column]) -> Array:
    """Return each row's number among the distinct rows."""
    return reduce(crossing, (column.level for column in columns))


def _agreement(counts: Array) -> float:
    """Return the probability that two rows drawn without replacement have the same level."""
    n = counts.sum()
    return float(np.sum(counts * (counts - 1.0)) / (n * (n - 1.0)))
