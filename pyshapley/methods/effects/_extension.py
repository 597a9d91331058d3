"""More rows for the design of `shapleyEffects`, at its end, from the same scramblings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._doubts import doubt
from ..._messages import listing
from ...designs._shared import FEW_SCRAMBLINGS
from ...inputs._law import Inputs, sampler_of
from ...inputs._margins import Margin
from ...inputs._sample import codes
from ...models._row_matching import DesignKeys, same_but_for_round_off
from ...study._declaration import stored_under
from ...study._plan import Plan
from ._repeated import RunDesign
from ._surrogate_points import SurrogatePoints

_LEADING_BITS = 3  # of a number of points: Sobol' points are balanced in blocks of a power of two
_CHECKED_POINTS = 16
_FEWEST_PAIRS, _PAIRS_PER_PLAYER = 40, 8  # with fewer, an interval now and then misses by far


@dataclass(kw_only=True)
class EffectsPlan(Plan):
    """Its `rows` are the players: groups, and inputs that are in none."""

    varying: Array  # the inputs that are not fixed
    player_of: Array = stored_under("_owner")  # the player of each
    families: Array  # players with different labels are independent
    seeds: list[int]  # of the scramblings
    orders: Array  # (points, scramblings, q): each pair's permutation
    surrogate_points: SurrogatePoints | None = stored_under("_free_points")
    known: int = 0  # the rows that had responses when more were added
    arguments: list[str] | None = None  # the names of the model's further arguments


def drawn_rows(
    plan: EffectsPlan, design: RunDesign, law: Inputs, start: int, stop: int
) -> tuple[Array, Array]:
    """The rows, as numbers, and the orders of those points of each scrambling."""
    sampler = sampler_of(law)
    values, orders = design.build(sampler, plan.player_of, plan.seeds, start, stop, sampler.values)
    return sampler.with_fixed(values.reshape(-1, sampler.p)), orders


def doubt_small_design(plan: EffectsPlan, design: RunDesign) -> None:
    """Say what a design of this size cannot give, whatever its responses turn out to be."""
    problems, pairs = [], len(plan.orders) * len(plan.seeds)
    enough = min(_FEWEST_PAIRS, _PAIRS_PER_PLAYER * design.q)
    if pairs < enough:
        problems.append(
            f"there are only {pairs} pairs of draws, so an interval can miss by far (a `budget` "
            f"of {enough * design.runs} gives {enough})"
        )
    scarce = (design.informing(plan.orders) < FEW_SCRAMBLINGS).any(axis=0)
    if scarce.any():
        problems.append(
            f"{listing(plan.rows[i] for i in plan.free[scarce])} seldom or never comes first "
            "or last in a permutation, so its `SobolS` or `SobolT` is "
            f"{'NaN or ' * (plan.surrogate_points is None)}only roughly known"
        )
    if problems:
        doubt(f"With this `budget`, {'; and '.join(problems)}.")


def points_for(budget: int, runs_per_point: int, points: int) -> int:
    """How many each scrambling gets, if it has `points` now."""
    affordable = budget // runs_per_point
    if affordable <= points:
        raise ValueError(
            f"`budget` is {budget}, and counts the {points * runs_per_point} runs that the study "
            f"has. The least that adds any is {(points + 1) * runs_per_point}."
        )
    dropped = max(affordable.bit_length() - _LEADING_BITS, 0)
    balanced = affordable >> dropped << dropped
    return balanced if balanced > points else affordable


def listed_like(X: Any, margins: list[Margin]) -> Any:
    """The design, with its labels listed as the margins list them, wherever they are the same.

    Up to format version 3, a law from data listed them in the order that suited its copula.
    """
    if not isinstance(X, pd.DataFrame):
        return X
    X = X.copy()
    for (name, column), margin in zip(list(X.items()), margins):
        labels = getattr(margin, "labels", [])
        if column.dtype == "category" and set(column.cat.categories) == set(labels):
            X[name] = column.cat.reorder_categories(labels)
    return X


def require_same_law(
    plan: EffectsPlan, design: RunDesign, law: Inputs, X: Any, names: list[str]
) -> None:
    """The law must draw the design's first rows again."""
    require_same_inputs(plan, law, names)
    rows = drawn_rows(plan, design, law, 0, min(len(plan.orders), _CHECKED_POINTS))[0]
    require_same_rows(rows, design.runs, law, X, names)


def require_same_inputs(plan: EffectsPlan, law: Inputs, names: list[str]) -> None:
    if law.names != names or not np.array_equal(sampler_of(law).free, plan.varying):
        raise ValueError(
            f"`distribution` has the inputs {listing(law.names)}, but the study was drawn for "
            f"{listing(names)}. Give the same law, in the same order."
        )


def require_same_rows(rows: Array, runs: int, law: Inputs, X: Any, names: list[str]) -> None:
    """`X` must begin with the `rows` that the law has drawn, of which each pair has `runs`."""
    sampler = sampler_of(law)
    stored = codes(listed_like(X, sampler.margins))[0]
    same: Any = np.isclose(rows, stored[: len(rows)], 1e-6, 1e-6 * stored.std(axis=0)).all(axis=1)
    if not same.all():
        distances = DesignKeys(stored, names, "position").distances(rows, np.arange(len(rows)))
        same |= same_but_for_round_off(distances, is_drawn=True, is_rough=True)
    agrees = same.all()
    if not sampler.direct:  # only the first draws that were allowed at once come again
        first = same[::runs]
        agrees = first.sum() >= np.floor(sampler.allowed_share * len(first) / 3)
        agrees &= sampler.constraint is None or sampler.constraint(stored.copy()).all()
    if not agrees:
        raise ValueError(
            "`distribution` is not the law from which the study was drawn. Give that one. Up to "
            'format version 2, `from_data` always had `copula="gaussian"`.'
        )
