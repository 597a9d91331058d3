"""The study of `shapleyTarget`."""

import itertools
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._doubts import Doubts, collected_doubts, doubt
from ..._messages import ResponseError
from ..._paid_runs import keeping_runs
from ..._types import ModelLike
from ...answers._curves import Curve
from ...answers._laws import checked_law, ready_sampler, sample_table
from ...answers._mixins import AnsweringStudy
from ...inputs._law import Inputs, LawLike, sampler_of
from ...inputs._rare_values import doubt_rare_values
from ...inputs._sample import codes
from ...inputs._sketch import Sketch
from ...models._model import as_runner
from ...models._responses import MOST_MISSING, Advice, failed_rows, require_finite
from ...models._runner import Runner
from ...study import _failures as failures
from ...study._access import note_runs
from ...study._budget_tables import probability_tables
from ...study._declaration import code, result, setting, stored_as
from ...study._growth import earlier_and_later
from ...study._plan import Plan
from ...study._players import players_of
from ...study._study import Report
from ...study._telling import Reading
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


@dataclass
class TargetPlan(Plan):
    """What a study that was stopped needs to go on. A finished one keeps none of it."""

    sketch: Array | None = None  # of its law
    start: dict[str, Any] | None = None  # the state of its random generator at the start
    steps: list[Any] | None = None  # each draw so far, with the state in which it left that


@stored_as("shapleyTarget")
@dataclass(eq=False, repr=False)
class TargetStudy(AnsweringStudy):
    """What `shapleyTarget` returns. `X` and `y` hold every run; `E` and `V` are the event's.

    If an error or an interrupt stops it, `tell` goes on from its runs, with any responses that it
    is given, and makes those that are still NaN. After `load`, set its `model` and `distribution`.

    Examples
    --------
    >>> study = ps.shapleyTarget(lambda X: X.sum(axis=1), [stats.norm()] * 2, 4, 2000, rng=0)
    >>> round(float(study.probability["original"].iloc[0]), 4)
    0.0023
    """

    _plan: TargetPlan
    _: KW_ONLY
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
    _model_args: dict[str, Any] | None = code(None)
    _first_model: ModelLike | None = code(None)  # which need not prove that it made the runs

    _OF_WHAT = "the variance of the event's indicator"
    _CURVE_LABEL = "Probability of the event"
    _WHY_ONE_OUTPUT = "an event is one output past `threshold`. Return that one alone"
    _ADVICE_ON_RUNS = (
        "No run is lost: `last_study()` returns the study, which is also this error's `study`. "
        "`tell` it, with mended responses `y` or with none, and it makes the runs that it lacks."
    )

    def _given(self, y: Any, how: Reading, start: int = 0) -> tuple[Array, list[str] | None]:
        self._require_stopped()
        return super()._given(y, how)

    def _require_stopped(self) -> None:
        if self._plan.steps is None:
            raise TypeError(
                "The runs of `shapleyTarget` steer its design, so it takes no responses. Call it "
                "again: with a `Model` that has a `checkpoint`, its runs are reused."
            )

    def _finish(self, y: Array, outputs: list[str] | None, missing: str = "raise") -> None:
        """Go on with a study that was stopped."""
        self._require_stopped()
        plan, runner = self._plan, as_runner(self.model, self._model_args or {})
        if runner is None or self.distribution is None:
            raise TypeError("To go on, set the study's `model` and `distribution`, and `tell` it.")
        law = checked_law(self.distribution, self.colnames, self.X)
        if plan.sketch is None or not Sketch(sampler_of(law)).is_same_as(plan.sketch):
            raise ValueError("`distribution` is not the law from which the study was drawn.")
        if y.shape[1] > 1:
            raise ResponseError(f"`y` has {y.shape[1]} outputs, but {self._WHY_ONE_OUTPUT}.")
        self.y, self.distribution, gaps = y[:, 0].copy(), law, failed_rows(y)
        self.failed = gaps if missing == "impute" else np.intersect1d(self.failed, gaps)
        if self.model is not self._first_model:
            runner.earlier = self._finished_runs()
            runner.check_earlier(self.colnames, self._value_types())
            note_runs(self, runner.trusted, runner.is_unmarked)
        assert plan.start is not None
        rng = np.random.Generator(getattr(np.random, plan.start["bit_generator"])())
        rng.bit_generator.state = plan.start
        run_event(self, runner, rng)

    def _responses_at(self, runner: Runner, X: Array, start: int) -> Array:
        """The responses to the rows from `start`, which are `X`. Those that lack one are run."""
        assert self.distribution is not None
        stop = start + len(X)
        if stop > len(self.y):
            self._take_points(self.distribution, start, X)
            self.y = np.r_[self.y, np.full(len(X), np.nan)]
        rows = np.setdiff1d(start + failed_rows(self.y[start:stop, None]), self.failed)

        def so_far(error: BaseException) -> Array | None:
            self.y[rows] = earlier_and_later(np.empty((0, 1)), len(rows), error)
            return self.y if np.isfinite(self.y).any() else None

        if len(rows):
            with keeping_runs(so_far):
                self.y[rows] = self._run_rows(runner, rows, None)[0][:, 0]
        y = self.y[:stop, None]
        gaps = failed_rows(y)
        is_allowed = runner.missing == "impute" or np.isin(gaps, self.failed).all()
        with keeping_runs(lambda error: self.y), collected_doubts():
            if not is_allowed or len(gaps) > MOST_MISSING * stop:
                require_finite(y, self.X, self.colnames, advice=Advice.MODEL_OR_TELL)
            self._require_no_markers(y, ["Y1"])  # at once, since a marker would steer the design
        self.failed = np.union1d(self.failed, gaps)
        return self.y[start:stop].copy()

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

    def _report(self) -> Report:
        if self._told or self._plan.steps is None:
            return super()._report()
        made = int(np.isfinite(self.y).sum())
        return Report([], {}, [f"Stopped after {made} of {self.budget} runs: tell() goes on."])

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


