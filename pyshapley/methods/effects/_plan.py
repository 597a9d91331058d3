"""What a study keeps of its design and its law, and how that design grows without losing a run."""

import copy
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..._arrays import Array, as_slice
from ..._checks import new_seed
from ..._messages import doubt, listing
from ...designs import _shared as designs
from ...engine._fit import Fit
from ...engine._pairs import Pairs
from ...engine._reach import follows_law
from ...engine._rows import Record
from ...engine._runs import NewRows, Runs, further_rows, in_order, is_discrete, noisy_outputs
from ...files._forms import can_be_saved
from ...inputs._families import Sketch
from ...inputs._law import Inputs, sampler_of
from ...inputs._margins import Margin, PassThroughMargin
from ...inputs._points import FEWEST_SCRAMBLINGS, balanced_split
from ...inputs._sample import codes
from ...inputs._sampler import Sampler
from ...inputs._tabulated import with_tables
from ...models._responses import Responses
from ...models._stored_runs import DesignKeys, same_but_for_round_off
from ...study._declaration import stored_under
from ...study._failures import families_of
from ...study._plan import Players, SeededPlan
from ...uncertainty import _constants as constants

# Draws teach a surrogate little more past so many, or so many for each input.
_FEWEST_TAUGHT, _TAUGHT_PER_INPUT, _MOST_TAUGHT = 4000, 40, 12_500
_MOST_REPEATED = 12  # of those, to look for noise. Later draws in their place would force a new fit
WORTHWHILE_PAIRS = 100  # with fewer, pairs could not measure what a surrogate misses
_LEADING_BITS = 3  # of a number of points: Sobol' points are balanced in blocks of a power of two
_FEWEST_TO_JUDGE = 30  # independent runs, from which it shows whether they follow the law
SPARE = 2048  # points of the sequence, among which the runs of `update` are looked for
_CHECKED_POINTS = 16  # of each scrambling, which a law that is given again must draw again
_MOST_OF_PAIRS = 100_000  # rows of pairs, which serve as draws where noise would spoil the pairs


