"""The estimate from a table: a learner and a law are fitted, and the rows' terms added up."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._arrays import Array, chunks
from ..._progress import progress_bar
from ..._threads import on_threads
from ...inputs._block import Block
from ...inputs._fitted import Table, fitted_blocks
from ...inputs._margins import Margin
from ...inputs._matrices import components
from ...inputs._misfit import misfitted
from ...inputs._sampler import Sampler
from ...inputs._tabulated import with_tables
from ...uncertainty._summary import Summary
from ._errors import Totals, summarise
from ._learners import FOLDS, Learner, Rows
from ._terms import Terms

_LAW_ROWS = 50_000
_WIDE = 24  # columns, past which those that show no link are taken as independent
_ROWS_PER_TIED_COLUMN = 10  # with fewer, chance makes each column seem to follow the others
_PREDICTIONS_PER_PLAYER = 100_000  # for 1,000 rows; they grow as the root of the rows
_MOST_PLAYERS = 16  # past which they grow no more
_FEWEST_ROWS = 20_000  # below which no row is skipped
_FEWEST_PLAYERS, _MOST_DRAWS, _MOST_PASSES = 10, 8, 16
_PREDICTION_SECONDS = 3e-6
_CLUSTERS, _MOST_CELLS, _CELLS_AT_ONCE = 4096, 2**24, 2**20


class Estimate(NamedTuple):
    summary: Summary
    together: Summary
    explained: Array
    misfit: Array  # the columns whose dependence is badly fitted
    crowded: int  # the number of columns that are tied together, if the rows are too few for them
    rows_used: int


def estimate(
    rows: Rows, draw: Array, margins: list[Margin], player_of: Array, learner: Learner, noise: bool,
    importance: Array, conf: float, rng: np.random.Generator,
) -> Estimate:  # fmt: skip
    """Copies of a row share their number in `draw`, and count as one in the standard errors."""
    columns, sampler, misfit = _law(rows.first(_LAW_ROWS), margins, learner.columns, rng)
    players, own = np.unique(player_of[columns], return_inverse=True)
    largest = float(-ndtri(0.5 / len(rows.y)))
    terms = Terms(sampler, columns, own, learner, largest)
    used, passes, draws = _effort(len(rows.y), terms)
    rows, q, k = rows.first(used), player_of.max() + 1, rows.y.shape[1]
    clusters = int(np.clip(_MOST_CELLS // (3 * q * k), 256, _CLUSTERS))
    cluster = np.unique(draw[:used], return_inverse=True)[1] % clusters
    gains = np.zeros((cluster.max() + 1, 3, q, k))
    gains[:, :, players] = _gains(rows, terms, cluster, passes, draws, int(rng.integers(2**53)))
    g, sums = rows.predicted(learner), np.zeros((2, len(gains), k))
    np.add.at(sums[0], cluster, rows.y**2)
    np.add.at(sums[1], cluster, 2 * rows.y * g - g**2)
    totals = Totals(
        gains, sums[0], sums[1], _learners_variance(rows, learner) * used, draw[:used].max() + 1
    )
    explained = sums[1].sum(axis=0) / sums[0].sum(axis=0)
    together = summarise(totals.mixed(importance), noise, conf)
    tied = max((len(block.members) for block in sampler.blocks), default=0)
    crowded = tied if tied * _ROWS_PER_TIED_COLUMN > draw.max() + 1 else 0
    summary = summarise(totals, noise, conf)
    return Estimate(summary, together, explained, columns[misfit], crowded, used)


def _law(
    rows: Rows, margins: list[Margin], read: Array, rng: np.random.Generator
) -> tuple[Array, Sampler, Array]:
    """The columns that can matter, their fitted law, and those of them that it misfits."""
    families = [np.arange(len(margins))]
    if len(margins) > _WIDE:
        families = components(Table(rows.values, margins).linked)
        families = [own for own in families if np.isin(own, read).any()]
    columns = np.sort(np.concatenate(families))
    table = Table(rows.values[:, columns], [margins[i] for i in columns])
    blocks = [b for own in families for b in _blocks(table, np.searchsorted(columns, own), rng)]
    sampler = with_tables(Sampler(table.margins, blocks, [*map(str, columns)]))
    drawn = sampler.values(sampler.joint(rng.standard_normal((min(len(rows.y), 2000), sampler.p))))
    return columns, sampler, misfitted(table, drawn, rng)


def _blocks(table: Table, family: Array, rng: np.random.Generator) -> list[Block]:
    blocks = fitted_blocks(
        Table(table.values[:, family], [table.margins[i] for i in family]), "auto", rng
    )
    for block in blocks:
        block.members = family[block.members]
    return blocks


def _effort(n: int, terms: Terms) -> tuple[int, int, int]:
    """The rows to use, the pairs of orders for each, and the conditional draws for each order."""
    slowness = (
        terms.learner.cost
        + sum(b.row_seconds() for b in terms.sampler.blocks) / _PREDICTION_SECONDS
    )
    affordable = _PREDICTIONS_PER_PLAYER * np.sqrt(max(n, 1000) / 1000) / np.sqrt(slowness)
    each = affordable * min(np.clip(1, _FEWEST_PLAYERS / terms.q, _MOST_PLAYERS / terms.q), 3) / n
    # For each player, a pass takes two predictions a draw, and the Sobol' indices four.
    draws = int(np.clip(each / 12, 2, _MOST_DRAWS))
    passes = int(np.clip(each / draws / 3, 1, _MOST_PASSES))
    return int(min(n, max(n * each / 12, _FEWEST_ROWS))), passes, draws


def _gains(rows: Rows, terms: Terms, cluster: Array, passes: int, draws: int, seed: int) -> Array:
    """`(clusters, 3, q, k)` totals."""
    q, (d, k) = terms.q, (rows.values.shape[1], rows.y.shape[1])
    cells = 4 * q * draws * max(d, k)
    if terms.sampler.tied_classes:
        cells = max(cells, 2 * q * draws * terms.sampler.cells_per_row() // 4)
    by_fold = [np.flatnonzero(rows.fold == fold) for fold in range(FOLDS)]
    parts = [
        (fold, own[part])
        for fold, own in enumerate(by_fold)
        for part in chunks(len(own), cells, _CELLS_AT_ONCE)
    ]

    def work(part: tuple[int, Array]) -> Array:
        fold, own = part
        given = rows.values[own], rows.y[own], fold, draws, np.random.default_rng([seed, own[0]])
        shapley = np.mean([terms.shapley(*given) for _ in range(passes)], axis=0)
        sobol = np.mean([terms.sobol(*given) for _ in range(max(passes // 4, 1))], axis=0)
        return np.concatenate([shapley, sobol], axis=1).reshape(len(own), 3, q, k)

    totals = np.zeros((cluster.max() + 1, 3, q, k))
    with progress_bar(None, len(cluster), "row") as bar:
        for (_, own), gains in zip(parts, on_threads(work, parts)):
            np.add.at(totals, cluster[own], gains)
            bar.update(len(own))
    return totals


def _learners_variance(rows: Rows, learner: Learner) -> Array:
    """The jackknife's, from the folds' fits: the part of its error that noise cannot hide."""
    fits = np.array([learner.predict(rows.values[:2000], fold) for fold in range(FOLDS)])
    return fits.var(axis=0, ddof=1).mean(axis=0)
