"""The form of a sparse surrogate: polynomial terms, and ridges.

    g(u) = sum over terms of  b * (a product of Hermite polynomials of a few features)
         + sum over ridges of  h(w . u).

A ridge is any curve h of one weighted sum of features, as in projection pursuit (Friedman and
Stuetzle 1981). It follows a kink, a jump or a wave with far fewer numbers than a polynomial needs.
"""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array

Monomial = tuple[int, ...]  # its features, in order; one that comes k times has the degree k
REACH = 4.0  # standard deviations of w . u, past which a curve goes on in a straight line
_POLYNOMIAL_REACH = 4.5  # the same, past which a square or a higher power stays level


@dataclass
class Ridge:
    """A quadratic spline of t = slopes . u[features] + shift, which has the variance 1.

    `heights` are the coefficients of B-splines on even knots, and `stiffness` is the weight of the
    penalty on their second differences (Eilers and Marx 1996).
    """

    features: Array
    slopes: Array
    shift: float
    heights: Array
    stiffness: float

    def argument(self, u: Array) -> Array:
        return self.slopes.astype(u.dtype) @ u[self.features] + u.dtype.type(self.shift)

    def pieces(self, t: Array) -> tuple[Array, Array, Array]:
        """For each t: its piece, its place in that from 0 to 1, and how far it is past an end."""
        count = len(self.heights) - 2
        place = (t + REACH) * (count / (2 * REACH))
        inside = np.clip(place, 0, count - 1e-3)
        piece = np.floor(inside)
        return piece.astype(np.intp), inside - piece, place - inside

    def curve(self, t: Array) -> tuple[Array, Array]:
        """The spline's values at t, and its derivatives there."""
        piece, x, beyond = self.pieces(t)
        a, b, c = (self.heights[j:][: len(self.heights) - 2].astype(t.dtype) for j in range(3))
        start, rise, bend = (v.take(piece) for v in ((a + b) / 2, b - a, (a + c) / 2 - b))
        slope = rise + 2 * bend * x
        return start + (rise + bend * x) * x + slope * beyond, slope * (len(a) / (2 * REACH))

    def basis(self, t: Array) -> Array:
        """The `(heights, n)` values of the B-splines."""
        piece, x, beyond = self.pieces(t)
        result, columns = np.zeros((len(self.heights), len(t))), np.arange(len(t))
        first, last = (1 - x) * ((1 - x) / 2 - beyond), x * (x / 2 + beyond)
        for offset, values in enumerate((first, 1 - first - last, last)):
            result[piece + offset, columns] = values
        return result


@dataclass
class SparseModel:
    """The sum of `terms` times `weights`, and of `ridges`. The first term is the constant, ()."""

    terms: list[Monomial]
    weights: Array
    ridges: list[Ridge]

    def __call__(self, u: Array) -> Array:
        """The `(n,)` predictions at `(features, n)` features, in their precision."""
        result = np.zeros(u.shape[1], dtype=u.dtype)
        for term, weight in zip(self.terms, self.weights.astype(u.dtype)):
            result += weight * term_values(term, u)
        for ridge in self.ridges:
            result += ridge.curve(ridge.argument(u))[0]
        return result

    def read(self) -> Array:
        """Each feature, once for every term or ridge that reads it."""
        of_terms = [feature for term in self.terms for feature in set(term)]
        return np.concatenate([of_terms, *(ridge.features for ridge in self.ridges)]).astype(int)

    def scaled(self, factor: float) -> "SparseModel":
        ridges = [replace(ridge, heights=factor * ridge.heights) for ridge in self.ridges]
        return SparseModel(self.terms, factor * self.weights, ridges)

    def renumbered(self, kept: Array) -> "SparseModel":
        """The same model, for arrays that hold only the `kept` features, in increasing order."""
        terms = [tuple(np.searchsorted(kept, term).tolist()) for term in self.terms]
        ridges = [replace(r, features=np.searchsorted(kept, r.features)) for r in self.ridges]
        return SparseModel(terms, self.weights, ridges)


def term_values(term: Monomial, u: Array) -> Array:
    """The `(n,)` values of one term."""
    if len(term) < 2:
        return u[term[0]] if term else np.ones(u.shape[1], dtype=u.dtype)
    first, *others = (hermite(u[feature], degree) for feature, degree in Counter(term).items())
    for factor in others:
        first = first * factor
    return first


def hermite(x: Array, degree: int) -> Array:
    """Hermite's polynomial, scaled to the variance 1 under the normal law."""
    if degree == 1:
        return x
    x = np.clip(x, -_POLYNOMIAL_REACH, _POLYNOMIAL_REACH)
    before, now = x, (x * x - 1) * 0.5**0.5
    for k in range(2, degree):
        before, now = now, (x * now - k**0.5 * before) * (k + 1) ** -0.5
    return now
