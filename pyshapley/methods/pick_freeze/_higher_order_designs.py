"""Pick-freeze designs that reach past single inputs: Sobol's (1993) and Saltelli's (2002)."""

from itertools import combinations

import numpy as np

from ..._arrays import Array
from ...designs._pick_freeze import janon_index
from ...uncertainty._statistic import Rows, Statistic, variance_from


def subset_swaps(subsets: list[list[int]], d: int) -> Array:
    """Which columns of each block of `sobol` come from the second sample.

    The first block takes none. Each subset then has a block, which takes the columns outside it.
    """
    return np.array([np.zeros(d, dtype=bool), *(~np.isin(range(d), subset) for subset in subsets)])


def subsets_statistic(y: Array, subsets: list[list[int]], offset: Array) -> Statistic:
    """Sobol's estimator, on the `(n, 1 + subsets, k)` responses a and c_u, less their `offset`.

    Its tables are V, D and S, and each has a first row for Var(Y). For a subset u:

    - V_u = sum a c_u / (n - 1) - mean(a)^2 estimates Var E[Y | X_u]. R does not centre the
      responses, so the `offset` is put back.
    - D_u = sum of (-1)^(|u| - |v|) V_v over the subsets v of u. This Moebius inverse holds only if
      all of those are listed.
    - S_u = D_u / Var(Y).
    """
    n, a, c = len(y), y[:, :1], y[:, 1:]
    signs = np.array(
        [[(-1) ** (len(u) - len(v)) * (set(v) <= set(u)) for v in subsets] for u in subsets]
    )

    def formula(means: Array) -> Array:
        mean, square, others, products = np.split(means, [1, 2, 2 + len(subsets)], axis=-2)
        variance = variance_from(mean, square) * n / (n - 1)
        closed = (products + offset * (mean + others + offset)) * n / (n - 1) - (mean + offset) ** 2
        V, D = (np.concatenate([variance, rows], axis=-2) for rows in (closed, signs @ closed))
        return np.stack([V, D, D / variance], axis=-3)

    return Statistic([Rows(np.concatenate([a, a * a, c, a * c], axis=1))], formula)


def saltelli_swaps(d: int, scheme: str) -> Array:
    """Which columns of each block of `sobolSalt` come from the second sample.

    The blocks are the first sample A; each C_i, which is B with column i from A; in scheme "B" each
    E_i, which is A with column i from B; and the second sample B.
    """
    single = np.eye(d, dtype=bool)
    return np.vstack([np.zeros(d, bool), ~single, *[single] * (scheme == "B"), np.ones(d, bool)])


def saltelli_statistic(y: Array, d: int) -> Statistic:
    """Saltelli's estimator, on the `(n, blocks, k)` responses to the blocks of `saltelli_swaps`.

    Two blocks give Janon's closed index of the inputs that they share. A and C_i share input i, B
    and C_i share all the others, and C_i and E_j share the pair (i, j). Scheme "B" has a second
    couple of blocks for each index, and takes the mean of both.

    Its one table holds the first-order indices, the totals, and in scheme "B" the second-order
    indices, which are the pairs' closed indices less their members' first-order ones.
    """
    blocks = y.shape[1]
    A, B = np.zeros(d, dtype=int), np.full(d, blocks - 1)
    C, E = 1 + np.arange(d), 1 + d + np.arange(d)
    i, j = np.array([*combinations(range(d), 2)], int).reshape(-1, 2).T
    scheme_b = blocks > d + 2
    left, right = np.r_[A, B], np.r_[C, C]
    if scheme_b:
        left, right = np.r_[left, C[i], B, A, C[j]], np.r_[right, E[j], E, E, E[i]]

    def formula(means: Array) -> Array:
        mean, square, products = np.split(means, [blocks, 2 * blocks], axis=-2)
        x, xx = mean[..., left, :], square[..., left, :]
        c, cc = mean[..., right, :], square[..., right, :]
        of_couples = janon_index(x, xx, c, cc, products)
        closed = np.mean(np.split(of_couples, 2 if scheme_b else 1, axis=-2), axis=0)
        S, of_others, pairs = np.split(closed, [d, 2 * d], axis=-2)
        if scheme_b:
            pairs = pairs - S[..., i, :] - S[..., j, :]
        return np.concatenate([S, 1 - of_others, pairs], axis=-2)[..., None, :, :]

    return Statistic([Rows(np.concatenate([y, y * y, y[:, left] * y[:, right]], axis=1))], formula)
