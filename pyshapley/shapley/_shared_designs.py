"""Designs in which all subsets share one pair of joint draws, so that their errors cancel.

The cost of a set of players is E Var(Y | the others): half the mean squared difference between two
runs that hold the others. Each design gives, for every pair, `sums` and `shares` of shape
`(3 q + 1, k)`: Shapley effects, first-order and total indices of `q` players, then Var(Y). Each
quantity is the ratio of their means; a share says whether the pair informs it.
"""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from .._arrays import Array, chunks, subset_members
from ..inputs._matrices import components
from ..inputs._points import sobol_scores
from ..inputs._sampler import Sampler
from ._games import shapley_values
from ._permutation_design import places


class SharedDesign(ABC):
    """`families` labels the players so that those with different labels are independent."""

    name: str
    runs: int  # for each pair of joint draws

    def __init__(self, families: Array) -> None:
        self.families, self.q = families, len(families)
        self.alone = np.bincount(families)[families] == 1

    def build(
        self, sampler: Sampler, owner: Array, seeds: list[int], start: int, stop: int
    ) -> tuple[Array, Array]:
        """`(n, R, runs, p)` values and `(n, R, q)` orders: points `start` to `stop` of each seed.

        `owner` gives each input's player.
        """
        p, shape = sampler.p, (stop - start, len(seeds))
        scores = [sobol_scores(stop, 2 * p + self._order_columns(), seed)[start:] for seed in seeds]
        for seed, own in zip(seeds, scores):
            # Some pairs of Sobol' coordinates are poor; no pair of inputs should always get one.
            own[:, : 2 * p] = own[:, np.random.default_rng([seed, 1]).permutation(2 * p)]
        flat = np.stack(scores, axis=1).reshape(shape[0] * shape[1], -1)
        orders = self._orders(flat[:, 2 * p :])
        pairs = sampler.joint(flat[:, : 2 * p].reshape(-1, p)).reshape(-1, 2, p)
        values = np.empty((len(flat), self.runs, p))
        for part in chunks(len(flat), self.runs * p, 2**18):
            values[part] = sampler.values(self._mix(sampler, owner, pairs[part], orders[part]))
        return values.reshape(*shape, self.runs, p), orders.reshape(*shape, orders.shape[1])

    def _order_columns(self) -> int:
        return 0

    def _orders(self, scores: Array) -> Array:
        return np.empty((len(scores), 0), dtype=np.int16)

    @abstractmethod
    def _mix(self, sampler: Sampler, owner: Array, pairs: Array, orders: Array) -> Array:
        """`(n, runs, p)` dependent scores that keep some players from a pair's first draw."""

    @abstractmethod
    def sums(self, y: Array, orders: Array) -> Array:
        """`(n, 3 q + 1, k)` from `(n, runs, k)` centred responses."""

    def shares(self, orders: Array) -> Array:
        return np.ones((len(orders), 3 * self.q + 1, 1))


class AllSubsets(SharedDesign):
    """Run w redraws the players whose bits are set in w (Plischke, Rabitti and Borgonovo 2021)."""

    name = "subsets"

    @cached_property
    def runs(self) -> int:  # type: ignore[override]
        return 2**self.q

    def _mix(self, sampler: Sampler, owner: Array, pairs: Array, orders: Array) -> Array:
        redrawn = subset_members(np.arange(self.runs), self.q)[:, owner]
        rank = redrawn * sampler.p + np.arange(sampler.p)
        e = sampler.decouple(np.tile(pairs.reshape(-1, sampler.p), (self.runs, 1, 1)), rank)
        mixed = np.where(redrawn[:, None], e[:, 1::2], e[:, 0::2])
        return sampler.couple(mixed, rank).swapaxes(0, 1)

    def sums(self, y: Array, orders: Array) -> Array:
        codes, singles = np.arange(self.runs), 1 << np.arange(self.q)
        masks = np.bincount(self.families, singles).astype(int)
        by_run, costs = (
            np.ascontiguousarray(y.swapaxes(0, 1)),
            np.zeros((self.runs, *y[:, 0].shape)),
        )
        for w in codes[1:]:
            # Runs a and a ^ w serve whatever a does to the families that w leaves whole. In a
            # family that w touches, one of the two must be the first draw itself.
            valid = codes < codes ^ w
            for mask in masks[(masks & w) > 0]:
                valid &= np.isin(codes & mask, (0, w & mask))
            costs[w] = np.mean((by_run[valid] - by_run[codes[valid] ^ w]) ** 2, axis=0) / 2
        parts = [shapley_values(costs), costs[-1] - costs[-1 - singles], costs[singles], costs[-1:]]
        return np.concatenate(parts).swapaxes(0, 1)


