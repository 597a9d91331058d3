"""Which columns of a table depend on one another, whatever their types."""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc
from scipy.stats import rankdata

from ..._arrays import Array
from ._rows import Rows

_DEGREE = 3  # of the polynomials of a column's ranks
_MOST_LABELS = 150  # the commonest ones, which get an indicator each
_MOST_CELLS = 2**24


def indicators(column: Array, most: int = _MOST_LABELS) -> Array:
    """An `(n, labels)` array of 0 and 1 for the `most` commonest labels that occur repeatedly."""
    levels, counts = np.unique(column, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[: min(most, np.sum(counts > 1))]
    return (column[:, None] == levels[commonest]).astype(float)


def orthonormal(features: Array, weight: Array) -> Array:
    """Centre `(n, m)` features, and make them uncorrelated, of variance 1, in their order.

    A feature that the earlier ones determine is dropped.
    """
    share = weight / weight.sum()
    centred = features - share @ features
    gram = centred.T @ (centred * share[:, None])
    varies = np.diag(gram) > 1e-12
    centred, gram = centred[:, varies], gram[np.ix_(varies, varies)]
    factor = np.linalg.cholesky(gram + 1e-10 * np.diag(np.diag(gram)))
    is_new = np.diag(factor) ** 2 > 1e-5 * np.diag(gram)
    return centred @ np.linalg.inv(factor)[is_new].T


def chances_of_independence(rows: Rows) -> Array:
    """The `(p, p)` p-values of the hypotheses that two columns are independent.

    Each column is expanded into orthonormal features: polynomials of its ranks, or the indicators
    of its labels. For independent columns with a and b features, n times the sum of the features'
    squared correlations is chi-squared with a b degrees of freedom. For two columns of labels that
    is Pearson's test. A monotone link is also tested alone, which has more power.
    """
    p = rows.values.shape[1]
    rows = rows.first(max(_MOST_CELLS // (p * 8 + _MOST_LABELS * rows.unordered.sum()), 1000))
    blocks = [
        orthonormal(indicators(column) if is_labels else _of_ranks(column), rows.weight)
        for column, is_labels in zip(rows.values.T, rows.unordered)
    ]
    sizes = np.array([block.shape[1] for block in blocks])
    features, tested = np.hstack(blocks), np.flatnonzero(sizes)
    chances = np.ones((p, p))
    if not len(tested):
        return chances
    squares = (features.T @ (features * (rows.weight / rows.weight.sum())[:, None])) ** 2
    starts, sizes = (np.cumsum(sizes) - sizes)[tested], sizes[tested]
    n = np.maximum.outer(rows.effective[tested], rows.effective[tested]) - 1
    by_block = np.add.reduceat(np.add.reduceat(squares, starts, axis=0), starts, axis=1)
    in_any_way = chdtrc(np.outer(sizes, sizes), n * by_block)
    monotone = chdtrc(1, n * squares[np.ix_(starts, starts)])
    has_order = ~rows.unordered[tested]
    monotone[~np.outer(has_order, has_order)] = 1
    chances[np.ix_(tested, tested)] = np.minimum(monotone, 2 * in_any_way)
    np.fill_diagonal(chances, 1)
    return chances


def _of_ranks(column: Array) -> Array:
    return legvander(2 * rankdata(column) / (len(column) + 1) - 1, _DEGREE)[:, 1:]
