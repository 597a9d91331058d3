"""The study of `shapleyEffects` for many inputs, whose runs teach a sparse surrogate."""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array
from ..._doubts import collected_doubts, doubt
from ..._tables import stacked
from ...answers._stand_in import StandIn, of_sparse
from ...designs._shared import AlongPermutations
from ...inputs._labels import labelled
from ...inputs._law import Inputs, sampler_of
from ...inputs._rare_values import doubt_rare_values
from ...inputs._sample import codes
from ...inputs._sampler import Sampler
from ...models._responses import Responses, squeezed
from ...screening._assess import assessment, doubt_spread, reasons_to_distrust, screening_note
from ...screening._design import drawn_runs, law_at_hand, require_memory
from ...screening._estimate import Surrogate, estimate, fitted
from ...screening._pairs import Walks
from ...study._budget_tables import history_of_intervals
from ...study._declaration import result, stored_as
from ...study._failures import described
from ...study._study import Study
from ...uncertainty._budget import Assessment
from ._extension import EffectsPlan, require_same_inputs, require_same_rows
from ._study import EffectsStudy

# Draws teach the surrogate little more past this many, so a larger budget goes to permutations,
# provided that it pays for enough pairs to measure what the surrogate misses.
_DRAWS_PER_INPUT, _FEWEST_DRAWS, _FEWEST_PAIRS = 40, 2000, 100
_CHECKED_ROWS = 64


@dataclass(kw_only=True)
class ScreenedPlan(EffectsPlan):
    """Its three `seeds` are those of the draws, of the pairs and of the surrogate's rows.

    The design has `draws` independent rows, and then the pairs of the `(pairs, 1, q)` `orders`.
    """

    draws: int
    sampler: Sampler | None  # the law on tabulated margins, unless it holds code


