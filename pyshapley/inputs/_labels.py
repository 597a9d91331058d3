"""Categories. Inside the library a label is its number; users see tables with the labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .. import _checks as check
from .._arrays import Array
from .._messages import listing
from .._tables import as_pandas
from ._margins import Margin, Steps


@dataclass
class Labelled(Steps):
    """Its `values` are places in `labels`, in the order in which a copula sees them.

    A label that never occurs has none.
    """

    labels: list[Any]

    @property
    def fixed(self) -> bool:
        return len(self.values) == 1

    @property
    def mean(self) -> float:  # type: ignore[override]
        return float(self.values[0])


def with_labels(labels: list[Any], shares: Array) -> Labelled:
    values, shares = np.flatnonzero(shares), shares[shares > 0] / shares.sum()
    below, above = np.cumsum(shares)[:-1], np.cumsum(shares[::-1])[-2::-1]
    return Labelled(
        values.astype(float), np.where(below < 0.5, ndtri(below), -ndtri(above)), labels
    )


def listed_as(margin: Labelled, labels: list[Any]) -> Labelled:
    """The same margin with its labels listed in another order. A copula sees no change."""
    places = np.array([labels.index(label) for label in margin.labels], dtype=float)
    return Labelled(places[margin.values.astype(int)], margin.edges, labels)


def has_labels(margins: list[Margin]) -> bool:
    return any(isinstance(margin, Labelled) for margin in margins)


def labelled(X: Array, names: list[str], margins: list[Margin]) -> Any:
    """The `(n, d)` array as it is, or a DataFrame if some inputs are categories."""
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
    """The reverse, for points that a user gives; a table is aligned by name."""
    if not has_labels(margins):
        return check.points(name, X, names)
    table = as_pandas(X)
    found = check.own_labels(table)
    table = pd.DataFrame(
        table if isinstance(table, pd.DataFrame) else np.atleast_2d(np.array(X, object))
    )
    if table.shape[1] != len(names):
        raise ValueError(f"`{name}` has {table.shape[1]} columns for {len(names)} inputs.")
    places = range(len(names)) if found is None else check.alignment(name, found, names)
    columns = [
        _codes(name, own, table.iloc[:, place], margin)
        if isinstance(margin, Labelled)
        else check.floats(name, table.iloc[:, place])
        for own, place, margin in zip(names, places, margins)
    ]
    return check.points(name, np.column_stack(columns), names)


def _codes(argument: str, name: str, column: pd.Series, margin: Labelled) -> Array:
    """A label that went through a file or through R may have become text, or a number."""
    own = pd.Categorical(column)
    places: dict[Any, int] = {str(label): code for code, label in enumerate(margin.labels)}
    places |= {label: code for code, label in enumerate(margin.labels)}
    known = [places.get(label, places.get(str(label), -1)) for label in own.categories]
    codes = np.array([*known, -1])[own.codes]
    if (codes < 0).any():
        raise ValueError(
            f"`{argument}` has {column.iloc[np.argmax(codes < 0)]!r} for the input '{name}', whose "
            f"labels are {listing(margin.labels)}."
        )
    return codes.astype(float)
