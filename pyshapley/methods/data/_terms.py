"""Each row's terms of the indices, whose means are right to second order in the learner's error.

With y centred and m any guess of E[y | X_u], the mean of 2 y m - m^2 is Var E[y | X_u], less the
mean squared error of m (Williamson and Feng 2020). That is the *worth* of the subset u. Here m is
the learner's mean over conditional draws from the fitted law, and m^2 the mean product of two
different draws, which is unbiased.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, places
from ._copula import Repeats
from ._law import TableLaw
from ._learners import Learner


@dataclass
class Terms:
    """It computes each row's terms, for q players and k outputs.

    `player_of` gives the player of each of the law's columns. In the methods, all n rows of `X`
    belong to `fold`, and `draws` is the number of conditional draws behind each mean.
    """

    law: TableLaw
    player_of: Array
    learner: Learner

    @property
    def q(self) -> int:
        return int(self.player_of.max()) + 1

    @property
    def alone(self) -> Array:
        """The `(q, p)` steps of the orders in which one player is held, and then no other."""
        return np.where(self.player_of == np.arange(self.q)[:, None], 1, 2)

    @property
    def all_but_one(self) -> Array:
        """The `(q, p)` steps of the orders in which all players but one are held from the start."""
        return 2 - self.alone

    def shapley(
        self, X: Array, y: Array, fold: int, passes: int, draws: int, shared: int,
        rng: np.random.Generator,
    ) -> Array:  # fmt: skip
        """The players' `(n, q, k)` gains, averaged over `passes` random orders and their reverses.

        To save time, `shared` neighbouring rows take each order together.
        """
        (n, k), q, sets = y.shape, self.q, -(-len(y) // shared)
        forward = places(np.argsort(rng.random((passes * sets, q))))
        place = np.r_[forward, q - 1 - forward]
        rows = np.tile(np.arange(sets * shared) % n, 2 * passes).reshape(-1, shared)
        step = place[:, self.player_of] + 1
        worths = self._worths(X[rows], y[rows], step, np.arange(q), fold, draws, rng)
        of_all = self._worth_of_all(X, y, fold)[rows][:, :, None]
        gains = np.diff(worths, axis=2, append=of_all)
        gains = np.take_along_axis(gains, place[:, None, :, None], axis=2)
        return gains.reshape(2 * passes, -1, q, k)[:, :n].mean(axis=0)

    def sobol(self, X: Array, y: Array, fold: int, draws: int, rng: np.random.Generator) -> Array:
        """The `(n, 2, q, k)` gains of each player when it comes first, and when it comes last."""
        given = np.broadcast_to(X, (self.q, *X.shape)), y[None]
        first = self._worths(*given, self.alone, np.arange(2), fold, draws, rng)
        others = self._worths(*given, self.all_but_one, np.arange(1), fold, draws, rng)[:, :, 0]
        gains = [first[:, :, 1] - first[:, :, 0], self._worth_of_all(X, y, fold) - others]
        return np.moveaxis(np.array(gains), 2, 0)

    def predictions(self, points: Array, width: int, fold: int) -> Array:
        """The learner's `(..., k)` values at `(..., p)` draws, for a table of this `width`."""
        flat = points.reshape(-1, points.shape[-1])
        if flat.shape[1] < width:  # the learner reads no other column
            flat, narrow = np.zeros((len(flat), width)), flat
            flat[:, self.law.columns] = narrow
        return self.learner.predict(flat, fold).reshape(*points.shape[:-1], -1)

    def _worth_of_all(self, X: Array, y: Array, fold: int) -> Array:
        predicted = self.learner.predict(X, fold)
        return 2 * y * predicted - predicted**2

    def _worths(
        self, X: Array, y: Array, step: Array, steps: Array, fold: int, draws: int,
        rng: np.random.Generator,
    ) -> Array:  # fmt: skip
        """The terms 2 y m - m^2, as `(orders, rows, steps, k)`. See `TableLaw.draws`."""
        repeats = Repeats(draws, draws >= 4, rng)
        points = self.law.draws(X[..., self.law.columns], step, steps, repeats)
        predictions = self.predictions(points, X.shape[-1], fold)
        if repeats.mirrored:  # the means of the pairs are independent
            predictions, draws = (predictions[:, :, ::2] + predictions[:, :, 1::2]) / 2, draws // 2
        total = predictions.sum(axis=2)
        squared_mean = (total**2 - np.sum(predictions**2, axis=2)) / (draws * (draws - 1))
        return 2 * y[:, :, None] * total / draws - squared_mean
