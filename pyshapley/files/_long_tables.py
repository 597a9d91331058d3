"""Responses as a long table: a column `run`, one or more axes, and a column for each variable."""

import numpy as np
import pandas as pd

from .._arrays import Array
from .._flattening import Flat, on_one_grid
from .._layout import SAME_AXES, Layout, cell_names, described_axes, is_time
from .._names import name_key
from .._own_axes import are_same_curves

_USUAL_SHARE = 0.5  # of the runs, which must have a value for it to be a coordinate


def widened(
    table: pd.DataFrame, inputs: list[str], outputs: list[str] | None, gaps: bool = False
) -> pd.DataFrame | None:
    """The table with one row for each run, or None if it is not long.

    Columns that repeat the `inputs` are kept, to be checked. `outputs` chooses among the variables.
    With `gaps`, a few runs that end early have failed.
    """
    levels = [str(name) for name in table.index.names if name is not None]
    table = table.reset_index(level=levels) if levels and not set(levels) & set(table) else table
    run = next((name for name in table if name_key(str(name)) == "run"), None)
    if run is None or not table.columns.is_unique or table[run].value_counts().median() < 2:
        return None
    by_run = table.groupby(run, sort=False, observed=True)
    is_constant = by_run.nunique(dropna=False).max() <= 1
    axes = _axes(table, run, [name for name in is_constant.index[~is_constant]], levels)
    if axes is None:
        return None
    others = [name for name in table if name != run and name not in axes]
    keys = {name_key(name) for name in inputs}
    copies = [name for name in others if is_constant[name] and name_key(str(name)) in keys]
    variables = [
        name
        for name in others
        if name not in copies
        and table[name].dtype.kind in "biuf"
        and not _numbers_rows(table[name])
    ]
    if outputs is not None:
        if unknown := [name for name in outputs if name not in variables]:
            raise ValueError(f"`outputs` names '{unknown[0]}', which is not among {variables}.")
        variables = list(outputs)
    if not variables:
        raise ValueError("it has no column of responses besides the runs, the axes and the inputs.")

    table = table.sort_values(
        [axis for axis in axes if table[axis].dtype.kind in "iufMm"], kind="stable"
    )
    run_of, runs = pd.factorize(table[run])
    cell_of, names = pd.factorize(np.array(cell_names("", axes, [table[a] for a in axes]), object))
    columns = {run: runs} | {name: by_run[name].first()[runs].to_numpy() for name in copies}
    values = table[variables].to_numpy(float, na_value=np.nan)
    rows = {}
    for place, own in pd.Series(run_of).groupby(run_of).indices.items():
        cells = [f"{variable}{name}" for variable in variables for name in names[cell_of[own]]]
        rows[int(place)] = Flat(values[own].T.reshape(1, -1), cells)
    _require_same_curves(rows, runs)
    responses = on_one_grid(rows, len(runs), gaps)
    wide = pd.concat([pd.DataFrame(columns), responses], axis=1)
    wide.attrs = responses.attrs
    return wide


def long_table(y: Array, runs: Array, layout: Layout) -> pd.DataFrame:
    """The `(n, k)` responses of these runs, with a row for each run and each point of the axes.

    It is not made by `unstack`, which in pandas 2 can put values under the wrong labels.
    """
    axes = layout.coordinates
    point_of = axes.groupby(list(axes), sort=False, dropna=False).ngroup().to_numpy()
    first_cells = np.unique(point_of, return_index=True)[1]
    table = axes.iloc[np.tile(first_cells, len(runs))].reset_index(drop=True)
    table.insert(0, "run", np.repeat(runs, len(first_cells)))
    for variable in dict.fromkeys(layout.variable_of):
        cells = layout.variable_of == variable
        values = np.full((len(runs), len(first_cells)), np.nan)
        values[:, point_of[cells]] = y[:, cells]
        table[variable or "Y"] = values.ravel()
    return table


def _axes(table: pd.DataFrame, run: str, varying: list[str], levels: list[str]) -> list[str] | None:
    """The fewest columns that tell a run's rows apart: of the index, of time, or common to runs."""
    runs = table[run].nunique()

    def is_shared(name: str) -> bool:
        in_runs = table.groupby(name, observed=True)[run].nunique()
        return bool(in_runs.median() > _USUAL_SHARE * runs)

    named = [name for name in varying if name in levels or is_time(name)]
    candidates = [*named, *(name for name in varying if name not in named and is_shared(name))]
    for count in range(1, len(candidates) + 1):
        if not table.duplicated([run, *candidates[:count]]).any():
            return [name for name in table if name in candidates[:count]]
    return None


def _numbers_rows(column: pd.Series) -> bool:
    """Whether it holds R's row names or pandas' index, as a file has them."""
    return name_key(str(column.name)) in ("", "unnamed0") and column.is_unique


def _require_same_curves(rows: dict[int, Flat], runs: pd.Index) -> None:
    usual = max(rows, key=lambda place: len(rows[place].names))
    cells = rows[usual].names
    for place, (_, names) in rows.items():
        if set(names) != set(cells) and not are_same_curves(names, cells, 0):
            raise ValueError(
                f"run {_shown(runs[place])} has {described_axes(names)}, but run "
                f"{_shown(runs[usual])} has {described_axes(cells)}. {SAME_AXES}"
            )


def _shown(run: object) -> str:
    return str(run).removesuffix(".0")
