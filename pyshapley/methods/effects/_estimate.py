"""The estimate for every output of a shared design, a few outputs at a time to bound memory."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array, chunks
from ..._threads import on_threads
from ...designs._shared import AllCosts, SharedDesign
from ...designs._sums import Sums, plain_sums
from ...uncertainty._proportional import DRAWS, proportional_columns
from ...uncertainty._summary import Summary
from ...uncertainty._unseen import with_room
from ._control_variate import ControlVariate
from ._errors import summarise, trials_of

_CELLS = 2**20
_ROUND_OFF = 1e-16  # of Var(Y)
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
    plain: Array  # and of its means with no control variate


def history_sizes(points: int) -> list[int]:
    return sorted({1 << power for power in range(points.bit_length())} | {points})


def estimate(
    design: SharedDesign, y: Array, orders: Array, control: ControlVariate | None,
    importance: Array, conf: float,
) -> Estimate:  # fmt: skip
    """`y` is `(points, scramblings, runs, k)`; `importance` is each output's squared unit."""
    informs, k, main = design.informs(orders), y.shape[-1], slice(3 * design.q)

    def for_some(outputs: slice) -> _Part:
        sums = plain_sums(design.sums(np.ascontiguousarray(y[..., outputs]), orders), informs)
        weight, plain = np.zeros_like(sums.variance), sums
        if control is not None:
            sums, weight = control.applied(sums, orders, outputs)
        stages = [summarise(sums.only(main).first(size), conf) for size in history_sizes(len(y))]
        stages[-1].further = _further(design, sums, plain.indices, conf)
        history = np.array([[stage.columns[name] for name in _HISTORY] for stage in stages])
        extrapolated = sums.extrapolated[: design.q].max(axis=0)
        by_output = (sums.means[-1], weight, extrapolated, history)
        return _Part(
            stages[-1],
            by_output,
            sums.mixed(importance[outputs]),
            plain.means @ importance[outputs, None],
        )

    groups = list(
        chunks(
            k,
            max(informs.size, y[..., 0].size, DRAWS * (design.quantities - main.stop - 1)),
            _CELLS,
        )
    )
    parts = on_threads(for_some, groups) if len(groups) > 1 else map(for_some, groups)
    summaries, by_output, total = [], [], None
    plain = np.zeros((design.quantities, 1))
    for part in parts:
        summaries.append(part.summary)
        by_output.append(part.by_output)
        plain += part.plain
        total = part.mixed if total is None else total + part.mixed
    assert total is not None
    summary = together = Summary(_joined([own.columns for own in summaries]), summaries[0].interval)
    summary.further = {
        name: _joined([own.further[name] for own in summaries]) for name in summaries[0].further
    }
    if k > 1:  # Lamboni, Monod and Makowski (2011)
        together = summarise(total.only(main), conf)
        together.further = _further(design, total, plain[:-1] / plain[-1], conf)
    return Estimate(summary, together, *(np.concatenate(a, axis=-1) for a in zip(*by_output)))


def _joined(parts: list[dict[str, Array]]) -> dict[str, Array]:
    return {name: np.concatenate([part[name] for part in parts], axis=-1) for name in parts[0]}


def _further(
    design: SharedDesign, sums: Sums, plain: Array, conf: float
) -> dict[str, dict[str, Array]]:
    """In `plain`, the indices with no control variate, an unused input costs exactly 0."""
    if not isinstance(design, AllCosts):
        return {}
    pairs, costs = (
        {name: column[0] for name, column in summarise(sums.only(own), conf, 1).columns.items()}
        for own in (design.pairs, design.costs)
    )
    by_scrambling = sums.only(design.costs).influences().sum(axis=0)
    errors = np.tensordot(
        np.random.default_rng(0).standard_normal((DRAWS, len(by_scrambling))), by_scrambling, 1
    )
    proportional = proportional_columns(costs, errors, plain[design.costs] < _ROUND_OFF, conf)
    return {
        "Owen": with_room(pairs, trials_of(sums), conf, signed=True),
        "PME": with_room(proportional, trials_of(sums), conf),
    }
