"""The design of a study of `shapleyEffects`, and how it grows without losing a run."""

import re
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ..._doubts import collected_doubts
from ..._memory import design_numbers, fits, require_design
from ..._messages import ResponseError, listing, warn
from ..._paid_runs import keeping_runs
from ..._tables import stacked
from ..._types import Count, ModelLike
from ...answers._of_models import ModelStudy
from ...designs._shared import SharedDesign
from ...inputs._distribution import as_inputs
from ...inputs._labels import labelled
from ...inputs._law import Inputs, LawLike, refits_of, sampler_of
from ...inputs._rare_values import doubt_rare_values
from ...inputs._sample import codes
from ...models._model import as_runner, is_noisy_model
from ...models._responses import failed_rows, squeezed
from ...models._runner import Runner
from ...study._access import run
from ...study._declaration import code, setting
from ...study._growth import earlier_and_later, run_to_tolerance
from ...study._study import Report
from ...study._telling import Reading, warn_of_design
from ._extension import (
    EffectsPlan,
    doubt_small_design,
    drawn_rows,
    listed_like,
    points_for,
    require_same_law,
)
from ._repeated import RunDesign
from ._surrogate_points import surrogate_points


@dataclass(eq=False, repr=False)
class GrowingStudy(ModelStudy):
    """The half of an `EffectsStudy` that holds its design, and adds rows and responses to it."""

    _plan: EffectsPlan
    _: KW_ONLY
    model: ModelLike | None = code()
    """The model as given; None after `load`."""
    distribution: Inputs | None = code()
    """The input law; None after `load`."""
    budget: int = setting(fixed=True)
    """The cap on model runs."""
    control: bool = setting(check.flag)
    """Whether a surrogate serves as a control variate."""
    design: str = setting(fixed=True)
    """All "subsets", along "permutations", or for many inputs plain "draws"."""
    scramblings: int = setting(fixed=True)
    """The number of independent scramblings of Sobol' points."""
    _model_args: dict[str, Any] | None = code(None)

    def extend(
        self,
        budget: Count,
        *,
        model: ModelLike | None = None,
        distribution: LawLike | None = None,
        **model_args: object,
    ) -> Self:
        """Raise the study to a larger `budget` in place, keeping every run, and return it.

        After `load`, give the `model`, its further arguments and the `distribution` again. With no
        model, rows are added to `X`, and `tell` takes responses for the new rows or for all. A
        model must first repeat two of the study's runs, unless it is a `Model` with
        `reuse="trust"`.

        Examples
        --------
        >>> case = ps.testmodels.linear()
        >>> study = ps.shapleyEffects(case.model, case.inputs, 1000, rng=0)
        >>> len(study.X), len(study.extend(3000).X)
        (960, 2880)
        """
        model = self.model if model is None else model
        model_args = model_args or self._model_args or {}
        if is_noisy_model(model) and self._noise is None:
            raise ValueError(
                "`model` is noisy, but this study was drawn for one that is not. Make a new study."
            )
        runner = as_runner(model, model_args, takes_noise=True)
        if runner is not None and set(self._plan.arguments or []) - set(model_args):
            raise TypeError(
                f"The first runs had the arguments {listing(self._plan.arguments or [])}: give "
                f"them again."
            )
        if runner is not None and not self._told and not self._plan.known and self.y is not None:
            raise ValueError(
                "The study holds responses that it could not use. Mend them, and `tell` it first."
            )
        before = dict(vars(self))
        self._enlarge(check.count("budget", budget), distribution)
        self.model, self._model_args = model, model_args
        if runner is not None:
            runner.earlier, runner.derive = self._finished_runs(), self._derivation
            try:
                with self._keeping_runs(runner):
                    self._run_the_rest(runner)
            finally:
                if runner.earlier is not None:  # the model was refused, so nothing has changed
                    self.__dict__ = before
        return self

    def _enlarge(self, budget: int, distribution: Any) -> None:
        if distribution is None and self.distribution is None:
            raise TypeError(
                "`distribution` is missing: a study that was loaded needs its law again."
            )
        law = as_inputs(self.distribution if distribution is None else distribution)
        added = self._add_rows(budget, law)
        if self.y is not None:
            self.y = np.concatenate([self.y, np.full((added, *self.y.shape[1:]), np.nan)])
        vars(self).update(
            dict.fromkeys([*self._titles, "errors", "aggregated", "E", "V", "interval"]),
            explained=None,
            by_output=None,
            _told=False,
        )

    def _add_rows(self, budget: int, law: Inputs) -> int:
        """Check the larger budget and the law, extend the design, and count its new rows."""
        plan, design = replace(self._plan), self._run_design()
        points = points_for(budget, design.runs * self.scramblings, len(plan.orders))
        require_design("`budget`", points * design.stored_rows * self.scramblings, self.d)
        if law is not self.distribution:
            require_same_law(plan, design, law, self.X, self.colnames)
        X = listed_like(self.X, sampler_of(law).margins)
        if plan.surrogate_points is not None and isinstance(design, SharedDesign):
            seeds = (
                np.random.default_rng(plan.seeds).integers(2**53, size=self.scramblings).tolist()
            )
            more = surrogate_points(design, sampler_of(law), plan.player_of, seeds, points)
            recoded = not np.array_equal(codes(X)[0], codes(self.X)[0])
            plan.surrogate_points = more or (None if recoded else plan.surrogate_points)
        self.X = X
        self._begin_extension(plan, law, budget)
        return len(grow(self, points))

    def _begin_extension(self, plan: Any, law: Inputs, budget: int) -> None:
        """Take a copy of the plan, which may then grow, with the law and the new budget."""
        if self._told:
            plan.known = len(self.X)
        self._plan, self.distribution, self.budget = plan, law, budget
        self._refits = refits_of(law)
        self.call = re.sub(r"budget=\d+", f"budget={budget}", self.call)

    def _run_the_rest(self, runner: Runner) -> None:
        known = self._plan.known
        if not known:
            self._finish(*self._run(runner), runner.missing)
            return
        y = self.y.reshape(len(self.X), -1).copy()
        rows = np.setdiff1d(failed_rows(y), self.failed)
        if len(rows) == len(y) - known and self.distribution is not None:
            self._follow_plan(runner, self.distribution, known)

        def so_far(error: BaseException) -> Array | None:
            y[rows] = earlier_and_later(y[:0], len(rows), error).reshape(len(rows), -1)
            return squeezed(y) if runner.earlier is None else None

        with keeping_runs(so_far):
            later = self._run_rows(runner, rows, self.outputs)
        y[rows] = self._alike(*later)
        only_earlier = np.isin(failed_rows(y), self.failed).all()
        self._finish(y, self.outputs, "impute" if only_earlier else runner.missing)

    def _alike(self, y: Array, names: list[str] | None) -> Array:
        """Later responses, with the outputs of the earlier ones."""
        k = len(self.outputs or [0])
        if y.shape[1] != k:
            raise ResponseError(f"The new runs have {y.shape[1]} outputs, but the study has {k}.")
        found, wanted = self._in_full(names), self._in_full(self.outputs)
        return y[:, check.alignment("y", found, wanted)] if found and wanted else y

    def _given(self, y: Any, how: Reading, start: int = 0) -> tuple[Array, list[str] | None]:
        known = self._plan.known
        if self._told or not known:
            return super()._given(y, how)
        kept = self.y.reshape(len(self.X), -1)
        try:
            everything = self._alike(*super()._given(y, how))
            return np.where(np.isnan(everything), kept, everything), self.outputs
        except ResponseError as error:
            try:
                later = self._alike(*super()._given(y, how, known))
            except ResponseError as other:
                raise ResponseError(f"For the new rows: {other} For all rows: {error}") from None
        return np.vstack([kept[:known], later]), self.outputs

    def _report(self) -> Report:
        if self._told or not self._plan.known:
            return super()._report()
        runs, known = len(self.X), self._plan.known
        return Report(
            [],
            {},
            [
                f"Design of {runs} runs, waiting for responses to the last {runs - known}: use "
                f"tell()."
            ],
        )

    def _after_growth(self, start: int, stop: int) -> None:
        """Draw whatever else the points `start` to `stop` of each scrambling need."""

    def _run_design(self) -> RunDesign:
        """Where the model is run."""
        return self._design()

    def _design(self) -> SharedDesign:
        return self._shared_design(self.design, self._plan.families)