class AlongPermutations(SharedDesign):
    """Run j redraws the first j players of a permutation (Goda 2021, for dependent inputs)."""

    name = "permutations"

    @cached_property
    def runs(self) -> int:  # type: ignore[override]
        return self.q + 1

    def _order_columns(self) -> int:
        return self.q + 2

    def _orders(self, scores: Array) -> Array:
        """Uniform permutations; the ends have coordinates of their own, which balances them."""
        u, rows = ndtr(scores), np.arange(len(scores))
        first = (u[:, 0] * self.q).astype(int)
        last = (first + 1 + (u[:, 1] * (self.q - 1)).astype(int)) % self.q
        keys = u[:, 2:]
        keys[rows, first], keys[rows, last] = -1, 2
        return np.argsort(keys).astype(np.int16)

    def _mix(self, sampler: Sampler, owner: Array, pairs: Array, orders: Array) -> Array:
        place = places(orders.astype(int))[:, owner]
        rank = np.arange(sampler.p) - place * sampler.p
        e = sampler.decouple(pairs.copy(), rank)
        redrawn = place[:, None] < np.arange(self.runs)[:, None]
        return sampler.couple(np.where(redrawn, e[:, 1:], e[:, :1]), rank)

    def sums(self, y: Array, orders: Array) -> Array:
        place = places(orders)[..., None]

        def by_player(steps: Array) -> Array:
            return np.take_along_axis(steps, place, axis=1)

        # Step j gains E[y(0) (y(j-1) - y(j))]. Any multiple of y(j-1)^2 - y(j)^2 has mean 0, and
        # removes most noise when it is the share of y(0) that is left at that step.
        step, middle = y[:, :-1] - y[:, 1:], (y[:, :-1] + y[:, 1:]) / 2
        left = 1 - (np.arange(self.q)[:, None] + 0.5) / self.q
        gains = by_player(step * (y[:, :1] - left * middle))
        first_order = gains * (place == self.q - 1)
        if self.alone.all():  # read from its other end, the chain is the reverse permutation's
            first_order += by_player(step * ((1 - left) * middle - y[:, -1:])) * (place == 0)
            gains = by_player(step * (y[:, :1] - y[:, -1:]) / 2)
        total = by_player(step**2 / 2) * ((place == 0) | self.alone[:, None])
        return np.concatenate([gains, first_order, total, gains.sum(1, keepdims=True)], axis=1)

    def shares(self, orders: Array) -> Array:
        place, shares = places(orders), super().shares(orders)
        first, last = place == 0, place == self.q - 1
        shares[:, self.q : -1, 0] = np.hstack(
            [last | (first & self.alone.all()), first | self.alone]
        )
        return shares


DESIGNS: dict[str, type[SharedDesign]] = {
    kind.name: kind for kind in (AllSubsets, AlongPermutations)
}


def player_families(sampler: Sampler, owner: Array) -> Array:
    linked = np.eye(owner.max() + 1, dtype=bool)
    for block in sampler.blocks:
        linked[np.ix_(owner[block.members], owner[block.members])] = True
    families = np.empty(len(linked), dtype=int)
    for label, players in enumerate(components(linked)):
        families[players] = label
    return families


def choose_design(families: Array, budget: int) -> SharedDesign:
    """All subsets while they leave enough pairs to spread over the inputs' space."""
    q = len(families)
    few = q <= 2 or (q <= 5 and budget // 2**q >= max(16, 8 ** (q - 2)))
    return AllSubsets(families) if few else AlongPermutations(families)
