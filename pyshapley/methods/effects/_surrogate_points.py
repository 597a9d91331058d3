"""The control variate's surrogate points, at which only a surrogate is evaluated.

They follow the study's own design, on scramblings of their own and in far greater number, so that
they give the surrogate's indices almost exactly.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...designs._shared import SharedDesign
from ...inputs._labels import Labelled
from ...inputs._margins import Margin, PassThroughMargin
from ...inputs._points import power_of_two
from ...inputs._quantiles import GRID, sample_quantiles, scores_of
from ...inputs._sampler import Sampler

MOST_PER_RUN = 256  # surrogate points for each model run
_FEWEST_PER_RUN = 4  # with fewer, their own error would undo the gain
_MOST_ROWS, _MOST_CELLS = 2**21, 2**23  # since a saved study keeps them
_MOST_SECONDS = 6.0  # spent on drawing them
_CHECKED_SCORES = 4  # standard deviations, within which a table of quantiles must be smooth
_LARGEST_JUMP = 1.5  # from one step of a table to the next, where a quantile function is smooth


class SurrogatePoints(NamedTuple):
    """The points as normal scores. A study stores them, so that a saved one needs no input law."""

    scores: Array  # (points, scramblings, runs, p), in single precision
    orders: Array
    quantiles: Array  # (p, len(GRID)), which turn scores into values and back


def surrogate_points(
    design: SharedDesign, sampler: Sampler, player_of: Array, seeds: list[int], points: int
) -> SurrogatePoints | None:
    """Draw the surrogate points for a study that has up to `points` pairs in each scrambling.

    It returns None if the law is too slow to give enough of them.
    """
    affordable = _MOST_SECONDS / (sampler.row_seconds() + 1e-30)
    if affordable < min(_FEWEST_PER_RUN * points * len(seeds) * design.runs, _MOST_ROWS / 16):
        return None
    rows = min(_MOST_ROWS, _MOST_CELLS // sampler.p, affordable)
    size = power_of_two(min(MOST_PER_RUN * points, rows // (len(seeds) * design.runs)))
    scores, orders = design.build(
        sampler, player_of, seeds, 0, size, np.asarray, precision(sampler)
    )
    return as_surrogate_points(scores, orders, sampler)


def as_surrogate_points(
    scores: Array, orders: Array, sampler: Sampler, quantiles: Array | None = None
) -> SurrogatePoints:
    """Bring a design's scores, in place, to what a surrogate sees; by default with new tables."""
    margins = [sampler.margins[i] for i in sampler.free]
    quantiles = _quantiles(margins, scores) if quantiles is None else quantiles
    for i, margin in enumerate(margins):
        # The runs get their scores from their values, so where that loses something, as with a
        # discrete input, the surrogate points must lose the same.
        if not _is_invertible(margin, quantiles[i]):
            values = margin.from_score(scores[..., [i]].astype(float))
            scores[..., [i]] = scores_of(values, quantiles[[i]])
    return SurrogatePoints(scores.astype(np.float32, copy=False), orders, quantiles)


def _quantiles(margins: list[Margin], scores: Array) -> Array:
    quantiles = np.empty((len(margins), len(GRID)))
    for i, margin in enumerate(margins):
        if isinstance(margin, PassThroughMargin):  # its "scores" are values already
            quantiles[i] = sample_quantiles(scores[:, :, 0, i])
        elif isinstance(margin, Labelled):  # whose codes can follow the score in any order
            quantiles[i] = np.sort(margin.from_score(GRID))
        else:
            quantiles[i] = np.maximum.accumulate(margin.from_score(GRID))
    return quantiles


def precision(sampler: Sampler) -> type:
    """Scores fit in single precision, but a margin that carries its values needs double for now."""
    return float if any(isinstance(m, PassThroughMargin) for m in sampler.margins) else np.float32


def _is_invertible(margin: Margin, table: Array) -> bool:
    """Whether the table takes a value back to its score: the law has no atom and no gap."""
    steps = np.diff(table[np.abs(GRID) < _CHECKED_SCORES])
    if isinstance(margin, PassThroughMargin) or steps.min() <= 0:
        return False
    return bool(np.abs(np.diff(np.log(steps))).max() < np.log(_LARGEST_JUMP))
