"""The study of `shapleyTarget`."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._doubts import doubt
from ..._paid_runs import keeping_runs
from ..._tables import stacked
from ..._types import ModelLike
from ...answers._curves import Curve
from ...answers._laws import ready_sampler, sample_table
from ...answers._mixins import AnsweringStudy
from ...inputs._labels import labelled
from ...inputs._law import Inputs, LawLike
from ...inputs._rare_values import doubt_rare_values
from ...inputs._sample import codes
from ...models._markers import doubt_markers
from ...models._model import Model
from ...models._responses import MOST_MISSING, Advice, failed_rows, require_finite
from ...study import _failures as failures
from ...study._budget_tables import probability_tables
from ...study._declaration import code, result, setting, stored_as
from ...study._growth import earlier_and_later
from ...uncertainty._budget import Assessment, ErrorBudget, Indices
from ...uncertainty._unseen import Trials
from ._by_kriging import by_kriging
from ._by_sampling import by_sampling, fitted_limit_state
from ._curves import event_curves, threshold_error
from ._errors import Outcome
from ._event import Event
from ._law_error import law_error
from ._walks import Walker

_RUNS_FOR_CURVES = 4000  # to which their surrogate is fitted
_NEGLIGIBLE = 0.05  # of the event's probability


@stored_as("shapleyTarget")
@dataclass(eq=False, repr=False, kw_only=True)
class TargetStudy(AnsweringStudy):
    """What `shapleyTarget` returns. `X` and `y` hold every run; `E` and `V` are the event's.

    Examples
    --------
    >>> study = ps.shapleyTarget(lambda X: X.sum(axis=1), [stats.norm()] * 2, 4, 2000, rng=0)
    >>> round(float(study.probability["original"].iloc[0]), 4)
    0.0023
    """

    model: ModelLike | None = code()
    """The model as given; None after `load`."""
    distribution: Inputs | None = code()
    """The input law; None after `load`."""
    threshold: float = setting(fixed=True)
    """The level that the output passes in the event."""
    upper: bool = setting(fixed=True)
    """Whether the event is above it."""
    budget: int = setting(fixed=True)
    """The cap on model runs."""
    method: str
    """By "sampling" of the model itself, or by "kriging"."""
    probability: pd.DataFrame = result()
    """The event's probability, in one row."""

    _OF_WHAT = "the variance of the event's indicator"
    _CURVE_LABEL = "Probability of the event"
    _WHY_ONE_OUTPUT = "an event is one output past `threshold`. Return that one alone"
    _ADVICE_ON_RUNS = (
        "No run is lost: this error holds the `study`, with its runs in `X` and `y`. To go on "
        "from them another time, give the `Model` a `checkpoint`."
    )

    def _given(self, *given: Any, **options: Any) -> Any:
        return self._finish()

    def _finish(self, *given: Any, **options: Any) -> None:
        raise TypeError(
            "The runs of `shapleyTarget` steer its design, so it takes no responses. Call it "
            "again: with a `Model` that has a `checkpoint`, no run is repeated."
        )

    def _take(self, outcome: Outcome | None, event: Event) -> None:
        """Set the results. If the event is `opposite`, the outcome is that of its complement."""
        q, opposite = len(self._plan.free), event.opposite
        budget, doubts, surrogate = outcome or self._without_failures(opposite)
        if self._refits is not None and surrogate is not None:
            budget = budget.plus(law_error(event, surrogate, self._refits, budget.estimate[-1]))
        indices = budget.mapped(lambda array: array[:-1].reshape(3, q, 1))
        indices = replace(indices, trials=Trials(np.array(len(self.y)), rare=np.array(False)))
        counted = (
            "kriging's error and Monte Carlo's"
            if self.method == "kriging"
            else "Monte Carlo's error"
        )
        counted += "; and for the law's error" * (self._refits is not None)
        self._publish(Assessment(Indices(indices), None, f"for {counted}"), ["Y1"], np.asarray)
        of_probability = replace(budget.mapped(lambda array: array[-1:]), logarithmic=True)
        self.probability, errors = probability_tables(of_probability, self.conf, opposite)
        self.errors = pd.concat([self.errors, errors])
        p = budget.estimate[-1]
        self.E, self.V, self._told = float(1 - p if opposite else p), float(p * (1 - p)), True
        opening = f"The {len(self.X)} runs, which are in `X` and `y`, support no answer."
        doubt(*doubts, opening=opening)

    def _without_failures(self, opposite: bool) -> Outcome:
        """Nothing can be estimated from runs that all fell on one side of the threshold."""
        y, side = self.y[np.isfinite(self.y)], "on one side" if opposite else "short"
        reason = (
            f"In {len(self.y)} runs, no {'safe point' if opposite else 'failure'} was found: "
            f"all fell {side} of the `threshold`, from {y.min():.4g} to {y.max():.4g}."
        )
        return Outcome(ErrorBudget(np.full(3 * len(self._plan.free) + 1, np.nan), []), [reason])

    def _curves(self, n: int, distribution: LawLike | None) -> list[Curve]:
        sampler, probability = ready_sampler(self, distribution), float(self.E)
        if np.isnan(probability):
            raise ValueError(
                "The runs all fell on one side of the `threshold`, so they give no curves."
            )
        walker = Walker(sampler, np.arange(sampler.p), np.random.default_rng(0))
        event = Event(np.asarray, self.threshold, 1 if self.upper else -1, walker)
        rows = np.random.default_rng(0).permutation(len(self.y))[:_RUNS_FOR_CURVES]
        event.X, event.y = codes(self.X)[0][rows], self.y[rows]
        limit_state, (X, exceedances) = fitted_limit_state(event), event.smoothed()
        error = threshold_error(limit_state, X[::4], exceedances[::4])  # which it has not seen
        return event_curves(limit_state, error, sampler, probability, n, self.conf)

    def _input_sample(self, distribution: LawLike | None) -> pd.DataFrame:
        return sample_table(ready_sampler(self, distribution), self.colnames)

    def _opening(self) -> str:
        return f"{self._preamble()[-1]}. {super()._opening()}"

    def _preamble(self) -> list[str]:
        p, _, low, high = self.probability.iloc[0]
        return [
            *super()._preamble(),
            f"Probability that the output is {'above' if self.upper else 'below'} "
            f"{self.threshold:g}: {p:.4g}, from {low:.4g} to {high:.4g}",
        ]

    def _on_method(self) -> list[str]:
        method = {
            "kriging": "Method: kriging that adds runs near the threshold.",
            "sampling": "Method: importance sampling, with a surrogate as a control variate.",
        }[self.method]
        return [method]

    def _samples_a_surrogate(self) -> bool:
        return self.method == "kriging"


