"""Proportional values of a game (Ortmann 2000), and their limit where some worths are null."""

import numpy as np

from .._arrays import Array, subset_members

_NULL = 1e-20  # of the whole: it stands for 0, and gives the limit of Herin et al. (2024)
_NOTHING = 1e-12


def inverse_potentials(worth: Array) -> tuple[Array, Array]:
    """R = 1 / P for `(2^d, ...)` worths: R(empty) = 1, R(S) = sum over j of R(S - j) / w(S).

    Lest they overflow, those of each size come divided by a scale, whose logarithm is returned too.
    """
    d, codes = len(worth).bit_length() - 1, np.arange(len(worth), dtype=np.uint32)
    sizes, R, log_scales = (
        np.bitwise_count(codes),
        np.zeros(worth.shape),
        np.zeros((d + 1, *worth.shape[1:])),
    )
    R[0] = 1
    with np.errstate(divide="ignore", invalid="ignore"):
        for size in range(1, d + 1):
            own = codes[sizes == size]
            # Where j is not in S, S + j stands for S - j, and its R is still 0.
            found = sum(R[own ^ (1 << j)] for j in range(d)) / worth[own]
            scale = np.abs(found).max(axis=0)
            R[own], log_scales[size] = found / scale, log_scales[size - 1] + np.log(scale)
    return R, log_scales


def potentials(worth: Array) -> Array:
    R, log_scales = inverse_potentials(worth)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        return np.exp(-log_scales[np.bitwise_count(np.arange(len(R), dtype=np.uint32))]) / R


def _all_but_one(worth: Array) -> tuple[Array, Array]:
    """R(N - i) for each i, and the logarithm of their scale."""
    (R, log_scales), everyone = inverse_potentials(worth), len(worth) - 1
    return R[everyone ^ (1 << np.arange(everyone.bit_length()))], log_scales[-2]


def proportional_values(worth: Array) -> Array:
    """`(d, ...)` values P(N) / P(N - i), which sum to the whole's worth. None is negative."""
    whole = np.where(worth[-1] > 0, worth[-1], np.nan)
    R = _all_but_one(np.maximum(worth / whole, _NULL))[0]
    return np.where(R < _NOTHING, 0, R) / R.sum(axis=0) * whole


def among(players: Array, base: int = 0) -> Array:
    """The codes of all subsets of these players, each joined to the subset `base`."""
    return base + subset_members(np.arange(2 ** len(players)), len(players)) @ (1 << players)


def beyond_null_sets(worth: Array, tol: float) -> Array:
    """`(d,)` values from `(2^d,)` worths of any sign, where those within `tol` of 0 are null.

    Each largest null set A leaves the game w(S + A) to the others, and those games are pooled.
    """
    d, codes = len(worth).bit_length() - 1, np.arange(len(worth))
    null, sizes = np.abs(worth) <= tol, np.bitwise_count(codes)
    largest = sizes[null].max() if null[1 << np.arange(d)].any() else 0
    pooled, games = np.zeros(d), []
    if largest == d or np.isnan(worth[-1]):
        return pooled * worth[-1]
    for A in codes[(null | (codes == 0)) & (sizes == largest)]:
        others = np.flatnonzero(~subset_members(np.array([A]), d)[0])
        games.append((others, *_all_but_one(worth[among(others, A)])))
    for others, R, log_scale in games:
        pooled[others] += R * np.exp(log_scale - max(game[2] for game in games))
    return pooled / pooled.sum() * worth[-1]
