"""From the arguments by which a user states a law to its margins, its blocks and its names."""

from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from . import _matrices as matrices
from ._archimedean import FAMILIES, archimedean_blocks
from ._block import Block
from ._categorical import Categorical
from ._elliptical import Gaussian
from ._margins import Margin, as_margin
from ._openturns import copula_blocks


def as_margins(given: Any, names: list[str]) -> list[Margin]:
    """Adapt and check each of the margins that a user gave."""
    unwrapped = (margin._margin if isinstance(margin, Categorical) else margin for margin in given)
    return [as_margin(*pair) for pair in zip(unwrapped, names)]


def stated_blocks(name: str, value: Any, names: list[str], margins: list[Margin]) -> list[Block]:
    """Return the blocks that the argument `name` of `Inputs` describes by its `value`."""
    everyone = np.arange(len(names))
    if name != "copula":
        return [Gaussian(everyone, matrices.correlation(name, value, names, margins))]
    if isinstance(value, tuple) and len(value) == 2 and isinstance(value[0], str):
        family, theta = check.choice("copula", value[0], FAMILIES), check.number("theta", value[1])
        return archimedean_blocks(family, theta, everyone)
    return copula_blocks(value, everyone)


def labelled_vector(name: str, vector: Any, matrix: Any, names: Any) -> tuple[Array, list[str]]:
    """Return a vector with one number for each input, and the inputs' names.

    The names are those given, or else the labels of the vector, or else those of the matrix. A
    Series is aligned with them.
    """
    values = np.ravel(check.finite(name, vector))
    index = check.column_names(vector.to_frame().T) if isinstance(vector, pd.Series) else None
    if names is None:
        names = index or matrix_labels(matrix, len(values))
    labels = check.labels("names", names, len(values))
    return values[check.alignment(name, index, labels)] if index else values, labels


def matrix_labels(matrix: Any, d: int) -> list[str] | None:
    labels = None if matrices.are_pairs(matrix) else check.column_names(matrix)
    return labels if labels and len(labels) == d else None
