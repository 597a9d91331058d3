"""A study of a table that has come back from R, where its rows may have been edited."""

from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as check
from ._columns import as_frame, typed_columns
from ._structure import structure_of
from ._study import DataStudy


def with_table(study: DataStudy, X: Any) -> DataStudy:
    """Replace the table `X` of the study by the edited one, and return the study."""
    table, before = typed_columns(as_frame(X)), pd.DataFrame(study.X)
    groupings = 0 if study.clusters is None else study.clusters.shape[1]
    has_row_arguments = study.weights is not None or groupings > len(study._shown_by or [])
    if table.shape[1] != study.d or (has_row_arguments and len(table) != len(before)):
        raise ValueError(f"`X` has shape {table.shape}, and must keep its {before.shape}.")
    table = table.set_axis(study.colnames, axis=1)
    if study.missing == "drop":
        check.complete("X", table.isna().to_numpy(), study.colnames)
    for name, dtype in zip(study.colnames, before.dtypes):
        if dtype == "category" and dtype.ordered and table[name].dtype == "category":
            table[name] = table[name].cat.as_ordered()  # R's copy is a plain factor
    if study._shown_by is not None and len(table) != len(before):
        rows = np.arange(len(table))[:, None]  # the responses are not known yet
        study.clusters, study._shown_by, _ = structure_of(table, rows, None, None, set())
    study.X = table if (table.dtypes == "category").any() else table.to_numpy(copy=True)
    return study
