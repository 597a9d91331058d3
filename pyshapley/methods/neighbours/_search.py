"""A sample as its own design: rows that are close in X_u stand for draws that hold X_u.

The variance of the responses among such rows estimates E Var(Y | X_u). One minus its share of
Var(Y) is the closed index of the subset u, from which all the other indices follow. Nothing here
builds an n by n matrix.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.special import stdtrit

from ..._allocations import along_permutations, shapley_values
from ..._arrays import Array, chunks, subset_members
from ..._resources import on_threads
from ...uncertainty import _constants as constants
from ...uncertainty._statistic import Summary, percent, symmetric, withheld

Subset = tuple[int, ...]
_QUICK = 5000  # searches, which take less time than starting threads
_REGION_DRAWS = 20  # nearest draws, whose mean number of copies stands for that of their region
_MOST_SCANNED = 8  # neighbours; a scan passes over all rows for each


class Draws(NamedTuple):
    """A sample whose copies are merged, since a row's copies are not its neighbours."""

    of_row: Array  # each row's draw
    first: Array  # each draw's first row
    copies: Array  # each draw's number of rows
    mean: Array  # (draws, k) responses
    within: Array  # their variance among the copies, as replicates of a noisy model have it

    @classmethod
    def merged(cls, labels: Array, y: Array) -> "Draws":
        """Merge the rows that share one of the `(n,)` labels, with their `(n, k)` responses."""
        # Numbered by their first rows, which keeps the rows' random order.
        of_row = pd.factorize(labels)[0]
        _, first, copies = np.unique(of_row, return_index=True, return_counts=True)
        mean, squares = np.zeros((2, len(first), y.shape[1]))
        np.add.at(mean, of_row, y / copies[of_row, None])
        np.add.at(squares, of_row, (y - mean[of_row]) ** 2)
        return cls(of_row, first, copies, mean, squares / copies[:, None])

    def variance(self, one: Array, other: Array, around: Array) -> Array:
        """Half the mean squared difference between `(groups, pairs)` draws that are close.

        A pair stands for copies[one] * copies[other] pairs of rows. Over the mean number of copies
        `around` it, that weighs each place by its rows, and each partner by its law there.
        """
        weights = self.copies[one] * self.copies[other] / self.copies[around].mean(axis=1)[:, None]
        squares = (self.mean[one] - self.mean[other]) ** 2 + self.within[one] + self.within[other]
        return np.tensordot(weights, squares, axes=2) / weights.sum() / 2


def neighbour_variance(
    points: Array, y: Array, k: int, at: Array | None = None, draws: Draws | None = None
) -> Array:
    """Estimate E Var(Y | X_u) as the mean variance of `y` over a row and its k - 1 nearest.

    `points` holds the rows' coordinates in X_u, and `y` is `(n, outputs)`. The mean is over the
    rows `at`, or over all. With `draws`, the neighbours are the nearest distinct rows.
    """
    if draws is not None:
        points = points[draws.first]
        centres = points if at is None else points[np.unique(draws.of_row[at])]
        near = KDTree(points).query(centres, min(max(k, _REGION_DRAWS), len(points)))[1]
        one, other = np.triu_indices(min(k, len(points)), 1)
        return draws.variance(near[:, one], near[:, other], near)
    if k <= _MOST_SCANNED and is_beyond_a_tree(*points.shape):
        near = _nearest_by_scan(points, np.arange(len(points)) if at is None else at, k)
    else:
        tree = KDTree(points, balanced_tree=False)
        # In the tree's own order, consecutive queries touch the same memory.
        near = tree.query(points[tree.indices if at is None else at], k)[1]
    return y[near.T].var(axis=0, ddof=1).mean(axis=0)


def is_beyond_a_tree(n: int, dimension: int) -> bool:
    """Whether a scan of n rows beats a k-d tree, which needs far more than 2^dimension of them."""
    return dimension >= 6 and n < 50 * 2.0**dimension


def _nearest_by_scan(points: Array, at: Array, k: int) -> Array:
    """The `(len(at), k)` positions of each row `at` and of its nearest, by a scan of all rows."""
    points = points - points.mean(axis=0)
    # For a row a, the distance to b grows with |b|^2 / 2 - a . b, which is one matrix product.
    left, right = np.c_[-points, np.ones(len(points))], np.r_[points.T, [np.sum(points**2, 1) / 2]]
    near = np.tile(at[:, None], k)
    for part in chunks(len(at), len(points), 2**17):
        distances, queries = left[at[part]] @ right, np.arange(len(at[part]))
        for j in range(1, k):
            distances[queries, near[part, j - 1]] = np.inf
            near[part, j] = distances.argmin(axis=1)
    return near


