"""Copulas of two inputs, conditioned by arrays.

Each ties two inputs: u is the first in the order, v the second, and q = P(V <= v | u).
"""

from abc import abstractmethod

import numpy as np
from scipy.special import expit, log_expit, log_ndtr, ndtr, ndtri

from .._arrays import Array
from ._block import Block, reordered
from ._roots import roots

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


class FrankPair(_Pair):
    """Of either sign, in a form that keeps its digits for a large theta."""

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


class NegativeLogistic(Block):
    """Joe's extreme-value copula; with both weights 1, Galambos'.

    With x = -log u and y = -log v, -log C = x + y - N, where N^-theta = (a x)^-theta + (b
    y)^-theta. If w is the first term's share of that, -log q = y - N - log(1 - a w^(1 + 1 /
    theta)).
    """

    def __init__(self, members: Array, theta: float, weights: Array) -> None:
        self.members, self.theta, self.weights = members, theta, weights

    def couple(self, e: Array, order: Array) -> Array:
        first, innovation = _in_order(e, order)
        given, target = self._given(first, order), np.log(-log_ndtr(innovation)).ravel()

        def f(log_y: Array, rows: Array) -> tuple[Array, Array]:
            value, slope = self._minus_log_q(log_y, *(a.take(rows) for a in given))
            return np.log(value) - target[rows], slope / value

        ends = (np.full(len(target), end) for end in (-40.0, 5.0))
        start = np.clip((target + given[0]) / 2, -39, 4)
        log_y = roots(f, start, next(ends), next(ends)).reshape(first.shape)
        return _with_second(e, order, np.exp(-np.exp(log_y)))

    def decouple(self, z: Array, order: Array) -> Array:
        first, second = _in_order(z, order)
        value = self._minus_log_q(np.log(-log_ndtr(second)).ravel(), *self._given(first, order))[0]
        return _with_second(z, order, np.exp(-value).reshape(first.shape))

    def restricted(self, kept: Array) -> list[Block]:
        return [self] if kept.all() else []

    def row_seconds(self) -> float:
        return 1e-6

    def _given(self, first: Array, order: Array) -> list[Array]:
        """log x, a and b, flat."""
        weights = (np.broadcast_to(self.weights[own, None, None], first.shape) for own in order.T)
        return [array.ravel() for array in (np.log(-log_ndtr(first)), *weights)]

    def _minus_log_q(self, log_y: Array, log_x: Array, a: Array, b: Array) -> tuple[Array, Array]:
        """With its slope in log y."""
        odds, y = self.theta * (np.log(b / a) + log_y - log_x), np.exp(log_y)
        log_w, rest = log_expit(odds), expit(-odds)
        N = a * np.exp(log_x + log_w / self.theta)
        log_part = np.minimum(np.log(a) + (1 + 1 / self.theta) * log_w, -1e-300)
        left = -np.expm1(log_part)
        value = np.maximum(y - N, 0) - np.where(
            left < 0.5, np.log(left), np.log1p(-np.minimum(np.exp(log_part), 0.6))
        )
        return np.maximum(value, 1e-300), y - N * rest + (1 + self.theta) * rest * np.exp(
            log_part
        ) / left


def _power_of_one_plus(x: Array, power: float) -> Array:
    return np.exp(power * np.log1p(np.maximum(x, _EDGE - 1)))


def _in_order(values: Array, order: Array) -> list[Array]:
    values = np.clip(values, -_LARGEST_SCORE, _LARGEST_SCORE)
    return np.split(reordered(values, order), 2, axis=-1)


def _with_second(values: Array, order: Array, uniform: Array) -> Array:
    is_second = np.arange(2) == order[:, None, [1]]
    return np.where(is_second, ndtri(np.clip(uniform, _EDGE, 1 - _EDGE)), values)
