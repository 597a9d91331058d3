"""Discrete inputs that depend on others: holding one is holding its class, not its score.

Its score must thus be drawn again within the class, given all else that is held. For one such input
that is an inverse CDF. For several, each is drawn in turn within its class (Geweke, Hajivassiliou
and Keane), which is off by the product w of the classes' conditional chances. Accepting it with
chance w / w(current), as Metropolis and Hastings do, corrects that. The chain starts at an exact
draw, so it keeps the law exactly, and goes on until nearly every row has left its start.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._arrays import Array
from ._block import Block

_FEWEST_STEPS, _MOST_STEPS, _LEFT_BEHIND = 4, 60, 0.004
_LARGEST_SCORE, _INSIDE = 8.0, 1e-9


class Classes(NamedTuple):
    """For `n` rows, whose held discrete inputs stand at the places `start` to `stop` of `order`."""

    order: Array  # (n, k)
    start: Array
    stop: Array
    low: Array  # (n, k) scores
    high: Array

    def of(self, rows: Array) -> "Classes":
        return Classes(*(array[rows] for array in self))


class Chances:
    """The chance of the rows' classes, along a path through them."""

    def __init__(self, block: Block, classes: Classes) -> None:
        self.conditionals, self.classes = block.conditionals(classes.order), classes

    def along(self, z: Array, uniforms: Array | None) -> tuple[Array, Array]:
        """New scores from `(n, k)` uniforms, or with None those of `z`; and their log w."""
        order, start, stop, low, high = self.classes
        z, log_w, rows = z.copy(), np.zeros(len(z)), np.arange(len(z))
        for step in range(np.max(stop - start)):
            active, place = start + step < stop, np.minimum(start + step, stop - 1)
            cells, law = (rows, order[rows, place]), self.conditionals(z, place)
            ends = [np.clip(end[cells], -_LARGEST_SCORE, _LARGEST_SCORE) for end in (low, high)]
            a, b = map(law.innovation, ends)
            log_w += active * np.log(chance_between(a, b) + 1e-300)
            if uniforms is not None:
                drawn = law.score(normal_between(a, b, uniforms[cells]))
                margin = _INSIDE * (ends[1] - ends[0])
                z[cells] = np.where(
                    active, np.clip(drawn, ends[0] + margin, ends[1] - margin), z[cells]
                )
        return z, log_w


def within_classes(
    block: Block, z: Array, classes: Classes, draw: Array, rng: np.random.Generator
) -> Array:
    """The `(n, k)` scores with those of the held classes drawn again.

    Rows with one number in `draw` share their randomness.
    """

    def uniforms(rows: Array) -> Array:
        return rng.random((draw.max() + 1, z.shape[1] + 1))[draw[rows]]

    z, count = z.copy(), classes.stop - classes.start
    one, several = np.flatnonzero(count == 1), np.flatnonzero(count > 1)
    if len(one):
        z[one] = Chances(block, classes.of(one)).along(z[one], uniforms(one))[0]
    if len(several):
        chances, current = Chances(block, classes.of(several)), z[several]
        log_w, stayed = chances.along(current, None)[1], np.ones(len(several), dtype=bool)
        for step in range(1, _MOST_STEPS + 1):
            u = uniforms(several)
            proposed, its_log_w = chances.along(current, u)
            moves = np.log1p(-u[:, -1]) <= its_log_w - log_w
            current[moves], log_w[moves], stayed[moves] = proposed[moves], its_log_w[moves], False
            if step >= _FEWEST_STEPS and stayed.mean() <= _LEFT_BEHIND:
                break
        z[several] = current
    return z


def chance_between(a: Array, b: Array) -> Array:
    side = np.where(a > 0, -1, 1)  # the lower tail keeps its digits
    return np.abs(ndtr(side * b) - ndtr(side * a))


def normal_between(a: Array, b: Array, u: Array) -> Array:
    """The quantile `u` of a standard normal law cut to [a, b]."""
    side = np.where(a > 0, -1, 1)
    start, stop = ndtr(side * a), ndtr(side * b)
    return np.clip(side * ndtri(np.clip(start + u * (stop - start), 1e-300, 1 - 1e-16)), a, b)