def tour_variance(points: Array, y: Array, draws: Draws | None = None) -> Array:
    """Estimate E Var(Y | X_u) as half the mean squared step of `y` along a short closed tour."""
    points = points if draws is None else points[draws.first]
    if points.shape[1] == 1:  # the tour takes the rows in their sorted order
        order = np.argsort(points[:, 0])
        starts, stops = order, np.roll(order, -1)
    else:
        starts, stops = short_tour(points).T
    if draws is not None:
        around = KDTree(points).query(points[starts], min(_REGION_DRAWS, len(points)))[1]
        return draws.variance(starts[:, None], stops[:, None], around)
    return np.mean((y[starts] - y[stops]) ** 2, axis=0) / 2


def short_tour(points: Array) -> Array:
    """The `(n, 2)` edges of a short closed tour through the points, by a greedy rule.

    Each point starts as a path, and paths join end to end, nearest first, in rounds. `ends` holds
    the two end points of each path; flattened, the end e has e ^ 1 at the other end of its path.
    """
    ends, edges = np.tile(np.arange(len(points))[:, None], 2), []
    while len(ends) > 1:
        # Among the five ends nearest to an end, at most two are on its own path.
        flat, path = ends.ravel(), np.arange(ends.size) // 2
        distance, near = KDTree(points[flat]).query(points[flat], min(5, ends.size))
        distance[path[near] == path[:, None]] = np.inf
        partner = near[np.arange(ends.size), distance.argmin(axis=1)]
        # A link is taken if it is the shortest that touches either of its paths.
        rank, best = np.argsort(np.argsort(distance.min(axis=1))), np.full(len(ends), ends.size)
        np.minimum.at(best, path, rank)
        np.minimum.at(best, path[partner], rank)
        taken = np.flatnonzero((best[path] == rank) & (best[path[partner]] == rank))
        edges.append(np.column_stack([flat[taken], flat[partner[taken]]]))
        joined = np.column_stack([flat[taken ^ 1], flat[partner[taken] ^ 1]])
        unchanged = np.delete(ends, np.append(path[taken], path[partner[taken]]), axis=0)
        ends = np.vstack([unchanged, joined])
    return np.vstack([*edges, ends])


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
        return np.hstack([self.parts[i] for i in subset])[rows]


def singles(d: int) -> list[list[int]]:
    """The subsets whose closed indices are the first-order indices."""
    return [[i] for i in range(d)]


def all_but_one(d: int) -> list[list[int]]:
    """The subsets whose closed indices are one minus the total indices."""
    return [[j for j in range(d) if j != i] for i in range(d)]


@dataclass(frozen=True)
class NeighbourDesign:
    """The design of `shapleysobol_knn`, in which the neighbours of every row are sought."""

    values: Array  # (n, d)
    weights: Array  # the squared distance between two categories; NaN for a column of numbers
    copies: Array | None  # a label for each row that its copies share
    wanted: str  # "shapley", "first", "total" or "closed"
    given: list[list[int]]  # the subsets, unless Shapley effects are wanted
    perms: Array | None
    neighbours: int | None  # None for the next row on a tour
    noise: bool
    threads: int | None

    def subsets(self) -> list[Subset]:
        """The subsets whose closed indices are needed: those given, or those behind the effects."""
        d = self.values.shape[1]
        if self.wanted != "shapley":
            return list(map(tuple, self.given))
        if self.perms is None:
            return [u for size in range(d) for u in itertools.combinations(range(d), size + 1)]
        perms = self.perms.tolist()
        starts = (tuple(sorted(perm[: size + 1])) for size in range(d) for perm in perms)
        return list(dict.fromkeys(starts))

    def closed(self, space: Space, subsets: list[Subset], y: Array, rows: Array) -> Array:
        """The `(subsets, k)` closed indices Var E[Y | X_u] / Var(Y), from these `rows` of `y`."""
        y = y[rows]
        draws = None if self.copies is None else Draws.merged(self.copies[rows], y)
        V = np.where(np.ptp(y, axis=0) > 0, y.var(axis=0, ddof=1), np.nan)
        known: dict[Subset, Array] = {(): 0 * V}
        if self.wanted == "shapley" and not self.noise:
            known[space.key(range(self.values.shape[1]))] = V / V

        def share(key: Subset) -> Array:
            points = space.points(key, rows)
            if self.neighbours is None:
                return 1 - tour_variance(points, y, draws) / V
            return 1 - neighbour_variance(points, y, self.neighbours, draws=draws) / V

        keys = [space.key(subset) for subset in subsets]
        unknown = sorted(set(keys) - set(known), key=len, reverse=True)
        is_quick = len(rows) * len(unknown) < _QUICK
        found = map(share, unknown) if is_quick else on_threads(share, unknown, self.threads)
        known.update(zip(unknown, list(found)))
        return np.array([known[key] for key in keys])

    def indices(self, subsets: list[Subset], closed: Array) -> Array:
        """The wanted indices, from the `(subsets, k)` closed ones."""
        if self.wanted != "shapley":
            return 1 - closed if self.wanted == "total" else closed
        if self.perms is not None:
            return along_permutations(subsets, closed, self.perms)
        return shapley_values(by_code(subsets, closed))


