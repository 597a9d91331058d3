"""The base of the studies whose design is a sample that the user gave."""

from typing import Any

import pandas as pd

from .._row_labels import by_labels, row_labels
from .._tables import as_pandas
from ..files._matching import is_numbered
from ._study import Study


class SampleStudy(Study):
    """Its rows are the user's own, and so are their labels."""

    _labels: pd.Index | None = None  # not saved
    _DRAWS_NOTHING = True
    _OTHER_FILLINGS = 4  # each takes a search

    def _in_order(self, y: Any) -> Any:
        return y if is_numbered(y) else by_labels(self._labels, y, "y")


def remember_labels(study: SampleStudy, X: Any) -> None:
    if (labels := row_labels(as_pandas(X))) is not None:
        study._labels = labels
