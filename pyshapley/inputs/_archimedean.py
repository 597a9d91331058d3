"""Frank's and Clayton's copulas in closed form, for the parameters at which OpenTURNS fails.

Each ties two inputs: u is the first in the order, v the second, and q = P(V <= v | u).
"""

from abc import abstractmethod

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from .._arrays import Array
from ._elliptical import Block

_EDGE, _LARGEST_SCORE = 1e-16, 8.3


class _Pair(Block):
    def __init__(self, members: Array, theta: float) -> None:
        self.members, self.theta = members, theta

    @abstractmethod
    def quantile(self, first: Array, innovation: Array) -> Array:
        """v, from the normal scores of u and q."""

    @abstractmethod
    def cdf(self, first: Array, second: Array) -> Array:
        """q, from the normal scores of u and v."""

    def couple(self, e: Array, order: Array) -> Array:
        return _with_second(e, order, self.quantile(*_in_order(e, order)))

    def decouple(self, z: Array, order: Array) -> Array:
        return _with_second(z, order, self.cdf(*_in_order(z, order)))

    def restricted(self, kept: Array) -> list[Block]:
        return [self] if kept.all() else []


class StrongFrank(_Pair):
    """A large positive theta, at which the usual formulas lose all their digits."""

    def quantile(self, first: Array, innovation: Array) -> Array:
        # exp(-theta v) = (q exp(-theta) + (1 - q) exp(-theta u)) / (q + (1 - q) exp(-theta u))
        log_q, log_rest = log_ndtr(innovation), log_ndtr(-innovation) - self.theta * ndtr(first)
        gap = np.logaddexp(log_q, log_rest) - np.logaddexp(log_q - self.theta, log_rest)
        return gap / self.theta

    def cdf(self, first: Array, second: Array) -> Array:
        # (1 - q) / q = exp(theta (u - v)) (1 - exp(-theta (1 - v))) / (1 - exp(-theta v))
        theta, u, v, rest = self.theta, ndtr(first), ndtr(second), ndtr(-second)
        log_odds = theta * (u - v) + np.log(np.expm1(-theta * rest) / np.expm1(-theta * v))
        return np.exp(-np.logaddexp(0, log_odds))


class NegativeClayton(_Pair):
    """With a = -theta in (0, 1), the mass piles up on u^a + v^a = 1, and none lies below."""

    def quantile(self, first: Array, innovation: Array) -> Array:
        # v^a = 1 - u^a (1 - q^(a / (1 - a)))
        a = -self.theta
        drop = np.exp(a * log_ndtr(first)) * np.expm1(a / (1 - a) * log_ndtr(innovation))
        return _power_of_one_plus(drop, 1 / a)

    def cdf(self, first: Array, second: Array) -> Array:
        # q^(a / (1 - a)) = 1 - (1 - v^a) / u^a; round-off can put a point below the boundary.
        a = -self.theta
        drop = np.expm1(a * log_ndtr(second)) * np.exp(-a * log_ndtr(first))
        return _power_of_one_plus(drop, (1 - a) / a)


def _power_of_one_plus(x: Array, power: float) -> Array:
    return np.exp(power * np.log1p(np.maximum(x, _EDGE - 1)))


def _in_order(values: Array, order: Array) -> list[Array]:
    values = np.clip(values, -_LARGEST_SCORE, _LARGEST_SCORE)
    return [np.take_along_axis(values, order[:, None, [j]], -1) for j in (0, 1)]


def _with_second(values: Array, order: Array, uniform: Array) -> Array:
    is_second = np.arange(2) == order[:, None, [1]]
    return np.where(is_second, ndtri(np.clip(uniform, _EDGE, 1 - _EDGE)), values)
