"""The study of a model under a law: its runs, more of them, and the questions that it answers."""

import copy
import re
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ..._layout import are_same_curves, in_common_range, on_grid
from ..._messages import ResponseError, collected_doubts, doubt, listing
from ..._resources import design_numbers
from ..._tables import stacked
from ..._types import Count, FilePath, Members, ModelLike, Numbers
from ...answers._curves import Curve, model_curves
from ...answers._draws import (
    Draws,
    MissingLaw,
    Predictions,
    checked_law,
    quick_sampler,
    ready_sampler,
    sample_table,
)
from ...answers._fixing import fixing_table
from ...answers._information import Payoffs, model_values
from ...answers._questions import AnsweringStudy, what_can_be_fixed
from ...answers._ranges import Evidence, Span, model_evidence
from ...display import _plots as plots
from ...engine._estimate import Estimate, estimate, shares_shown, with_law_error
from ...engine._evidence import Gathering, Request
from ...engine._fit import Fit, stacked_fit
from ...engine._pairs import Pairs
from ...engine._reach import share_beyond_runs
from ...engine._regressions import Scales
from ...engine._rows import Record, RecordedRows, Rows
from ...engine._runs import Runs
from ...files._checkpoint import noting_folder
from ...files._exchange import given_responses
from ...files._forms import can_be_saved
from ...files._matching import Design
from ...inputs._families import Sketch
from ...inputs._labels import labelled, numbered
from ...inputs._law import Inputs, LawLike, as_inputs, refits_of, sampler_of
from ...inputs._sample import codes
from ...inputs._sampler import Sampler
from ...models._choice import as_markers, says_unmarked, without_markers
from ...models._model import as_runner, is_noisy_model
from ...models._noise import Noise
from ...models._responses import (
    MISSING,
    Responses,
    as_responses,
    is_absent,
    require_finite,
    squeezed,
)
from ...study._declaration import code, result, setting, stored_as
from ...study._derivation import Derivation
from ...study._failures import described
from ...study._plan import players_of
from ...study._study import Report, Titles
from ...study._tables import flat_table, history_of_intervals
from ...study._telling import Reading
from ...uncertainty import _constants as constants
from ...uncertainty._budget import Assessment
from . import _doubts as doubts
from . import _plan as plans
from ._spending import doubt_design, first_size, grow, require_memory, spend, wait_for_new_rows

_CONFIRMING_RUNS, _DEFAULT_TOL = 200, 0.01  # of `fixing`
_WORKING_NUMBERS = 5e7  # for the surrogate's rows, on each of a few threads


