"""Choosing a process for the runs of a model that is declared noisy.

In noise, a flexible kernel finds structure that is not there, and cross-validation misses that
unless every fold starts afresh. So this search has fewer candidates than `Search`, judges them more
strictly, and first learns how loud each run is.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..._arrays import Array
from ...inputs._margins import Margin
from ._held_out import held_out
from ._noise_variance import noise_variances
from ._process import Process
from ._search import Search, afresh, changed, on_searched_rows

_FIRST_NUGGET = 0.3  # the noise's share of the process variance, from which the search starts
_LEAST_NOISE = 1e-8  # of the variance, for a model whose noise turns out to be none
_RIVAL = 1.15  # times the least error, which is mostly noise, up to which a candidate may be right


class NoisySearch(Search):
    """Its process has a known error variance for each run, and a constant trend."""

    def best(self, X: Array, y: Array, margins: list[Margin], noise: Array) -> Process:
        """The stages are three fits with a range for each input, directions, and the choice."""
        plain = replace(self, thorough=False, find_nugget=True)
        whole = changed(plain._start(X, y, margins, noise), noise=np.full(len(y), _FIRST_NUGGET))
        for search in (plain, replace(plain, find_nugget=False)):
            fit = search._axial(on_searched_rows(whole))[0]
            fit = changed(fit, runs=whole, known_noise=not search.find_nugget)
            whole = replace(self, find_nugget=False)._start(X, y, margins, _loudness(fit))
            self.advance(1)
        search = replace(self, find_nugget=False)
        axial = search._axial(on_searched_rows(whole))
        self.advance(1)
        candidates = axial[:1]
        if self.thorough:
            for most in (1, None):
                directed = search._with_directions(axial[:1], most)
                if directed and _directions(directed[0]) > _directions(candidates[-1]):
                    candidates += directed
        self.advance(1)
        errors = [_weighted_error(one) if len(candidates) > 1 else 0.0 for one in candidates]
        chosen, *others = (
            changed(candidates[i], runs=whole, known_noise=True)
            for i in np.argsort(errors)
            if errors[i] <= _RIVAL * min(errors)
        )
        chosen.rivals = others
        self.advance(1)
        return chosen


def _directions(process: Process) -> int:
    return 0 if process.warp is None else process.warp.directions.shape[1]


def _weighted_error(process: Process) -> float:
    """The mean squared error at held-out runs, each over the variance of its own noise."""
    residuals = held_out(process, False, partial(afresh, process, False)).residuals
    return float(np.mean(residuals**2 / (process.noise * process.variance)))


def _loudness(fit: Process) -> Array:
    """The variance of each run's noise, from the leave-one-out residuals of a fit.

    A residual also holds the fit's own error, whose share the fit itself tells. If it has taken
    noise for signal, the repeated runs differ by more than that leaves, and raise the level.
    """
    predicted, y = fit.leave_one_out(), fit.response
    variances = noise_variances((y - predicted) ** 2, np.c_[fit.design, predicted])
    variances *= min(fit.noise.mean() * fit.variance / fit.leave_one_out_variances().mean(), 1)
    variances = np.maximum(variances, _LEAST_NOISE * y.var())
    first, second = repeated_runs(fit.design)
    if len(first):
        by_repeats = np.mean((y[first] - y[second]) ** 2 / 2 / variances[first])
        variances *= np.sqrt(max(by_repeats, 1))  # halfway, since the repeats are few
    return variances


def repeated_runs(X: Array) -> tuple[Array, Array]:
    """The rows of couples of runs at one point. A point with r runs gives r - 1 couples."""
    point = np.unique(X, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(point, kind="stable")
    is_repeat = np.diff(point[order]) == 0
    return order[:-1][is_repeat], order[1:][is_repeat]
