"""Shapley-Owen effects of pairs (Rabitti and Borgonovo 2019)."""

from itertools import combinations

import numpy as np

from .._arrays import Array
from ._shapley import size_weights


def owen_values(worth: Array) -> Array:
    """Return the `(pairs, ...)` Shapley-Owen effects of `(2^d, ...)` worths.

    The effect of a pair is its mean interaction, over the orders in which it plays as one player:

        Sh_ij = sum over S without i and j of
                |S|! (d - |S| - 2)! / (d - 1)! * (w(S + i + j) - w(S + i) - w(S + j) + w(S)).

    The pairs are in the order of `itertools.combinations`.
    """
    d, codes = len(worth).bit_length() - 1, np.arange(len(worth))
    singletons = 1 << np.arange(d)
    values = np.empty((d * (d - 1) // 2, *worth.shape[1:]))
    for row, (i, j) in enumerate(combinations(singletons, 2)):
        S = codes[codes & (i | j) == 0]
        interactions = worth[S | i | j] - worth[S | i] - worth[S | j] + worth[S]
        values[row] = np.tensordot(size_weights(d - 1)[np.bitwise_count(S)], interactions, axes=1)
    return values
