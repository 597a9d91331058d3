"""Choosing a surrogate by cross-validation, with one fit for each fold.

All folds follow one recipe, chosen on their pooled errors. Only that choice, among a few dozen,
sees a fold's own runs; no term or coefficient does.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from .._arrays import Array
from .._resources import for_runs, serial_blas
from ..inputs._margins import GRID, sample_quantiles, scores_of
from ._coordinates import Coordinates, Indicators
from ._network import improving_networks
from ._polynomial import growing_polynomials, orthonormal_basis

Surrogate = Callable[[Array], Array]  # from n points to their (n, k) predicted responses
_RUNS_PER_KNOT = 16  # the most runs that one knot of a link stands for
_END_KNOTS = 4  # the knots at each end of a link, whose slope it keeps beyond that end


def _sum(parts: Sequence[Surrogate], weights: Sequence[float], points: Array) -> Array:
    return np.sum([weight * part(points) for weight, part in zip(weights, parts)], axis=0)


def _side_by_side(parts: Sequence[Surrogate], points: Array) -> Array:
    return np.hstack([part(points) for part in parts])


def _clipped(inner: Surrogate, low: Array, high: Array, points: Array) -> Array:
    return np.clip(inner(points), low, high)


@dataclass
class _Linked:
    """A surrogate of one output, then an increasing broken line, so that it can follow a step."""

    inner: Surrogate
    knots: Array
    heights: Array

    @classmethod
    def fit(cls, inner: Surrogate, points: Array, y: Array) -> Self:
        """Fit the link by isotonic regression of `(n, 1)` responses on the inner predictions."""
        from scipy.optimize import isotonic_regression

        fitted = inner(points)[:, 0]
        order = np.argsort(fitted)
        monotone = isotonic_regression(y[order, 0])
        # Long flat stretches get a knot every few runs, so that a step stays a step.
        starts = np.union1d(monotone.blocks[:-1], np.arange(0, len(y), _RUNS_PER_KNOT))
        knots = np.add.reduceat(fitted[order], starts) / np.diff(starts, append=len(y))
        return cls(inner, knots, monotone.x[starts])

    def __call__(self, points: Array) -> Array:
        inner = self.inner(points)
        below, above = np.minimum(inner - self.knots[0], 0), np.maximum(inner - self.knots[-1], 0)
        first_slope, last_slope = map(self._slope, (slice(_END_KNOTS), slice(-_END_KNOTS, None)))
        tails = first_slope * below + last_slope * above
        return np.interp(inner, self.knots, self.heights) + tails

    def _slope(self, end: slice) -> float:
        """Return the link's slope over the knots at one end, but at most 1, to extrapolate with."""
        return float(min(np.ptp(self.heights[end]) / (np.ptp(self.knots[end]) + 1e-300), 1))


_POLYNOMIAL_RUNS, _NETWORK_RUNS = 5000, 3000  # the most that a fit uses
_PROGRESS, _PATIENCE = 0.95, 3  # a search ends after 3 stages that each save under 5% of the error
_PROGRESS_IN_NOISE = 0.995  # the same for noisy responses, where most of the error cannot be saved
# Errors as shares of the variance. Below the first, the sampling error of the surrogate points is
# the larger, so no network is fitted further. Polynomials go on to the second, since a fit that is
# exact extrapolates.
_GOOD_ENOUGH, _EXACT = 2e-5, 1e-9
_CATCH_UP_STAGES = 5  # in which a network must become a contender
_CONTENDER = 4  # times the best error, up to which a fit is worth building on
_LEAST_WEIGHT = 0.1  # the share of a weighted mean below which a fit is left out of it
_TAIL, _TRUST = 0.05, 0.3  # a tail's share of the runs, and how far a good fit may go past it
_LEAST_ALLOWANCE = 0.05  # of the responses' range: a prediction may always pass them by this much


@dataclass
class CrossFit:
    """A surrogate for each fold, and what each predicts at its fold's runs, which it never saw."""

    surrogates: Sequence[Surrogate]
    held_out: Array  # (n, k)
    error: float  # the share of the variance that those predictions miss


