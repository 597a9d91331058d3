"""Shapley-Owen effects of pairs (Rabitti and Borgonovo 2019)."""

from itertools import combinations

import numpy as np

from .._arrays import Array
from ._shapley import size_weights


def owen_values(worth: Array) -> Array:
    """`(pairs, ...)` from `(2^d, ...)` worths, in the order of `itertools.combinations`.

    A pair's is the mean, over orders in which it plays as one, of w(S+i+j) - w(S+i) - w(S+j) +
    w(S).
    """
    d, codes = len(worth).bit_length() - 1, np.arange(len(worth))
    values = np.empty((d * (d - 1) // 2, *worth.shape[1:]))
    for row, (i, j) in enumerate(combinations(1 << np.arange(d), 2)):
        S = codes[codes & (i | j) == 0]
        together = worth[S | i | j] - worth[S | i] - worth[S | j] + worth[S]
        values[row] = np.tensordot(size_weights(d - 1)[np.bitwise_count(S)], together, axes=1)
    return values
