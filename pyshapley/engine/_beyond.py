"""How much of a law lies where no run went, if the runs were not drawn from it."""

import numpy as np
from scipy.special import ndtri

from .._arrays import Array
from .._doubts import doubt
from .._messages import listing
from ..inputs._given import drawn_scores, points_of
from ..inputs._labels import Labelled
from ..inputs._sampler import Sampler
from ..uncertainty import _constants as constants
from ._fit import Fit

_TRIAL_POINTS = 4096
_SLACK = 0.05  # of the runs' range, and of their farthest distance, by which a point may pass them


def share_beyond_runs(fit: Fit, sampler: Sampler, names: list[str]) -> float:
    """The part of a law that lies where no run went, by probability or by the output's variance.

    A point lies there if an input is outside the range of its runs, or if the inputs together are
    further from the runs' centre, in Mahalanobis' distance between normal scores, than any run.
    """
    from scipy.stats import chi2

    runs, X = fit.runs.X, points_of(sampler, drawn_scores(sampler, _TRIAL_POINTS, 0))
    low, high = runs.min(axis=0), runs.max(axis=0)
    is_outside = (low - _SLACK * (high - low) > X) | (high + _SLACK * (high - low) < X)
    ordered = [not isinstance(margin, Labelled) for margin in sampler.margins] & (high > low)
    for i in np.flatnonzero(~ordered):
        is_outside[:, i] = ~np.isin(X[:, i], runs[:, i])

    def scores(points: Array) -> Array:
        below = [
            sum(np.searchsorted(column, points[:, i], side) for side in ("left", "right")) / 2
            for i, column in zip(np.flatnonzero(ordered), np.sort(runs[:, ordered], axis=0).T)
        ]
        return ndtri((np.array(below).reshape(-1, len(points)).T + 0.5) / (len(runs) + 1))

    of_runs, is_far = scores(runs), np.zeros(len(X), dtype=bool)
    # With few runs for each input, their correlations are mostly chance.
    if 1 < ordered.sum() < len(runs) / constants.RUNS_FOR_DISTANCES:
        precision = np.linalg.inv(np.cov(of_runs.T) + 1e-6 * np.eye(of_runs.shape[1]))
        near, new = (np.sum((z @ precision) * z, axis=1) for z in (of_runs, scores(X)))
        is_far = new > (1 + _SLACK) ** 2 * max(near.max(), chi2.isf(1e-3, of_runs.shape[1]))
    y = fit.at(X) @ fit.loadings[:, :100]
    squares = (y - y.mean(axis=0)) ** 2
    weights = np.c_[squares / (squares.sum(axis=0) + 1e-300), np.full(len(X), 1 / len(X))]
    # Even the study's own law passes the range of n runs with a probability of about 1 / n.
    by_input = np.maximum(
        (is_outside.T @ weights).max(axis=1) - constants.BEYOND_BY_CHANCE / len(runs), 0
    )
    share = float(min(by_input.sum() + constants.NEW_COMBINATIONS * (is_far @ weights).max(), 1))
    if share > constants.MUCH_BEYOND_THE_RUNS:
        named = [names[i] for i in np.argsort(-by_input) if by_input[i] > share / 10]
        where = f"in {listing(named)}" if named else "in combinations of inputs"
        doubt(
            f"About {share:.0%} of the law, or of the variance under it, lies beyond the runs, "
            f"{where}. The surrogate only guesses there, and the intervals are widened for that."
        )
    return share