class CrossValidation:
    """The choice of a surrogate for runs at `(n, p)` scores, by cross-validation.

    `fold` numbers each run's fold from 0. With `noisy`, much of the variance may be beyond any fit,
    so that small gains count as progress. A fold's fit sees all the other runs, or those that its
    column of the `(n, folds)` mask `trains` marks. A gain of a `negligible` share of the variance
    is no progress.
    """

    def __init__(
        self, coordinates: Coordinates, scores: Array, fold: Array, noisy: bool = False,
        trains: Array | None = None, negligible: float = 0.0,
    ) -> None:  # fmt: skip
        self.noisy, self.progress = noisy, _PROGRESS_IN_NOISE if noisy else _PROGRESS
        self.negligible, self.good_enough = negligible, max(_GOOD_ENOUGH, negligible)
        self.coordinates, self.basis = coordinates, orthonormal_basis(coordinates)
        self.points = coordinates(scores)
        self.for_each = for_runs(len(fold))
        shuffled = np.random.default_rng(0).permutation(len(fold))  # so that any first part is fair
        if trains is None:
            trains = fold[:, None] != np.arange(fold.max() + 1)
        self.training = [shuffled[seen[shuffled]] for seen in trains.T]
        self.testing = [np.flatnonzero(fold == f) for f in range(trains.shape[1])]

    def fit(self, y: Array, apart: int) -> CrossFit:
        """Fit `(n, k)` centred outputs: the first `apart` singly, the rest by one set of terms."""
        fits = [self._one_output(y[:, [j]]) for j in range(min(apart, y.shape[1]))]
        if y.shape[1] > apart:
            fits.append(self._bounded(self._polynomial(y[:, apart:]), y[:, apart:]))
        by_fold = zip(*(fit.surrogates for fit in fits))
        return self._scored([partial(_side_by_side, surrogates) for surrogates in by_fold], y)

    def _one_output(self, y: Array) -> CrossFit:
        """Fit `(n, 1)` responses by the best weighted mean of a few candidates.

        Unless a polynomial is good enough, the candidates also include it through a link. If a
        network comes near it, they include that network, with and without a link, and the network
        plus a polynomial of its residuals.
        """
        fits = [self._polynomial(y)]
        if fits[0].error > self.good_enough:
            to_beat = _CONTENDER * fits[0].error
            network = self._network(y, to_beat)
            if network.error < to_beat:
                fits.append(network)
            if self.good_enough < network.error < to_beat:
                fits.append(self._polynomial(y, after=network))
            fits += [self._linked(fit, y) for fit in fits[:2]]
        return self._bounded(self._stacked(fits, y), y)

    def _polynomial(self, y: Array, after: CrossFit | None = None) -> CrossFit:
        """Grow a polynomial while it improves. Or add to `after` one of that fit's residuals."""

        def search(fold: int) -> Iterator[Surrogate]:
            points, wanted = self._training(fold, y, _POLYNOMIAL_RUNS)
            if after is None:
                return growing_polynomials(self.coordinates, self.basis, points, wanted)
            first = after.surrogates[fold]
            rest = growing_polynomials(self.coordinates, self.basis, points, wanted - first(points))
            return (partial(_sum, [first, polynomial], [1, 1]) for polynomial in rest)

        for best in self._best_so_far([search(fold) for fold in range(len(self.training))], y):
            if best.error < _EXACT:
                break
        return best

    def _network(self, y: Array, to_beat: float) -> CrossFit:
        """Train a network while it improves, but give up if its error stays above `to_beat`."""
        training = (self._training(fold, y, _NETWORK_RUNS) for fold in range(len(self.training)))
        searches = [improving_networks(self.coordinates, *runs) for runs in training]
        for stage, best in enumerate(self._best_so_far(searches, y), start=1):
            is_behind = stage >= _CATCH_UP_STAGES and best.error > to_beat
            if best.error < self.good_enough or is_behind:
                break
        return best

    def _training(self, fold: int, y: Array, most: int) -> tuple[Array, Array]:
        rows = self.training[fold][:most]
        return np.asfortranarray(self.points[rows]), y[rows]

    def _best_so_far(self, searches: Sequence[Iterator[Surrogate]], y: Array) -> Iterator[CrossFit]:
        """Advance all folds' searches a stage at a time, and yield the best fit after each stage.

        A fold whose search has ended keeps its last surrogate. It stops when all have ended, or
        after `_PATIENCE` stages in a row without progress.
        """
        best = latest = self._scored(list(self.for_each(next, searches)), y)
        yield best
        stalled = 0
        while stalled < _PATIENCE:
            advanced = list(self.for_each(lambda stages: next(stages, None), searches))
            if not any(advanced):
                return
            latest = self._scored([new or old for new, old in zip(advanced, latest.surrogates)], y)
            to_reach = min(self.progress * best.error, best.error - self.negligible)
            stalled = 0 if latest.error < to_reach else stalled + 1
            best = min(best, latest, key=lambda fit: fit.error)
            yield best

    def _linked(self, fit: CrossFit, y: Array) -> CrossFit:
        """Follow each fold's surrogate by an increasing link, fitted on the same training runs."""
        pairs = zip(fit.surrogates, self.training)
        return self._scored([_Linked.fit(g, self.points[rows], y[rows]) for g, rows in pairs], y)

    def _stacked(self, fits: list[CrossFit], y: Array) -> CrossFit:
        """Return the best weighted mean of the fits, or the best one if it is about as good."""
        weights = stacking_weights(np.hstack([y - fit.held_out for fit in fits]), self.noisy)
        kept = np.flatnonzero(weights)
        if len(kept) == 1:
            return fits[kept[0]]
        by_fold = zip(*(fits[i].surrogates for i in kept))
        return self._scored([partial(_sum, parts, weights[kept].tolist()) for parts in by_fold], y)

    def _bounded(self, fit: CrossFit, y: Array) -> CrossFit:
        below, above = (_allowance(side * y, side * fit.held_out) for side in (-1, 1))
        bounded = [
            partial(_clipped, g, y[rows].min(axis=0) - below, y[rows].max(axis=0) + above)
            for g, rows in zip(fit.surrogates, self.training)
        ]
        return self._scored(bounded, y)

    def _scored(self, surrogates: Sequence[Surrogate], y: Array) -> CrossFit:
        """Predict each run by its fold's surrogate, and measure the error against centred `y`."""
        held_out = np.empty_like(y)
        for surrogate, rows in zip(surrogates, self.testing):
            if len(rows):
                held_out[rows] = surrogate(self.points[rows])
        missed, total = np.sum((y - held_out) ** 2, axis=0), np.sum(y**2, axis=0)
        return CrossFit(surrogates, held_out, missed.sum() / total.sum())


