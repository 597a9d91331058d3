"""First-order indices from each row's successor in the order of one input (Gamboa et al. 2022)."""

import numpy as np

from ..._arrays import Array
from ._search import Draws, tour_variance

_CHANCE = 4.0  # standard errors of a correlation


def fair_order(y: Array, rng: np.random.Generator) -> Array:
    """Ties keep the rows' order, as in R, unless that order says something of the output."""
    lagged = np.abs(np.sum(y[1:] * y[:-1], axis=0)) / np.sum(y**2, axis=0)
    return (
        rng.permutation(len(y)) if lagged.max() > _CHANCE / np.sqrt(len(y)) else np.arange(len(y))
    )


def rank_indices(values: Array, y: Array, copies: Array | None) -> Array:
    """`(d, k)`: the mean of y_k y_(k+1) around the cycle, for centred y, over its variance."""
    y = y - y.mean(axis=0)
    variance = np.where(np.ptp(y, axis=0) > 0, y.var(axis=0, ddof=1), np.nan)
    if copies is not None:  # a row's copies are not its successors
        draws = Draws.merged(copies, y)
        return (
            np.array([y.var(axis=0) - tour_variance(x[:, None], y, draws) for x in values.T])
            / variance
        )
    ordered = (y[np.argsort(x, kind="stable")] for x in values.T)
    return np.array([np.mean(own * np.roll(own, -1, axis=0), axis=0) for own in ordered]) / variance


def rank_errors(values: Array, y: Array, indices: Array, draws: int) -> Array:
    """Standard errors. Given the input, a term is tied to its two neighbours alone.

    Terms two apart share their mean and nothing else, which gives that mean's square.
    """
    variances = []
    for x, index in zip(values.T, indices):
        own = y[np.argsort(x, kind="stable")]
        terms = own * np.roll(own, -1, axis=0) - index * own**2
        alone, beside, apart = (
            np.mean(terms * np.roll(terms, lag, axis=0), axis=0) for lag in range(3)
        )
        variances.append(np.maximum(alone + 2 * (beside - apart), alone / 10))
    return np.sqrt(np.array(variances) / draws) / y.var(axis=0)
