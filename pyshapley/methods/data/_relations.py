"""Exact relations among a table's columns, which no copula can keep.

Two kinds are found. In a *mapping*, one column is a function of one other: a copy, a change of
units, a class of a number, or the region in which a town lies. In an *equation*, a weighted sum of
some columns is constant, or a weighted sum of their logarithms is: shares, a total, a ratio.

They serve twice. A column that the held ones determine is held too, so that its total index is 0.
And a conditional draw that breaks a relation is mended.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Array

_RANK = 1e-3  # singular values below this share of the largest are taken for 0


class Mapping(NamedTuple):
    """The column `target` is a function of the column `source`."""

    source: int
    target: int
    sources: Array  # the source's value in each row, sorted
    targets: Array  # the target's value in those rows
    has_classes: bool  # whether the target's values are classes of the source's
    is_nested: (
        bool  # whether the source is labels, which a copula ties less well than their classes
    )

    def implied(self, points: Array) -> Array:
        place = np.searchsorted(self.sources, points[..., self.source])
        return self.targets.take(place, mode="clip")

    def redraw_strays(self, points: Array, held: Array, uniforms: Array) -> None:
        """Draw the source again within the target's class, in the points where it lies outside."""
        source, target = points[..., self.source], points[..., self.target]
        strays = (held[..., self.target] | self.is_nested) & ~held[..., self.source]
        strays = strays & (self.implied(points) != target)
        by_class = np.argsort(self.targets, kind="stable")
        start = np.searchsorted(self.targets[by_class], target[strays], "left")
        stop = np.searchsorted(self.targets[by_class], target[strays], "right")
        within = np.broadcast_to(uniforms[..., self.source], strays.shape)[strays]
        picks = (start + within * (stop - start)).astype(int)
        source[strays] = self.sources[by_class.take(picks, mode="clip")]


class Equation(NamedTuple):
    """The sum of `slopes` times the `members`, or times their logarithms, is the `constant`."""

    members: Array
    slopes: Array
    constant: float
    in_logarithms: bool
    spreads: Array  # the members' standard deviations, on the equation's scale
    bounds: Array  # (2, members): their least and greatest values, on that scale
    chances: Array | None  # the members' means, if they are the indicators of one category

    def mend(self, points: Array, held: Array, uniforms: Array) -> None:
        """Share the gap in the equation among the members that are not held, in place.

        Parts of a whole are rescaled, which is exact for a Dirichlet law. Other members move in
        proportion to their variances, which is exact for independent normal ones.
        """
        values, free = points[..., self.members], ~held[..., self.members]
        if self.chances is not None:
            # One free indicator is 1, unless a held one is. Those that were drawn as 1 come first,
            # and Gumbel's trick chooses among them by their probabilities.
            keys = (
                100 * values + np.log(self.chances) - np.log(-np.log(uniforms[..., self.members]))
            )
            keys = np.where(free, keys, np.where(values > 0, np.inf, -np.inf))
            points[..., self.members] = np.where(free, keys == keys.max(-1, keepdims=True), values)
            return
        scaled = np.log(np.abs(values) + 1e-300) if self.in_logarithms else values
        if not self.in_logarithms and self.bounds.min() >= 0 and np.ptp(np.sign(self.slopes)) == 0:
            give = free * (scaled + 1e-6 * self.spreads) / self.slopes
        else:
            give = free * self.slopes * self.spreads**2
        gap, total = self.constant - scaled @ self.slopes, give @ self.slopes
        scaled = np.clip(
            scaled + give * (gap / (total + 1e-300 + ~free.any(-1)))[..., None], *self.bounds
        )
        mended = np.copysign(np.exp(scaled), values) if self.in_logarithms else scaled
        points[..., self.members] = np.where(free, mended, values)


@dataclass
class Relations:
    """All the exact relations among `p` columns."""

    p: int
    mappings: list[Mapping]
    equations: list[Equation]

    @property
    def joined(self) -> Array:
        """The `(p, p)` mask of the pairs of columns that are in one relation."""
        mask = np.zeros((self.p, self.p), dtype=bool)
        pairs = [np.array([each.source, each.target]) for each in self.mappings]
        for members in [*pairs, *(equation.members for equation in self.equations)]:
            mask[np.ix_(members, members)] = True
        return mask

    def closed(self, step: Array) -> Array:
        """Bring each column's step forward to the first at which the held columns determine it.

        `step` is `(orders, p)`: in each order, the step from which a column is held.
        """
        step, before = step.copy(), None
        while before is None or (step != before).any():
            before = step.copy()
            for source, target, *_ in self.mappings:
                step[:, target] = np.minimum(step[:, target], step[:, source])
            for in_logarithms in (False, True):
                system = [each for each in self.equations if each.in_logarithms == in_logarithms]
                if system:
                    _close_under(system, step)
        return step

    def mend(self, points: Array, held: Array, uniforms: Array) -> None:
        """Make `(..., p)` points keep the relations, in place, moving no column that is `held`."""
        for equation in self.equations:
            equation.mend(points, held, uniforms)
        for mapping in self.mappings:
            if mapping.has_classes:
                mapping.redraw_strays(points, held, uniforms)
        for mapping in self.mappings:
            target = mapping.target
            np.copyto(points[..., target], mapping.implied(points), where=~held[..., target])


def _close_under(system: list[Equation], step: Array) -> None:
    """Apply `Relations.closed` for linear equations, in place.

    With C the slopes of the columns that are not held, a column is determined if its unit vector
    lies in the span of C's rows. The projection on that span then has 1 on its diagonal.
    """
    members = np.unique(np.concatenate([equation.members for equation in system]))
    slopes = np.zeros((len(system), len(members)))
    for row, equation in zip(slopes, system):
        standard = equation.slopes * equation.spreads
        row[np.searchsorted(members, equation.members)] = standard / np.linalg.norm(standard)
    steps = step[:, members]
    for level in np.unique(steps)[:-1]:
        patterns, which = np.unique(steps > level, axis=0, return_inverse=True)
        of_free = slopes * patterns[:, None]
        # One equation determines its last free member, however small that member's slope.
        involved = of_free != 0
        is_last = (involved & (involved.sum(axis=2, keepdims=True) == 1)).any(axis=1)
        if len(system) > 1:
            projection = np.einsum("uie,uei->ui", np.linalg.pinv(of_free, rcond=_RANK), of_free)
            is_last |= projection > 1 - _RANK**2
        steps[is_last[which.ravel()]] = level
    step[:, members] = steps
