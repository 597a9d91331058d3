"""Where to run the simulator: along one sequence that fills the inputs' space."""

import numpy as np

from ..._arrays import Array
from ...inputs._points import sobol_scores
from ...inputs._rare_values import rows_for_rare_values
from ...inputs._redraw import allowed_draws
from ...inputs._sampler import Sampler

SPARE = 2048  # points of the sequence that a study keeps for later runs
_WIDENING = 1.25  # a variance owes more to the tails than their share of the runs
_POINTS_PER_REPEAT = 4  # for a noisy model, so that a fifth of the runs are repeats
_RUNS_PER_RARE_VALUE = 4  # drawn given that value, which the law itself would seldom give
_RARE_SHARE = 0.25  # the largest share of the first runs that goes to rare values


def filling_points(sampler: Sampler, n: int, first: int, seed: int) -> Array:
    """About `(n, d)` Sobol' points through the joint law, a little further out than it would draw.

    Kriging cannot guess what a model does at a rare label, so the `first` rows end with a few that
    have one, if need be. Discrete inputs can leave fewer rows, since no point comes twice.
    """
    scores = allowed_draws(sampler, _WIDENING * sobol_scores(n, sampler.p, seed))
    X = _distinct(sampler.with_fixed(sampler.values(scores)))
    return _distinct(_with_rare_values(sampler, X, first, seed))


def repeating_points(sampler: Sampler, n: int, first: int, seed: int) -> Array:
    """`(n, d)` runs for a noisy model, in which every few points are run twice in a row.

    They follow the law itself, so that their mean noise is the law's even where the noise varies.
    """
    X = sampler.with_fixed(sampler.values(allowed_draws(sampler, sobol_scores(n, sampler.p, seed))))
    X = np.repeat(X, 1 + (np.arange(n) % _POINTS_PER_REPEAT == 0), axis=0)
    return _with_rare_values(sampler, X, first, seed)[:n]


def _with_rare_values(sampler: Sampler, X: Array, first: int, seed: int) -> Array:
    room = int(_RARE_SHARE * first)
    rare = rows_for_rare_values(sampler, X[: first - room], _RUNS_PER_RARE_VALUE, seed)
    place = first - min(len(rare), room)
    return np.concatenate([X[:place], rare, X[place:]])


def _distinct(X: Array) -> Array:
    """The rows of `X` in their order, without repeats."""
    return X[np.sort(np.unique(X, axis=0, return_index=True)[1])]
