"""How far the indices of an event may lie from those that a kriging mean gives it."""

import numpy as np
from scipy.special import ndtr, ndtri

from ..._arrays import Array, chunks
from ...surrogates.kriging._paths import COARSE, draw_paths
from ...surrogates.kriging._process import Process
from ._proposal import Proposal
from ._walks import Sample, Walker, changes_from, ratios, terms

_PATHS, _PATH_ROWS, _LEAST_WALKS = 100, 30_000, 1000  # on which kriging's error is measured
_LEVEL = 0.95  # the share of the paths whose changes a standard error must allow for


def mean_and_spread(process: Process, X: Array) -> tuple[Array, Array]:
    """The kriging mean and standard deviation, nugget included, at `(n, d)` rows."""
    mean, variance = np.empty((2, len(X)))
    for rows in chunks(len(X), len(process.design), 2**19):
        known = process.terms(X[rows])
        mean[rows], variance[rows] = known.mean, known.variance()
    return mean, np.sqrt(process.variance * (variance + process.noise.mean()))


def calibration(process: Process) -> float:
    """How many times larger its errors are than it claims, and at least 1.

    They are measured on the half of the runs that lie nearest the threshold, each left out in turn.
    """
    near = np.argsort(np.abs(process.response))[: len(process.response) // 2]
    errors = (process.response - process.leave_one_out())[near]
    claimed = process.leave_one_out_variances()[near]
    return float(np.sqrt(max(np.sum(errors**2) / np.sum(claimed), 1)))


def misclassified(process: Process, X: Array, weights: Array) -> float:
    """The expected weight of the rows `X` that the mean puts on the wrong side of the threshold.

    A row with the mean m and the standard deviation s is on the wrong side with the chance
    Phi(-|m| / s) (Bect et al. 2012).
    """
    mean, spread = mean_and_spread(process, X)
    return float(weights @ ndtr(-np.abs(mean) / (calibration(process) * spread + 1e-300)))


def variance_under_paths(walker: Walker, process: Process, proposal: Proposal) -> Array:
    """The variance of each estimate under the process's paths, on common walks.

    Now and then a path crosses the threshold where the inputs mostly lie, and multiplies a small
    probability by a hundred. So the paths count by a quantile of their changes and not by a mean
    square, and the probability by its logarithm.
    """
    n = max(_PATH_ROWS // (walker.q + 1), _LEAST_WALKS)
    starts = walker.starts(proposal, n)
    later, orders = walker.walks(starts)
    X = np.concatenate([walker.rows(starts.scores)[:, None], later], axis=1)
    X = X.reshape(-1, later.shape[-1])

    def quantities(exceedances: Array) -> Array:
        fails = exceedances.reshape(len(orders), walker.q + 1) > 0
        return ratios([Sample(terms(starts.weights, fails, orders), n)])[0]

    mean = process.mean(X)
    centre = quantities(mean)

    def change(exceedances: Array) -> Array:
        return np.abs(changes_from(centre, quantities(exceedances)))

    errors = draw_paths(process, X, _PATHS, walker.rng, detail=COARSE) - mean[:, None]
    nugget = np.sqrt(process.variance * process.noise.mean())
    errors += nugget * walker.rng.standard_normal(errors.shape)
    by_paths = [change(mean + error) for error in calibration(process) * errors.T]
    return (np.quantile(by_paths, _LEVEL, axis=0) / ndtri((1 + _LEVEL) / 2)) ** 2
