"""What `what_if` returns."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from .._doubts import collected_doubts, doubt
from ..designs._shared import choose_design, player_families
from ..files._law_forms import can_be_saved
from ..inputs._law import Inputs, refits_of
from ..inputs._sampler import Sampler
from ..screening._assess import assessment
from ..screening._estimate import estimate
from ..study._declaration import code, setting, stored_as
from ..study._law_error import MeanResponse, with_law_error
from ..study._plan import Plan
from ..study._players import players_of
from ..uncertainty._budget import Assessment, Indices
from ._laws import quick_sampler
from ._of_models import ModelStudy
from ._other_law import under_law
from ._stand_in import StandIn

_AMPLE_POINTS = 2**19  # a surrogate's budget, for the choice of a design


@stored_as("what if")
@dataclass(eq=False, repr=False)
class WhatIfStudy(ModelStudy):
    """The indices of an earlier study's surrogate, under another law. `X` and `y` are its runs.

    Examples
    --------
    >>> study = ps.shapleyEffects(lambda X: X.sum(axis=1), [stats.norm()] * 2, 500, rng=0)
    >>> isinstance(study.what_if([stats.uniform()] * 2), ps.WhatIfStudy)
    True
    """

    _plan: Plan
    _: KW_ONLY
    distribution: Inputs | None = code()
    """The new law; None after `load`."""
    _source: ModelStudy = setting()
    _sampler: Sampler | None = setting()  # the new law on tables, unless it holds code

    def _new_stand_in(self) -> StandIn:
        return self._source._stand_in()

    def _stand_in(self) -> StandIn:
        return self._new_stand_in()

    def _stored_sampler(self) -> Sampler | None:
        return self._sampler

    def _under(self, law: Inputs) -> ModelStudy:
        return what_if_study(self._source, law)

    def _finish(self, *given: Any, **options: Any) -> None:
        raise TypeError("A study from `what_if` takes no responses: `tell` the one it came from.")

    def _preamble(self) -> list[str]:
        return [f"Model runs: {len(self.X)}, which were made under another law"]

    def _on_method(self) -> list[str]:
        return ["Method: the surrogate of the first study, under the new law."]

    def _samples_a_surrogate(self) -> bool:
        return True

    def _assess_surrogate(
        self, sampler: Sampler, player_of: Array
    ) -> tuple[Assessment, Array, Array]:
        """The assessment, with the mean and the variance of the scaled responses."""
        stand_in, source = self._stand_in(), self._source
        responses, sparse = stand_in.responses, stand_in.sparse
        if sparse is not None:
            if [m.fixed for m in sampler.margins].count(False) != len(sparse.fit.margins):
                raise ValueError(
                    "With many inputs, `distribution` must vary the same ones as the study's law. "
                    "To hold some constant, use `fixing`."
                )
            found = estimate(
                sparse, sampler, player_of, 0, is_drawn=False, is_noisy=bool(self._noise)
            )
            return (
                assessment(found, sparse, responses.importance, self._refits, 0),
                found.mean,
                found.variance,
            )
        noise = np.zeros(len(responses.unit))
        if source.explained is not None:
            noise = (
                np.atleast_1d((1 - source.explained) * source.V)[responses.live] / responses.unit**2
            )
        design = choose_design(player_families(sampler, player_of), _AMPLE_POINTS)
        moved, k = under_law(stand_in, design, sampler, player_of, noise), len(noise)
        each, together = (
            Indices(moved.budget.mapped(lambda array, part=part: array[..., part]))  # type: ignore[misc]
            for part in (slice(k), slice(k, None))
        )
        result = Assessment(each, together, "for the surrogate's error and Monte Carlo's")
        if self._refits is not None:
            mean = MeanResponse(stand_in.mean, stand_in.loadings, noise)
            result = with_law_error(
                result, self._refits, design, player_of, mean, responses.importance
            )
        return result, moved.mean, moved.variance


def what_if_study(source: ModelStudy, law: Inputs) -> WhatIfStudy:
    """Estimate on the surrogate of the `source`, under a law that has been checked."""
    sampler, responses = quick_sampler(law), source._stand_in().responses
    rows, active, player_of, groups = players_of(source.groups, source.colnames, law)
    study = WhatIfStudy(
        Plan(rows, active, first_run=source._plan.first_run), X=source.X, y=source.y,
        outputs=source.outputs, _cells=source._cells,
        failed=source.failed, colnames=source.colnames, call=source.call,
        d=source.d, conf=source.conf, tol=None, groups=groups, distribution=law, _told=True,
        _source=source, _sampler=sampler if can_be_saved(sampler) else None,
        _refits=refits_of(law), _noise=source._noise, _derivation=source._derivation,
        _trusted_runs=source._trusted_runs,
    )  # fmt: skip
    with collected_doubts() as raised:
        found, mean, variance = study._assess_surrogate(sampler, player_of)
        study._publish(found, responses.outputs, responses.widened)
        if study._noise is not None:
            study._keep_explained(found, responses)
    centre, study.V = responses.moments(variance)
    shift = responses.widened(responses.unit * mean, 0.0)
    study.E = centre + (shift if len(shift) > 1 else float(shift[0]))
    study.doubts = list(source.doubts)
    doubt(*raised.sentences)
    return study
