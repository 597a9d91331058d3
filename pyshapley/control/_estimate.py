"""The estimate for every output of a shared design, a few outputs at a time to bound memory."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array, chunks
from .._threads import on_threads
from ..designs._shared import SharedDesign
from ..intervals._scramblings import summarise
from ..intervals._summary import Summary
from ..intervals._sums import Sums, plain_sums
from ._variate import ControlVariate

_CELLS = 2**20
_HISTORY = ("original", "min. c.i.", "max. c.i.")


class Estimate(NamedTuple):
    """Arrays end with the axis of the outputs."""

    summary: Summary
    together: Summary  # the outputs' indices, averaged with their variances for weights
    variance: Array
    weight: Array  # of the control variate
    extrapolated: Array  # the most that a Shapley effect owes to values beyond those seen
    history: Array  # (sizes, estimate and bounds, tables, q, k)


class _Part(NamedTuple):
    """For some of the outputs."""

    summary: Summary
    by_output: tuple[Array, ...]  # the arrays of `Estimate`
    mixed: Sums  # their share of `together`


def history_sizes(points: int) -> list[int]:
    return sorted({1 << power for power in range(points.bit_length())} | {points})


def estimate(
    design: SharedDesign, y: Array, orders: Array, control: ControlVariate | None,
    importance: Array, conf: float,
) -> Estimate:  # fmt: skip
    """`y` is `(points, scramblings, runs, k)`; `importance` is each output's squared unit."""
    shares, k = design.shares(orders), y.shape[-1]

    def for_some(outputs: slice) -> _Part:
        sums = plain_sums(design.sums(np.ascontiguousarray(y[..., outputs]), orders), shares)
        weight = np.zeros_like(sums.variance)
        if control is not None:
            sums, weight = control.applied(sums, orders, outputs)
        stages = [summarise(sums.first(size), conf) for size in history_sizes(len(y))]
        history = np.array([[stage.columns[name] for name in _HISTORY] for stage in stages])
        extrapolated = sums.extrapolated[: design.q].max(axis=0)
        by_output = (sums.means[-1], weight, extrapolated, history)
        return _Part(stages[-1], by_output, sums.mixed(importance[outputs]))

    groups = list(chunks(k, max(shares.size, y[..., 0].size), _CELLS))
    parts = on_threads(for_some, groups) if len(groups) > 1 else map(for_some, groups)
    summaries, by_output, total = [], [], None
    for part in parts:
        summaries.append(part.summary)
        by_output.append(part.by_output)
        total = part.mixed if total is None else total + part.mixed
    assert total is not None
    columns = {
        name: np.concatenate([summary.columns[name] for summary in summaries], axis=-1)
        for name in summaries[0].columns
    }
    summary = Summary(columns, summaries[0].interval)
    together = summarise(total, conf) if k > 1 else summary  # Lamboni, Monod and Makowski (2011)
    return Estimate(summary, together, *(np.concatenate(a, axis=-1) for a in zip(*by_output)))
