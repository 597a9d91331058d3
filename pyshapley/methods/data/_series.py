"""Whether a table's rows, in the order in which they came, are a series and not merely sorted."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import rankdata

from ..._arrays import Array, totals_by
from ...uncertainty import _constants as constants
from ._learners import Learner
from ._rows import Rows, stretches

_MOST_ROWS = 20_000  # the first ones, in which a series is looked for
_FEWEST_TRIPLES, _DESIGN_LEVELS = 12, 16
_FEW_COPIES = 0.75  # units for each row, from which they are single rows but for a few copies
_LAGS_PER_RUN = 20  # in a shorter run, the trend that sorting makes is not straight over a lag
_FEWEST_TURNS = 0.25  # a column that changes direction less often is sorted, or follows one that is


class Series(NamedTuple):
    """The sign of a series."""

    columns: list[int]
    """Those that are more alike in near rows than in far ones; -1 stands for the output."""
    stretch: Array | None
    """If the series is one of clusters: the stretch of each row's cluster, in the user's order."""


def found_series(rows: Rows, learner: Learner | None, subjects: list[int]) -> Series | None:
    """Look for a series among the clusters, in the order in which they first come, and within them.

    With a `learner`, its residuals are looked at too, in which serial noise shows best. The labels
    of the columns `subjects` count as clusters.
    """
    order, p = np.argsort(rows.place), rows.values.shape[1]
    parts = [rows.values, rows.y[:, :1]]
    if learner is not None:
        parts.append((rows.y - rows.predicted(learner.predict))[:, :1])
    columns = np.hstack(parts)[order]

    def shown_by(table: Array, ignored: Array | bool = False) -> list[int]:
        table = table[:_MOST_ROWS]
        found = _alike(table[:, : p + 1], table[:, p + 1 :], float(np.var(rows.y[:, 0])))
        return [-1] if found[p] else np.flatnonzero(found[:p] & ~np.asarray(ignored)).tolist()

    units = [pd.factorize(unit)[0] for unit in np.c_[rows.units, rows.values[:, subjects]][order].T]
    clusters = [unit for unit in units if unit.max() < _FEW_COPIES * len(unit)]
    is_shared = np.zeros(p, dtype=bool)
    for unit in clusters:
        means = _means(unit, columns)
        if found := shown_by(means):
            stretch = np.zeros(rows.place.max() + 1, dtype=int)
            stretch[rows.place[order]] = stretches(means[:, : p + 1])[0][unit]
            return Series(found, stretch)
        is_shared |= np.all(columns[:, :p] == means[unit, :p], axis=0)
    if not clusters and _is_design(rows.values[order]):
        return None
    for unit in clusters:  # what a cluster shares is allowed for
        columns[:, p:] -= _means(unit, columns[:, p:])[unit]
    runs = [np.r_[0, np.cumsum(np.diff(unit) != 0)] for unit in units]
    found = shown_by(_means(min(runs, key=np.max), columns), is_shared)
    return Series(found, None) if found else None


def _is_design(values: Array) -> bool:
    """Whether several unsorted columns repeat many values evenly, as in a pick-freeze design."""
    counts = [np.unique(column, return_counts=True)[1] for column in values.T]
    is_even = np.array(
        [len(c) >= _DESIGN_LEVELS and c.min() > 1 and len(set(c)) <= 3 for c in counts]
    )
    return bool(is_even.sum() > 1 and np.sum(is_even & ~_sort_keys(values)[0]) > 1)


def _means(unit: Array, columns: Array) -> Array:
    """The mean of each unit, taken about its first row so that a constant stays exactly so."""
    _, first, sizes = np.unique(unit, return_index=True, return_counts=True)
    return columns[first] + totals_by(unit, columns - columns[first][unit]) / sizes[:, None]


def _alike(columns: Array, residuals: Array, variance: float) -> Array:
    """Mark the columns that move like a series. The last is the output, of that `variance`.

    Only the residuals are free of the jumps between the runs of a sorted column, so the rest is
    compared within long runs.
    """
    n, (is_key, run) = len(columns), _sort_keys(columns)
    length = np.bincount(run)[run]
    lag = int(np.clip(min(np.sqrt(n) / 3, length.max() / _LAGS_PER_RUN), 3, 10))
    middles = np.arange(lag, n - lag)
    is_long = length[middles] >= min(_LAGS_PER_RUN * lag, n)
    within_runs = middles[is_long & (run[middles - lag] == run[middles + lag])]
    found = _serial_share(columns, within_runs, lag) > constants.SERIAL_SHARE
    if residuals.size:
        share = np.mean(residuals**2) / variance * _serial_share(residuals, middles, lag)[0]
        found[-1] |= share > constants.SERIAL_SHARE
    return found & ~is_key


def _serial_share(columns: Array, middles: Array, lag: int) -> Array:
    """The share of each column's variance that moves like a series; 0 if it could be chance.

    Sorting independent rows by one column makes each other one a smooth trend plus independent
    errors. Its second differences x[i - h] - 2 x[i] + x[i + h] cancel the trend, and so have the
    same size for h = 1 as for a longer `lag`. In a series they grow with h.
    """
    if len(middles) < _FEWEST_TRIPLES:
        return np.zeros(columns.shape[1])
    x = rankdata(columns, axis=0)
    near, far = (np.abs(x[middles - h] - 2 * x[middles] + x[middles + h]) for h in (1, lag))
    error = np.std(far - near, axis=0) / np.sqrt(len(middles))
    is_clear = np.mean(far - near, axis=0) > constants.SERIAL_ERRORS * error
    is_smooth = near.mean(axis=0) < constants.SERIAL_ROUGHNESS * far.mean(axis=0)
    # A second difference of independent values has six times their variance.
    return is_clear * is_smooth * np.mean(far**2 - near**2, axis=0) / (6 * x.var(axis=0) + 1e-300)


def _sort_keys(columns: Array) -> tuple[Array, Array]:
    """Mark the columns by which the rows are sorted, and number the runs that those cut them into.

    A column that comes in long runs of equal values is a key, and so is one that seldom changes
    direction within the runs of the others.
    """
    n = len(columns)
    steps = np.sign(np.diff(columns, axis=0))
    is_key, cuts = np.zeros(columns.shape[1], dtype=bool), np.zeros(n - 1, dtype=bool)
    for i in np.argsort(np.count_nonzero(steps, axis=0), kind="stable"):
        run = np.r_[0, np.cumsum(cuts)]
        within = np.flatnonzero((steps[:, i] != 0) & ~cuts)
        is_same_run = np.diff(run[within]) == 0
        turns = np.sum((np.diff(steps[within, i]) != 0) & is_same_run)
        cells = run * n + np.unique(columns[:, i], return_inverse=True)[1]
        is_grouped = np.count_nonzero(np.diff(cells)) + 1 == len(np.unique(cells)) <= n / 2
        if is_grouped or turns <= _FEWEST_TURNS * is_same_run.sum():
            is_key[i] = True
            if is_grouped:
                cuts |= steps[:, i] != 0
    return is_key, np.r_[0, np.cumsum(cuts)]
