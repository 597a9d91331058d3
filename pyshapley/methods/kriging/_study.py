"""The study of `shapleyGP` when it chooses its own sampling: its runs, and more of them."""

import copy
import math
from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ..._doubts import doubt
from ..._types import Count, FilePath, Members, ModelLike, Numbers
from ...answers._of_models import ModelStudy
from ...answers._stand_in import StandIn, of_kriging, of_sparse
from ...answers._what_if_study import what_if_study
from ...designs._shared import SharedDesign
from ...display import _plots as plots
from ...files._matching import Design
from ...files._response_tables import given_responses
from ...inputs._labels import labelled, numbered
from ...inputs._law import Inputs
from ...inputs._margins import Steps
from ...inputs._rare_values import doubt_values_to_come
from ...inputs._sampler import Sampler
from ...models._markers import as_markers, says_unmarked, without_markers
from ...models._responses import MISSING, Responses, as_responses, require_finite
from ...screening._as_kriging import as_kriging, from_kriging, is_screened
from ...screening._assess import assessment, doubt_spread, reasons_to_distrust, screening_note
from ...screening._design import law_at_hand
from ...screening._estimate import Surrogate, fitted
from ...screening._estimate import estimate as screened_estimate
from ...study._declaration import code, result, setting, stored_as
from ...study._failures import described
from ...study._law_error import MeanResponse
from ...study._plan import SeededPlan
from ...surrogates.kriging._access import chosen_km, is_noisy, numbers_of, processes_of
from ...surrogates.kriging._km import km
from ...uncertainty._budget import SAMPLING, SURROGATE, Assessment
from ._estimate import estimate
from ._noise import RunNoise
from ._points import Points, is_for_screening
from ._replicates import replicates_of
from ._surrogate_error import Emulator


@dataclass
class KrigingPlan(SeededPlan):
    """Its `rows` are the players: groups, and inputs that are in none."""

    families: Array  # players with different labels are independent
    shared: str  # the name of the design on which the surrogate is integrated
    points: Points
    spare: Array  # the next points of the design's sequence
    noisy: bool  # whether a nugget stands for noise
    progress: bool | None