def stacking_weights(residuals: Array, noisy: bool) -> Array:
    """Weigh fits by stacking (Breiman 1996), from their `(n, fits)` held-out residuals.

    Non-negative weights minimise the error. The best fit stands alone if it is about as good.
    """
    from scipy.optimize import nnls

    norms = np.linalg.norm(residuals, axis=0)
    # With weights that sum to 1, the mean's residual is the mean of the residuals.
    residuals = residuals / max(norms.min(), 1e-300)
    # A last equation asks the weights to sum to 1. It sets their scale only, not their ratios.
    system = np.vstack([residuals, np.ones(len(norms))])
    weights = nnls(system, np.r_[np.zeros(len(residuals)), 1])[0]
    weights *= weights > _LEAST_WEIGHT * weights.sum()
    weights /= weights.sum()
    gains = np.sum((residuals @ weights) ** 2) < (_PROGRESS_IN_NOISE if noisy else _PROGRESS)
    return weights if gains and norms.min() else np.eye(len(norms))[norms.argmin()]


def _allowance(y: Array, held_out: Array) -> Array:
    """Return how far above its largest response each of the `k` outputs' surrogates may go.

    The unit is the length of the upper tail, from the 95% quantile to the maximum. One length is
    always allowed. More are allowed only if the tail is both long and well predicted by the
    `(n, k)` `held_out` values.
    """
    start = np.quantile(y, 1 - _TAIL, axis=0)
    in_tail, length = np.maximum(y, held_out) >= start, y.max(axis=0) - start
    error = np.sqrt(np.mean((y - held_out) ** 2, axis=0, where=in_tail))
    # A normal output's tail is under 2 sd long, and ends soon; a longer one goes on for longer.
    likely = (length / y.std(axis=0)) ** 1.5
    tails = np.maximum(1, np.minimum(_TRUST * length / (error + 1e-300), likely))
    return np.maximum(tails * length, _LEAST_ALLOWANCE * np.ptp(y, axis=0))


