"""Unordered labels as one two-valued input for each, so that a surrogate sees no order in them."""

import numpy as np

from .._arrays import Array
from ..inputs._quantiles import GRID, STEP, scores_of


class Indicators:
    """It takes the inputs' values at the scores `GRID`; its `quantiles` are the new inputs'."""

    def __init__(self, quantiles: Array, unordered: Array) -> None:
        many = [i for i in np.flatnonzero(unordered) if len(np.unique(quantiles[i])) > 2]
        self.kept, self.tables = np.setdiff1d(np.arange(len(quantiles)), many), quantiles
        self.labels = [(i, code) for i in many for code in np.unique(quantiles[i])]
        density = np.exp(-(GRID**2) / 2)
        above = np.cumsum(density[::-1])[::-1]
        steps = [above <= density[quantiles[i] == code].sum() for i, code in self.labels]
        self.quantiles = np.vstack([quantiles[self.kept], *steps]) if steps else quantiles
        self.scores = scores_of(
            np.outer([0, 1], np.ones(len(steps))), self.quantiles[len(self.kept) :]
        )

    def __call__(self, scores: Array) -> Array:
        """From the `(n, p)` scores of the inputs to those of the new ones."""
        if not self.labels:
            return scores
        codes = {
            i: self.tables[i][np.searchsorted(GRID[:-1], scores[:, i] - STEP / 2)]
            for i in dict(self.labels)
        }
        present = np.column_stack([codes[i] == code for i, code in self.labels])
        return np.hstack([scores[:, self.kept], np.where(present, self.scores[1], self.scores[0])])
