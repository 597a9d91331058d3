"""Margins as numbers alone, so that they can be saved with a study that has to draw again."""

import copy
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ._margins import CarriedMargin, Margin, Steps
from ._quantiles import GRID, LARGEST_SCORE, STEP
from ._sampler import Sampler


@dataclass
class Interpolated(Margin):
    """A continuous law, by its values at the scores `GRID`."""

    values: Array

    @property
    def fixed(self) -> bool:
        return False

    def from_score(self, z: Array) -> Array:
        place = (np.clip(z, GRID[0], GRID[-1]) + LARGEST_SCORE) / STEP
        knot = np.minimum(place.astype(np.intp), len(GRID) - 2)
        return self.values.take(knot) + (place - knot) * np.diff(self.values).take(knot)

    def to_score(self, x: Array) -> Array:
        return np.interp(x, self.values, GRID)


def tabulated(margin: Margin) -> Margin:
    margin = margin.own if isinstance(margin, CarriedMargin) else margin
    if type(margin) is Margin or isinstance(margin, Interpolated | Steps):
        return margin
    values = np.maximum.accumulate(margin.from_score(GRID))
    if not margin.discrete:
        return Interpolated(values)
    jumps = np.flatnonzero(np.diff(values))
    below, above = GRID[jumps], GRID[jumps + 1]
    for _ in range(30):  # bisection
        middle = (below + above) / 2
        reached = margin.from_score(middle) > values[jumps]
        below, above = np.where(reached, below, middle), np.where(reached, middle, above)
    return Steps(np.unique(values), above)


def with_tables(sampler: Sampler) -> Sampler:
    """The same law on tabulated margins."""
    result = copy.copy(sampler)
    result.margins = [tabulated(margin) for margin in sampler.margins]
    result.constraint = None  # it is code
    return result
