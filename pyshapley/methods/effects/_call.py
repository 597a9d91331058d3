"""`shapleyEffects`: the indices of a model under a law, for a budget of runs or a precision."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ... import _checks as check
from ..._types import Count, Groups, ModelLike, Seed
from ...engine._reach import follows_law
from ...engine._runs import in_order
from ...inputs._labels import labelled, numbered
from ...inputs._law import Inputs, LawLike, as_inputs, refits_of, sampler_of
from ...inputs._points import FEWEST_SCRAMBLINGS
from ...models._choice import as_markers, says_unmarked, without_markers
from ...models._model import as_runner, declared_noise, design_generator, noise_of
from ...models._responses import as_responses
from ...models._runner import Runner
from ...study._failures import families_of
from ...study._plan import describe_call, further_tables, players_of
from ...study._telling import warn_of_design
from ...surrogates.kriging._search import repeated_runs
from ...uncertainty import _constants as constants
from .._help import MAIN_CALLS, with_parameters
from ._plan import EffectsPlan, require_pairs
from ._spending import doubt_design, first_size, grow, require_memory, spend
from ._study import EffectsStudy

Kind = TypeVar("Kind", bound=EffectsStudy)

_DEFAULT_BUDGET, _DEFAULT_PER_INPUT, _DEFAULT_CAP = 2000, 20, 1_000_000
_FEWEST_RUNS, _FEWEST_REPEATS = 10, 4
_NEARLY_ALL = 0.85  # of its budget, which a design of an earlier release used


@with_parameters(MAIN_CALLS)
def shapleyEffects(
    model: ModelLike | None = None,
    distribution: LawLike | None = None,
    budget: Count | None = None,
    *,
    tol: float | None = None,
    groups: Groups | None = None,
    control: bool | None = None,
    conf: float = 0.95,
    rng: Seed = None,
    interactions: bool = False,
    pme: bool = False,
    **model_args: object,
) -> EffectsStudy:
    """Shapley effects from at most `budget` model runs. This is the estimator to start with.

    The Shapley effect of an input is its fair part of the output's variance, with interactions and
    dependence shared out; the effects sum to 1. The runs are draws of the law, and teach a
    surrogate: the mix of kriging, polynomials, networks and a sparse model that best predicts runs
    that it has not seen. Those runs also correct its indices, and set their intervals. Past a few
    thousand runs, the rest go to pairs of draws if the surrogate misses enough for those to pay.

    A few runs are repeated, to learn whether the model has noise. If it has, the effects are those
    of its mean response, as shares of the whole variance, and they sum to the study's `explained`.

    Parameters
    ----------
    budget : int, optional
        A cap on model runs, of at least 10, and 3 more than the inputs. By default it is 2,000, or
        20 for each input if that is more. With `tol` alone it is a million.
    tol : float, optional
        The runs stop once both ends of every Shapley interval are this close to the estimate, and
        fresh runs have confirmed the surrogate, but never before 100 runs. A warning says if the
        budget ends first. It needs `model`.
    control : bool, optional
        False uses no surrogate: all runs are in pairs, and none is repeated to look for noise. That
        is quickest for a cheap model, and takes far more runs for the same error.
    interactions : bool, default False
        Whether to add the table `Owen`, of the Shapley-Owen effects of pairs. It takes at most
        ten inputs or groups.
    pme : bool, default False
        Whether to add the table `PME`, of the proportional marginal effects. It has the same limit.

    Returns
    -------
    EffectsStudy
        Its tables are `Shapley`, `SobolS` (full first-order) and `SobolT` (independent total).
        `errors` has a row for each table and input, and a column of standard errors for each of the
        sources `sampling`, `surrogate`, `law` and `failed runs`. `doubts` lists any reasons to
        distrust the result, of which the call also warns.
        `converged` says whether `tol` was reached. With several outputs,
        `aggregated` holds the three tables averaged over the outputs by their variances; past ten
        outputs, only those are printed.

    References
    ----------
    Plischke, Rabitti and Borgonovo (2021), SIAM/ASA Journal on Uncertainty Quantification 9.
    Goda (2021), Reliability Engineering & System Safety 213.
    Chernozhukov et al. (2018), The Econometrics Journal 21.

    Examples
    --------
    >>> case = ps.testmodels.ishigami()
    >>> study = ps.shapleyEffects(case.model, case.inputs, budget=2000, rng=0)
    >>> study.Shapley["original"].round(2).tolist()
    [0.44, 0.44, 0.12]
    """
    runner, law = as_runner(model, model_args, takes_noise=True), as_inputs(distribution)
    if budget is None:
        by_inputs = max(_DEFAULT_BUDGET, _DEFAULT_PER_INPUT * sampler_of(law).p)
        budget = by_inputs if tol is None else _DEFAULT_CAP
    control = control is None or check.flag("control", control) or bool(declared_noise(model))
    settings = {"conf": conf, "interactions": interactions, "pme": pme, "control": control}
    return on_model(
        EffectsStudy, "shapleyEffects", model, runner, law, budget, tol, groups, rng, settings
    )


def on_model(
    kind: type[Kind], function: str, model: Any, runner: Runner | None, law: Inputs, budget: Any,
    tol: Any, groups: Any, rng: Any, settings: dict[str, Any],
) -> Kind:  # fmt: skip
    """Draw a design and, unless the study is to wait for its responses, spend the budget."""
    tol = None if tol is None else check.positive("tol", tol)
    if tol is not None and runner is None:
        raise ValueError("`tol` needs a `model`, since the runs decide when to stop. Leave it out.")
    fewest = _fewest(law) if settings.get("control", True) else 1
    budget = check.count("budget", budget, fewest, "a surrogate needs that many runs")
    call = describe_call(function, model, budget=budget, tol=tol)
    random = design_generator(rng, runner)
    settings |= {"model": model, "call": call, "budget": budget, "tol": tol}
    study = without_runs(kind, law, law.names, groups, declared_noise(model), settings)
    if not study.control:
        require_pairs(study._plan, budget)
        # Stopping favours intervals that are narrow by chance; more scramblings make that rare.
        doubled = tol is not None and budget >= 128 * study._plan.whole.runs
        study._plan = study._plan.with_scramblings(budget, FEWEST_SCRAMBLINGS << doubled, random)
    study._plan.seed, study._noise = check.new_seed(random), noise_of(model, law.names, random)
    may_stop_early = tol is not None and study._BUYS_PAIRS
    require_memory(study, first_size(study, True) if may_stop_early else budget)
    study._model_args = {} if runner is None else runner.arguments
    study._plan.arguments = list(study._model_args)
    if runner is not None and study.control:
        _take_older_runs(study, runner)
    is_complete = len(study.X) >= _NEARLY_ALL * budget
    looks_at_older_runs = is_complete or (tol is not None and len(study.X) > 0)
    size = len(study.X) if looks_at_older_runs else first_size(study, runner is not None)
    grow(study, size, runner is not None)
    if tol is None:
        warn_of_design(study)
    if runner is not None:
        spend(study, runner, may_grow=not is_complete and (size < budget or study.control))
    if tol is not None:
        warn_of_design(study)  # only now, since a design that grows may lift its doubts
    return study


def without_runs(
    kind: type[Kind], law: Inputs, names: list[str], groups: Any, noisy: bool | None,
    settings: dict[str, Any],
) -> Kind:  # fmt: skip
    """A study of this `kind` with an empty design. Its other fields are the `settings`."""
    sampler, players, settings = sampler_of(law), players_of(groups, names, law), dict(settings)
    further = further_tables(settings.pop("interactions"), settings.pop("pme"), len(players.names))
    plan = EffectsPlan.of(sampler, players, any(further.values()), noisy)
    plan.progress = settings.pop("progress", None)
    settings["conf"] = check.share("conf", settings["conf"])
    return kind(
        plan, X=labelled(np.empty((0, law.d)), names, sampler.margins), colnames=names, d=law.d,
        distribution=law, groups=players.groups, _refits=refits_of(law), **further, **settings,
    )  # fmt: skip


def on_runs(
    X: Any, y: Any, distribution: Any, groups: Any, noise: bool, failed: Any, conf: float, rng: Any
) -> EffectsStudy:
    """The study of runs that were made already. With `noise`, they may show one."""
    law = as_inputs(distribution)
    sampler = sampler_of(law)
    points = numbered("X", X, law.names, sampler.margins)
    check.count("The number of rows", len(points), _fewest(law), "a surrogate needs that many")
    values, outputs = as_responses(y, len(points), "y")
    values = without_markers(values, as_markers(failed))
    settings = {
        "model": None, "call": "shapleyData(X, y, distribution)", "budget": len(points),
        "tol": None, "conf": conf, "interactions": False, "pme": False,
    }  # fmt: skip
    study = without_runs(EffectsStudy, law, law.names, groups, None if noise else False, settings)
    study._plan = study._plan.with_given(sampler, points[:0], points, False)
    study._plan.seed = check.new_seed(check.generator(rng))
    study.X = labelled(points, law.names, sampler.margins)
    study._is_unmarked = says_unmarked(failed)
    study._note_blur(getattr(y, "attrs", {}).get("blur"))
    doubt_design(study, sampler)
    warn_of_design(study)
    look, doubts = study._draft(values, outputs, "impute")
    # Without repeats, only the size of the residuals can tell of a noise.
    has_repeats = len(repeated_runs(points)[0]) >= _FEWEST_REPEATS
    if noise and not has_repeats and look._missed > constants.NOT_EXACT:
        study._plan.noisy = True
        look, doubts = study._draft(values, outputs, "impute")
    study._adopt(look, doubts)
    return study


def _fewest(law: Inputs) -> int:
    return max(_FEWEST_RUNS, sampler_of(law).p + 3)


def _take_older_runs(study: EffectsStudy, runner: Runner) -> None:
    """The runs that an earlier release left in the checkpoint count, if they follow the law."""
    sampler = study._exact_law()
    assert sampler is not None
    points, seeds = runner.older_points(study.X, study.colnames)
    points = points[: study.budget]
    if not len(points):
        return
    units = in_order(families_of(points))
    if follows_law(sampler, points, units.max() + 1):
        study._plan = study._plan.with_rows(np.ones(len(points)), units)
        study.X = labelled(points, study.colnames, sampler.margins)
        if study._noise is not None and seeds is not None:
            study._noise = replace(study._noise, first=seeds[: len(points)])
