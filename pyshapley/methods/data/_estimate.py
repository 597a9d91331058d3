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
from ...uncertainty import _constants as constants
from ...uncertainty._budget import Indices
from ._errors import Totals, error_budget
from ._learners import FOLDS, Learner, Rows
from ._terms import Terms

_LAW_ROWS = 50_000
_WIDE = 24  # columns, past which those that show no link are taken as independent
_PREDICTIONS_PER_PLAYER = 100_000  # for 1,000 rows; they grow as the root of the rows
_MOST_PLAYERS = 16  # past which they grow no more
_FEWEST_ROWS = 20_000  # below which no row is skipped
_FEWEST_PLAYERS, _MOST_DRAWS, _MOST_PASSES = 10, 8, 16
_PREDICTION_SECONDS = 3e-6
_CLUSTERS, _MOST_CELLS, _CELLS_AT_ONCE = 4096, 2**24, 2**20


class Estimate(NamedTuple):
    """What a table gives."""

    each: Indices
    together: Indices | None
    """The outputs' indices, averaged with their variances for weights; None for one output."""
    explained: Array
    """For each output, the share of its variance that is predicted on held-out rows."""
    misfit: Array
    """The columns whose dependence is badly fitted."""
    crowded: int
    """The number of columns that depend on one another, if the rows are too few for them."""
    rows_used: int


def estimate(
    rows: Rows, distinct: Array, margins: list[Margin], player_of: Array, learner: Learner,
    noise: bool, importance: Array, rng: np.random.Generator,
) -> Estimate:  # fmt: skip
    """Fit the law, add up the rows' terms, and turn their totals into error budgets.

    `distinct` numbers the rows so that copies share a number, and count as one in the standard
    errors. To bound memory, the terms are added within clusters of rows, which then stand for the
    rows. `importance` is the square of each output's unit.
    """
    columns, sampler, misfit = _law(rows.first(_LAW_ROWS), margins, learner.columns, rng)
    players, player_of_column = np.unique(player_of[columns], return_inverse=True)
    largest_score = float(-ndtri(0.5 / len(rows.y)))
    terms = Terms(sampler, columns, player_of_column, learner, largest_score)
    used, passes, draws = _effort(len(rows.y), terms)
    rows, q, k = rows.first(used), player_of.max() + 1, rows.y.shape[1]

    clusters = int(np.clip(_MOST_CELLS // (3 * q * k), 256, _CLUSTERS))
    cluster = np.unique(distinct[:used], return_inverse=True)[1] % clusters
    gains = np.zeros((cluster.max() + 1, 3, q, k))
    gains[:, :, players] = _gains(rows, terms, cluster, passes, draws, int(rng.integers(2**53)))
    predicted, (squares, explained) = rows.predicted(learner), np.zeros((2, len(gains), k))
    np.add.at(squares, cluster, rows.y**2)
    np.add.at(explained, cluster, 2 * rows.y * predicted - predicted**2)  # y^2 - (y - g)^2
    between_folds = _learners_variance(rows, learner) * used
    totals = Totals(gains, squares, explained, between_folds, distinct[:used].max() + 1)

    dependent = max((len(block.members) for block in sampler.blocks), default=0)
    is_crowded = dependent * constants.ROWS_PER_DEPENDENT_COLUMN > distinct.max() + 1
    return Estimate(
        each=Indices(error_budget(totals, noise)),
        together=Indices(error_budget(totals.mixed(importance), noise)) if k > 1 else None,
        explained=explained.sum(axis=0) / squares.sum(axis=0),
        misfit=columns[misfit],
        crowded=dependent if is_crowded else 0,
        rows_used=used,
    )


def _law(
    rows: Rows, margins: list[Margin], read: Array, rng: np.random.Generator
) -> tuple[Array, Sampler, Array]:
    """The columns that can matter, their fitted law, and those of them that it misfits."""
    families = [np.arange(len(margins))]
    if len(margins) > _WIDE:
        families = components(Table(rows.values, margins).linked)
        families = [family for family in families if np.isin(family, read).any()]
    columns = np.sort(np.concatenate(families))
    table = Table(rows.values[:, columns], [margins[i] for i in columns])
    blocks = [
        block
        for family in families
        for block in _blocks(table, np.searchsorted(columns, family), rng)
    ]
    sampler = with_tables(Sampler(table.margins, blocks, [*map(str, columns)]))
    drawn = sampler.values(sampler.joint(rng.standard_normal((min(len(rows.y), 2000), sampler.p))))
    return columns, sampler, misfitted(table, drawn, rng)


def _blocks(table: Table, family: Array, rng: np.random.Generator) -> list[Block]:
    """The copulas of one family of the table's columns."""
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
    """The `(clusters, 3, q, k)` totals of the rows' terms, each under its fold's learner."""
    q, (d, k) = terms.q, (rows.values.shape[1], rows.y.shape[1])
    cells = 4 * q * draws * max(d, k)
    if terms.sampler.tied_classes:
        cells = max(cells, 2 * q * draws * terms.sampler.cells_per_row() // 4)
    by_fold = [np.flatnonzero(rows.fold == fold) for fold in range(FOLDS)]
    parts = [
        (fold, in_fold[part])
        for fold, in_fold in enumerate(by_fold)
        for part in chunks(len(in_fold), cells, _CELLS_AT_ONCE)
    ]

    def work(part: tuple[int, Array]) -> Array:
        fold, batch = part
        given = (
            rows.values[batch],
            rows.y[batch],
            fold,
            draws,
            np.random.default_rng([seed, batch[0]]),
        )
        shapley = np.mean([terms.shapley(*given) for _ in range(passes)], axis=0)
        sobol = np.mean([terms.sobol(*given) for _ in range(max(passes // 4, 1))], axis=0)
        return np.concatenate([shapley, sobol], axis=1).reshape(len(batch), 3, q, k)

    totals = np.zeros((cluster.max() + 1, 3, q, k))
    with progress_bar(None, len(cluster), "row") as bar:
        for (_, batch), gains in zip(parts, on_threads(work, parts)):
            np.add.at(totals, cluster[batch], gains)
            bar.update(len(batch))
    return totals


def _learners_variance(rows: Rows, learner: Learner) -> Array:
    """The variance between the folds' fits: the part of their error that noise cannot hide."""
    fits = np.array([learner.predict(rows.values[:2000], fold) for fold in range(FOLDS)])
    return fits.var(axis=0, ddof=1).mean(axis=0)
