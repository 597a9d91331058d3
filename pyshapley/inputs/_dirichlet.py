"""Dirichlet's law of shares that add up to 1, by breaking a stick."""

import numpy as np
from scipy.special import betainc, betaincinv, ndtr, ndtri

from .._arrays import Array
from ._block import Block, reordered

_EDGE = 1e-16  # keeps a probability below 1, so that its score is finite


class Dirichlet(Block):
    """Dirichlet's law with the `(k,)` parameters `alpha`. It gives values, and not scores.

    In any order, each share takes a fraction of what the shares before it leave:

        x_j / (1 - x_1 - ... - x_(j-1))  follows  Beta(alpha_j, alpha_(j+1) + ... + alpha_k).

    These fractions are independent, and the innovations are their normal scores.
    """

    def __init__(self, members: Array, alpha: Array) -> None:
        self.members, self.alpha = members, alpha

    def couple(self, e: Array, order: Array) -> Array:
        current, later = self._shapes(order)
        e = reordered(e, order)[..., :-1]
        # The smaller of the probabilities q and 1 - q is inverted, so that both the fraction and
        # its complement keep their digits.
        is_low = e < 0
        a, b = np.where(is_low, current, later), np.where(is_low, later, current)
        near = betaincinv(a, b, ndtr(-np.abs(e)))
        taken = np.where(is_low, near, 1 - near)
        left = np.cumprod(np.where(is_low, 1 - near, near), -1)
        ones = np.ones_like(e[..., :1])
        shares = np.concatenate([taken, ones], axis=-1) * np.concatenate([ones, left], axis=-1)
        return reordered(shares, np.argsort(order))

    def decouple(self, z: Array, order: Array) -> Array:
        shares, (current, later) = reordered(z, order), self._shapes(order)
        left = np.maximum(1 - np.cumsum(shares, axis=-1) + shares, 1e-300)
        e = np.zeros_like(shares)  # the last share is what the others leave
        u = betainc(current, later, np.clip(shares / left, 0, 1)[..., :-1])
        e[..., :-1] = ndtri(np.clip(u, 1e-300, 1 - _EDGE))
        return reordered(e, np.argsort(order))

    def restricted(self, kept: Array) -> list[Block]:
        return [self]

    def row_seconds(self) -> float:
        return 2e-6 * len(self.members)

    def _shapes(self, order: Array) -> tuple[Array, Array]:
        """Return the beta laws' two `(m, 1, k - 1)` shapes: each alpha, and the later ones' sum."""
        alpha = self.alpha[order][:, None]
        return alpha[..., :-1], np.cumsum(alpha[..., ::-1], axis=-1)[..., -2::-1]
