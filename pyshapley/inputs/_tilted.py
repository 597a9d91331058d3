"""Draws of a law in which chosen labels and counts come more often than the law gives them.

Some inputs are drawn class by class, a class being one label or one value. They are drawn in turn,
each with the chances

    q(k | earlier) = t(k) P(k | earlier) / sum over j of t(j) P(j | earlier),

where P is the law and t >= 0 is a tilt. Classes that the law all but rules out together thus stay
apart. Independent normals then place each hidden score within its class, and give the other inputs.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from .._arrays import Array
from ._block import Block, Conditional
from ._classes import chance_between, normal_between
from ._discrete import as_classes
from ._margins import Steps
from ._sampler import Sampler

_LARGEST_SCORE = 8.0  # where the unbounded first and last classes are cut
_INSIDE = 1e-9  # of a class's width: a score keeps this far from its ends, lest it change class


class Points(NamedTuple):
    """`n` points of a `Space`, with what is needed to weigh them under any tilt."""

    normals: Array  # (n, width), which are independent under the law
    classes: Array  # (n, m): the class of each input that is drawn by class
    chances: list[Array]  # for each of those, the (n, classes) chances P(k | earlier)
    scores: Array  # (n, p) dependent scores

    def of(self, rows: Array) -> "Points":
        chances = [table[rows] for table in self.chances]
        return Points(self.normals[rows], self.classes[rows], chances, self.scores[rows])

    def followed_by(self, other: "Points") -> "Points":
        return Points(
            np.r_[self.normals, other.normals],
            np.r_[self.classes, other.classes],
            [np.r_[first, second] for first, second in zip(self.chances, other.chances)],
            np.r_[self.scores, other.scores],
        )


class _Standard:
    """The conditional law of a score that depends on no other."""

    def innovation(self, score: Array) -> Array:
        return score

    def score(self, innovation: Array) -> Array:
        return innovation


class Space:
    """A law's `p` random inputs, of which `m` are drawn by class and the others by their scores.

    A point of this space is `m` classes and `width` independent normals. `by_class` marks the
    inputs drawn by class, `margins` holds their tables, and `apart` marks those among them that
    depend on no other input.
    """

    def __init__(self, sampler: Sampler) -> None:
        self.sampler = sampler
        tables = [as_classes(sampler.margins[i]) for i in sampler.free]
        self.by_class = np.array([table is not None for table in tables])
        self.margins: list[Steps] = [table for table in tables if table is not None]
        self.inputs = sampler.free[self.by_class]  # their positions among all `d` inputs
        # Where an independent input's score lies within its class matters to nothing, so it takes
        # no normal. A law of such inputs alone keeps an idle one, so that no array is empty.
        self.apart = self.by_class.copy()
        for block in sampler.blocks:
            self.apart[block.members] = False
        self.width = max(int(np.sum(~self.apart)), 1)

    def points(self, normals: Array, tilts: list[Array], rng: np.random.Generator) -> Points:
        """Draw the classes of `n` points, and compute their dependent scores.

        `normals` is `(n, width)`. For each input that is drawn by class, `tilts` has an array that
        broadcasts to `(n, classes)`.
        """
        n, m = len(normals), len(self.margins)
        scores = np.zeros((n, self.sampler.p))
        scores[:, ~self.apart] = normals[:, : np.sum(~self.apart)]
        points = Points(normals, np.empty((n, m), dtype=int), [np.empty(0)] * m, scores)
        for block in self.sampler.blocks:
            if self.by_class[block.members].any():
                self._draw_block(block, points, tilts, rng)
            else:
                scores[:, block.members] = block.joint(scores[:, block.members])
        for column in np.flatnonzero(self.apart).tolist():
            self._draw_class(column, _Standard(), points, tilts, rng)
        return points

    def _draw_block(
        self, block: Block, points: Points, tilts: list[Array], rng: np.random.Generator
    ) -> None:
        """Draw the block's classes in turn, and then its other inputs given those."""
        members, n = block.members, len(points.scores)
        by_class, normals = self.by_class[members], points.scores[:, members]
        order = np.argsort(~by_class, kind="stable")
        conditionals = block.conditionals(np.tile(order, (n, 1)))
        for place, column in enumerate(members[by_class]):
            law = conditionals(points.scores[:, members], np.full(n, place))
            self._draw_class(column, law, points, tilts, rng)
        held = points.scores[:, members]
        innovations = np.where(by_class, block.decouple(held[None].copy(), order[None]), normals)
        drawn = block.couple(innovations, order[None])[0]
        points.scores[:, members] = np.where(by_class, held, drawn)

    def _draw_class(
        self, column: int, law: Conditional, points: Points, tilts: list[Array],
        rng: np.random.Generator,
    ) -> None:  # fmt: skip
        """Draw an input's class, and turn the normal in its column into its hidden score.

        `law` is that score's law, given the scores that are drawn already.
        """
        j, n = int(self.by_class[:column].sum()), len(points.scores)
        edges = np.clip(
            np.r_[-np.inf, self.margins[j].edges, np.inf], -_LARGEST_SCORE, _LARGEST_SCORE
        )
        ends = np.column_stack([law.innovation(np.full(n, edge)) for edge in edges])
        chances = chance_between(ends[:, :-1], ends[:, 1:]) + 1e-300
        chances /= chances.sum(axis=1, keepdims=True)
        # The class is drawn from the tilted chances, by inversion.
        cumulated = np.cumsum(tilts[j] * chances, axis=1)
        classes = np.sum(cumulated < rng.random((n, 1)) * cumulated[:, -1:], axis=1)
        # The normal says how far into the class, in probability, the hidden score lies.
        rows, low, high = np.arange(n), edges[classes], edges[classes + 1]
        place = ndtr(points.scores[:, column])
        within = normal_between(ends[rows, classes], ends[rows, classes + 1], place)
        inset = _INSIDE * (high - low)
        points.scores[:, column] = np.clip(law.score(within), low + inset, high - inset)
        points.classes[:, j], points.chances[j] = classes, chances
