"""Designs in which all subsets share one pair of joint draws, so that their errors cancel.

A player is an input, or a group of inputs. The cost of a set J of players is

    c(J) = E Var(Y | the others) = E (Y - Y')^2 / 2,

where Y and Y' are two runs that agree on the others and draw J independently given those.

For q players and k outputs, a design turns the responses to each pair of draws into `sums` of shape
`(3 q + 1, k)`. These estimate the numerators of the Shapley effects, of the first-order and of the
total indices, followed by Var(Y). `informs` says which pairs count for which quantity. An index is
its numerator's mean over those pairs, divided by the mean of the last quantity.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtr

from .._allocations import owen_values, shapley_values
from .._arrays import Array, chunks, places, subset_members
from ..inputs._families import Family
from ..inputs._matrices import components
from ..inputs._points import sobol_scores
from ..inputs._redraw import allowed_draws, redrawn
from ..inputs._sampler import Sampler
from ..uncertainty._budget import ErrorBudget, Term

_MOST_FOR_SUBSETS = 5  # players; with more, 2^q runs a pair leave too few pairs
_MOST_FOR_COSTS = 10  # players, where a table needs all subsets whatever they cost
FEW_SCRAMBLINGS = 3  # an index that fewer inform is only roughly known


class SharedDesign(ABC):
    """A way to make `runs` model runs out of each pair of joint draws.

    `families` gives each player a label, such that players with different labels are independent.
    `alone` marks the players that depend on no other.
    """

    name: str
    runs: int  # for each pair of joint draws
    order_columns = 0  # the normal scores from which `orders_of` makes a pair's order

    def __init__(self, families: Array) -> None:
        self.families, self.q = families, len(families)
        self.alone = np.bincount(families)[families] == 1
        self.quantities = 3 * self.q + 1

    def of_costs(self, costs: Array) -> Array:
        """The quantities, from the costs of all `2^q` subsets."""
        everyone = len(costs) - 1
        single = 1 << np.arange(everyone.bit_length())
        first_order = costs[everyone] - costs[everyone - single]  # V - c(all but i)
        total, variance = costs[single], costs[[everyone]]
        return np.concatenate([shapley_values(costs), first_order, total, variance])

    def of_sum(self, variances: Array) -> Array:
        """The quantities of a sum of independent terms, one for each player, of `(q, k)` sizes."""
        return np.vstack([variances] * 3 + [variances.sum(axis=0)])

    def build(
        self, sampler: Sampler, player_of: Array, seeds: list[int], start: int, stop: int,
        progress: bool | None = None,
    ) -> tuple[Array, Array]:  # fmt: skip
        """Build the runs for the Sobol' points `start` to `stop` of each of R scramblings.

        Each scrambling has one of the `seeds`. `player_of` gives the player of each of the p random
        inputs. It returns the `(n, R, runs, p)` values and the `(n, R, q)` orders of the players; a
        design that needs no orders leaves their last axis empty.
        """
        p, shape = sampler.p, (stop - start, len(seeds))
        scores = [sobol_scores(stop, 2 * p + self.order_columns, seed)[start:] for seed in seeds]
        for seed, points in zip(seeds, scores):
            # Some pairs of Sobol' coordinates are poor; no pair of inputs should always get one.
            points[:, : 2 * p] = points[:, np.random.default_rng([seed, 1]).permutation(2 * p)]
        flat = np.stack(scores, axis=1).reshape(shape[0] * shape[1], -1)
        orders = self.orders_of(flat[:, 2 * p :])
        normals = flat[:, : 2 * p].reshape(-1, 2, p)
        rows: Array = np.empty((len(flat), self.runs, p))
        bar, cells = sampler.pace(len(flat) * self.runs, 2**18, progress)
        with bar:
            for part in chunks(len(flat), self.runs * p, cells):
                if sampler.direct:
                    pairs = sampler.joint(normals[part].reshape(-1, p)).reshape(-1, 2, p)
                    mixed = self._mix(sampler, player_of, pairs, orders[part])
                else:
                    first = allowed_draws(sampler, normals[part, 0])
                    second = sampler.joint(normals[part, 1])
                    mixed = self.mixed(sampler, player_of, first, second, orders[part])
                rows[part] = sampler.values(mixed)
                bar.update(mixed[..., 0].size)
        return rows.reshape(*shape, self.runs, p), orders.reshape(*shape, orders.shape[1])

    def orders_of(self, scores: Array) -> Array:
        return np.empty((len(scores), 0), dtype=np.int16)

    def mixed(
        self, sampler: Sampler, player_of: Array, first: Array, second: Array, orders: Array,
        rng: np.random.Generator | None = None,
    ) -> Array:  # fmt: skip
        """The `(n, runs, p)` scores of the runs of `n` pairs of draws, under any law.

        A law that is not direct needs further random numbers. By default the draws seed them.
        """
        if sampler.direct:
            return self._mix(sampler, player_of, np.stack([first, second], axis=1), orders)
        moved, rank = self._moved(player_of, orders)
        return redrawn(sampler, first, second, ~moved, rank, rng)[0]

    @abstractmethod
    def _moved(self, player_of: Array, orders: Array) -> tuple[Array, Array]:
        """The mask of the inputs that each run draws again, and ranks that put those last.

        Both broadcast to `(n, runs, p)`.
        """

    @abstractmethod
    def _mix(self, sampler: Sampler, player_of: Array, pairs: Array, orders: Array) -> Array:
        """Mix `(n, 2, p)` pairs of draws into the `(n, runs, p)` dependent scores of their runs.

        A run keeps some players from the first draw. The others take their innovations from the
        second, which makes them a conditional draw given those that are kept.
        """

    @abstractmethod
    def sums(self, y: Array, orders: Array) -> Array:
        """Each pair's `(..., 3 q + 1, k)` terms, from its `(..., runs, k)` centred responses."""

    @abstractmethod
    def cross_sums(self, y: Array, orders: Array) -> Array:
        """The totals of `sums` as `(..., 3 q + 1, k, k)` quadratic forms C in the k outputs.

        The responses are `(..., n, runs, k)`. For any linear combination l of the outputs, l' C l
        is the total of `sums(y @ l)` over the n pairs.
        """

    @abstractmethod
    def gains(self, y: Array, orders: Array) -> Array:
        """The `(..., quantities, k)` changes along each pair, from its `(..., runs, k)` responses.

        Times any function r of the first draw, their means are the cross terms Q(y, r).
        """

    def informs(self, orders: Array) -> Array:
        """A `(..., 3 q + 1, 1)` array that is 1 where the pair informs the quantity, else 0."""
        return np.ones((*orders.shape[:-1], self.quantities, 1))

    def informing(self, orders: Array) -> Array:
        """The `(3, q)` counts of scramblings that inform each index, given `(n, R, q)` orders."""
        return self.informs(orders).any(axis=0).sum(axis=0)[: 3 * self.q].reshape(3, -1)


