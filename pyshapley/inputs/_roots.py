"""Inverting many increasing functions at once."""

from collections.abc import Callable

import numpy as np

from .._arrays import Array

_MOST_STEPS = 80
_CLOSE = 1e-7  # a Newton step this short leaves about its square


def roots(
    f: Callable[[Array, Array], tuple[Array, Array]], start: Array, low: Array, high: Array
) -> Array:
    """Newton's method, with bisection wherever it would leave the bracket or fail to shrink it.

    `f(x, rows)` gives the values and the slopes of the functions numbered `rows`.
    """
    result, rows, x = np.empty(len(start)), np.arange(len(start)), start
    last = high - low
    for _ in range(_MOST_STEPS):
        with np.errstate(all="ignore"):
            value, slope = f(x, rows)
            step = value / slope
        low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
        inside = (x - step >= low) & (x - step <= high) & (np.abs(step) <= last)
        moved = np.where(inside, x - step, (low + high) / 2)
        last, result[rows] = np.abs(moved - x), moved
        going = np.flatnonzero(last > np.where(inside, _CLOSE, _CLOSE**2))
        if not len(going):
            break
        rows, x, low, high, last = (a.take(going) for a in (rows, moved, low, high, 0.9 * last))
    return result
