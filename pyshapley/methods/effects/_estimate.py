"""The estimate for every output of a shared design, a few outputs at a time to bound memory."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, chunks
from ..._threads import on_threads
from ...designs._shared import SharedDesign
from ...designs._sums import Sums, plain_sums
from ...uncertainty._budget import ErrorBudget, Indices
from ._control_variate import ControlVariate
from ._errors import error_budget, indices_of

_CELLS_AT_ONCE = 2**20
# For some of the outputs: their plain sums, the sums to use, and the control variate's weights.
SumsOf = Callable[[slice], tuple[Sums, Sums, Array]]


class Estimate(NamedTuple):
    """What the responses give. Every array ends with the axis of the outputs."""

    each: Indices
    together: Indices | None
    """The outputs' indices, averaged with their variances for weights; None for one output."""
    earlier: list[ErrorBudget]
    """The three tables at each of the `history_sizes` but the last."""
    variance: Array
    weight: Array
    """The control variate's weight."""
    extrapolated: Array
    """The most that a Shapley effect owes to the surrogate's values beyond the responses seen."""


class _Batch(NamedTuple):
    """The work on some of the outputs."""

    estimate: Estimate
    mixed: Sums
    """Their part of the sums of all the outputs together."""
    plain_means: Array
    """The same of the means with no control variate."""


def history_sizes(points: int) -> list[int]:
    """The points in each scrambling at which the plot of convergence shows the indices."""
    return sorted({1 << power for power in range(points.bit_length())} | {points})


def sums_of_runs(
    design: SharedDesign, y: Array, orders: Array, control: ControlVariate | None
) -> SumsOf:
    """The sums of `(points, scramblings, runs, k)` responses, which are centred and scaled."""
    informs = design.informs(orders)

    def sums_of(outputs: slice) -> tuple[Sums, Sums, Array]:
        plain = plain_sums(design.sums(np.ascontiguousarray(y[..., outputs]), orders), informs)
        if control is None:
            return plain, plain, np.zeros_like(plain.variance)
        return plain, *control.applied(plain, orders, outputs)

    return sums_of


def estimate(
    design: SharedDesign, sums_of: SumsOf, orders: Array, importance: Array, conf: float
) -> Estimate:
    """The indices and their error budgets. `importance` weights the outputs' aggregates."""
    k, main, sizes = len(importance), slice(3 * design.q), history_sizes(len(orders))

    def for_some(outputs: slice) -> _Batch:
        plain, sums, weight = sums_of(outputs)
        earlier = [error_budget(sums.only(main).first(n), conf) for n in sizes[:-1]]
        extrapolated = sums.extrapolated[: design.q].max(axis=0)
        each = indices_of(design, sums, plain.indices, conf)
        return _Batch(
            Estimate(each, None, earlier, sums.means[-1], weight, extrapolated),
            sums.mixed(importance[outputs]),
            plain.means @ importance[outputs],
        )

    cells = orders.shape[0] * orders.shape[1] * max(design.quantities, design.runs)
    groups = list(chunks(k, cells, _CELLS_AT_ONCE))
    batches = on_threads(for_some, groups) if len(groups) > 1 else map(for_some, groups)
    first = next(batches)
    parts, mixed, plain_means = [first.estimate], first.mixed, first.plain_means
    for batch in batches:
        parts.append(batch.estimate)
        mixed, plain_means = mixed + batch.mixed, plain_means + batch.plain_means

    # Adding the outputs' sums weights their indices by their variances (Lamboni et al. 2011).
    together = None
    if k > 1:
        together = indices_of(design, mixed, plain_means[:-1] / plain_means[-1], conf)
    return Estimate(
        each=Indices.joined([part.each for part in parts]),
        together=together,
        earlier=[ErrorBudget.joined(stage) for stage in zip(*(part.earlier for part in parts))],
        variance=np.concatenate([part.variance for part in parts]),
        weight=np.concatenate([part.weight for part in parts]),
        extrapolated=np.concatenate([part.extrapolated for part in parts]),
    )
