"""What a study must remember of its design, beside the fields that users read."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .._arrays import Array
from .._messages import ORIGIN
from ..uncertainty._bootstrap import draw_picks
from ..uncertainty._statistic import Rows, Statistic


@dataclass
class Plan:
    """The names of the tables' rows, and which of them are estimated."""

    rows: list[str]  # of each table
    free: Array  # the rows that are estimated; the others are fixed inputs, with indices 0
    first_run: int = field(default_factory=ORIGIN.get, kw_only=True)  # its number: 0, or 1 in R


@dataclass
class SeededPlan(Plan):
    """The plan of a study that makes random draws when it estimates."""

    seed: int  # so that a later `tell` repeats the same draws


@dataclass
class ResampledPlan(SeededPlan):
    """The plan of a study whose bootstrap resamples rows."""

    resamples: list[Array] | None  # the rows of each bootstrap draw, if R drew them

    def picks(self, n: int, nboot: int) -> Iterator[list[Array]]:
        """Yield the rows of `nboot` resamples of `n` rows, a few resamples at a time."""
        if self.resamples is not None:
            return ([rows[None]] for rows in self.resamples)
        return draw_picks(Statistic([Rows(np.zeros((n, 1, 1)))], np.asarray), nboot, self.seed)
