"""A study's indices under another law of the same inputs, from its surrogate."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._arrays import Array
from .._doubts import doubt
from .._messages import listing
from .._threads import on_threads
from ..designs._shared import SharedDesign, of_mixes
from ..inputs._labels import Labelled
from ..inputs._points import power_of_two
from ..inputs._sampler import Sampler
from ..uncertainty import _constants as constants
from ..uncertainty._budget import SAMPLING, SURROGATE, ErrorBudget, Term
from ._given import drawn_scores, points_of
from ._stand_in import StandIn

_SCRAMBLINGS = 16
_MOST_ROWS, _ERROR_ROWS, _MOST_SECONDS = 2**19, 2**14, 1.0
_TRIAL_POINTS, _ROUND_OFF = 4096, 1e-6
_SLACK = 0.05  # of the runs' range, and of their farthest distance, by which a point may pass them


class Moved(NamedTuple):
    """The last axis has the k outputs, and then their aggregates."""

    budget: ErrorBudget
    mean: Array
    variance: Array


def under_law(
    stand_in: StandIn, design: SharedDesign, sampler: Sampler, player_of: Array, noise: Array
) -> Moved:
    """The three tables of the surrogate. `noise` is the `(k,)` variance that no input explains."""
    importance = stand_in.responses.importance

    def with_aggregates(values: Array) -> Array:
        return np.concatenate([values, values @ importance], axis=-1)

    def rows_of(seed: int, rows: float) -> tuple[Array, Array]:
        size = power_of_two(max(rows / design.runs, 4 * design.q))
        values, orders = design.build(
            sampler, player_of, [seed], 0, size, sampler.values, progress=False
        )
        return sampler.with_fixed(values.reshape(-1, sampler.p)), orders[:, 0]

    def means(y: Array, orders: Array) -> Array:
        forms = design.cross_sums(y.reshape(len(orders), design.runs, -1).astype(float), orders)
        result = of_mixes(forms, stand_in.loadings) / np.maximum(
            design.informs(orders).sum(axis=0), 1
        )
        result[-1] += noise
        return with_aggregates(result)

    def of_scrambling(seed: int) -> tuple[Array, Array]:
        X, orders = rows_of(
            seed, min(_MOST_ROWS, _MOST_SECONDS / (sampler.row_seconds() + 1e-30)) / _SCRAMBLINGS
        )
        y = stand_in.quick_mean(X, seed)
        return means(y, orders), y.mean(axis=0)

    by_scrambling, centres = map(np.array, zip(*on_threads(of_scrambling, range(_SCRAMBLINGS))))
    pooled = by_scrambling.mean(axis=0)
    variance = pooled[-1] + 1e-300
    indices = pooled[:-1] / variance

    def changes(of_means: Array) -> Array:
        return (of_means[..., :-1, :] - indices * of_means[..., -1:, :]) / variance

    X, orders = rows_of(_SCRAMBLINGS, _ERROR_ROWS)
    y, errors = stand_in.mean(X), stand_in.errors(X)
    varied = np.array([(means(y + e, orders) - means(y - e, orders)) / 2 for e in errors])
    # What the surrogate misses grows, under the new law, as its error functions do.
    squares = np.mean((errors[:, :: design.runs] @ stand_in.loadings) ** 2, axis=(0, 1))
    growth = squares / (stand_in.usual + 1e-300)
    missed = np.minimum(with_aggregates(stand_in.missed * np.clip(growth, 0.5, 100)) / variance, 1)
    shares = np.clip(indices, 0, 1)
    in_totals = (np.arange(len(indices)) >= 2 * design.q)[:, None]
    sampled = changes(by_scrambling).var(axis=0, ddof=1) / _SCRAMBLINGS
    # As for many inputs, any player may own a part of what is missed, and more of it in its total.
    owned = missed * (constants.OWNED_OF_UNLEARNT + missed**2 + in_totals * np.sqrt(shares))
    misdealt = (constants.MISSED_UNDER_OTHER_LAW * missed) ** 2 * shares
    if stand_in.flattens:
        misdealt += constants.FLATTENED_BY_KRIGING**2 * missed * shares * (1 - shares)
    terms = [
        Term(SAMPLING, "scramblings", sampled, _SCRAMBLINGS - 1.0),
        Term(
            SURROGATE,
            "error functions",
            np.mean(changes(varied) ** 2, axis=0),
            2 * stand_in.degrees,
        ),
        Term(SURROGATE, "missed variance", misdealt, above=owned),
        Term(SURROGATE, "round-off", below=_ROUND_OFF, above=_ROUND_OFF),
    ]
    budget = ErrorBudget(indices, terms).mapped(lambda array: array.reshape(3, design.q, -1))
    k = len(noise)
    if missed[:k].max() > constants.MUCH_UNLEARNT:
        doubt(
            f"Under this law the surrogate may miss {missed[:k].max():.0%} of the variance, so "
            "these indices may be far off. Run the study anew under it."
        )
    return Moved(budget, centres.mean(axis=0) @ stand_in.loadings, variance[:k])


def share_beyond_runs(stand_in: StandIn, sampler: Sampler, names: list[str]) -> float:
    """The part of a law that lies where no run went, by probability or by the output's variance.

    A point lies there if an input is outside the range of its runs, or if the inputs together are
    further from the runs' centre, in Mahalanobis' distance between normal scores, than any run.
    """
    from scipy.stats import chi2

    runs, X = stand_in.X, points_of(sampler, drawn_scores(sampler, _TRIAL_POINTS, 0))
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
    y = stand_in.mean(X) @ stand_in.loadings[:, :100]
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
            f"About {share:.0%} of the new law, or of the variance under it, lies beyond the runs, "
            f"{where}. The surrogate only guesses there, and the intervals are widened for that."
        )
    return share


def variance_beyond_runs(indices: Array, share: float) -> Array:
    """The variance to add to indices, when that share of the law lies beyond the runs."""
    shares = np.clip(indices, 0, 1)
    return (constants.WRONG_BEYOND_THE_RUNS * share) ** 2 * (shares * (1 - shares) + 0.05)