def by_code(subsets: list[Subset], closed: Array) -> Array:
    """Arrange the values of all non-empty subsets as `(2^d, k)`, with bit i for input i."""
    worth = np.zeros((len(subsets) + 1, closed.shape[1]))
    worth[[sum(1 << i for i in subset) for subset in subsets]] = closed
    return worth


def subset_costs(
    space: Space, y: Array, rows: Array, neighbours: int, noise: bool,
    centres: Callable[[int], Array | None], copies: Array | None,
) -> Array:  # fmt: skip
    """The `(2^d, k)` costs of `shapleySubsetMc`: E Var(Y | the others), as each subset varies.

    `y` is in the order of `rows`. Bit i of a subset's code stands for input i, and `centres` gives
    for a code the rows whose neighbours are sought, or None for all.
    """
    d, place, V = len(space.parts), np.argsort(rows), y.var(axis=0, ddof=1)
    draws = None if copies is None else Draws.merged(copies[rows], y)
    keys = [space.key(np.flatnonzero(~varying)) for varying in subset_members(np.arange(2**d), d)]
    costs: dict[Subset, Array] = {(): V} if noise else {(): V, keys[0]: 0 * V}
    unknown = {key: code for code, key in enumerate(keys) if key not in costs}

    def cost(key: Subset) -> Array:
        at = centres(unknown[key])
        at = None if at is None else place[at]
        return neighbour_variance(space.points(key, rows), y, neighbours, at, draws)

    costs.update(zip(unknown, list(on_threads(cost, unknown))))
    return np.array([costs[key] for key in keys])


# Intervals for an estimate by nearest neighbours, from random splits of its sample.
# Its variance falls as 1 / n, so two halves a and b give an unbiased estimate of it, (a - b)^2 / 4.
#
# Neighbours are not quite at the same place, which lowers a closed index. In q continuous
# dimensions that bias is about c n^(-2 / q). The means over the halves and over the quarters thus
# give it:
#
#     bias = (quarters - halves) / (4^(2 / q) - 2^(2 / q)).
#
# The interval is centred on the estimate less its bias. That law is only roughly true, so half the
# bias counts as an error too, and no interval is given where the bias passes the standard error.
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
        estimate, design = self._table(closed), self.design
        # A number for each row, which its copies share so that they stay in one part.
        draws = np.arange(len(design.values)) if design.copies is None else design.copies
        columns = ("original", "bias", "std. error", "min. c.i.", "max. c.i.")
        bare = Summary(dict.fromkeys(columns, estimate))
        if draws.max() + 1 < constants.FEWEST_NEIGHBOURHOODS * (design.neighbours or 2):
            return withheld(bare, f"the rows are too few; {_ELSEWHERE}")
        if design.perms is not None and len(design.perms) < constants.FEWEST_PERMUTATIONS:
            return withheld(
                bare, f"`n_perm` is under {constants.FEWEST_PERMUTATIONS}; {_ELSEWHERE}"
            )
        halves = np.array([self._parts(draws, 2) for _ in range(splits)])
        quarters = np.array([self._parts(draws, 4) for _ in range(splits)])
        deviations = np.array([self._half_difference(*pair) for pair in halves])
        error = np.sqrt(np.mean(deviations**2, axis=0))
        lost = quarters.mean(axis=(0, 1)) - halves.mean(axis=(0, 1))
        is_continuous = np.isnan(design.weights) & (np.ptp(design.values, axis=0) > 0)
        q = np.array([max(is_continuous[list(subset)].sum(), 1) for subset in self.subsets])
        growth = 2 ** (2 / q)[:, None]
        bias = estimate - self._table(closed - lost / (growth**2 - growth))
        if not (np.abs(bias) <= constants.MOST_BIAS * error + 1e-12).all():
            return withheld(bare, f"the neighbours' bias outweighs their error; {_ELSEWHERE}")
        words = f"{percent(conf)}, from {splits} splits of the sample, less the neighbours' bias"
        t = stdtrit(splits, (1 + conf) / 2)
        result = symmetric(estimate - bias, np.hypot(error, bias / 2), t, words)
        result.columns = bare.columns | result.columns | {"original": estimate, "bias": bias}
        result.replicates = estimate + deviations
        return result

    def _parts(self, draws: Array, count: int) -> list[Array]:
        """The closed indices on each part of one random split of the rows' `draws`."""
        part = self.rng.permutation(draws.max() + 1)[draws] % count
        return [self.closed_on(np.flatnonzero(part == j)) for j in range(count)]

    def _half_difference(self, first: Array, second: Array) -> Array:
        """(a - b) / 2. Random permutations are split too, so that their error counts."""
        one = other = None
        if self.design.perms is not None:
            one, other = np.array_split(self.rng.permutation(self.design.perms), 2)
        return (self._table(first, one) - self._table(second, other)) / 2

    def _table(self, closed: Array, perms: Array | None = None) -> Array:
        design = self.design if perms is None else replace(self.design, perms=perms)
        return self.allocated(design, self.subsets, closed)[None]
