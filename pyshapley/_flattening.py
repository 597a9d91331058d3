"""From what runs return, in any shape, to flat rows whose names keep that shape.

Both functions return None for the forms that have no axis: a number, a vector, a table with a row
for each run, and a dict of those.
"""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from . import _checks as check
from ._arrays import Array
from ._layout import SAME_AXES, cell_names, described_axes
from ._messages import positions
from ._names import name_key
from ._tables import along_runs, as_pandas

# A table with no index of its own takes its axis from a column that has one of these names.
_TIMES = ("time", "times", "date", "datetime", "timestep", "step", "day", "year", "frequency")
_PLACES = ("x", "y", "z", "lat", "lon", "latitude", "longitude", "row", "col")


class LabelledArray(NamedTuple):
    """An array with its axes' names, and the coordinates along each; None where it has none."""

    values: Array
    dims: tuple[str, ...]
    coordinates: tuple[Any, ...]
    order: Any = "C"  # in which its cells are listed; R's is "F"


class Flat(NamedTuple):
    """`(runs, k)` responses, and the names of their cells."""

    y: Array
    names: list[str]


def flat_run(returned: Any) -> Flat | None:
    """The one row of a single run's outputs."""
    if isinstance(returned, Mapping) and {"t", "y", "success", "nfev"} <= set(returned):
        if not returned["success"]:
            return None
        states = np.transpose(returned["y"])  # the result of SciPy's `solve_ivp`
        names = check.labels("y", None, states.shape[1], "Y")
        returned = pd.DataFrame(states, pd.Index(returned["t"], name="time"), names)
    parts = _variables(returned)
    if not any(_has_axis(part) for part in parts.values()):
        return None
    return _side_by_side([_of_one_run(name, part) for name, part in parts.items()])


def flat_runs(returned: Any) -> pd.DataFrame | None:
    """A row for each run of an array, an xarray object, a dict of those, or a list of runs."""
    if isinstance(returned, list | tuple) and not isinstance(returned, LabelledArray):
        return _stacked(returned)
    parts = {k: along_runs(v) if _is_xarray(v) else v for k, v in _variables(returned).items()}
    if not any(_has_runs_and_axis(name, part) for name, part in parts.items()):
        return None
    arrays = {name: _runs_first(_labelled(part, first=-1)) for name, part in parts.items()}
    arrays = {name: array for name, array in arrays.items() if array.dims}
    if len({len(array.values) for array in arrays.values()}) > 1:
        shapes = ", ".join(f"'{name}' {array.values.shape}" for name, array in arrays.items())
        raise TypeError(f"Each output must have the runs along its first axis; found {shapes}.")
    numbers = {name: _run_numbers(array) for name, array in arrays.items()}
    index = next((each for each in numbers.values() if each is not None), None)
    flats = [_of_array(name, array) for name, array in arrays.items()]
    if index is not None and not all(
        each is None or each.equals(index) for each in numbers.values()
    ):
        flats = [_in_order(flat, own, index) for flat, own in zip(flats, numbers.values())]
    flat = _side_by_side(flats)
    return pd.DataFrame(flat.y, index, flat.names, copy=False)


def _run_numbers(array: LabelledArray) -> pd.Index | None:
    is_numbered = array.dims[0] == "run" and array.coordinates[0] is not None
    return pd.Index(array.coordinates[0], name="run") if is_numbered else None


def _in_order(flat: Flat, own: pd.Index | None, wanted: pd.Index) -> Flat:
    """One variable's rows, from the order of its `own` run numbers to that of another's."""
    if own is None or not own.is_unique or (own.get_indexer(wanted) < 0).any():
        raise TypeError("Each output must have a coordinate `run` with the same numbers, or none.")
    return Flat(flat.y[own.get_indexer(wanted)], flat.names)


def with_axes(table: pd.DataFrame) -> pd.DataFrame:
    """Move a table's axes into its index, if they are columns: its time, its labels or its grid."""
    if table.index.names != [None] or not table.index.equals(pd.RangeIndex(len(table))):
        return table
    axes = [name for name in table if is_time(name) or table[name].dtype.kind not in "biufc"]
    places = [name for name in table if str(name).lower() in _PLACES and not table[name].is_unique]
    for count in range(1, len(axes) + len(places) + 1):
        chosen = [*axes, *places][:count]
        if count < table.shape[1] and not table.duplicated(chosen).any():
            return table.set_index(chosen)
    return table


def is_time(name: Any) -> bool:
    return name == "t" or name_key(str(name).partition("(")[0].partition("[")[0]) in _TIMES


def _is_xarray(value: Any) -> bool:
    return type(value).__module__.startswith("xarray")


def _variables(returned: Any) -> dict[str, Any]:
    """The parts of what was returned, by name. A part that has no name is under ""."""
    if _is_xarray(returned) and not hasattr(returned, "data_vars"):
        return {"" if returned.name is None else str(returned.name): returned}
    if isinstance(returned, Mapping):
        return {str(name): part for name, part in returned.items()}
    return {"": returned}


def _shape(part: Any) -> tuple[int, ...]:
    if isinstance(part, LabelledArray):
        return part.values.shape
    try:
        return np.shape(part)
    except ValueError:  # a ragged list, which is refused later
        return ()


def _has_axis(part: Any) -> bool:
    """For one run. A vector is plain outputs, and so is a table or a matrix of one row."""
    shape = _shape(part)
    if _is_xarray(part) or isinstance(part, LabelledArray):
        return bool(np.prod(shape) > 1)
    return len(shape) > 2 or (len(shape) == 2 and shape[0] > 1)


