"""Responses that come back from a simulator, in a file or in memory. Both are matched alike."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._flattening import flat_runs
from .._layout import is_shaped, variable_of
from .._messages import ResponseError, positions
from .._names import are_defaults, name_key
from .._paid_runs import with_runs
from .._row_labels import in_order_of, row_labels
from .._tables import as_pandas
from .._types import FilePath
from ._long_tables import widened
from ._matching import Column, Design, described, matched
from ._table_layout import read_columns
from ._table_numbers import is_number
from ._table_text import read_text


def given_responses(y: Any, design: Design, outputs: Any, decimal: Any, sample: Any = None) -> Any:
    """Return the responses `y`, a path or a table, in the order of the design's rows.

    `outputs` chooses among the columns, and `decimal` is a file's decimal mark. `sample` is the
    user's copy of the design, whose row labels are matched with those of `y`.
    """
    if isinstance(y, str | os.PathLike):
        return read_responses(y, design, outputs, decimal)
    if decimal is not None:
        raise TypeError("`decimal` describes a file, but `y` is not a path.")
    if row_labels(sample) is not None:
        y = in_order_of(sample, y, "y")
    return matched_responses(y, design, outputs)


def read_responses(
    path: FilePath, design: Design, outputs: Any, decimal: str | None
) -> pd.DataFrame:
    """Read a file of responses, and return them in the order of the design's rows."""
    if decimal is not None:
        check.choice("decimal", decimal, (".", ","))
    try:
        text = read_text(Path(path).expanduser(), decimal)._replace(complete=design.complete)
        columns: list[Column] = list(read_columns(text, decimal))
        if _repeats_runs(columns):
            cells = [column.cells if column.is_text else column.values for column in columns]
            table = pd.DataFrame(dict(enumerate(cells))).set_axis([c.name for c in columns], axis=1)
            if (long := _from_long_table(table, design, outputs)) is not None:
                return long
        return matched(columns, design, outputs, in_file=True)
    except ValueError as error:
        raise ResponseError(f"Cannot read the responses in '{path}': {error}") from None


def matched_responses(y: Any, design: Design, outputs: Any) -> Any:
    """Put a table in memory in the design's order. A value without names is left as it is."""
    try:
        if (shaped := flat_runs(y, design.gaps)) is not None:
            return _matched_cells(
                shaped.reset_index(drop=shaped.index.name is None), design, outputs
            )
        table = as_pandas(y)
        if isinstance(table, pd.Series):
            table = table.to_frame(0)
        if isinstance(table, pd.DataFrame) and table.size:
            long = _from_long_table(table, design, outputs)
            if long is None and is_shaped([str(label) for label in table.columns]):
                return _matched_cells(table, design, outputs)
            return _matched_frame(table, design, outputs) if long is None else long
    except (TypeError, ValueError) as error:
        raise with_runs(ResponseError(f"Cannot match `y` to the design: {error}"), y) from None
    if outputs is not None:
        raise TypeError("`outputs` chooses among the columns of a table, but `y` is not one.")
    return y


def _repeats_runs(columns: list[Column]) -> bool:
    runs = next((column.cells for column in columns if name_key(column.name) == "run"), [])
    return 2 * len(set(runs)) <= len(runs) > 0


def _from_long_table(table: pd.DataFrame, design: Design, outputs: Any) -> Any:
    """The responses in a table that has several rows for each run, or None for any other."""
    chosen = [outputs] if isinstance(outputs, str) else outputs
    wide = widened(table, design.names, chosen, design.gaps)
    return None if wide is None else _matched_cells(wide, design, None)


def _matched_cells(table: pd.DataFrame, design: Design, outputs: Any) -> pd.DataFrame:
    """Match a table of shaped outputs, by its column `run` and any copies of the inputs."""
    is_key = table.columns.map(lambda label: name_key(str(label)) == "run" or label in design.names)
    keys, cells = (table.loc[:, np.asarray(is_key, bool) == side] for side in (True, False))
    keys.attrs = {}
    # Only the keys are matched, beside a column that says where each row came from.
    places = _matched_frame(keys.assign(place=np.arange(len(table))), design, "place")["place"]
    if outputs is not None:
        variables = np.array([variable_of(name) for name in cells.columns])
        known = list(dict.fromkeys(variables.tolist()))
        chosen = [known[j] for j in check.members("outputs", outputs, known)]
        cells = cells.loc[:, np.isin(variables, chosen)]
    return (
        cells.reset_index(drop=True).reindex(places.fillna(-1).astype(int)).reset_index(drop=True)
    )


def _matched_frame(table: pd.DataFrame, design: Design, outputs: Any) -> Any:
    """Match a DataFrame to the design. Its index counts as a column if it may number the runs."""
    labels = [str(label) for label in table.columns]
    columns: list[Column] = [
        _FrameColumn(table.index.get_level_values(level).to_series(), "run")
        for level, name in enumerate(table.index.names)
        if name_key(str(name)) == "run"
    ]
    if not columns and row_labels(table) is not None and table.index.nlevels == 1:
        columns = [_FrameColumn(table.index.to_series().astype(str), "", labels_rows=True)]
    if are_defaults(labels) and outputs is None and not columns:
        return table
    names = [""] * len(labels) if check.column_names(table) is None else labels
    data_columns = [
        _FrameColumn(series, name or f"Y{j + 1}")
        for j, ((_, series), name) in enumerate(zip(table.items(), names))
    ]
    return matched([*columns, *data_columns], design, outputs, in_file=False)


@dataclass(eq=False)
class _FrameColumn:
    """A `Column` of a table in memory. With `labels_rows`, it is the table's index."""

    series: pd.Series
    name: str
    labels_rows: bool = False

    @cached_property
    def cells(self) -> list[str]:
        return [str(value).strip() for value in self.series.tolist()]

    @cached_property
    def is_text(self) -> bool:
        if self.labels_rows or self.series.dtype.kind in "mMc":
            return True
        if self.series.dtype.kind in "biuf" or self.series.isna().all():
            return False
        return not any(map(is_number, self.cells))

    @cached_property
    def values(self) -> Array:
        if self.series.dtype.kind in "biuf":
            return check.floats("y", self.series)
        numbers = pd.to_numeric(self.series.astype(object), errors="coerce").to_numpy(
            float, na_value=np.nan
        )
        wrong = np.flatnonzero(np.isnan(numbers) & self.series.notna().to_numpy())
        if len(wrong):
            raise ValueError(
                f"{self.place(wrong[0])} has '{self.cells[wrong[0]]}' in {described(self)}, which "
                "is not a number. Correct it, or choose other columns with `outputs`."
            )
        return numbers

    def place(self, row: int) -> str:
        return f"row {positions([row])}"