def run_event(study: TargetStudy, runner: Runner, rng: np.random.Generator) -> TargetStudy:
    """Spend the study's budget on runs that steer their own design, and set its results.

    A study that was stopped takes its earlier steps again, with the points and the runs that it
    has.
    """
    law, plan = study.distribution, study._plan
    assert law is not None
    sketch = Sketch(sampler_of(law))
    if plan.steps is None:
        plan.sketch, plan.start, plan.steps = sketch.values, dict(rng.bit_generator.state), []
        study._first_model, study._model_args = study.model, runner.arguments
    walker = Walker(sampler_of(law), players_of(study.groups, study.colnames, law).player_of, rng)
    key = [*study._design_key(law), study.threshold, walker.allowed]
    steps, numbers = plan.steps, itertools.count()

    def planned(draw: Callable[[], Any]) -> Any:
        if (number := next(numbers)) == len(steps):
            step = runner.planned([key, number], sketch, lambda: [draw(), rng.bit_generator.state])
            steps.append(step)
        drawn, rng.bit_generator.state = steps[number]
        return drawn

    def run(X: Array) -> Array:
        return study._responses_at(runner, X, len(event.y))

    event = Event(run, study.threshold, 1 if study.upper else -1, walker, planned=planned)
    with study._keeping_runs(runner):
        outcome = (by_kriging if study.method == "kriging" else by_sampling)(event, study.budget)
        doubts = _estimate(study, event, outcome)
    plan.sketch = plan.start = plan.steps = None
    doubts.warn()
    return study


def _estimate(study: TargetStudy, event: Event, outcome: Outcome | None) -> Doubts:
    with study._estimating() as doubts:
        study._take(outcome, event)
        # A label that no run has may always fail, which matters unless it is rarer than the event.
        finished, least = event.X[np.isfinite(event.y)], _NEGLIGIBLE * float(study.V)
        doubt_rare_values(event.walker.sampler, finished, study.colnames, "Raise `budget`.", least)
        study._require_no_markers(study.y[:, None], ["Y1"])
        if len(study.failed):
            filled = study.method == "sampling"
            study._failure_notes = failures.described(study.X, study.colnames, study.failed, filled)
            failures.doubt_regions(study._failure_notes)
    return doubts


def give_model(
    study: TargetStudy, model: ModelLike, arguments: dict[str, Any], is_first: bool
) -> None:
    """Give a study that was stored its model again, which `is_first` if it made the runs."""
    study.model, study._model_args, study._first_model = (
        model,
        arguments,
        model if is_first else None,
    )
