"""Clayton's, Gumbel's, Frank's and Joe's copulas in any dimension, conditioned by arrays.

C(u) = psi(t_1 + ... + t_k), where u_i = psi(t_i). Given j inputs whose t add up to s, the next has

    P(U <= psi(t)) = psi^(j)(s + t) / psi^(j)(s)

(McNeil and Neslehova 2009). So one increasing function of one variable is to be inverted for each
j. All work is in logarithms, since t spans hundreds of powers of ten under strong dependence.
"""

from abc import abstractmethod
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from .._arrays import Array
from ._block import Block, reordered
from ._lookup import Lookup
from ._pairs import FrankPair, NegativeClayton

_LARGEST_SCORE, _LEAST_LOG = 8.3, -1e-17
_KNOTS = np.linspace(_LARGEST_SCORE, -14, 2**13)  # scores; two small factors can give a tiny one
_REFINEMENTS = 2
_INDEPENDENT = 1e-7  # a distance in theta
_log_probability = Lookup(log_ndtr)


class Archimedean(Block):
    def __init__(self, members: Array, theta: float) -> None:
        self.members, self.theta = members, theta

    @abstractmethod
    def log_t(self, log_u: Array) -> Array:
        """The generator's inverse."""

    @abstractmethod
    def log_u(self, log_t: Array) -> Array:
        """The generator."""

    @abstractmethod
    def log_derivative(self, log_t: Array, j: int) -> Array:
        """log |psi^(j)(t)|, up to a constant."""

    def couple(self, e: Array, order: Array) -> Array:
        z = _by_place(e, order)
        log_s = self._from_score(z[0])
        for j in range(1, len(z)):
            log_q = _log_probability(z[j])
            total = self._solved(self.log_derivative(log_s, j) + log_q, j)
            log_t = total + np.log(-np.expm1(np.minimum(log_s - total, _LEAST_LOG)))
            z[j], log_s = _score(self.log_u(log_t)), np.maximum(total, log_s)
        return reordered(np.moveaxis(z, 0, -1), np.argsort(order))

    def decouple(self, z: Array, order: Array) -> Array:
        e = _by_place(z, order)
        log_s = self._from_score(e[0])
        for j in range(1, len(e)):
            total = _log_sum(log_s, self._from_score(e[j]))
            e[j], log_s = (
                _score(self.log_derivative(total, j) - self.log_derivative(log_s, j)),
                total,
            )
        return reordered(np.moveaxis(e, 0, -1), np.argsort(order))

    def restricted(self, kept: Array) -> list[Block]:
        return [type(self)(self.members[kept], self.theta)] if kept.sum() > 1 else []

    def row_seconds(self) -> float:
        return 2e-7 * len(self.members) ** 2

    @cached_property
    def _from_score(self) -> Lookup:
        return Lookup(self._exact_from_score)

    def _exact_from_score(self, z: Array) -> Array:
        return self.log_t(log_ndtr(z))

    @cached_property
    def _tables(self) -> list[tuple[Array, Array, Array]]:
        """For each j, -log |psi^(j)| at increasing log t, and the inverse slope after each."""
        log_t, tables = self._exact_from_score(_KNOTS), []
        for j in range(1, len(self.members)):
            heights, first = np.unique(
                np.maximum.accumulate(-self.log_derivative(log_t, j)), return_index=True
            )
            tables.append((heights, log_t[first], np.diff(log_t[first]) / np.diff(heights)))
        return tables

    def _solved(self, target: Array, j: int) -> Array:
        """The log t at which `log_derivative` is `target`: from a table, then along its chords."""
        heights, knots, slopes = self._tables[j - 1]
        cell = np.searchsorted(heights[1:-1], -target)
        low, high, slope = knots.take(cell), knots.take(cell + 1), slopes.take(cell)
        log_t = np.clip(low - (target + heights.take(cell)) * slope, low, high)
        for _ in range(_REFINEMENTS):
            log_t = np.clip(log_t + (self.log_derivative(log_t, j) - target) * slope, low, high)
        return log_t


class Clayton(Archimedean):
    """psi(t) = (1 + t)^(-1 / theta)."""

    def log_t(self, log_u: Array) -> Array:
        return _log_expm1(-self.theta * log_u)

    def log_u(self, log_t: Array) -> Array:
        return -_log_sum(log_t, 0.0) / self.theta

    def log_derivative(self, log_t: Array, j: int) -> Array:
        return -(1 / self.theta + j) * _log_sum(log_t, 0.0)

    def _solved(self, target: Array, j: int) -> Array:
        return _log_expm1(-target / (1 / self.theta + j))


class Gumbel(Archimedean):
    """psi(t) = exp(-x), with x = t^a and a = 1 / theta."""

    def log_t(self, log_u: Array) -> Array:
        return self.theta * np.log(-log_u)

    def log_u(self, log_t: Array) -> Array:
        return -np.exp(log_t / self.theta)

    def log_derivative(self, log_t: Array, j: int) -> Array:
        # |psi^(j)| = exp(-x) t^-j sum of c_k x^k, and a derivative takes c_k to a c_(k-1) + (j - a
        # k) c_k.
        a, c = 1 / self.theta, np.ones(1)
        for order in range(1, j):
            c = np.r_[0, a * c] + np.r_[(order - a * np.arange(1, order + 1)) * c, 0]
        log_x = a * log_t
        return _log_polynomial(c, log_x) - np.exp(log_x) - j * log_t


