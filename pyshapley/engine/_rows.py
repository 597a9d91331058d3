"""The rows at which a surrogate is integrated: pairs of draws of a law, mixed by a design.

A family of inputs that the surrogate does not read has no effect on it, and costs nothing. An input
that is not read still counts if it is tied to one that is.
"""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .._arrays import Array, chunks
from ..designs._shared import (
    DESIGNS,
    AllCosts,
    AllSubsets,
    SharedDesign,
    WholeWalks,
    player_families,
)
from ..files._forms import Form, register, same
from ..inputs._families import family_law, restricted
from ..inputs._margins import PassThroughMargin
from ..inputs._points import FEWEST_SCRAMBLINGS, power_of_two, sobol_scores
from ..inputs._redraw import allowed_draws
from ..inputs._sampler import Sampler
from ._regressions import Points, Scales

BATCHES = FEWEST_SCRAMBLINGS  # of pairs, each a scrambling: a few long ones are the most exact
_MOST_FOR_SUBSETS = 5  # players; with more, permutations get more pairs out of the same rows
_SOBOL_COLUMNS = 512  # past which a pair's random numbers are plain ones
_WIDENING = 0.7  # over the number of inputs: what is added to the variance of their normals
_ROWS_AT_ONCE, _CELLS_AT_ONCE = 2**15, 2**22
_CELL_SECONDS = 1e-8  # to place one score
# A record of a law that cannot be saved: its most numbers, and the most seconds that it may take.
_RECORDED_CELLS, _RECORDED_SECONDS, _LARGEST_RECORD = 2**21, 4.0, 2**24


class Chunk(NamedTuple):
    """Some pairs: their `(inputs, pairs, runs)` scores, and the orders of their players."""

    scores: Array
    orders: Array
    roots: Array  # of the pairs' weights, by which a function's values enter its quadratic forms


def joined(parts: Iterable[Chunk]) -> Chunk:
    scores, *others = zip(*parts)
    return Chunk(np.concatenate(scores, axis=1), *map(np.concatenate, others))


