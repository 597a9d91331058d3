"""Quantiles of SciPy's unbounded counts, mended where its general search goes wrong.

A family that has no quantile function of its own, such as `zipf`, `logser` or `yulesimon`, is
searched from a bracket that is not a whole number. Near the value 100, that search raises an error
or returns a fraction.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array

Map = Callable[[Array], Array]
_MOST_DOUBLINGS = 24  # the distribution function of such a family is a sum over all the values


class CountQuantiles:
    """The quantile functions `ppf` and `isf` of a frozen discrete distribution."""

    def __init__(self, law: Any) -> None:
        self.law, self.median = law, float(law.median())

    def ppf(self, u: Array) -> Array:
        try:
            return self._whole(self.law.ppf(u))
        except RuntimeError:
            return _searched(self.law.cdf, self.median, u)

    def isf(self, u: Array) -> Array:
        try:
            return self._whole(self.law.isf(u))
        except RuntimeError:
            return _searched(self.law.cdf, self.median, 1 - u)

    def _whole(self, values: Array) -> Array:
        """Round fractions up to the count's next value, which is whole steps from its median."""
        steps = np.where(np.isfinite(values), values - self.median, 0)
        is_fraction = np.abs(steps - np.round(steps)) > 1e-6
        return np.where(is_fraction, self.median + np.ceil(steps), values)


def _searched(cdf: Map, median: float, levels: Array) -> Array:
    """For each level u, return the least x with F(x) >= u that is whole steps from the median.

    A bracket about the median is doubled until it holds all the levels, and then bisected.
    """
    reach = 1.0
    for _ in range(_MOST_DOUBLINGS):
        lowest, highest = cdf(median + np.array([-reach, reach]))
        if lowest < levels.min() and highest >= levels.max():
            break
        reach *= 2
    else:
        raise ValueError("A count has so long a tail that its quantiles cannot be found.")
    below, above = np.full(levels.shape, -reach), np.full(levels.shape, reach)
    while (above - below > 1).any():  # bisection
        middle = (below + above) // 2
        steps, which = np.unique(middle, return_inverse=True)
        reached = cdf(median + steps)[which].reshape(levels.shape) >= levels
        below, above = np.where(reached, below, middle), np.where(reached, middle, above)
    return median + above
