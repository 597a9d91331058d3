"""Responses back from an outside simulator, matched to the rows of the design."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._messages import ResponseError, listing
from .._types import FilePath
from ._table_layout import read_columns
from ._table_numbers import Column, name_key
from ._table_text import read_rows

_ROW_NAMES = ("", "unnamed0")  # the headings of R's row names and of pandas' index


def read_responses(
    path: FilePath, X: Any, names: list[str], first_run: int, outputs: Any, decimal: str | None
) -> pd.DataFrame:
    """The responses in a file, in the order of the design's rows."""
    if decimal is not None:
        check.choice("decimal", decimal, ".,")
    try:
        rows, separator = read_rows(Path(path).expanduser(), decimal)
        table = _Table(read_columns(rows, separator), separator, decimal)
        design = pd.DataFrame(X).set_axis(names, axis=1)
        order = table.take_order(len(design), first_run)
        table.take_inputs(design, order)
        return table.take_outputs(design, order, outputs)
    except ValueError as error:
        raise ResponseError(f"Cannot read the responses in '{path}': {error}") from None


class _Table:
    """A file's columns; each step removes those that it accounts for."""

    def __init__(self, columns: list[Column], separator: str, decimal: str | None) -> None:
        self.columns, self.decimal = columns, decimal
        self.likely = set().union(*(column.decimal_marks() for column in columns))
        if separator != ";" and "," not in self.likely:
            self.likely.add(".")
        self.headed = any(column.name for column in columns)
        self.numbered = self.checked = False

    def values(self, column: Column) -> Array:
        return column.numbers(self.decimal, self.likely)

    def take_order(self, n: int, first: int) -> Array:
        """The file's row for each row of the design."""
        runs = [column for column in self.columns if name_key(column.name) == "run"]
        found = len(self.columns[0].cells)
        if not self.headed and len(self.columns) > 1 and self._counts(self.columns[0], n):
            runs = self.columns[:1]
        if not runs:
            if found != n:
                raise ValueError(
                    f"it has {found} rows of numbers, but the design has {n}. With a column "
                    "named 'run', the missing ones can be named."
                )
            return np.arange(n)
        numbers, wanted = self.values(runs[0]), np.arange(n) + first
        if any(other.cells != runs[0].cells for other in runs):
            raise ValueError("it has two columns named 'run', which differ. Keep one.")
        self.columns = [column for column in self.columns if all(column is not r for r in runs)]
        seen, times = np.unique(numbers, return_counts=True)
        faults = {
            "missing": np.setdiff1d(wanted, seen),
            "repeated": seen[times > 1],
            "not in the design": np.setdiff1d(seen, wanted),
        }
        if any(map(len, faults.values())):
            told = [
                f"{len(which)} {fault}: {listing(int(r) if r % 1 == 0 else r for r in which)}"
                for fault, which in faults.items()
                if len(which)
            ]
            raise ValueError(
                f"each run from {first} to {first + n - 1} must appear once. "
                f"Runs {'; '.join(told)}."
            )
        self.numbered = True
        return np.argsort(numbers)

    def take_inputs(self, design: pd.DataFrame, order: Array) -> None:
        """Check the columns that repeat the inputs against the design."""
        for name, expected in list(design.items()):
            # R puts an X before a name that starts with a digit or a sign.
            keys = {name_key(name), *([] if name[:1].isalpha() else [f"x{name_key(name)}"])} - {""}
            same = [column for column in self.columns if column.name == name.strip()] or [
                column
                for column in self.columns
                if name_key(column.name) in keys and column.name not in design.columns
            ]
            if not same:
                continue
            column = min(same, key=lambda c: self._differs(c, expected, order).sum())
            wrong = np.flatnonzero(self._differs(column, expected, order))
            if len(wrong):
                row = order[wrong[0]]
                raise ValueError(
                    f"{column} differs from the design in {len(wrong)} rows: line "
                    f"{column.lines[row]} has {column.cells[row]} where the design has "
                    f"{expected.iloc[wrong[0]]}. The file comes from another design, its inputs "
                    "were rounded, or its rows were reordered without a 'run' column."
                )
            self.columns = [other for other in self.columns if other is not column]
            self.checked |= expected.nunique() > 1
            del design[name]

    def take_outputs(self, unseen: pd.DataFrame, order: Array, outputs: Any) -> pd.DataFrame:
        columns = [column for column in self.columns if not column.is_text()]
        if outputs is not None:
            labels = [column.name or f"Y{j + 1}" for j, column in enumerate(columns)]
            chosen = [columns[j] for j in check.members("outputs", outputs, labels)]
            self._without_counters([c for c in columns if c not in chosen] + chosen[:1])
        else:
            chosen = self._without_inputs(self._without_counters(columns), unseen, order)
        if not chosen:
            texts = [column for column in self.columns if column.is_text() and any(column.cells)]
            if texts:
                self.values(texts[-1])  # names the first cell that is not a number
            raise ValueError("it has no column of responses besides the runs and the inputs.")
        names = [column.name or f"Y{j + 1}" for j, column in enumerate(chosen)]
        return pd.DataFrame(np.column_stack([self.values(c)[order] for c in chosen]), columns=names)

    def _without_counters(self, columns: list[Column]) -> list[Column]:
        """Drop row names and other columns that only number the rows."""
        kept: list[Column] = []
        for index, column in enumerate(columns):
            last = not kept and index == len(columns) - 1
            row_names = self.headed and not index and name_key(column.name) in _ROW_NAMES
            if last or not self._counts(column, None if row_names else len(column.cells)):
                kept.append(column)
                continue
            steps = np.diff(self.values(column))
            if not (self.numbered or self.checked or (steps == 1).all()):
                raise ValueError(
                    f"{column} seems to number the rows, and is not in order. If it holds the "
                    "design's run numbers, name it 'run'; if not, remove it."
                )
            if not row_names and not (np.diff(np.sort(self.values(column))) == 1).all():
                kept.append(column)
        return kept

    def _without_inputs(
        self, columns: list[Column], unseen: pd.DataFrame, order: Array
    ) -> list[Column]:
        """Drop inputs that come under other names, or none, where that leaves no doubt."""
        kept = list(columns)
        names: list[str] = []
        for name, expected in unseen.items():
            twin = next((c for c in kept if not self._differs(c, expected, order).any()), None)
            if twin is not None:
                kept, names = [c for c in kept if c is not twin], [*names, name]
        if len(columns) == 1:  # a response can equal an input
            return columns
        if names and len(names) < unseen.shape[1]:
            raise ValueError(
                f"a column has the values of the input '{names[0]}' under another name, so it may "
                "or may not be a response. Name the responses with `outputs`."
            )
        if not names and not self.headed and len(columns) > unseen.shape[1]:
            raise ValueError(
                f"it has no header, and its {len(columns)} columns may be responses, or the "
                "inputs of another design and responses. Add a header line, or give `outputs`."
            )
        return kept

    def _counts(self, column: Column, n: int | None) -> bool:
        """Whether a column holds whole numbers, most of them distinct and from 0 to `n`."""
        if column.is_text():
            return False
        values = self.values(column)
        whole = values[np.isfinite(values)]
        inside = np.unique(whole[(whole >= 0) & (whole <= (n or np.inf))])
        return bool((whole % 1 == 0).all() and len(inside) > 0.8 * len(values))

    def _differs(self, column: Column, expected: pd.Series, order: Array) -> Array:
        if expected.dtype == "category":
            return np.array(column.cells)[order] != expected.astype(str).str.strip().to_numpy()
        wanted = expected.to_numpy()
        # Simulators echo their inputs with about six digits.
        tolerance = 1e-5 * np.abs(wanted) + 1e-3 * wanted.std()
        return ~(np.abs(self.values(column)[order] - wanted) <= tolerance)
