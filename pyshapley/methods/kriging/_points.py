"""The points on which a surrogate is integrated, in a form that a saved study keeps."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ..._memory import require_room
from ...designs._shared import AllCosts, SharedDesign
from ...files._forms import Form, register, same
from ...files._law_forms import can_be_saved
from ...inputs._points import power_of_two
from ...inputs._sampler import Sampler
from ...inputs._tabulated import with_tables
from ...screening._design import MANY

SCRAMBLINGS = 16  # whose spread gives Monte Carlo's error
PATH_PAIRS_PER_PLAYER = 32  # on which the surrogate's error is measured
_MOST_CELLS = 2**25  # rows times inputs, where points are drawn when they are needed
_STORED_ROWS = 2**17  # where they are drawn once, and saved with the study
_MOST_SECONDS = 4.0  # spent on drawing them, in either case


@dataclass
class Points:
    """The source of a study's surrogate points, on a shared design with several scramblings.

    A law that consists of numbers alone is kept, and drawn from at will. A law that holds code
    cannot be saved, so its points are `drawn` once and kept in its place.
    """

    sampler: Sampler  # on tabulated margins; with no dependence if there are `drawn` points
    player_of: Array
    seeds: list[int]
    drawn: list[Array] | None  # (points, scramblings, runs, p) values, and their orders

    def most(self, design: SharedDesign) -> int:
        """The largest number of pairs that each scrambling can give."""
        if self.drawn is not None:
            return len(self.drawn[0])
        return _affordable(_MOST_CELLS / self.sampler.p, self.sampler, design, self.seeds)

    def scores(self, design: SharedDesign, scrambling: int, points: slice) -> tuple[Array, Array]:
        """Some pairs of one scrambling: their `(n, runs, p)` points and their `(n, q)` orders.

        The points are scores, or values if they were `drawn`; the method `values` takes either.
        """
        if self.drawn is not None:
            return self.drawn[0][points, scrambling], self.drawn[1][points, scrambling]
        seeds, start, stop = [self.seeds[scrambling]], points.start, points.stop
        scores, orders = design.build(
            self.sampler, self.player_of, seeds, start, stop, np.asarray, progress=False
        )
        return scores[:, 0], orders[:, 0]

    def sample(self, design: SharedDesign, pairs: int) -> tuple[Array, Array]:
        """The `(n runs, d)` rows and the orders of up to that many pairs."""
        size = min(power_of_two(pairs), self.most(design))
        count = min(pairs // size, len(self.seeds))
        parts = [self.scores(design, scrambling, slice(0, size)) for scrambling in range(count)]
        scores, orders = map(np.concatenate, zip(*parts))
        return self.values(scores.reshape(-1, self.sampler.p)), orders

    def values(self, scores: Array) -> Array:
        """The `(n, d)` rows for the surrogate, from `(n, p)` points that `scores` gave."""
        values = self.sampler.values(scores.copy()) if self.drawn is None else scores
        return self.sampler.with_fixed(values)


register(Form("points", Points, same("sampler", "seeds", "drawn") | {"owner": "player_of"}))


def integration_points(
    design: SharedDesign, sampler: Sampler, player_of: Array, seeds: list[int]
) -> Points:
    """Keep the law if it can be saved, and else draw the points now, with one seed a scrambling."""
    tables = with_tables(sampler)
    if can_be_saved(sampler):
        return Points(tables, player_of, seeds, None)
    tables.blocks = []
    size = _affordable(_STORED_ROWS, sampler, design, seeds)
    drawn = design.build(sampler, player_of, seeds, 0, size, sampler.values)
    return Points(tables, player_of, seeds, [np.ascontiguousarray(array) for array in drawn])


def is_for_screening(design: SharedDesign, points: Points) -> bool:
    """Whether the inputs are many, and nothing stands in the way of screening them."""
    return points.sampler.p > MANY and points.drawn is None and not isinstance(design, AllCosts)


def points_for_screening(sampler: Sampler, player_of: Array, seeds: list[int]) -> Points:
    """Keep the law if it can be saved, and else only its margins."""
    tables = with_tables(sampler)
    tables.blocks = tables.blocks if can_be_saved(sampler) else []
    return Points(tables, player_of, seeds, None)


def require_room_to_integrate(design: SharedDesign, sampler: Sampler, nsim: int) -> None:
    """Refuse an integral over all the inputs that could not be finished."""
    drawn = 0 if can_be_saved(sampler) else 2 * SCRAMBLINGS * 2 * design.q * design.runs * sampler.p
    rows = PATH_PAIRS_PER_PLAYER * design.q * design.runs
    require_room(
        f"Integrating a kriging model of {sampler.p} inputs",
        drawn + rows * (5 * sampler.p + 3 * nsim),
        "Join inputs in `groups`, or give the simulator with a `budget`, which screens the inputs.",
    )


def _affordable(rows: float, sampler: Sampler, design: SharedDesign, seeds: list[int]) -> int:
    """The pairs in each scrambling, for up to `rows` rows in all, but a few for every player."""
    rows = min(rows, _MOST_SECONDS / (sampler.row_seconds() + 1e-30))
    return power_of_two(max(rows / (len(seeds) * design.runs), 2 * design.q))
