"""Points on the two scales that regressions read: each input's value, and its normal score."""

from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np

from .._arrays import Array
from ..inputs._margins import Margin
from ..inputs._quantiles import GRID
from ..inputs._tabulated import tabulated

_BULK = np.abs(GRID) < 4


class Scales:
    """The `margins`, as tables, under which a surrogate was fitted."""

    def __init__(self, margins: list[Margin]) -> None:
        self.margins = [tabulated(margin) for margin in margins]
        self.free = np.flatnonzero([not margin.fixed for margin in self.margins])
        # Where many scores give one value, the runs have shown the surrogate only one of them.
        self.has_atoms = [not np.diff(m.from_score(GRID[_BULK])).all() for m in self.margins]


class Points:
    """`n` points, of which an input's values and scores are worked out when they are first read.

    `columns` holds the values of some inputs; or, with `law`, their scores under those margins.
    The other inputs are at their medians.
    """

    def __init__(
        self, scales: Scales, n: int, columns: dict[int, Array], law: list[Margin] | None = None
    ) -> None:
        self.scales, self.n, self.columns, self.law = scales, n, columns, law
        self._known: dict[Any, Array] = {}

    @classmethod
    def of(cls, scales: Scales, X: Array) -> Self:
        """From `(n, d)` values."""
        return cls(scales, len(X), dict(enumerate(X.T)))

    def cached(self, key: Any, make: Callable[[], Array]) -> Array:
        """What several regressions read is made once."""
        if key not in self._known:
            self._known[key] = make()
        return self._known[key]

    def value(self, i: int) -> Array:
        if self.law is None:
            return self.columns[i]
        margin = self.law[i]
        if i not in self.columns:
            return np.full(self.n, margin.from_score(np.zeros(1))[0])
        return self.cached(("value", i), lambda: margin.from_score(self.columns[i].astype(float)))

    def score(self, i: int) -> Array:
        margin = self.scales.margins[i]
        if margin.fixed:
            return np.zeros(self.n)
        is_own_law = self.law is not None and self.law[i] is margin and i in self.columns
        if is_own_law and not self.scales.has_atoms[i]:
            return self.columns[i]
        return self.cached(("score", i), lambda: margin.to_score(self.value(i)))

    def values(self, inputs: Iterable[int]) -> Array:
        """Of shape `(n, inputs)`."""
        return np.array([self.value(i) for i in inputs]).T

    def scores(self, inputs: Iterable[int]) -> Array:
        return np.array([self.score(i) for i in inputs]).T
