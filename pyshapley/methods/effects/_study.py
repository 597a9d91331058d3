"""The study of `shapleyEffects`."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ..._doubts import doubt
from ...answers._of_models import ModelStudy
from ...answers._stand_in import StandIn, of_table_fit
from ...answers._what_if_study import what_if_study
from ...display import _plots as plots
from ...inputs._law import Inputs
from ...inputs._quantiles import scores_of
from ...inputs._sample import codes
from ...models._responses import Responses, squeezed
from ...study._budget_tables import history_of_intervals
from ...study._declaration import result, stored_as
from ...study._tables import flat_table
from ...surrogates._of_table import TableFit
from ...uncertainty import _constants as constants
from ...uncertainty._budget import Assessment
from ...uncertainty._effective import effective_number
from ._control_variate import FOLDS, ControlVariate
from ._estimate import Estimate, estimate, history_sizes, sums_of_runs
from ._gaps import with_gaps_filled
from ._growing_study import GrowingStudy
from ._law_error import mean_response, quick_surrogate
from ._surrogate_points import SurrogatePoints

_MOST_FOR_ANSWERS = 50_000  # runs, to which a surrogate is fitted when a question is asked
_MUCH_EXTRAPOLATED = 0.02  # of the variance, from which the printout tells of a long tail


@stored_as("shapleyEffects")
@dataclass(eq=False, repr=False)
class EffectsStudy(GrowingStudy):
    """What `shapleyEffects` returns.

    `X` is nested by point, scrambling and run, so that more points only add rows at its end.

    Examples
    --------
    >>> study = ps.shapleyEffects(None, [stats.norm()] * 2, 100)
    >>> study.design, study.scramblings
    ('subsets', 12)
    """

    _: KW_ONLY
    control_weight: float | Array = result()
    """The control variate's weight, 0 where it backed off; an array for several outputs."""
    _effective_pairs: float = result(key="_carriers", before=None)
    _extrapolated: float = result(0.0)
    _history_runs: Array = result(before=None)
    _history: Array = result(before=None)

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


def history_of(study: EffectsStudy) -> tuple[Array, Array]:
    """Numbers of runs, and the `(sizes, estimate and bounds, tables, players, k)` indices there."""
    return study._history_runs, study._history
