"""Unordered labels as one two-valued input for each, so that a surrogate sees no order in them."""

import numpy as np

from .._arrays import Array
from ..inputs._quantiles import GRID, STEP, scores_of


class Indicators:
    """The replacement of each unordered input of three labels or more by an indicator per label.

    It is built from the inputs' `(p, len(GRID))` values at the scores `GRID`, and a `(p,)` mask of
    the unordered ones. The new inputs are those `kept`, followed by an indicator for each (input,
    code) in `labels`. The attribute `quantiles` holds their tables, and `scores` the scores that
    stand for 0 and for 1 in each indicator.
    """

    def __init__(self, quantiles: Array, unordered: Array) -> None:
        expanded = [i for i in np.flatnonzero(unordered) if len(np.unique(quantiles[i])) > 2]
        self.kept, self.tables = np.setdiff1d(np.arange(len(quantiles)), expanded), quantiles
        self.labels = [(i, code) for i in expanded for code in np.unique(quantiles[i])]
        density = np.exp(-(GRID**2) / 2)
        upper_tail = np.cumsum(density[::-1])[::-1]
        # An indicator is 1 on the upper tail that has its label's probability.
        steps = [upper_tail <= density[quantiles[i] == code].sum() for i, code in self.labels]
        self.quantiles = np.vstack([quantiles[self.kept], *steps]) if steps else quantiles
        self.scores = scores_of(
            np.outer([0, 1], np.ones(len(steps))), self.quantiles[len(self.kept) :]
        )

    def __call__(self, scores: Array) -> Array:
        """Map the `(n, p)` scores of the inputs to the scores of the new inputs."""
        if not self.labels:
            return scores
        codes = {
            i: self.tables[i][np.searchsorted(GRID[:-1], scores[:, i] - STEP / 2)]
            for i in dict(self.labels)
        }
        present = np.column_stack([codes[i] == code for i, code in self.labels])
        return np.hstack([scores[:, self.kept], np.where(present, self.scores[1], self.scores[0])])
