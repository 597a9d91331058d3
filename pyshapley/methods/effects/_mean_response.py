"""The indices of a noisy model's mean response m, from a surrogate g that its runs correct.

Every numerator is a quadratic form Q in the response, so that

    Q(m) = Q(g) + 2 Q(g, m - g) + Q(m - g).

The first part costs no run. For the second, the closed index of the inputs u gives

    Q(g, m - g) = E[ (Y - g(X)) g(X') ],

where X' keeps the inputs u of X and draws the others again. A run's residual is thus multiplied by
the surrogate's values along the run's own pair of draws. The noise drops out, whatever its variance
at each X, as long as g never saw that run. This is the one-step estimator with cross-fitting
(Chernozhukov et al. 2018).

The third part is of second order. Its Shapley effects add up to the signal that g has missed,
E (m - g)^2, which is the mean product of the two residuals at a point. That is what the repeats are
for: noise cannot make two runs miss the surrogate on the same side.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, places
from ..._threads import on_threads
from ...designs._shared import AllSubsets, SharedDesign
from ...designs._sums import Sums, plain_sums
from ...surrogates._of_table import TableFit
from ...uncertainty import _constants as constants
from ._control_variate import FOLDS
from ._surrogate_points import SurrogatePoints


class Missed(NamedTuple):
    """The variance of the signal that the surrogate has missed, for each output."""

    by_repeats: Array
    """Without bias, but noisy."""
    error: Array
    """The standard error of that."""
    by_folds: Array
    """The part that shows in the differences between the folds' surrogates."""

    @property
    def likely(self) -> Array:
        """What the folds show, and what the repeats show beyond that and beyond chance."""
        excess = np.maximum(self.by_repeats - self.by_folds, 0)
        chance = constants.MISSED_BY_CHANCE * self.error
        return self.by_folds + np.maximum(excess - chance**2 / np.maximum(excess, 1e-300), 0)

    def ownerless(self, variance: Array | float = 1.0) -> Array:
        """The part of the likely signal that is too large to be shared out in proportion.

        Of the share u of the `variance`, it is the part u^2 / (u^2 + u0^2), which is half at the
        share u0 that gives a doubt.
        """
        likely = self.likely
        return likely**3 / (likely**2 + (constants.MUCH_MISSED_SIGNAL * variance) ** 2)


class MeanResponseFit:
    """The surrogates of `(points, scramblings, 2, k)` centred responses, and their residuals.

    `known` marks the responses that are there. The surrogate answers for the others. `points` holds
    the rows of the `design`, of which the first of each pair was run.
    """

    def __init__(
        self, design: SharedDesign, points: SurrogatePoints, y: Array, known: Array,
        unordered: Array,
    ) -> None:  # fmt: skip
        self.design, self.orders, (size, scramblings, _, k) = design, points.orders, y.shape
        self.known, finished = known, known.sum(axis=2)
        means = np.sum(y * known, axis=2) / np.maximum(finished, 1)
        # Both runs at a point are in one fold, or each would give away the other's signal.
        fold = np.tile(np.arange(scramblings) % FOLDS, size)
        trains = (fold[:, None] != np.arange(FOLDS)) & finished.all(axis=-1).reshape(-1, 1)
        first_draws = points.scores[:, :, 0].reshape(len(fold), -1)
        self.surrogates = TableFit.on_scores(
            first_draws, points.quantiles, unordered, len(fold), means.reshape(-1, k), fold,
            noisy=True, trains=trains,
        )  # fmt: skip

        def along_pairs(scrambling: int) -> Array:
            rows = points.scores[:, scrambling].reshape(size * design.runs, -1)
            return self.surrogates.at_scores(rows, scrambling % FOLDS).reshape(
                size, design.runs, -1
            )

        self.components = np.stack([*on_threads(along_pairs, range(scramblings))], axis=1)
        held_out = self.components[:, :, :1] @ self.surrogates.loadings
        self.residuals = np.where(known, y - held_out, 0)
        self.missed = self._missed(first_draws)

    def _missed(self, first_draws: Array) -> Missed:
        both = self.known.all(axis=2).sum(axis=(0, 1))
        products = self.residuals.prod(axis=2)
        by_repeats = products.sum(axis=(0, 1)) / both
        error = np.sqrt(
            np.maximum(np.sum(products**2, axis=(0, 1)) / both - by_repeats**2, 0) / both
        )
        # Two folds' surrogates share all but 1 / (F - 1) of their runs, so they differ by only that
        # part of their variance about the truth.
        by_fold = [self.surrogates.at_scores(first_draws[:4096], fold) for fold in range(FOLDS)]
        spread = np.reshape(by_fold - np.mean(by_fold, axis=0), (-1, len(self.surrogates.loadings)))
        covariance = spread.T @ spread / len(spread) * FOLDS / (FOLDS - 1)
        loadings = self.surrogates.loadings
        by_folds = constants.MISSED_OVER_FOLDS * np.sum(loadings * (covariance @ loadings), axis=0)
        return Missed(by_repeats, error, by_folds)

    def sums_of(self, outputs: slice) -> tuple[Sums, Sums, Array]:
        """The sums of some outputs. Their last quantity is the whole variance, noise included."""
        g = self.components @ self.surrogates.loadings[:, outputs]
        residuals, known = self.residuals[..., outputs], self.known[..., outputs]
        # Divided by the share that finished, so that the means are those over the finished runs.
        weights = known / known.mean(axis=(0, 1, 2)) / 2
        residual = np.sum(weights * residuals, axis=2, keepdims=True)
        values = self.design.sums(g, self.orders) + 2 * residual * self._gains(g)
        explained = values[..., -1, :].mean(axis=(0, 1))
        values[..., -1, :] += np.sum(weights * residuals**2, axis=2)
        # A little missed signal is mostly the fine detail of what was learnt, and goes with that.
        of_outputs = Missed(*(part[outputs] for part in self.missed))
        missed = of_outputs.likely - of_outputs.ownerless(values[..., -1, :].mean(axis=(0, 1)))
        values[..., :-1, :] *= 1 + missed / np.maximum(explained, missed + 1e-300)
        sums = plain_sums(values, self.design.informs(self.orders))
        return sums, sums, np.ones_like(missed)

    def _gains(self, g: Array) -> Array:
        """What multiplies a residual in each quantity, from `(..., runs, k)` values of g."""
        if isinstance(self.design, AllSubsets):
            # The cost of a subset is the closed index of all the players, less that of the others.
            costs = np.moveaxis(g[..., :1, :] - g, -2, 0)
            return np.moveaxis(self.design.of_costs(np.ascontiguousarray(costs)), 0, -2)
        place = places(self.orders)[..., None]
        steps = np.take_along_axis(g[..., :-1, :] - g[..., 1:, :], place, axis=-2)
        last, first = place == self.design.q - 1, place == 0
        whole = steps.sum(axis=-2, keepdims=True)
        return np.concatenate([steps, steps * last, steps * first, whole], axis=-2)
