"""A design holds floats, but a one-point model that takes keywords gets each input's own type."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._tables import as_pandas
from ._labels import Labelled
from ._margins import Margin

ValueTypes = list[Callable[[Any], Any] | None]  # a conversion for each input that needs one
_SCORES = np.linspace(-4, 4, 33)  # at which a discrete law shows whether its values are whole


def as_integer(value: Any) -> Any:
    """Return the value as an `int` if it is whole, and else as it is."""
    return int(value) if float(value).is_integer() else value


def type_of(margin: Margin) -> Callable[[Any], Any] | None:
    """Return the conversion that gives a margin's values their type, or None for floats."""
    if isinstance(margin, Labelled):  # pandas makes 1.0 of the label 1, if 2.5 is one too
        return {label: label for label in margin.labels}.get
    is_count = margin.discrete and not np.any(margin.from_score(_SCORES) % 1)
    return as_integer if is_count else None


def types_in(sample: Any) -> ValueTypes | None:
    """Return the conversions for a user's table, whose integers a design has turned into floats."""
    table = as_pandas(sample)
    if not isinstance(table, pd.DataFrame):
        return None
    return [as_integer if dtype.kind in "iu" else None for dtype in table.dtypes]
