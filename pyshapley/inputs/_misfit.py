"""Whether a fitted law can be told from its data, by the nearest neighbours of both."""

import numpy as np
from scipy.spatial import KDTree

from .._arrays import Array
from ._empirical import rank_scores
from ._fitted import Table

_MOST_ROWS, _NEIGHBOURS = 2000, 5
_ALL_TOGETHER, _PAIRS = 8, 6  # columns; and the most bent pairs, which are also seen alone
_LEAST_EXCESS, _STANDARD_ERRORS = 0.05, 4.5


def misfitted(table: Table, drawn: Array, rng: np.random.Generator) -> Array:
    """The columns on which rows `drawn` from the law keep apart from the data; none if it fits.

    Under one law, a row's neighbours are of its own sample half of the time (Schilling 1986).
    """
    rows = rng.permutation(len(table.values))[: min(_MOST_ROWS, len(drawn))]
    rows = rows[np.unique(table.draw[rows], return_index=True)[1]]
    n, d = len(rows), len(table.margins)
    if n <= 2 * _NEIGHBOURS or d < 2:
        return np.arange(0)
    # Each on its own ranks, with ties broken at random: only the dependence is on trial.
    samples = [_untied(values, rng) for values in (table.values[rows], drawn[:n])]
    pooled, side = np.vstack(samples), np.repeat([0, 1], n)
    pairs = np.transpose(np.triu_indices(d, 1))
    views = [
        *pairs[np.argsort(-table.bends[tuple(pairs.T)])[:_PAIRS]],
        *[np.arange(d)][: 2 < d <= _ALL_TOGETHER],
    ]

    def excess(columns: Array) -> float:
        neighbours = KDTree(pooled[:, columns]).query(pooled[:, columns], _NEIGHBOURS + 1)[1]
        return float(np.mean(side[neighbours[:, 1:]] == side[:, None]) - 0.5)

    excesses = [excess(columns) for columns in views]
    chance = _STANDARD_ERRORS * np.sqrt(0.5 / (2 * n * _NEIGHBOURS))
    return (
        views[np.argmax(excesses)] if max(excesses) > max(_LEAST_EXCESS, chance) else np.arange(0)
    )


def _untied(values: Array, rng: np.random.Generator) -> Array:
    ranks = [np.argsort(np.lexsort((rng.random(len(column)), column))) for column in values.T]
    return rank_scores(np.transpose(ranks))
