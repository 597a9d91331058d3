"""Categories. Inside the library a label is its number; users see tables with the labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._messages import listing
from .._tables import as_pandas
from ._margins import Margin, Steps, edges_of


@dataclass
class Labelled(Steps):
    """The margin of a categorical input, whose `values` are positions in `labels`.

    The values come in the order in which a copula sees them. A label of probability 0 has none.
    """

    labels: list[Any]

    @property
    def fixed(self) -> bool:
        return len(self.values) == 1

    @property
    def mean(self) -> float:  # type: ignore[override]
        return float(self.values[0])


def with_labels(labels: list[Any], weights: Array) -> Labelled:
    """Return the margin that gives the labels probabilities in proportion to `weights`."""
    values = np.flatnonzero(weights)
    return Labelled(values.astype(float), edges_of(weights[values]), labels)


def listed_as(margin: Labelled, labels: list[Any]) -> Labelled:
    """Return the same margin with its labels listed in another order. A copula sees no change."""
    places = np.array([labels.index(label) for label in margin.labels], dtype=float)
    return Labelled(places[margin.values.astype(int)], margin.edges, labels)


def has_labels(margins: list[Margin]) -> bool:
    return any(isinstance(margin, Labelled) for margin in margins)


def labelled(X: Array, names: list[str], margins: list[Margin]) -> Any:
    """Return the `(n, d)` array as it is, or as a DataFrame with labels if some inputs have any."""
    if not has_labels(margins):
        return X
    return pd.DataFrame(
        {
            name: pd.Categorical.from_codes(column.astype(int), margin.labels)
            if isinstance(margin, Labelled)
            else column
            for name, column, margin in zip(names, X.T, margins)
        }
    )


def numbered(name: str, X: Any, names: list[str], margins: list[Margin]) -> Array:
    """Check a user's points, and return them as `(n, d)` numbers. This reverses `labelled`.

    A table's columns are aligned by name. `name` is that of the argument, for messages.
    """
    if not has_labels(margins):
        return check.points(name, X, names)
    table = as_pandas(X)
    headers = check.column_names(table)
    table = pd.DataFrame(
        table if isinstance(table, pd.DataFrame) else np.atleast_2d(np.array(X, object))
    )
    if table.shape[1] != len(names):
        raise ValueError(f"`{name}` has {table.shape[1]} columns for {len(names)} inputs.")
    places = range(len(names)) if headers is None else check.alignment(name, headers, names)
    columns = [
        _codes(name, input_name, table.iloc[:, place], margin)
        if isinstance(margin, Labelled)
        else check.floats(name, table.iloc[:, place])
        for input_name, place, margin in zip(names, places, margins)
    ]
    return check.points(name, np.column_stack(columns), names)


def _codes(argument: str, name: str, column: pd.Series, margin: Labelled) -> Array:
    """Return the position of each of the column's labels among the margin's.

    A label that went through a file or through R may have become text, so its text matches too.
    """
    observed = pd.Categorical(column)
    places: dict[Any, int] = {str(label): code for code, label in enumerate(margin.labels)}
    places |= {label: code for code, label in enumerate(margin.labels)}
    known = [places.get(label, places.get(str(label), -1)) for label in observed.categories]
    codes = np.array([*known, -1])[observed.codes]  # a missing value has the code -1
    if (codes < 0).any():
        raise ValueError(
            f"`{argument}` has {column.iloc[np.argmax(codes < 0)]!r} for the input '{name}', whose "
            f"labels are {listing(margin.labels)}."
        )
    return codes.astype(float)
