"""Cutting the rows that are still to run into batches, each made when a worker is free for it."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array, as_slice
from ._batch import take
from ._ledger import Ledger

_LARGEST_BATCH = 3 * 2**20  # numbers; the model gets a copy, and larger ones are slow to allocate
_BATCH_SECONDS = 0.5  # long enough to hide the cost of storing or shipping a batch
_STRIDE_SECONDS = 5.0  # at the least, for a batch of a vectorised model that proves slow
_FEWEST_BATCHES = 100  # of a vectorised model that is watched


class Batch(NamedTuple):
    """Some rows of the design, and their points."""

    rows: Array
    X: Any


@dataclass
class Batches:
    """The source of a design's batches. `missing` holds the rows to run, in order.

    `size` fixes the rows of a batch. A design is `watched` if it has workers, a checkpoint or a
    progress bar, all of which want it in many parts. One that `is_long` is cut too, so that its
    runs can be kept as they come.
    """

    X: Any
    missing: Array | range
    ledger: Ledger
    size: int | None
    vectorized: bool
    timeout: float | None
    watched: bool = False
    is_long: bool = False
    given: int = 0
    stride: float = 0.0  # the seconds that a batch of a long design may take

    def next(self, workers: int) -> Batch | None:
        """Return the next batch, or None if no rows are left or the work should not go on."""
        if self.given >= len(self.missing) or self.ledger.stopped:
            return None
        rows = self.missing[self.given : self.given + max(self._size(workers), 1)]
        self.given += len(rows)
        rows = np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows
        return Batch(rows, take(self.X, as_slice(rows)))

    def _size(self, workers: int) -> int:
        if self.size:
            return self.size
        if self.timeout and self.watched and not self.vectorized:
            return 1  # so that no finished run waits, unstored, for one that hangs
        if self.is_long:  # with twice the time of two runs, they grow while a call has a fixed cost
            self.stride = self.stride or max(_STRIDE_SECONDS, 4 * self.ledger.seconds_per_run)
            rows = self.stride / self.ledger.seconds_per_run
            return int(np.clip(rows, 2, _LARGEST_BATCH // self.X.shape[1]))
        if self.vectorized and not self.timeout:
            parts = max(_FEWEST_BATCHES, 4 * workers) if self.watched else 1
            return min(math.ceil(len(self.X) / parts), _LARGEST_BATCH // self.X.shape[1])
        seconds = min(_BATCH_SECONDS, (self.timeout or math.inf) / 4)
        in_time = seconds / max(self.ledger.seconds_per_run, 1e-6)
        # Batches grow by steps, since early runs may be quick, and shrink so that all end together.
        closing_share = max((len(self.missing) - self.given) / (2 * workers), in_time / 4)
        return int(min(in_time, 1 + 4 * self.ledger.runs, closing_share))
