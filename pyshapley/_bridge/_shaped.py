"""Tables of shaped outputs as R holds them, where one text names each output."""

from typing import Any

import pandas as pd

from .._layout import R_PREFIXES, Layout, layout_of
from ..study._access import cell_names_of, tables_of
from ..study._shapley import MainStudy


def row_names(index: pd.Index) -> list[Any]:
    """R's row names for a table: "S 0.5: rate" for the input rate, and the output S at 0.5."""
    if index.nlevels == 1:
        return index.tolist()
    first, keys = int(index.names[0] == "table"), index.to_frame(index=False)
    parts = [keys.iloc[:, 0]] * first + [_labels(keys.iloc[:, first:-1]), keys.iloc[:, -1]]
    return [": ".join(filter(None, row)) for row in zip(*parts)]


def _labels(keys: pd.DataFrame) -> list[str]:
    def texts(axis: Any, values: pd.Series) -> list[str]:
        codes, distinct = pd.factorize(values)
        prefix = R_PREFIXES.get(axis, "")
        shown = [
            f"{prefix}{v:.12g}" if isinstance(v, int | float) else str(v) for v in distinct.tolist()
        ]
        return [shown[code] if code >= 0 else "" for code in codes]

    columns = [texts(axis, values) for axis, values in keys.items()]
    return [" ".join(filter(None, row)) for row in zip(*columns)] if columns else [""] * len(keys)


def tidy_for_r(study: Any) -> pd.DataFrame:
    """The study's tidy table. With axes, `output` names the cell, beside its `variable`."""
    tidy, layout = study.to_frame(), layout_of(cell_names_of(study))
    if layout is None or not layout.is_in_index or not isinstance(study, MainStudy):
        return tidy
    labels = pd.concat(tables_of(study)).index.to_frame(index=False).iloc[:, 1:-1]
    tidy = tidy.rename(columns={"output": "variable"})
    tidy.insert(1, "output", _labels(labels))
    return tidy


def cells_for_r(study: Any) -> pd.DataFrame | None:
    """For R's plots: each output's variable, and its coordinate on each axis."""
    layout: Layout | None = (
        layout_of(cell_names_of(study)) if isinstance(study, MainStudy) else None
    )
    if layout is None:
        return None
    return pd.concat([pd.Series(layout.variable_of, name=".variable"), layout.coordinates], axis=1)
