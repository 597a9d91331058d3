"""Inverting many increasing functions at once."""

from collections.abc import Callable

import numpy as np

from .._arrays import Array

_MOST_STEPS = 80
_CLOSE = 1e-7  # a Newton step this short leaves an error of about its square
_SHRINKAGE = 0.9  # a Newton step may be at most this times the step before it


def roots(
    f: Callable[[Array, Array], tuple[Array, Array]], start: Array, low: Array, high: Array
) -> Array:
    """Find the roots of `n` increasing functions, from `(n,)` starts within brackets.

    This is Newton's method, with bisection wherever a step would leave the bracket or fail to
    shorten. `f(x, rows)` returns the values and the slopes of the functions numbered `rows`, which
    are those that have not converged yet.
    """
    result, rows, x = np.empty(len(start)), np.arange(len(start)), start
    longest = high - low  # the longest Newton step that will be accepted
    for _ in range(_MOST_STEPS):
        with np.errstate(all="ignore"):
            value, slope = f(x, rows)
            step = value / slope
        low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
        by_newton = (x - step >= low) & (x - step <= high) & (np.abs(step) <= longest)
        moved = np.where(by_newton, x - step, (low + high) / 2)
        result[rows] = moved
        change = np.abs(moved - x)
        going = np.flatnonzero(change > np.where(by_newton, _CLOSE, _CLOSE**2))
        if not len(going):
            break
        rows, x, low, high = (a.take(going) for a in (rows, moved, low, high))
        longest = _SHRINKAGE * change.take(going)
    return result
