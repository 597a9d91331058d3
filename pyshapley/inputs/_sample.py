"""Inputs that are known only by a sample: a table of past runs."""

from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._doubts import depart_from_r
from .._memory import require_room
from .._messages import listing, positions
from .._tables import as_pandas
from ._repeats import draws

MAX_SUBSETS = 2**15
_UNEQUAL_SCALES = 10  # the ratio of two columns' scales at which distances ignore the smaller
FEW_LABELS = 15  # text with no more different values than this is always taken as categories
IDENTIFIERS = 0.9  # text with more labels than this for each row only names the rows


def read_table(X: Any, rows: int) -> tuple[Any, list[str]]:
    """Check a sample of at least `rows` rows, and return it with the names of its columns.

    It comes back as an array of numbers, or as a DataFrame if some columns are categories.
    """
    X = as_pandas(X)
    if not isinstance(X, pd.DataFrame) or all(map(_is_numeric, X.dtypes)):
        return check.sample("X", X, rows)
    names = check.labels("X", check.column_names(X), X.shape[1])
    if len(X) < rows:
        raise ValueError(f"`X` must have at least {rows} rows; it has {len(X)}.")
    columns = {}
    for name, (_, column) in zip(names, X.infer_objects().items()):
        if column.dtype.kind in "mMc":
            raise TypeError(f"The column '{name}' of `X` has type {column.dtype}; make it numbers.")
        numeric = _is_numeric(column.dtype)
        columns[name] = check.floats("X", column) if numeric else _categories(name, column)
    table = pd.DataFrame(columns)
    check.complete("X", (table.isna() | table.isin([np.inf, -np.inf])).to_numpy(), names)
    return table, names


def _categories(name: str, column: pd.Series) -> pd.Categorical:
    """Turn a column of text into categories, but refuse identifiers and numbers read as text."""
    result = pd.Categorical(column)
    labels = pd.Series(result.categories.astype(str))
    is_number = pd.to_numeric(labels.str.replace(",", "."), errors="coerce").notna().to_numpy()
    refuse_stray_text(name, result, is_number)
    levels = len(np.unique(result.codes))
    if levels > max(FEW_LABELS, IDENTIFIERS * len(result)):
        raise ValueError(
            f"The column '{name}' of `X` is text with {levels} different values in {len(result)} "
            f"rows, such as '{result[0]}'. Make it numbers, or drop it if it only labels the rows."
        )
    what = f"The column '{name}' of `X`, with {levels} categories,"
    require_room(what, 4 * len(result) * levels, "Merge the rare ones, or use fewer rows.")
    return result


def refuse_stray_text(name: str, column: pd.Categorical, is_number: Array) -> None:
    """Refuse a column of which most labels, but not all, are numbers, as `is_number` marks them.

    The stray text may mean a missing value, a limit or a mistake, and only the user knows which.
    """
    if is_number.sum() > max(FEW_LABELS, len(is_number) / 2) and not is_number.all():
        row = np.flatnonzero(~is_number[column.codes] & (column.codes >= 0))[:1]
        raise ValueError(
            f"The column '{name}' of `X` is text, though most of it is numbers: row "
            f"{positions(row)} has {listing(map(str, column[row]))}. Mend or drop such rows and "
            "make the column numbers, or put a letter before each value if they are labels."
        )


def _is_numeric(dtype: Any) -> bool:
    return pd.api.types.is_numeric_dtype(dtype)


def codes(X: Any) -> tuple[Array, Array]:
    """Return the table as `(n, d)` numbers, and a `(d,)` mask of its categorical columns."""
    if isinstance(X, np.ndarray):
        return X, np.zeros(X.shape[1], dtype=bool)
    categorical = np.array([dtype == "category" for dtype in X.dtypes])
    columns = [c.cat.codes if coded else c for (_, c), coded in zip(X.items(), categorical)]
    return np.column_stack([np.asarray(c).astype(float) for c in columns]), categorical


def coordinates(X: Any, rescale: bool) -> tuple[Array, Array]:
    """Return the table as `(n, d)` points for a search of neighbours, and `(d,)` weights.

    A weight is the squared distance between two different categories, which is 1. It is NaN for a
    column of numbers.
    """
    values, categorical = codes(X)
    points = rescaled(values, ~categorical) if rescale else values
    return points, np.where(categorical, 1.0, np.nan)


def copies(X: Any) -> Array | None:
    """Return a number from 0 up for each row, which its copies share, or None without copies."""
    labels = draws(*codes(X))
    return None if labels is None else np.unique(labels, return_inverse=True)[1]


def require_few_subsets(d: int, max_subsets: Any) -> None:
    """Refuse to list the 2^d subsets if they pass `max_subsets`, or the memory."""
    limit = check.count("max_subsets", max_subsets)
    if 2**d > limit:
        raise ValueError(
            f"`X` has {d} inputs, so 2^{d} subsets, past the limit of {limit:,}. Sample "
            "permutations with `n_perm` in `shapleysobol_knn`, or raise `max_subsets`."
        )
    require_room(f"Listing the 2^{d} subsets", 2**d * (4 * d + 50), "Use `n_perm`.")


def in_like_units(values: Array, weights: Array) -> Array:
    """Standardise the columns of numbers, if some scale is so small that distances ignore it.

    `values` and `weights` are as `coordinates` returns them.
    """
    is_number, sd = np.isnan(weights), values.std(axis=0)
    varying = np.ptp(values, axis=0) > 0
    scales = np.where(is_number, sd, np.sqrt(weights / 2))[varying]
    if not (is_number & varying).any() or scales.min() * _UNEQUAL_SCALES >= scales.max():
        return values
    depart_from_r("the columns are standardised")
    return values / np.where(is_number & varying, sd, 1)


def rescaled(values: Array, numeric: Array) -> Array:
    """Whiten the `numeric` columns and replace them by their ranks over n, as R's `rescale` does.

    The whitening is ZCA-cor (Kessy, Lewin and Strimmer 2018): the standardised columns are
    multiplied by the inverse square root of their correlation matrix.
    """
    result, columns = values.copy(), numeric & (np.ptp(values, axis=0) > 0)
    if columns.any():
        standard = (values[:, columns] - values[:, columns].mean(0)) / values[:, columns].std(0)
        variances, axes = np.linalg.eigh(standard.T @ standard / len(values))
        if variances[0] < 1e-12:
            raise ValueError("`rescale` cannot whiten columns of `X` that determine each other.")
        white = standard @ (axes / np.sqrt(variances)) @ axes.T
        result[:, columns] = pd.DataFrame(white).rank().to_numpy() / len(values)
    return result
