"""Margins as numbers alone, so that they can be saved with a study that has to draw again."""

import copy
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ._labels import Labelled
from ._margins import GRID, LARGEST_SCORE, STEP, Margin, PassThroughMargin, Steps
from ._redraw import chance_between
from ._sampler import Sampler

_MOST_JUMPS_IN_A_CELL = 10
_BISECTIONS = 30  # they place a jump to about 2e-12 in score
_MANY_JUMPS = 1000  # past which a count is all but continuous, and one jump to a cell will do


@dataclass
class Interpolated(Margin):
    """A continuous margin, interpolated linearly between its values at the scores `GRID`."""

    values: Array

    def from_score(self, z: Array) -> Array:
        place = (np.clip(z, GRID[0], GRID[-1]) + LARGEST_SCORE) / STEP
        knot = np.minimum(place.astype(np.intp), len(GRID) - 2)
        below = self.values.take(knot)
        return below + (place - knot) * (self.values[1:].take(knot) - below)

    def to_score(self, x: Array) -> Array:
        return np.interp(x, self.values, GRID)


def tabulated(margin: Margin) -> Margin:
    """The margin in numbers alone: `Interpolated`, or `Steps` whose jumps bisection finds."""
    margin = margin.marginal if isinstance(margin, PassThroughMargin) else margin
    if type(margin) is Margin or isinstance(margin, Interpolated | Steps):
        return margin
    if "_tables" not in vars(margin):  # one for all who need it, and one copy in a file
        vars(margin)["_tables"] = tables = _tables(margin)
        tables.about = margin.about
    return vars(margin)["_tables"]


def _tables(margin: Margin) -> Margin:
    values = np.maximum.accumulate(margin.from_score(GRID))
    if not margin.discrete:
        return Interpolated(values)
    starts, ends = GRID[:-1][np.diff(values) > 0], GRID[1:][np.diff(values) > 0]
    edges = [_first_jumps(margin, starts, ends)]
    # A rare value can lie wholly within one cell of the grid, which then holds a second jump.
    while len(edges) < _MOST_JUMPS_IN_A_CELL and len(edges[0]) < _MANY_JUMPS:
        unfinished = margin.from_score(edges[-1]) < margin.from_score(ends)
        if not unfinished.any():
            break
        starts, ends = edges[-1][unfinished], ends[unfinished]
        edges.append(_first_jumps(margin, starts, ends))
    jumps = np.sort(np.concatenate(edges))
    if len(edges) == 1:
        return Steps(np.unique(values), jumps)
    return Steps(np.r_[values[0], margin.from_score(jumps)], jumps)


def _first_jumps(margin: Margin, below: Array, above: Array) -> Array:
    """Return the least score in each interval at which the margin has left its first value."""
    first = margin.from_score(below)
    for _ in range(_BISECTIONS):
        middle = (below + above) / 2
        reached = margin.from_score(middle) > first
        below, above = np.where(reached, below, middle), np.where(reached, middle, above)
    return above


def with_tables(sampler: Sampler) -> Sampler:
    """Return a copy of the sampler with tabulated margins, and without its constraint."""
    result = copy.copy(sampler)
    result.margins = [tabulated(margin) for margin in sampler.margins]
    result.constraint = None  # it is code, which cannot be saved
    return result


def same_law_on_tables(sampler: Sampler) -> Sampler:
    """The same law, quick to draw from. A joint law that gives its own values still does."""
    result = copy.copy(sampler)
    result.margins = [
        PassThroughMargin(tabulated(m)) if isinstance(m, PassThroughMargin) else tabulated(m)
        for m in sampler.margins
    ]
    return result


# Discrete inputs that a normal score serves badly, which are taken value by value.
# A design draws each input through a standard normal score, and reaches rare values by widening
# that score. This works in the tails of a count. It fails for a rare value between two common ones,
# which is a thin slice in the middle of the score, and labels have no tails at all.

# A count that has so many different values at these scores is all but continuous.
_SCORES, _MANY_VALUES = np.linspace(-5, 5, 1001), 150
_DIP = 0.25  # a value is a dip if it is less likely than this times each of its neighbours
_RARE_LABEL = 0.1  # a label is rare below this times the probability of equally likely labels
# A count's value is rare if it is under 0.02 times as likely as a neighbour whose probability is
# over 0.05.
_RARE_COUNT, _COMMON_COUNT = 0.02, 0.05


def probabilities_of(margin: Steps) -> Array:
    return chance_between(np.r_[-np.inf, margin.edges], np.r_[margin.edges, np.inf])


def are_rare(margin: Steps) -> Array:
    """Mark the values that are rare exceptions, as a flaw is, and not the thin end of a count."""
    probabilities = probabilities_of(margin)
    if isinstance(margin, Labelled):
        return probabilities < _RARE_LABEL / len(probabilities)
    neighbour = np.maximum(np.r_[0, probabilities[:-1]], np.r_[probabilities[1:], 0])
    return (probabilities < _RARE_COUNT * neighbour) & (neighbour > _COMMON_COUNT)


def as_classes(margin: Margin) -> Steps | None:
    """Return the margin as a table of values if they are best taken one by one, and else None.

    They are for labels, and for a count that has a rare exception or a dip between two values. A
    regular count, such as a binomial one, is better reached through its score.
    """
    if isinstance(margin, Labelled):
        return margin
    values_at = getattr(margin, "exactly", margin.from_score)  # which builds no table to look up
    if not margin.discrete or len(np.unique(values_at(_SCORES))) > _MANY_VALUES:
        return None
    steps = tabulated(margin)
    assert isinstance(steps, Steps)
    chances = probabilities_of(steps)
    dips = chances[1:-1] < _DIP * np.minimum(chances[:-2], chances[2:])
    return steps if dips.any() or are_rare(steps).any() else None


def for_surrogate(margin: Margin) -> Margin:
    """Return the margin as a table, in which values that are taken one by one become labels."""
    steps = as_classes(margin)
    if steps is None or isinstance(steps, Labelled):
        return tabulated(margin)
    return Labelled(steps.values, steps.edges, steps.values.tolist())
