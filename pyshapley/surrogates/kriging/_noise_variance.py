"""The variance of a noise that may change from run to run, from the residuals of a fit.

Kriging that takes the noise to be the same everywhere reads structure into the loud runs and too
little into the quiet ones. So the squared residuals get a regression of their own, with a
logarithmic link and a gamma law (Harvey 1976), and kriging then takes its values as known.
"""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from ..._arrays import Array

_WORTH_A_TERM = 10.0  # the gain in twice the log-likelihood for which a term enters
_MOST_TERMS, _STEPS = 6, 8
_WIDEST_RATIO = 30.0  # of a run's variance to the mean one, either way
_LARGEST_SCORE = 2.0  # beyond which a term stays level, since so few runs lie there


def noise_variances(squares: Array, columns: Array) -> Array:
    """The `(n,)` variances behind squared residuals, given `(n, c)` columns that they may follow.

    The terms are each column's normal score and its square, and they enter one by one.
    """
    n, level = len(squares), squares.mean()
    if not level > 0:
        return np.zeros(n)
    scores = np.clip(ndtri(rankdata(columns, axis=0) / (n + 1)), -_LARGEST_SCORE, _LARGEST_SCORE)
    terms = np.c_[scores, scores**2]
    terms = terms[:, np.ptp(terms, axis=0) > 0]
    basis, variances = np.ones((n, 1)), np.full(n, level)
    for _ in range(_MOST_TERMS):
        # Koenker's (1981) score test, which does not take the noise to be normal.
        excess = squares / variances - 1
        new = terms - basis @ np.linalg.lstsq(basis, terms)[0]
        gains = (excess @ new) ** 2 / (np.mean(excess**2) * np.sum(new**2, axis=0) + 1e-9)
        if not gains.size or gains.max() < _WORTH_A_TERM:
            break
        basis = np.c_[basis, terms[:, gains.argmax()]]
        variances = _gamma_regression(squares, basis, variances)
    return np.clip(variances, level / _WIDEST_RATIO, level * _WIDEST_RATIO)


def _gamma_regression(squares: Array, basis: Array, variances: Array) -> Array:
    """Fisher's scoring, from the present `variances`. Each step is a plain least-squares fit."""
    logs = np.log(variances)
    for _ in range(_STEPS):
        step = basis @ np.linalg.lstsq(basis, squares / np.exp(logs) - 1)[0]
        logs += step / max(np.abs(step).max(), 1)
    return np.exp(logs)
