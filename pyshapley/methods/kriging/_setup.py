"""`shapleyGP` with its own sampling: from a simulator and a budget, or from a fitted model."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ..._progress import wanted
from ...designs._shared import AllCosts, SharedDesign, choose_design, player_families
from ...files._law_forms import can_be_saved
from ...inputs._labels import labelled
from ...inputs._law import Inputs, refits_of, sampler_of
from ...inputs._sampler import Sampler
from ...models._model import as_runner, design_generator, has_stored_runs, is_noisy_model, noise_of
from ...screening._as_kriging import is_screened
from ...screening._design import MANY, can_screen, drawn_runs, require_memory
from ...study._access import run
from ...study._call import describe_call
from ...study._growth import run_to_tolerance
from ...study._players import further_tables, players_of
from ...surrogates.kriging._access import is_noisy, margins_in
from ...surrogates.kriging._km import km
from ...surrogates.kriging._process import MATRICES, require_runs
from ._points import (
    SCRAMBLINGS,
    integration_points,
    points_for_screening,
    require_room_to_integrate,
)
from ._runs import SPARE, filling_points, repeating_points
from ._study import KrigingPlan, KrigingStudy, add_runs, on_surrogate

_MANY_POINTS = 2**20  # a surrogate's budget, for the choice of a shared design
_FEWEST_RUNS = 10
# With `tol`, runs come in batches. The first has the larger of these two sizes.
_FIRST_RUNS, _FIRST_RUNS_PER_INPUT = 30, 8
_FIRST_RUNS_OF_MANY = 3  # for each input, when they are screened
_GROWTH = 1.4  # of the number of runs, from one look at the intervals to the next
_NEARLY_ALL = 0.9  # of the budget; a batch that would come this close takes the rest too


class Wanted(NamedTuple):
    """The arguments of `shapleyGP` that choose its players and its further tables, unchecked."""

    groups: Any
    interactions: Any
    pme: Any


def from_simulator(
    model: Any, model_args: dict[str, Any], law: Inputs, budget: Any, tol: Any, asked: Wanted,
    nsim: int, nboot: int, conf: Any, rng: Any, progress: bool | None,
) -> KrigingStudy:  # fmt: skip
    """Draw a design and run the simulator on it: at once, or with `tol` in growing batches."""
    if isinstance(model, km):
        raise ValueError(
            "`model` is a fitted `km`, which needs no `budget`: leave it out. To add runs of the "
            "simulator, use the study's `ask` and `update`."
        )
    runner, p = as_runner(model, model_args, takes_noise=True), sampler_of(law).p
    budget = check.count("budget", budget, max(_FEWEST_RUNS, p + 3), "kriging needs that many runs")
    require_runs(budget, "`budget`", "Lower it, or use `shapleyEffects`.")
    tol = None if tol is None else check.positive("tol", tol)
    if tol is not None and runner is None:
        raise ValueError("`tol` needs a `model`, since the runs decide when to stop. Leave it out.")
    sizes = [budget] if tol is None else _batches(p, budget)
    settings = {"model": model, "budget": budget, "tol": tol, "nsim": nsim, "nboot": nboot}
    random = design_generator(rng, runner)
    study = _waiting(
        law, law.names, asked, conf, random, progress, sizes, is_noisy_model(model), settings
    )
    if tol is None or runner is None:
        return run(study, runner)
    steps = [partial(add_runs, study, int(count)) for count in np.diff(sizes)]
    return run_to_tolerance(study, runner, list(steps))


def from_fit(
    model: Any, surrogate: km, law: Inputs, names: list[str], asked: Wanted, nsim: int, nboot: int,
    conf: Any, rng: Any, progress: bool | None,
) -> KrigingStudy:  # fmt: skip
    """Estimate on a `surrogate` that is fitted already. `model` is that as the user gave it."""
    settings = {"model": model, "budget": None, "tol": None, "nsim": nsim, "nboot": nboot}
    random, noisy = check.generator(rng), is_noisy(surrogate)
    screened = is_screened(surrogate)
    if screened:
        _require_same_inputs(surrogate, law, names, asked)
    study = _waiting(law, names, asked, conf, random, progress, [0], noisy, settings, screened)
    return on_surrogate(study, surrogate)


def _batches(p: int, budget: int) -> list[int]:
    """The number of runs at each look at the intervals."""
    sizes = [max(_FIRST_RUNS, _FIRST_RUNS_PER_INPUT * min(p, MANY), _FIRST_RUNS_OF_MANY * p)]
    while sizes[-1] * _GROWTH < _NEARLY_ALL * budget:
        sizes.append(math.ceil(sizes[-1] * _GROWTH))
    return [size for size in sizes if size < budget] + [budget]


def _waiting(
    law: Inputs, names: list[str], asked: Wanted, conf: Any, random: np.random.Generator,
    progress: bool | None, sizes: list[int], noisy: bool, settings: dict[str, Any],
    screened_fit: bool | None = None,
) -> KrigingStudy:  # fmt: skip
    """Make a study that waits for its first runs, or for a fitted surrogate.

    `sizes` holds the number of runs at each look at the intervals. The study's design is the first
    `sizes[0]` points of one sequence, and its plan keeps the rest for later runs. For a fitted
    surrogate, `screened_fit` says whether it has a sparse trend.
    """
    wanted(progress)  # checks it before any run
    sampler, conf = sampler_of(law), check.share("conf", conf)
    rows, active, player_of, members = players_of(asked.groups, names, law)
    further = further_tables(asked.interactions, asked.pme, len(rows))
    design = choose_design(player_families(sampler, player_of), _MANY_POINTS, any(further.values()))
    design_seed, seed, *seeds = (check.new_seed(random) for _ in range(2 + SCRAMBLINGS))
    noise = noise_of(settings["model"], names, random)
    points_of = filling_points if noise is None else repeating_points

    def filling_sequence() -> Array:
        return points_of(sampler, sizes[-1] + SPARE, sizes[0], design_seed)

    model, nsim = settings["model"], settings["nsim"]
    screens = _screens(design, sampler, model) if screened_fit is None else screened_fit
    if screens:
        replicates = 3 * len(rows) * nsim * settings["nboot"]
        require_memory(sizes[-1] + SPARE, sampler, replicates + MATRICES * sizes[-1] ** 2)
        points = points_for_screening(sampler, player_of, seeds)
    else:
        require_room_to_integrate(design, sampler, nsim)
        points = integration_points(design, sampler, player_of, seeds)
    # A checkpoint that was begun on the space-filling design is finished on it.
    is_drawn = screens and not has_stored_runs(
        model, lambda: labelled(filling_sequence()[: sizes[0]], names, sampler.margins), names
    )
    if is_drawn:
        sequence = drawn_runs(sampler, 0, sizes[-1] + SPARE, design_seed, noise is not None)
    else:
        sequence = filling_sequence()
    X, spare = np.split(sequence, [sizes[0]])
    X = labelled(X, names, sampler.margins)
    plan = KrigingPlan(
        rows=rows, free=active, seed=seed, families=design.families, shared=design.name,
        points=points, spare=spare, noisy=noisy, progress=progress,
    )  # fmt: skip
    call = describe_call(
        "shapleyGP", settings["model"], budget=settings["budget"], tol=settings["tol"]
    )
    return KrigingStudy(
        plan, X=X, design=X, colnames=names, call=call, distribution=law, d=law.d, conf=conf,
        groups=members, **settings, **further, _refits=refits_of(law), _noise=noise,
        _is_drawn=is_drawn and screened_fit is None,
        _keeps_law=can_be_saved(sampler) or not screens,
    )  # fmt: skip


def _screens(design: SharedDesign, sampler: Sampler, model: Any) -> bool:
    return sampler.p > MANY and can_screen(sampler, model) and not isinstance(design, AllCosts)


def _require_same_inputs(surrogate: km, law: Inputs, names: list[str], asked: Wanted) -> None:
    """A sparse trend gives the three main tables, for the inputs that varied in its runs."""
    fixed = [
        [margin.fixed for margin in m] for m in (margins_in(surrogate), sampler_of(law).margins)
    ]
    if (
        asked.interactions
        or asked.pme
        or fixed[0] != fixed[1]
        or (set(names) & set(surrogate.names) and names != surrogate.names)
    ):
        raise ValueError(
            "`model` comes from a study of many inputs. It takes no `interactions` or `pme`, and "
            "`distribution` must vary the same inputs as in that study, in the same order."
        )