def _has_runs_and_axis(name: str, part: Any) -> bool:
    """For many runs. A matrix is plain outputs, unless xarray gives it an axis of numbers."""
    if _is_xarray(part) and part.ndim == 2:
        array = _runs_first(_labelled(part))
        return array.coordinates[1] is not None and array.coordinates[1].dtype.kind in "iufMm"
    return len(_shape(part)) > 2


def _labelled(part: Any, first: int = 0) -> LabelledArray:
    """Any array with its axes. Those without names are dim_0, dim_1, ..., counted from `first`."""
    if isinstance(part, LabelledArray):
        return part
    if _is_xarray(part):
        coordinates = tuple(part[dim].values if dim in part.coords else None for dim in part.dims)
        return LabelledArray(part.values, tuple(map(str, part.dims)), coordinates)
    if isinstance(part, pd.Series) and not first:
        return LabelledArray(
            part.to_numpy(), (str(part.index.name or "dim_0"),), (part.index.to_numpy(),)
        )
    values = check.floats("y", part)
    return LabelledArray(
        values, tuple(f"dim_{first + j}" for j in range(values.ndim)), (None,) * values.ndim
    )


def _runs_first(array: LabelledArray) -> LabelledArray:
    order = sorted(range(len(array.dims)), key=lambda j: array.dims[j] != "run")
    dims, coordinates = ([items[j] for j in order] for items in (array.dims, array.coordinates))
    return LabelledArray(
        array.values.transpose(order), tuple(dims), tuple(coordinates), array.order
    )


def _of_one_run(name: str, part: Any) -> Flat:
    table = part if _is_xarray(part) or isinstance(part, LabelledArray) else as_pandas(part)
    if not isinstance(table, pd.DataFrame):
        values, dims, coordinates, order = _labelled(part)
        return _of_array(
            name, LabelledArray(values[None], ("run", *dims), (None, *coordinates), order)
        )
    table = with_axes(table)
    if not table.index.is_unique:
        twice = table.index[table.index.duplicated()][0]
        raise TypeError(f"A run's table has two rows at {twice!r}. Give each row its own index.")
    axes = tuple(
        f"dim_{j}" if level is None else str(level) for j, level in enumerate(table.index.names)
    )
    columns = check.labels("y", check.column_names(table), table.shape[1], "Y")
    variables = [name if len(columns) == 1 else f"{name}.{c}" for c in columns] if name else columns
    keys = tuple(_Key(table.index.get_level_values(j)) for j in range(len(axes)))
    names = _names(tuple(variables), axes, keys, None)
    return Flat(check.floats("y", table).T.reshape(1, -1), names)


def _of_array(name: str, array: LabelledArray) -> Flat:
    """The cells of an array whose first axis is the runs'."""
    sizes = array.values.shape[1:]
    along = [
        np.arange(n) if given is None else given for n, given in zip(sizes, array.coordinates[1:])
    ]
    names = _names((name,), array.dims[1:], tuple(map(_Key, along)), array.order)
    y = check.floats("y", array.values).reshape(len(array.values), -1, order=array.order)
    return Flat(y, names)


class _Key:
    """Coordinates as a key of a cache."""

    def __init__(self, values: Any) -> None:
        self.values = np.asarray(values)
        is_plain = self.values.dtype != object
        self.key = (
            (self.values.dtype.str, self.values.tobytes()) if is_plain else tuple(self.values)
        )

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Key) and self.key == other.key


@lru_cache(maxsize=64)
def _names(
    variables: tuple[str, ...], axes: tuple[str, ...], keys: tuple[_Key, ...], grid_order: Any
) -> list[str]:
    """The names of the cells, which all runs share, so the list must not be changed.

    With a `grid_order`, the cells are the nodes of the axes' grid.
    """
    coordinates = [key.values for key in keys]
    if grid_order is not None and keys:
        coordinates = [grid.ravel(grid_order) for grid in np.meshgrid(*coordinates, indexing="ij")]
    return [name for variable in variables for name in cell_names(variable, axes, coordinates)]


def _side_by_side(parts: list[Flat]) -> Flat:
    if len(parts) == 1:
        return parts[0]
    return Flat(np.hstack([part.y for part in parts]), [n for part in parts for n in part.names])


def _stacked(runs: Sequence[Any]) -> pd.DataFrame | None:
    """A list with what each run returned. A run that is None or NaN has failed."""
    has_failed = [run is None or (isinstance(run, float) and np.isnan(run)) for run in runs[:50]]
    if all(has_failed) or flat_run(runs[has_failed.index(False)]) is None:
        return None
    rows = {place: flat for place, run in enumerate(runs) if (flat := flat_run(run)) is not None}
    names = next(iter(rows.values())).names
    y = np.full((len(runs), len(names)), np.nan)
    for place, flat in rows.items():
        require_same_axes(flat.names, names, place, next(iter(rows)))
        y[place] = (
            flat.y[0] if flat.names == names else flat.y[0, pd.Index(flat.names).get_indexer(names)]
        )
    return pd.DataFrame(y, columns=names, copy=False)


def require_same_axes(names: list[str], usual: list[str], row: int, usual_row: int) -> None:
    if names != usual and sorted(names) != sorted(usual):
        raise TypeError(
            f"row {positions([row])} has {described_axes(names)}, but row "
            f"{positions([usual_row])} has {described_axes(usual)}. {SAME_AXES}"
        )
