"""The study of `shapleyEffects`."""

import re
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ..._doubts import collected_doubts, doubt
from ..._memory import design_numbers, fits, require_design
from ..._messages import ResponseError, listing, warn
from ..._paid_runs import keeping_runs
from ..._tables import stacked
from ..._types import Count, ModelLike
from ...answers._of_models import ModelStudy
from ...answers._stand_in import StandIn, of_table_fit
from ...answers._what_if_study import what_if_study
from ...designs._shared import SharedDesign
from ...display import _plots as plots
from ...inputs._labels import labelled
from ...inputs._law import Inputs, LawLike, as_inputs, refits_of, sampler_of
from ...inputs._quantiles import scores_of
from ...inputs._rare_values import doubt_rare_values
from ...inputs._sample import codes
from ...models._model import as_model, is_noisy_model
from ...models._responses import Responses, failed_rows, squeezed
from ...study._budget_tables import history_of_intervals
from ...study._declaration import code, result, setting, stored_as
from ...study._growth import earlier_and_later
from ...study._study import Report
from ...study._tables import flat_table
from ...surrogates._of_table import TableFit
from ...uncertainty import _constants as constants
from ...uncertainty._budget import Assessment
from ...uncertainty._effective import effective_number
from ._control_variate import FOLDS, ControlVariate
from ._estimate import Estimate, estimate, history_sizes, sums_of_runs
from ._extension import (
    EffectsPlan,
    doubt_small_design,
    drawn_rows,
    listed_like,
    points_for,
    require_same_law,
)
from ._gaps import with_gaps_filled
from ._law_error import mean_response, quick_surrogate
from ._repeated import RunDesign
from ._surrogate_points import SurrogatePoints, surrogate_points

_MOST_FOR_ANSWERS = 50_000  # runs, to which a surrogate is fitted when a question is asked
_MUCH_EXTRAPOLATED = 0.02  # of the variance, from which the printout tells of a long tail


