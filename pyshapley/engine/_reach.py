"""How well some runs cover a law: whether they could be its draws, and what lies beyond them."""

from itertools import combinations

import numpy as np
from scipy.special import chdtri, ndtri

from .._arrays import Array
from .._messages import doubt, listing
from ..inputs._families import drawn_scores, points_of
from ..inputs._labels import Labelled
from ..inputs._sampler import Sampler
from ..inputs._tabulated import tabulated
from ..uncertainty import _constants as constants
from ._fit import Fit

# How far the scores of runs may be from the law's, in standard errors and beyond those.
_CHANCE, _SLACK, _COMPARED_INPUTS, _COMPARED_DRAWS = 4.0, 0.1, 30, 4096
_DISTINCT_SHARE = 0.6  # of an input's values in the runs, below which it was set at levels
_WIDER = 0.25  # in the logarithm of their spread, as a design for kriging is on purpose


def voids(X: Array, drawn: Array, units: int) -> Array:
    """For each input, the largest share of some `drawn` points that it shows `X` to have missed.

    A factorial design leaves the sixths of an input empty, and one that moves an input at a time
    the ninths of a pair. Independent `units` miss the share m with the probability (1 - m)^units.
    """

    def classes(i: int, count: int) -> list[Array]:
        levels = np.unique(drawn[:, i])
        ends = np.quantile(drawn[:, i], np.arange(1, count) / count, method="lower")
        edges = (levels[:-1] / 2 + levels[1:] / 2)[np.isin(levels[:-1], ends)]
        return [np.searchsorted(edges, points[:, i]) for points in (X, drawn)]

    def empty(of_runs: Array, of_drawn: Array) -> float:
        return float(np.mean(np.bincount(of_runs, minlength=9)[of_drawn] == 0))

    at_levels = [i for i, x in enumerate(X.T) if len(np.unique(x)) < _DISTINCT_SHARE * len(X)]
    shares: dict[tuple[int, ...], float] = {(i,): empty(*classes(i, 6)) for i in at_levels}
    thirds = {i: classes(i, 3) for i in at_levels[:_COMPARED_INPUTS]}
    for i, j in combinations(thirds, 2):
        shares[i, j] = empty(*(3 * one + other for one, other in zip(thirds[i], thirds[j])))
    largest = np.zeros(X.shape[1])
    for inputs, share in shares.items():
        if share > _SLACK and len(shares) * (1 - share) ** units < constants.FALSE_ALARM:
            np.maximum.at(largest, list(inputs), share)
    return largest


def follows_law(sampler: Sampler, X: Array, units: int) -> bool:
    """Whether `(n, d)` points, from that many independent `units`, could be draws of the law.

    They must leave no large part of it empty, and their normal scores must have about its means,
    spreads and correlations.
    """
    drawn, margins = points_of(sampler, drawn_scores(sampler, _COMPARED_DRAWS, 0)), sampler.margins
    fixed = [i for i, margin in enumerate(margins) if margin.fixed]
    is_allowed = sampler.constraint is None or sampler.constraint(X.copy()).all()
    if not (is_allowed and np.allclose(X[:, fixed], drawn[0, fixed], 1e-9, 0)):
        return False
    tables = [tabulated(margins[i]) for i in sampler.free]
    theirs, ours = (
        np.array([table.to_score(x) for table, x in zip(tables, points[:, sampler.free].T)])
        for points in (X, drawn)
    )
    allowed = _SLACK + _CHANCE / np.sqrt(units)
    is_plain = np.array([not table.discrete for table in tables])  # a rare value has no such bounds
    spreads = np.log(theirs[is_plain].std(axis=1) / ours[is_plain].std(axis=1) + 1e-300)
    with np.errstate(invalid="ignore", divide="ignore"):
        ties = np.corrcoef(theirs[:_COMPARED_INPUTS]) - np.corrcoef(ours[:_COMPARED_INPUTS])
    gaps = [theirs.mean(axis=1) - ours.mean(axis=1), ties, spreads - np.clip(spreads, 0, _WIDER)]
    return not (any((np.abs(gap) > allowed).any() for gap in gaps) or voids(X, drawn, units).any())


def share_beyond_runs(fit: Fit, sampler: Sampler, names: list[str]) -> float:
    """The part of a law that lies where no run went, by probability or by the output's variance.

    A point lies there if an input is outside the range of its runs, or if the inputs together are
    further from the runs' centre, in Mahalanobis' distance between normal scores, than any run. A
    void between the runs counts too.
    """
    runs, X = fit.runs.X, points_of(sampler, drawn_scores(sampler, _COMPARED_DRAWS, 0))
    low, high = runs.min(axis=0), runs.max(axis=0)
    slack = constants.SLACK_OF_THE_RUNS * (high - low)
    is_outside = (low - slack > X) | (high + slack < X)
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
        furthest = max(near.max(), chdtri(of_runs.shape[1], 1e-3))
        is_far = new > (1 + constants.SLACK_OF_THE_RUNS) ** 2 * furthest
    y = fit.at(X) @ fit.loadings[:, :100]
    squares = (y - y.mean(axis=0)) ** 2
    weights = np.c_[squares / (squares.sum(axis=0) + 1e-300), np.full(len(X), 1 / len(X))]
    # Even the study's own law passes the range of n runs with a probability of about 1 / n.
    by_chance = constants.BEYOND_BY_CHANCE / len(runs)
    by_input = np.maximum((is_outside.T @ weights).max(axis=1) - by_chance, 0)
    share = float(min(by_input.sum() + constants.NEW_COMBINATIONS * (is_far @ weights).max(), 1))
    empty = voids(runs, X, len(runs))
    share, by_input = max(share, empty.max()), np.maximum(by_input, empty)
    if share > constants.MUCH_BEYOND_THE_RUNS:
        named = [names[i] for i in np.argsort(-by_input) if by_input[i] > share / 10]
        where = f"in {listing(named)}" if named else "in combinations of inputs"
        doubt(
            f"About {share:.0%} of the law, or of the variance under it, lies beyond the runs, "
            f"{where}. The surrogate only guesses there, and the intervals are widened for that."
        )
    return share
