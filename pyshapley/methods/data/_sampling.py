"""The arguments that say how the rows were sampled: `weights` and `clusters`."""

from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ..._doubts import doubt
from ..._messages import positions
from ..._row_labels import in_order_of
from ..._tables import as_pandas, column_apart
from ._gaps import FEWEST_ROWS

MOST_CROSSED, _FEWEST_CLUSTERS = 3, 3
_CELLS_PER_ROW = 4  # a table of counts may leave out its empty cells


def weights_apart(X: Any, weights: Any) -> tuple[Any, Array | None]:
    """Return the table without any column that `weights` names, and the weights, NaN if absent."""
    if weights is None:
        return X, None
    X, given = column_apart(X, weights, "weights", or_file=False)
    values = check.floats("weights", in_order_of(X, given, "weights"))
    if values.shape not in ((len(X),), (len(X), 1)):
        raise ValueError(
            f"`weights` must have one number for each of the {len(X)} rows, or name a column; its "
            f"shape is {values.shape}."
        )
    values = values.ravel()
    wrong = np.flatnonzero((values < 0) | np.isinf(values))
    if len(wrong):
        raise ValueError(
            f"`weights` must be finite and not negative, unlike those of rows {positions(wrong)}."
        )
    return X, values


def clusters_apart(X: Any, clusters: Any) -> tuple[Any, Array | None]:
    """Return the table without the columns that `clusters` names, and the rows' clusters.

    Those are an `(n, m)` array of numbers from 0 for m crossed groupings, and -1 where absent.
    """
    if clusters is None or clusters is False:
        return X, None
    if clusters is True:
        raise TypeError("`clusters` cannot be True. Leave it out, and the table decides.")
    names = [clusters] if isinstance(clusters, str) else clusters
    is_names = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    if is_names and 0 < len(names) != len(X):
        columns = []
        for name in dict.fromkeys(names):
            X, column = column_apart(X, name, "clusters", or_file=False)
            columns.append(column)
    else:
        given = as_pandas(in_order_of(X, clusters, "clusters"))
        if np.ndim(given) not in (1, 2) or len(given) != len(X):
            raise ValueError(
                f"`clusters` must have one label for each of the {len(X)} rows, or name columns; "
                f"its shape is {np.shape(given)}."
            )
        columns = [column for _, column in pd.DataFrame(given).items()]
    if len(columns) > MOST_CROSSED:
        raise ValueError(
            f"`clusters` has {len(columns)} groupings, and at most {MOST_CROSSED} can be crossed. "
            "Of groupings that lie within one another, give the widest only."
        )
    return X, np.column_stack([pd.factorize(column)[0] for column in columns])


def doubt_counts(table: pd.DataFrame, weights: Array | None) -> None:
    """Raise a doubt about a contingency table: a row for each cell of a grid, with its count."""
    if weights is None or np.any(weights % 1) or weights.max() <= 1:
        return
    log_cells = np.log(table.nunique(dropna=False)).sum()
    if log_cells < np.log(_CELLS_PER_ROW * len(table)) and not table.duplicated().any():
        doubt(
            "The rows look like the cells of a table of counts, but `weights` takes each as one "
            "observation. If the weights are counts, repeat each row that many times instead."
        )


def require_enough_rows(n: int, weights: Array | None, clusters: Array | None) -> None:
    """Refuse `n` rows that are too few, or in too few clusters, once those of weight 0 are gone."""
    counted = np.ones(n, dtype=bool) if weights is None else weights > 0
    if counted.sum() < FEWEST_ROWS:
        rows = "rows" if weights is None else "rows of positive weight"
        raise ValueError(f"`X` must have at least {FEWEST_ROWS} {rows}; it has {counted.sum()}.")
    fewest = n if clusters is None else min(len(np.unique(each)) for each in clusters[counted].T)
    if fewest < _FEWEST_CLUSTERS:
        raise ValueError(
            f"`clusters` puts the rows in {fewest} clusters, and their spread cannot be measured "
            f"with under {_FEWEST_CLUSTERS}. Make that column an input instead."
        )