class Joe(Archimedean):
    """psi(t) = 1 - h^a, with h = 1 - exp(-t) and a = 1 / theta."""

    def log_t(self, log_u: Array) -> Array:
        return _log_t_of(self.theta * _log_complement(log_u))

    def log_u(self, log_t: Array) -> Array:
        return _log_complement(_log_h(log_t) / self.theta)

    def log_derivative(self, log_t: Array, j: int) -> Array:
        log_h, a = _log_h(log_t), 1 / self.theta
        return a * log_h + _log_polynomial(_odds_polynomial(j, a), -np.exp(log_t) - log_h)


class Frank(Archimedean):
    """psi(t) = -log(h) / theta, with h = 1 - exp(-(t + t0)) and exp(-t0) = 1 - exp(-theta)."""

    def log_t(self, log_u: Array) -> Array:
        # 1 - exp(-t) = exp(-theta u) (1 - exp(-theta (1 - u))) / (1 - exp(-theta))
        u, whole = np.exp(log_u), _log_complement(np.array(-self.theta))
        log_h = -self.theta * u + _log_complement(self.theta * np.expm1(log_u)) - whole
        return np.where(
            log_h < -1,
            _log_t_of(log_h),
            np.log(np.abs(whole - _log_complement(-self.theta * u)) + 1e-300),
        )

    def log_u(self, log_t: Array) -> Array:
        return np.log(np.maximum(-_log_h(self._shifted(log_t)), 1e-300) / self.theta)

    def log_derivative(self, log_t: Array, j: int) -> Array:
        shifted = self._shifted(log_t)
        return _log_polynomial(_odds_polynomial(j, 0), -np.exp(shifted) - _log_h(shifted))

    def _shifted(self, log_t: Array) -> Array:
        return _log_sum(log_t, _log_t_of(np.array(-self.theta)))


FAMILIES: dict[str, type[Archimedean]] = {
    "clayton": Clayton, "gumbel": Gumbel, "frank": Frank, "joe": Joe,
}  # fmt: skip


def archimedean_blocks(family: str, theta: float, members: Array) -> list[Block]:
    none, pair = float(family in ("gumbel", "joe")), len(members) == 2
    if abs(theta - none) < _INDEPENDENT or len(members) == 1:
        return []
    if pair and family == "frank":
        return [FrankPair(members, theta)]
    if pair and family == "clayton" and -1 < theta < 0:
        return [NegativeClayton(members, theta)]
    if theta < none:
        least = "above -1" if pair and family == "clayton" else f"at least {none:g}"
        raise ValueError(
            f"A {family} `copula` of {len(members)} inputs needs a theta {least}, not {theta:g}."
        )
    return [FAMILIES[family](members, theta)]


def _by_place(values: Array, order: Array) -> Array:
    """`(k, m, r)`, the first of each order first."""
    clipped = np.clip(reordered(values, order), -_LARGEST_SCORE, _LARGEST_SCORE)
    return np.ascontiguousarray(np.moveaxis(clipped, -1, 0))


def _score(log_u: Array) -> Array:
    return np.maximum(ndtri_exp(np.minimum(log_u, _LEAST_LOG)), -_LARGEST_SCORE)


def _log_sum(a: Array, b: Array | float) -> Array:
    """As `logaddexp`, several times faster."""
    return np.maximum(a, b) + np.log1p(np.exp(-np.abs(a - b)))


def _log_complement(log_p: Array) -> Array:
    """log(1 - p), with its digits at both ends (Maechler 2012)."""
    log_p = np.minimum(log_p, -1e-300)
    return np.where(log_p > -1, np.log(-np.expm1(log_p)), np.log1p(-np.exp(np.minimum(log_p, -1))))


def _log_expm1(x: Array) -> Array:
    return x + np.log(-np.expm1(-np.maximum(x, 1e-300)))


def _log_h(log_t: Array) -> Array:
    """log(1 - exp(-t)); it is log t for a t too small to hold."""
    return np.where(log_t < -40, log_t, _log_complement(-np.exp(log_t)))


def _log_t_of(log_h: Array) -> Array:
    """The inverse of `_log_h`."""
    return np.where(log_h < -40, log_h, np.log(-_log_complement(np.maximum(log_h, -40))))


def _odds_polynomial(j: int, a: float) -> Array:
    """In r = (1 - h) / h, by -d/dt (h^a r^k) = h^a (k r^k + (k - a) r^(k + 1))."""
    c = np.ones(1)
    for order in range(1, j):
        k = np.arange(1, order + 1)
        c = np.r_[k * c, 0] + np.r_[0, (k - a) * c]
    return c


def _log_polynomial(c: Array, log_x: Array) -> Array:
    """log(c_1 x + c_2 x^2 + ...) for positive c, in 1 / x where x is large."""
    if len(c) == 1:
        return log_x
    small, polyval = np.exp(-np.abs(log_x)), np.polynomial.polynomial.polyval
    rest = np.log(np.where(log_x < 0, polyval(small, c), polyval(small, c[::-1])))
    return rest + np.where(log_x < 0, 1, len(c)) * log_x
