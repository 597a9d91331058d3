"""Estimates as smooth functions of sample means, which is all that the intervals need to know.

An estimator is a `Statistic`: one or more independent samples, and a formula on their means. The
delta method and the bootstrap then serve every such estimator. A sample's mean has p features, such
as y and y^2. Every array ends with a batch axis of length k, for several outputs or for kriging
paths.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from .._arrays import Array, chunks

_WIDE = 16  # columns from which dense weights and BLAS beat sparse ones


class Sample(Protocol):
    """One independent source of sampling error, made of `size` units."""

    size: int
    mean: Array  # (p, k)

    def pick(self, rng: np.random.Generator, draws: int) -> Array:
        """Draw the `(draws, size)` positions of the units in each of several resamples."""

    def resampled(self, picks: Array) -> Array:
        """The `(draws, p, k)` means over the picked units."""

    def variance(self, gradient: Array) -> Array:
        """The `(q, k)` variances of q linear forms of the mean, given as `(q, p, k)` weights."""

    def expected(self) -> Array:
        """The `(p, k)` average of `resampled` over all possible picks."""


class Rows:
    """A sample of n independent rows, whose features are the `(n, p, k)` values."""

    def __init__(self, values: Array) -> None:
        self.values, self.size = values, len(values)
        self.mean = np.einsum("npk->pk", values) / self.size

    def part(self, rows: slice) -> Array:
        """The features of some rows. A subclass may make them only when they are asked for."""
        return self.values[rows]

    def pick(self, rng: np.random.Generator, draws: int) -> Array:
        """Draw `(draws, n)` rows uniformly, with replacement."""
        return rng.integers(self.size, size=(draws, self.size), dtype=np.int32)

    def resampled(self, picks: Array) -> Array:
        """The `(draws, p, k)` means over the picked rows, as one matrix product."""
        weights, flat = _averaging(picks, self.size), self.values.reshape(self.size, -1)
        if flat.shape[1] > _WIDE:
            weights = weights.toarray()
        return (weights @ flat).reshape(len(picks), *self.mean.shape)

    def variance(self, gradient: Array) -> Array:
        """For each form g, the sum over the rows x of (g . (x - mean))^2 / (n (n - 1))."""
        forms, total = gradient.transpose(2, 1, 0), 0.0
        for rows in chunks(self.size, self.mean.size, 2**18):
            influence = (self.part(rows) - self.mean).transpose(2, 0, 1) @ forms
            total += np.einsum("knq,knq->qk", influence, influence)
        return np.asarray(total) / (self.size * (self.size - 1))

    def expected(self) -> Array:
        return self.mean


class Cells:
    """A stratified sample: `(g, n, k)` values, with n independent ones in each of g cells.

    Its mean is the sparse `(p, g)` matrix `loading` times the cells' means. Each cell is resampled
    on its own, or from the pool of cells that share its label in `pools`.
    """

    def __init__(self, values: Array, loading: Any, pools: Array | None = None) -> None:
        g, n, _ = values.shape
        self.values, self.loading, self.size = values, loading, g * n
        self.cell_means = values.mean(axis=1)
        self.mean = loading @ self.cell_means
        self.pooled = pools is not None
        self.pool = np.arange(g) if pools is None else np.unique(pools, return_inverse=True)[1]
        self.pool_cells = np.bincount(self.pool)
        self.by_pool = np.argsort(self.pool, kind="stable")

    def pick(self, rng: np.random.Generator, draws: int) -> Array:
        """Draw `(draws, g n)` positions: n for each cell, from that cell or from its pool."""
        g, n, _ = self.values.shape
        picks = rng.integers(n, size=(draws, g, n), dtype=np.int32)
        cells: Array = np.arange(g, dtype=np.int32)[:, None]
        if self.pooled:
            first = (np.cumsum(self.pool_cells) - self.pool_cells)[self.pool, None]
            offset = rng.integers(self.pool_cells[self.pool, None], size=picks.shape)
            cells = self.by_pool[first + offset]
        return (picks + n * cells).reshape(draws, -1)

    def resampled(self, picks: Array) -> Array:
        """The `(draws, p, k)` means: `loading` times the means of each cell's picks."""
        g, n, k = self.values.shape
        by_cell = picks.reshape(-1, g, n).swapaxes(0, 1).reshape(-1, n)
        if k > _WIDE and not self.pooled:
            means = _averaging(by_cell % n, n).toarray().reshape(g, -1, n) @ self.values
        else:
            means = _averaging(by_cell, self.size) @ self.values.reshape(-1, k)
        return (self.loading @ means.reshape(g, -1)).reshape(-1, len(picks), k).swapaxes(0, 1)

    def variance(self, gradient: Array) -> Array:
        """The sum over the cells of a form's squared weight times the variance of their mean.

        That variance is the unbiased one of the cell's pool, divided by n.
        """
        n = self.values.shape[1]
        squares = np.mean((self.values - self._over_pools(self.cell_means)[:, None]) ** 2, axis=1)
        units = n * self.pool_cells[self.pool, None]
        of_means = self._over_pools(squares) * units / (units - 1) / n
        return np.array([np.sum((self.loading.T @ form) ** 2 * of_means, 0) for form in gradient])

    def expected(self) -> Array:
        """The mean of a resample on average, where each cell has the mean of its pool."""
        return self.loading @ self._over_pools(self.cell_means)

    def _over_pools(self, per_cell: Array) -> Array:
        """Replace each cell's entry of a `(g, k)` array by the mean over its pool."""
        totals = np.zeros((len(self.pool_cells), per_cell.shape[1]))
        np.add.at(totals, self.pool, per_cell)
        return (totals / self.pool_cells[:, None])[self.pool]


@dataclass
class Statistic:
    """An estimator, as a formula on the means of independent samples.

    `formula` maps one `(..., p, k)` mean for each sample to `(..., tables, inputs, k)` indices. It
    must also work on complex numbers, through which it is differentiated.
    """

    samples: Sequence[Sample]
    formula: Callable[..., Array]

    def at(self, means: Sequence[Array]) -> Array:
        """The indices at these means, with NaN wherever the formula is not finite."""
        with np.errstate(divide="ignore", invalid="ignore"):
            values = self.formula(*means)
        return np.where(np.isfinite(values), values, np.nan)

    def estimate(self) -> Array:
        """The `(tables, inputs, k)` indices at the means of the samples themselves."""
        return self.at([sample.mean for sample in self.samples])


def variance_from(mean: Array, mean_square: Array) -> Array:
    """The variance mean_square - mean^2, or NaN where that is only round-off.

    A constant resample thus gets no index, where a ratio of two round-off errors would pass for
    one.
    """
    variance = mean_square - mean**2
    return np.where(variance.real > 1e-11 * mean_square.real, variance, np.nan)


def _averaging(picks: Array, size: int) -> Any:
    """The sparse matrix whose row j averages the units `picks[j]`."""
    rows, n = picks.shape
    starts = np.arange(0, picks.size + 1, n, dtype=picks.dtype)
    return sparse.csr_array((np.full(picks.size, 1 / n), picks.ravel(), starts), (rows, size))