@stored_as("shapleyEffects")
@dataclass(eq=False, repr=False)
class EffectsStudy(AnsweringStudy):
    """What `shapleyEffects` returns. More runs only add rows at the end of `X`.

    Examples
    --------
    >>> study = ps.shapleyEffects(None, [stats.norm()] * 2, 100, rng=0)
    >>> study.design, study.tell(study.X @ [1, 2]).Shapley["original"].round(3).tolist()
    ('draws', [0.2, 0.8])
    """

    _plan: plans.EffectsPlan
    _: KW_ONLY
    model: ModelLike | None = code()
    """The model as given; None after `load`."""
    distribution: Inputs | None = code()
    """The input law; None after `load` if it holds code."""
    budget: int | None = setting(fixed=True, before=None)
    """The cap on model runs."""
    control: bool = setting(check.flag, default=True, before=True)
    """Whether a surrogate is used. Without one, all runs are in pairs."""
    design: Any = setting(fixed=True, default="draws", before="draws")
    """Plain "draws"; or if it has pairs, whether those go over "subsets" or "permutations"."""
    scramblings: int = setting(fixed=True, default=0, before=0)
    """The number of independent scramblings of the pairs' Sobol' points."""
    interactions: bool = setting(fixed=True, default=False)
    """Whether it has `Owen`."""
    pme: bool = setting(fixed=True, default=False)
    """Whether it has `PME`."""
    Owen: pd.DataFrame = result()
    """The Shapley-Owen effect of each pair; negative where the two are redundant."""
    PME: pd.DataFrame = result()
    """The proportional marginal effects, which sum to 1 and are 0 for an unused input."""
    explained: float | Array | None = result(before=None)
    """For a noisy model, the share of the variance that is the mean response's; else None.

    The effects sum to it, and the rest is noise. It is an array for several outputs.
    """
    control_weight: float | Array = result(before=None)
    """1 with a surrogate, and else 0; an array for several outputs."""
    _noise: Noise | None = setting(default=None, before=None)  # the seeds of a declared noise
    _method: list[str] = result(default_factory=list)  # the printout's notes on it
    _trusted: bool = result(True)  # whether the runs gave no cause for doubt
    _missed: float = result(0.0, before=0.0)  # the largest share that the surrogate misses
    _history_runs: Array = result(before=None)
    _history: Array = result(before=None)
    _model_args: dict[str, Any] | None = code(None)

    _fit = None  # the surrogate, which is made again when a study that was loaded needs it
    _BUYS_PAIRS: ClassVar[bool] = True

    @property
    def seeds(self) -> Array | None:
        """For a model that is declared noisy, the seed of each row of `X`; else None."""
        return None if self._noise is None else self._noise.seeds(len(self.X))

    # More runs.

    def extend(
        self,
        budget: Count,
        *,
        model: ModelLike | None = None,
        distribution: LawLike | None = None,
        **model_args: object,
    ) -> Self:
        """Raise the study to a larger `budget` in place, keeping every run, and return it.

        After `load`, give the `model` and its further arguments again, and a `distribution` that
        holds code. With no model, rows are added to `X`, and `tell` takes responses for the new
        rows or for all. A model must first repeat two of the study's runs, unless it is a `Model`
        with `reuse="trust"`.

        Examples
        --------
        >>> case = ps.testmodels.linear()
        >>> study = ps.shapleyEffects(case.model, case.inputs, 100, rng=0)
        >>> len(study.X), len(study.extend(300).X)
        (100, 300)
        """
        model = self._simulator() if model is None else model
        model_args = model_args or self._model_args or {}
        if is_noisy_model(model) and self._noise is None and self.explained is None:
            raise ValueError(
                "`model` is noisy, but this study was drawn for one that is not. Make a new study."
            )
        runner = as_runner(model, model_args, takes_noise=True)
        arguments = self._plan.arguments or []
        if runner is not None and set(arguments) - set(model_args):
            names = listing(arguments)
            raise TypeError(f"The first runs had the arguments {names}: give them again.")
        if runner is not None and not self._told and not self._plan.known and self.y is not None:
            raise ValueError(
                "The study holds responses that it could not use. Mend them, and `tell` it first."
            )
        before, larger = vars(self), self._enlarged(budget, distribution, runner is not None)
        self.__dict__ = vars(larger)
        self.model, self._model_args = model, model_args
        if runner is not None:
            runner.earlier, runner.derive = self._finished_runs(), self._derivation
            try:
                spend(self, runner)
            finally:
                if runner.earlier is not None:  # the model was refused, so nothing has changed
                    self.__dict__ = before
        return self

    def _simulator(self) -> ModelLike | None:
        return self.model

    def _enlarged(self, budget: Any, distribution: Any, has_model: bool) -> Self:
        """A copy with more rows, which waits for their responses."""
        budget, larger = check.count("budget", budget), copy.copy(self)
        if distribution is None and self.distribution is None:
            raise TypeError(
                "`distribution` is missing: a study that was loaded needs its law again."
            )
        law = as_inputs(self.distribution if distribution is None else distribution)
        if law is not self.distribution:
            plans.require_same_law(self._plan, law, self.X, self.colnames)
        larger._plan = replace(self._plan, **plans.plan_for(sampler_of(law)), record=None)
        larger.X = plans.listed_like(self.X, sampler_of(law).margins)
        larger.distribution, larger._refits = law, refits_of(law)
        larger.budget, larger.tol, larger._fit = budget, None, None
        larger.call = re.sub(r"budget=\d+", f"budget={budget}", self.call)
        require_memory(larger, budget)
        look = self if self._told else None
        if not grow(larger, first_size(larger, has_model), has_model, look):
            step = 1 if self.control else len(self._plan.seeds) * self._plan.pairs.runs
            why = "They have met every point of the law."
            if budget < len(self.X) + step:
                why = f"The least that adds any is {len(self.X) + step}."
            raise ValueError(
                f"`budget` is {budget}, and counts the {len(self.X)} runs that the study has. {why}"
            )
        if self.y is not None:
            wait_for_new_rows(larger, self.y.reshape(len(self.X), -1), self.failed)
            larger._plan.known = len(self.X) if self._told else self._plan.known
        results = [*self._titles, "errors", "aggregated", "by_output", "E", "V", "interval"]
        vars(larger).update(dict.fromkeys([*results, "explained"]), _told=False)
        return larger

    def ask(self, n: Count = 1) -> Array:
        """The `(n, d)` points to run next, which go on filling the space where the law has mass.

        It costs no model run and changes nothing, so ask for a whole batch at once.

        Examples
        --------
        >>> study = ps.shapleyEffects(lambda X: X.sum(axis=1), [stats.norm()] * 2, 30, rng=0)
        >>> study.ask(5).shape
        (5, 2)
        """
        n, X, is_noisy = check.count("n", n), codes(self.X)[0], self._repeats_runs
        rows = self._plan.next_rows(self._exact_law(), X, n, is_noisy).X
        if not is_noisy and (plans.places_among(rows, X) >= 0).any():
            rows = self._plan.next_rows(self._exact_law(), X, n + len(X), False).X
            rows = rows[plans.places_among(rows, X) < 0][:n]
        if len(rows) < n:
            raise ValueError(f"`n` is {n}, but only {len(rows)} candidate points are left.")
        return labelled(rows, self.colnames, self._tables_of_law().margins)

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
        """Add runs at any `(n, d)` points, estimate again in place, and return the study.

        All runs teach the surrogate. Those that follow the law, as the points of `ask` do, also
        correct it. The other arguments are as in `tell`.

        Examples
        --------
        >>> model = lambda X: X.sum(axis=1)
        >>> study = ps.shapleyEffects(model, [stats.norm()] * 2, 30, rng=0)
        >>> X = study.ask(5)
        >>> len(study.update(X, model(X)).X)
        35
        """
        if not self._told:
            raise ValueError("`update` builds on the first runs: give their responses to `tell`.")
        if not self.control:
            raise ValueError("Runs at any points need a surrogate, which `control=False` forbids.")
        margins = self._tables_of_law().margins
        points = numbered("X", X, self.colnames, margins)
        rows, complete = labelled(points, self.colnames, margins), check.flag("complete", complete)
        design = Design(rows, self.colnames, self._plan.first_run, complete=complete)
        given = given_responses(y, design, outputs, decimal, sample=X)
        if len(points) == 1 and np.ndim(given) == 1 and self.outputs:
            given = [given]
        values, names = as_responses(given, len(points), "y")
        values = without_markers(values, as_markers(failed))
        if (derivation := self._derivation) is not None:
            if derivation.source and are_same_curves(names, derivation.source, values.shape[1]):
                values, names = on_grid(values, names, derivation.source)[0], derivation.source
            values, names = derivation(values, names, design.X)
        larger, earlier = copy.copy(self), codes(self.X)[0]
        values, names = in_common_range(
            np.vstack([self.y.reshape(len(earlier), -1), self._alike(values, names, "`y` has")]),
            self._in_full(self.outputs), check.choice("missing", missing, MISSING) == "impute",
        )  # fmt: skip
        if missing == "raise":
            require_finite(values[len(earlier) :, ~is_absent(values)], design.X, self.colnames)
        larger._is_unmarked |= says_unmarked(failed)
        larger._plan = self._plan.with_given(self._exact_law(), earlier, points, self._repeats_runs)
        larger.X = stacked(self.X, design.X)
        larger._note_design()
        doubt_design(larger, self._exact_law())
        self._adopt(*larger._draft(values, names, "impute"))
        return self

    @property
    def _repeats_runs(self) -> bool:
        return self._noise is not None or self.explained is not None

    def _derived(self, step: Derivation, call: str) -> Self:
        """What is derived from noise has noise, though a few repeats of an event may well agree."""
        source = copy.copy(self)
        if self.explained is not None and self._surrogate().runs.is_noisy.all():
            source._plan = replace(self._plan, noisy=True)
        return AnsweringStudy._derived(source, step, call)

    def _note_design(self) -> None:
        self.design, self.scramblings = self._plan.pair_design or "draws", len(self._plan.seeds)

    def _numbers_held(self, runs: int) -> float:
        """The design and its copies, the margins' tables, and the larger stage of the work."""
        p = len(self._plan.player_of)
        fitting = 12 * p * min(runs, self._plan.most_taught) + 10 * p**2
        integrating = _WORKING_NUMBERS * min(p / 300, 1)
        return design_numbers(runs, self.d) + 7000 * p + max(fitting, integrating)

    def _alike(self, y: Array, names: list[str] | None, source: str = "The new runs have") -> Array:
        """Later responses, with the outputs of the earlier ones."""
        k, grid = self.y.size // len(self.X), self._in_full(self.outputs)
        if grid and names != grid and are_same_curves(names, grid, y.shape[1]):
            return on_grid(y, names, grid)[0]
        if y.shape[1] != k:
            raise ResponseError(f"{source} {y.shape[1]} outputs, but the study has {k}.")
        found = self._in_full(names)
        return y[:, check.alignment("y", found, grid)] if found and grid else y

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

    # The law. A file keeps it unless it holds code.

    def _exact_law(self) -> Sampler | None:
        """The law from which runs are drawn: the user's own, or else the tables of a file."""
        if self.distribution is not None:
            return sampler_of(checked_law(self.distribution, self.colnames, self.X))
        return self._plan.law if self._plan.keeps_law else None

    def _law(self, distribution: LawLike | None = None) -> Sampler:
        """The law on tables, which are quick to draw from."""
        if distribution is None and self._plan.keeps_law and self._plan.law is not None:
            return self._plan.law
        return ready_sampler(self, distribution)

    def _tables_of_law(self) -> Sampler:
        """The law's margins, whether or not its dependence is at hand."""
        return self._plan.law or self._law()

    def _has_law(self) -> bool:
        return self._plan.keeps_law or self.distribution is not None

    def _before_saving(self) -> None:
        plan, sampler = self._plan, self._exact_law() if self.distribution else None
        if sampler is None:
            return
        if plan.sketch is None:
            plan.sketch = Sketch(sampler).values
        if can_be_saved(sampler) or not self.control or plan.record is not None:
            return
        X, scales = codes(self.X)[0], Scales(self._tables_of_law().margins)
        rows = Rows(self._law(), plan.player_of, plan.whole, scales.free)
        plan.record = Record.of(rows, scales, X[plan.weights > 0])
        plan.spare = list(plan.next_rows(sampler, X, plans.SPARE, self._repeats_runs)[:2])

    # The estimate.

    @property
    def _uses_surrogate(self) -> bool:
        """Pairs need none, if there is no law under which to integrate it."""
        can_do_without = len(self._plan.orders) and not (self._plan.record or self._has_law())
        return bool(self.control and not can_do_without)

    def _fitted(self, runs: Runs, responses: Responses) -> Fit:
        return stacked_fit(self._tables_of_law(), runs, responses)

    def _fit_and_runs(self, responses: Responses) -> tuple[Fit, Runs]:
        """The surrogate, which is kept as long as the runs that teach it are the same; all runs."""
        X, most = codes(self.X)[0], slice(self._plan.most_taught if self._BUYS_PAIRS else None)
        runs = plans.runs_of(self._plan, X, responses, pairs_count=self.control)
        partial = np.flatnonzero(responses.known.any(axis=1) & ~responses.known.all(axis=1))
        if self._BUYS_PAIRS and len(partial):
            # A run that lacks only some outputs teaches the others. A first fit fills its gaps.
            first = self._fitted(runs.of_rows(most), responses)
            filled = plans.with_gaps_filled(responses, partial, X, first)
            runs = plans.runs_of(self._plan, X, filled, pairs_count=self.control)
        taught = runs.of_rows(most)
        fit = self._fit and self._fit.rescaled(responses, taught)
        if fit is None:
            fit = self._fitted(taught, responses)
            fit = fit.remembering(self._law()) if self._has_law() else fit
        self._fit = fit
        return fit, runs

    def _estimate_despite_failures(self, y: Array, names: list[str]) -> None:
        """A surrogate answers for the runs that failed, so only pairs alone need a filling."""
        if not self._uses_surrogate:
            return super()._estimate_despite_failures(y, names)
        self._estimate(Responses(np.where(np.isfinite(y), y, np.nan), names, slice(None), True))
        self._failure_notes = described(self.X, self.colnames, self.failed, filled=False)

    def _request(self) -> Request:
        return Request(self._plan.whole, self._plan.player_of, self.conf, self.tol)

    def _assess(self, responses: Responses) -> Assessment:
        plan, request = self._plan, self._request()
        if len(self.failed) and self._BUYS_PAIRS:
            request.failed = np.mean(~responses.known, axis=0)
        elif len(self.failed):
            request.failed = np.full(len(responses.unit), len(self.failed) / len(self.X))
        pairs, gathered = plans.pairs_of(plan, codes(self.X)[0], responses), None
        if self._uses_surrogate:
            gathered = self._gathered(*self._fit_and_runs(responses), request)
            pairs = None if gathered.runs.is_noisy.any() else pairs
            if pairs is not None:
                doubts.require_one_model(gathered, pairs)
        found, together, mean = estimate(gathered, pairs, request, responses.importance)
        reasons = doubts.of_pairs(pairs, responses) if pairs else []
        counted = f"Student's t over {len(plan.seeds)} independent scramblings"
        counted += ", widened for heavy tails"
        if gathered is not None:
            reasons = doubts.of_surrogate(found, gathered, responses, pairs is not None) or reasons
            counted = "for the surrogate's error, as held-out runs show it, and for Monte Carlo's"
            doubts.doubt_spread(found, responses)
        opening = f"The {len(self.X)} runs may not support these indices, nor their intervals."
        opening += " More can be added with `extend`, or `ask` and `update`."
        doubt(*reasons, opening=opening)
        result = Assessment(found.indices, together, counted)
        self._keep(found, gathered, pairs, responses, mean)
        self._trusted = not (reasons or request.beyond > constants.MUCH_BEYOND_THE_RUNS)
        if gathered is None and pairs is not None:
            self._trusted = pairs.effective.min() >= constants.FEWEST_EFFECTIVE_PAIRS
        if self._refits is not None:
            fit = gathered.fit if gathered else self._fit_of(responses)
            law = self._law() if self._has_law() else self._tables_of_law()
            result = with_law_error(result, self._refits, law, fit, request)
        last = result.each.main
        further = last.terms[len(found.indices.main.terms) :]
        earlier = [replace(stage, terms=[*stage.terms, *further]) for stage in found.earlier]
        history = history_of_intervals([*earlier, last], self.conf)
        self._history = responses.widened(self._with_fixed(history))
        self._history_runs = np.round(np.multiply(shares_shown(gathered, pairs), len(self.X)))
        return result

    def _gathered(self, fit: Fit, runs: Runs, request: Request) -> Gathering:
        plan = self._plan
        if self._has_law():
            if not runs.speak_for_law and not len(plan.orders) and fit.unseen:
                request.beyond = share_beyond_runs(fit, self._law(), self.colnames)
            rows = Rows(self._law(), plan.player_of, request.design, fit.inputs)
        elif plan.record is None:
            raise MissingLaw(
                "This study's law holds code, which is not saved. Set the study's `distribution` "
                "to that law, and try again."
            )
        else:
            rows = RecordedRows(plan.record, self._tables_of_law(), request.design)
        gathered = Gathering(fit, runs, rows, request)
        if plan.noisy is None and self.model is None and runs.is_noisy.any():
            doubts.require_own_responses(gathered)
        return gathered

    def _keep(
        self, found: Estimate, gathered: Gathering | None, pairs: Pairs | None,
        responses: Responses, mean: Array,
    ) -> None:  # fmt: skip
        """Set the fields beside the tables."""
        centre, self.V = responses.moments(found.variance)
        self.E = centre + squeezed(responses.widened(responses.unit * mean, 0.0)[None])[0]
        weights = np.full(len(mean), float(gathered is not None))
        self.control_weight = squeezed(responses.widened(weights)[None])[0]
        self._missed, self.explained = float(found.missed.max()), None
        self._method = doubts.on_method(found, gathered, pairs)
        if gathered is None or not (gathered.runs.is_noisy.any() and gathered.request.counts_noise):
            return
        shares = responses.widened(np.clip(found.indices.main.estimate[0].sum(axis=0), 0, 1))
        self.explained = shares if len(shares) > 1 else float(shares[0])
        if np.nanmin(shares) < constants.NOTHING_EXPLAINED:
            which = responses.which(shares[responses.live] < constants.NOTHING_EXPLAINED)
            doubt(
                f"The runs show next to no effect of any input: the variance{which} is all but "
                "pure noise. Make each run less noisy, as by a longer simulation, or raise "
                "`budget`."
            )

    def _uninformed(self) -> Array:
        if self._uses_surrogate:
            return super()._uninformed()
        return self._plan.pairs.informing(self._plan.orders) == 0

    def _is_trusted(self) -> bool:
        return bool(self._trusted)

    def _samples_a_surrogate(self) -> bool:
        return not len(self._plan.orders)

    # Questions.

    def _fit_of(self, responses: Responses) -> Fit:
        """The surrogate, for any study. An older file has no margins but those of its refits."""
        if self._plan.law is None and self.distribution is None and self._refits is not None:
            self._plan.law = self._refits.of_part()[0]
        with collected_doubts():  # the study has raised them already
            return self._fit_and_runs(responses)[0]

    def _surrogate(self) -> Fit:
        self._tables()
        has_two_fits = len(self.failed) > 0 and self._BUYS_PAIRS  # which are not made again
        if has_two_fits and self._fit and np.array_equal(self._fit.responses.given, self.y, True):
            return self._fit
        y = self.y.reshape(len(self.X), -1)
        names, has_gaps = self._in_full(self.outputs) or ["Y1"], not np.isfinite(y).all()
        y = np.where(np.isfinite(y), y, np.nan) if has_gaps else y
        return self._fit_of(Responses(y, names, slice(None), has_gaps))

    def _curves(self, n: int, distribution: LawLike | None) -> list[Curve]:
        sampler = self._law(distribution)
        return model_curves(self._surrogate(), sampler, self._refits, n, self.conf)

    def _input_sample(self) -> pd.DataFrame:
        return sample_table(self._law(), self.colnames)

    def _predictions(self) -> Predictions:
        fit = self._surrogate()
        follows_law = fit.runs.speak_for_law and not isinstance(self, WhatIfStudy)
        return Predictions(fit, self._law(), self._refits, follows_law)

    def _event_evidence(self, span: Span) -> Evidence:
        return model_evidence(self._predictions(), span)

    def _information(self, payoffs: Payoffs, sets: list[Array]) -> tuple[Array, Draws]:
        return model_values(self._predictions(), payoffs, sets, codes(self.X)[1], self.conf)

    def fixing(
        self,
        tol: float = _DEFAULT_TOL,
        *,
        values: Mapping[str, object] | None = None,
        model: ModelLike | None = None,
        distribution: LawLike | None = None,
        **model_args: object,
    ) -> pd.DataFrame:
        """What it costs to hold inputs constant, together, and which of them can go.

        The cost is E[(Y - Y')^2] / Var(Y), where Y' is the output with an input and all those above
        it fixed. With several outputs it is that of the one that suffers most. Where a constraint
        forbids the fixed values, the inputs are left as they were.

        Parameters
        ----------
        tol : float, default 0.01
            The cost that is acceptable.
        values : dict, optional
            Where to fix some inputs. The others are fixed at their median or commonest label.
        model : optional
            The model, to confirm the largest fixable set on at most 400 real runs. If it fails,
            up to three smaller sets are tried, for 200 runs each. Their rows then hold what the
            runs measured. It first repeats two of the study's runs. Further keywords go to it.
        distribution : `Inputs`, optional
            The study's own law, for a study that was loaded from a file that lacks it.

        Returns
        -------
        DataFrame
            It has a row for each input, from the cheapest to fix, and the columns `value`,
            `original`, `min. c.i.`, `max. c.i.` and `fixable`. That is true as long as the upper
            bound is within `tol`.

        Examples
        --------
        >>> study = ps.shapleyEffects(lambda X: X @ [1, 0.05, 3], [stats.norm()] * 3, 500, rng=0)
        >>> study.fixing()["fixable"].to_dict()
        {'X2': True, 'X1': False, 'X3': False}
        """
        tol, sampler = check.positive("tol", tol), self._law(distribution)
        runner, fit = as_runner(model, model_args, takes_noise=True), self._surrogate()
        if runner is not None and self._repeats_runs and runner.model.seed is None:
            raise ValueError(
                "`model` is noisy, so two runs can only be compared on the same random numbers. "
                "Give its `Model` a `seed`, or leave `model` out."
            )
        responses, made = fit.responses, [len(self.X)]
        variances = np.atleast_1d(self.V)[responses.live] / responses.unit**2
        question = fit, sampler, self._refits, variances, self.colnames, values, tol, self.conf
        if runner is None:
            return fixing_table(*question)

        def run(X: Array) -> Array:
            seeds = None if self._noise is None else self._noise.seeds(len(X))
            y, _ = runner(
                labelled(X, self.colnames, sampler.margins), self.colnames, sum(made),
                self._in_full(self.outputs), types=self._value_types(), seeds=seeds,
            )  # fmt: skip
            made.append(len(X))
            return y[:, responses.live] / responses.unit

        runner.earlier, runner.derive = self._finished_runs(), self._derivation
        with noting_folder(runner.close, ends_study=True):
            table = fixing_table(*question, run, min(_CONFIRMING_RUNS, len(self.X)))
            runner.check_earlier(self.colnames, self._value_types())  # if nothing was to run
        return table

    def what_if(self, distribution: LawLike) -> "WhatIfStudy":
        """The study of the same model under another law of its inputs, with no new run.

        The indices are those of the study's surrogate. Where the new law reaches beyond the runs,
        the intervals are widened, and a doubt says so.

        Parameters
        ----------
        distribution : `Inputs`, or anything that describes one
            A law of the same inputs, with the same labels.

        Returns
        -------
        study
            It has its own tables, `E`, `V`, `errors` and `doubts`, and answers the same questions.

        Examples
        --------
        >>> study = ps.shapleyEffects(lambda X: X.sum(axis=1), [stats.norm()] * 2, 500, rng=0)
        >>> other = study.what_if([stats.norm(), stats.norm(0, 0.5)])
        >>> other.Shapley["original"].round(2).tolist(), round(other.V, 2)
        ([0.8, 0.2], 1.25)
        """
        source = getattr(self, "_source", self)
        fit, law = source._surrogate(), checked_law(distribution, self.colnames, self.X)
        sampler = quick_sampler(law)
        if unseen := set(sampler.free) - set(fit.scales.free):
            raise ValueError(
                f"{listing(self.colnames[i] for i in sorted(unseen))} did not vary in the runs, so "
                "`distribution` must keep that fixed. For its effect, make a new study."
            )
        players = players_of(source.groups, self.colnames, law)
        plan = plans.EffectsPlan.of(sampler, players, False, False)
        shared = {each.name: getattr(source, each.name) for each in fields(EffectsStudy)}
        other = WhatIfStudy(**shared, _source=source)
        vars(other).update(
            _plan=replace(plan, first_run=self._plan.first_run), distribution=law, model=None,
            _refits=refits_of(law), tol=None, control=True, interactions=False, pme=False,
            Owen=None, PME=None, design="draws", replicates={}, _design_doubts=source.doubts,
            call=f"{source.call}.what_if(...)",
        )  # fmt: skip
        with other._estimating() as raised:
            other._estimate(fit.responses)
        raised.warn()
        return other

    def _on_fixing(self) -> list[str]:
        try:
            return [what_can_be_fixed(self.fixing(), _DEFAULT_TOL)]
        except MissingLaw:
            return ["What can be fixed is not known, as the study was loaded without its law."]

    # What it shows.

    @property
    def _titles(self) -> Titles:
        titles = dict(self._TITLES)
        if self.pme:
            titles["PME"] = "Proportional marginal effects:", "Proportional effect"
        if self.interactions:
            titles["Owen"] = "Shapley-Owen effects of pairs:", "Shapley-Owen effect"
        return titles

    def _report(self) -> Report:
        if self._told or not self._plan.known:
            return super()._report()
        runs, lacking = len(self.X), len(self.X) - self._plan.known
        note = f"Design of {runs} runs, waiting for responses to the last {lacking}: use tell()."
        return Report([], {}, [note])

    def _on_method(self) -> list[str]:
        return self._method

    def _on_noise(self) -> list[str]:
        if self.explained is None:
            return []
        low, high = np.nanmin(self.explained), np.nanmax(self.explained)
        share = f"{low:.3f}" if low == high else f"from {low:.3f} to {high:.3f}"
        found = "Repeated runs differ, so the model has noise. " * (self._plan.noisy is None)
        return [
            f"{found}The effects add up to the share explained, {share}. The rest is the model's "
            "noise."
        ]

    def _plots(self) -> dict[str, plots.Plot]:
        def heat_map(series: list[plots.Series], ax: Any) -> Any:
            table = self.Owen
            if self.outputs:
                shown = series[0].table.index.unique(0)
                table = flat_table(table, self.outputs)
                table = table.loc[shown[0]] if len(shown) == 1 else self["aggregated"]["Owen"]
            return plots.pair_effects(table, self._plan.rows, ax)

        def convergence(series: list[plots.Series], ax: Any) -> Any:
            first = series[0]
            check.choice("table", first.name, self._TITLES)
            history = self._history[:, :, list(self._TITLES).index(first.name)].swapaxes(2, 3)
            whole = flat_table(self[first.name], self.outputs or [])
            rows = whole.index.get_indexer(first.table.index)
            curves = history.reshape(*history.shape[:2], -1)[..., rows]
            return plots.convergence(first, self._history_runs, curves, ax)

        kinds = {"convergence": convergence} if self._history is not None else {}
        return super()._plots() | kinds | ({"interactions": heat_map} if self.interactions else {})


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

    def _estimate_again(self) -> None:
        vars(self).update(vars(self._source.what_if(self._own_law())))

    def _own_law(self) -> Inputs:
        if self.distribution is None:
            raise MissingLaw("This study was loaded without its law: set its `distribution`.")
        return self.distribution

    def _derived(self, step: Derivation, call: str) -> Any:
        return self._source._derived(step, call).what_if(self._own_law())

    def _before_saving(self) -> None:
        """It takes no responses, so it needs no record of its law."""

    def _preamble(self) -> list[str]:
        return [f"Model runs: {len(self.X)}, which were made under another law"]


def predictions_of(study: EffectsStudy) -> Predictions:
    return study._predictions()


def history_of(study: EffectsStudy) -> tuple[Array, Array]:
    """Numbers of runs, and the `(sizes, estimate and bounds, tables, players, k)` indices there."""
    return study._history_runs, study._history


def move_runs(study: EffectsStudy, before: Array) -> None:
    """Take note that the rows of `X`, which were those points `before`, have been edited."""
    margins, plan = study._tables_of_law().margins, study._plan
    points = numbered("X", study.X, study.colnames, margins)
    place = plans.places_among(points, before)
    weights = plan.weights[place] * (place >= 0)
    study._plan = replace(plan, weights=weights, units=np.arange(len(points)))
    study.X = labelled(points, study.colnames, margins)
    study._note_design()
