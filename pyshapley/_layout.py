"""Outputs that have a shape, such as variables over time or a field.

Inside the library, a run's outputs are always one flat row. Each *cell* of a shaped output carries
its variable and its coordinates in its name, as in

    S{"time": 0.5}        {"dim_0": 3, "dim_1": 7}        pressure{"site": "north", "day": 2}

So the shape passes with the names through workers, checkpoints, files and R, and `Layout` reads
it back from them. `_own_axes` puts runs whose times differ onto one grid.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from ._arrays import Array
from ._names import name_key

Cell = tuple[str, dict[str, Any]]  # its variable, which may be "", and its coordinate on each axis
_TAKEN = ("input", "output", "column", "index", "table", "run")  # names that no axis may have
# The prefixes with which `sensitivity` numbers the columns and the slices of a response.
R_PREFIXES = {"ycol": "ycol", "ydim3": "ydim3_"}
_DIGITS = 12  # of a coordinate, so that round-off does not make two axes differ
_EPOCH, _DECIMALS_OF_EPOCH = 1e6, 6  # from this size on, a coordinate keeps so many decimals
# A table with no index of its own takes its axis from a column that has one of these names.
_TIMES = ("time", "times", "date", "datetime", "timestep", "step", "day", "year", "frequency")
_NUMBERED = re.compile(r"(.+)\[([^][]*)\]", re.DOTALL)
_DATE = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?")


def cell_names(variable: str, axes: Sequence[str], coordinates: Sequence[Array]) -> list[str]:
    """The names of a variable's cells. `coordinates` has, for each axis, a value for every cell."""
    if not len(axes):
        return [variable]
    parts = []
    for axis, values in zip(axes, coordinates):
        key = json.dumps(axis + "_axis" * (axis in _TAKEN), ensure_ascii=False)
        codes, distinct = pd.factorize(pd.Index(values), use_na_sentinel=False)
        texts = [f"{key}: {coordinate_text(value)}" for value in distinct]
        parts.append([texts[code] for code in codes])
    return [f"{variable}{{{', '.join(cell)}}}" for cell in zip(*parts)]


def coordinate_text(value: Any) -> str:
    """A coordinate in JSON, as a number or as text. A duration is in seconds."""
    value = value.total_seconds() if isinstance(value, pd.Timedelta) else value
    if not isinstance(value, int | float | np.number) or isinstance(value, bool):
        text = value.isoformat() if isinstance(value, pd.Timestamp) else str(value)
        return json.dumps(text, ensure_ascii=False)
    if isinstance(value, int | np.integer):
        return str(value)
    number = float(f"{value:.{_DIGITS}g}")
    number = round(float(value), _DECIMALS_OF_EPOCH) if _EPOCH <= abs(number) < 1e12 else number
    number = float(value) if abs(number) >= 1e12 else number
    return json.dumps(int(number) if abs(number) < 2**53 and number % 1 == 0 else number)


def is_time(name: Any) -> bool:
    """Whether a column or an axis is named as a time is, with or without its unit."""
    bare = re.split(r"[(\[/]", str(name))[0].strip()
    return bare == "t" or name_key(bare) in _TIMES


def cell_of(name: str) -> Cell:
    """The variable and the coordinates in an output's name. A plain output has none."""
    start = name.find('{"') if name.endswith("}") else -1
    while start >= 0:
        try:
            return name[:start], json.loads(name[start:])
        except ValueError:
            start = name.find('{"', start + 1)
    return name, {}


def is_shaped(names: Sequence[str] | None) -> bool:
    return any(name[-1:] == "}" and cell_of(name)[1] for name in names or ())


def variable_of(name: str) -> str:
    """The variable of a cell, or of one of the outputs level[0], level[1], ..."""
    variable, coordinates = cell_of(name)
    numbered = None if coordinates else _NUMBERED.fullmatch(name)
    return numbered[1] if numbered else variable


