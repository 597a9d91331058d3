"""Columns that only label a table's rows, and would otherwise be taken for inputs."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._doubts import doubt
from ..._messages import listing, warn
from ...inputs._sample import FEW_LABELS, IDENTIFIERS

# What pandas, R and databases call a column that numbers the rows.
_INDEX_NAME = re.compile(
    r"|unnamed: \d+|\.\.\.\d+|level_\d+|index|idx|row|row[._ ]?(names?|num(ber)?|id|nr)"
    r"|(.*[._ ])?id|(?-i:.*[a-z]I[dD])",
    re.IGNORECASE,
)


def inputs_among(
    table: pd.DataFrame, groups: Any, learner: Any
) -> tuple[pd.DataFrame, Any, list[str]]:
    """Leave out the columns that only label the rows. Return the rest, the groups, and their names.

    A column of numbers stays if `groups` names it, or if the user's `learner` may ask for it.
    """
    if isinstance(groups, Mapping):  # by name, since positions are about to change
        names = list(table)
        groups = {
            k: [names[i] for i in check.members("groups", v, names)] for k, v in groups.items()
        }
    grouped = (
        {name for each in groups.values() for name in each} if isinstance(groups, dict) else ()
    )
    by_text, by_number = row_labelling(table)
    by_number = [name for name in by_number if name not in grouped]
    if learner is not None and by_number:
        doubt(f"{listing(by_number)} only numbers the rows, and should be left out of `X`.")
    left_out = [
        name for name in table if name in by_text or (name in by_number and learner is None)
    ]
    if len(left_out) == table.shape[1]:
        only = f", besides {listing(left_out)}, which only labels the rows" * bool(left_out)
        raise ValueError(f"`X` has no column{only}. It needs at least one input.")
    if left_out:
        warn(
            f"Left out of the inputs: {listing(left_out)}. Such a column only labels the rows, "
            "since nearly each has a value of its own."
            + " To keep a column of numbers, rename it."
            * bool(set(by_number) & set(left_out))
        )
    if grouped:
        kept = {k: [name for name in v if name not in left_out] for k, v in groups.items()}
        groups = {k: v for k, v in kept.items() if v or not groups[k]}
    return table.drop(columns=left_out), groups, left_out


def row_labelling(table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The columns that only label the rows: those of text, and those of numbers.

    Text does so if nearly every row has a value of its own. Whole numbers that all differ may be a
    year or a count, so they need the name of an index too.
    """
    by_text, by_number = [], []
    for place, (name, column) in enumerate(table.items()):
        present, different = column.count(), column.nunique()
        if column.dtype == "category":
            if not column.cat.ordered and different > max(FEW_LABELS, IDENTIFIERS * present):
                by_text.append(name)
        elif different == len(table) and (column % 1 == 0).all():
            # R reads the nameless first column of a CSV file as "X".
            from_r = (place, name) == (0, "X") and column.min() == 1 and "Y" not in table
            if _INDEX_NAME.fullmatch(name) or (from_r and table.shape[1] > 1):
                by_number.append(name)
    return by_text, by_number


def doubt_counters(inputs: pd.DataFrame, responses: pd.DataFrame) -> None:
    """Raise a doubt about a column that counts the rows of a table that is sorted by its output."""
    y = responses.iloc[:, 0]
    if inputs.shape[1] == 1 or not (y.is_monotonic_increasing or y.is_monotonic_decreasing):
        return
    for name, column in inputs.select_dtypes("number").items():
        if column.iloc[0] in (0, 1) and (np.diff(column) == 1).all():
            doubt(
                f"'{name}' counts the rows, which are sorted by `y`. If it only labels the rows, "
                "leave it out, since it takes the effects of the true inputs."
            )
