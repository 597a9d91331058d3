"""A surrogate as a control variate.

With a surrogate g of the model f, a scrambling's sums become

    sums(f) - weight (sums(g) on the same points - sums(g) on many surrogate points).

The surrogate points are a much larger design of the same kind, on which only g is evaluated. The
bracket has mean 0 when g was fitted without that scrambling's runs. So the scramblings are dealt
into folds, and each fold gets a surrogate from the others. No run serves fitting alone. Each
scrambling has surrogate points of its own, so their error is part of the spread between them.

Mean 0 is not enough: g could go astray where the surrogate points reach and the runs do not, and
no run would show it. To see how wrong it may be there, we simulate studies of the same size on the
surrogate points, in which another fold's surrogate plays the model.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, chunks
from ..._threads import on_threads
from ...designs._shared import FEW_SCRAMBLINGS, SharedDesign, of_mixes
from ...designs._sums import Sums
from ...inputs._points import power_of_two
from ...inputs._quantiles import scores_of
from ...surrogates._of_table import TableFit
from ._surrogate_points import MOST_PER_RUN, SurrogatePoints

FOLDS = 4  # of scramblings; each one's surrogate is fitted on the others
_SIMULATED_STUDIES = 16  # on the surrogate points, with another fold's surrogate for the model
# Surrogate points for each run, times the share of the variance that g misses. Their own error is
# then about a quarter of that of the runs.
_POINTS_PER_MISSED_SHARE = 4
_CONFIRMING_PAIRS = 3  # that must reach a response before it counts as seen
_LEAST_SAVING = 0.3  # of the variance of the Shapley effects, without which the weight is 0


class _SurrogateSums(NamedTuple):
    """One scrambling's sums on its surrogate points, as quadratic forms in g's m components."""

    means: Array
    """`(quantities, m, m)`, over the pairs that inform each quantity."""
    pairs: Array
    """`(quantities, 1)`: how many those are."""
    beyond: Array
    """The part of the means that comes from values beyond the responses seen."""
    gaps: Array
    """`(studies, quantities, m, m)`: in each simulated study, the other fold's totals less g's."""
    gap_pairs: Array
    """`(studies, quantities, 1)`: the pairs that inform those totals."""


class ControlVariate:
    """The surrogates of all the folds, with their sums on the surrogate points.

    `values` holds the `(points, scramblings, runs, p)` inputs of the runs, and `y` their `k`
    centred outputs. `unordered` marks the inputs whose values only number their labels.
    """

    def __init__(
        self,
        design: SharedDesign,
        values: Array,
        y: Array,
        surrogate_points: SurrogatePoints,
        unordered: Array,
    ) -> None:
        self.design, self.surrogate_points = design, surrogate_points
        self.points, scramblings, runs, p = values.shape
        quantiles, pairs = surrogate_points.quantiles, self.points * scramblings
        fold = np.tile(np.repeat(np.arange(scramblings) % FOLDS, runs), self.points)
        scores, by_run = scores_of(values, quantiles).reshape(-1, p), y.reshape(len(fold), -1)
        self.surrogates = TableFit.on_scores(scores, quantiles, unordered, 2 * pairs, by_run, fold)
        self.fit, self.loadings = self.surrogates.fit, self.surrogates.loadings
        self.seen = _range_seen(self.surrogates.observed.reshape(pairs, runs, -1))
        self.held_out = self.fit.held_out.reshape(*y.shape[:-1], -1)

        # A rough fit gains nothing from more surrogate points, nor does an early look for `tol`.
        wanted = _POINTS_PER_MISSED_SHARE / (self.fit.least_error + 1e-300)
        per_run = np.clip(wanted, _SIMULATED_STUDIES, MOST_PER_RUN)
        self.points_used = power_of_two(min(per_run * self.points, len(surrogate_points.scores)))
        self.simulated_points = power_of_two(min(self.points, self.points_used / 2))
        by_scrambling = on_threads(self._surrogate_sums, range(scramblings))
        self.of_surrogate = _SurrogateSums(*map(np.stack, zip(*by_scrambling)))

    def applied(self, plain: Sums, orders: Array, outputs: slice) -> tuple[Sums, Array]:
        """The corrected sums of some outputs, and the weight that each of them got."""
        loadings = self.loadings[:, outputs]
        at_runs = self.design.sums(self.held_out @ loadings, orders)
        expected, pooling_errors = self._expected(plain, loadings)
        excess = at_runs - plain.informs * expected
        simulated = np.concatenate([self._simulated_errors(loadings), pooling_errors])
        beyond = of_mixes(self.of_surrogate.beyond.mean(axis=0), loadings)

        def corrected(weight: Array) -> Sums:
            values = plain.values - weight * excess
            return Sums(values, plain.informs, weight * simulated, weight * beyond)

        weight = self._weight(plain, at_runs)
        # Sobol' points can suit the model better than what the surrogate leaves of it.
        sums = corrected(weight)
        harmful = self._shapley_variance(sums) > self._shapley_variance(plain)
        weight[harmful] = 0
        return corrected(weight) if harmful.any() else sums, weight

    def _expected(self, plain: Sums, loadings: Array) -> tuple[Array, Array]:
        """Each scrambling's means on its surrogate points, and errors that nothing else counts.

        An index that few scramblings inform has few surrogate pairs too, and no spread to show
        their error. It takes the mean of all the scramblings' surrogate pairs instead, and the
        second array holds the errors of that pooled mean.
        """
        means, pairs = of_mixes(self.of_surrogate.means, loadings), self.of_surrogate.pairs
        weights = pairs / np.maximum(pairs.sum(axis=0), 1)
        pooled = np.sum(weights * means, axis=0)
        informing = plain.informs.any(axis=0).sum(axis=0)
        scarce = (informing < FEW_SCRAMBLINGS) | (pairs == 0).any(axis=0)
        errors = plain.informs.sum(axis=(0, 1)) * weights * (means - pooled)
        return np.where(scarce, pooled, means), errors * scarce

    def _weight(self, plain: Sums, at_runs: Array) -> Array:
        """The weight Cov(f, g) / Var(g), of least variance in the Shapley effects.

        Here f and g are the pairs' influences under the model and under the surrogate. The weight
        is kept between 0 and 1, and is 0 if it saves little.
        """
        f, g = (plain.shapley_influences(sums, self.design.q) for sums in (plain.values, at_runs))
        g -= g.mean(axis=(0, 1))
        var_f, cov, var_g = (np.einsum("nrik,nrik->k", *two) for two in ((f, f), (f, g), (g, g)))
        # The surrogate points have an error too, which falls faster than Monte Carlo's.
        var_g *= 1 + (self.points_used / self.points) ** -1.5
        with np.errstate(divide="ignore", invalid="ignore"):
            weight = np.clip(cov / var_g, 0, 1)
        saving = 2 * weight * cov - weight**2 * var_g
        return np.where(saving > _LEAST_SAVING * var_f, weight, 0)

    def _shapley_variance(self, sums: Sums) -> Array:
        """The spread of the Shapley effects between the scramblings, added over the players."""
        by_scrambling = sums.linearised(sums.totals - sums.means * sums.informs.sum(axis=0))
        return np.sum(by_scrambling[:, : self.design.q] ** 2, axis=(0, 1))

    def _simulated_errors(self, loadings: Array) -> Array:
        """Errors whose squares add up to the variance of one simulated study."""
        gaps, pairs = of_mixes(self.of_surrogate.gaps, loadings), self.of_surrogate.gap_pairs
        gaps -= pairs * gaps.sum(axis=(0, 1)) / np.maximum(pairs.sum(axis=(0, 1)), 1)
        # Two surrogates differ by twice the variance that either has about the model.
        studies = gaps.shape[1]
        scale = self.points / self.simulated_points / studies / 2
        return np.sqrt(scale) * gaps.reshape(-1, *gaps.shape[2:])

    def _surrogate_sums(self, scrambling: int) -> _SurrogateSums:
        control, other = ((scrambling + step) % FOLDS for step in (0, 1))
        scores, orders = (a[: self.points_used, scrambling] for a in self.surrogate_points[:2])
        design, informs, size = self.design, self.design.informs(orders), self.simulated_points

        def responses(fold: int, pairs: slice) -> Array:
            y = self.surrogates.at_scores(scores[pairs].reshape(-1, scores.shape[-1]), fold)
            return y.reshape(-1, design.runs, y.shape[1])

        total, beyond = np.zeros((2, informs.shape[1], *(len(self.loadings),) * 2))
        for pairs in chunks(self.points_used, design.runs, 2**15):
            y = responses(control, pairs)
            total += design.cross_sums(y, orders[pairs])
            within = np.clip(y, *self.seen)
            passing = np.flatnonzero((within != y).any(axis=(1, 2)))
            if len(passing):
                beyond += design.cross_sums(y[passing], orders[pairs][passing])
                beyond -= design.cross_sums(within[passing], orders[pairs][passing])

        studies = min(_SIMULATED_STUDIES, self.points_used // size)
        first = slice(studies * size)

        def by_study(array: Array) -> Array:
            return array[first].reshape(studies, size, *array.shape[1:])

        of_control, of_other = (
            design.cross_sums(by_study(responses(fold, first)), by_study(orders))
            for fold in (control, other)
        )
        informing = np.maximum(informs.sum(axis=0), 1)[..., None]
        return _SurrogateSums(
            means=total / informing,
            pairs=informs.sum(axis=0),
            beyond=beyond / informing,
            gaps=of_other - of_control,
            gap_pairs=by_study(informs).sum(axis=1),
        )


def _range_seen(y: Array) -> tuple[Array, Array]:
    """The lowest and the highest values that several of the `(pairs, runs, m)` pairs reach."""
    lows, highs = np.sort(y.min(axis=1), axis=0), np.sort(y.max(axis=1), axis=0)
    return lows[_CONFIRMING_PAIRS - 1], highs[-_CONFIRMING_PAIRS]