Kind = TypeVar("Kind", bound=GrowingStudy)


def grow(study: GrowingStudy, points: int) -> Array:
    """Extend the design to `points` in each scrambling, and return the new rows.

    The study's doubts become those of the larger design. `warn_of_design` gives their warnings.
    """
    assert study.distribution is not None
    plan, start = study._plan, len(study._plan.orders)
    values, orders = drawn_rows(plan, study._run_design(), study.distribution, start, points)
    rows = labelled(values, study.colnames, sampler_of(study.distribution).margins)
    study.X = stacked(study.X, rows) if start else rows
    study._after_growth(start, points)
    plan.orders = np.concatenate([plan.orders, orders]) if start else orders
    with collected_doubts() as doubts:
        doubt_small_design(plan, study._run_design())
        sampler = sampler_of(study.distribution)
        doubt_rare_values(sampler, codes(study.X)[0], study.colnames, "Use more runs.")
    study._design_doubts, study.doubts = doubts.sentences, list(doubts.sentences)
    return rows


def grow_if_room(study: GrowingStudy, points: int) -> Array:
    if fits(design_numbers(points * study._run_design().stored_rows * study.scramblings, study.d)):
        return grow(study, points)
    warn("The design has grown as far as memory allows, which ends the `budget`.")
    return study.X[:0]


def run_design(study: Kind, runner: Runner | None, steps: list[Callable[[], Array]]) -> Kind:
    """Run a new study's first rows. With `tol`, each of the `steps` adds more, if need be."""
    study._model_args = {} if runner is None else runner.arguments
    study._plan.arguments = list(study._model_args)
    if runner is None or study.tol is None:
        warn_of_design(study)
        return run(study, runner)
    run_to_tolerance(study, runner, steps)
    warn_of_design(study)  # only now, since a design that grows may lift its doubts
    return study