class AllSubsets(SharedDesign):
    """Run w redraws the players whose bits are set in w (Plischke, Rabitti and Borgonovo 2021)."""

    name = "subsets"

    def __init__(self, families: Array) -> None:
        super().__init__(families)
        self.runs = 2**self.q

    def _moved(self, player_of: Array, orders: Array) -> tuple[Array, Array]:
        moved = subset_members(np.arange(self.runs), self.q)[None, :, player_of]
        return moved, moved * len(player_of) + np.arange(len(player_of))

    def _mix(self, sampler: Sampler, player_of: Array, pairs: Array, orders: Array) -> Array:
        moved, rank = (array[0] for array in self._moved(player_of, orders))
        draws = pairs.reshape(-1, sampler.p)
        innovations = sampler.decouple(np.tile(draws, (self.runs, 1, 1)), rank)
        mixed = np.where(moved[:, None], innovations[:, 1::2], innovations[:, 0::2])
        return sampler.couple(mixed, rank).swapaxes(0, 1)

    def sums(self, y: Array, orders: Array) -> Array:
        by_run = np.ascontiguousarray(np.moveaxis(y, -2, 0))
        costs = np.zeros_like(by_run)
        for subset, (one, other) in self._couples.items():
            costs[subset] = np.mean((by_run[one] - by_run[other]) ** 2, axis=0) / 2
        return np.moveaxis(self.of_costs(costs), 0, -2)

    def cross_sums(self, y: Array, orders: Array) -> Array:
        flat, k = y.reshape(*y.shape[:-2], -1), y.shape[-1]
        products = (flat.swapaxes(-1, -2) @ flat).reshape(*y.shape[:-3], self.runs, k, self.runs, k)
        by_couple = np.moveaxis(products, (-4, -2), (0, 1))
        costs = self._forms @ by_couple.reshape(self.runs**2, -1)
        return np.moveaxis(self.of_costs(costs.reshape(by_couple.shape[1:])), 0, -3)

    def gains(self, y: Array, orders: Array) -> Array:
        # The cost of a subset is the closed index of all the players, less that of the others.
        costs = np.ascontiguousarray(np.moveaxis(y[..., :1, :] - y, -2, 0))
        return np.moveaxis(self.of_costs(costs), 0, -2)

    @cached_property
    def _couples(self) -> dict[int, tuple[Array, Array]]:
        """For each subset, the couples of runs that differ by a conditional draw of it alone."""
        runs, couples = np.arange(self.runs), {}
        family_subsets = np.bincount(self.families, 1 << np.arange(self.q)).astype(int)
        for subset in range(1, self.runs):
            partners = runs ^ subset
            valid = runs < partners  # each couple once
            # Both runs may do anything to a family that the subset leaves whole. In a family that
            # it touches, one of the two must be the first draw itself.
            for family in family_subsets[(family_subsets & subset) > 0]:
                valid &= ((runs & family) == 0) | ((partners & family) == 0)
            couples[subset] = runs[valid], partners[valid]
        return couples

    @cached_property
    def _forms(self) -> Any:
        """The sparse `(subsets, runs^2)` matrix that takes the products of runs to the costs.

        A couple (a, b) contributes (a - b)^2 / 2 = (a a - a b - b a + b b) / 2.
        """
        parts = []
        for subset, (a, b) in self._couples.items():
            n = len(a)
            for sign, one, other in ((1, a, a), (-1, a, b), (-1, b, a), (1, b, b)):
                product = one * self.runs + other
                parts.append((np.full(n, sign / (2 * n)), np.full(n, subset), product))
        weights, subsets, products = map(np.concatenate, zip(*parts))
        return csr_array((weights, (subsets, products)), shape=(self.runs, self.runs**2))


