"""How a study spends its budget, never by the clock: on draws, then on pairs where they pay."""

import copy
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ..._arrays import Array
from ..._layout import in_common_range, layout_of
from ..._messages import Doubts, collected_doubts, keeping_runs, warn
from ..._resources import fits, require_room
from ...designs._shared import choose_design
from ...display._printing import MANY_OUTPUTS
from ...engine._fit import Fit
from ...engine._runs import is_discrete
from ...inputs._labels import labelled
from ...inputs._law import sampler_of
from ...inputs._points import FEWEST_SCRAMBLINGS
from ...inputs._rare_values import doubt_rare_values
from ...inputs._sample import codes
from ...inputs._sampler import Sampler
from ...models._responses import MOST_MISSING, failed_rows, squeezed
from ...models._runner import Runner
from ...study._telling import earlier_and_later
from ...surrogates.kriging._search import repeated_runs
from ...uncertainty import _constants as constants
from ._plan import WORTHWHILE_PAIRS, EffectsPlan, doubt_few_pairs, places_among

Study: TypeAlias = Any  # an `EffectsStudy`, whose module imports this one

_FIRST_LOOK, _FIRST_LOOK_PER_INPUT = 100, 3  # runs, before which `tol` is never judged
_STEEP_UNTIL, _STEEP_POWER = 1000, 0.4  # runs; the power of an error by which they then grow
_LEAST_GROWTH, _MOST_GROWTH = 1.3, 2.5  # of the runs, from one look at the intervals to the next
_NEARLY_ALL = 0.85  # of the budget; a step that comes this close takes the rest too
_MOST_CONSTANT_RUNS = 10_000  # until this many runs, a constant output may be a rare event
_MOST_DRAWS = 100_000  # past which correcting a surrogate by more draws takes too long
_MOST_FOR_A_LOOK = 2**24  # responses in the end, past which only pairs keep the memory low
_FEWEST_REPEATS = 8  # that look for noise again; with fewer at stake, it could do little harm
_FIRST_FIT = 2 / 3  # of the runs of a first look, on which the others confirm the surrogate


def first_size(study: Study, has_model: bool) -> int:
    """The runs to have before the next choice is made. With no model, there is none to make."""
    plan, runs = study._plan, len(study.X)
    if has_model and study.tol is not None and not runs:
        fewest = max(_FIRST_LOOK, _FIRST_LOOK_PER_INPUT * len(plan.player_of))
        if not study.control:
            fewest = max(4, len(plan.families)) * len(plan.seeds) * plan.pairs.runs
        return int(min(fewest, study.budget))
    taught = runs + plan.lacks_draws
    could_buy_pairs = study.budget - taught >= WORTHWHILE_PAIRS * (len(plan.families) + 1)
    waits = has_model and study.control and study._BUYS_PAIRS and could_buy_pairs and taught > runs
    return int(taught if waits else study.budget)


def require_memory(study: Study, runs: int) -> None:
    what = f"A study of {min(runs, 10**300):,.0f} runs of {study.d:,} inputs"
    require_room(what, study._numbers_held(runs), "Lower `budget`.")


def grow(study: Study, size: int, has_model: bool, look: Study | None = None) -> int:
    """Extend the design to at most `size` rows, and count the new ones.

    `look` is the study as it was last estimated, if it was. The study's doubts become those of the
    larger design, and `warn_of_design` gives their warnings.
    """
    plan, sampler, X = study._plan, sampler_of(study.distribution), codes(study.X)[0]
    has_shown_noise = look is not None and look.explained is not None
    is_noisy = has_shown_noise or plan.noisy  # None while repeats are to tell
    known, may_have_noise = len(X), study.control and is_noisy is None
    if may_have_noise and look is not None:
        plan, X = _with_repeats(plan, X, size - known, look)
    left = size - len(X)
    if has_model and len(X) > known and _pairs_pay(plan, look, left - plan.lacks_draws):
        left = 0  # no pair is bought before those repeats are in
    if study.control:  # first the draws that teach
        wanted = min(plan.lacks_draws, left) if study._BUYS_PAIRS else left
        plan, rows = plan.with_draws(sampler, X, wanted, is_noisy)
        has_run_out = len(rows) < wanted  # as a discrete law can
        X, left = np.r_[X, rows], 0 if has_run_out else left - len(rows)
    if not study.control or (not is_noisy and _pairs_pay(plan, look, left)):
        if may_have_noise and look is None:
            plan, X = _with_repeats(plan, X, left)
            left = size - len(X)
        if not plan.pair_design:
            rng = np.random.default_rng(plan.seed)
            plan = plan.with_scramblings(left, 2 * FEWEST_SCRAMBLINGS, rng)
        before, (plan, X) = len(X), plan.with_pairs(sampler, left, X)
        left -= len(X) - before
        left *= left <= _MOST_DRAWS
    if study.control:  # then those that only correct
        plan, rows = plan.with_draws(sampler, X, left, is_noisy)
        X = np.r_[X, rows] if len(rows) else X
    study._plan, study.X = plan, labelled(X, study.colnames, sampler.margins)
    study._note_design()
    doubt_design(study, sampler)
    return len(X) - known