@dataclass(kw_only=True)
class EffectsPlan(SeededPlan):
    """Its `rows` are the players: groups, and inputs that are in none."""

    player_of: Array = stored_under("_owner")  # for each input that is not fixed
    families: Array  # players with different labels are independent
    all_costs: bool  # whether the tables need every subset of the players
    noisy: bool | None  # the user's word; None if repeats are to show it
    progress: bool | None = None
    law: Sampler | None  # its margins as tables; and its dependence, if it `keeps_law`
    keeps_law: bool
    # A law that holds code cannot be saved. These are made for a file, in its place.
    record: Record | None = None
    spare: list[Array] | None = None  # the sequence's next points, and their weights
    sketch: Array | None = None  # by which any law is known again

    # For each run: the weight with which it follows the law, or NaN in a pair; and its draw.
    weights: Array = field(default_factory=lambda: np.empty(0))
    units: Array = field(default_factory=lambda: np.empty(0, int))
    used: int = 0  # the points of the sequence that are spent
    pair_design: str = ""
    seeds: list[int] = field(default_factory=list)  # of the pairs' scramblings
    orders: Array = field(default_factory=lambda: np.empty((0, 0, 0), np.int16))
    known: int = 0  # the rows that had responses when more were added
    arguments: list[str] | None = None  # the names of the model's further arguments

    @classmethod
    def of(cls, sampler: Sampler, players: Players, all_costs: bool, noisy: bool | None) -> Self:
        """The plan of a study that has no rows and no seed yet."""
        families = designs.player_families(sampler, players.player_of)
        designs.choose_design(families, 0, all_costs)  # refuses all subsets of too many players
        return cls(
            players.names, players.active, 0, player_of=players.player_of, families=families,
            all_costs=all_costs, noisy=noisy, **plan_for(sampler),
        )  # fmt: skip

    @property
    def whole(self) -> designs.SharedDesign:
        """A design with all the quantities that the tables need."""
        return (designs.AllCosts if self.all_costs else designs.AlongPermutations)(self.families)

    @property
    def pairs(self) -> designs.SharedDesign:
        """The design of the pairs at which the model is run."""
        return self.whole if self.all_costs else designs.DESIGNS[self.pair_design](self.families)

    @property
    def most_taught(self) -> int:
        drawn = np.clip(_TAUGHT_PER_INPUT * len(self.player_of), _FEWEST_TAUGHT, _MOST_TAUGHT)
        return int(drawn) - _MOST_REPEATED

    @property
    def lacks_draws(self) -> int:
        """How many more would teach the surrogate."""
        return max(self.most_taught + _MOST_REPEATED - int(np.isfinite(self.weights).sum()), 0)

    def with_rows(self, weights: Array, units: Array, **changes: Any) -> Self:
        """The plan with further rows, whose `units` count from 0."""
        units = np.r_[self.units, self.units.max(initial=-1) + 1 + units]
        return replace(self, weights=np.r_[self.weights, weights], units=units, **changes)

    def with_draws(
        self, sampler: Sampler, X: Array, count: int, is_noisy: bool | None
    ) -> tuple[Self, Array]:
        """The plan with up to `count` more draws than the `(n, d)` rows `X`, and those draws."""
        if count <= 0:
            return self, X[:0]
        rows, weights, used = further_rows(sampler, self.seed, X, self.used, count, is_noisy)
        changes = {"used": used, "record": None, "spare": None}
        return self.with_rows(weights, np.arange(len(rows)), **changes), rows

    def with_scramblings(self, budget: int, fewest: int, rng: np.random.Generator) -> Self:
        """The plan with a design of pairs that suits a budget, and no pair of it yet."""
        design = designs.choose_design(self.families, budget, self.all_costs)
        count = balanced_split(budget // design.runs, fewest)[0]
        seeds = [new_seed(rng) for _ in range(count)]
        return replace(self, pair_design=design.name, seeds=seeds)

    def with_pairs(self, sampler: Sampler, count: int, X: Array) -> tuple[Self, Array]:
        """The plan with pairs of up to `count` more runs than the rows `X`; and all its rows."""
        design, start = self.pairs, len(self.orders)
        affordable = start + count // (design.runs * len(self.seeds))
        dropped = max(affordable.bit_length() - _LEADING_BITS, 0)
        stop = affordable >> dropped << dropped
        stop = stop if stop > start else affordable
        if stop == start:
            return self, X
        values, orders = design.build(sampler, self.player_of, self.seeds, start, stop)
        rows = sampler.with_fixed(values.reshape(-1, sampler.p))
        orders = np.concatenate([self.orders, orders]) if start else orders
        units = np.arange(len(rows)) // design.runs
        plan = self.with_rows(np.full(len(rows), np.nan), units, orders=orders)
        return plan, np.r_[X, rows] if len(X) else rows

    def next_rows(self, sampler: Sampler | None, X: Array, count: int, is_noisy: bool) -> NewRows:
        """The rows that would follow `X`. With no law at hand, they are the spare ones."""
        if sampler is not None:
            return further_rows(sampler, self.seed, X, self.used, count, is_noisy)
        if self.spare is None:
            raise ValueError("This study was loaded without its law: set its `distribution`.")
        rows, weights = (array[:count] for array in self.spare)
        return NewRows(rows, weights, self.used + len(np.unique(rows, axis=0)))

    def with_given(self, sampler: Sampler | None, X: Array, given: Array, is_noisy: bool) -> Self:
        """The plan with runs at `given` points, which teach the surrogate wherever they lie.

        They also correct it, if they are the sequence's next points, or else follow the law.
        """
        place, weights, changes = np.full(len(given), -1), np.zeros(len(given)), dict[str, Any]()
        if sampler is not None or self.spare is not None:
            ahead = self.next_rows(sampler, X, SPARE + len(given), is_noisy)
            place = places_among(given, ahead.X)
            weights[place >= 0] = ahead.weights[place[place >= 0]]
        if (place >= 0).any():
            changes["used"] = self.next_rows(sampler, X, place.max() + 1, is_noisy).used
            changes["spare"] = self.spare and [array[place.max() + 1 :] for array in self.spare]
        units, others = np.arange(len(given)), np.flatnonzero(place < 0)
        if len(others):
            # The first runs teach most, and a table's first rows may all be alike.
            families = families_of(given[others])
            count = families.max() + 1
            units[others] = len(given) + np.random.default_rng(0).permutation(count)[families]
            if sampler is not None and count >= _FEWEST_TO_JUDGE:
                weights[others] = follows_law(sampler, given[others], count)
        return self.with_rows(weights, np.unique(units, return_inverse=True)[1], **changes)


def plan_for(sampler: Sampler) -> dict[str, Any]:
    gives_values = any(isinstance(margin, PassThroughMargin) for margin in sampler.margins)
    tables, keeps_law = with_tables(sampler), can_be_saved(sampler) and not gives_values
    tables.blocks = tables.blocks if keeps_law else []
    return {"law": tables, "keeps_law": keeps_law}


def places_among(points: Array, others: Array) -> Array:
    """For each of the `points`, its place among the `others`, but for rounding; or -1."""
    from scipy.spatial import KDTree

    if not len(points) or not len(others):
        return np.full(len(points), -1)
    spread = np.subtract(*np.quantile(np.vstack([others, points]), [0.9, 0.1], axis=0))
    unit = np.where(spread > 0, spread, 1)
    gaps, places = KDTree(others / unit).query(points / unit, p=np.inf, distance_upper_bound=2e-5)
    return np.where(gaps <= 1e-5, places, -1)


def require_pairs(plan: EffectsPlan, budget: int) -> None:
    """With no surrogate, the budget must pay for two pairs in each of a few scramblings."""
    design = designs.choose_design(plan.families, budget, plan.all_costs)
    if budget < (minimum := 2 * FEWEST_SCRAMBLINGS * design.runs):
        raise ValueError(
            f"`budget` is {budget}, and the minimum for {design.q} inputs or groups is {minimum} "
            f"runs with `control=False`{', and `interactions` or `pme`' * plan.all_costs}. Raise "
            "it, join inputs in `groups`, or leave `control` out."
        )


def doubt_few_pairs(plan: EffectsPlan) -> None:
    """Say what so few pairs cannot give with no surrogate, whatever their responses will be."""
    design, problems, pairs = plan.pairs, [], len(plan.orders) * len(plan.seeds)
    enough = min(constants.FEWEST_PAIRS, constants.PAIRS_PER_PLAYER * design.q)
    if pairs < enough:
        problems.append(
            f"there are only {pairs} pairs of draws, so an interval can miss by far (a `budget` "
            f"of {enough * design.runs} gives {enough})"
        )
    scarce = (design.informing(plan.orders) < designs.FEW_SCRAMBLINGS).any(axis=0)
    if scarce.any():
        problems.append(
            f"{listing(plan.rows[i] for i in plan.free[scarce])} seldom or never comes first "
            "or last in a permutation, so its `SobolS` or `SobolT` is NaN or only roughly known"
        )
    if problems:
        doubt(f"With this `budget`, {'; and '.join(problems)}.")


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


def require_same_law(plan: EffectsPlan, law: Inputs, X: Any, names: list[str]) -> None:
    sampler = sampler_of(law)
    if law.names != names or sampler.p != len(plan.player_of):
        raise ValueError(
            f"`distribution` has the inputs {listing(law.names)}, but the study was drawn for "
            f"{listing(names)}. Give the same law, in the same order."
        )
    stored = codes(listed_like(X, sampler.margins))[0]
    if not _is_drawn_from(plan, sampler, stored, names):
        raise ValueError(
            "`distribution` is not the law from which the study was drawn. Give that one. Up to "
            'format version 2, `from_data` always had `copula="gaussian"`.'
        )


def _is_drawn_from(plan: EffectsPlan, sampler: Sampler, stored: Array, names: list[str]) -> bool:
    """The plan's sketch of its law tells. An older file has only its `stored` runs to go by."""
    if plan.sketch is not None:
        return Sketch(sampler).is_same_as(plan.sketch)
    if not plan.seeds:
        return follows_law(sampler, stored, len(np.unique(plan.units)))
    stored, points = stored[np.isnan(plan.weights)], min(len(plan.orders), _CHECKED_POINTS)
    values = plan.pairs.build(sampler, plan.player_of, plan.seeds, 0, points)[0]
    rows = sampler.with_fixed(values.reshape(-1, sampler.p))
    same: Any = np.isclose(rows, stored[: len(rows)], 1e-6, 1e-6 * stored.std(axis=0)).all(axis=1)
    if not same.all():
        distances = DesignKeys(stored, names, "position").distances(rows, np.arange(len(rows)))
        same |= same_but_for_round_off(distances, is_drawn=True, is_rough=True)
    if sampler.direct:
        return bool(same.all())
    first = same[:: plan.pairs.runs]  # only the first draws that were allowed at once come again
    is_allowed = sampler.constraint is None or sampler.constraint(stored.copy()).all()
    return bool(is_allowed and first.sum() >= np.floor(sampler.allowed_share * len(first) / 3))


def pairs_of(plan: EffectsPlan, X: Array, responses: Responses) -> Pairs | None:
    if not (in_pair := np.isnan(plan.weights)).any():
        return None
    rows = as_slice(np.flatnonzero(in_pair))  # which makes no copy
    return Pairs(plan.pairs, plan.orders, X[rows], responses.scaled[rows], responses.known[rows])


def runs_of(plan: EffectsPlan, X: Array, responses: Responses, pairs_count: bool) -> Runs:
    """The runs that finished, with first those that are to teach the surrogate.

    Each row of a pair is a draw of the law too. Those teach if there are too few others. They also
    correct the surrogate, unless the `pairs_count` as such, which they cannot in noise.
    """
    finished, in_pair, y = np.all(responses.known, axis=1), np.isnan(plan.weights), responses.scaled
    rows = np.flatnonzero(finished & ~in_pair)
    rows = rows[np.argsort(plan.units[rows], kind="stable")]
    own, units, weights = as_slice(rows), plan.units, plan.weights
    is_noisy = noisy_outputs(X[own], y[own], plan.noisy)
    _, firsts, point = np.unique(X[rows], axis=0, return_index=True, return_inverse=True)
    if not is_noisy.any():
        rows = rows[np.sort(firsts)]
    elif plan.law is None or not is_discrete(plan.law):  # under which new draws do meet old ones
        units = units.copy()
        units[rows] = units[rows[firsts[point.ravel()]]]

    # Runs that were placed by hand only count if they teach, so they come before further draws.
    teaches = np.zeros(len(rows), bool)
    teaches[np.flatnonzero(weights[rows] == 0)[: plan.most_taught // 2]] = True
    teaches[np.flatnonzero(~teaches)[: plan.most_taught - teaches.sum()]] = True
    rows, as_draws = np.r_[rows[teaches], rows[~teaches]], is_noisy.any() or not pairs_count
    wanted = _MOST_OF_PAIRS if is_noisy.any() else plan.most_taught - len(rows)
    if in_pair.any() and wanted > plan.most_taught // 2:
        of_pairs = np.flatnonzero(in_pair).reshape(-1, plan.pairs.runs)[:wanted].T.ravel()
        rows = np.r_[rows, of_pairs[finished[of_pairs]][:wanted]]
    weights = np.nan_to_num(weights[rows], nan=float(as_draws))
    return Runs(X[rows], y[rows], in_order(units[rows]), weights, is_noisy)


def with_gaps_filled(responses: Responses, rows: Array, X: Array, fit: Fit) -> Responses:
    """The responses, in which the `fit` answers for the outputs that some `rows` of `X` lack."""
    guesses = fit.centre + fit.at(X[rows]) @ fit.loadings
    filled = copy.copy(responses)
    filled.scaled, filled.known = responses.scaled.copy(), responses.known.copy()
    filled.scaled[rows] = np.where(responses.known[rows], responses.scaled[rows], guesses)
    filled.known[rows] = True
    return filled
