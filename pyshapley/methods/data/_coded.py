"""The study's table as numbers with no gap, and the way back to the user's columns."""

from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Array
from ...inputs._empirical import best_order, rank_scores
from ...inputs._sample import codes
from ._gaps import with_absences

ABSENT = "(absent)"


class CodedTable:
    """The columns of `X` at the positions `inputs`, as `(n, p)` `values`.

    `input_of` gives the input to which each belongs, and `unordered` marks those of three labels or
    more that have no order. Such labels are numbered in the order in which they follow the other
    columns best, since a copula can only tie a column through an order.
    """

    def __init__(self, X: Any, names: list[str], named: bool, inputs: Array) -> None:
        self.table = pd.DataFrame(X).set_axis(names, axis=1)
        self.as_frame = named or isinstance(X, pd.DataFrame)
        whole, self.input_of_any = with_absences(self.table)
        self.all_values, is_category = codes(whole)
        # Columns and labels are sorted by name, so that their order changes nothing.
        varying = np.flatnonzero(np.isin(self.input_of_any, inputs))
        self.varying = np.array(sorted(varying, key=lambda i: names[self.input_of_any[i]]))
        self.values, self.input_of = (
            self.all_values[:, self.varying],
            self.input_of_any[self.varying],
        )
        self.unordered = np.zeros(len(self.varying), dtype=bool)
        self.code_of: dict[int, Array] = {}  # the user's code of each of our numbers
        for place in np.flatnonzero(is_category[self.varying]).tolist():
            column = self.table.iloc[:, self.input_of[place]]
            labels = np.array([*column.cat.categories.astype(str), ABSENT])
            self.code_of[place] = np.arange(len(labels))
            present = np.unique(self.values[:, place]).astype(int)
            has_order = column.cat.ordered and not column.hasnans
            self._renumber(place, present if has_order else present[np.argsort(labels[present])])
            self.unordered[place] = len(present) > 2 and not has_order
        for place in np.flatnonzero(self.unordered).tolist() if len(self.varying) > 1 else []:
            label, others = self.values[:, place].astype(int), np.delete(self.values, place, axis=1)
            self._renumber(place, best_order(label, np.bincount(label), rank_scores(others)))

    def _renumber(self, place: int, order: Array) -> None:
        """Number a column's labels from 0, in this `order` of their present numbers."""
        number = np.zeros(order.max() + 1)
        number[order] = np.arange(len(order))
        self.values[:, place] = number[self.values[:, place].astype(int)]
        self.code_of[place] = self.code_of[place][order]

    @property
    def has_gaps(self) -> bool:
        return bool(self.table.isna().any(axis=None))

    def as_given(self, values: Array, flags: bool = False) -> Any:
        """Rows of `values` in the user's columns and labels, with NaN where an input is absent.

        With `flags` there is no NaN. An absent label is "(absent)", and an absent number is filled,
        and marked in a further column of 0 and 1.
        """
        whole = np.tile(self.all_values[0], (len(values), 1))
        whole[:, self.varying] = values
        for place, code in self.code_of.items():
            whole[:, self.varying[place]] = code.take(
                np.rint(values[:, place]).astype(int), mode="clip"
            )
        columns: dict[str, Any] = {}
        for i, cells in zip(self.input_of_any, whole.T):
            name, dtype = self.table.columns[i], self.table.dtypes.iloc[i]
            if name in columns and flags:
                columns[f"{name}{ABSENT}"] = cells
            elif name in columns:
                columns[name] = np.where(cells > 0.5, np.nan, columns[name])
            elif dtype != "category":
                columns[name] = cells
            elif flags and self.table[name].hasnans:
                labels = [*dtype.categories.astype(str), ABSENT]
                columns[name] = pd.Categorical.from_codes(cells.astype(int), labels)
            else:
                present = np.where(cells < len(dtype.categories), cells, -1).astype(int)
                columns[name] = pd.Categorical.from_codes(present, dtype=dtype)
        table = pd.DataFrame(columns)
        return table if self.as_frame else table.to_numpy()
