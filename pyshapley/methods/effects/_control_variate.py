"""A surrogate as a control variate.

With a surrogate g of the model f, a scrambling's sums become

    sums(f) - weight (sums(g) on the same points - sums(g) on many free points).

The bracket has mean 0 when g was fitted without that scrambling's runs. So the scramblings are
dealt into folds, and each fold gets a surrogate from the others. No run serves fitting alone. Each
scrambling has free points of its own, so their error is part of the spread between scramblings.

Mean 0 is not enough: g could go astray where the free points reach and the runs do not, and no run
would show it. So g is bounded, and two folds' surrogates are compared on the free points. The error
that one would make as a control for the other is a floor under the standard errors.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, chunks
from ..._threads import on_threads, serial_blas
from ...designs._shared import FEW_SCRAMBLINGS, SharedDesign, of_mixes
from ...designs._sums import Sums
from ...inputs._points import power_of_two
from ...inputs._quantiles import scores_of
from ...surrogates._components import principal_components
from ...surrogates._coordinates import Coordinates
from ...surrogates._indicators import Indicators
from ...surrogates._selection import CrossValidation
from ...surrogates._surrogate import Surrogate
from ._surrogate_points import MOST_PER_RUN, SurrogatePoints

_FOLDS = 4
_REHEARSALS = 16  # studies of the real one's size, on which two surrogates are compared
_FREE_MARGIN = 4  # free points for each run, over the share of the variance that g misses
_WITNESSES = 3
_LEAST_SAVING = 0.3  # of the variance of the Shapley effects, without which the weight is 0


class _OnFreePoints(NamedTuple):
    """Quadratic forms in the surrogate's m components, for one scrambling."""

    means: Array  # (3 q + 1, m, m), over the pairs that inform each quantity
    pairs: Array  # (3 q + 1, 1): how many those are
    unseen: Array  # the part of the means that lies beyond the responses seen
    rehearsed: Array  # (rehearsals, 3 q + 1, m, m): totals of a rival surrogate less its own
    rehearsed_shares: Array  # (rehearsals, 3 q + 1, 1)