@stored_as("screened shapleyEffects")
@dataclass(eq=False, repr=False)
class ScreenedEffectsStudy(EffectsStudy):
    """An `EffectsStudy` whose `design` is "draws"."""

    _plan: ScreenedPlan
    _screening: str = result("")  # the printout's note on it
    _trusted: bool = result(True)

    def _sizes_for(self, budget: int) -> tuple[int, int]:
        """The draws and the pairs of a design that has grown to this budget."""
        plan, runs = self._plan, len(self._plan.families) + 1
        draws = plan.draws
        if not len(plan.orders):
            draws = max(draws, _FEWEST_DRAWS, _DRAWS_PER_INPUT * len(plan.varying))
        pairs = (budget - draws) // runs
        has_pairs = self._noise is None and (len(plan.orders) or pairs >= _FEWEST_PAIRS)
        return (draws, pairs) if has_pairs else (budget, 0)

    def _grow_to(self, budget: int) -> Array:
        """Extend the design to a budget, and return the new rows."""
        assert self.distribution is not None
        plan, sampler = self._plan, sampler_of(self.distribution)
        draws, pairs = self._sizes_for(budget)
        parts = []
        if draws > plan.draws:
            parts.append(drawn_runs(sampler, plan.draws, draws, plan.seeds[0], bool(self._noise)))
        if pairs > len(plan.orders):
            values, orders = self._design().build(
                sampler, plan.player_of, plan.seeds[1:2], len(plan.orders), pairs, sampler.values
            )
            parts.append(sampler.with_fixed(values.reshape(-1, sampler.p)))
            plan.orders = np.concatenate([plan.orders, orders])
        if not parts:
            return self.X[:0]
        rows = labelled(np.concatenate(parts), self.colnames, sampler.margins)
        self.X, plan.draws = stacked(self.X, rows) if plan.draws else rows, draws
        with collected_doubts() as doubts:
            doubt_rare_values(sampler, codes(self.X)[0], self.colnames, "Use more runs.")
        self._design_doubts, self.doubts = doubts.sentences, list(doubts.sentences)
        return rows

    def _add_rows(self, budget: int, law: Inputs) -> int:
        plan, sampler = replace(self._plan), sampler_of(law)
        least = len(self.X) + (self._design().runs if len(plan.orders) else 1)
        if budget < least:
            raise ValueError(
                f"`budget` is {budget}, and counts the {len(self.X)} runs that the study has. The "
                f"least that adds any is {least}."
            )
        require_memory(budget, sampler)
        if law is not self.distribution:
            require_same_inputs(plan, law, self.colnames)
            again = drawn_runs(
                sampler, 0, min(plan.draws, _CHECKED_ROWS), plan.seeds[0], bool(self._noise)
            )
            require_same_rows(again, 1, law, self.X, self.colnames)
        self._begin_extension(plan, law, budget)
        return len(self._grow_to(budget))

    def _design(self) -> AlongPermutations:
        return AlongPermutations(self._plan.families)

    def _estimate_despite_failures(self, y: Array, names: list[str]) -> None:
        """The surrogate answers for the runs that failed, so no filling is needed."""
        self._estimate(Responses(np.where(np.isfinite(y), y, np.nan), names, slice(None), True))
        self._failure_notes = described(self.X, self.colnames, self.failed, filled=False)

    def _assess(self, responses: Responses) -> Assessment:
        plan, X = self._plan, codes(self.X)[0]
        sampler, finished = (
            law_at_hand(plan.sampler, self.distribution),
            np.asarray(responses.known.all(axis=1)),
        )
        drawn = np.flatnonzero(finished[: plan.draws])
        surrogate = fitted(sampler, X[drawn], responses.scaled[drawn])
        vars(self)["_fit"] = surrogate
        walks = self._walks(surrogate, X, responses) if len(plan.orders) else None
        found = estimate(
            surrogate, sampler, plan.player_of, plan.seeds[2], is_noisy=self._noise is not None,
            walks=walks,
        )  # fmt: skip
        reasons = reasons_to_distrust(found, surrogate, is_measured=walks is not None)
        doubt(*reasons, opening="The runs may not support these indices: raise `budget`.")
        doubt_spread(found)
        result = assessment(
            found, surrogate, responses.importance, self._refits, 1 - finished.mean()
        )
        self._trusted, self._screening = not reasons, screening_note(found)
        responses.means[responses.live] = responses.centre + responses.unit * found.mean
        self.E, self.V = responses.moments(found.variance)
        self.control_weight = squeezed(responses.widened(np.ones_like(found.variance))[None])[0]
        self._history_runs = np.array([len(X)])
        history = history_of_intervals([result.each.main], self.conf)
        self._history = responses.widened(self._with_fixed(history))
        if self._noise is not None:
            self._keep_explained(result, responses)
        return result

    def _stored_sampler(self) -> Sampler | None:
        return self._plan.sampler

    def _new_stand_in(self) -> StandIn:
        sampler, responses = law_at_hand(self._plan.sampler, self.distribution), self._responses()
        drawn = np.flatnonzero(np.all(responses.known[: self._plan.draws], axis=1))
        sparse = vars(self).get("_fit") or fitted(
            sampler, codes(self.X)[0][drawn], responses.scaled[drawn]
        )
        return of_sparse(sparse, sampler, responses, self._noise is not None)

    def _walks(self, surrogate: Surrogate, X: Array, responses: Responses) -> Walks:
        """The residuals along the pairs. A run that failed has none."""
        plan, design = self._plan, self._design()
        later = slice(plan.draws, None)
        fold = np.repeat(np.arange(len(plan.orders)) % len(surrogate.fit.models), design.runs)
        predicted = surrogate.fit.held_out(X[later][:, plan.varying], fold) @ surrogate.mix.loadings
        residuals = (responses.scaled[later] - surrogate.mix.centre - predicted) * responses.known[
            later
        ]
        return Walks(
            design, plan.orders[:, 0], residuals.reshape(len(plan.orders), design.runs, -1)
        )

    def _uninformed(self) -> Array:
        return Study._uninformed(self)

    def _doubt_results(self) -> None:
        Study._doubt_results(self)

    def _is_trusted(self) -> bool:
        return self._trusted

    def _on_method(self) -> list[str]:
        plan = self._plan
        pairs = f", and {len(plan.orders)} pairs along permutations" * bool(len(plan.orders))
        return [f"Method: {plan.draws} draws for a sparse surrogate{pairs}.", self._screening]

    def _samples_a_surrogate(self) -> bool:
        return not len(self._plan.orders)


def grow_screened(study: ScreenedEffectsStudy, budget: int) -> Array:
    """Extend the design to a budget, and return the new rows."""
    return study._grow_to(budget)
