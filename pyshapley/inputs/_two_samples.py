"""The two samples of a pick-freeze design, whose columns may be of any type."""

from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._tables import as_pandas


def two_samples(X1: Any, X2: Any, keep_types: bool = False) -> tuple[Any, Any, list[str]]:
    """Check both samples, and return them with their columns aligned, and the inputs' names.

    They are arrays of floats, unless a column is not numbers or `keep_types` asks for integers and
    booleans as they are. Then they are DataFrames.
    """
    X1, X2 = as_pandas(X1), as_pandas(X2)
    typed = any(_has_types(sample, keep_types) for sample in (X1, X2))
    read = typed_table if typed else check.sample
    (first, names), (second, _) = read("X1", X1, 2), read("X2", X2, 1)
    if first.shape != second.shape:
        raise ValueError(
            f"`X1` and `X2` must have the same shape, not {first.shape} and {second.shape}."
        )
    if (labels := check.column_names(X2)) and check.column_names(X1):
        second = second.take(check.alignment("X2", labels, names), axis=1)
    if typed:
        first, second = _of_the_same_types(first, pd.DataFrame(second).set_axis(names, axis=1))
    if np.array_equal(first, second):
        raise ValueError("`X1` and `X2` are equal; they must be two independent samples.")
    return first, second, names


def as_given(name: str, X: Any) -> tuple[Any, list[str]]:
    """Check a sample, and return it with its names: as floats, or as a DataFrame if it has labels.

    A column of any other type than numbers makes it a DataFrame too.
    """
    return (typed_table if _has_types(X, keep_types=False) else check.sample)(name, X, 1)


def typed_table(name: str, value: Any, rows: int) -> tuple[Any, list[str]]:
    """Check a sample of at least `rows` rows, and return it as a DataFrame, with its names.

    Text becomes categories. Numbers, booleans and dates stay as they are.
    """
    table = pd.DataFrame(value).infer_objects().reset_index(drop=True)
    names = check.labels(name, check.column_names(value), table.shape[1])
    if len(table) < rows:
        raise ValueError(f"`{name}` must have at least {rows} rows; it has {len(table)}.")
    check.complete(name, (table.isna() | table.isin([np.inf, -np.inf])).to_numpy(), names)
    columns = {}
    for label, (_, column) in zip(names, table.items()):
        is_plain = column.dtype != "category" and column.to_numpy().dtype.kind in "biufmM"
        columns[label] = column.to_numpy() if is_plain else pd.Categorical(column)
    return pd.DataFrame(columns), names


def _has_types(sample: Any, keep_types: bool) -> bool:
    """Return whether the sample has a column that must not be turned into floats."""
    if not isinstance(sample, pd.DataFrame):
        return False
    plain = "f" if keep_types else "biuf"
    return any(dtype.kind not in plain for dtype in sample.infer_objects().dtypes)


def _of_the_same_types(first: pd.DataFrame, second: pd.DataFrame) -> list[pd.DataFrame]:
    """Give each categorical column the categories of both samples."""
    for name, column in list(first.items()):
        if column.dtype == "category" or second[name].dtype == "category":
            in_first, in_second = column.astype("category").cat, second[name].astype("category").cat
            levels = in_first.categories.append(
                in_second.categories.difference(in_first.categories)
            )
            dtype = pd.CategoricalDtype(levels, in_first.ordered)
            first[name], second[name] = (
                t[name].astype(object).astype(dtype) for t in (first, second)
            )
    return [first, second]
