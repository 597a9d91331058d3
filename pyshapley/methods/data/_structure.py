"""What a table shows of how its rows were made, apart from their order.

Its clusters are found by `inputs/_clusters.py`. Here they meet the user's arguments, and the two
layouts that are no clusters: subjects known only by a label, and settings that are too few.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._arrays import Array
from ...inputs._clusters import are_enough_clusters, found_clusters, lies_within
from ...inputs._sample import codes
from ._gaps import with_absences
from ._identifiers import is_index_name
from ._rows import Rows
from ._sampling import MOST_CROSSED

_FEWEST_SUBJECTS = 15


class Structure(NamedTuple):
    """The groupings of the rows, as declared and as found."""

    clusters: Array | None
    """`(n, groupings)`, with those that were declared first."""
    shown_by: list[list[str]]
    """For each grouping that was found, the columns that show it."""
    names: list[str]
    """The columns that only name the clusters that were found."""


def structure_of(
    inputs: pd.DataFrame, y: Array, weights: Array | None, declared: Array | None, wanted: set[str]
) -> Structure:
    """Add the groupings that the rows of positive weight show to any that were `declared`.

    A label that is `wanted` as an input is the user's word that its values are the population.
    """
    inputs = inputs[sorted(inputs)]  # so that the order of the columns changes nothing
    counted = np.ones(len(y), dtype=bool) if weights is None else weights > 0
    values = codes(with_absences(inputs)[0])[0][:, : inputs.shape[1]]
    unordered = np.array([dtype == "category" and not dtype.ordered for dtype in inputs.dtypes])
    # Copies of a whole row are no clusters: they count as one row in any case.
    distinct = pd.DataFrame(np.c_[values, np.nan_to_num(y)][counted]).groupby(
        [*range(values.shape[1] + y.shape[1])]
    )
    row = distinct.ngroup().to_numpy()
    firsts = np.unique(row, return_index=True)[1]
    groupings, shown_by, names = [] if declared is None else [*declared.T], [], []
    for of_row, columns in found_clusters(values[counted][firsts], unordered):
        unit, shown = np.zeros(len(inputs), dtype=int), list(inputs.columns[columns])
        unit[counted] = of_row[row]
        labels = [
            name
            for name, is_text in zip(shown, unordered[columns])
            if (is_text or is_index_name(name)) and 2 * inputs[name].nunique() > unit.max()
        ]
        is_known = any(lies_within(unit[counted], other[counted]) for other in groupings)
        if not is_known and len(groupings) < MOST_CROSSED and not wanted & set(labels):
            groupings.append(unit)
            shown_by.append([name for name in shown if name not in labels] or shown)
            names += labels
    names = names if len(names) < inputs.shape[1] else []
    return Structure(np.column_stack(groupings) if groupings else None, shown_by, names)


def subjects_among(rows: Rows, in_series: bool) -> list[int]:
    """The columns whose many labels seem to be a sample, as the subjects of a trial are.

    Each label has the same number of rows, which chance would not give it; or, `in_series`, the
    rows of each stand together. Such a column stays an input, since nothing else describes them.
    """
    subjects = []
    for i in np.flatnonzero(rows.unordered).tolist():
        column = rows.values[np.argsort(rows.place), i]
        counts = np.unique(column, return_counts=True)[1]
        is_in_runs = np.count_nonzero(np.diff(column)) + 1 == len(counts)
        is_repeated = is_in_runs if in_series else 1 < counts.min() == counts.max()
        if is_repeated and len(counts) >= _FEWEST_SUBJECTS:
            subjects.append(i)
    return subjects


def inseparable(rows: Rows, player_of: Array) -> list[Array]:
    """The sets of players that only vary together, over too few draws to be told apart.

    The levers of six policies are such a set. Each determines the others in the table, and they
    get equal effects, though one of them may be the cause and the rest idle.
    """
    by_partition: dict[bytes, list[int]] = {}
    for i, column in enumerate(rows.values.T):
        level, distinct = pd.factorize(column)
        if not are_enough_clusters(level) and 2 * len(distinct) <= len(level):
            by_partition.setdefault(level.tobytes(), []).append(i)
    sets = []
    for columns in (each for each in by_partition.values() if len(each) > 1):
        settings = np.unique(rows.values[:, columns], axis=0)
        gaps = np.diff(np.sort(settings, axis=0), axis=0)
        is_drawn = np.any(settings % 1, axis=0) & (
            (np.ptp(gaps, axis=0) > 1e-9 * gaps.max(axis=0)) | (len(gaps) == 1)
        )
        # One may be another in other units; with more settings, on any scale that keeps their
        # order.
        scale = settings.argsort(axis=0).argsort(axis=0) if len(gaps) >= 5 else settings
        are_copies = len(gaps) > 1 and np.allclose(np.abs(np.corrcoef(scale.T)), 1)
        players = np.unique(player_of[columns])
        if len(players) > 1 and is_drawn.any() and not are_copies:
            sets.append(players)
    return sets
