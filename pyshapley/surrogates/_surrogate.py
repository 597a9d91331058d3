"""What a fitted surrogate is, and the ways to make one from others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from .._arrays import Array

_RUNS_PER_KNOT = 16  # the most runs that one knot of a link stands for
_END_KNOTS = 4  # the knots at each end of a link, whose slope it keeps beyond that end


class Surrogate(Protocol):
    def __call__(self, points: Array, /) -> Array:
        """Return the `(n, k)` predicted responses at `n` points."""


@dataclass
class Sum:
    """A weighted sum of surrogates of the same outputs."""

    parts: Sequence[Surrogate]
    weights: Sequence[float]

    def __call__(self, points: Array) -> Array:
        return np.sum([w * part(points) for w, part in zip(self.weights, self.parts)], axis=0)


@dataclass
class SideBySide:
    """Surrogates of different outputs, whose columns are put side by side."""

    parts: Sequence[Surrogate]

    def __call__(self, points: Array) -> Array:
        return np.hstack([part(points) for part in self.parts])


@dataclass
class Bounded:
    """A surrogate whose predictions are clipped to the `(k,)` bounds `low` and `high`."""

    inner: Surrogate
    low: Array
    high: Array

    def __call__(self, points: Array) -> Array:
        return np.clip(self.inner(points), self.low, self.high)


@dataclass
class Linked:
    """A surrogate of one output, followed by an increasing link so that it can follow a step.

    The link is the broken line through the points (`knots`, `heights`).
    """

    inner: Surrogate
    knots: Array
    heights: Array

    @classmethod
    def fit(cls, inner: Surrogate, points: Array, y: Array) -> Self:
        """Fit the link by isotonic regression of `(n, 1)` responses on the inner predictions."""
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
        first_slope = self._slope(slice(_END_KNOTS))
        last_slope = self._slope(slice(-_END_KNOTS, None))
        tails = first_slope * below + last_slope * above
        return np.interp(inner, self.knots, self.heights) + tails

    def _slope(self, end: slice) -> float:
        """Return the link's slope over the knots at one end, but at most 1, to extrapolate with."""
        return float(min(np.ptp(self.heights[end]) / (np.ptp(self.knots[end]) + 1e-300), 1))
