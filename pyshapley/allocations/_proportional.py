"""Proportional values of a game (Ortmann 2000), and their limit where some worths are null."""

import numpy as np

from .._arrays import Array

_NULL = 1e-20  # of the whole: it stands for 0, and gives the limit of Herin et al. (2024)
_NOTHING = 1e-12


def inverse_potentials(worth: Array) -> Array:
    """R = 1 / P for `(2^d, ...)` worths: R(empty) = 1, R(S) = sum over j of R(S - j) / w(S)."""
    d, codes = len(worth).bit_length() - 1, np.arange(len(worth), dtype=np.uint32)
    sizes, R = np.bitwise_count(codes), np.zeros(worth.shape)
    R[0] = 1
    for size in range(1, d + 1):
        own = codes[sizes == size]
        # Where j is not in S, S + j stands for S - j, and its R is still 0.
        R[own] = sum(R[own ^ (1 << j)] for j in range(d)) / worth[own]
    return R


def from_inverse_potentials(R: Array) -> Array:
    everyone = len(R) - 1
    return R[everyone ^ (1 << np.arange(everyone.bit_length()))] / R[everyone]


def proportional_values(worth: Array) -> Array:
    """`(d, ...)` values that sum to the whole's worth, for up to 15 players. None is negative."""
    whole = np.where(worth[-1] > 0, worth[-1], np.nan)
    shares = from_inverse_potentials(inverse_potentials(np.maximum(worth / whole, _NULL)))
    return np.where(shares < _NOTHING, 0, shares) * whole
