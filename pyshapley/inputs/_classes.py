"""Discrete inputs that depend on others: to hold one is to hold its class, not its score.

A copula sees a discrete input through a hidden normal score, and a class is the interval of scores
that give one value. When the input is held, its score must be drawn again within the class, given
all else that is held.

For one such input, that takes an inverse distribution function. Several are drawn in turn, each
within its class (the simulator of Geweke, Hajivassiliou and Keane). The target density over that of
this proposal is proportional to w, the product of the classes' conditional probabilities. So a
Metropolis-Hastings step accepts it with probability min(1, w / w(current)). The chain starts at an
exact draw, so it keeps the law exactly, and goes on until nearly every row has left its start.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._arrays import Array
from ._block import Block

_FEWEST_STEPS, _MOST_STEPS = 4, 60  # of the Metropolis-Hastings chain
_LEFT_BEHIND = 0.004  # the share of the rows that may still be at their start when the chain stops
_LARGEST_SCORE = 8.0  # where the unbounded first and last classes are cut
_INSIDE = 1e-9  # of a class's width: a score keeps this far from its ends, lest it change class


class Classes(NamedTuple):
    """The classes that are held in `n` rows.

    In each row, the held discrete inputs stand at the places `start` to `stop - 1` of `order`.
    """

    order: Array  # (n, k)
    start: Array  # (n,)
    stop: Array  # (n,)
    low: Array  # (n, k): the score at which each input's class begins
    high: Array  # (n, k): the score at which it ends

    def of(self, rows: Array) -> "Classes":
        return Classes(*(array[rows] for array in self))


class Chances:
    """The probability w of each row's classes, as a product along a path of scores through them."""

    def __init__(self, block: Block, classes: Classes) -> None:
        self.conditionals, self.classes = block.conditionals(classes.order), classes

    def along(self, z: Array, uniforms: Array | None) -> tuple[Array, Array]:
        """Follow a path through the classes, and return its `(n, k)` scores and `(n,)` log w.

            w = product over the held classes of P(low < Z < high | the scores before it).

        With `(n, k)` uniforms, the path is drawn by inversion within each class. With None, it is
        that of the scores `z`.
        """
        order, start, stop, low, high = self.classes
        z, log_w, rows = z.copy(), np.zeros(len(z)), np.arange(len(z))
        for step in range(np.max(stop - start)):
            active = start + step < stop  # a row with fewer classes idles at its last one
            place = np.minimum(start + step, stop - 1)
            cells = rows, order[rows, place]
            law = self.conditionals(z, place)
            ends = [np.clip(end[cells], -_LARGEST_SCORE, _LARGEST_SCORE) for end in (low, high)]
            a, b = map(law.innovation, ends)
            log_w += active * np.log(chance_between(a, b) + 1e-300)
            if uniforms is not None:
                drawn = law.score(normal_between(a, b, uniforms[cells]))
                inset = _INSIDE * (ends[1] - ends[0])
                z[cells] = np.where(
                    active, np.clip(drawn, ends[0] + inset, ends[1] - inset), z[cells]
                )
        return z, log_w


def within_classes(
    block: Block, z: Array, classes: Classes, draw: Array, rng: np.random.Generator
) -> Array:
    """Return the `(n, k)` scores `z` with those of the held classes drawn again.

    Rows that have the same number in the `(n,)` array `draw` share their random numbers.
    """

    def uniforms(rows: Array) -> Array:
        # There is a column for each input, and a last one to accept or reject a proposal.
        return rng.random((draw.max() + 1, z.shape[1] + 1))[draw[rows]]

    z, count = z.copy(), classes.stop - classes.start
    single, several = np.flatnonzero(count == 1), np.flatnonzero(count > 1)
    if len(single):
        z[single] = Chances(block, classes.of(single)).along(z[single], uniforms(single))[0]
    if len(several):
        chances, current = Chances(block, classes.of(several)), z[several]
        log_w, stayed = chances.along(current, None)[1], np.ones(len(several), dtype=bool)
        for step in range(1, _MOST_STEPS + 1):
            u = uniforms(several)
            proposed, proposed_log_w = chances.along(current, u)
            moves = np.log1p(-u[:, -1]) <= proposed_log_w - log_w
            current[moves], log_w[moves], stayed[moves] = (
                proposed[moves],
                proposed_log_w[moves],
                False,
            )
            if step >= _FEWEST_STEPS and stayed.mean() <= _LEFT_BEHIND:
                break
        z[several] = current
    return z


def chance_between(a: Array, b: Array) -> Array:
    """Return Phi(b) - Phi(a), the standard normal probability of [a, b]."""
    side = np.where(a > 0, -1, 1)  # the lower tail keeps its digits
    return np.abs(ndtr(side * b) - ndtr(side * a))


def normal_between(a: Array, b: Array, u: Array) -> Array:
    """Return the quantile of level `u` of a standard normal law that is truncated to [a, b]."""
    return truncated_normal(a, b, u)[0]


def truncated_normal(a: Array, b: Array, u: Array) -> tuple[Array, Array]:
    """Return that quantile, and the probability of [a, b] before the truncation."""
    side = np.where(a > 0, -1, 1)  # the lower tail keeps its digits
    start = ndtr(side * a)
    width = ndtr(side * b) - start
    level = np.clip(start + u * width, 1e-300, 1 - 1e-16)
    return np.clip(side * ndtri(level), a, b), np.abs(width)
