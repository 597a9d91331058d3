"""Each row's terms of the indices, whose means are right to second order in the learner's error.

With y centred and m any guess of E[y | X_u], the mean of 2 y m - m^2 is Var E[y | X_u], less the
mean squared error of m (Williamson and Feng 2020). Here m is the learner's mean over conditional
draws from the fitted law, and m^2 the mean product of two different draws, which is unbiased.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, places
from ...inputs._classes import Chances, Classes
from ...inputs._sampler import Sampler
from ._learners import Learner


@dataclass
class Terms:
    """It computes each row's terms, for q players and k outputs.

    `sampler` is the fitted law of the table's `columns`, and `player_of` gives the player of each.
    The rows' normal scores are clipped at `largest_score`. In the methods, all n rows of `X` belong
    to `fold`, and `draws` is the number of conditional draws behind each mean.
    """

    sampler: Sampler
    columns: Array
    player_of: Array
    learner: Learner
    largest_score: float

    @property
    def q(self) -> int:
        return int(self.player_of.max()) + 1

    def shapley(self, X: Array, y: Array, fold: int, draws: int, rng: np.random.Generator) -> Array:
        """The players' `(n, q, k)` gains, averaged over a row's random order and its reverse."""
        forward = places(np.argsort(rng.random((len(X), self.q))))
        gains = np.zeros((len(X), self.q, y.shape[1]))
        for place in (forward, self.q - 1 - forward):
            rank = place[:, self.player_of]
            held = rank[:, None] < np.arange(self.q + 1)[:, None]
            worths = self._worths(X[:, None], y[:, None], rank, held, fold, draws, rng)[:, 0]
            gains += np.take_along_axis(np.diff(worths, axis=1), place[..., None], axis=1) / 2
        return gains

    def sobol(self, X: Array, y: Array, fold: int, draws: int, rng: np.random.Generator) -> Array:
        """The `(n, 2 q, k)` gains of each player when it comes first, then when it comes last."""
        player = self.player_of == np.arange(self.q)[:, None]  # (q, p): each player's inputs
        others, nobody, everybody = ~player, np.zeros_like(player), np.ones_like(player)
        before, after = np.r_[nobody, others], np.r_[player, everybody]
        held, rank = np.stack([before, after], axis=1), np.r_[others, player].astype(int)
        worths = self._worths(X[None], y[None], rank, held, fold, draws, rng)
        return np.diff(worths, axis=2)[:, :, 0].swapaxes(0, 1)

    def _worths(
        self,
        X: Array,
        y: Array,
        rank: Array,
        held: Array,
        fold: int,
        draws: int,
        rng: np.random.Generator,
    ) -> Array:
        """The terms 2 y m - m^2 for each set of held inputs, as `(orders, rows, steps, k)`.

        `X` and `y` broadcast to `(orders, rows, ...)`. `rank` is `(orders, p)`, and the mask `held`
        is `(orders, steps, p)`; the inputs that a step holds come first in its order. All steps
        share their draws, so that an input that does nothing gains nothing.
        """
        sampler, (orders, steps, p), rows = self.sampler, held.shape, X.shape[1]
        discrete = np.array([margin.discrete for margin in sampler.margins])
        rank = (2 * rank + discrete) * p + np.arange(p)  # a class after the values held with it

        # The innovations that give each row under its order, once for each draw.
        values = np.broadcast_to(X[..., self.columns], (orders, rows, p))
        scores = sampler.scores(X.reshape(-1, X.shape[-1])[:, self.columns]).reshape(-1, rows, p)
        scores = scores.clip(-self.largest_score, self.largest_score)
        scores = np.repeat(np.broadcast_to(scores, values.shape), draws, axis=1)
        shape = (orders, rows, 1, draws, p)
        known = sampler.decouple(self._within_classes(scores, rank, rng), rank).reshape(shape)

        # New innovations for the inputs that are not held make a conditional draw of those.
        kept = held[:, None, :, None]
        innovations = np.where(kept, known, rng.standard_normal(shape))
        drawn = sampler.values(sampler.couple(innovations.reshape(orders, -1, p), rank))
        drawn = drawn.reshape(innovations.shape)
        points = np.where(kept, values[:, :, None, None], drawn).reshape(-1, p)
        if p < X.shape[-1]:  # the learner reads no other column
            points, narrow = np.zeros((len(points), X.shape[-1])), points
            points[:, self.columns] = narrow

        predictions = self.learner.predict(points, fold).reshape(orders, rows, steps, draws, -1)
        total = predictions.sum(axis=3)
        squared_mean = (total**2 - np.sum(predictions**2, axis=3)) / (draws * (draws - 1))
        return 2 * y[:, :, None] * total / draws - squared_mean

    def _within_classes(self, z: Array, rank: Array, rng: np.random.Generator) -> Array:
        """Draw the hidden scores of the discrete inputs that depend on others, in place in `z`.

        A class only bounds its score, which is drawn given the inputs before it. Later ones would
        tell a little more of it, and ignoring them costs an error of second order.
        """
        for block in self.sampler.blocks:
            margins = [self.sampler.margins[i] for i in block.members]
            if any(margin.discrete for margin in margins):
                scores = z[..., block.members].reshape(-1, len(margins))
                order = np.repeat(np.argsort(rank[:, block.members]), z.shape[1], axis=0)
                bounds = [margin.bounds(column) for margin, column in zip(margins, scores.T)]
                low, high = np.stack(bounds, -1)
                start = np.zeros(len(scores), dtype=int)
                chances = Chances(block, Classes(order, start, start + len(margins), low, high))
                drawn = chances.along(scores, rng.random(scores.shape))[0]
                z[..., block.members] = drawn.reshape(len(z), -1, len(margins))
        return z
