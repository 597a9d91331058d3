"""Gathering what a fit and its runs show of the indices under a law."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ..designs._shared import SharedDesign, of_mixes
from ..inputs._points import power_of_two
from ..surrogates.kriging._search import repeated_runs
from ..uncertainty._budget import SAMPLING
from ._errors import Evidence, Sizes, corrected
from ._fit import Fit
from ._forms import GROUPS, Integral, changes_by_errors, gains_at, seconds_of
from ._regressions import Points
from ._rows import BATCHES, Rows
from ._runs import Runs, missed_parts

# The integral's seconds of work at 200 runs, their power in the runs, and the most with `tol`.
_SECONDS, _GROWTH, _SECONDS_FOR_TOL = 0.9, 0.3, 60.0
_FIRST_SHARE, _FEWEST_PAIRS = 1 / 16, 4  # of that work, and in a batch, for a first look
_LEAST_SECONDS = 1.5  # since after a close fit the integral has the only error
_SMALL_SHARE = 0.25  # of the surrogate's standard error, at which the integral's is small
_NEGLIGIBLE = 4e-5  # a standard error at 200 runs that no report shows
_SHARE_OF_TOL = 0.1
_WATCHED_OUTPUTS = 24
_COMPARED_ROWS, _FEWEST_COMPARED = 12_000, 64  # on which the error functions are tried
_BLOCKS = 32  # of runs, whose spread gives the correction's error
_MOST_REPEATS, _MOST_GAINS = 8, 2**25  # pairs that start at a run; numbers that are kept of them
_EXACT = 1e-8  # a missed share that needs no correction
_MOST_FOR_LINES = 20_000  # runs, in which weak lines are looked for


@dataclass
class Request:
    """What is asked of the engine, besides the runs and the law."""

    design: SharedDesign  # with all the players, and the quantities that are wanted
    player_of: Array
    conf: float
    tol: float | None = None
    paths: int = 24
    failed: Array | None = None  # if runs have failed, the share of all that lack each output
    beyond: float = 0.0  # the share of the law that lies beyond the runs
    counts_noise: bool = True  # whether indices share the whole variance, or the mean response's


class Gathering:
    """The integrals of a `fit` over the `rows` of a law. The first of the `runs` taught it."""

    def __init__(self, fit: Fit, runs: Runs, rows: Rows, request: Request) -> None:
        self.fit, self.rows, self.request = fit, rows, request
        taught, self.is_drawn = len(fit.runs.X), runs.speak_for_law
        later = fit.by_fold(runs.X[taught:], runs.fold[taught:])
        judged = np.flatnonzero((runs.weights > 0) | (not self.is_drawn))
        self.runs, self.components = runs.of_rows(judged), np.r_[fit.held_out, later][judged]
        self.repeats = repeated_runs(self.runs.X[: None if runs.is_noisy.any() else 0])

        self.integral = Integral(fit, rows)
        cost, q = seconds_of(fit, rows), rows.design.q
        self.seconds = _SECONDS * (len(runs.X) / 200) ** _GROWTH * np.sqrt(len(fit.parts))
        self.seconds *= np.clip(q / 12, 1, 8)
        self.integral.grow(self._affordable(_FIRST_SHARE * self.seconds))
        size = power_of_two(max(_COMPARED_ROWS / GROUPS / rows.design.runs, _FEWEST_COMPARED))
        size = min(size, 4 * self.integral.size, rows.most)
        self.changes, self.of_errors = changes_by_errors(fit, rows, size, request.paths)
        self._start_pairs_at_runs(cost, runs.fold[judged])
        units = int(self.runs.unit.max()) + 1
        self.sizes = Sizes(
            request.design, np.diff(self.edges), units, min(int(fit.runs.unit.max()) + 1, units),
            GROUPS * size, fit.has_paths, fit.unseen * 3 / len(runs.X), request.beyond,
            request.failed is not None,
        )  # fmt: skip

    def _affordable(self, seconds: float) -> int:
        """The pairs in a batch."""
        pairs = max(1.4 * seconds / self.integral.seconds / BATCHES, _FEWEST_PAIRS)
        return min(power_of_two(pairs), self.rows.most)

    def _start_pairs_at_runs(self, cost: float, fold: Array) -> None:
        """Set the `gains` at the runs `corrected`, and the `edges` of the blocks of those."""
        fit, n = self.fit, len(self.runs.X)
        missed = (fit.missed.signal + fit.missed.noise) / fit.runs.variances.clip(1e-300)
        self.corrected = self.edges = np.arange(0)
        if not self.is_drawn or missed.max() < _EXACT:
            return
        cells = self.rows.design.quantities * len(fit.loadings)
        count = int(min(n, max(self.seconds / cost, 200), _MOST_GAINS / cells))
        repeats = int(np.clip(self.seconds / 4 / cost / count, 1, _MOST_REPEATS))
        found, gains = gains_at(fit, self.rows, self.runs.X[:count], fold[:count], repeats)
        if len(found) >= min(count, _BLOCKS):
            order = np.argsort(self.runs.unit[found], kind="stable")
            self.corrected, self.gains = found[order], (gains * self.runs.roots[found, None])[order]
            unit = np.unique(self.runs.unit[self.corrected], return_inverse=True)[1]
            block = unit * min(_BLOCKS, unit[-1] + 1) // (unit[-1] + 1)
            self.edges = np.searchsorted(block, np.arange(block[-1] + 2))

    def integrate(self) -> None:
        """Add pairs until the integral's error is small beside the others, within a limit of work.

        For `tol`, that limit is far higher if the runs have done their part.
        """
        k, q, tol = self.runs.y.shape[1], self.request.design.q, self.request.tol
        watched = slice(None, None, -(-k // _WATCHED_OUTPUTS))
        floor = _NEGLIGIBLE * (200 / max(len(self.runs.X), 200)) ** 0.25
        while True:
            budget = corrected(self.evidence(watched), self.sizes).budget
            own = np.asarray(next(t.variance for t in budget.terms if t.source == SAMPLING))
            own, other = np.sqrt(np.abs([own, budget.variance - own])[:, :q].max(axis=1))
            wanted = np.maximum(_SMALL_SHARE * other, _SHARE_OF_TOL * tol if tol else floor)
            most = self._affordable(max(self.seconds, _LEAST_SECONDS))
            if tol and 2 * other.max() < tol and own.max() > 2 * _SHARE_OF_TOL * tol:
                most = self._affordable(max(self.seconds, _SECONDS_FOR_TOL))
            excess, size = np.max(own / wanted), self.integral.size
            if not excess > 1 or size >= most:
                return
            self.integral.grow(min(2 * size * power_of_two(min(excess**1.5, 8)), most))

    def residuals(self, outputs: slice) -> Array:
        return self.fit.residuals_of(self.runs.y, self.components, outputs)

    def mean(self, outputs: slice) -> Array:
        """E(Y), on the scale of the responses."""
        of_fit = self.fit.centre[outputs] + self.integral.mean @ self.fit.loadings[:, outputs]
        return of_fit + self.is_drawn * np.mean(self.runs.roots**2 * self.residuals(outputs), 0)

    def evidence(self, outputs: slice) -> Evidence:
        fit, loadings, request = self.fit, self.fit.loadings[:, outputs], self.request
        residuals = self.runs.centred(self.residuals(outputs))
        by_folds, is_noisy = fit.by_folds[outputs], self.runs.is_noisy[outputs]
        y = self.runs.y[:, outputs]
        signal, noise, hidden = missed_parts(y, residuals, self.repeats, by_folds, is_noisy)
        of_errors = of_mixes(self.of_errors, loadings)
        if not self.is_drawn:  # what is missed grows under another law as the error functions do
            growth = of_errors[-1] / (fit.usual[outputs] + 1e-300)
            signal = signal * np.clip(growth, 0.5, 100)
        r, shape = residuals[self.corrected], (-1, self.rows.design.quantities, loadings.shape[1])
        blocks = [slice(*ends) for ends in zip(self.edges, self.edges[1:])]
        crossed = [
            2 * np.sum(np.tensordot(self.gains[rows], r[rows], (0, 0)) * loadings, axis=1)
            for rows in blocks
        ]
        squares = np.reshape([np.sum(r[rows] ** 2, axis=0) for rows in blocks], shape[::2])
        learnt, beyond, by_batch = map(self._in_full, self.integral.of_outputs(loadings))
        changes, of_errors = map(self._in_full, (of_mixes(self.changes, loadings), of_errors))
        of_runs = self._in_full(np.reshape(crossed, shape))
        return Evidence(
            learnt, beyond, by_batch, changes, of_errors, of_runs, squares,
            self._weak_lines(residuals), signal, noise * request.counts_noise, hidden,
            learnt[-1] * (0 if request.failed is None else request.failed[outputs]),
        )  # fmt: skip

    def _in_full(self, values: Array) -> Array:
        """The quantities of all the players. Those that the fit does not depend on have 0."""
        result = np.zeros((*values.shape[:-2], self.request.design.quantities, values.shape[-1]))
        result[..., self.rows.places, :] = values
        return result

    def _weak_lines(self, residuals: Array) -> Array:
        """The `(players, k)` variance that the residuals owe to lines in inputs that are not read.

        A squared covariance with an input's score is too large by its own variance v. What exceeds
        that in total, beyond chance, is shared as a normal prior on the slopes would have it.
        """
        free, player_of = self.fit.scales.free, self.request.player_of
        result = np.zeros((self.request.design.q, residuals.shape[1]))
        is_unread = ~np.isin(free, self.fit.inputs)
        if not (is_unread.any() and self.is_drawn):
            return result
        scores = Points.of(self.fit.scales, self.runs.X[:_MOST_FOR_LINES]).scores(free[is_unread])
        (n, count), r = scores.shape, residuals[: len(scores)]
        centred = (scores - scores.mean(axis=0)) / (scores.std(axis=0) + 1e-300)
        squares, by_chance = (centred.T @ r / n) ** 2, r.var(axis=0) / n + 1e-300
        excess = np.maximum(squares.mean(axis=0) - by_chance * (1 + np.sqrt(2 / count)), 0)
        trust = excess / (excess + by_chance)
        np.add.at(result, player_of[is_unread], trust * (trust * squares + by_chance))
        return result