# Surrogates of any table of runs, whose inputs have no law but that of their own columns.
_FEW_VALUES = 20  # a column with no more distinct values than this is taken to be discrete
_MOST_INDICATORS = 30  # for one input; one with more labels is taken by their places
# Many outputs as mixes of a few components, so that they do not each need a surrogate.
FEW_OUTPUTS = 4  # up to which each is a component of its own
_MOST_COMPONENTS = 24  # principal components, to which many outputs are reduced
_MAIN_COMPONENTS = 2  # the leading ones, which get a surrogate each
_NEGLIGIBLE = 1e-7  # a component with less than this share of the variance is dropped
_SAMPLE_CELLS, _FEWEST_ROWS = 2**23, 1000  # the size of the subsample that gives the axes


class Components(NamedTuple):
    """`m` components of `(n, k)` responses, which are close to `scores @ loadings`."""

    scores: Array  # (n, m)
    loadings: Array  # (m, k)
    apart: int  # how many of the first deserve a surrogate of their own


def principal_components(y: Array) -> Components:
    """Leading components of `(n, k)` centred outputs, standardised so that they count alike."""
    n, k = y.shape
    if k <= FEW_OUTPUTS:
        return Components(y, np.eye(k), k)
    from sklearn.utils.extmath import randomized_svd

    spread = np.sqrt(np.einsum("nk,nk->k", y, y) / n)
    rows = np.random.default_rng(0).permutation(n)[: max(_SAMPLE_CELLS // k, _FEWEST_ROWS)]
    _, sizes, axes = randomized_svd(y[rows] / spread, _MOST_COMPONENTS, n_iter=2, random_state=0)
    axes = axes[sizes**2 > _NEGLIGIBLE * np.sum(sizes**2)]
    return Components(y @ (axes / spread).T, axes * spread, _MAIN_COMPONENTS)


def _column_quantiles(column: Array, stepped: bool) -> Array:
    """A column's quantiles at `GRID`, interpolated unless it is `stepped` or has few values."""
    if stepped or len(np.unique(column)) <= _FEW_VALUES:
        return np.quantile(column, ndtr(GRID), method="inverted_cdf")
    return sample_quantiles(column)


@dataclass
class TableFit:
    """A surrogate for each fold of a table. `loadings` turns its components into outputs."""

    quantiles: Array
    indicators: Indicators
    coordinates: Coordinates
    fit: CrossFit
    loadings: Array

    @classmethod
    def of(
        cls, values: Array, unordered: Array, y: Array, fold: Array, noisy: bool = False,
        trains: Array | None = None, negligible: float = 0.0,
    ) -> Self:  # fmt: skip
        """Fit the `(n, k)` responses `y` to `(n, p)` values, leaving out each `fold` in turn.

        The responses are centred, and no column of them is constant. `unordered` marks the columns
        of labels. The other arguments are those of `CrossValidation`.
        """
        quantiles = np.array([_column_quantiles(*each) for each in zip(values.T, unordered)])
        few = np.array([len(np.unique(table)) <= _MOST_INDICATORS for table in quantiles])
        indicators = Indicators(quantiles, unordered & few)
        coordinates = Coordinates(indicators.quantiles, len(values))
        seen = indicators(scores_of(values, quantiles))
        with serial_blas():
            components = principal_components(y)
            validation = CrossValidation(coordinates, seen, fold, noisy, trains, negligible)
            fit = validation.fit(components.scores, components.apart)
        return cls(quantiles, indicators, coordinates, fit, components.loadings)

    @property
    def held_out(self) -> Array:
        """The `(n, k)` predictions of each run by the surrogate that did not see it."""
        return self.fit.held_out @ self.loadings

    def __call__(self, values: Array, fold: int) -> Array:
        """Predict the `(n, k)` centred responses at `(n, p)` values, by one fold's surrogate."""
        points = self.coordinates(self.indicators(scores_of(values, self.quantiles)))
        return self.fit.surrogates[fold](points) @ self.loadings
