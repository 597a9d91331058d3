"""A design for surrogates, whose runs cost little: every pair informs every index."""

from functools import cached_property

import numpy as np

from .._arrays import Array, places
from ..inputs._families import Family
from ._shared import AlongPermutations, SharedDesign


class WholeWalks(AlongPermutations):
    """The q + 1 rows along a permutation, and then two more rows for each player.

    First come the rows in which one player alone is drawn again, for its total index, and then
    those in which it alone is kept, for its first-order index.
    """

    name = "whole walks"

    @cached_property
    def runs(self) -> int:  # type: ignore[override]
        return 3 * self.q + 1

    def informs(self, orders: Array) -> Array:
        return SharedDesign.informs(self, orders)

    def family_rows(
        self, law: Family, players: Array, first: Array, second: Array, orders: Array,
        rng: np.random.Generator,
    ) -> Array:  # fmt: skip
        """The `(inputs, n, runs)` scores of one family, from its columns of `n` pairs of draws."""
        n, q, k = len(first), self.q, len(players)
        is_member = np.isin(orders, players)
        if law.has_two_states:
            along = np.stack([first, second], axis=1)[..., law.wanted]
            apart = along[:, ::-1]
        else:
            own_order = np.searchsorted(players, orders[is_member].reshape(n, k))
            along = law.along(first, second, places(own_order), rng)
            apart = law.apart(first, second, rng)
        along, apart = (np.moveaxis(states, -1, 0) for states in (along, apart))
        state = np.cumsum(is_member, axis=1) + (k + 1) * np.arange(n)[:, None]
        rows = np.empty((len(along), n, self.runs), along.dtype)
        rows[..., 1 : q + 1] = along.reshape(len(along), -1).take(state, axis=1)
        rows[..., 0] = along[..., 0]
        rows[..., q + 1 : 2 * q + 1], rows[..., 2 * q + 1 :] = along[..., :1], along[..., k:]
        rows[..., np.r_[q + 1 + players, 2 * q + 1 + players]] = apart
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
        q, first, second = self.q, y[..., :1, :], y[..., self.q : self.q + 1, :]
        place = np.broadcast_to(places(orders)[..., None], (*y.shape[:-2], q, 1))
        before, after = (np.take_along_axis(y, place + step, axis=-2) for step in (0, 1))
        moved, kept = first - y[..., q + 1 : 2 * q + 1, :], y[..., 2 * q + 1 :, :] - second
        of_effects = first - (1 - (place + 0.5) / q) * (before + after) / 2
        if self.alone.all():
            of_effects = np.broadcast_to((first - second) / 2, before.shape)
        of_first_order = np.where(self.alone[:, None], moved / 2, first)
        return [before - after, kept, moved], [of_effects, of_first_order, moved / 2]
