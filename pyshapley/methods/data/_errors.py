"""Intervals for the indices of a table: the rows' sampling error, and the learner's bias."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..._arrays import Array
from ...uncertainty._summary import Summary, percent

_FLOOR = 1.5  # over the rows: what fitting one more column does to a share, even a null one
_MISSED = 0.35  # of the learner's error, as a standard error of the share that a player has of it
_OVER_FOLDS = 2.0  # the learner's error, over the variance between its folds
_DROWNED = 0.5  # times the noise and the root of inputs per row: what no fold could see under it


class Totals(NamedTuple):
    """Over the rows of each cluster. Arrays end with the axis of the outputs."""

    gains: Array  # (clusters, 3, q, k)
    squares: Array  # (clusters, k), of the responses
    explained: Array  # the terms of all inputs together
    between_folds: Array  # (k,), over all rows
    rows: int  # distinct ones

    def mixed(self, weights: Array) -> "Totals":
        gains, squares, explained, between = (own @ weights[:, None] for own in self[:4])
        return Totals(gains, squares, explained, between, self.rows)


def summarise(totals: Totals, noise: bool, conf: float) -> Summary:
    variance, explained = totals.squares.sum(axis=0), totals.explained.sum(axis=0)
    whole = totals.squares if noise else totals.gains[:, 0].sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        size = np.where(whole.sum(axis=0) > 0, whole.sum(axis=0), np.nan)
        estimate = totals.gains.sum(axis=0) / size
    influences = (totals.gains - estimate * whole[:, None, None]) / size
    missed = np.clip(1 - explained / variance, 0, 1)
    if noise:  # the draws' own error is shared out, so that the effects add up to `explained`
        weights = np.abs(estimate[0]) + 1e-300
        estimate[0] += (
            (explained / variance - estimate[0].sum(axis=0)) * weights / weights.sum(axis=0)
        )
        drowned = _DROWNED * missed * np.sqrt(estimate.shape[1] / totals.rows)
        missed = np.minimum(missed, _OVER_FOLDS * totals.between_folds / variance + drowned)
    share = np.clip(estimate, 1 / estimate.shape[1] / 2, 1)
    bias = _MISSED * missed * np.sqrt(share * np.maximum(1 - share, 0.5 * noise))
    below, above, error = _reach(influences, bias**2 + (_FLOOR / totals.rows) ** 2, conf)
    # What the learner misses is mostly interaction: no first-order index has it, and totals do.
    if noise:
        above += missed * share
        above[2] += missed / 4
    else:
        below[1] += missed * np.clip(estimate[1], 0, 1)
        above[2] += missed / 2
    columns = {
        "original": estimate,
        "std. error": error,
        "min. c.i.": estimate - below,
        "max. c.i.": estimate + above,
    }
    return Summary(
        columns, f"{percent(conf)}, for the sampling of the rows and the learner's error"
    )


def _reach(influences: Array, other_variance: Array, conf: float) -> tuple[Array, Array, Array]:
    """How far an interval goes on each side, and the standard error.

    Student's degrees of freedom are Satterthwaite's, and the long side gains the first
    Cornish-Fisher term (Johnson 1978).
    """
    second, third, fourth = (np.sum(influences**power, axis=0) for power in (2, 3, 4))
    variance = second + other_variance
    factor = stdtrit(
        np.clip(2 * variance**2 / (fourth + 1e-300), 2, len(influences)), (1 + conf) / 2
    )
    lean, error = third / variance**1.5 * (2 * factor**2 + 1) / 6, np.sqrt(variance)
    return (factor + np.maximum(-lean, 0)) * error, (factor + np.maximum(lean, 0)) * error, error
