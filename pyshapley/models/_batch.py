"""Running the model on one batch of rows. This is the code that travels to workers."""

import os
import time
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array
from .._messages import ResponseError
from .._tables import as_pandas
from ._adapters import one_point
from ._command import BoundCommand
from ._processes import RunFailed, end_with
from ._responses import as_responses
from ._sandbox import Sandboxed, Unstartable

# A model that fails this often before any run succeeds is broken, not unlucky.
HOPELESS = 20


class Piece(NamedTuple):
    """Some runs, and what they gave."""

    rows: Array
    y: Array
    outputs: list[str] | None

    @property
    def kind(self) -> tuple[int, frozenset[str] | None]:
        return self.y.shape[1], None if self.outputs is None else frozenset(self.outputs)

    def in_order(self, outputs: list[str] | None) -> Array:
        if outputs is None or self.outputs in (None, outputs):
            return self.y
        return self.y[:, pd.Index(self.outputs).get_indexer(outputs)]


@dataclass
class Outcome:
    """The runs of a batch that finished, and those that did not."""

    pieces: list[Piece] = field(default_factory=list)
    failures: dict[int, str] = field(default_factory=dict)
    seconds_per_run: float = 0.0
    stopped_by: BaseException | None = None
    first_row: int = -1  # of its batch


@dataclass
class BatchRunner:
    function: Any
    model_args: dict[str, Any]
    vectorized: bool
    isolate: bool  # whether an exception is traced to its rows, or ends the work as itself
    timeout: float | None = None
    timed_by_row: bool = False  # whether a batch has that long for each row, or for them all
    retries: int = 0
    sandbox: Sandboxed | None = None
    has_worked: bool = False
    caller: int = field(default_factory=os.getpid)

    def __call__(self, rows: Array, X: Any) -> Outcome:
        end_with(self.caller)
        outcome, start = Outcome(first_row=int(rows[0])), time.perf_counter()
        try:
            if self.vectorized:
                self._run(rows, X, outcome)
            else:
                for i in range(len(rows)):
                    self._run(rows[i : i + 1], take(X, slice(i, i + 1)), outcome)
            for _ in range(self.retries):
                self._try_again(rows, X, outcome)
        except BaseException as error:  # handed back with the runs that came before it
            outcome.stopped_by = error
        outcome.seconds_per_run = (time.perf_counter() - start) / len(rows)
        return outcome

    def protect(self, prepare: Callable[[], Any] | None = None) -> None:
        """From now on, a run that crashes takes no other with it."""
        if self.sandbox is None and not isinstance(self.function, BoundCommand):
            self.sandbox = Sandboxed(self.function, self.model_args, prepare)

    def _try_again(self, rows: Array, X: Any, outcome: Outcome) -> None:
        failed, pieces = list(outcome.failures), []
        for piece in outcome.pieces:
            finite = np.isfinite(piece.y).all(axis=1)
            failed += piece.rows[~finite].tolist()
            pieces += [Piece(piece.rows[finite], piece.y[finite], piece.outputs)] * int(
                finite.any()
            )
        outcome.pieces = pieces
        for i in np.searchsorted(rows, failed):
            outcome.failures.pop(int(rows[i]), None)
            self._run(rows[i : i + 1], take(X, slice(i, i + 1)), outcome)

    def _called(self, given: Any, runs: int) -> Any:
        if isinstance(self.function, BoundCommand):
            return self.function.run(given, self.model_args, self.timeout)
        if self.sandbox is not None:
            return self.sandbox(given, self.timeout and self.timeout * runs**self.timed_by_row)
        return self.function(given, **self.model_args)

    def _run(self, rows: Array, X: Any, outcome: Outcome) -> None:
        given = X.copy()  # the model may write into its argument
        try:
            given = given if self.vectorized else one_point(self.function, given)
            raw = self._called(given, len(rows))
        except Exception as error:
            if not self.isolate or isinstance(error, Unstartable):
                raise
            if len(rows) == 1:
                said = isinstance(error, RunFailed)
                outcome.failures[int(rows[0])] = str(error) if said else traceback.format_exc()
                return
        else:
            try:
                y, outputs = as_responses(
                    raw if self.vectorized else _one_row(raw), len(rows), "model"
                )
            except ResponseError:
                if self.vectorized or not isinstance(raw, Mapping):
                    raise
                outcome.failures[int(rows[0])] = f"it returned {raw!r}."  # such as an error's text
            else:
                outcome.pieces.append(Piece(rows, y, outputs))
            return
        for half in (slice(len(rows) // 2), slice(len(rows) // 2, None)):
            if self.has_worked or outcome.pieces or len(outcome.failures) < HOPELESS:
                self._run(rows[half], take(X, half), outcome)


def take(X: Any, rows: Any) -> Any:
    return X.iloc[rows] if isinstance(X, pd.DataFrame) else X[rows]


def _one_row(raw: Any) -> Any:
    if isinstance(raw, Mapping | pd.Series):
        return {
            name: np.reshape(value, (1, -1)) if np.ndim(value) else value
            for name, value in raw.items()
        }
    if raw is None:
        raise ResponseError("`model` returned `None`; it must return a number for each output.")
    table = as_pandas(raw)
    return table if np.ndim(table) == 2 else [table]
