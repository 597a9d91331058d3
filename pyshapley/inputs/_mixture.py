"""The copula of a mixture of normal laws, which has a closed conditional law for every subset.

Given the earlier inputs, each component is normal, and its weight is multiplied by their density.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from .._arrays import Array, chunks
from ._block import Block, Conditionals, distinct_orders, reordered
from ._roots import roots

_SCORES = np.linspace(-7.5, 7.5, 3001)
_EDGE = 1e-15
_CELLS = 2**20


@dataclass
class Normals:
    """`n` mixtures on the line; the arrays are `(K, n)`."""

    weights: Array
    means: Array
    sds: Array

    def innovation(self, x: Array) -> Array:
        u = np.sum(self.weights * ndtr((x - self.means) / self.sds), axis=0)
        return ndtri(np.clip(u, _EDGE, 1 - _EDGE))

    def quantile(self, e: Array) -> Array:
        # Mirrored into the lower tail, where a probability keeps its digits.
        side = np.where(e > 0, -1.0, 1.0)
        means, wanted = side * self.means, side * np.clip(e, -8, 8)
        own = means + self.sds * wanted  # the root lies among the components' quantiles

        def f(x: Array, rows: Array) -> tuple[Array, Array]:
            weights, centres, sds = (a.take(rows, axis=1) for a in (self.weights, means, self.sds))
            t = (x - centres) / sds
            score = ndtri(np.minimum(np.sum(weights * ndtr(t), axis=0), 1))
            density = np.sum(weights / sds * np.exp((score**2 - t**2) / 2), axis=0)
            return score - wanted[rows], density

        return side * roots(f, np.sum(self.weights * own, axis=0), own.min(axis=0), own.max(axis=0))


class Mixture(Block):
    """`(K,)` weights, `(K, k)` means and `(K, k, k)` covariances of a vector w.

    An input's score is that of its w under the mixture's own margin, so margins stay as given.
    """

    def __init__(self, members: Array, weights: Array, means: Array, covariances: Array) -> None:
        self.members, self.weights, self.means = members, weights, means
        self.covariances = covariances

    @cached_property
    def tables(self) -> Array:
        """`(k, len(_SCORES))`: each w at those scores."""
        spread = np.sqrt(np.einsum("cii->ic", self.covariances))
        wide = (len(self.weights), len(_SCORES))
        parts = zip(self.means.T, spread)
        laws = (
            Normals(*(np.broadcast_to(a[:, None], wide) for a in (self.weights, *own)))
            for own in parts
        )
        return np.array([law.quantile(_SCORES) for law in laws])

    def latent(self, z: Array, columns: Array) -> Array:
        """The w of scores that belong to these `columns`."""
        place = (np.clip(z, _SCORES[0], _SCORES[-1]) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        knot = np.minimum(place.astype(np.intp), len(_SCORES) - 2)
        below, above = self.tables[columns, knot], self.tables[columns, knot + 1]
        return below + (place - knot) * (above - below)

    def scores(self, w: Array) -> Array:
        return np.stack(
            [np.interp(w[..., i], own, _SCORES) for i, own in enumerate(self.tables)], -1
        )

    def couple(self, e: Array, order: Array) -> Array:
        return self.scores(self._walk(e, order, inverse=True))

    def decouple(self, z: Array, order: Array) -> Array:
        return self._walk(self.latent(z, np.arange(z.shape[-1])), order, inverse=False)

    def _walk(self, values: Array, order: Array, inverse: bool) -> Array:
        (m, r, k), K = values.shape, len(self.weights)
        result = np.empty((m, r, k))
        for orders in chunks(m, K * k * (k + r), _CELLS):
            factors, centres = self._ordered(order[orders])
            for rows in chunks(r, K * k * len(order[orders]), _CELLS):
                own = np.moveaxis(reordered(values[orders, rows], order[orders]), -1, 0)
                found = _sequence(self.weights, centres, factors, own, inverse)
                result[orders, rows] = reordered(
                    np.moveaxis(found, 0, -1), np.argsort(order[orders])
                )
        return result

    def _ordered(self, order: Array) -> tuple[Array, Array]:
        """`(K, m, k, k)` Cholesky factors and `(K, m, k)` means, in each order."""
        orders, which = distinct_orders(order)
        factors = np.linalg.cholesky(self.covariances[:, orders[:, :, None], orders[:, None, :]])
        return factors[:, which], self.means[:, order]

    def conditionals(self, order: Array) -> Conditionals:
        factors, centres = self._ordered(order)
        return partial(_Conditional, self, order, centres, np.linalg.inv(factors))

    def log_density(self, z: Array, columns: Array) -> Array:
        """Of the `(n, len(columns))` scores of some inputs, up to a constant."""
        w, step = self.latent(z, columns), _SCORES[1] - _SCORES[0]
        factors = np.linalg.cholesky(self.covariances[:, columns[:, None], columns])
        white = np.linalg.solve(factors, (w - self.means[:, None, columns]).swapaxes(1, 2))
        heights = np.log(self.weights) - np.log(np.einsum("cii->ci", factors)).sum(axis=1)
        stretch = (self.latent(z + step, columns) - self.latent(z - step, columns)) / (2 * step)
        return logsumexp(heights[:, None] - np.sum(white**2, axis=1) / 2, axis=0) + np.log(
            stretch
        ).sum(axis=1)

    def restricted(self, kept: Array) -> list[Block]:
        if kept.sum() < 2:
            return []
        own = self.means[:, kept], self.covariances[:, kept][:, :, kept]
        return [self if kept.all() else Mixture(self.members[kept], self.weights, *own)]

    def row_seconds(self) -> float:
        return 3e-7 * len(self.weights) * len(self.members) + 1e-6 * len(self.members)


def _sequence(weights: Array, centres: Array, factors: Array, given: Array, inverse: bool) -> Array:
    """From `(k, m, r)` innovations to w if `inverse`, and else from w to innovations."""
    K, (k, m, r) = len(weights), given.shape
    means = np.repeat(np.moveaxis(centres, -1, 0)[..., None], r, axis=-1)  # (k, K, m, r)
    logs, found = np.log(weights)[:, None, None] + np.zeros((m, r)), np.empty((k, m, r))
    for j in range(k):
        sds = np.broadcast_to(factors[:, :, j, j, None], (K, m, r))
        law = Normals(*(a.reshape(K, -1) for a in (_normalised(logs), means[j], sds)))
        found[j] = (law.quantile if inverse else law.innovation)(given[j].ravel()).reshape(m, r)
        white = ((found if inverse else given)[j] - means[j]) / sds
        logs -= white**2 / 2 + np.log(sds[..., :1])
        means[j + 1 :] += np.moveaxis(factors[:, :, j + 1 :, j], -1, 0)[..., None] * white
    return found


def _normalised(logs: Array) -> Array:
    weights = np.exp(logs - logs.max(axis=0))
    return weights / weights.sum(axis=0)


class _Conditional:
    def __init__(
        self, block: Mixture, order: Array, centres: Array, whitening: Array, z: Array, place: Array
    ) -> None:
        rows, self.block = np.arange(len(z)), block
        self.columns, w = order[rows, place], block.latent(np.take_along_axis(z, order, 1), order)
        white = np.einsum("cnij,cnj->cni", whitening, w - centres)
        precisions, before = (
            np.einsum("cnii->cni", whitening),
            np.arange(z.shape[1]) < place[:, None],
        )
        logs = np.log(block.weights)[:, None] + np.sum(
            (np.log(precisions) - white**2 / 2) * before, -1
        )
        sds = 1 / precisions[:, rows, place]
        self.law = Normals(_normalised(logs), w[rows, place] - sds * white[:, rows, place], sds)

    def innovation(self, score: Array) -> Array:
        return self.law.innovation(self.block.latent(score, self.columns))

    def score(self, innovation: Array) -> Array:
        w, scores = self.law.quantile(innovation), np.empty(len(innovation))
        for column in np.unique(self.columns):
            own = self.columns == column
            scores[own] = np.interp(w[own], self.block.tables[column], _SCORES)
        return scores
