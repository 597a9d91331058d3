"""When `shapleyEffects` screens its inputs, and how such a study begins."""

from functools import partial
from typing import Any

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ..._messages import warn
from ...files._law_forms import can_be_saved
from ...inputs._law import Inputs, refits_of, sampler_of
from ...inputs._tabulated import with_tables
from ...models._model import noise_of
from ...models._runner import Runner
from ...screening._design import has_memory, require_memory
from ...study._players import Players
from ._growing_study import run_design
from ._screened_study import ScreenedEffectsStudy, ScreenedPlan, grow_screened
from ._study import EffectsStudy

_FEWEST_RUNS, _RUNS_PER_PLAYER = 100, 3
_FIRST_LOOK = 10  # runs for each player, with `tol`
# With this many pairs along permutations, and so many for each player, no surrogate is needed.
_AMPLE_PAIRS, _AMPLE_PER_PLAYER = 1000, 10


def has_ample_pairs(budget: int, q: int) -> bool:
    return budget // (q + 1) >= max(_AMPLE_PAIRS, _AMPLE_PER_PLAYER * q)


def screened_effects(
    runner: Runner | None, law: Inputs, players: Players,
    families: Array, random: np.random.Generator, settings: dict[str, Any],
) -> EffectsStudy:  # fmt: skip
    """Draw the design and run it. `settings` are the checked fields of the study."""
    sampler, budget, q = sampler_of(law), settings["budget"], len(families)
    minimum = max(_FEWEST_RUNS, _RUNS_PER_PLAYER * q)
    if budget < minimum:
        raise ValueError(
            f"`budget` is {budget}, and the minimum for {q} inputs or groups is {minimum} runs. "
            "Raise it, or join inputs in `groups`."
        )
    sizes = [budget]
    while settings["tol"] is not None and sizes[0] >= 2 * _FIRST_LOOK * q:
        sizes.insert(0, _FIRST_LOOK * q << (sizes[0] // (2 * _FIRST_LOOK * q)).bit_length() - 1)
    require_memory(sizes[0], sampler)
    plan = ScreenedPlan(
        rows=players.names, free=players.active, varying=sampler.free, player_of=players.player_of,
        families=families, seeds=[check.new_seed(random) for _ in range(3)],
        orders=np.empty((0, 1, q), np.int16), surrogate_points=None, draws=0,
        sampler=with_tables(sampler) if can_be_saved(sampler) else None,
    )  # fmt: skip
    study = ScreenedEffectsStudy(
        plan, X=np.empty((0, law.d)), colnames=law.names, distribution=law, d=law.d, control=True,
        groups=players.groups, design="draws", scramblings=1, **settings, _refits=refits_of(law),
        _noise=noise_of(settings["model"], law.names, random),
    )  # fmt: skip
    grow_screened(study, sizes[0])

    def grow_if_room(size: int) -> Array:
        if has_memory(size, sampler):
            return grow_screened(study, size)
        warn("The design has grown as far as memory allows, which ends the `budget`.")
        return study.X[:0]

    return run_design(study, runner, [partial(grow_if_room, n) for n in sizes[1:]])