def run_event(
    study: TargetStudy, model: Model, model_args: dict[str, Any], walker: Walker
) -> TargetStudy:
    """Spend the study's budget on runs that steer their own design, and set its results."""

    def run(X: Array) -> Array:
        rows, earlier = labelled(X, study.colnames, walker.sampler.margins), study.y[:, None]
        study.X = stacked(study.X, rows) if len(earlier) else rows
        with keeping_runs(partial(earlier_and_later, earlier, len(X))):
            y = study._run(model, rows, model_args, len(earlier))[0]
        study.y = np.r_[study.y, y[:, 0]]
        study.failed = failed_rows(study.y[:, None])
        if model.missing == "raise" or len(study.failed) > MOST_MISSING * len(study.y):
            with keeping_runs(lambda error: study.y):
                require_finite(study.y[:, None], study.X, study.colnames, advice=Advice.MODEL)
        return y[:, 0]

    event, study.y = Event(run, study.threshold, 1 if study.upper else -1, walker), np.empty(0)
    with study._keeping_runs():
        outcome = (by_kriging if study.method == "kriging" else by_sampling)(event, study.budget)
    with study._estimating() as doubts:
        study._take(outcome, event)
        # A label that no run has may always fail, which matters unless it is rarer than the event.
        finished, least = event.X[np.isfinite(event.y)], _NEGLIGIBLE * float(study.V)
        doubt_rare_values(walker.sampler, finished, study.colnames, "Raise `budget`.", least)
        doubt_markers(study.y[:, None], ["Y1"])
        if len(study.failed):
            filled = study.method == "sampling"
            study._failure_notes = failures.described(study.X, study.colnames, study.failed, filled)
            failures.doubt_regions(study._failure_notes)
    doubts.warn()
    return study
