"""Whether a fitted law can be told from its data, by the nearest neighbours of both."""

import numpy as np
from scipy.spatial import KDTree

from .._arrays import Array
from ._empirical import rank_scores
from ._fitted import Table

_MOST_ROWS, _NEIGHBOURS = 2000, 5
_ALL_TOGETHER = 8  # up to this many columns, they are also tested all together
_PAIRS = 6  # the number of pairs that are tested alone, the most bent first
# A misfit is an excess of neighbours that is both large enough to matter and far beyond chance.
_LEAST_EXCESS, _STANDARD_ERRORS = 0.05, 4.5


def misfitted(table: Table, drawn: Array, rng: np.random.Generator) -> Array:
    """Return the columns on which the rows `drawn` from the law differ most from the data.

    The array is empty if the law fits. Two samples of the same size are pooled. If they have one
    law, a row's nearest neighbours are of its own sample half of the time (Schilling 1986), and the
    test statistic is the excess over a half.
    """
    rows = rng.permutation(len(table.values))[: min(_MOST_ROWS, len(drawn))]
    rows = rows[np.unique(table.draw[rows], return_index=True)[1]]
    n, d = len(rows), len(table.margins)
    if n <= 2 * _NEIGHBOURS or d < 2:
        return np.arange(0)
    # Each sample is ranked on its own, so that only the dependence is tested.
    samples = [_untied(values, rng) for values in (table.values[rows], drawn[:n])]
    pooled, side = np.vstack(samples), np.repeat([0, 1], n)
    pairs = np.transpose(np.triu_indices(d, 1))
    most_bent = np.argsort(-table.bends[tuple(pairs.T)])[:_PAIRS]
    views = [*pairs[most_bent]]

    if 2 < d <= _ALL_TOGETHER:
        views.append(np.arange(d))

    def excess(columns: Array) -> float:
        neighbours = KDTree(pooled[:, columns]).query(pooled[:, columns], _NEIGHBOURS + 1)[1]
        return float(np.mean(side[neighbours[:, 1:]] == side[:, None]) - 0.5)

    excesses = [excess(columns) for columns in views]
    chance = _STANDARD_ERRORS * np.sqrt(0.5 / (2 * n * _NEIGHBOURS))
    if max(excesses) > max(_LEAST_EXCESS, chance):
        return views[np.argmax(excesses)]
    return np.arange(0)


def _untied(values: Array, rng: np.random.Generator) -> Array:
    """Return the normal scores of the ranks of `(n, d)` values, with ties broken at random."""
    ranks = [np.argsort(np.lexsort((rng.random(len(column)), column))) for column in values.T]
    return rank_scores(np.transpose(ranks))
