"""What the runs add to the indices of the surrogate g, to first order in its error.

Every numerator is a quadratic form Q in the response, so with the residual r = f - g,

    Q(f) = Q(g) + 2 Q(g, r) + Q(r).

The middle part is the mean, over the runs, of a held-out residual times what g gains along a pair
of draws that starts at that run. This is the one-step estimator with cross-fitting (Chernozhukov
et al. 2018). It undoes the shrinking of a penalised fit, and the excess of one that follows noise.
"""

import numpy as np

from .._arrays import Array
from .._threads import on_threads
from ..surrogates.sparse._cross_fit import FOLDS
from ._integral import affordable, surrogate_features
from ._rows import SurrogateRows, steps_of

_SECONDS, _FEWEST_RUNS, _MOST_PAIRS = 4.0, 100, 4000  # the last two are for each fold
_MOST_PAIRS_PER_RUN = 8


def gains_at_runs(
    rows: SurrogateRows, chosen: Array, X: Array, fold: Array, seed: int
) -> tuple[Array, Array]:
    """The runs that time allows, of `(n, d)`, and the `(3, chosen, runs, m)` gains at them."""
    pairs = affordable(rows, chosen, FOLDS, _SECONDS, _FEWEST_RUNS, _MOST_PAIRS)

    def of_fold(number: int) -> tuple[Array, Array]:
        runs = np.flatnonzero(fold == number)[:pairs]
        if not len(runs) or not len(chosen):
            return runs, np.zeros((3, len(chosen), len(runs), rows.fit.seen.shape[1]))
        repeats = min(pairs // len(runs), _MOST_PAIRS_PER_RUN)
        first, parts = np.tile(rows.sampler.scores(X[runs]), (repeats, 1)), []
        for drawn, u in surrogate_features(rows, chosen, len(first), [seed, 3, number], first):
            g = rows.fit.at_features(u, number).reshape(len(drawn.keys), 2 + 4 * len(chosen), -1)
            parts.append(steps_of(g.astype(np.float32), drawn.keys[:, chosen]).gains)
        gains = np.concatenate(parts, axis=2)
        return runs, gains.reshape(3, len(chosen), repeats, len(runs), -1).mean(axis=2)

    runs, gains = zip(*on_threads(of_fold, range(FOLDS)))
    return np.concatenate(runs), np.concatenate(gains, axis=2)
