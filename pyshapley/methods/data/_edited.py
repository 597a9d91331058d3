"""A study of a table that has come back from R, where its rows may have been edited."""

from typing import Any

import pandas as pd

from ... import _checks as check
from ._columns import as_frame, typed_columns
from ._study import DataStudy


def with_table(study: DataStudy, X: Any) -> DataStudy:
    """Replace the table `X` of the study by the edited one, and return the study."""
    table, before = typed_columns(as_frame(X)), pd.DataFrame(study.X)
    has_row_arguments = study.weights is not None or study.clusters is not None
    if table.shape[1] != study.d or (has_row_arguments and len(table) != len(before)):
        raise ValueError(f"`X` has shape {table.shape}, and must keep its {before.shape}.")
    table = table.set_axis(study.colnames, axis=1)
    if study.missing == "drop":
        check.complete("X", table.isna().to_numpy(), study.colnames)
    for name, dtype in zip(study.colnames, before.dtypes):
        if dtype == "category" and dtype.ordered and table[name].dtype == "category":
            table[name] = table[name].cat.as_ordered()  # R's copy is a plain factor
    study.X = table if (table.dtypes == "category").any() else table.to_numpy(copy=True)
    return study
