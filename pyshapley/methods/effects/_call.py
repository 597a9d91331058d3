"""`shapleyEffects`: shared samples on Sobol' points, for a budget of model runs."""

import copy
from functools import partial
from typing import Any

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ..._memory import require_design
from ..._types import Count, Groups, ModelLike, Seed
from ...designs._shared import AllCosts, choose_design, player_families
from ...inputs._distribution import as_inputs
from ...inputs._labels import labelled
from ...inputs._law import Inputs, LawLike, refits_of, sampler_of
from ...inputs._points import FEWEST_SCRAMBLINGS, balanced_split
from ...models._model import as_runner, design_generator, has_stored_runs, is_noisy_model, noise_of
from ...screening._design import MANY, can_screen
from ...study._call import describe_call
from ...study._players import further_tables, players_of
from ._extension import EffectsPlan
from ._growing_study import grow, grow_if_room, run_design
from ._noisy_study import NoisyEffectsStudy
from ._repeated import Repeated, RunDesign, repeated_design
from ._screened_call import has_ample_pairs, screened_effects
from ._study import EffectsStudy
from ._surrogate_points import surrogate_points

# Up to this budget, or under so many pairs of all subsets, the control variate is worth its time.
_COSTLY_UP_TO, _FEW_PAIRS = 20_000, 2000
_DEFAULT_CAP = 1_000_000
_FEWEST_NOISY_RUNS, _NOISY_RUNS_PER_PLAYER = 128, 16  # with fewer, no surrogate finds the signal
_FIRST_LOOK = 4  # times those runs, at which a noisy study with `tol` first looks at its intervals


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
    dependence shared out; the effects sum to 1. All subsets of the inputs share the same pairs of
    draws, on scrambled Sobol' points, and a surrogate fitted to the runs removes much of the error
    that is left.

    With more than 20 inputs or groups, the runs are plain draws of the law instead. A sparse
    surrogate finds the inputs that matter, and its held-out errors correct its indices and set
    their intervals. Twenty runs for each input are then enough for most models.

    Parameters
    ----------
    model : function, object with `predict`, OpenTURNS Function, `Model` or None
        It maps `(n, d)` points to `(n,)` responses, or `(n, k)` for k outputs. With None, only the
        design `X` is built, and the study's `tell` takes the responses later. A `Model`
        with `noisy` or `seed` is run twice at each point. Its effects are those of the mean
        response, as shares of the whole variance, and they sum to the study's `explained`.
    distribution : `Inputs`, or anything that describes one
        The joint law of the d inputs. It may also be a list or a dict of independent margins, a
        multivariate distribution of SciPy or OpenTURNS, or a SALib problem. The error of a law
        from `Inputs.from_data` counts in the intervals.
    budget : int
        A cap on model runs, most of which is used. With `tol` alone it is a million.
    tol : float, optional
        Sampling stops once both ends of every Shapley interval are this close to the estimate; a
        warning says if the budget ends first. It needs `model`.
    groups : dict, optional
        It maps the name of each group to its inputs, by name or by position. A group gets one
        effect, as if it were one input. An input in no group keeps a row of its own, after the
        groups.
    control : bool, optional
        Whether a surrogate fitted on the study's own runs serves as a control variate. It takes a
        few seconds, and is on by default for budgets up to 20,000. A noisy model always has one.
        For more than 20 inputs it is the sparse surrogate, which is on by default up to about a
        thousand runs for each input.
    conf : float, default 0.95
        The level of the confidence intervals.
    rng : int or numpy.random.Generator, optional
        The seed or the source of all random draws. Give one to make the study repeatable.
    interactions : bool, default False
        Whether to add the table `Owen`, of the Shapley-Owen effects of pairs. It takes all subsets,
        which is 2^d runs for each pair of draws.
    pme : bool, default False
        Whether to add the table `PME`, of the proportional marginal effects. It also takes all
        subsets.
    **model_args
        Further keywords, which are passed to `model` at each call.

    Returns
    -------
    EffectsStudy
        Its tables are `Shapley`, `SobolS` (full first-order) and `SobolT` (independent total).
        `errors` has a row for each table and input, and a column of standard errors for each of the
        sources `sampling`, `surrogate`, `law` and `failed runs`. `doubts` lists any reasons to
        distrust the result, of which the call also warns.
        `design` is "subsets", "permutations" or "draws"; `control_weight` is 0 where the control
        variate backed off; `converged` says whether `tol` was reached. With several outputs,
        `aggregated` holds the three tables averaged over the outputs by their variances; past ten
        outputs, only those are printed.

    References
    ----------
    Plischke, Rabitti and Borgonovo (2021), SIAM/ASA Journal on Uncertainty Quantification 9.
    Goda (2021), Reliability Engineering & System Safety 213.

    Examples
    --------
    >>> case = ps.testmodels.ishigami()
    >>> study = ps.shapleyEffects(case.model, case.inputs, budget=2000, rng=0)
    >>> study.Shapley["original"].round(2).tolist()
    [0.44, 0.44, 0.12]
    """
    runner, law = as_runner(model, model_args, takes_noise=True), as_inputs(distribution)
    conf, tol = check.share("conf", conf), None if tol is None else check.positive("tol", tol)
    if tol is not None and runner is None:
        raise ValueError("`tol` needs a `model`, since the runs decide when to stop. Leave it out.")
    budget = check.count("budget", _DEFAULT_CAP if budget is None and tol else budget)
    sampler = sampler_of(law)
    rows, active, player_of, members = players = players_of(groups, law.names, law)
    further = further_tables(interactions, pme, len(rows))
    families, is_noisy = player_families(sampler, player_of), is_noisy_model(model)
    all_costs = any(further.values())
    design: RunDesign = (
        repeated_design(families, all_costs)
        if is_noisy
        else choose_design(families, budget, all_costs)
    )
    # All subsets of many inputs leave as few pairs as a small budget does.
    is_small = budget <= _COSTLY_UP_TO or (all_costs and budget // design.runs < _FEW_PAIRS)
    control = None if control is None else check.flag("control", control)
    call = describe_call("shapleyEffects", model, budget=budget, tol=tol)
    settings: dict[str, Any] = {
        "model": model,
        "call": call,
        "budget": budget,
        "tol": tol,
        "conf": conf,
    }
    if _screens(design, law, model, budget, tol, control):
        rng = design_generator(rng, runner)
        if not _was_begun(design, law, model, player_of, budget, tol, copy.deepcopy(rng)):
            return screened_effects(runner, law, players, families, rng, settings)
    control = (is_small if control is None else control) or is_noisy
    scramblings, sizes = _schedule(design, budget, tol)
    require_design("`budget`", sizes[0] * scramblings * design.stored_rows, law.d)
    random = design_generator(rng, runner)
    seeds = [[check.new_seed(random) for _ in range(scramblings)] for _ in range(2)]
    for_control = None
    if control and not isinstance(design, Repeated):
        for_control = surrogate_points(design, sampler, player_of, seeds[1], sizes[-1])
    plan = EffectsPlan(
        rows=rows, free=active, varying=sampler.free, player_of=player_of,
        families=design.families, seeds=seeds[0], orders=np.empty(0), surrogate_points=for_control,
    )  # fmt: skip
    study = (NoisyEffectsStudy if is_noisy else EffectsStudy)(
        plan, X=np.empty((0, law.d)), colnames=law.names, distribution=law, d=law.d, **settings,
        control=control, groups=members, design=design.name, scramblings=scramblings, **further,
        _refits=refits_of(law), _noise=noise_of(model, law.names, random),
    )  # fmt: skip
    grow(study, sizes[0])
    steps = [partial(grow_if_room, study, points) for points in sizes[1:]]
    return run_design(study, runner, list(steps))


def _screens(
    design: RunDesign, law: Inputs, model: Any, budget: int, tol: float | None, control: bool | None
) -> bool:
    """Whether the players are so many that a sparse surrogate serves better than pairs of draws."""
    if design.q <= MANY or not can_screen(sampler_of(law), model):
        return False
    by_default = tol is not None or not has_ample_pairs(budget, design.q)
    return is_noisy_model(model) or (by_default if control is None else control)


def _was_begun(
    design: RunDesign, law: Inputs, model: Any, player_of: Array, budget: int, tol: float | None,
    random: np.random.Generator,
) -> bool:  # fmt: skip
    """Whether the model's checkpoint holds runs of this `design`, on which it must then finish."""

    def first_rows() -> Array:
        sampler = sampler_of(law)
        scramblings, sizes = _schedule(design, budget, tol)
        seeds = [check.new_seed(random) for _ in range(scramblings)]
        points = 1 if sampler.direct else sizes[0]  # otherwise the rows depend on their number
        values = design.build(sampler, player_of, seeds, 0, points, sampler.values)[0]
        return labelled(
            sampler.with_fixed(values.reshape(-1, sampler.p)), law.names, sampler.margins
        )

    return budget >= _least_budget(design) and has_stored_runs(model, first_rows, law.names)


