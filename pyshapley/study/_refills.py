"""The error that filling failed runs adds to a study.

It is measured by filling them again in other ways, and estimating anew each time. The mean squared
change of an index counts the bias of the filling as well as its noise.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from .._doubts import collected_doubts
from .._messages import ResponseError
from ..inputs._sample import codes
from ..models._responses import FEWEST_FINISHED, finished_rows
from ._filling import Filling


def filling_of(X: Any, y: Array) -> Filling:
    """Fit the surrogate that fills the failed runs among the `(n, k)` responses to `X`."""
    finished = len(finished_rows(y))
    if finished < FEWEST_FINISHED:
        raise ResponseError(f"Only {finished} runs finished, and imputing needs {FEWEST_FINISHED}.")
    return Filling(*codes(X), y)


def filling_variances(
    filling: Filling, estimates_for: Callable[[Array], list[Array]], count: int
) -> list[Array]:
    """The mean squared change of each array of estimates, over `count` other fillings."""
    with collected_doubts():  # they are dropped, since the study itself has raised them
        by_filling = [estimates_for(y) for y in (filling.filled, *filling.others(count))]
    return [
        np.mean(np.nan_to_num(np.array(others) - centre) ** 2, axis=0)
        for centre, *others in zip(*by_filling)
    ]
