"""The columns of a real table, as numbers or as categories. Missing cells stay missing."""

from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as check
from ...inputs._sample import FEW_LABELS
from ._readings import numbers_behind, with_times_as_days

_NUMERIC_KINDS = ("boolean", "decimal", "floating", "integer", "mixed-integer-float", "empty")


def as_frame(X: Any) -> pd.DataFrame:
    """Return a table or an array as a DataFrame, in which each column keeps its own type."""
    if isinstance(X, pd.DataFrame):
        return X
    is_typed = isinstance(X, pd.Series) or getattr(X, "dtype", np.dtype(float)).kind in "OmM"
    cells = X if is_typed else check.floats("X", X)
    if np.ndim(cells) not in (1, 2):
        raise ValueError(f"`X` must have one column per input; its shape is {np.shape(cells)}.")
    return pd.DataFrame(cells)


def typed_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with named columns of floats or of categories, and rows counted from 0."""
    names = check.labels("X", check.column_names(table), table.shape[1])
    columns = {name: _typed(name, column) for name, (_, column) in zip(names, table.items())}
    return pd.DataFrame(columns, index=pd.RangeIndex(len(table)))


def _typed(name: str, column: pd.Series) -> Any:
    """One column as floats, in which an infinity is missing too, or as a `Categorical`."""
    is_declared = column.dtype == "category" or "dictionary" in str(column.dtype)
    if is_declared and column.dtype != "category":  # Arrow's, which pandas 2.2 cannot convert
        column = pd.Series(pd.Categorical(column.tolist()))
    column = with_times_as_days(column.infer_objects())
    if column.dtype.kind == "c":
        raise TypeError(f"The column '{name}' of `X` has type {column.dtype}; make it numbers.")
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if pd.api.types.is_numeric_dtype(column) or kind in _NUMERIC_KINDS:
        numbers = check.floats("X", column)
        return np.where(np.isfinite(numbers), numbers, np.nan)
    try:
        categories = pd.Categorical(column)
    except TypeError:
        raise TypeError(
            f"The column '{name}' of `X` holds collections, such as {column.iloc[0]!r}. Give each "
            "cell one number or one label."
        ) from None
    if categories.ordered or len(categories.categories) <= FEW_LABELS:
        return _with_plain_labels(categories)
    of_labels = numbers_behind(name, categories, is_declared)
    if of_labels is None:
        return _with_plain_labels(categories)
    return np.append(of_labels, np.nan)[categories.codes]  # a missing cell has the code -1


def _with_plain_labels(categories: pd.Categorical) -> pd.Categorical:
    """Replace labels that no file can hold, such as the intervals of `cut`, by their text."""
    labels = categories.categories.tolist()
    if all(isinstance(label, str | int | float) for label in labels):
        return categories
    return categories.rename_categories([str(label) for label in labels])