def _least_budget(design: RunDesign) -> int:
    if isinstance(design, Repeated):
        return max(_FEWEST_NOISY_RUNS, _NOISY_RUNS_PER_PLAYER * design.q)
    return 2 * FEWEST_SCRAMBLINGS * design.runs


def _schedule(design: RunDesign, budget: int, tol: float | None) -> tuple[int, list[int]]:
    """The number of scramblings, and the points in each at every look at the intervals."""
    if isinstance(design, Repeated):
        return _noisy_schedule(design, budget, tol)
    minimum = _least_budget(design)
    if budget < minimum:
        raise ValueError(
            f"`budget` is {budget}, and the minimum for {design.q} inputs or groups is {minimum} "
            f"runs{', with `interactions` or `pme`' * isinstance(design, AllCosts)}. Raise it, "
            f"join inputs in `groups`, or use `shapleyGP`."
        )
    pairs = budget // design.runs
    if tol is None or pairs < 128:
        scramblings, points = balanced_split(pairs)
        return scramblings, [points]
    # Stopping favours intervals that are narrow by chance; more scramblings make that rare.
    scramblings, points = balanced_split(pairs, 2 * FEWEST_SCRAMBLINGS)
    sizes = [size for power in range(1, points.bit_length()) for size in (2 << power, 3 << power)]
    return scramblings, [size for size in sizes if design.q <= size < points] + [points]


def _noisy_schedule(design: Repeated, budget: int, tol: float | None) -> tuple[int, list[int]]:
    """The same for a noisy model. Each look fits a surrogate, so the runs double between looks."""
    minimum = _least_budget(design)
    if budget < minimum:
        raise ValueError(
            f"`budget` is {budget}, and the minimum for a noisy model of {design.q} inputs or "
            f"groups is {minimum} runs. Raise it, or use `shapleyGP`."
        )
    scramblings, points = balanced_split(budget // design.runs, 2 * FEWEST_SCRAMBLINGS)
    sizes = [1 << power for power in range(points.bit_length() - 1) if tol is not None]
    first = _FIRST_LOOK * minimum / (scramblings * design.runs)
    return scramblings, [size for size in sizes if size >= first] + [points]