@stored_as("shapleyEffects")
@dataclass(eq=False, repr=False)
class EffectsStudy(ModelStudy):
    """What `shapleyEffects` returns.

    `X` is nested by point, scrambling and run, so that more points only add rows at its end.

    Examples
    --------
    >>> study = ps.shapleyEffects(None, [stats.norm()] * 2, 100)
    >>> study.design, study.scramblings
    ('subsets', 12)
    """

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
    control_weight: float | Array = result()
    """The control variate's weight, 0 where it backed off; an array for several outputs."""
    _effective_pairs: float = result(key="_carriers", before=None)
    _extrapolated: float = result(0.0)
    _history_runs: Array = result(before=None)
    _history: Array = result(before=None)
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
        model, rows are added to `X`, and `tell` takes responses for the new rows or for all.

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
        runner = as_model(model, model_args, takes_noise=True)
        if runner is not None and set(self._plan.arguments or []) - set(model_args):
            raise TypeError(
                f"The first runs had the arguments {listing(self._plan.arguments or [])}: give "
                f"them again."
            )
        if runner is not None and not self._told and not self._plan.known and self.y is not None:
            raise ValueError(
                "The study holds responses that it could not use. Mend them, and `tell` it first."
            )
        self._enlarge(check.count("budget", budget), distribution)
        self.model, self._model_args = model, model_args
        if runner is not None:
            with self._keeping_runs():
                self._run_the_rest(runner, model_args)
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

    def _run_the_rest(self, runner: Any, model_args: dict[str, Any]) -> None:
        known = self._plan.known
        if not known:
            self._finish(*self._run(runner, self.X, model_args), runner.missing)
            return
        y = self.y.reshape(len(self.X), -1).copy()
        rows = np.setdiff1d(failed_rows(y), self.failed)
        X = self.X.iloc[rows].reset_index(drop=True) if hasattr(self.X, "iloc") else self.X[rows]

        def so_far(error: BaseException) -> Array:
            y[rows] = earlier_and_later(y[:0], len(rows), error).reshape(len(rows), -1)
            return squeezed(y)

        with keeping_runs(so_far):
            later = self._run(runner, X, model_args, len(y) - len(rows), self.outputs, rows)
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

    def _given(
        self, y: Any, outputs: Any, decimal: Any, gaps: bool, start: int = 0
    ) -> tuple[Array, list[str] | None]:
        known = self._plan.known
        if self._told or not known:
            return super()._given(y, outputs, decimal, gaps)
        kept = self.y.reshape(len(self.X), -1)
        try:
            everything = self._alike(*super()._given(y, outputs, decimal, gaps))
            return np.where(np.isnan(everything), kept, everything), self.outputs
        except ResponseError as error:
            try:
                later = self._alike(*super()._given(y, outputs, decimal, gaps, known))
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

    def _assess(self, responses: Responses) -> Assessment:
        design, plan = self._design(), self._plan
        y = responses.scaled.reshape(*plan.orders.shape[:2], design.runs, -1)
        control = self._control_variate(y)
        vars(self)["_fit"] = control and control.surrogates  # which the answers need not fit again
        sums_of = sums_of_runs(design, y, plan.orders, control)
        found = estimate(design, sums_of, plan.orders, responses.importance, self.conf)
        if control is not None and self._uninformed().any():
            found = with_gaps_filled(found, control, y, responses.importance)
        squared_ranges = np.ptp(y.reshape(-1, *y.shape[2:]), axis=1) ** 2
        self._effective_pairs = float(effective_number(squared_ranges).min())
        counted = (
            f"Student's t over {self.scramblings} independent scramblings, widened for heavy tails"
        )
        assessment = Assessment(found.each, found.together, counted)
        if self._refits is not None:
            quick = partial(quick_surrogate, self.X, responses.scaled, plan.varying, design.runs)
            surrogate = mean_response(control.surrogates if control else quick(), plan.varying)
            assessment = self._with_law_error(assessment, plan.player_of, surrogate, responses)
        self._keep(found, assessment, responses)
        return assessment

    def _keep(self, found: Estimate, assessment: Assessment, responses: Responses) -> None:
        """Set the fields beside the tables. The `assessment` may add terms to those `found`."""
        self.E, self.V = responses.moments(found.variance)
        self.control_weight = squeezed(responses.widened(found.weight)[None])[0]
        self._extrapolated = float(found.extrapolated.max())
        points, last = len(self._plan.orders), assessment.each.main
        self._history_runs = np.array(history_sizes(points)) * (len(self.X) // points)
        further = last.terms[len(found.each.main.terms) :]
        earlier = [replace(stage, terms=[*stage.terms, *further]) for stage in found.earlier]
        history = history_of_intervals([*earlier, last], self.conf)
        self._history = responses.widened(self._with_fixed(history))

    def _control_variate(self, y: Array) -> ControlVariate | None:
        """Fit the surrogates to the `(points, scramblings, runs, k)` responses, if any serve."""
        plan = self._plan
        if not self.control or plan.surrogate_points is None:
            return None
        values, unordered = (array[..., plan.varying] for array in codes(self.X))
        values, points = values.reshape(*y.shape[:-1], -1), SurrogatePoints(*plan.surrogate_points)
        return ControlVariate(self._design(), values, y, points, unordered)

    def _new_stand_in(self) -> StandIn:
        plan, responses = self._plan, self._responses()
        (X, unordered), runs = codes(self.X), self._run_design().runs
        # The runs of a pair share most of their values, so they share a fold too.
        rows = np.flatnonzero(responses.known.all(axis=1))[:_MOST_FOR_ANSWERS]
        y, fold = responses.scaled[rows], rows // runs % self.scramblings % FOLDS
        kept, is_noisy = vars(self).get("_fit"), self._noise is not None
        if kept is not None and len(rows) == len(X):
            return of_table_fit(kept, plan.varying, responses, X, y, is_noisy)
        values = X[rows][:, plan.varying]
        if plan.surrogate_points is None:
            fit = TableFit.of(values, unordered[plan.varying], y, fold, is_noisy)
        else:
            quantiles, draws = SurrogatePoints(*plan.surrogate_points).quantiles, 2 * len(X) // runs
            scores = scores_of(values, quantiles)
            fit = TableFit.on_scores(
                scores, quantiles, unordered[plan.varying], draws, y, fold, is_noisy
            )
        return of_table_fit(fit, plan.varying, responses, X[rows], y, is_noisy)

    def _under(self, law: Inputs) -> ModelStudy:
        return what_if_study(self, law)

    def _uninformed(self) -> Array:
        return self._design().informing(self._plan.orders) == 0

    def _doubt_results(self) -> None:
        super()._doubt_results()
        pairs = len(self._plan.orders) * self.scramblings
        are_few = self._effective_pairs < min(constants.FEWEST_EVENT_PAIRS, pairs / 16)
        if are_few and (
            self._effective_pairs < constants.FEWEST_EFFECTIVE_PAIRS or self._has_rare_event(pairs)
        ):
            doubt(
                f"About {self._effective_pairs:.0f} of {pairs} pairs of draws carry the variance, "
                "as with a rare event or a heavy tail, so the intervals may be far too narrow. "
                "Raise `budget`, or for an event use `shapleyTarget`."
            )

    def _has_rare_event(self, pairs: int) -> bool:
        """Whether an output stays the same over all the runs of most pairs, though not of all."""
        by_pair = self.y.reshape(pairs, self._design().runs, -1)
        share_flat = np.mean(by_pair.max(axis=1) == by_pair.min(axis=1), axis=0)
        return bool(((share_flat > 0.5) & (share_flat < 1)).any())

    def _is_trusted(self) -> bool:
        return self._effective_pairs >= constants.FEWEST_EFFECTIVE_PAIRS

    def _on_method(self) -> list[str]:
        design = {"subsets": "over all subsets", "permutations": "along permutations"}[self.design]
        control = "off"
        if self.control and self._plan.surrogate_points is None:
            control = "off, as the law is too slow to draw"
        elif self.control:
            weight = np.nanmean(self.control_weight)
            control = f"on, weight {weight:.2f}" if weight else "backed off, as it did not help"
        notes = [f"Method: pairs of draws, {design}. Control variate: {control}."]
        if self._extrapolated > _MUCH_EXTRAPOLATED:
            notes.append(
                "The output has a long tail: what the surrogate predicts beyond the runs moves a "
                f"Shapley effect by {self._extrapolated:.2f}, and the intervals allow for that."
            )
        return notes

    def _plots(self) -> dict[str, plots.Plot]:
        def convergence(series: list[plots.Series], ax: Any) -> Any:
            first = series[0]
            check.choice("table", first.name, self._TITLES)
            history = self._history[:, :, list(self._TITLES).index(first.name)].swapaxes(2, 3)
            whole = flat_table(self[first.name], self.outputs or [])
            rows = whole.index.get_indexer(first.table.index)
            curves = history.reshape(*history.shape[:2], -1)[..., rows]
            return plots.convergence(first, self._history_runs, curves, ax)

        return {**super()._plots(), "convergence": convergence}


def grow(study: EffectsStudy, points: int) -> Array:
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


def grow_if_room(study: EffectsStudy, points: int) -> Array:
    if fits(design_numbers(points * study._run_design().stored_rows * study.scramblings, study.d)):
        return grow(study, points)
    warn("The design has grown as far as memory allows, which ends the `budget`.")
    return study.X[:0]


def remember_arguments(study: EffectsStudy, model_args: dict[str, Any]) -> None:
    study._model_args, study._plan.arguments = model_args, list(model_args)


def history_of(study: EffectsStudy) -> tuple[Array, Array]:
    """Numbers of runs, and the `(sizes, estimate and bounds, tables, players, k)` indices there."""
    return study._history_runs, study._history
