"""Where to run the simulator: along one sequence that fills the inputs' space."""

import numpy as np

from .._arrays import Array
from ..inputs._points import sobol_scores
from ..inputs._redraw import allowed_draws
from ..inputs._sampler import Sampler

SPARE = 2048  # points of the sequence that a study keeps for later runs
_WIDENING = 1.25  # a variance owes more to the tails than their share of the runs


def filling_points(sampler: Sampler, n: int, seed: int) -> Array:
    """`(n, d)` Sobol' points through the joint law, a little further out than it would draw.

    Discrete inputs can leave fewer, since no point comes twice.
    """
    scores = allowed_draws(sampler, _WIDENING * sobol_scores(n, sampler.p, seed))
    X = sampler.with_fixed(sampler.values(scores))
    return X[np.sort(np.unique(X, axis=0, return_index=True)[1])]