class Rows:
    """The rows of a law, for a surrogate that reads the `inputs` at those positions.

    `whole` is a design with all the study's players and quantities. The players' `families` are by
    default the law's own. `design` is that of the players that count, whose quantities are at the
    `places` of the whole one's.
    """

    most = 2**18  # pairs in a batch

    def __init__(
        self, sampler: Sampler, player_of: Array, whole: SharedDesign, inputs: Array,
        families: Array | None = None,
    ) -> None:  # fmt: skip
        is_read = np.isin(sampler.free, inputs)
        is_read[0] |= not is_read.any()
        if families is None:
            families = player_families(sampler, player_of, by_trial=True)
        counts = np.isin(families, families[player_of[is_read]])
        players = np.flatnonzero(counts | isinstance(whole, AllCosts))
        self.columns = np.flatnonzero(np.isin(player_of, players))
        self.whole_sampler, self.sampler = sampler, restricted(sampler, self.columns)
        self.player_of = np.searchsorted(players, player_of[self.columns])
        self.is_read, self.margins = is_read[self.columns], sampler.margins
        self.inputs = sampler.free[self.columns[self.is_read]]
        families, q = np.unique(families[players], return_inverse=True)[1], whole.q
        if isinstance(whole, AllCosts) or len(players) <= _MOST_FOR_SUBSETS:
            families *= self.sampler.constraint is None  # a refused row is drawn again as a whole
        self.design: SharedDesign
        if isinstance(whole, AllCosts):
            self.design, self.places = AllCosts(families), np.arange(whole.quantities)
        else:
            kind = AllSubsets if len(players) <= _MOST_FOR_SUBSETS else WholeWalks
            self.design = kind(families)
            self.places = np.r_[players, q + players, 2 * q + players, 3 * q]
        self.families = []
        for label in range(families.max() + 1):
            columns = np.flatnonzero(families[self.player_of] == label)
            own, numbers = np.unique(self.player_of[columns], return_inverse=True)
            law = family_law(self.sampler, columns, numbers, self.is_read[columns])
            self.families.append((law, own, columns))

    @property
    def seconds(self) -> float:
        """Roughly what one pair takes to draw."""
        runs, p = self.design.runs, self.sampler.p
        if isinstance(self.design, AllSubsets):
            return runs * (self.sampler.row_seconds() + 5 * _CELL_SECONDS * p)
        of_states = sum(law.seconds() for law, *_ in self.families)
        return of_states + _CELL_SECONDS * (runs * len(self.inputs) + 20 * p)

    def for_players(self, chosen: Array) -> Self:
        """The same pairs of whole walks, with only the rows that tell of a few players."""
        rows = copy.copy(self)
        rows.design = WholeWalks(self.design.families, chosen)
        return rows

    def points(self, scales: Scales, scores: Array) -> Points:
        flat = scores.reshape(len(scores), -1)
        return Points(scales, flat.shape[1], dict(zip(self.inputs.tolist(), flat)), self.margins)

    def of_batch(self, batch: int, start: int, stop: int) -> Iterator[Chunk]:
        """Those pairs of a batch. Laws that are close give rows that are close.

        A variance owes most of its noise to the tails. So the normals e are widened by a factor s,
        and a pair has the weight s^d exp(-(s^2 - 1) |e|^2 / 2).
        """
        p, rng = self.sampler.p, np.random.default_rng([batch, start])
        normals = rng.standard_normal((stop - start, 2 * p + self.design.order_columns))
        # Some pairs of Sobol' coordinates are poor; no pair of inputs should always get one.
        filled = np.random.default_rng(batch).permutation(normals.shape[1])[:_SOBOL_COLUMNS]
        normals[:, filled] = sobol_scores(stop, len(filled), batch)[start:]
        excess = _WIDENING / max(p, 2) * (self.sampler.constraint is None)  # s^2 - 1
        squares = np.sum(normals[:, : 2 * p] ** 2, axis=1)
        roots = np.exp(p * np.log1p(excess) / 2 - excess * squares / 4)
        normals[:, : 2 * p] *= np.sqrt(1 + excess)
        first = allowed_draws(self.sampler, normals[:, :p].copy())
        return self._mixed(first, normals[:, p:], roots, rng)

    def starting_at(self, X: Array, seed: list[int]) -> tuple[Array, Iterator[Chunk]]:
        """The rows of `(n, d)` points at which pairs can start, which is all, and those pairs."""
        rng = np.random.default_rng(seed)
        normals = rng.standard_normal((len(X), self.sampler.p + self.design.order_columns))
        first = self.whole_sampler.scores(X)[:, self.columns]
        return np.arange(len(X)), self._mixed(first, normals, np.ones(len(X)), rng)

    def _mixed(
        self, first: Array, normals: Array, roots: Array, rng: np.random.Generator
    ) -> Iterator[Chunk]:
        design, sampler = self.design, self.sampler
        second = sampler.joint(normals[:, : sampler.p].copy())
        all_orders = design.orders_of(normals[:, sampler.p :])
        width = max(design.runs * sampler.p, design.runs * _CELLS_AT_ONCE // _ROWS_AT_ONCE)
        carries_values = any(isinstance(margin, PassThroughMargin) for margin in self.margins)
        precision = float if carries_values else np.float32
        for pairs in chunks(len(first), width, _CELLS_AT_ONCE):
            one, other, orders = first[pairs], second[pairs], all_orders[pairs]
            if isinstance(design, WholeWalks):
                share = max(law.pairs_per_order for law, *_ in self.families)
                orders = orders[np.arange(len(orders)) // share * share]
                scores = np.empty((len(self.inputs), len(orders), design.runs), precision)
                steps = design.steps_shown(orders)
                for law, players, columns in self.families:
                    law.pairs_per_order = share
                    read = (np.cumsum(self.is_read) - 1)[columns[law.wanted]]
                    scores[read] = design.family_rows(
                        law, players, one[:, columns], other[:, columns], orders, steps, rng
                    )
            else:
                rows = design.mixed(sampler, self.player_of, one, other, orders, rng)
                scores = np.moveaxis(rows, -1, 0)[self.is_read].astype(precision, "C")
            yield Chunk(scores, orders, roots[pairs, None, None])


@dataclass
class Record:
    """Rows of a law that holds code, which a saved study keeps in place of that law."""

    design: str
    batches: list[Array]  # (inputs, BATCHES, pairs, runs) scores on the tables; orders; roots
    starts: Array  # (n, d) runs, at which further pairs start
    from_starts: list[Array]  # the (inputs, n, runs) scores of those pairs, their orders and roots

    @classmethod
    def of(cls, rows: Rows, scales: Scales, starts: Array) -> Self | None:
        """There is none if even a few rows would be too many to save."""
        cells = rows.design.runs * len(rows.inputs)
        pairs = min(_RECORDED_CELLS / cells, _RECORDED_SECONDS / rows.seconds)
        size = power_of_two(max(pairs / BATCHES, 4))
        if cells * BATCHES * size > _LARGEST_RECORD:
            return None

        def on_tables(parts: Iterator[Chunk]) -> list[Array]:
            scores, *others = joined(parts)
            converted = rows.points(scales, scores).scores(rows.inputs).T.astype(np.float32)
            return [converted.reshape(scores.shape), *others]

        scores, *others = zip(*(on_tables(rows.of_batch(b, 0, size)) for b in range(BATCHES)))
        starts = starts[: BATCHES * size // 2]
        from_starts = on_tables(rows.starting_at(starts, [0])[1]) if len(starts) else []
        batches = [np.stack(scores, 1), *map(np.stack, others)]
        return cls(rows.design.name, batches, starts, from_starts)


register(Form("recorded rows", Record, same("design", "batches", "starts", "from_starts")))


class RecordedRows(Rows):
    """The rows of a `record`, whose scores are under the margins of `tables`."""

    seconds = 0.0

    def __init__(self, record: Record, tables: Sampler, whole: SharedDesign) -> None:
        self.record, self.sampler = record, tables
        self.margins, self.inputs = tables.margins, tables.free
        kind = (DESIGNS | {WholeWalks.name: WholeWalks})[record.design]
        self.design = whole if isinstance(whole, AllCosts) else kind(whole.families)
        self.places, self.families = np.arange(whole.quantities), []
        # A record may have more and shorter batches, which are joined so that every pair serves.
        scores, *others = record.batches
        self.most = scores.shape[1] * scores.shape[2] // BATCHES
        self.scores = np.concatenate(scores.swapaxes(0, 1), axis=1)
        self.others = list(map(np.concatenate, others))

    def of_batch(self, batch: int, start: int, stop: int) -> Iterator[Chunk]:
        own = slice(batch * self.most + start, batch * self.most + min(stop, self.most))
        yield Chunk(self.scores[:, own], *(array[own] for array in self.others))

    def starting_at(self, X: Array, seed: list[int]) -> tuple[Array, Iterator[Chunk]]:
        starts = {row.tobytes(): place for place, row in enumerate(self.record.starts)}
        found = np.array([starts.get(row.tobytes(), -1) for row in X], int)
        rows = np.flatnonzero(found >= 0)
        if not len(rows):
            return rows, iter([])
        scores, *others = self.record.from_starts
        return rows, iter([Chunk(scores[:, found[rows]], *(each[found[rows]] for each in others))])
