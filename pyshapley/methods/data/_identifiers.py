"""Columns that only label a table's rows, and would otherwise be taken for inputs."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._doubts import doubt
from ..._messages import listing, warn
from ...inputs._clusters import TURNS, turns
from ...inputs._sample import FEW_LABELS, IDENTIFIERS

# What pandas, Arrow and R call an index that was saved, and what people call one.
_SAVED_INDEX = re.compile(r"|Unnamed: \d+|\.\.\.\d+|__index_level_\d+__")
_INDEX_NAME = re.compile(
    rf"{_SAVED_INDEX.pattern}|level_\d+|index|idx|row|row[._ ]?(names?|num(ber)?|id|nr)|#|n[or]\.?"
    r"|(.*[._ ])?id|(?-i:.*[a-z]I[dD])",
    re.IGNORECASE,
)


def is_index_name(name: str) -> bool:
    return bool(_INDEX_NAME.fullmatch(name))


def by_name(groups: Any, names: list[str]) -> Any:
    """The user's `groups` with names for positions, which change when columns are left out."""
    if not isinstance(groups, Mapping):
        return groups
    return {k: [names[i] for i in check.members("groups", v, names)] for k, v in groups.items()}


def wanted_columns(names: list[str], groups: Any, learner: Any) -> set[str]:
    """The columns that `groups` names, and all if the user's `learner` picks among them."""
    if learner is not None and any(name.endswith("remainder") for name in learner.get_params()):
        return set(names)
    return (
        {name for each in groups.values() for name in each} if isinstance(groups, dict) else set()
    )


def inputs_among(
    table: pd.DataFrame, responses: pd.DataFrame, groups: Any, learner: Any
) -> tuple[pd.DataFrame, Any, list[str]]:
    """Leave out the columns that only label the rows. Return the rest, the groups, and their names.

    A column of numbers stays if `groups` names it, or if the user's `learner` may ask for it.
    """
    by_text, by_number = row_labelling(table)
    by_number += [name for name in _ranks_of(responses, table) if name not in by_number]
    wanted = wanted_columns(list(table), groups, learner)
    if asked := [name for name in by_number if name in wanted and learner is not None]:
        doubt(f"{listing(asked)} only numbers the rows, and should be left out of `X`.")
    left_out = [name for name in table if name in by_text or name in set(by_number) - wanted]
    if len(left_out) == table.shape[1]:
        only = f", besides {listing(left_out)}, which only labels the rows" * bool(left_out)
        raise ValueError(f"`X` has no column{only}. It needs at least one input.")
    if left_out:
        warn(
            f"Left out of the inputs: {listing(left_out)}. Such a column only labels the rows, "
            "since nearly each has a value of its own."
            + " To keep a column of numbers, give it a group of its own in `groups`."
            * bool(set(by_number) & set(left_out))
        )
    if isinstance(groups, dict):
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
        elif _SAVED_INDEX.fullmatch(name) and table.shape[1] > 1 and (column % 1 == 0).all():
            by_number.append(name)  # it repeats if several tables were stacked
        elif different == len(table) and (column % 1 == 0).all():
            # R reads the nameless first column of a CSV file as "X".
            from_r = (place, name) == (0, "X") and column.min() == 1 and "Y" not in table
            if _INDEX_NAME.fullmatch(name) or (from_r and table.shape[1] > 1):
                by_number.append(name)
    return by_text, by_number


def _ranks_of(responses: pd.DataFrame, table: pd.DataFrame) -> list[str]:
    """The columns that numbered the rows once those were sorted by an output.

    Such a column predicts that output, and would take half of the effects. An output that is a
    function of a count, such as a time step, rises smoothly with it and not by haphazard steps.
    """
    found = []
    for name, column in table.select_dtypes("number").items() if table.shape[1] > 1 else ():
        is_count = column.between(0, 2 * len(column)).all() and (column % 1 == 0).all()
        if is_count and column.is_unique:
            for _, y in responses.iloc[np.argsort(column.to_numpy())].items():
                steps = np.diff(y.dropna()) / np.diff(np.sort(column)[y.notna()])
                changes = np.diff(steps) * (
                    np.abs(np.diff(steps)) > 1e-6 * np.abs(steps).max(initial=0)
                )
                is_sorted = (steps >= 0).all() or (steps <= 0).all()
                found += [name] * bool(is_sorted and turns(changes) > TURNS)
    return list(dict.fromkeys(found))
