"""Intervals for Martinez's estimator, whose indices are correlations."""

import numpy as np

from .._arrays import Array
from ._summary import Summary, normal_quantile, percent


def fisher_summary(estimate: Array, n: Array | int, conf: float) -> Summary:
    """Intervals of correlations r on n pairs, as tanh(arctanh(r) -+ z / sqrt(n - 3)).

    `estimate` holds five tables: the first-order indices, the totals, the variance, and the
    correlations behind the first two. A total is one minus its correlation, so its bounds change
    places. The variance gets an interval of no width.
    """
    half = normal_quantile(conf) / np.sqrt(np.where(n > 3, n - 3, np.nan))
    with np.errstate(divide="ignore"):
        z = np.arctanh(np.clip(estimate[3:], -1, 1))
    low, high = np.tanh(z - half), np.tanh(z + half)
    columns = {
        "original": estimate,
        "min. c.i.": np.stack([low[0], 1 - high[1], estimate[2], *low]),
        "max. c.i.": np.stack([high[0], 1 - low[1], estimate[2], *high]),
    }
    return Summary(columns, f"{percent(conf)}, Fisher's z (exact for Gaussian responses only)")
