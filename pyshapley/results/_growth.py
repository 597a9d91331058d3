"""Adding points to a study, until its intervals are narrow enough."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .. import _checks as check
from .._arrays import Array
from .._memory import design_numbers, fits
from .._messages import warn
from .._paid_runs import keeping_runs, runs_of
from .._tables import stacked
from ..inputs._labels import labelled
from ..inputs._law import sampler_of
from ..models._model import Model, evaluate
from ..models._responses import squeezed
from ._effects import EffectsStudy
from ._shapley import PlayersStudy

Kind = TypeVar("Kind", bound=PlayersStudy)

_PATIENCE = 10_000  # runs for which an output that has not varied yet is waited for


def grow(study: EffectsStudy, points: int) -> Array:
    """Extend the design to `points` in each scrambling, and return the new rows."""
    assert study.distribution is not None
    sampler, plan = sampler_of(study.distribution), study._plan
    start = len(plan.orders)
    values, orders = study._design().build(
        sampler, plan.owner, plan.seeds, start, points, sampler.values
    )
    rows = labelled(
        sampler.with_fixed(values.reshape(-1, sampler.p)), study.colnames, sampler.margins
    )
    study.X = stacked(study.X, rows) if start else rows
    plan.orders = np.concatenate([plan.orders, orders]) if start else orders
    return rows


def grow_if_room(study: EffectsStudy, points: int) -> Array:
    if fits(design_numbers(len(study.X) * points / len(study._plan.orders), study.d)):
        return grow(study, points)
    warn("The design has grown as far as memory allows, which ends the `budget`.")
    return study.X[:0]


def run_to_tolerance(
    study: Kind, model: Model, model_args: dict[str, Any], steps: list[Callable[[], Array]]
) -> Kind:
    """Run the design, then grow it by `steps` until the study has converged.

    A step adds rows to the study and returns them.
    """
    with study._keeping_runs():
        y, outputs = evaluate(model, study.X, study.colnames, model_args)
        for step in steps:
            # A rare event may not have shown yet.
            flat = len(y) < _PATIENCE and np.isfinite(y).all() and not np.ptp(y, axis=0).all()
            draft = None if flat else study._draft(y, outputs)
            if draft is not None and draft.converged:
                study._adopt(draft)
                return study
            with keeping_runs(partial(_so_far, y)):
                rows = step()
            if not len(rows):
                break
            with keeping_runs(partial(_earlier_and_later, y, len(rows))):
                more, outputs = evaluate(model, rows, study.colnames, model_args, len(y), outputs)
            y = np.vstack([y, more])
        study._finish(y, outputs)
        if not study.converged:
            warn(f"The `budget` ended first: {study._progress()}. Raise `budget`, or `tol`.")
    return study


def _so_far(y: Array, error: BaseException) -> Array:
    return squeezed(y)


def _earlier_and_later(earlier: Array, rows: int, error: BaseException) -> Array:
    """All responses so far, with NaN for those of the last `rows` that the error does not hold."""
    later = np.full((rows, earlier.shape[1]), np.nan)
    if np.shape(runs_of(error)) == squeezed(later).shape:
        later = check.floats("y", runs_of(error)).reshape(later.shape)
    return squeezed(np.vstack([earlier, later]))
