"""Running the model on one batch of rows. This is the code that travels to workers."""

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
from ._responses import as_responses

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


@dataclass
class BatchRunner:
    function: Callable[..., Any]
    model_args: dict[str, Any]
    vectorized: bool
    isolate: bool  # whether an exception is traced to its rows, or ends the work as itself

    def __call__(self, rows: Array, X: Any) -> Outcome:
        outcome, start = Outcome(), time.perf_counter()
        try:
            if self.vectorized:
                self._run(rows, X, outcome)
            else:
                for i in range(len(rows)):
                    self._run(rows[i : i + 1], take(X, slice(i, i + 1)), outcome)
        except BaseException as error:  # handed back with the runs that came before it
            outcome.stopped_by = error
        outcome.seconds_per_run = (time.perf_counter() - start) / len(rows)
        return outcome

    def _run(self, rows: Array, X: Any, outcome: Outcome) -> None:
        given = X.copy()  # the model may write into its argument
        try:
            raw = self.function(given if self.vectorized else take(given, 0), **self.model_args)
        except Exception:
            if not self.isolate:
                raise
            if len(rows) == 1:
                outcome.failures[int(rows[0])] = traceback.format_exc()
                return
        else:
            try:
                y, outputs = as_responses(
                    raw if self.vectorized else _one_row(raw), len(rows), "model"
                )
            except ResponseError:
                if self.vectorized or not isinstance(raw, Mapping):
                    raise
                outcome.failures[int(rows[0])] = f"It returned {raw!r}."  # such as an error's text
            else:
                outcome.pieces.append(Piece(rows, y, outputs))
            return
        for half in (slice(len(rows) // 2), slice(len(rows) // 2, None)):
            if outcome.pieces or len(outcome.failures) < HOPELESS:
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
