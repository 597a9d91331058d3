"""Finding the rows of a design among stored ones, by their inputs' names and values."""

import hashlib
import numbers
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._names import are_defaults

# The largest distance between two rows that are the same, and the largest median of many, as shares
# of an input's spread. Another machine draws the same design by other arithmetic, and the first
# release inverted some copulas only roughly. Between points that the user gives, a tiny step may be
# meant, but it moves every row, where round-off leaves most of them nearly as they were.
_DRAWN, _GIVEN = (1e-7, 1e-7), (1e-10, 1e-14)
_DRAWN_ROUGHLY, _GIVEN_ROUGHLY = (2e-3, 2e-5), (1e-10, 1e-10)
_EXACT_INTEGERS = 2**53


class DesignKeys:
    """A design as the `(n, d)` floats that a checkpoint stores, in `values`.

    `matching` says how the model finds its inputs: by "name", by "position", or by "either".
    """

    def __init__(self, X: Any, names: list[str], matching: str) -> None:
        self.X, self.names, self.matching = X, names, matching
        self._rows_by_hash: dict[bytes, int] = {}

    @cached_property
    def values(self) -> Array:
        if isinstance(self.X, pd.DataFrame):
            return np.column_stack([_column_keys(column) for _, column in self.X.items()])
        return np.ascontiguousarray(self.X)

    def label_orders(self) -> dict[str, list[str]]:
        """Return the order of each input's labels, by which a model of tables may go."""
        if self.matching == "name" or not isinstance(self.X, pd.DataFrame):
            return {}
        return {
            name: [str(label) for label in column.cat.categories]
            for name, (_, column) in zip(self.names, self.X.items())
            if column.dtype == "category"
        }

    def aligned(self, batch: Mapping[str, Any]) -> Array | None:
        """Return a stored batch's rows in today's columns, or None if it has other inputs."""
        stored, names = batch["X"], batch["inputs"]
        if names is None and isinstance(self.X, pd.DataFrame):
            return self._from_hashes(stored) if stored.shape[1] == 1 else None
        if stored.shape[1] != len(self.names):
            return None
        if names is None or names == self.names:
            return stored
        if self.matching == "name" and set(names) == set(self.names):
            return stored[:, [names.index(name) for name in self.names]]
        # A function of an array cannot see a new name, but one that has moved shows another intent.
        has_moved = any(old != new and old in self.names for old, new in zip(names, self.names))
        is_unnamed = are_defaults(names) or are_defaults(self.names)
        return stored if self.matching == "position" and (is_unnamed or not has_moved) else None

    def numbers_of(self, keys: Array) -> Array:
        """Return stored rows with each label's place among its column's, or NaN if it has none."""
        numbers = keys.copy()
        for j, (_, column) in enumerate(pd.DataFrame(self.X).items()):
            if column.dtype == "category":
                places = pd.Index(map(_label_key, column.cat.categories)).get_indexer(keys[:, j])
                numbers[:, j] = np.where(places >= 0, places, np.nan)
        return numbers

    def _from_hashes(self, hashes: Array) -> Array:
        """Up to version 4, a table with labels was stored as one hash for each row."""
        if not self._rows_by_hash:
            today = pd.util.hash_pandas_object(self.X, index=False).to_numpy()
            self._rows_by_hash = {value.tobytes(): row for row, value in enumerate(today)}
        rows = np.array([self._rows_by_hash.get(value.tobytes(), -1) for value in hashes])
        return np.where(rows[:, None] >= 0, self.values[rows], np.nan)

    def exact_matches(self, stored: Array) -> Array:
        """Return, for each row, the position of a stored row that equals it, or -1.

        A row that the design repeats gets another stored row each time, as a noisy model needs.
        """
        return _numbered(stored).get_indexer(_numbered(self.values))

    def distances(self, stored: Array, places: Array) -> Array:
        """Return how far each stored row is from the row at its place, in the inputs' spreads."""
        low, middle, high = np.quantile(self.values, [0.25, 0.5, 0.75], axis=0)
        rows = self.values[places]
        excess = np.maximum(np.abs(stored - rows) - 4 * np.spacing(np.abs(rows)), 0)
        is_table = isinstance(self.X, pd.DataFrame)
        is_label = is_table and [not _is_numeric(column) for _, column in self.X.items()]
        spread = np.where(is_label, 0, high - low + np.abs(rows - middle))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(excess == 0, 0, excess / spread).max(axis=1)


def same_but_for_round_off(distances: Array, is_drawn: bool, is_rough: bool) -> Array:
    """Mark the rows that are the same. `is_rough` says that the first release drew them."""
    worst, usual = [[_GIVEN, _GIVEN_ROUGHLY], [_DRAWN, _DRAWN_ROUGHLY]][is_drawn][is_rough]
    is_near = distances <= worst
    return is_near & bool(is_near.any() and np.median(distances[is_near]) <= usual)


def _is_numeric(column: pd.Series) -> bool:
    kind = "O" if column.dtype == "category" else column.dtype.kind
    return kind in "bf" or (kind in "iu" and column.abs().max() < _EXACT_INTEGERS)


def _column_keys(column: pd.Series) -> Array:
    """Return a float for each value or label."""
    if _is_numeric(column):
        return column.to_numpy(float)
    codes, labels = pd.factorize(column)
    return np.array([_label_key(label) for label in labels])[codes]


def _label_key(label: Any) -> float:
    if isinstance(label, numbers.Real) and abs(float(label)) < _EXACT_INTEGERS:
        return float(label)
    digest = hashlib.sha256(str(label).encode(errors="surrogatepass")).digest()
    return float(int.from_bytes(digest[:6]))


def _numbered(keys: Array) -> pd.MultiIndex:
    """Return each row's bytes, and how often that row has come before."""
    keys = np.ascontiguousarray(keys)
    rows = pd.Series(keys.view(f"V{keys.itemsize * keys.shape[1]}").ravel().tolist())
    return pd.MultiIndex.from_arrays([rows, rows.groupby(rows).cumcount()])
