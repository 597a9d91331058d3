"""Margins as tables of quantiles, which are quick to look up and, being numbers, can be saved."""

import numpy as np
from scipy.special import ndtr

from .._arrays import Array

LARGEST_SCORE, STEP = 6.0, 2.0**-9
GRID = np.arange(-LARGEST_SCORE, LARGEST_SCORE + STEP / 2, STEP)  # the normal scores of a table


def scores_of(values: Array, quantiles: Array) -> Array:
    """Return the scores of `(..., p)` values, given the inputs' `(p, len(GRID))` quantiles."""
    scores = np.empty(values.shape, dtype=np.float32)
    for i, table in enumerate(quantiles):
        scores[..., i] = np.interp(values[..., i], table, GRID)
    return scores


def sample_quantiles(draws: Array) -> Array:
    """Return a sample's quantiles at the scores `GRID`.

    Past the extreme draws the table goes on in a straight line, so that values beyond the sample
    still get distinct scores.
    """
    ordered = np.sort(draws, axis=None)
    inside = np.interp(ndtr(GRID), (np.arange(ordered.size) + 0.5) / ordered.size, ordered)
    reached = np.abs(GRID[np.searchsorted(ndtr(GRID), 0.5 / ordered.size)])
    return inside + np.ptp(ordered) * (GRID - np.clip(GRID, -reached, reached))
