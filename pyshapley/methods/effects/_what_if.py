"""The indices of a study's surrogate under another law."""

from dataclasses import dataclass, fields, replace
from typing import Any

from ..._messages import listing
from ...answers._laws import MissingLaw, checked_law, quick_sampler
from ...engine._evidence import Request
from ...engine._fit import Fit
from ...engine._runs import Runs
from ...inputs._law import LawLike, refits_of
from ...models._responses import Responses
from ...study._declaration import setting, stored_as
from ...study._derivation import Derivation
from ...study._players import players_of
from ._plan import EffectsPlan
from ._study import EffectsStudy


@stored_as("what if")
@dataclass(eq=False, repr=False, kw_only=True)
class WhatIfStudy(EffectsStudy):
    """The indices of an earlier study's surrogate, under another law. `X` and `y` are its runs.

    Examples
    --------
    >>> study = ps.shapleyEffects(lambda X: X.sum(axis=1), [stats.norm()] * 2, 500, rng=0)
    >>> isinstance(study.what_if([stats.uniform()] * 2), ps.WhatIfStudy)
    True
    """

    _source: EffectsStudy = setting()

    def _fit_and_runs(self, responses: Responses) -> tuple[Fit, Runs]:
        fit = self._source._surrogate()
        return fit, replace(fit.runs, weights=0 * fit.runs.weights)

    def _request(self) -> Request:
        return replace(super()._request(), counts_noise=self._source._request().counts_noise)

    def _draft(self, *given: Any, **options: Any) -> Any:
        raise TypeError("A study from `what_if` takes no runs: give them to the one it came from.")

    _enlarged = _draft

    def _derived(self, step: Derivation, call: str) -> Any:
        if self.distribution is None:
            raise MissingLaw("This study was loaded without its law: set its `distribution`.")
        return under_another_law(self._source._derived(step, call), self.distribution)

    def _before_saving(self) -> None:
        """It takes no responses, so it needs no record of its law."""

    def _preamble(self) -> list[str]:
        return [f"Model runs: {len(self.X)}, which were made under another law"]


def under_another_law(study: EffectsStudy, distribution: LawLike | None) -> WhatIfStudy:
    source = getattr(study, "_source", study)
    responses, law = (
        source._surrogate().responses,
        checked_law(distribution, study.colnames, study.X),
    )
    sampler = quick_sampler(law)
    if unseen := set(sampler.free) - set(source._surrogate().scales.free):
        raise ValueError(
            f"{listing(study.colnames[i] for i in sorted(unseen))} did not vary in the runs, so "
            "`distribution` must keep that fixed. For its effect, make a new study."
        )
    plan = EffectsPlan.of(sampler, players_of(source.groups, study.colnames, law), False, False, 0)
    shared = {each.name: getattr(source, each.name) for each in fields(EffectsStudy)}
    other = WhatIfStudy(**shared, _source=source)
    vars(other).update(
        _plan=replace(plan, first_run=study._plan.first_run), distribution=law, model=None,
        _refits=refits_of(law), tol=None, control=True, interactions=False, pme=False,
        Owen=None, PME=None, design="draws", replicates={}, _design_doubts=source.doubts,
        call=f"{source.call}.what_if(...)",
    )  # fmt: skip
    with other._estimating() as raised:
        other._estimate(responses)
    raised.warn()
    return other
