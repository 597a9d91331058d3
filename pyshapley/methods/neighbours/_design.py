"""A sample as its own design: rows that are close in X_u stand for draws that hold X_u.

The variance of the responses among such rows estimates E Var(Y | X_u). One minus its share of
Var(Y) is the closed index of the subset u, from which all the other indices follow.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, subset_members
from ..._threads import on_threads
from ...allocations._shapley import along_permutations, shapley_values
from ._search import Draws, neighbour_variance, tour_variance
from ._space import Space

Subset = tuple[int, ...]
_QUICK = 5000  # searches, which take less time than starting threads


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
