"""Failed runs filled from a surrogate, and rehearsals that show what such filling does."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Array
from ..models._responses import varies
from ..surrogates._of_table import TableFit

_FOLDS, _MOST_ROWS = 4, 20_000
FEWEST_FINISHED = 20


class Filling:
    """`y` is `(n, k)`, with NaN or an infinity where a run failed; `filled` has neither."""

    def __init__(self, values: Array, unordered: Array, y: Array) -> None:
        self.rng, self.gaps = np.random.default_rng(0), ~np.isfinite(y)
        self.failed = np.flatnonzero(self.gaps.any(axis=1))
        finished = np.flatnonzero(~self.gaps.any(axis=1))
        self.known = self.rng.permutation(finished)[: max(_MOST_ROWS, len(self.failed))]
        centre, live = y[self.known].mean(axis=0), varies(y[self.known])
        self.guesses = np.tile(centre, (_FOLDS, len(self.failed), 1))
        self.held_out = np.tile(centre, (len(self.known), 1))
        if live.any():
            own, inputs = y[self.known][:, live] - centre[live], np.ptp(values, axis=0) > 0
            unit, fold = np.abs(own).max(axis=0), np.arange(len(own)) % _FOLDS
            fit = TableFit.of(values[self.known][:, inputs], unordered[inputs], own / unit, fold)
            self.held_out[:, live] += unit * fit.held_out
            for f in range(_FOLDS):
                self.guesses[f][:, live] += unit * fit(values[self.failed][:, inputs], f)
        self.filled = self._with(y, self.guesses.mean(axis=0))

    def _with(self, y: Array, guesses: Array) -> Array:
        result = y.copy()
        result[self.failed] = np.where(self.gaps[self.failed], guesses, y[self.failed])
        return result

    def rehearsals(self, count: int) -> Iterator[Array]:
        """Responses that differ from `filled` about as the true ones do.

        As many finished runs as failed give way to predictions that never saw them, which shows
        the bias of filling as well as its noise. The failed ones take one fold's guess, which
        shows how little is known where they lie.
        """
        for rehearsal in range(count):
            y = self._with(self.filled, self.guesses[rehearsal % _FOLDS])
            places = self.rng.choice(len(self.known), len(self.failed), replace=False)
            rows = self.known[places]
            y[rows] = np.where(self.gaps[self.failed], self.held_out[places], y[rows])
            yield y
