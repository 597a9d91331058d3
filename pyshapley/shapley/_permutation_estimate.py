"""Shapley effects and two Sobol' indices from the responses to a permutation design.

With c(j) the mean inner variance at step j over Var(Y), c(0) = 0 and c(p) = 1, the input at place j
receives c(j) - c(j-1); the first input's total index is c(1), and the last one's first-order
index is 1 - c(p-1). Tables come in the order Shapley, SobolS, SobolT.
"""

import numpy as np
from scipy import sparse

from .._arrays import Array, chunks
from ..intervals._statistic import Cells, Rows, Sample, Statistic, spread

POOL_BELOW = 10  # with fewer outer draws, a cell says too little about its own spread


def inner_variances(y: Array, m: int, No: int, Ni: int) -> Array:
    """`(m, p - 1, No, k)` variances of the inner blocks, from the rows after the first `Nv`."""
    blocks = y.reshape(-1, Ni, y.shape[1])
    result = np.empty((len(blocks), y.shape[1]))
    for part in chunks(len(blocks), Ni * y.shape[1]):
        draws = np.ascontiguousarray(blocks[part].swapaxes(0, 1))  # short axes reduce slowly
        result[part] = (draws - draws[0]).var(axis=0, ddof=1)  # exactly 0 for equal responses
    return result.reshape(m, len(blocks) // (m * No), No, y.shape[1])


def statistic(joint: Array, variances: Array, perms: Array, exact: bool) -> Statistic:
    """The estimator on `(Nv, k)` joint responses and the inner variances."""
    Nv, p = len(joint), perms.shape[1]
    samples: list[Sample] = [Rows(np.stack([joint, joint**2], axis=1))]
    if p > 1:
        samples.append(_blocks(variances, perms) if exact else _permutations(variances, perms))

    def formula(moments: Array, costs: Array | None = None) -> Array:
        V = spread(moments[..., :1, :], moments[..., 1:, :]) * Nv / (Nv - 1)
        if costs is None:
            return np.stack([V / V] * 3, axis=-3)
        gained, before_last, at_first, *shares = np.split(costs, costs.shape[-2] // p, axis=-2)
        last, first = shares or (1 / p, 1 / p)
        return np.stack([gained / V + last, 1 - before_last / last / V, at_first / first / V], -3)

    return Statistic(samples, formula)


def _blocks(variances: Array, perms: Array) -> Cells:
    """The paper's algorithm 1 resamples the outer blocks of each permutation and step."""
    m, steps, No, k = variances.shape
    p, cell = steps + 1, np.arange(m * steps).reshape(m, steps)
    terms = [
        (perms[:, :-1], cell, 1.0),
        (perms[:, 1:], cell, -1.0),
        (p + perms[:, -1], cell[:, -1], 1.0),
        (2 * p + perms[:, 0], cell[:, 0], 1.0),
    ]
    rows = np.concatenate([inputs.ravel() for inputs, _, _ in terms])
    columns = np.concatenate([cells.ravel() for _, cells, _ in terms])
    weights = np.concatenate([np.full(cells.size, sign / m) for _, cells, sign in terms])
    loading = sparse.csr_array((weights, (rows, columns)), shape=(3 * p, cell.size))
    varying = np.cumsum(1 << perms[:, :-1], axis=1).ravel()
    return Cells(variances.reshape(-1, No, k), loading, varying if No < POOL_BELOW else None)


def _permutations(variances: Array, perms: Array) -> Rows:
    """The paper's algorithm 2 resamples whole permutations."""
    (m, p), k = perms.shape, variances.shape[-1]
    features = np.zeros((m, 5 * p, k))
    for part in chunks(m, 5 * p * k):
        costs, order = variances[part].mean(axis=2), perms[part]
        flat, start = features[part].reshape(-1, k), 5 * p * np.arange(len(order))
        flat[start[:, None] + order] = np.diff(costs, axis=1, prepend=0, append=0)
        last, first = start + order[:, -1], start + order[:, 0]
        flat[last + p], flat[first + 2 * p] = costs[:, -1], costs[:, 0]
        flat[last + 3 * p] = flat[first + 4 * p] = 1
    return Rows(features)


def r_errors(variances: Array, V: Array, perms: Array, exact: bool) -> Array:
    """The standard errors that R's `sensitivity` prints, which are not calibrated."""
    (m, p), No = perms.shape, variances.shape[2]
    if p == 1:
        return np.zeros((3, 1, len(V)))
    costs = variances.mean(axis=2) / V

    def mean_by(inputs: Array, values: Array) -> Array:
        flat, counts = values.reshape(inputs.size, -1), np.bincount(inputs.ravel(), minlength=p)
        sums = np.stack([np.bincount(inputs.ravel(), column, p) for column in flat.T], axis=1)
        return sums / np.where(counts, counts, np.nan)[:, None]

    def variance_by(inputs: Array, values: Array) -> Array:
        return mean_by(inputs, (values - mean_by(inputs, values)[inputs]) ** 2)

    if exact:
        within = variances.var(axis=2) / V**2
        squares = [mean_by(perms, np.concatenate([within, within[:, -1:]], axis=1)) / No]
    else:
        squares = [variance_by(perms, np.diff(costs, axis=1, prepend=0, append=1)) / m]
    for end in (-1, 0):
        inputs, a = perms[:, end], costs[:, end]
        k = np.maximum(np.bincount(inputs, minlength=p), 1)[:, None]
        square = variance_by(inputs, a) / k
        if exact:  # R subtracts the squared mean from a sum of squares, not from their mean
            square = (k**2 * square + (k - 1) * mean_by(inputs, a) ** 2) / (No * k)
        squares.append(square)
    return np.sqrt(squares)
