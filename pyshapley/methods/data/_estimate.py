"""The estimate from a table: a law is fitted, and the rows' terms are added up within units."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._arrays import Array, chunks, totals_by
from ..._progress import progress_bar
from ..._threads import on_threads
from ...uncertainty import _constants as constants
from ...uncertainty._budget import Indices
from ...uncertainty._effective import effective_number
from ._errors import LawTotals, Sizes, Totals, UnitTotals, error_budget, shows_noise
from ._law import fitted_law
from ._law_error import law_error
from ._learners import Learner
from ._rows import Rows
from ._structure import inseparable
from ._terms import Terms

_PREDICTIONS_PER_PLAYER = 100_000  # for 1,000 rows; they grow as the root of the rows
_MOST_PLAYERS = 16  # past which they grow no more
_FEWEST_ROWS = 20_000  # below which no row is skipped
_FEWEST_PLAYERS = 10
# The most passes: one for every 40 rows, within bounds. A short table's intervals are too wide to
# gain from more.
_ROWS_PER_PASS, _PASSES_IF_SHORT, _MOST_PASSES = 40, 6, 25
_MIRRORED_DRAWS = 4  # two antithetic pairs
_ORDERS = 2000  # about so many different orders are drawn, however many rows there are
# The law's error is measured on so many rows, along as many orders and their reverses as it
# affords.
_CHECKED_ROWS, _CHECKED_PREDICTIONS, _PAIRS = 2000, 60_000, (3, 6)
_MEDIAN_OF_NORMAL_SQUARE = 0.455
_UNITS, _MOST_CELLS, _CELLS_AT_ONCE = 4096, 2**24, 2**21


class Estimate(NamedTuple):
    """What a table gives."""

    each: Indices
    together: Indices | None
    """The outputs' indices, averaged with their variances for weights; None for one output."""
    explained: Array
    """For each output, the share of its variance that is predicted on held-out rows."""
    is_noisy: bool
    """Whether the rest is taken for noise, and not for the learner's error."""
    misfit: Array
    """The players whose effects the law's error may have moved far."""
    crowded: int
    """The number of columns that depend on one another, if the rows are too few for them."""
    inseparable: list[Array]
    rows_used: int


