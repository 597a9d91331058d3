"""Copulas of two inputs, conditioned by arrays.

On the uniform scale, u is the first input in the order and v the second. The second's innovation is
the normal score of q = P(V <= v | u), which is the derivative of the copula in u.
"""

from abc import abstractmethod

import numpy as np
from scipy.special import expit, log_expit, log_ndtr, ndtr, ndtri

from .._arrays import Array
from ._block import Block, reordered
from ._roots import roots

_EDGE = 1e-16  # keeps a probability inside (0, 1), so that its score is finite
_LARGEST_SCORE = 8.3  # past this normal score, a probability rounds to 1
# A bracket for log(-log v) that holds every v that a score up to the largest can give, and a
# narrower one for the first guess.
_BRACKET, _FIRST_GUESSES = (-40.0, 5.0), (-39, 4)


class _Pair(Block):
    """A symmetric copula of two inputs whose conditional law has a closed form both ways."""

    def __init__(self, members: Array, theta: float) -> None:
        self.members, self.theta = members, theta

    @abstractmethod
    def quantile(self, first: Array, innovation: Array) -> Array:
        """Return v, from the normal scores of u and of q."""

    @abstractmethod
    def cdf(self, first: Array, second: Array) -> Array:
        """Return q, from the normal scores of u and of v."""

    def couple(self, e: Array, order: Array) -> Array:
        return _with_second(e, order, self.quantile(*_in_order(e, order)))

    def decouple(self, z: Array, order: Array) -> Array:
        return _with_second(z, order, self.cdf(*_in_order(z, order)))

    def restricted(self, kept: Array) -> list[Block]:
        return [self] if kept.all() else []


class FrankPair(_Pair):
    """Frank's copula for a theta of either sign, in a form that stays accurate for a large one."""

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
    """Clayton's copula for a theta in (-1, 0).

    With a = -theta, no mass lies below the curve u^a + v^a = 1.
    """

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
    """Joe's extreme-value copula with the `weights` a and b. With both 1, it is Galambos'.

    With x = -log u and y = -log v, the copula C and the conditional probability q are

        -log C = x + y - N,  where  N^-theta = (a x)^-theta + (b y)^-theta,
        -log q = y - N - log(1 - a w^(1 + 1 / theta)),  where  w = (a x)^-theta / N^-theta.

    There is no closed form for v, so log y is found by Newton's method.
    """

    def __init__(self, members: Array, theta: float, weights: Array) -> None:
        self.members, self.theta, self.weights = members, theta, weights

    def couple(self, e: Array, order: Array) -> Array:
        first, innovation = _in_order(e, order)
        given, target = self._given(first, order), np.log(-log_ndtr(innovation)).ravel()

        def gap_and_slope(log_y: Array, rows: Array) -> tuple[Array, Array]:
            value, slope = self._minus_log_q(log_y, *(a.take(rows) for a in given))
            return np.log(value) - target[rows], slope / value

        low, high = (np.full(len(target), end) for end in _BRACKET)
        # Halfway between independence, where y = -log q, and full dependence, where y = x.
        start = np.clip((target + given[0]) / 2, *_FIRST_GUESSES)
        log_y = roots(gap_and_slope, start, low, high).reshape(first.shape)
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
        """Return log x and the weights a and b of the first and second inputs, as flat arrays."""
        weights = (
            np.broadcast_to(self.weights[inputs, None, None], first.shape) for inputs in order.T
        )
        return [array.ravel() for array in (np.log(-log_ndtr(first)), *weights)]

    def _minus_log_q(self, log_y: Array, log_x: Array, a: Array, b: Array) -> tuple[Array, Array]:
        """Return -log q and its derivative in log y."""
        y = np.exp(log_y)
        log_odds = self.theta * (np.log(b / a) + log_y - log_x)  # log(w / (1 - w))
        log_w, rest = log_expit(log_odds), expit(-log_odds)  # rest = 1 - w
        N = a * np.exp(log_x + log_w / self.theta)
        # With term = a w^(1 + 1 / theta), log(1 - term) comes from whichever form is accurate. The
        # cap of 0.6 only keeps the form that is not used finite.
        log_term = np.minimum(np.log(a) + (1 + 1 / self.theta) * log_w, -1e-300)
        term, left = np.exp(log_term), -np.expm1(log_term)
        log_left = np.where(left < 0.5, np.log(left), np.log1p(-np.minimum(term, 0.6)))
        value = np.maximum(y - N, 0) - log_left
        slope = y - N * rest + (1 + self.theta) * rest * term / left
        return np.maximum(value, 1e-300), slope


def _power_of_one_plus(x: Array, power: float) -> Array:
    """Return (1 + x)^power, with 1 + x kept just above 0."""
    return np.exp(power * np.log1p(np.maximum(x, _EDGE - 1)))


def _in_order(values: Array, order: Array) -> list[Array]:
    """Split `(m, r, 2)` scores into the `(m, r, 1)` first and second of each order."""
    values = np.clip(values, -_LARGEST_SCORE, _LARGEST_SCORE)
    return np.split(reordered(values, order), 2, axis=-1)


def _with_second(values: Array, order: Array, uniform: Array) -> Array:
    """Return the `(m, r, 2)` values with each order's second replaced by the score of `uniform`."""
    is_second = np.arange(2) == order[:, None, [1]]
    return np.where(is_second, ndtri(np.clip(uniform, _EDGE, 1 - _EDGE)), values)