class AllCosts(AllSubsets):
    """`AllSubsets`, with Shapley-Owen effects at `pairs` and subsets' `costs` before Var(Y)."""

    def __init__(self, families: Array) -> None:
        super().__init__(families)
        self.pairs = slice(3 * self.q, 3 * self.q + self.q * (self.q - 1) // 2)
        self.costs = slice(self.pairs.stop, self.pairs.stop + self.runs)
        self.quantities = self.costs.stop + 1

    def of_costs(self, costs: Array) -> Array:
        closed = costs[-1] - costs[::-1]  # Var E[Y | X_u] = V - c(all but u)
        indices = super().of_costs(costs)[:-1]
        return np.concatenate([indices, owen_values(closed), costs, costs[-1:]])

    def of_sum(self, variances: Array) -> Array:
        return self.of_costs(subset_members(np.arange(self.runs), self.q) @ variances)


class AlongPermutations(SharedDesign):
    """Run j redraws the first j players of a permutation (Goda 2021, for dependent inputs)."""

    name = "permutations"

    def __init__(self, families: Array) -> None:
        super().__init__(families)
        self.runs, self.order_columns = self.q + 1, self.q + 2

    def orders_of(self, scores: Array) -> Array:
        """Uniformly random `(n, q)` permutations, from `(n, q + 2)` normal scores.

        The first and the last player decide which Sobol' indices a pair informs. Each is read from
        a single coordinate, so that Sobol' points give every player its fair part.
        """
        uniforms, rows = ndtr(scores), np.arange(len(scores))
        first = (uniforms[:, 0] * self.q).astype(int)
        last = (first + 1 + (uniforms[:, 1] * (self.q - 1)).astype(int)) % self.q
        keys = uniforms[:, 2:]
        keys[rows, first], keys[rows, last] = -1, 2  # below and above every other key
        return np.argsort(keys).astype(np.int16)

    def _moved(self, player_of: Array, orders: Array) -> tuple[Array, Array]:
        p, place = len(player_of), places(orders.astype(int))[:, None, player_of]
        moved = place < np.arange(self.runs)[:, None]
        rank = np.arange(p) - place * p  # the sooner a player moves, the later it is conditioned
        return moved, rank

    def _mix(self, sampler: Sampler, player_of: Array, pairs: Array, orders: Array) -> Array:
        moved, rank = self._moved(player_of, orders)
        innovations = sampler.decouple(pairs.copy(), rank[:, 0])
        return sampler.couple(np.where(moved, innovations[:, 1:], innovations[:, :1]), rank[:, 0])

    def chains(
        self, sampler: Sampler, player_of: Array, first: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """From the `(n, p)` scores `first`, draw `(n, runs, p)` chains and their random orders."""
        orders = self.orders_of(rng.standard_normal((len(first), self.order_columns)))
        second = sampler.joint(rng.standard_normal(first.shape))
        return self.mixed(sampler, player_of, first, second, orders), orders

    def sums(self, y: Array, orders: Array) -> Array:
        steps, partners = self._factors(y, orders)
        effects, first_order, total = (steps * partner for partner in partners)
        variance = effects.sum(axis=-2, keepdims=True)
        return np.concatenate([effects, first_order, total, variance], axis=-2)

    def cross_sums(self, y: Array, orders: Array) -> Array:
        steps, partners = self._factors(y, orders)
        steps = np.ascontiguousarray(np.moveaxis(steps, -3, -1))  # (..., q, k, n)
        effects, first_order, total = (steps @ partner.swapaxes(-3, -2) for partner in partners)
        variance = effects.sum(axis=-3, keepdims=True)
        return np.concatenate([effects, first_order, total, variance], axis=-3)

    def gains(self, y: Array, orders: Array) -> Array:
        place, steps = places(orders)[..., None], self._factors(y, orders)[0]
        last, first = (self.q * steps * (place == end) for end in (self.q - 1, 0))
        return np.concatenate([steps, last, first, steps.sum(axis=-2, keepdims=True)], axis=-2)

    def informs(self, orders: Array) -> Array:
        place, informs = places(orders), super().informs(orders)
        first_order = (place == self.q - 1) | ((place == 0) & self.alone.all())
        informs[..., self.q : -1, 0] = np.concatenate([first_order, self._leads(place)], axis=-1)
        return informs

    def _factors(self, y: Array, orders: Array) -> tuple[Array, list[Array]]:
        """Each player's step y(j-1) - y(j), and what multiplies it in each of the three tables.

        For the player at place j of q, with m = (y(j-1) + y(j)) / 2, the multipliers are:

        - y(0) - (1 - (j - 1/2) / q) m for the Shapley effect;
        - the same for the first-order index, if the player comes last;
        - half the step for the total index, if the player leads its family.

        If all players are independent, the reverse permutation counts too. All arrays are
        `(..., q, k)`, in the order of the players.
        """
        place = places(orders)
        starts = self.runs * np.arange(place.size // self.q).reshape(*place.shape[:-1], 1)
        by_run = y.reshape(-1, y.shape[-1])
        before, after = by_run.take(starts + place, axis=0), by_run.take(starts + place + 1, axis=0)
        steps, middles = before - after, (before + after) / 2
        first_draw, last_draw = y[..., :1, :], y[..., -1:, :]
        is_first, is_last = (place == 0)[..., None], (place == self.q - 1)[..., None]
        # Step j gains E[y(0) (y(j-1) - y(j))]. Any multiple of y(j-1)^2 - y(j)^2 has mean 0, and
        # removes most noise when it is the share of y(0) that is left at that step.
        share_left = 1 - (place[..., None] + 0.5) / self.q
        effects = first_draw - share_left * middles
        first_order = effects * is_last
        if self.alone.all():  # read from its other end, the chain is the reverse permutation's
            first_order += ((1 - share_left) * middles - last_draw) * is_first
            effects = np.broadcast_to((first_draw - last_draw) / 2, steps.shape)
        return steps, [effects, first_order, steps / 2 * self._leads(place)[..., None]]

    def _leads(self, place: Array) -> Array:
        """Whether a player is the first of its family, so that its step moves no other player."""
        leads = np.ones(place.shape, dtype=bool)
        for family in np.unique(self.families[~self.alone]):
            in_family = place[..., self.families == family]
            leads[..., self.families == family] = in_family == in_family.min(axis=-1, keepdims=True)
        return leads


class WholeWalks(AlongPermutations):
    """The q + 1 rows along a permutation, and then two more rows for each player.

    First come the rows in which one player alone is drawn again, for its total index, and then
    those in which it alone is kept, for its first-order index. Every pair thus informs every index,
    which suits surrogates, whose runs cost little.

    If a few players are `chosen`, only their rows are made, and the quantities are theirs. The walk
    then shows its start, the rows before their steps, those after them, and its end.
    """

    name = "whole walks"

    def __init__(self, families: Array, chosen: Array | None = None) -> None:
        super().__init__(families)
        self.chosen = np.arange(self.q) if chosen is None else chosen
        self.walked = self.q + 1 if chosen is None else 2 * len(chosen) + 2
        self.runs, self.is_whole = self.walked + 2 * len(self.chosen), chosen is None

    def steps_shown(self, orders: Array) -> Array:
        """For each pair, how many players have moved in each row of its walk."""
        if self.is_whole:
            return np.arange(self.walked)[None]
        place, start = places(orders)[:, self.chosen], np.zeros(len(orders), int)
        return np.c_[start, place, place + 1, start + self.q]

    def informs(self, orders: Array) -> Array:
        return SharedDesign.informs(self, orders)

    def family_rows(
        self, law: Family, players: Array, first: Array, second: Array, orders: Array,
        steps: Array, rng: np.random.Generator,
    ) -> Array:  # fmt: skip
        """The `(inputs, n, runs)` scores of one family, from its columns of `n` pairs of draws."""
        n, q, k = len(first), self.q, len(players)
        is_member = np.isin(np.arange(q), players)[orders]
        if law.has_two_states:
            along = np.stack([first, second], axis=1)[..., law.wanted]
            apart = along[:, ::-1]
        else:
            own_order = np.searchsorted(players, orders[is_member].reshape(n, k))
            along = law.along(first, second, places(own_order), rng)
            apart = law.apart(first, second, rng)
        along, apart = (np.moveaxis(states, -1, 0) for states in (along, apart))
        moved = np.take_along_axis(np.pad(is_member, ((0, 0), (1, 0))).cumsum(axis=1), steps, 1)
        state, w, c = moved + (k + 1) * np.arange(n)[:, None], self.walked, len(self.chosen)
        rows = np.empty((len(along), n, self.runs), along.dtype)
        rows[..., :w] = along.reshape(len(along), -1).take(state, axis=1)
        rows[..., w : w + c], rows[..., w + c :] = along[..., :1], along[..., k:]
        _, slots, own = np.intersect1d(self.chosen, players, True, return_indices=True)
        rows[..., w + np.r_[slots, c + slots]] = apart[..., np.r_[own, k + own]]
        return rows

    def gains(self, y: Array, orders: Array) -> Array:
        gains = self._gains_and_partners(y, orders)[0]
        return np.concatenate([*gains, gains[0].sum(axis=-2, keepdims=True)], axis=-2)

    def cross_sums(self, y: Array, orders: Array) -> Array:
        forms = [
            np.moveaxis(gain, -3, -1) @ partner.swapaxes(-3, -2)
            for gain, partner in zip(*self._gains_and_partners(y, orders))
        ]
        return np.concatenate([*forms, forms[0].sum(axis=-3, keepdims=True)], axis=-3)

    def _gains_and_partners(self, y: Array, orders: Array) -> tuple[list[Array], list[Array]]:
        """For each table: the `(..., q, k)` change that a player makes, and what multiplies it.

        The Shapley effects' multipliers are those of `AlongPermutations`. The first-order index of
        a player that depends on no other is half the product of its two changes (Owen 2013).
        """
        q, w, c = self.q, self.walked, len(self.chosen)
        first, second = y[..., :1, :], y[..., w - 1 : w, :]
        place = np.broadcast_to(places(orders)[..., self.chosen, None], (*y.shape[:-2], c, 1))
        if self.is_whole:
            before, after = (np.take_along_axis(y, place + step, axis=-2) for step in (0, 1))
        else:
            before, after = np.split(y[..., 1 : w - 1, :], 2, axis=-2)
        moved, kept = first - y[..., w : w + c, :], y[..., w + c :, :] - second
        of_effects = first - (1 - (place + 0.5) / q) * (before + after) / 2
        if self.alone.all():
            of_effects = np.broadcast_to((first - second) / 2, before.shape)
        of_first_order = np.where(self.alone[self.chosen, None], moved / 2, first)
        return [before - after, kept, moved], [of_effects, of_first_order, moved / 2]


DESIGNS: dict[str, type[SharedDesign]] = {k.name: k for k in (AllSubsets, AlongPermutations)}


def of_mixes(forms: Array, loadings: Array) -> Array:
    """Evaluate `(..., m, m)` forms C as l' C l, for each of the k columns l of `loadings`."""
    squares = (loadings[:, None] * loadings).reshape(-1, loadings.shape[1])
    return (forms.reshape(-1, len(squares)) @ squares).reshape(*forms.shape[:-2], -1)


def player_families(
    law: Sampler | list[Sampler], player_of: Array, by_trial: bool = False
) -> Array:
    """Label the players so that those with different labels are independent, under each `law`.

    A copula links the players of its inputs, and a constraint may link them all. `by_trial`, it
    links only those that it was seen to read, which is sure enough for a surrogate's rows.
    """
    linked = np.eye(player_of.max() + 1, dtype=bool)
    for each in law if isinstance(law, list) else [law]:
        ties = [block.members for block in each.blocks]
        for tie in each.constraint.ties if each.constraint else ():
            ties.append(np.flatnonzero(np.isin(each.free, tie) | (not by_trial)))
        for members in ties:
            linked[np.ix_(player_of[members], player_of[members])] = True
    families = np.empty(len(linked), dtype=int)
    for label, players in enumerate(components(linked)):
        families[players] = label
    return families


def choose_design(families: Array, budget: int, all_costs: bool = False) -> SharedDesign:
    """Choose all subsets if the budget leaves enough pairs for them, and else permutations.

    All subsets get more out of each pair, but the pairs must still spread over the inputs' space,
    which takes more of them with each further player.
    """
    q = len(families)
    if all_costs and q > _MOST_FOR_COSTS:
        raise ValueError(
            f"`interactions` and `pme` need all subsets, which for {q} inputs or groups are 2^{q}. "
            f"The limit is {_MOST_FOR_COSTS}; join inputs in `groups`."
        )
    if all_costs:
        return AllCosts(families)
    pairs_needed = max(16, 8 ** (q - 2))
    few = q <= 2 or (q <= _MOST_FOR_SUBSETS and budget // 2**q >= pairs_needed)
    return AllSubsets(families) if few else AlongPermutations(families)


def table_parts(design: SharedDesign) -> list[Callable[[Array], Array]]:
    """For each of `Indices.budgets`, the function that takes it from `(indices, k)` arrays."""
    q = design.q
    parts: list[Callable[[Array], Array]] = [lambda array: array[: 3 * q].reshape(3, q, -1)]
    if isinstance(design, AllCosts):
        parts += [lambda array: array[design.pairs], lambda array: array[design.costs]]
    return parts


def dealt(design: SharedDesign, term: Term) -> list[Term]:
    """Deal a term of all the design's `(indices, k)` into one for each of `Indices.budgets`."""
    shape = np.broadcast(term.variance, term.below, term.above).shape
    whole = ErrorBudget(np.zeros(shape), [term])
    return [whole.mapped(part).terms[0] for part in table_parts(design)]
