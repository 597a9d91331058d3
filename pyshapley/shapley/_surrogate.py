"""The control variate's surrogate: a sparse polynomial, optionally through a monotone link.

Terms are added greedily, each a step away from one already in. Held-out runs choose how many to
keep and whether to use the link, which is what lets a polynomial follow a threshold.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import isotonic_regression

from .._arrays import Array, chunks

_DEGREE, _MOST_TERMS, _POOL, _SEARCH_ROWS = 16, 400, 250, 5000
Link = tuple[Array, Array] | None


class _Univariate:
    """Polynomials that are orthonormal on each column of a sample (Stieltjes' recurrence)."""

    def __init__(self, x: Array) -> None:
        # Not far past the data, where high degrees would give the surrogate heavy tails.
        margin = 0.15 * np.ptp(x, axis=0)[:, None]
        self.bounds = (x.min(axis=0)[:, None] - margin, x.max(axis=0)[:, None] + margin)
        self.centres, self.norms = np.zeros((2, _DEGREE + 1, x.shape[1], 1))
        self.degrees = np.zeros(x.shape[1], dtype=int)
        before, now = np.zeros(x.T.shape), np.ones(x.T.shape)
        for k in range(_DEGREE):
            self.centres[k] = np.mean(x.T * now**2, axis=1, keepdims=True)
            after = (x.T - self.centres[k]) * now - self.norms[k] * before
            norm = np.sqrt(np.mean(after**2, axis=1))
            self.degrees += (self.degrees == k) & (norm > 1e-4)  # few values allow few degrees
            self.norms[k + 1, :, 0] = np.where(self.degrees > k, norm, 1)
            before, now = now, after / self.norms[k + 1] * (self.degrees > k)[:, None]

    def __call__(self, x: Array, degree: int = _DEGREE) -> Array:
        """`(degree + 1, p, n)` values, in the precision of `x`."""
        points, (centres, norms) = np.clip(x.T, *self.bounds), (self.centres, self.norms)
        points, centres, norms = (a.astype(x.dtype, order="C") for a in (points, centres, norms))
        values = np.zeros((degree + 1, *points.shape), dtype=x.dtype)
        values[0] = 1
        for k in range(degree):
            values[k + 1] = ((points - centres[k]) * values[k] - norms[k] * values[k - 1]) / norms[
                k + 1
            ]
        if degree:  # a straight line can safely follow a long tail further
            low, high = self.bounds
            values[1] = (np.clip(x.T, 2 * low - high, 2 * high - low) - centres[0]) / norms[1]
        return values


def _products(values: Array, terms: Array) -> Array:
    """`(terms, n)` products of univariate values; `terms` holds each input's degree."""
    order = np.count_nonzero(terms, axis=1)
    inputs, rows = np.argsort(terms == 0, axis=1, kind="stable"), np.arange(len(terms))
    result = values[terms[rows, inputs[:, 0]], inputs[:, 0]]
    for slot in range(1, order.max()):
        more = rows[order > slot]
        result[more] *= values[terms[more, inputs[more, slot]], inputs[more, slot]]
    return result


@dataclass
class Surrogate:
    basis: _Univariate
    terms: Array
    sizes: Array  # how many of the terms each output uses
    links: list[Link]
    weights: Array

    def __call__(self, x: Array) -> Array:
        y = np.empty((len(x), len(self.links)))
        for rows in chunks(len(x), 1, 2048):
            features = _products(self.basis(x[rows], self.terms.max()), self.terms)
            y[rows] = features.T @ self.weights.astype(x.dtype)
        for j, link in enumerate(self.links):
            if link is not None:
                y[:, j] = np.interp(y[:, j], *link)
        return y

    def refitted(self, x: Array, y: Array) -> "Surrogate":
        """The same terms and choice of links, fitted to these runs."""
        gram, moments = np.zeros((len(self.terms),) * 2), np.zeros_like(self.weights)
        for rows in chunks(len(x), 1, 4096):
            features = _products(self.basis(x[rows].astype(float), self.terms.max()), self.terms)
            gram, moments = gram + features @ features.T, moments + features @ y[rows]
        gram[np.diag_indices_from(gram)] *= 1 + 1e-11
        weights = np.zeros_like(self.weights)
        for size in np.unique(self.sizes):
            outputs = self.sizes == size
            weights[:size, outputs] = np.linalg.solve(gram[:size, :size], moments[:size, outputs])
        plain = replace(self, weights=weights, links=[None] * len(self.links))
        if not any(self.links):
            return plain
        links = [old and _link(g, f) for old, g, f in zip(self.links, plain(x).T, y.T)]
        return replace(plain, links=links)


def select_surrogate(x: Array, y: Array, x_test: Array, y_test: Array) -> Surrogate:
    """The surrogate of `(n, k)` responses, grown on `x`, that best predicts the test runs."""
    x, y, x_test, y_test = (a[:_SEARCH_ROWS].astype(float) for a in (x, y, x_test, y_test))
    basis, k = _Univariate(x), y.shape[1]
    at_test = basis(x_test)
    errors, sizes, stalled = np.full(k, np.inf), np.ones(k, dtype=int), 0
    links: list[Link] = [None] * k
    chosen = np.zeros((_MOST_TERMS, k))
    for terms, weights, fitted in _stages(basis, x, y):
        predicted, stalled = _products(at_test, terms).T @ weights, stalled + 1
        for j in range(k):
            for link in (None, _link(fitted[:, j], y[:, j])):
                guess = predicted[:, j] if link is None else np.interp(predicted[:, j], *link)
                error = np.mean((guess - y_test[:, j]) ** 2)
                if error < 0.98 * errors[j]:
                    errors[j], sizes[j], links[j], stalled = error, len(terms), link, 0
                    chosen[: len(terms), j] = weights[:, j]
        if stalled > 3:
            break
    return Surrogate(basis, terms[: sizes.max()], sizes, links, chosen[: sizes.max()])


def _stages(basis: _Univariate, x: Array, y: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Ever larger sets of terms, each with its least-squares weights and fitted values."""
    values, (n, p) = basis(x), x.shape
    terms, most = np.zeros((1, p), dtype=np.int8), min(_MOST_TERMS, n // 6)
    features = np.ones((1, n))
    mixing = np.full((1, 1), n**-0.5)  # mixing @ features has orthonormal rows
    while True:
        orthonormal = mixing @ features
        scores = orthonormal @ y
        residual = y - orthonormal.T @ scores
        yield terms, mixing.T @ scores, y - residual
        if len(terms) >= most or np.sum(residual**2) <= 1e-12 * np.sum(y**2):
            return
        pool = _promising(terms, features, values, residual, basis.degrees)
        if not len(pool):
            return
        extra = _products(values, pool)
        overlap, gram = extra @ orthonormal.T, extra @ extra.T
        wanted = min(max(2, int(0.6 * len(terms))), most - len(terms))
        picks, factor = _forward(
            gram - overlap @ overlap.T, extra @ residual, np.diag(gram), wanted
        )
        if not picks:
            return
        inverse = np.linalg.inv(factor)
        below = [-inverse @ overlap[picks] @ mixing, inverse]
        mixing = np.block([[mixing, np.zeros((len(terms), len(picks)))], below])
        terms, features = np.vstack([terms, pool[picks]]), np.vstack([features, extra[picks]])


def _promising(
    terms: Array, features: Array, values: Array, residual: Array, degrees: Array
) -> Array:
    """New terms, one or two degrees above a term in use or an input, that fit the residual."""
    p = terms.shape[1]
    parents = np.vstack([terms, np.eye(p, dtype=np.int8)])
    at_parents, steps = np.vstack([features, values[1]]), values[1:3].reshape(2 * p, -1)
    if residual.shape[1] > 3:  # many outputs: their three main directions
        residual = residual @ np.linalg.eigh(residual.T @ residual)[1][:, -3:]
    fit = sum((at_parents @ (steps * r).T) ** 2 for r in residual.T)
    ranked = np.argsort(-fit / (at_parents**2 @ (steps**2).T + 1e-300), axis=None)[: 8 * _POOL]
    parent, step, column = np.unravel_index(ranked, (len(parents), 2, p))
    children = parents[parent]
    children[np.arange(len(children)), column] += step + 1
    children = children[(children <= degrees).all(axis=1)]
    first = np.unique(np.vstack([terms, children]), axis=0, return_index=True)[1] - len(terms)
    return children[np.sort(first[first >= 0])[:_POOL]]


def _forward(gram: Array, moments: Array, squares: Array, wanted: int) -> tuple[list[int], Array]:
    """Forward selection on a Gram matrix: the picks in order, and their Cholesky factor."""
    factor, left = np.zeros((len(gram), wanted)), np.diag(gram).copy()
    picks: list[int] = []
    for j in range(wanted):
        gain = np.sum(moments**2, axis=1) / np.where(left > 1e-5 * squares, left, np.inf)
        if not gain.any():
            break
        best = int(gain.argmax())
        factor[:, j] = (gram[best] - factor @ factor[best]) / np.sqrt(left[best])
        moments = moments - np.outer(factor[:, j], moments[best] / np.sqrt(left[best]))
        left -= factor[:, j] ** 2
        picks.append(best)
    return picks, np.tril(factor[picks, : len(picks)])


def _link(fitted: Array, y: Array) -> tuple[Array, Array]:
    """The increasing map from fitted to observed values, as the knots of a broken line."""
    order = np.argsort(fitted)
    monotone = isotonic_regression(y[order])
    # Long flat stretches get a knot every few runs, so that a step stays a step.
    starts = np.union1d(monotone.blocks[:-1], np.arange(0, len(y), 16))
    counts = np.diff(starts, append=len(y))
    return np.add.reduceat(fitted[order], starts) / counts, monotone.x[starts]
