"""When to centre the responses, in the formulas of R's that do not.

A mean of m standard deviations adds m times a difference of two sample means to such an estimate.
Its expectation hardly changes, but its variance grows with m^2.
"""

from collections.abc import Callable

import numpy as np

from ..._arrays import Array
from ..._doubts import depart_from_r
from ...uncertainty._delta import standard_errors
from ...uncertainty._statistic import Statistic

_HARMLESS, _RUINOUS = 1, 3  # means in standard deviations, between which the errors decide
_ROWS = 2000  # which are enough to compare two errors


def kept_mean(
    statistic: Callable[[Array, Array], Statistic], y: Array, mean: Array, tables: slice
) -> Array:
    """Each output's `mean`, as R leaves it in, or 0 where it would double the error of a table.

    `statistic` takes `(n, blocks, k)` centred responses like `y`, and the means to put back. Some
    of its `tables` are indices, and the error of one is the root mean square of their own.
    """
    size = np.abs(mean) / y[:, 0].std(axis=0, ddof=1)
    is_centred, is_open = size > _RUINOUS, (size > _HARMLESS) & (size <= _RUINOUS)
    if is_open.any():
        some = y[:: -(-len(y) // _ROWS), :, is_open]
        as_in_r, centred = (
            np.sum(standard_errors(statistic(some, offset))[tables] ** 2, axis=1)
            for offset in (mean[is_open], 0 * mean[is_open])
        )
        is_centred[is_open] = (as_in_r > 2**2 * centred).any(axis=0)
    if is_centred.any():
        depart_from_r("the responses are centred")
    return np.where(is_centred, 0, mean)
