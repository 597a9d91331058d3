"""A search of the residuals for an interaction of two or three columns that have no other effect.

Trees and networks reach an interaction by way of its columns' main effects. Where there are none,
they miss it, and it would pass for noise. A product of centred ranks shows it at once.
"""

from collections.abc import Callable
from math import comb

import numpy as np
from scipy.special import ndtri

from ..._arrays import Array
from ...uncertainty import _constants as constants
from ._rows import Rows

_SEARCHED_ROWS, _MOST_FOR_TRIPLES = 2000, 30  # rows, and columns
_LEVELS = np.linspace(0, 1, 65)


def found_product(rows: Rows) -> tuple[Array, Callable[[Array], Array]] | None:
    """The columns whose product goes most clearly with the responses, and that `(n, 1)` product.

    The score of a product f is sum(f y) / sqrt(sum(f^2 y^2)), which is standard normal by chance.
    """
    rows = rows.first(_SEARCHED_ROWS)
    numbers = np.flatnonzero(~rows.unordered & (np.ptp(rows.values, axis=0) > 0))
    if len(numbers) < 2:
        return None
    quantiles = np.quantile(rows.values, _LEVELS, axis=0).T

    def centred_ranks(values: Array, columns: Array) -> Array:
        def rank(i: int) -> Array:
            knots, tie = np.unique(quantiles[i], return_inverse=True)
            return np.interp(values[:, i], knots, np.bincount(tie, _LEVELS) / np.bincount(tie))

        return np.column_stack([rank(i) for i in columns]) - 0.5

    u, y, p = centred_ranks(rows.values, numbers), rows.weight * rows.y[:, 0], len(numbers)
    thirds = range(p if p <= _MOST_FOR_TRIPLES else 0)
    best = float(-ndtri(constants.FALSE_PRODUCT / 2 / (comb(p, 2) + comb(len(thirds), 3))))
    chosen = None
    for third in (None, *thirds):
        start, r = (0, y) if third is None else (third + 1, y * u[:, third])
        v = u[:, start:]
        scores = np.triu(np.abs((v.T * r) @ v) / np.sqrt((v.T * r) ** 2 @ v**2 + 1e-300), 1)
        if scores.max(initial=0) > best:
            pair = start + np.array(np.unravel_index(scores.argmax(), scores.shape))
            best, chosen = scores.max(), numbers[pair if third is None else [third, *pair]]
    if chosen is None:
        return None
    return chosen, lambda values: centred_ranks(values, chosen).prod(axis=1, keepdims=True)
