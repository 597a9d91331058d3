"""Adding points to a `shapleyEffects` study, until its intervals are narrow enough."""

from functools import partial
from typing import Any

import numpy as np

from .. import _checks as check
from .._arrays import Array
from .._memory import design_numbers, fits
from .._messages import warn
from .._paid_runs import keeping_runs, runs_of
from ..inputs._law import sampler_of
from ..models._model import Model, evaluate
from ..models._responses import squeezed
from ._effects import EffectsStudy

_PATIENCE = 10_000  # runs for which an output that has not varied yet is waited for


def grow(study: EffectsStudy, points: int) -> Array:
    """Extend the design to `points` in each scrambling, and return the new rows."""
    assert study.distribution is not None
    sampler, plan = sampler_of(study.distribution), study._plan
    start = len(plan.orders)
    values, orders = study._design().build(
        sampler, plan.owner, plan.seeds, start, points, sampler.values
    )
    rows = sampler.with_fixed(values.reshape(-1, sampler.p))
    study.X = np.vstack([study.X, rows]) if start else rows
    plan.orders = np.concatenate([plan.orders, orders]) if start else orders
    return rows


def run_to_tolerance(
    study: EffectsStudy, model: Model, model_args: dict[str, Any], sizes: list[int]
) -> EffectsStudy:
    """Run the design, then grow it through `sizes` until the study has converged."""
    with study._keeping_runs():
        y, outputs = evaluate(model, study.X, study.colnames, model_args)
        for size in sizes:
            if _told_if_converged(study, y, outputs):
                return study
            if not fits(design_numbers(len(y) * size / len(study._plan.orders), study.d)):
                warn("The design has grown as far as memory allows, which ends the `budget`.")
                break
            rows = grow(study, size)
            with keeping_runs(partial(_earlier_and_later, y, len(rows))):
                more, outputs = evaluate(model, rows, study.colnames, model_args, len(y), outputs)
            y = np.vstack([y, more])
        study._finish(y, outputs)
        if not study.converged:
            warn(f"The `budget` ended first: {study._progress()}. Raise `budget`, or `tol`.")
    return study


def _told_if_converged(study: EffectsStudy, y: Array, outputs: list[str] | None) -> bool:
    if len(y) < _PATIENCE and np.isfinite(y).all() and not np.ptp(y, axis=0).all():
        return False  # a rare event may not have shown yet
    draft = study._draft(y, outputs)
    if draft.converged:
        study._adopt(draft)
    return study._told


def _earlier_and_later(earlier: Array, rows: int, error: BaseException) -> Array:
    """All responses so far, with NaN for those of the last `rows` that the error does not hold."""
    later = np.full((rows, earlier.shape[1]), np.nan)
    if np.shape(runs_of(error)) == squeezed(later).shape:
        later = check.floats("y", runs_of(error)).reshape(later.shape)
    return squeezed(np.vstack([earlier, later]))