def estimate(
    rows: Rows, player_of: Array, learner: Learner, noise: bool, importance: Array,
    subjects: list[int], rng: np.random.Generator,
) -> Estimate:  # fmt: skip
    """Fit the law, add up the rows' terms, and turn their totals into error budgets.

    `importance` weights the outputs in each aggregate. The labels of the columns `subjects` are a
    sample, so the rows of each are added up together, though the learner has seen them all.
    """
    law = fitted_law(rows, learner.columns, rng)
    player_of_column, players = pd.factorize(player_of[law.columns])
    terms = Terms(law, player_of_column, learner)
    used, passes, draws = _effort(len(rows.y), terms)
    rows, q, k = rows.first(used), player_of.max() + 1, rows.y.shape[1]
    seeds = rng.integers(2**53, size=2).tolist()

    def widened(array: Array) -> Array:
        """From the players that can matter to all, along the last axis but one."""
        result = np.zeros((*array.shape[:-2], q, k))
        result[..., players, :] = array
        return result

    # To bound memory, units past so many are merged, and then stand for the rows.
    most_units = int(np.clip(_MOST_CELLS // (3 * q * k), 256, _UNITS))
    groupings = rows.values[:, subjects] if subjects else rows.units
    units = [np.unique(unit, return_inverse=True)[1] % most_units for unit in groupings.T]
    gains = _gains(rows, terms, units, passes, draws, seeds[0])
    checked = rows.first(int(np.clip(_MOST_CELLS // (40 * terms.q * k), 200, _CHECKED_ROWS)))
    pairs = int(
        np.clip(_CHECKED_PREDICTIONS / (len(checked.y) * terms.q * _slowness(terms)), *_PAIRS)
    )
    added, of_law = law_error(checked, terms, pairs, rows.weight.sum(), seeds[1])

    weight, predicted = rows.weight[:, None], rows.predicted(learner.predict)
    squares, explained = weight * rows.y**2, weight * (2 * rows.y * predicted - predicted**2)
    by_grouping = [
        UnitTotals(
            widened(of_units + totals_by(unit[: len(added)], added, len(of_units))),
            totals_by(unit, squares),
            totals_by(unit, explained),
        )
        for unit, of_units in zip(units, gains)
    ]
    between_folds = _learners_variance(rows, learner) * rows.weight.sum()
    typical = np.median((rows.y - predicted) ** 2, axis=0) / _MEDIAN_OF_NORMAL_SQUARE * weight.sum()
    totals = Totals(by_grouping, between_folds, typical, LawTotals(*map(widened, of_law)))
    sizes = _sizes(rows, player_of, terms.q)
    is_noisy = noise and shows_noise(totals, sizes)

    dependent = max((len(copula.members) for copula in law.copulas), default=0)
    is_crowded = dependent * constants.ROWS_PER_DEPENDENT_COLUMN > effective_number(rows.weight)
    variance = squares.sum(axis=0) if is_noisy else np.maximum(explained.sum(0), squares.sum(0) / 2)
    return Estimate(
        each=Indices(error_budget(totals, sizes, is_noisy)),
        together=Indices(error_budget(totals.mixed(importance), sizes, is_noisy))
        if k > 1
        else None,
        explained=explained.sum(axis=0) / squares.sum(axis=0),
        is_noisy=is_noisy,
        misfit=np.flatnonzero((totals.law.remainder[0] > constants.MISFIT * variance).any(axis=1)),
        crowded=dependent if is_crowded else 0,
        inseparable=sizes.inseparable,
        rows_used=used,
    )


def _slowness(terms: Terms) -> float:
    """The relative time of drawing one point and predicting it."""
    width = max(len(terms.law.columns) / _FEWEST_PLAYERS, 1)
    return max((terms.learner.cost + terms.law.cost / 5) * np.sqrt(width), 1)


def _effort(n: int, terms: Terms) -> tuple[int, int, int]:
    """The rows to use, the pairs of orders for each, and the conditional draws for each order."""
    affordable = _PREDICTIONS_PER_PLAYER * np.sqrt(max(n, 1000) / 1000) / _slowness(terms)
    each = affordable * min(np.clip(1, _FEWEST_PLAYERS / terms.q, _MOST_PLAYERS / terms.q), 3) / n
    # For each player, a pass takes two predictions a draw, and the Sobol' indices one more.
    draws = _MIRRORED_DRAWS if each >= 3 * _MIRRORED_DRAWS else 2
    most = np.clip(n / _ROWS_PER_PASS, _PASSES_IF_SHORT, _MOST_PASSES)
    passes = int(np.clip(each / draws / 3, 1, most))
    return int(min(n, max(n * each / 18, _FEWEST_ROWS))), passes, draws


def _gains(
    rows: Rows, terms: Terms, units: list[Array], passes: int, draws: int, seed: int
) -> list[Array]:
    """For each grouping, the `(units, 3, q, k)` weighted totals of the rows' terms."""
    q, (n, k) = terms.q, rows.y.shape
    cells = 2 * passes * q * draws * max(rows.values.shape[1] * (terms.law.cost + 1) // 2, k)
    by_fold = [np.flatnonzero(rows.fold == fold) for fold in rows.folds]
    parts = [
        (fold, in_fold[part])
        for fold, in_fold in enumerate(by_fold)
        for part in chunks(len(in_fold), cells, _CELLS_AT_ONCE)
    ]
    shared = max(n * passes // _ORDERS, 1)

    def work(part: tuple[int, Array]) -> Array:
        fold, batch = part
        X, y, rng = rows.values[batch], rows.y[batch], np.random.default_rng([seed, batch[0]])
        shapley = terms.shapley(X, y, fold, passes, draws, min(shared, len(batch)), rng)
        sobol = terms.sobol(X, y, fold, draws * max(passes // 3, 1), rng)
        return np.hstack([shapley[:, None], sobol]) * rows.weight[batch, None, None, None]

    totals = [np.zeros((unit.max() + 1, 3, q, k)) for unit in units]
    with progress_bar(None, n, "row") as bar:
        for (_, batch), gains in zip(parts, on_threads(work, parts)):
            for unit, total in zip(units, totals):
                np.add.at(total, unit[batch], gains)
            bar.update(len(batch))
    return totals


def _sizes(rows: Rows, player_of: Array, in_law: int) -> Sizes:
    """How many rows each player has in effect, and how many numbers it takes to fit it."""
    q, sample = player_of.max() + 1, rows.first(_FEWEST_ROWS)
    effective, freedom = np.full(q, np.inf), np.zeros(q)
    np.minimum.at(effective, player_of, sample.effective * len(rows.y) / len(sample.y))
    levels = np.array([len(np.unique(column)) for column in sample.values.T])
    np.add.at(freedom, player_of, np.where(rows.unordered, levels - 1, 1))
    return Sizes(np.maximum(effective, 2), freedom, in_law, inseparable(sample, player_of))


def _learners_variance(rows: Rows, learner: Learner) -> Array:
    """The variance between the folds' fits: the part of their error that noise cannot hide."""
    fits = np.array([learner.predict(rows.values[:2000], fold) for fold in rows.folds])
    return np.average(fits.var(axis=0, ddof=1), axis=0, weights=rows.weight[:2000])
