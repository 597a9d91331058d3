"""The study of `shapleyEffects` on a noisy model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._doubts import doubt
from ...designs._tables import dealt
from ...inputs._law import Inputs, sampler_of
from ...inputs._sample import codes
from ...models._responses import Responses
from ...study._declaration import stored_as
from ...study._failures import described
from ...uncertainty import _constants as constants
from ...uncertainty._budget import FAILED_RUNS, Assessment, Indices, Term
from ...uncertainty._effective import effective_number
from ._errors import missed_signal
from ._estimate import estimate
from ._law_error import mean_response
from ._mean_response import MeanResponseFit, Missed
from ._repeated import Repeated
from ._study import EffectsStudy
from ._surrogate_points import SurrogatePoints, as_surrogate_points, precision


@stored_as("noisy shapleyEffects")
@dataclass(eq=False, repr=False)
class NoisyEffectsStudy(EffectsStudy):
    """An `EffectsStudy` in which each point is run twice, in two rows that follow each other.

    Its plan's surrogate points are the pairs of draws that start at those points.
    """

    def _run_design(self) -> Repeated:
        return Repeated(self._design())

    def _after_growth(self, start: int, stop: int) -> None:
        assert self.distribution is not None
        plan, sampler = self._plan, sampler_of(self.distribution)
        scores, orders = self._design().build(
            sampler, plan.player_of, plan.seeds, start, stop, np.asarray, precision(sampler)
        )
        if plan.surrogate_points is None:
            plan.surrogate_points = as_surrogate_points(scores, orders, sampler)
            return
        earlier = SurrogatePoints(*plan.surrogate_points)
        more = as_surrogate_points(scores, orders, sampler, earlier.quantiles)
        scores, orders = (np.concatenate(both) for both in zip(earlier[:2], more[:2]))
        plan.surrogate_points = SurrogatePoints(scores, orders, earlier.quantiles)

    def _points(self, start: int) -> list[Any]:
        return [*super()._points(start), self._plan.surrogate_points]

    def _take_points(self, law: Inputs, start: int, points: Array, *others: Any) -> None:
        super()._take_points(law, start, points)
        self._plan.surrogate_points = SurrogatePoints(*others[0])

    def _estimate_despite_failures(self, y: Array, names: list[str]) -> None:
        """A filling would have no noise, so the surrogate answers for the failed runs instead."""
        self._estimate(Responses(np.where(np.isfinite(y), y, np.nan), names, slice(None), True))
        self._failure_notes = described(self.X, self.colnames, self.failed, filled=False)

    def _assess(self, responses: Responses) -> Assessment:
        design, plan, importance = self._design(), self._plan, responses.importance
        assert plan.surrogate_points is not None
        y, known = (
            array.reshape(*plan.orders.shape[:2], Repeated.runs, -1)
            for array in (responses.scaled, responses.known)
        )
        unordered = codes(self.X)[1][plan.varying]
        fit = MeanResponseFit(design, SurrogatePoints(*plan.surrogate_points), y, known, unordered)
        found = estimate(design, fit.sums_of, plan.orders, importance, self.conf)
        self._effective_pairs = float(effective_number(responses.scaled**2).min())
        self._doubt_missed(fit.missed.likely / found.variance)

        def with_more_terms(indices: Indices, missed: Missed, variance: Array) -> Indices:
            # The runs that failed are taken to be like the others, which need not be quite so.
            lost = 1 / known.mean() - 1
            budgets = indices.budgets()
            indices = indices.plus(
                [Term(FAILED_RUNS, "left out", lost * b.variance) for b in budgets]
            )
            shares = Missed(*(part / variance for part in missed))
            return indices.plus(dealt(design, missed_signal(design, shares)))

        each, together = with_more_terms(found.each, fit.missed, found.variance), found.together
        if together is not None:
            in_all = Missed(*(part @ importance for part in fit.missed))
            together = with_more_terms(together, in_all, found.variance @ importance)
        assessment = Assessment(each, together, "for the noise, and for signal that may hide in it")
        if self._refits is not None:
            noise = found.variance * (1 - each.main.estimate[0].sum(axis=0))
            surrogate = mean_response(fit.surrogates, plan.varying, noise)
            assessment = self._with_law_error(assessment, plan.player_of, surrogate, responses)
        self._keep(found, assessment, responses)
        self._keep_explained(assessment, responses)
        return assessment

    def _doubt_missed(self, shares: Array) -> None:
        if shares.max() > constants.MUCH_MISSED_SIGNAL:
            doubt(
                f"About {shares.max():.0%} of the variance is signal that the surrogate has not "
                "learnt. It may belong to any input, and the effects lack it: raise `budget`."
            )

    def _has_rare_event(self, pairs: int) -> bool:
        """Two runs that agree show no rare event, so only the effective number of runs can."""
        return True

    def _on_method(self) -> list[str]:
        return ["Method: each point is run twice, and the runs correct a surrogate of their mean."]
