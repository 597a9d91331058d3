"""The rows at which a sparse surrogate is evaluated, drawn only in the families that it reads.

A pair of draws gives the two draws themselves, and four rows for each *chosen* player:

- before and after it moves, along a random permutation, for its Shapley effect;
- the first draw with it alone drawn again, for its total index;
- the second draw with it alone kept, for its first-order index.

A family that the surrogate does not read has no effect on it, so its players cost nothing. An input
that is not read still counts if it is tied to one that is.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, places
from ..designs._shared import player_families
from ..inputs._families import Family, family_law
from ..inputs._margins import PassThroughMargin
from ..inputs._sampler import Sampler
from ..surrogates.sparse._cross_fit import SparseFit

_CELL_SECONDS, _ROW_SECONDS = 4e-9, 4e-7  # to place one feature, and to evaluate one component


class _Tied(NamedTuple):
    """A family of several inputs."""

    law: Family
    players: Array
    columns: Array
    features: Array
    """Positions among those that the surrogate reads."""


class Pairs(NamedTuple):
    """The random numbers of n pairs of draws. They are the same under any law of the inputs."""

    normals: Array
    """Of shape `(2, n, p)`."""
    keys: Array
    """`(n, q)` uniform numbers: the players move in their order."""


class SurrogateRows:
    """Rows for a `fit` under the law of a `sampler`, which may have other margins than the fit."""

    def __init__(self, fit: SparseFit, sampler: Sampler, player_of: Array) -> None:
        self.fit, self.sampler, self.player_of = fit, sampler, player_of
        self.inputs = fit.features.input_of[fit.read]  # of each feature
        families = player_families(sampler, player_of)
        self.q, family_of = len(families), families[player_of]
        self.players = np.flatnonzero(np.isin(families, family_of[self.inputs]))
        is_alone = np.bincount(family_of)[family_of] == 1
        self.alone = np.flatnonzero(is_alone[self.inputs])
        self.tied = []
        for family in np.unique(family_of[self.inputs[~is_alone[self.inputs]]]):
            columns = np.flatnonzero(family_of == family)
            players, numbers = np.unique(player_of[columns], return_inverse=True)
            law = family_law(sampler, columns, numbers, np.isin(columns, self.inputs))
            features = np.flatnonzero(family_of[self.inputs] == family)
            self.tied.append(_Tied(law, players, columns, features))

    def seconds(self, chosen: Array) -> float:
        """Roughly what one pair takes, by a formula, so that no result depends on a clock."""
        drawing = sum(f.law.seconds(np.isin(f.players, chosen).sum()) for f in self.tied)
        per_row = len(self.inputs) * _CELL_SECONDS + len(self.fit.models[0]) * _ROW_SECONDS
        return drawing + (2 + 4 * len(chosen)) * per_row + 4e-8 * self.sampler.p

    def cells(self, chosen: Array) -> int:
        """Roughly how many numbers one pair holds."""
        of_states = max((len(family.columns) ** 2 for family in self.tied), default=0)
        return (2 + 4 * len(chosen)) * len(self.inputs) + 2 * of_states + 6 * self.sampler.p

    def pairs(self, n: int, rng: np.random.Generator) -> Pairs:
        normals, keys = rng.standard_normal((2, n, self.sampler.p)), rng.random((n, self.q))
        for family in self.tied:
            shared = np.arange(n) // family.law.pairs_per_order * family.law.pairs_per_order
            keys[:, family.players] = keys[np.ix_(shared, family.players)]
        return Pairs(normals, keys)

    def features(self, pairs: Pairs, chosen: Array, first: Array | None = None) -> Array:
        """The `(read, n, 2 + 4 chosen)` features: the two draws, and then each kind of row.

        `first` holds the `(n, p)` scores of the first draws, if they are given.
        """
        n, count = len(pairs.keys), len(chosen)
        keys, own = pairs.keys, pairs.keys[:, chosen]
        # In each row, the players whose keys are under its threshold have moved.
        ends = np.tile([0.0, 2.0], (n, 1))
        thresholds = np.hstack([ends, own, np.nextafter(own, 2), np.repeat(ends, count, axis=1)])
        apart = 2 + 2 * count + np.arange(2 * count).reshape(2, count)
        u = np.empty((len(self.inputs), *thresholds.shape), dtype=np.float32)

        for feature, i in zip(self.alone.tolist(), self.inputs[self.alone]):
            scores = np.array(
                [(pairs.normals[0] if first is None else first)[:, i], pairs.normals[1, :, i]]
            )
            both = self._feature(feature, scores).astype(np.float32)[..., None]
            u[feature] = np.where(keys[:, self.player_of[i], None] < thresholds, both[1], both[0])
            for of_total, of_first_order in apart.T[chosen == self.player_of[i]]:
                u[feature, :, of_total], u[feature, :, of_first_order] = both[::-1, :, 0]

        for law, players, columns, features in self.tied:
            one, other = law.pairs(pairs.normals[..., columns])
            one = one if first is None else first[:, columns]
            states = [law.along(one, other, places(np.argsort(keys[:, players])))]
            state_of = np.zeros(thresholds.shape, dtype=np.int16)
            for player in players:
                state_of += keys[:, player, None] < thresholds
            here = np.flatnonzero(np.isin(chosen, players))
            if len(here):
                states.append(law.apart(one, other, np.searchsorted(players, chosen[here])))
                state_of[:, apart[:, here].ravel()] = law.k + 1 + np.arange(2 * len(here))
            by_input = [np.moveaxis(part, -1, 0) for part in states]
            flat = state_of + sum(part.shape[1] for part in states) * np.arange(n)[:, None]
            for feature, j in zip(
                features, np.searchsorted(columns[law.wanted], self.inputs[features])
            ):
                scores = np.hstack([part[j] for part in by_input], dtype=float)
                u[feature] = self._feature(feature, scores).astype(np.float32).take(flat)
        return u

    def _feature(self, feature: int, scores: Array) -> Array:
        i, number = self.inputs[feature], self.fit.read[feature]
        margin = self.sampler.margins[self.sampler.free[i]]
        if margin is self.fit.margins[i] and not isinstance(margin, PassThroughMargin):
            return self.fit.features.of_scores(number, scores)
        return self.fit.features.of_input(number, margin.from_score(scores))


class Steps(NamedTuple):
    """What a surrogate's m components do over the rows of n pairs."""

    first: Array
    """`(n, m)`: their values at the first draws."""
    gains: Array
    """`(3, chosen, n, m)`: the change that each player makes, for each table."""
    partners: Array
    """The same of what multiplies that change, in an estimate of the index's numerator."""

    def forms(self) -> Array:
        """The totals over the pairs, as `(3, chosen, m, m)` quadratic forms in the components."""
        return (self.gains.swapaxes(-1, -2) @ self.partners).astype(float)


def steps_of(g: Array, keys: Array) -> Steps:
    """From the `(n, rows, m)` values, and the chosen players' `(n, chosen)` keys.

    The multipliers are those of `AlongPermutations`, where a key is the share that has moved.
    """
    first, second, count = g[:, 0], g[:, 1], keys.shape[1]
    before, after, alone_moved, alone_kept = np.moveaxis(g[:, 2:], 1, 0).reshape(
        4, count, *first.shape
    )
    gains = np.array([before - after, alone_kept - second, first - alone_moved])
    share_left = (1 - keys.T[..., None]).astype(g.dtype)
    partners = [first - share_left * (before + after) / 2, np.broadcast_to(first, before.shape)]
    return Steps(first, gains, np.array([*partners, gains[2] / 2]))
