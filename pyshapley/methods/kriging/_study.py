"""The study of `shapleyGP` when it chooses its own sampling: an `EffectsStudy` held to kriging."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ..._types import ModelLike
from ...display import _plots as plots
from ...display._printing import MANY_OUTPUTS
from ...engine._evidence import Request
from ...engine._fit import Fit
from ...engine._held_to_kriging import chosen_km, kriging_fit
from ...engine._points import Scales
from ...engine._runs import Runs
from ...inputs._labels import labelled
from ...inputs._law import Inputs
from ...inputs._sample import codes
from ...models._responses import Responses
from ...study._declaration import result, setting, stored_as
from ...surrogates.kriging._access import numbers_of
from ...surrogates.kriging._km import km
from ...surrogates.kriging._process import MATRICES, require_runs
from ...uncertainty._budget import SAMPLING, SURROGATE, Assessment, ErrorBudget
from ..effects._runs import runs_at, runs_of
from ..effects._study import EffectsStudy


@stored_as("kriging study")
@dataclass(eq=False, repr=False, kw_only=True)
class KrigingStudy(EffectsStudy):
    """What `shapleyGP` returns without `Nv` and `No`. `X` and `y` are the simulator's runs.

    Its tables also have `varPG`, the surrogate's variance, and `varMC`, that of Monte Carlo. Its
    `design` holds the points at which the simulator ran, less the failed ones; or is to run.

    Examples
    --------
    >>> study = ps.shapleyGP(None, [stats.norm()] * 2, budget=20, rng=0)
    >>> study.tell(study.X @ [1, 2]).Shapley["original"].round(3).tolist()
    [0.2, 0.8]
    """

    nsim: int = setting(fixed=True)
    """The number of paths."""
    nboot: int = setting(fixed=True)
    """The number of draws of the Monte Carlo error in `replicates`."""
    response: Array = result()
    """The simulator's responses at the points `design`."""
    surrogate: km = result()
    """The kriging model, which is saved with the study."""
    Q2: float | Array = result()
    """Its leave-one-out Q2; an array for several outputs."""

    _VARIANCE_COLUMNS: ClassVar = {"varPG": SURROGATE, "varMC": SAMPLING}
    _BUYS_PAIRS: ClassVar[bool] = False

    def _copies(self) -> float:
        return 3 + 16 * self.nsim * self.d / len(self.X)  # each path has indices for each output

    def _note_design(self) -> None:
        self.design = self.X

    def _numbers_held(self, runs: int) -> float:
        require_runs(runs, "`budget`", "Lower it, or use `shapleyEffects`.")
        return super()._numbers_held(runs) + MATRICES * runs**2

    def _take_points(self, law: Inputs, start: int, points: Array, *others: Any) -> None:
        super()._take_points(law, start, points)
        self._note_design()

    def _simulator(self) -> ModelLike | None:
        return None if self.budget is None else self.model  # or else it is a fitted model

    def _request(self) -> Request:
        # The nugget of a user's own model stands for errors of measurement, and not for the output.
        counts_noise = self._noise is not None or not self._plan.noisy
        return replace(super()._request(), paths=self.nsim, counts_noise=counts_noise)

    def _fitted(self, runs: Runs, responses: Responses) -> Fit:
        law, progress = self._tables_of_law(), self._plan.progress
        return self._fit_to(
            chosen_km(law, runs, responses, self.colnames, progress), runs, responses
        )

    def _fit_to(self, model: km, runs: Runs, responses: Responses) -> Fit:
        columns = np.array(check.alignment("distribution", self.colnames, model.names))
        X = numbers_of(model)[:, np.argsort(columns)]
        y = (
            model.response.reshape(len(X), -1)[:, responses.live] - responses.centre
        ) / responses.unit
        scales = Scales(self._tables_of_law().margins)
        return kriging_fit(model, columns, scales, runs_at(runs, X, y), responses)

    def _fit_and_runs(self, responses: Responses) -> tuple[Fit, Runs]:
        is_at_hand = self._fit is not None and self._fit.responses is responses
        fit = self._fit if self._fit and is_at_hand else super()._fit_and_runs(responses)[0]
        return fit, fit.runs

    def _fit_of(self, responses: Responses) -> Fit:
        """A study that was loaded answers on the model that it has stored."""
        if self._fit is None or self._fit.kriging is not self.surrogate:
            runs = runs_of(self._plan, codes(self.X)[0], responses, True)
            self._fit = self._fit_to(self.surrogate, runs, responses)
        return self._fit

    def _assess(self, responses: Responses) -> Assessment:
        found, finished = (
            super()._assess(responses),
            np.flatnonzero(np.all(responses.known, axis=1)),
        )
        assert self._fit is not None and self._fit.kriging is not None
        self.surrogate, self.Q2 = self._fit.kriging, self._fit.kriging.Q2()
        self.design, self.response = self.X, responses.given[finished]
        if len(finished) < len(self.X):
            self.design = labelled(
                codes(self.X)[0][finished], self.colnames, self._fit.scales.margins
            )
        self._keep_replicates(self._draws_of(found.each.main), responses)
        return found

    def _draws_of(self, budget: ErrorBudget) -> Array | None:
        """`(nsim, nboot, 3, q, k)` normal draws with both variances; None for many outputs."""
        shape, rng = budget.estimate.shape, np.random.default_rng(self._plan.seed)
        if shape[-1] > MANY_OUTPUTS:
            return None
        sampled = np.zeros(shape) + sum(t.variance for t in budget.terms if t.source == SAMPLING)
        others = np.maximum(budget.variance - sampled, 0)
        by_path = budget.estimate + np.sqrt(others) * rng.standard_normal((self.nsim, 1, *shape))
        by_draw = np.sqrt(sampled) * rng.standard_normal((self.nboot, *shape))
        return by_path.astype(np.float32) + by_draw.astype(np.float32)

    def _preamble(self) -> list[str]:
        least = "Least share" if self.outputs else "Share"
        return [
            *super()._preamble(),
            f"{least} of the variance explained on held-out runs (leave-one-out Q2): "
            f"{np.nanmin(self.Q2):.4f}",
        ]

    def _plots(self) -> dict[str, plots.Plot]:
        fit: plots.Plot = lambda _, ax: self.surrogate.plot(ax=ax)  # noqa: E731
        return {**super()._plots(), "errors": plots.errors, "fit": fit}


def on_surrogate(study: KrigingStudy, model: km) -> KrigingStudy:
    """Finish a study that has no runs with a `model` that was fitted already, and with its runs."""
    law = study._exact_law()
    assert law is not None
    X = numbers_of(model)[:, check.alignment("model", model.names, study.colnames)]
    study._plan = study._plan.with_given(law, X[:0], X, False)
    study.X, study.surrogate = labelled(X, study.colnames, law.margins), model
    with study._estimating() as doubts:
        responses = Responses(
            model.response.reshape(len(X), -1), model.outputs or ["Y1"], slice(None)
        )
        study._fit_of(responses)
        study._estimate(responses)
        study.y, study._told = model.response, True
        study._name_outputs(model.outputs)
        study._doubt_results()
    doubts.warn()
    return study
