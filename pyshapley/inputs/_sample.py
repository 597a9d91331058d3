"""Inputs that are known only by a sample: a table of past runs."""

from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._messages import listing, warn

MAX_SUBSETS = 2**15
_UNEQUAL_SCALES = 10


def read_table(X: Any, rows: int) -> tuple[Any, list[str]]:
    """An array of numbers, or a DataFrame if some columns are categories; and the names."""
    if not isinstance(X, pd.DataFrame) or all(map(_is_numeric, X.dtypes)):
        return check.sample("X", X, rows)
    names = check.labels("X", check.own_labels(X), X.shape[1])
    if len(X) < rows:
        raise ValueError(f"`X` must have at least {rows} rows; it has {len(X)}.")
    columns = {}
    for name, (_, column) in zip(names, X.infer_objects().items()):
        if column.dtype.kind in "mMc":
            raise TypeError(f"The column '{name}' of `X` has type {column.dtype}; make it numbers.")
        numeric = _is_numeric(column.dtype)
        columns[name] = check.floats("X", column) if numeric else pd.Categorical(column)
    table = pd.DataFrame(columns)
    check.complete("X", (table.isna() | table.isin([np.inf, -np.inf])).to_numpy(), names)
    return table, names


def _is_numeric(dtype: Any) -> bool:
    return pd.api.types.is_numeric_dtype(dtype)


def codes(X: Any) -> tuple[Array, Array]:
    """The table as numbers, and which of its columns are categories."""
    if isinstance(X, np.ndarray):
        return X, np.zeros(X.shape[1], dtype=bool)
    categorical = np.array([dtype == "category" for dtype in X.dtypes])
    columns = [c.cat.codes if coded else c for (_, c), coded in zip(X.items(), categorical)]
    return np.column_stack(columns).astype(float), categorical


def coordinates(X: Any, rescale: bool) -> tuple[Array, Array]:
    """The table as numbers, and the squared distance between two categories: 1, or NaN if none."""
    values, categorical = codes(X)
    return rescaled(values, ~categorical) if rescale else values, np.where(categorical, 1.0, np.nan)


def require_few_subsets(d: int, max_subsets: Any) -> None:
    limit = check.count("max_subsets", max_subsets)
    if 2**d > limit:
        raise ValueError(
            f"`X` has {d} inputs, so 2^{d} subsets, past the limit of {limit:,}. Sample "
            "permutations with `n_perm` in `shapleysobol_knn`, or raise `max_subsets`."
        )


def warn_of_scales(values: Array, weights: Array, names: list[str], remedy: str) -> None:
    """`weights` is the squared distance between two categories, and NaN for a column of numbers."""
    scales = np.where(np.isnan(weights), values.std(axis=0), np.sqrt(weights / 2))
    small = (scales * _UNEQUAL_SCALES < scales.max()) & (np.ptp(values, axis=0) > 0)
    if small.any():
        warn(
            f"The scale of '{names[scales.argmax()]}' is over {_UNEQUAL_SCALES} times that of "
            f"{listing(names[i] for i in np.flatnonzero(small))}, which distances then all but "
            f"ignore. Divide each column by its standard deviation{remedy}."
        )


def rescaled(values: Array, numeric: Array) -> Array:
    """R's `rescale`: ZCA-cor whitening (Kessy, Lewin and Strimmer 2018), then ranks over n."""
    result, columns = values.copy(), numeric & (np.ptp(values, axis=0) > 0)
    if columns.any():
        standard = (values[:, columns] - values[:, columns].mean(0)) / values[:, columns].std(0)
        variances, axes = np.linalg.eigh(standard.T @ standard / len(values))
        if variances[0] < 1e-12:
            raise ValueError("`rescale` cannot whiten columns of `X` that determine each other.")
        white = standard @ (axes / np.sqrt(variances)) @ axes.T
        result[:, columns] = pd.DataFrame(white).rank().to_numpy() / len(values)
    return result
