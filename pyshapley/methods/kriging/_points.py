"""The points on which a surrogate is integrated, in a form that a saved study keeps."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ...designs._shared import SharedDesign
from ...files._forms import Form, register, same
from ...files._law_forms import can_be_saved
from ...inputs._points import power_of_two
from ...inputs._sampler import Sampler
from ...inputs._tabulated import with_tables

SCRAMBLINGS = 16
_MOST_CELLS = 2**25
_STORED_ROWS, _MOST_SECONDS = 2**17, 4.0


@dataclass
class Points:
    """A law that is numbers alone is kept, and drawn from at will. Any other leaves its draws."""

    sampler: Sampler  # on tabulated margins; with no dependence if there are `drawn` points
    player_of: Array
    seeds: list[int]
    drawn: list[Array] | None  # (points, scramblings, runs, p) values, and their orders

    def most(self, design: SharedDesign) -> int:
        """In each scrambling."""
        if self.drawn is not None:
            return len(self.drawn[0])
        return _affordable(_MOST_CELLS / self.sampler.p, self.sampler, design, self.seeds)

    def scores(self, design: SharedDesign, scrambling: int, points: slice) -> tuple[Array, Array]:
        """`(n, runs, p)` points, for `values`, and their `(n, q)` orders."""
        if self.drawn is not None:
            return self.drawn[0][points, scrambling], self.drawn[1][points, scrambling]
        seed = [self.seeds[scrambling]]
        built = design.build(
            self.sampler,
            self.player_of,
            seed,
            points.start,
            points.stop,
            np.asarray,
            progress=False,
        )
        return built[0][:, 0], built[1][:, 0]

    def sample(self, design: SharedDesign, pairs: int) -> tuple[Array, Array]:
        """The `(n runs, d)` rows and the orders of up to that many pairs."""
        size = min(power_of_two(pairs), self.most(design))
        count = min(pairs // size, len(self.seeds))
        parts = [self.scores(design, scrambling, slice(0, size)) for scrambling in range(count)]
        scores, orders = map(np.concatenate, zip(*parts))
        return self.values(scores.reshape(-1, self.sampler.p)), orders

    def values(self, scores: Array) -> Array:
        """`(n, d)` rows from `(n, p)` of those points."""
        values = self.sampler.values(scores.copy()) if self.drawn is None else scores
        return self.sampler.with_fixed(values)


register(Form("points", Points, same("sampler", "seeds", "drawn") | {"owner": "player_of"}))


def integration_points(
    design: SharedDesign, sampler: Sampler, player_of: Array, seeds: list[int]
) -> Points:
    tables = with_tables(sampler)
    if can_be_saved(sampler):
        return Points(tables, player_of, seeds, None)
    tables.blocks = []
    size = _affordable(_STORED_ROWS, sampler, design, seeds)
    drawn = design.build(sampler, player_of, seeds, 0, size, sampler.values)
    return Points(tables, player_of, seeds, [np.ascontiguousarray(array) for array in drawn])


def _affordable(rows: float, sampler: Sampler, design: SharedDesign, seeds: list[int]) -> int:
    """Points in each scrambling, for up to that many rows. Every player needs a few pairs."""
    rows = min(rows, _MOST_SECONDS / (sampler.row_seconds() + 1e-30))
    return power_of_two(max(rows / (len(seeds) * design.runs), 2 * design.q))
