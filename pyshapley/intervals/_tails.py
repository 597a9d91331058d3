"""Wider intervals where a few points carry an estimate, as with a heavy-tailed output.

A sample that misses the tail gives both a low estimate and a low standard error, so Student's
interval fails on one side. A handful of scramblings cannot show that, but their points can.
"""

from collections.abc import Iterable

import numpy as np
from scipy.special import stdtrit

from .._arrays import Array
from ._summary import Summary


def widened_for_tails(
    summary: Summary, influences: Iterable[Array], scramblings: int, conf: float
) -> Summary:
    """`influences` yields the points' centred effects on the estimates, a block at a time."""
    estimate, error = summary.columns["original"], summary.columns["std. error"]
    second, third, fourth = np.zeros((3, *estimate.shape))
    for part in influences:
        squares = part**2
        second += squares.sum(axis=0)
        third += np.sum(squares * part, axis=0)
        fourth += np.sum(squares**2, axis=0)
    second[second < 1e-100] = np.inf  # an exact estimate has no tails
    # Satterthwaite's degrees of freedom, with the noise that kurtosis adds to a variance.
    level = (1 + conf) / 2
    factor = stdtrit(1 / (1 / (scramblings - 1) + fourth / second**2 / 2), level)
    # The first Cornish-Fisher term of a studentised mean, on the long side only (Johnson 1978).
    lean = third / second**1.5 * (2 * stdtrit(scramblings - 1, level) ** 2 + 1) / 6
    bounds = {
        "min. c.i.": estimate - (factor + np.maximum(-lean, 0)) * error,
        "max. c.i.": estimate + (factor + np.maximum(lean, 0)) * error,
    }
    return Summary(summary.columns | bounds, f"{summary.interval}, widened for heavy tails")
