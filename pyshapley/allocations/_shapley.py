"""Shapley values of a game. Where all subsets are known, bit i of their code is player i."""

import numpy as np
from scipy.special import comb

from .._arrays import Array, places, subset_members


def size_weights(d: int) -> Array:
    """(d - s - 1)! s! / d!, the weight of joining a subset of s players, for s = 0..d-1."""
    return 1 / (d * comb(d - 1, np.arange(d)))


def shapley_values(worth: Array) -> Array:
    """`(d, ...)` values from the `(2^d, ...)` worths."""
    d = len(worth).bit_length() - 1
    # Without bit i, the subsets that lack player i are numbered 0..2^(d-1) - 1 for every i.
    weights = size_weights(d)[np.bitwise_count(np.arange(len(worth) // 2, dtype=np.uint32))]
    values = np.empty((d, *worth.shape[1:]))
    for i in range(d):
        halves = worth.reshape(-1, 2, 2**i, *worth.shape[1:])
        gains = (halves[:, 1] - halves[:, 0]).reshape(len(weights), *worth.shape[1:])
        values[i] = np.tensordot(weights, gains, axes=1)
    return values


def along_permutations(subsets: list[tuple[int, ...]], worth: Array, perms: Array) -> Array:
    """Each player's mean gain on joining those before it; `worth` has a row for each subset."""
    row_of, d = {subset: row for row, subset in enumerate(subsets)}, perms.shape[1]
    chains = [[row_of[tuple(sorted(p[: size + 1]))] for size in range(d)] for p in perms.tolist()]
    gains = np.diff(worth[chains], axis=1, prepend=0)
    return np.take_along_axis(gains, places(perms)[..., None], axis=1).mean(axis=0)


def by_size(values: Array) -> tuple[list[Array], list[Array]]:
    """As R lists them: for each size, the subsets as columns in lexical order, and their values."""
    d = len(values).bit_length() - 1
    codes = np.arange(len(values), dtype=np.uint32).reshape([2] * d).T.ravel()[::-1]
    groups = [codes[np.bitwise_count(codes) == size] for size in range(d + 1)]
    members = [
        np.nonzero(subset_members(own, d))[1].reshape(len(own), -1).T.astype(np.int8)
        for own in groups[1:]
    ]
    return [np.zeros((0, 1), dtype=np.int8), *members], [values[own] for own in groups]