def doubt_design(study: Study, sampler: Sampler | None) -> None:
    with collected_doubts() as doubts:
        if not study.control:
            doubt_few_pairs(study._plan)
        if sampler is not None:
            X, advice = codes(study.X)[0], "Use more runs."
            doubt_rare_values(sampler, X, study.colnames, advice, any_label=study.control)
    study._design_doubts, study.doubts = doubts.sentences, list(doubts.sentences)


def _pairs_pay(plan: EffectsPlan, look: Study | None, runs: int) -> bool:
    """Whether so many more runs do better in pairs than as draws.

    Draws correct a surrogate to first order, but leave open whose the missed share u is: an error
    in proportion to u. Pairs measure that, with an error in proportion to sqrt(u / runs). With no
    look at u, they are the safer choice.
    """
    if runs <= 0 or (plan.pair_design and not plan.seeds):  # those of an older file cannot go on
        return False
    runs += int(np.isnan(plan.weights).sum())
    if runs < WORTHWHILE_PAIRS * choose_design(plan.families, runs, plan.all_costs).runs:
        return False
    return look is None or runs > _MOST_DRAWS or look._missed * runs > constants.PAIRS_PAY


def _with_repeats(
    plan: EffectsPlan, X: Array, runs: int, look: Study | None = None
) -> tuple[EffectsPlan, Array]:
    """Begin so many more `runs` with repeats, which show whether what is missed is noise.

    A count or a pass often comes out the same twice, so the design's few repeats may have agreed by
    chance. Pairs would then share the noise among the inputs, with narrow intervals, and so would a
    discrete law's table of runs. Such a noise lies where the held-out residuals are largest. With
    no look at those, any runs must do, and more of them.
    """
    draws, weights = (array[np.isfinite(plan.weights)] for array in (X, plan.weights))
    rows, count = draws, int(np.sqrt(2 * max(runs * (1 if look is None else look._missed), 0)))
    if look is not None:
        if count < _FEWEST_REPEATS and not is_discrete(look._tables_of_law()):
            return plan, X
        fit = replace(look._surrogate(), unseen=1.0)
        misfit = np.max(fit.residuals**2 / (fit.runs.variances + 1e-300), axis=1)
        if misfit.mean() > constants.NOT_EXACT:  # which a discrete law's table hides from the look
            count = max(count, min(_FEWEST_REPEATS, len(misfit) // 5))
        # Runs that are chosen by their responses do not follow the law.
        rows, weights = fit.runs.X[np.argsort(-misfit, kind="stable")], np.zeros(len(misfit))
    is_new = places_among(rows[:count], draws[repeated_runs(draws)[0]]) < 0
    chosen = np.flatnonzero(is_new)[: max(runs, 0)]
    return plan.with_rows(weights[chosen], np.arange(len(chosen))), np.r_[X, rows[chosen]]


def spend(study: Study, runner: Runner, may_grow: bool = True) -> None:
    """Run the rows that lack responses, and add rows until the budget ends or `tol` is reached.

    Any error on the way carries the responses so far.
    """
    earlier_fit = None
    # With no surrogate the first look can come sooner. An older checkpoint may have ended sooner.
    fewest = min(len(study.X), _FIRST_LOOK) if study.control else _FIRST_LOOK
    with study._keeping_runs(runner):
        while True:
            y, missing = _run_the_rest(study, runner)
            size, look = study.budget, None
            if not may_grow or len(y) >= size:
                break
            is_vast = study.tol is None and size * y.shape[1] > _MOST_FOR_A_LOOK
            if _can_be_estimated(y, study._in_full(study.outputs), missing) and not is_vast:
                look, doubts = _look(study, y, missing)
                if study.tol is not None and len(y) >= fewest and _has_ended(look, earlier_fit):
                    study._adopt(look, doubts)
                    return _doubt_if_short(study)
                study._fit = earlier_fit = look._fit
            if study.tol is not None:
                size = _next_size(study, look)
            if not fits(study._numbers_held(size)):
                warn("The design has grown as far as memory allows, which ends the `budget`.")
                break
            with keeping_runs(lambda error, y=y: squeezed(y)):  # type: ignore[misc]
                if not grow(study, size, True, look):
                    break
            has_only_repeats = not study._plan.weights[len(y) :].any()
            may_grow = size < study.budget or has_only_repeats
            wait_for_new_rows(study, y, failed_rows(y))
        study._finish(y, study.outputs, missing)
        _doubt_if_short(study)


def wait_for_new_rows(study: Study, y: Array, failed: Array) -> None:
    """Keep the `(n, k)` responses to the first rows, of which those that `failed` are let be."""
    study._plan.known, study.failed = len(y), failed
    study.y = squeezed(np.pad(y, ((0, len(study.X) - len(y)), (0, 0)), constant_values=np.nan))


def _run_the_rest(study: Study, runner: Runner) -> tuple[Array, str]:
    """The `(n, k)` responses to all rows, and what is to be done about those that are missing."""
    known = study._plan.known
    if not known:
        y, outputs = study._run(runner)
        return _in_range(study, y, outputs, runner), runner.missing
    y = np.require(study.y.reshape(len(study.X), -1), requirements="W")  # too large to copy
    rows = np.setdiff1d(failed_rows(y), study.failed, assume_unique=True)
    if len(rows) == len(y) - known:
        study._follow_plan(runner, study.distribution, known)

    def so_far(error: BaseException) -> Array | None:
        y[rows] = earlier_and_later(y[:0], len(rows), error).reshape(len(rows), -1)
        return squeezed(y) if runner.earlier is None else None

    with keeping_runs(so_far):
        later = study._run_rows(runner, rows, study.outputs)
    y[rows] = study._alike(*later)
    y = _in_range(study, y, study._in_full(study.outputs), runner)
    only_earlier = np.isin(failed_rows(y), study.failed).all()
    return y, "impute" if only_earlier else runner.missing


def _in_range(study: Study, y: Array, names: list[str] | None, runner: Runner) -> Array:
    y, names = in_common_range(y, names, runner.missing == "impute")
    study._name_outputs(names if y.shape[1] > 1 else None)
    return y


def _can_be_estimated(y: Array, names: list[str] | None, missing: str) -> bool:
    """It is too soon if a rare event may not have shown yet, or if too many runs have failed."""
    is_flat, layout = np.ptp(y, axis=0) == 0, layout_of(names)
    if layout is not None:  # a curve may well start at a fixed value
        is_flat = np.array([is_flat[layout.variable_of == name].all() for name in layout.variables])
    is_constant = is_flat.any() if len(is_flat) <= MANY_OUTPUTS else is_flat.all()
    may_yet_vary = is_constant and len(y) < _MOST_CONSTANT_RUNS
    too_many_failed = missing == "impute" and len(failed_rows(y)) > MOST_MISSING * len(y)
    return not (may_yet_vary or too_many_failed)


def _look(study: Study, y: Array, missing: str) -> tuple[Study, Doubts]:
    """A told copy of the study, and its doubts. Without `tol`, a rough one will do."""
    if study.tol is None:
        study = copy.copy(study)
        study.tol, study._refits = 1.0, None
    return study._draft(y, study.outputs, missing)


def _has_ended(look: Study, earlier: Fit | None) -> bool:
    """Whether more runs are of no use for `tol`, and fresh ones have confirmed the surrogate."""
    if not (look.converged or look._held_up_by()):
        return False
    X, may_have_noise = codes(look.X)[0], look._plan.noisy is None and look.explained is None
    if look.control and may_have_noise and len(_with_repeats(look._plan, X, 1, look)[1]) > len(X):
        return False
    fit: Fit | None = look._fit
    if not look.control or fit is None or len(fit.runs.X) == look._plan.most_taught:
        return True  # there is no surrogate; or it was judged on runs that did not teach it
    runs, responses = fit.runs, fit.responses
    if earlier is None or not np.array_equal(earlier.responses.live, responses.live):
        first = runs.of_rows(slice(int(_FIRST_FIT * len(runs.X))))
        if not np.ptp(first.y, axis=0).all():
            return False
        with collected_doubts():
            earlier = look._fitted(first, responses)
    earlier, taught = earlier.rescaled(responses) or earlier, len(earlier.runs.X)
    if taught >= len(runs.X):
        return True
    fresh = earlier.residuals_of(runs.y[taught:], earlier.at(runs.X[taught:]))
    allowed = constants.CONFIRMED_WITHIN * np.mean(earlier.residuals**2, axis=0)
    allowed += look.tol / constants.CONFIRMED_WITHIN * runs.y.var(axis=0)
    return bool((np.mean(fresh**2, axis=0) <= allowed).all())


def _next_size(study: Study, look: Study | None) -> int:
    """Errors fall about as one over the runs while a surrogate learns, and faster at first."""
    short = np.nan_to_num(look._half_width() / study.tol, nan=1.0) if look and study.tol else 1.0
    short **= _STEEP_POWER if study.control and len(study.X) < _STEEP_UNTIL else 1
    size = int(len(study.X) * np.clip(short, _LEAST_GROWTH, _MOST_GROWTH))
    return int(study.budget if size > _NEARLY_ALL * study.budget else size)


def _doubt_if_short(study: Study) -> None:
    if study.converged is not False:
        return
    sentence = f"The `budget` ended first: {study._progress()}. Raise `budget`, or `tol`."
    if cause := study._held_up_by():
        advice = "Fit the law to more rows, or raise `tol`" if study._refits else "Raise `tol`"
        sentence = (
            f"The runs were stopped, since {cause} puts `tol` out of reach: {study._progress()}. "
            f"{advice}."
        )
    study.doubts = [*study.doubts, sentence]
    warn(sentence)
