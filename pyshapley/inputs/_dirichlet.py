"""Dirichlet's law of shares that add up to 1, by breaking a stick."""

import numpy as np
from scipy.special import betainc, betaincinv, ndtr, ndtri

from .._arrays import Array
from ._block import Block, reordered

_EDGE = 1e-16


class Dirichlet(Block):
    """Each share takes a beta part of what those before it leave. It gives values, not scores."""

    def __init__(self, members: Array, alpha: Array) -> None:
        self.members, self.alpha = members, alpha

    def couple(self, e: Array, order: Array) -> Array:
        own, later = self._shapes(order)
        e = reordered(e, order)[..., :-1]
        # From the nearer end, so that what is left keeps its digits too.
        low = e < 0
        near = betaincinv(np.where(low, own, later), np.where(low, later, own), ndtr(-np.abs(e)))
        taken, left = np.where(low, near, 1 - near), np.cumprod(np.where(low, 1 - near, near), -1)
        ones = np.ones_like(e[..., :1])
        shares = np.concatenate([taken, ones], axis=-1) * np.concatenate([ones, left], axis=-1)
        return reordered(shares, np.argsort(order))

    def decouple(self, z: Array, order: Array) -> Array:
        shares, (own, later) = reordered(z, order), self._shapes(order)
        left = np.maximum(1 - np.cumsum(shares, axis=-1) + shares, 1e-300)
        e = np.zeros_like(shares)  # the last share is what the others leave
        u = betainc(own, later, np.clip(shares / left, 0, 1)[..., :-1])
        e[..., :-1] = ndtri(np.clip(u, 1e-300, 1 - _EDGE))
        return reordered(e, np.argsort(order))

    def restricted(self, kept: Array) -> list[Block]:
        return [self]

    def row_seconds(self) -> float:
        return 2e-6 * len(self.members)

    def _shapes(self, order: Array) -> tuple[Array, Array]:
        alpha = self.alpha[order][:, None]
        return alpha[..., :-1], np.cumsum(alpha[..., ::-1], axis=-1)[..., -2::-1]