@stored_as("kriging study")
@dataclass(eq=False, repr=False)
class KrigingStudy(ModelStudy):
    """What `shapleyGP` returns without `Nv` and `No`. `X` and `y` are the simulator's runs.

    Its tables also have `varPG`, the surrogate's variance, and `varMC`, that of Monte Carlo.

    Examples
    --------
    >>> study = ps.shapleyGP(None, [stats.norm()] * 2, budget=20, rng=0)
    >>> study.tell(study.X @ [1, 2]).Shapley["original"].round(3).tolist()
    [0.2, 0.8]
    """

    _plan: KrigingPlan
    _: KW_ONLY
    model: ModelLike | None = code()
    """The simulator, or the fitted model, as given; None after `load`."""
    distribution: Inputs | None = code()
    """The input law; None after `load`."""
    budget: int | None = setting(fixed=True)
    """The cap on the first call's model runs."""
    nsim: int = setting(fixed=True)
    """The number of paths."""
    nboot: int = setting(fixed=True)
    """The number of draws of the Monte Carlo error in `replicates`."""
    design: Array = setting(fixed=True, default=None)
    """The points at which the simulator ran, less the failed ones; or at which it is to run."""
    response: Array = result()
    """Its responses there."""
    surrogate: km = result()
    """The kriging model, which is saved with the study."""
    Q2: float | Array = result()
    """Its leave-one-out Q2; an array for several outputs."""
    _integrated: int = result(0)
    _is_drawn: bool = setting(default=False, before=False)  # whether the runs follow the law itself
    _keeps_law: bool = setting(default=True, before=True)  # or else needs `distribution`
    _screening: str | None = result(before=None)  # for many inputs, the printout's note on it
    _trusted: bool = result(True)  # whether the surrogate gave no cause for doubt

    _VARIANCE_COLUMNS: ClassVar = {"varPG": SURROGATE, "varMC": SAMPLING}

    def _design(self) -> SharedDesign:
        return self._shared_design(self._plan.shared, self._plan.families)

    def _copies(self) -> float:
        return 3 + 16 * self.nsim * self.d / len(self.X)  # each path has indices for each output

    def _set_design(self, X: Array) -> None:
        """Set the runs from numbers, with labels where the law has them. `_numbers` undoes it."""
        self.X = self.design = self._labelled(X)

    def _take_points(self, law: Inputs, start: int, points: Array, *others: Any) -> None:
        super()._take_points(law, start, points)
        self.design = self.X

    def _labelled(self, X: Array) -> Array:
        return labelled(X, self.colnames, self._plan.points.sampler.margins)

    def _numbers(self, X: Numbers) -> Array:
        return numbered("X", X, self.colnames, self._plan.points.sampler.margins)

    def _assess(self, responses: Responses) -> Assessment:
        plan, self.design = self._plan, self.X
        X, margins = self._numbers(self.X), plan.points.sampler.margins
        if is_for_screening(self._design(), plan.points):
            sparse = fitted(self._sampler(), X, responses.scaled)
            model = as_kriging(sparse, responses, self.colnames, margins, self._noise is not None)
            return self._assess_screened(sparse, model, responses)
        surrogate = chosen_km(
            X, responses, self.colnames, margins, plan.noisy, plan.progress, self._noise is not None
        )
        return self._assess_on(surrogate, responses)

    def _sampler(self) -> Sampler:
        return law_at_hand(
            self._plan.points.sampler if self._keeps_law else None, self.distribution
        )

    def _assess_screened(self, sparse: Surrogate, model: km, responses: Responses) -> Assessment:
        """For many inputs, the indices are the sparse trend's, as its runs correct them."""
        plan, noisy = self._plan, is_noisy(model)
        found = screened_estimate(
            sparse, self._sampler(), plan.points.player_of, plan.seed, is_drawn=self._is_drawn,
            is_noisy=noisy,
        )  # fmt: skip
        failed = len(self.failed) / (len(self.failed) + len(sparse.X))
        result = assessment(found, sparse, responses.importance, self._refits, failed)
        self._keep_replicates(
            replicates_of(found.budget, self.nsim, self.nboot, plan.seed), responses
        )
        reasons = reasons_to_distrust(found, sparse, is_measured=False)
        self._keep_fit(model, responses, found.mean, found.variance, reasons, found.points)
        doubt_spread(found)
        self._screening = screening_note(found)
        if noisy:
            self._keep_explained(result, responses)
        return result

    def _estimate_despite_failures(self, y: Array, names: list[str]) -> None:
        X, finished = self._numbers(self.X), np.isfinite(y).all(axis=1)
        self._set_design(X[finished])
        self._estimate(Responses(y[finished], names, slice(None)))
        self.X = self._labelled(X)
        self._failure_notes = described(self.X, self.colnames, self.failed, filled=False)

    def _assess_on(self, surrogate: km, responses: Responses) -> Assessment:
        """The same as `_assess`, for a surrogate that is fitted already."""
        if is_screened(surrogate):
            sparse = from_kriging(surrogate, responses, self._numbers(self.X))
            return self._assess_screened(sparse, surrogate, responses)
        plan, emulator = self._plan, self._emulator(surrogate, responses)
        importance = responses.importance
        found = estimate(
            self._design(), plan.points, emulator, importance, self.nsim, self.nboot, plan.seed,
            plan.progress,
        )  # fmt: skip
        self._keep_replicates(found.replicates, responses)
        self._keep_fit(surrogate, responses, found.mean, found.variance, found.doubts, found.points)
        counted = "for Monte Carlo's error and the surrogate's, as held-out runs show it"
        result = Assessment(found.each, found.together, counted)
        if self._noise is not None:
            self._keep_explained(result, responses)
        if self._refits is None:
            return result
        mean = MeanResponse(emulator.mean, emulator.loadings, emulator.noise.variance)
        return self._with_law_error(result, plan.points.player_of, mean, responses)

    def _keep_fit(
        self, surrogate: km, responses: Responses, mean: Array, variance: Array,
        reasons: list[str], points: int,
    ) -> None:  # fmt: skip
        """Set the fields beside the tables, and doubt for these `reasons`."""
        responses.means[responses.live] = responses.centre + responses.unit * mean
        self.E, self.V = responses.moments(variance)
        self.surrogate, self.Q2, self.response = surrogate, surrogate.Q2(), responses.given
        self._trusted, self._integrated = not reasons, points
        opening = (
            f"The {len(self.X)} runs may not support these indices, nor their intervals. "
            "More can be added with `ask` and `update`."
        )
        doubt(*reasons, opening=opening)
        advice = "Add runs with `ask` and `update`."
        runs = self._numbers(self.design)
        doubt_values_to_come(
            self._plan.points.sampler, runs, self._plan.spare, self.colnames, advice
        )

    def _emulator(self, surrogate: km, responses: Responses) -> Emulator:
        processes, mix = processes_of(surrogate)
        emulator = Emulator(
            processes,
            columns=check.alignment("distribution", self.colnames, surrogate.names),
            loadings=mix.loadings[:, responses.live] / responses.unit,
            left=mix.left[responses.live] / responses.unit**2,
            noisy=is_noisy(surrogate),
            complete=not is_noisy(surrogate) and self._has_run_every_point(),
            noise=RunNoise.none(len(responses.unit)),
        )
        if self._noise is None:
            return emulator
        X = self._numbers(self.design)
        fitted = emulator.mean(X) @ emulator.loadings
        # What the principal components leave out is then noise, unless the repeats say otherwise.
        noise = RunNoise.of(X, responses.scaled, fitted)
        return emulator._replace(noise=noise, left=np.zeros_like(emulator.left))

    def _stored_sampler(self) -> Sampler | None:
        points = self._plan.points
        return points.sampler if self._keeps_law and points.drawn is None else None

    def _new_stand_in(self) -> StandIn:
        model, noisy = self.surrogate, is_noisy(self.surrogate)
        y = model.response.reshape(len(model.design), -1)
        responses = Responses(y, self._in_full(self.outputs) or ["Y1"], slice(None))
        if is_screened(model):
            sparse = from_kriging(model, responses, self._numbers(self.design))
            return of_sparse(sparse, self._plan.points.sampler, responses, noisy)
        return of_kriging(
            model, check.alignment("distribution", self.colnames, model.names), responses
        )

    def _under(self, law: Inputs) -> ModelStudy:
        return what_if_study(self, law)

    def _has_run_every_point(self) -> bool:
        sampler = self._plan.points.sampler
        margins = [sampler.margins[i] for i in sampler.free]
        tables = [margin.values for margin in margins if isinstance(margin, Steps)]
        if len(tables) < sampler.p:
            return False
        runs = np.unique(self._numbers(self.design)[:, sampler.free], axis=0)
        in_law = np.all([np.isin(column, values) for column, values in zip(runs.T, tables)], axis=0)
        return int(in_law.sum()) == math.prod(map(len, tables))

    def _is_trusted(self) -> bool:
        return self._trusted

    def ask(self, n: Count = 1) -> Array:
        """The `(n, d)` points to run next, which go on filling the space where the law has mass.

        It costs no model run and changes nothing, so ask for a whole batch at once.

        Examples
        --------
        >>> study = ps.shapleyGP(lambda X: np.exp(X).sum(1), [stats.norm()] * 2, budget=30, rng=0)
        >>> study.ask(5).shape
        (5, 2)
        """
        n, unrun = check.count("n", n), self._unrun()
        if n > len(unrun):
            raise ValueError(f"`n` is {n}, but only {len(unrun)} candidate points are left.")
        return self._labelled(unrun[:n])

    def _unrun(self) -> Array:
        """The spare points that are not, even after rounding, points of the design."""
        X, spare = self._numbers(self.X), self._plan.spare
        margins = self._plan.points.sampler.margins
        if self._noise is not None and all(m.discrete or m.fixed for m in margins):
            return np.roll(spare, -len(X), axis=0)  # a noisy model gains from any point again
        return spare[~self._are_among(spare, X)]

    @staticmethod
    def _are_among(points: Array, others: Array) -> Array:
        """Mark the `points` that are among the `others`, but for rounding."""
        from scipy.spatial import KDTree

        spread = np.subtract(*np.quantile(np.vstack([others, points]), [0.9, 0.1], axis=0))
        unit = np.where(spread > 0, spread, 1)
        tree = KDTree(others / unit)
        return tree.query(points / unit, p=np.inf, distance_upper_bound=2e-5)[0] <= 1e-5

    def update(
        self,
        X: Numbers,
        y: Numbers | FilePath,
        *,
        outputs: Members | None = None,
        decimal: str | None = None,
        missing: str = "raise",
        failed: float | Iterable[float] | None = None,
        complete: bool = False,
    ) -> Self:
        """Add runs at any `(n, d)` points, fit and estimate again in place, and return the study.

        The other arguments are as in `tell`. The kernel and the trend are chosen anew.

        Examples
        --------
        >>> model = lambda X: np.exp(X).sum(axis=1)
        >>> study = ps.shapleyGP(model, [stats.norm()] * 2, budget=30, rng=0)
        >>> X = study.ask(5)
        >>> len(study.update(X, model(X)).design)
        35
        """
        if not self._told:
            raise ValueError("`update` builds on the first runs: give their responses to `tell`.")
        points, earlier = self._numbers(X), self.y.reshape(len(self.X), -1)
        design = Design(self._labelled(points), self.colnames, self._plan.first_run)
        design = design._replace(complete=check.flag("complete", complete))
        given = given_responses(y, design, outputs, decimal, sample=X)
        if len(points) == 1 and np.ndim(given) == 1 and self.outputs:
            given = [given]
        values, names = as_responses(given, len(points), "y")
        values = without_markers(values, as_markers(failed))
        if self._derivation is not None:
            values, names = self._derivation(values, names, design.X)
        if values.shape[1] != earlier.shape[1]:
            raise ValueError(
                f"`y` has {values.shape[1]} outputs, but the study has {earlier.shape[1]}."
            )
        if names and self.outputs:
            values = values[
                :, check.alignment("y", self._in_full(names), self._in_full(self.outputs))
            ]
        if check.choice("missing", missing, MISSING) == "raise":
            require_finite(values, design.X, self.colnames)
        larger = copy.copy(self)
        larger._is_unmarked |= says_unmarked(failed)
        larger._is_drawn = self._is_drawn and bool(self._are_among(points, self._plan.spare).all())
        larger._set_design(np.vstack([self._numbers(self.X), points]))
        self._adopt(*larger._draft(np.vstack([earlier, values]), self.outputs, "impute"))
        return self

    def _preamble(self) -> list[str]:
        least = "Least share" if self.outputs else "Share"
        return [
            *super()._preamble(),
            f"{least} of the variance explained on held-out runs (leave-one-out Q2): "
            f"{np.nanmin(self.Q2):.4f}",
        ]

    def _on_method(self) -> list[str]:
        points = f"integrated on {self._integrated:,} points"
        if self._screening:
            return [f"Method: kriging with a sparse trend, which is {points}.", self._screening]
        return [f"Method: kriging. Its mean is {points}, and {self.nsim} paths show its error."]

    def _samples_a_surrogate(self) -> bool:
        return True

    def _plots(self) -> dict[str, plots.Plot]:
        fit: plots.Plot = lambda _, ax: self.surrogate.plot(ax=ax)  # noqa: E731
        return {**super()._plots(), "errors": plots.errors, "fit": fit}


def on_surrogate(study: KrigingStudy, surrogate: km) -> KrigingStudy:
    """Finish a waiting study with a model that was fitted already, whose runs become its own."""
    study._set_design(
        numbers_of(surrogate)[:, check.alignment("model", surrogate.names, study.colnames)]
    )
    y = surrogate.response.reshape(len(study.X), -1)
    with study._estimating() as doubts:
        responses = Responses(y, surrogate.outputs or ["Y1"], slice(None))
        study._publish(study._assess_on(surrogate, responses), responses.outputs, responses.widened)
        study.y, study._told = surrogate.response, True
        study._name_outputs(surrogate.outputs)
        study._doubt_results()
    doubts.warn()
    return study


def add_runs(study: KrigingStudy, count: int) -> Array:
    """Extend the design of a waiting study, and return the new rows."""
    rows = study._unrun()[:count]
    study._set_design(np.vstack([study._numbers(study.X), rows]))
    return study._labelled(rows)
