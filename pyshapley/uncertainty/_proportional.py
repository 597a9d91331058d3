"""Intervals for proportional marginal effects, which are far from linear in small costs."""

import numpy as np

from .._arrays import Array
from ..allocations._proportional import proportional_values
from ._summary import normal_quantile

DRAWS = 400
_SOFTNESS = 0.5  # standard errors: a cost that cannot be told from 0 is about that large


def proportional_columns(
    costs: dict[str, Array], errors: Array, null: Array, conf: float
) -> dict[str, Array]:
    """From the `(2^q, k)` columns of the costs' own table.

    `errors` is `(draws, 2^q, k)`, and gives only their correlations; their sizes follow the costs'
    intervals. The costs marked `null` are taken for 0, though the intervals still doubt it.
    """
    estimate = np.nan_to_num(costs["original"])
    spread = np.nan_to_num(costs["max. c.i."] - costs["min. c.i."]) / 2 / normal_quantile(conf)
    errors = np.nan_to_num(errors)
    drawn = estimate + errors * spread / (np.sqrt(np.mean(errors**2, axis=0)) + 1e-300)

    def positive(values: Array) -> Array:
        """Noise about a small cost must not decide the ratio of two of them."""
        return np.maximum(values, _SOFTNESS * spread)

    effects = proportional_values(np.where(null, 0, positive(estimate)))
    doubted = np.maximum(drawn, _SOFTNESS * spread / 10)
    draws = proportional_values(np.moveaxis(doubted, 0, 1))
    low, high = np.quantile(draws, [(1 - conf) / 2, (1 + conf) / 2], axis=1)
    return {
        "original": effects,
        "std. error": draws.std(axis=1, ddof=1),
        "min. c.i.": np.minimum(low, effects),
        "max. c.i.": np.maximum(high, effects),
    }
