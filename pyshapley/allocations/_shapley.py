"""Shapley values of a game, from the worths of all subsets or along some permutations."""

import numpy as np
from scipy.special import comb

from .._arrays import Array, places, subset_members


def size_weights(d: int) -> Array:
    """Return the `(d,)` Shapley weights s! (d - s - 1)! / d! of subsets of s = 0..d-1 players."""
    return 1 / (d * comb(d - 1, np.arange(d)))


def shapley_values(worth: Array) -> Array:
    """Return the `(d, ...)` Shapley values of `(2^d, ...)` worths.

    The value of a player is a weighted mean of what it adds to the subsets that lack it:

        Sh_i = sum over S without i of |S|! (d - |S| - 1)! / d! * (w(S + i) - w(S)).
    """
    d = len(worth).bit_length() - 1
    # Without bit i, the subsets that lack player i are numbered 0..2^(d-1) - 1 for every i.
    weights = size_weights(d)[np.bitwise_count(np.arange(len(worth) // 2, dtype=np.uint32))]
    values = np.empty((d, *worth.shape[1:]))
    for i in range(d):
        by_bit = worth.reshape(-1, 2, 2**i, *worth.shape[1:])  # the second axis is bit i
        gains = (by_bit[:, 1] - by_bit[:, 0]).reshape(len(weights), *worth.shape[1:])
        values[i] = np.tensordot(weights, gains, axes=1)
    return values


def along_permutations(subsets: list[tuple[int, ...]], worth: Array, perms: Array) -> Array:
    """Return `(d, k)` estimates of the Shapley values, from `(m, d)` permutations of the players.

    The estimate for player i is the mean over the permutations of w(P + i) - w(P), where P holds
    the players before i. `worth` is `(len(subsets), k)`. `subsets` must list, as sorted tuples,
    every non-empty set with which a permutation starts. The empty set is worth 0.
    """
    d = perms.shape[1]
    row_of = {subset: row for row, subset in enumerate(subsets)}
    chains = [[row_of[tuple(sorted(p[: size + 1]))] for size in range(d)] for p in perms.tolist()]
    gains = np.diff(worth[chains], axis=1, prepend=0)
    return np.take_along_axis(gains, places(perms)[..., None], axis=1).mean(axis=0)


def by_size(values: Array) -> tuple[list[Array], list[Array]]:
    """Arrange the `(2^d, ...)` values of all subsets by size, as R's `sensitivity` lists them.

    The result is two lists, with an item for each size from 0 to d. In the first, the columns of a
    `(size, count)` array are the subsets in lexical order. The second has their values.
    """
    d = len(values).bit_length() - 1
    # With the bits of each code reversed, lexical order is decreasing order within a size.
    codes = np.arange(len(values), dtype=np.uint32).reshape([2] * d).T.ravel()[::-1]
    codes_by_size = [codes[np.bitwise_count(codes) == size] for size in range(d + 1)]
    members = [np.zeros((0, 1), dtype=np.int8)]
    for subsets in codes_by_size[1:]:
        players = np.nonzero(subset_members(subsets, d))[1]
        members.append(players.reshape(len(subsets), -1).T.astype(np.int8))
    return members, [values[subsets] for subsets in codes_by_size]
