"""Adding points to a study, until its intervals are narrow enough."""

from collections.abc import Callable
from functools import partial
from typing import TypeVar

import numpy as np

from .. import _checks as check
from .._arrays import Array
from .._messages import warn
from .._paid_runs import keeping_runs, runs_of
from ..models._responses import MOST_MISSING, failed_rows, squeezed
from ..models._runner import Runner
from ._shapley import MainStudy

Kind = TypeVar("Kind", bound=MainStudy)

_MOST_CONSTANT_RUNS = 10_000  # until this many runs, a constant output may be a rare event


def run_to_tolerance(study: Kind, runner: Runner, steps: list[Callable[[], Array]]) -> Kind:
    """Run the design, then grow it by `steps` until the study has converged.

    A step adds rows to the study and returns them. If the steps end first, the study is finished on
    all its runs, with a warning. Any error on the way carries the responses so far.
    """
    with study._keeping_runs(runner):
        y, outputs = study._run(runner)
        for step in steps:
            # It is too soon to estimate if a rare event may not have shown yet, or if so many runs
            # have failed, perhaps by chance, that imputation would be refused.
            is_constant = np.isfinite(y).all() and not np.ptp(y, axis=0).all()
            may_yet_vary = is_constant and len(y) < _MOST_CONSTANT_RUNS
            imputes = runner.missing == "impute"
            too_many_failed = imputes and len(failed_rows(y)) > MOST_MISSING * len(y)
            if not (may_yet_vary or too_many_failed):
                draft, doubts = study._draft(y, outputs, runner.missing)
                if draft.converged or draft._is_held_up_by_law():
                    study._adopt(draft, doubts)
                    return _with_doubt_if_short(study)
            with keeping_runs(partial(_so_far, y)):
                rows = step()
            if not len(rows):
                break
            with keeping_runs(partial(earlier_and_later, y, len(rows))):
                more, outputs = study._run(runner, len(y), outputs)
            y = np.vstack([y, more])
        study._finish(y, outputs, runner.missing)
        return _with_doubt_if_short(study)


def _with_doubt_if_short(study: Kind) -> Kind:
    """Say why a study that has stopped has not converged, if it has not."""
    if study.converged:
        return study
    sentence = f"The `budget` ended first: {study._progress()}. Raise `budget`, or `tol`."
    if study._is_held_up_by_law():
        sentence = (
            f"The runs were stopped, since the law's error puts `tol` out of reach: "
            f"{study._progress()}. Fit the law to more rows, or raise `tol`."
        )
    study.doubts = [*study.doubts, sentence]
    warn(sentence)
    return study


def _so_far(y: Array, error: BaseException) -> Array:
    """The responses to keep when an error comes before any new run."""
    return squeezed(y)


def earlier_and_later(earlier: Array, rows: int, error: BaseException) -> Array:
    """All responses so far, with NaN for those of the last `rows` that the error does not hold."""
    later = np.full((rows, earlier.shape[1]), np.nan)
    if np.shape(runs_of(error)) == squeezed(later).shape:
        later = check.floats("y", runs_of(error)).reshape(later.shape)
    return squeezed(np.vstack([earlier, later]))
