"""What a fitted surrogate is, and the ways to make one from others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from .._arrays import Array

_RUNS_PER_KNOT, _END_KNOTS = 16, 4


class Surrogate(Protocol):
    def __call__(self, points: Array, /) -> Array:
        """`(n, k)` responses at `n` points."""


@dataclass
class Sum:
    parts: Sequence[Surrogate]
    weights: Sequence[float]

    def __call__(self, points: Array) -> Array:
        return np.sum([w * part(points) for w, part in zip(self.weights, self.parts)], axis=0)


@dataclass
class SideBySide:
    """Each part gives some of the outputs."""

    parts: Sequence[Surrogate]

    def __call__(self, points: Array) -> Array:
        return np.hstack([part(points) for part in self.parts])


@dataclass
class Bounded:
    inner: Surrogate
    low: Array
    high: Array

    def __call__(self, points: Array) -> Array:
        return np.clip(self.inner(points), self.low, self.high)


@dataclass
class Linked:
    """An increasing broken line after a surrogate of one output, so that it can follow a step."""

    inner: Surrogate
    knots: Array
    heights: Array

    @classmethod
    def fit(cls, inner: Surrogate, points: Array, y: Array) -> Self:
        from scipy.optimize import isotonic_regression

        fitted = inner(points)[:, 0]
        order = np.argsort(fitted)
        monotone = isotonic_regression(y[order, 0])
        # Long flat stretches get a knot every few runs, so that a step stays a step.
        starts = np.union1d(monotone.blocks[:-1], np.arange(0, len(y), _RUNS_PER_KNOT))
        knots = np.add.reduceat(fitted[order], starts) / np.diff(starts, append=len(y))
        return cls(inner, knots, monotone.x[starts])

    def __call__(self, points: Array) -> Array:
        inner = self.inner(points)
        below, above = np.minimum(inner - self.knots[0], 0), np.maximum(inner - self.knots[-1], 0)
        tails = (
            self._slope(slice(_END_KNOTS)) * below + self._slope(slice(-_END_KNOTS, None)) * above
        )
        return np.interp(inner, self.knots, self.heights) + tails

    def _slope(self, end: slice) -> float:
        """Past its ends the line goes on as it did, but never faster than what it follows."""
        return float(min(np.ptp(self.heights[end]) / (np.ptp(self.knots[end]) + 1e-300), 1))
