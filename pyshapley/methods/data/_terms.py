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
    """`sampler` is the law of the table's `columns`, and `player_of` gives their players."""

    sampler: Sampler
    columns: Array
    player_of: Array
    learner: Learner
    largest_score: float

    @property
    def q(self) -> int:
        return int(self.player_of.max()) + 1

    def shapley(self, X: Array, y: Array, fold: int, draws: int, rng: np.random.Generator) -> Array:
        """`(n, q, k)` gains along a random order of the players for each row, and its reverse."""
        forward = places(np.argsort(rng.random((len(X), self.q))))
        gains = np.zeros((len(X), self.q, y.shape[1]))
        for place in (forward, self.q - 1 - forward):
            own = place[:, self.player_of]
            held = own[:, None] < np.arange(self.q + 1)[:, None]
            worths = self._worths(X[:, None], y[:, None], own, held, fold, draws, rng)[:, 0]
            gains += np.take_along_axis(np.diff(worths, axis=1), place[..., None], axis=1) / 2
        return gains

    def sobol(self, X: Array, y: Array, fold: int, draws: int, rng: np.random.Generator) -> Array:
        """`(n, 2 q, k)` gains of each player when it comes first, then when it comes last."""
        own = self.player_of == np.arange(self.q)[:, None]
        before, after = np.r_[own & False, ~own], np.r_[own, own | True]
        held, rank = np.stack([before, after], axis=1), np.r_[~own, own].astype(int)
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
        """`(m, r, steps, k)`, for `r` rows under each of `m` orders, and `(m, steps, p)` holdings.

        All steps share their draws, so that an input that does nothing gains nothing.
        """
        sampler, (m, steps, p), r = self.sampler, held.shape, X.shape[1]
        discrete = np.array([margin.discrete for margin in sampler.margins])
        rank = (2 * rank + discrete) * p + np.arange(p)  # a class after the values held with it
        x = np.broadcast_to(X[..., self.columns], (m, r, p))
        scores = sampler.scores(X.reshape(-1, X.shape[-1])[:, self.columns]).reshape(-1, r, p)
        z = np.repeat(
            np.broadcast_to(scores.clip(-self.largest_score, self.largest_score), x.shape),
            draws,
            axis=1,
        )
        known = sampler.decouple(self._within_classes(z, rank, rng), rank).reshape(
            m, r, 1, draws, p
        )
        kept = held[:, None, :, None]
        e = np.where(kept, known, rng.standard_normal((m, r, 1, draws, p)))
        drawn = sampler.values(sampler.couple(e.reshape(m, -1, p), rank)).reshape(e.shape)
        points = np.where(kept, x[:, :, None, None], drawn).reshape(-1, p)
        if p < X.shape[-1]:  # the learner reads no other column
            points, narrow = np.zeros((len(points), X.shape[-1])), points
            points[:, self.columns] = narrow
        g = self.learner.predict(points, fold).reshape(m, r, steps, draws, -1)
        total = g.sum(axis=3)
        squared_mean = (total**2 - np.sum(g**2, axis=3)) / (draws * (draws - 1))
        return 2 * y[:, :, None] * total / draws - squared_mean

    def _within_classes(self, z: Array, rank: Array, rng: np.random.Generator) -> Array:
        """A class hides its score, which is drawn given the inputs before it.

        Later ones would tell a little more of it, which costs an error of second order.
        """
        for block in self.sampler.blocks:
            margins = [self.sampler.margins[i] for i in block.members]
            if any(margin.discrete for margin in margins):
                own = z[..., block.members].reshape(-1, len(margins))
                order = np.repeat(np.argsort(rank[:, block.members]), z.shape[1], axis=0)
                low, high = np.stack([m.bounds(column) for m, column in zip(margins, own.T)], -1)
                start = np.zeros(len(own), dtype=int)
                chances = Chances(block, Classes(order, start, start + len(margins), low, high))
                z[..., block.members] = chances.along(own, rng.random(own.shape))[0].reshape(
                    len(z), -1, len(margins)
                )
        return z