@dataclass
class Layout:
    """The shape of a study's outputs: for each, its variable and its place on each axis."""

    variable_of: Array
    coordinates: pd.DataFrame
    """A column for each axis, with NaN where an output has no such axis."""
    is_in_index: bool
    """Whether the tables have a level for each axis. Outputs like level[0] keep their one level."""

    @cached_property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(self.variable_of.tolist()))

    @property
    def is_named(self) -> bool:
        return self.variables != [""]

    @property
    def levels(self) -> list[str]:
        """Those of the tables' index, before the input's."""
        return (
            ["output"] * self.is_named + list(self.coordinates) if self.is_in_index else ["output"]
        )

    def index(self, rows: list[str]) -> pd.MultiIndex:
        """The index of a table that has these `rows` for every output."""
        columns = [pd.Series(self.variable_of)] * self.is_named + [
            c for _, c in self.coordinates.items()
        ]
        codes, levels = zip(*(pd.factorize(column) for column in columns))
        every_code = [np.repeat(code, len(rows)) for code in codes]
        every_code.append(np.tile(np.arange(len(rows)), len(self.variable_of)))
        return pd.MultiIndex([*levels, rows], every_code, names=[*self.levels, "input"])

    def coordinates_of(self, outputs: Array) -> pd.DataFrame:
        """The coordinates of some outputs, along the axes that they have."""
        return self.coordinates.iloc[outputs].dropna(axis=1, how="all")

    def grid(self, variable: str) -> tuple[dict[str, pd.Index], Array]:
        """A variable's axes, and the position of the output at each of their nodes; -1 for none."""
        outputs = np.flatnonzero(self.variable_of == variable)
        axes = self.coordinates_of(outputs)
        factors = {str(axis): pd.factorize(values) for axis, values in axes.items()}
        positions = np.full([len(values) for _, values in factors.values()], -1)
        positions[tuple(codes for codes, _ in factors.values())] = (
            outputs if factors else outputs[0]
        )
        return {axis: pd.Index(values) for axis, (_, values) in factors.items()}, positions


def layout_of(names: Sequence[str] | None) -> Layout | None:
    """The layout of outputs with these names, or None if none of them has an axis."""
    return _layout(tuple(names)) if names and any(name[-1:] in "}]" for name in names) else None


@lru_cache(maxsize=8)
def _layout(names: tuple[str, ...]) -> Layout | None:
    cells = [cell_of(name) for name in names]
    is_in_index = any(coordinates for _, coordinates in cells)
    if not is_in_index:
        cells = [_numbered_cell(name) for name in names]
        variables = pd.Series([variable for variable, _ in cells])
        has_axis = np.array([bool(coordinates) for _, coordinates in cells])
        if not has_axis.any() or (has_axis != variables.duplicated(keep=False)).any():
            return None
    coordinates = pd.DataFrame([coordinates for _, coordinates in cells])
    for axis, values in coordinates.items():
        if all(isinstance(v, str) and _DATE.fullmatch(v) for v in values.dropna().unique()):
            coordinates[axis] = pd.to_datetime(values, format="ISO8601")
    return Layout(np.array([variable for variable, _ in cells], object), coordinates, is_in_index)


def _numbered_cell(name: str) -> Cell:
    """A dict of vectors gives the outputs level[0], level[1], ..., which lie along one axis."""
    found = _NUMBERED.fullmatch(name)
    if found is None or not re.fullmatch(r"-?\d+(\.\d+)?", found[2]):
        return name, {}
    return found[1], {"dim_0": float(found[2]) if "." in found[2] else int(found[2])}


def short_names(names: list[str]) -> list[str]:
    """The names that users see of shaped outputs: level[0.5], or for no variable 0.5 alone.

    The cells of a plain array of several dimensions are numbered through, as in field[17].
    """
    layout = layout_of(names)
    if layout is None or not layout.is_in_index:
        return names
    short = list(names)
    for variable in layout.variables:
        places = np.flatnonzero(layout.variable_of == variable)
        axes = layout.coordinates_of(places)
        texts = [
            [f"{R_PREFIXES.get(str(axis), '')}{v}" for v in values] for axis, values in axes.items()
        ]
        if variable and len(texts) > 1 and axes.columns.str.startswith("dim_").all():
            texts = [[str(number) for number in range(len(places))]]
        for place, cell in zip(places, zip(*texts)):
            short[place] = f"{variable}[{', '.join(cell)}]" if variable else " ".join(cell)
    return short if len(set(short)) == len(short) else names


def described_axes(names: Sequence[str]) -> str:
    """The variables and their axes in words, such as "S, I over 40 values of time from 0 to 9"."""
    layout = layout_of(names)
    assert layout is not None
    spans = []
    for axis, values in layout.coordinates.items():
        distinct = values.dropna().unique()
        ends = [f"{v:g}" if isinstance(v, float) else str(v) for v in (distinct[0], distinct[-1])]
        spans.append(f"{len(distinct)} values of {axis} from {ends[0]} to {ends[1]}")
    variables = ", ".join(layout.variables[:5]) + ", ..." * (len(layout.variables) > 5)
    return f"{variables + ' over ' if layout.is_named else ''}{' by '.join(spans)}"


SAME_AXES = (
    "Runs may only differ along one axis of numbers that has a name, such as a column `time`. "
    "Return that axis with the outputs, or give them all at the same coordinates."
)
