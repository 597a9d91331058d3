"""Pick-freeze designs that reach past single inputs: Sobol's (1993) and Saltelli's (2002)."""

from itertools import combinations

import numpy as np

from ..._arrays import Array
from ...designs._pick_freeze import janon_index
from ...uncertainty._statistic import Rows, Statistic, spread


def subset_swaps(subsets: list[list[int]], d: int) -> Array:
    """The first sample, then the second with each subset's columns from the first."""
    return np.array([np.zeros(d, dtype=bool), *(~np.isin(range(d), own) for own in subsets)])


def subsets_statistic(y: Array, subsets: list[list[int]], offset: Array) -> Statistic:
    """Tables V, D and S, each with a first row for Var(Y). R does not centre, hence `offset`.

    D is the Moebius inverse of V, which holds only if every subset comes with all of its own.
    """
    n, a, c = len(y), y[:, :1], y[:, 1:]
    signs = np.array(
        [[(-1) ** (len(u) - len(v)) * (set(v) <= set(u)) for v in subsets] for u in subsets]
    )

    def formula(means: Array) -> Array:
        mean, square, others, products = np.split(means, [1, 2, 2 + len(subsets)], axis=-2)
        variance = spread(mean, square) * n / (n - 1)
        closed = (products + offset * (mean + others + offset)) * n / (n - 1) - (mean + offset) ** 2
        V, D = (np.concatenate([variance, own], axis=-2) for own in (closed, signs @ closed))
        return np.stack([V, D, D / variance], axis=-3)

    return Statistic([Rows(np.concatenate([a, a * a, c, a * c], axis=1))], formula)


def saltelli_swaps(d: int, scheme: str) -> Array:
    """A; C_i, which is B with column i from A; in scheme B also E_i, the reverse; then B."""
    single = np.eye(d, dtype=bool)
    return np.vstack([np.zeros(d, bool), ~single, *[single] * (scheme == "B"), np.ones(d, bool)])


def saltelli_statistic(y: Array, d: int) -> Statistic:
    """One table: the first-order indices, the totals, and in scheme B those of the pairs."""
    blocks, C, E = y.shape[1], 1 + np.arange(d), 1 + d + np.arange(d)
    A, B, (i, j) = (
        0 * C,
        0 * C + blocks - 1,
        np.array([*combinations(range(d), 2)], int).reshape(-1, 2).T,
    )
    both = blocks > d + 2
    # Couples of blocks that share input i, all but i, or a pair; scheme B has two of each.
    left, right = np.r_[A, B], np.r_[C, C]
    if both:
        left, right = np.r_[left, C[i], B, A, C[j]], np.r_[right, E[j], E, E, E[i]]

    def formula(means: Array) -> Array:
        mean, square, products = np.split(means, [blocks, 2 * blocks], axis=-2)
        moments = (own[..., side, :] for side in (left, right) for own in (mean, square))
        x, xx, c, cc = moments
        shares = np.mean(np.split(janon_index(x, xx, c, cc, products), 1 + both, axis=-2), axis=0)
        S, rest, pairs = np.split(shares, [d, 2 * d], axis=-2)
        pairs = pairs - S[..., i, :] - S[..., j, :] if both else pairs
        return np.concatenate([S, 1 - rest, pairs], axis=-2)[..., None, :, :]

    return Statistic([Rows(np.concatenate([y, y * y, y[:, left] * y[:, right]], axis=1))], formula)
