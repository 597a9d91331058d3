"""The error that filling failed runs adds to a study."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._doubts import collected_doubts
from .._messages import ResponseError
from ..inputs._sample import codes
from ..uncertainty._summary import normal_quantile
from ._filling import FEWEST_FINISHED, Filling

Tables = dict[str, pd.DataFrame]


def filling_of(X: Any, y: Array) -> Filling:
    finished = np.isfinite(y).all(axis=1).sum()
    if finished < FEWEST_FINISHED:
        raise ResponseError(f"Only {finished} runs finished, and imputing needs {FEWEST_FINISHED}.")
    return Filling(*codes(X), y)


def widen(
    tables: Tables,
    filling: Filling,
    estimate: Callable[[Array], Tables],
    rehearsals: int,
    conf: float,
) -> None:
    """Add, in place, the mean squared change of each index over rehearsals of the filling."""
    if not any("min. c.i." in table for table in tables.values()):
        return
    with collected_doubts():  # they are dropped, since the study itself has raised them
        centre, *others = map(estimate, [filling.filled, *filling.rehearsals(rehearsals)])
    for name, table in tables.items():
        changes = np.array([own[name]["original"] - centre[name]["original"] for own in others])
        error, middle = np.sqrt(np.mean(np.nan_to_num(changes) ** 2, axis=0)), table["original"]
        if "std. error" in table:
            table["std. error"] = np.hypot(table["std. error"], error)
        # R's basic interval need not hold the estimate, so each end moves outwards by itself.
        for bound, side in (("min. c.i.", -1), ("max. c.i.", 1)):
            reach = np.maximum(side * (table[bound] - middle), 0)
            table[bound] += side * (np.hypot(reach, normal_quantile(conf) * error) - reach)
