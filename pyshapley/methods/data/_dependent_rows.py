"""Signs that a table's rows are not independent draws, though the user has not said so."""

import numpy as np
from scipy.stats import rankdata

from ..._arrays import Array
from ..._messages import listing
from ...inputs._repeats import shared_columns
from ...uncertainty import _constants as constants
from ._learners import Learner
from ._rows import Rows

_MOST_ROWS = 20_000  # the first ones, in which a series is looked for
_FEWEST_TRIPLES = 30
_LAGS_PER_RUN = 20  # in a shorter run, the trend that sorting makes is not straight over a lag
_FEWEST_TURNS = 0.25  # a column that changes direction less often is sorted, or follows one that is
_FEWEST_SUBJECTS = 15
_FEWEST_SHARED, _IRREGULAR = 10, 3  # values; and their median gap over the least


def doubts_of_dependence(
    rows: Rows, learner: Learner, names: list[str], effects: Array
) -> list[str]:
    """A sentence for each sign, in rows that stand in the user's order.

    A column that has next to no effect may depend on its neighbours as it likes. If that made the
    learner lean on it, it would have one.
    """
    matters = np.append(effects > constants.EFFECT_THAT_MATTERS, True)  # the last is the output
    values, unordered, doubts = rows.values, rows.unordered, []
    columns = np.flatnonzero(matters[:-1])
    of_many_values = shared_columns(values, unordered)
    shared = [names[i] for i in columns if i in of_many_values or _is_shared(values[:, i])]
    subjects = [names[i] for i in columns if _is_repeated_evenly(values[:, i], unordered[i])]
    if shared or subjects:
        sign = (
            f"Different rows share their values of {listing(dict.fromkeys(shared))}"
            if shared
            else f"Every value of {listing(subjects)} has the same number of rows"
        )
        doubts.append(
            f"{sign}, as with repeated measurements, crossed scenarios or a pick-freeze design. If "
            "those are a sample of a wider population, the intervals are too narrow: say which "
            "rows belong together with `clusters=`."
        )
    rows = rows.first(_MOST_ROWS)
    in_series = _in_series(rows.values, rows.y, rows.y - rows.predicted(learner.predict))
    in_series = in_series[matters[in_series]]
    if len(in_series) and not doubts:
        what = listing(dict.fromkeys([*names, "y"][i] for i in in_series))
        doubts.append(
            f"Neighbouring rows are alike in {what}, more than sorting explains, so the intervals "
            "may be too narrow. Give `serial=True` if the rows are in time order, or `clusters=` "
            "if they come in groups."
        )
    return doubts


def _is_shared(column: Array) -> bool:
    """Whether a column has a few haphazard values, each of which is in several rows.

    Counts, rounded measures and the levels of a design repeat too, but they lie at regular steps,
    or at regular ratios, or thin out into values that occur once.
    """
    levels, counts = np.unique(column, return_counts=True)
    if len(levels) < _FEWEST_SHARED or np.mean(counts == 1) > 0.2:
        return False
    scales = [levels, *([np.log(levels)] if levels[0] > 0 else [])]
    steps = [np.diff(scale)[np.diff(scale) > 1e-12 * np.abs(scale).max()] for scale in scales]
    is_irregular = all(len(gaps) and np.median(gaps) > _IRREGULAR * gaps.min() for gaps in steps)
    # The gaps between squares or roots change steadily, and haphazard ones go up and down.
    is_haphazard = is_irregular and np.mean(np.diff(np.sign(np.diff(steps[0]))) != 0) > 1 / 3
    return bool(is_haphazard and counts.max() <= 8 * np.median(counts))


def _is_repeated_evenly(column: Array, is_labels: bool) -> bool:
    """Whether many labels have the same number of rows each, which chance would not give them."""
    counts = np.unique(column, return_counts=True)[1]
    is_even = len(counts) >= _FEWEST_SUBJECTS and 1 < counts.min() == counts.max()
    is_in_runs = np.count_nonzero(np.diff(column)) == len(counts) - 1
    return bool(is_even and (is_labels or (is_in_runs and np.all(column % 1 == 0))))


def _in_series(values: Array, y: Array, residuals: Array) -> Array:
    """The columns, and after them the output, that are more alike in near rows than in far ones.

    The output is looked at twice: as it is, since a learner can take its serial noise for an effect
    of the date, and in its residuals, where that noise shows best. Only the residuals are free of
    the jumps between the runs of a sorted column, so the rest is compared within long runs.
    """
    n, columns = len(values), np.column_stack([values, y[:, :1]])
    is_key, run = _sort_keys(columns)
    length = np.bincount(run)[run]
    lag = int(np.clip(min(np.sqrt(n) / 3, length.max() / _LAGS_PER_RUN), 3, 10))
    middles = np.arange(lag, n - lag)
    is_long = length[middles] >= min(_LAGS_PER_RUN * lag, n)
    within_runs = middles[is_long & (run[middles - lag] == run[middles + lag])]
    found = _serial_share(columns, within_runs, lag) > constants.SERIAL_SHARE
    unexplained = np.mean(residuals[:, 0] ** 2) / np.var(y[:, 0])
    of_residuals = unexplained * _serial_share(residuals[:, :1], middles, lag)[0]
    found[-1] |= of_residuals > constants.SERIAL_SHARE
    return np.flatnonzero(found & ~is_key)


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