class ControlVariate:
    """`values` is `(points, scramblings, runs, p)`, and `y` the same with `k` centred outputs.

    `unordered` marks the inputs whose values only number their labels.
    """

    def __init__(
        self, design: SharedDesign, values: Array, y: Array, free: SurrogatePoints, unordered: Array
    ) -> None:
        self.design, self.free = design, free
        self.points, scramblings, runs, p = values.shape
        self.indicators = Indicators(free.quantiles, unordered)
        self.coordinates = Coordinates(
            self.indicators.quantiles, draws=2 * self.points * scramblings
        )
        fold = np.tile(np.repeat(np.arange(scramblings) % _FOLDS, runs), self.points)
        scores = self.indicators(scores_of(values, free.quantiles).reshape(-1, p))
        with serial_blas():
            components = principal_components(y.reshape(len(fold), -1))
            validation = CrossValidation(self.coordinates, scores, fold)
            self.fit = validation.fit(components.scores, components.apart)
        self.loadings = components.loadings
        self.seen = _range_seen(components.scores.reshape(self.points * scramblings, runs, -1))
        self.held_out = self.fit.held_out.reshape(*y.shape[:-1], -1)
        # A rough fit gains nothing from more free points, nor does an early look for `tol`.
        ratio = np.clip(_FREE_MARGIN / (self.fit.least_error + 1e-300), _REHEARSALS, MOST_PER_RUN)
        self.free_used = power_of_two(min(ratio * self.points, len(free.scores)))
        self.rehearsal_points = power_of_two(min(self.points, self.free_used / 2))
        parts = on_threads(self._on_free_points, range(scramblings))
        self.on_free = _OnFreePoints(*map(np.stack, zip(*parts)))

    def applied(self, plain: Sums, orders: Array, outputs: slice) -> tuple[Sums, Array]:
        """The corrected sums of some outputs, and the weight that each got."""
        loadings = self.loadings[:, outputs]
        at_runs = self.design.sums(self.held_out @ loadings, orders)
        expected, free_errors = self._expected(plain, loadings)
        excess = at_runs - plain.informs * expected
        rehearsed = np.concatenate([self._rehearsed(loadings), free_errors])
        unseen = of_mixes(self.on_free.unseen.mean(axis=0), loadings)

        def corrected(weight: Array) -> Sums:
            values = plain.values - weight * excess
            return Sums(values, plain.informs, weight * rehearsed, weight * unseen)

        weight = self._weight(plain, at_runs)
        # Sobol' points can suit the model better than what the surrogate leaves of it.
        sums = corrected(weight)
        harmful = self._shapley_variance(sums) > self._shapley_variance(plain)
        weight[harmful] = 0
        return corrected(weight) if harmful.any() else sums, weight

    def _expected(self, plain: Sums, loadings: Array) -> tuple[Array, Array]:
        """Each scrambling's means on the free points, and errors that nothing else would count.

        An index that few scramblings inform has few free pairs too, and no spread to show their
        error. It takes the mean of all scramblings' free pairs.
        """
        means, pairs = of_mixes(self.on_free.means, loadings), self.on_free.pairs
        weights = pairs / np.maximum(pairs.sum(axis=0), 1)
        pooled = np.sum(weights * means, axis=0)
        informing = plain.informs.any(axis=0).sum(axis=0)
        scarce = (informing < FEW_SCRAMBLINGS) | (pairs == 0).any(axis=0)
        errors = plain.informs.sum(axis=(0, 1)) * weights * (means - pooled)
        return np.where(scarce, pooled, means), errors * scarce

    def _weight(self, plain: Sums, at_runs: Array) -> Array:
        """The weight that leaves least variance in the Shapley effects; 0 if it saves little."""
        f, g = (plain.shapley_influences(sums, self.design.q) for sums in (plain.values, at_runs))
        g -= g.mean(axis=(0, 1))
        var_f, cov, var_g = (np.einsum("nrik,nrik->k", *two) for two in ((f, f), (f, g), (g, g)))
        # The free points' own error, which falls faster than Monte Carlo's.
        var_g *= 1 + (self.free_used / self.points) ** -1.5
        with np.errstate(divide="ignore", invalid="ignore"):
            weight = np.clip(cov / var_g, 0, 1)
        saving = 2 * weight * cov - weight**2 * var_g
        return np.where(saving > _LEAST_SAVING * var_f, weight, 0)

    def _shapley_variance(self, sums: Sums) -> Array:
        """Between scramblings, added over the players."""
        by_scrambling = sums.linearised(sums.totals - sums.means * sums.informs.sum(axis=0))
        return np.sum(by_scrambling[:, : self.design.q] ** 2, axis=(0, 1))

    def _rehearsed(self, loadings: Array) -> Array:
        """Errors whose squares add up to the variance of a study whose model is the rival."""
        gaps, informs = of_mixes(self.on_free.rehearsed, loadings), self.on_free.rehearsed_shares
        gaps -= informs * gaps.sum(axis=(0, 1)) / np.maximum(informs.sum(axis=(0, 1)), 1)
        # Two surrogates differ by twice the variance of either one.
        scale = self.points / self.rehearsal_points / gaps.shape[1] / 2
        return np.sqrt(scale) * gaps.reshape(-1, *gaps.shape[2:])

    def _on_free_points(self, scrambling: int) -> _OnFreePoints:
        own, rival = (self.fit.surrogates[(scrambling + step) % _FOLDS] for step in (0, 1))
        scores, orders = (a[: self.free_used, scrambling] for a in self.free[:2])
        design, informs, size = self.design, self.design.informs(orders), self.rehearsal_points

        def responses(surrogate: Surrogate, pairs: slice) -> Array:
            y = surrogate(
                self.coordinates(self.indicators(scores[pairs].reshape(-1, scores.shape[-1])))
            )
            return y.reshape(-1, design.runs, y.shape[1])

        total, unseen = np.zeros((2, informs.shape[1], *(len(self.loadings),) * 2))
        for pairs in chunks(self.free_used, design.runs, 2**15):
            y = responses(own, pairs)
            total += design.cross_sums(y, orders[pairs])
            within = np.clip(y, *self.seen)
            beyond = np.flatnonzero((within != y).any(axis=(1, 2)))
            if len(beyond):
                unseen += design.cross_sums(y[beyond], orders[pairs][beyond])
                unseen -= design.cross_sums(within[beyond], orders[pairs][beyond])

        rehearsals = min(_REHEARSALS, self.free_used // size)
        first = slice(rehearsals * size)

        def rehearse(array: Array) -> Array:
            return array[first].reshape(rehearsals, size, *array.shape[1:])

        of_own, of_rival = (
            design.cross_sums(rehearse(responses(g, first)), rehearse(orders)) for g in (own, rival)
        )
        informing = np.maximum(informs.sum(axis=0), 1)[..., None]
        return _OnFreePoints(
            means=total / informing,
            unseen=unseen / informing,
            pairs=informs.sum(axis=0),
            rehearsed=of_rival - of_own,
            rehearsed_shares=rehearse(informs).sum(axis=1),
        )


def _range_seen(y: Array) -> tuple[Array, Array]:
    """The lowest and the highest values that several of the `(pairs, runs, m)` pairs reach."""
    lows, highs = np.sort(y.min(axis=1), axis=0), np.sort(y.max(axis=1), axis=0)
    return lows[_WITNESSES - 1], highs[-_WITNESSES]
