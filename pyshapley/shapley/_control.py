"""A surrogate control variate that adds no bias.

With a surrogate g of the model f, a scrambling's sums become
sums(f) - weight (sums(g) on the same points - sums(g) on many free points). The bracket has mean 0
as long as g and the weight were chosen without that scrambling's runs, so the scramblings are
dealt into folds, and each fold gets a surrogate from the others. No run serves fitting alone.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._threads import on_threads
from ..inputs._openturns import Sequential
from ..inputs._sampler import Sampler
from ._shared_designs import SharedDesign
from ._surrogate import select_surrogate

_FOLDS = 4
_FREE_RATIO, _FREE_ROWS, _FREE_CELLS = 128, 2**21, 2**23
_SLOW_ROWS = 2**17  # for laws that OpenTURNS conditions a row at a time


class FreePoints(NamedTuple):
    """The same design on further scramblings, on which only surrogates run."""

    x: Array  # (n, R, runs, p), standardised, in single precision
    orders: Array
    centre: Array
    unit: Array

    def standardised(self, values: Array) -> Array:
        return ((values - self.centre) / self.unit).astype(np.float32)


def free_size(design: SharedDesign, points: int, scramblings: int, sampler: Sampler) -> int:
    """Points in each free scrambling: the largest power of 2 that is affordable."""
    slow = any(isinstance(block, Sequential) for block in sampler.blocks)
    rows = _SLOW_ROWS if slow else min(_FREE_ROWS, _FREE_CELLS // sampler.p)
    affordable = rows // (scramblings * design.runs)
    return _free_used(points, max(affordable, 1))


def _free_used(points: int, available: int) -> int:
    return 1 << (min(_FREE_RATIO * points, available).bit_length() - 1)


def free_points(values: Array, orders: Array) -> FreePoints:
    low, middle, high = np.quantile(values[:, :, 0], [0.02, 0.5, 0.98], axis=(0, 1))
    unit = np.where(high > low, (high - low) / 4, 1)
    blank = FreePoints(values, orders, middle, unit)
    return blank._replace(x=blank.standardised(values))


def corrections(
    design: SharedDesign, values: Array, y: Array, orders: Array, free: FreePoints
) -> tuple[Array, Array]:
    """What to subtract from each pair's sums, `(n, R, 3 q + 1, k)`, and the `(k,)` mean weight."""
    x, (n, R) = free.standardised(values), y.shape[:2]
    used = _free_used(n, len(free.x))  # early looks on the way to `tol` need only the first
    free = free._replace(x=free.x[:used], orders=free.orders[:used])
    result, fold = np.zeros((n, R, 3 * design.q + 1, y.shape[-1])), np.arange(R) % _FOLDS

    def rows(array: Array, scramblings: Array) -> Array:
        return array[:, scramblings].reshape(-1, array.shape[-1])

    def sums(responses: Array, pair_orders: Array) -> Array:
        pairs = pair_orders.shape[0] * pair_orders.shape[1]
        by_pair = responses.reshape(pairs, design.runs, -1)
        return design.sums(by_pair, pair_orders.reshape(pairs, pair_orders.shape[-1]))

    def correct(own: Array) -> Array:
        others = np.setdiff1d(np.arange(R), own)
        test = others[: len(others) // 3]
        train = others[len(test) :]
        g = select_surrogate(rows(x, train), rows(y, train), rows(x, test), rows(y, test))
        of_f, of_g = (sums(f, orders[:, test]) for f in (rows(y, test), g(rows(x, test))))
        weight = _weight(of_f, of_g, design.q, len(free.x) / n)
        if weight.any():
            g = g.refitted(rows(x, others), rows(y, others))
            for r in own[:, None]:
                informed = design.shares(free.orders[:, r[0]]).sum(axis=0)
                expected = sums(g(rows(free.x, r)), free.orders[:, r]).sum(axis=0)
                expected = design.shares(orders[:, r[0]]) * expected / np.maximum(informed, 1)
                gap = sums(g(rows(x, r)), orders[:, r]) - expected
                result[:, r[0]] = weight * gap * (informed > 0)
        return weight

    weights = list(on_threads(correct, [np.flatnonzero(fold == f) for f in range(_FOLDS)]))
    return result, np.mean(weights, axis=0)


def _weight(of_model: Array, of_surrogate: Array, q: int, ratio: float) -> Array:
    """The weight that leaves the least variance in the Shapley effects; 0 if it saves little."""
    with np.errstate(divide="ignore", invalid="ignore"):
        effects = of_model[:, :q].mean(axis=0) / of_model[:, -1:].mean(axis=0)
        f, g = (s[:, :q] - effects * s[:, -1:] for s in (of_model, of_surrogate))
        g -= g.mean(axis=0)
        ff, fg, gg = (np.sum(a * b, axis=(0, 1)) for a, b in ((f, f), (f, g), (g, g)))
        gg *= 1 + ratio**-1.5  # the free points' own error, which falls faster than Monte Carlo's
        weight = np.clip(fg / gg, 0, 1)
        return np.where(2 * weight * fg - weight**2 * gg > 0.3 * ff, weight, 0)
