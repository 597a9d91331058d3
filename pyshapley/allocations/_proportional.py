"""Proportional values of a game (Ortmann 2000), and their limit where some worths are null.

They come from the ratio potential P, whose inverse R = 1 / P follows the recursion

    R(empty set) = 1,    R(S) = (sum over j in S of R(S - j)) / w(S).

The proportional value of player i is then

    PV_i = P(N) / P(N - i) = w(N) R(N - i) / (sum over j of R(N - j)).
"""

import numpy as np

from .._arrays import Array, subset_members

# This share of w(N) stands for a worth of 0, which gives the limit of Herin et al. (2024).
_NULL_WORTH = 1e-20
_NEGLIGIBLE_VALUE = 1e-12  # a value below this share of the largest is exactly 0 in that limit


def inverse_potentials(worth: Array) -> tuple[Array, Array]:
    """Return the inverse potentials R of `(2^d, ...)` worths, scaled so that none overflows.

    Those of each size of subset are divided by the largest in magnitude. The `(2^d, ...)` scaled
    values are followed by the `(d + 1, ...)` logarithms of the scales.
    """
    d, codes = len(worth).bit_length() - 1, np.arange(len(worth), dtype=np.uint32)
    sizes = np.bitwise_count(codes)
    R = np.zeros(worth.shape)
    log_scales = np.zeros((d + 1, *worth.shape[1:]))
    R[0] = 1
    with np.errstate(divide="ignore", invalid="ignore"):
        for size in range(1, d + 1):
            subsets = codes[sizes == size]
            # Where j is not in S, flipping its bit gives S + j, whose R is still 0.
            unscaled = sum(R[subsets ^ (1 << j)] for j in range(d)) / worth[subsets]
            scale = np.abs(unscaled).max(axis=0)
            R[subsets] = unscaled / scale
            log_scales[size] = log_scales[size - 1] + np.log(scale)
    return R, log_scales


def potentials(worth: Array) -> Array:
    """Return the `(2^d, ...)` ratio potentials P of `(2^d, ...)` worths."""
    R, log_scales = inverse_potentials(worth)
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        return np.exp(-log_scales[np.bitwise_count(np.arange(len(R), dtype=np.uint32))]) / R


def _all_but_one(worth: Array) -> tuple[Array, Array]:
    """Return the `(d, ...)` scaled values of R(N - i), and the logarithm of their scale."""
    R, log_scales = inverse_potentials(worth)
    everyone = len(worth) - 1  # the code of N
    return R[everyone ^ (1 << np.arange(everyone.bit_length()))], log_scales[-2]


def proportional_values(worth: Array) -> Array:
    """Return the `(d, ...)` proportional values of `(2^d, ...)` worths. They sum to w(N).

    A negative worth counts as null, so no value is negative. All are NaN unless w(N) is positive.
    """
    whole = np.where(worth[-1] > 0, worth[-1], np.nan)
    R = _all_but_one(np.maximum(worth / whole, _NULL_WORTH))[0]
    return np.where(R < _NEGLIGIBLE_VALUE, 0, R) / R.sum(axis=0) * whole


def among(players: Array, base: int = 0) -> Array:
    """Return the codes of all subsets of `players`, each joined to the subset coded by `base`."""
    return base + subset_members(np.arange(2 ** len(players)), len(players)) @ (1 << players)


def beyond_null_sets(worth: Array, tol: float) -> Array:
    """Return the `(d,)` proportional values of `(2^d,)` worths of any sign, some of them null.

    A subset is null if its worth is within `tol` of 0. Each null subset A of the largest size
    leaves to the other players the game w_A(S) = w(S + A), with inverse potentials R_A. The value
    of player i is in proportion to

        sum over those A that lack i of R_A(N - A - i),

    and the values sum to w(N). If no single player is null, A is the empty set alone.
    """
    d, codes = len(worth).bit_length() - 1, np.arange(len(worth))
    is_null, sizes = np.abs(worth) <= tol, np.bitwise_count(codes)
    largest_size = sizes[is_null].max() if is_null[1 << np.arange(d)].any() else 0
    pooled = np.zeros(d)
    if largest_size == d or np.isnan(worth[-1]):
        return pooled * worth[-1]
    games = []
    for A in codes[(is_null | (codes == 0)) & (sizes == largest_size)]:
        others = np.flatnonzero(~subset_members(np.array([A]), d)[0])
        games.append((others, *_all_but_one(worth[among(others, A)])))
    largest_log_scale = max(log_scale for _, _, log_scale in games)
    for others, R, log_scale in games:
        pooled[others] += R * np.exp(log_scale - largest_log_scale)
    return pooled / pooled.sum() * worth[-1]
