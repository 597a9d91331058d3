"""What is known of one design's runs, with their outputs matched by name from run to run."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, as_slice
from .._messages import ModelError, ResponseError, describe_row, listing, positions
from ._batch import HOPELESS, Outcome, Piece
from ._responses import Advice, advice_on_gaps, squeezed

_RUNS_TO_SETTLE = 5  # how many outputs a model has


@dataclass
class _Kind:
    """The runs that gave one set of outputs."""

    outputs: list[str] | None
    width: int
    pieces: list[Piece]
    runs: int = 0

    def takes(self, piece: Piece) -> bool:
        if self.outputs is None or piece.outputs is None:
            return piece.y.shape[1] == self.width
        return sorted(piece.outputs) == sorted(self.outputs)


class Ledger:
    """Runs that give other outputs than most do, such as {"error": -1}, count as failed."""

    def __init__(self, n: int, expected: list[str] | None = None, one_output: str = "") -> None:
        """`one_output` is the reason why the model must have a single output, if it must."""
        self.one_output = one_output
        self.done, self.expected = np.zeros(n, dtype=bool), expected
        self.kinds = [] if expected is None else [_Kind(expected, len(expected), [])]
        self.failures: dict[int, str] = {}
        self.stopped_by: BaseException | None = None
        self.runs, self.seconds_per_run = 0, math.inf

    @property
    def stopped(self) -> bool:
        hopeless = not self.runs and len(self.failures) >= HOPELESS
        return self.stopped_by is not None or hopeless

    def add(self, outcome: Outcome) -> None:
        for piece in outcome.pieces:
            kind = self._kind_of(piece)
            kind.outputs = kind.outputs or piece.outputs
            kind.pieces.append(piece)
            kind.runs += len(piece.rows)
            self.done[as_slice(piece.rows)] = True
            self.runs += len(piece.rows)
        self.failures.update(outcome.failures)
        self.stopped_by = self.stopped_by or outcome.stopped_by
        self.seconds_per_run = outcome.seconds_per_run or self.seconds_per_run
        # One odd run proves nothing, but it would be a waste to wait for all of them.
        settled = self.runs >= min(_RUNS_TO_SETTLE, len(self.done) - len(self.failures))
        if self.one_output and self.runs and settled and self._main().width > 1:
            problem = f"`model` has {self._main().width} outputs, but {self.one_output}."
            self.stopped_by = self.stopped_by or ResponseError(problem)

    def responses(self) -> tuple[Array, list[str] | None]:
        """`(n, k)` responses, with NaN where a run is missing, and their names."""
        if not self.kinds:
            return np.full((len(self.done), 1), np.nan), None
        kind = self._main()
        named = [piece for piece in kind.pieces if piece.outputs]
        # The first row sets the order, so that it does not depend on which worker ends first.
        first = min(named, key=lambda piece: piece.rows[0]).outputs if named else None
        outputs = self.expected or first
        if len(kind.pieces) == 1 and kind.runs == len(self.done):
            return kind.pieces[0].in_order(outputs), outputs
        y = np.full((len(self.done), kind.width), np.nan)
        for piece in kind.pieces:
            y[as_slice(piece.rows)] = piece.in_order(outputs)
        return y, outputs

    def worth_keeping(self, error: BaseException) -> Array | None:
        return squeezed(self.responses()[0]) if self.runs or isinstance(error, ModelError) else None

    def require_complete(self, X: Any, names: list[str], first_row: int, allowed: float) -> None:
        """But for `allowed` runs. `first_row` is the place of `X` in a design run in parts."""
        if self.stopped_by is not None:
            raise self.stopped_by
        failed = self.failures | self._strays()
        if len(failed) > allowed or (failed and not self.runs):
            first = min(failed)
            failures = {row + first_row: text for row, text in sorted(failed.items())}
            error = ModelError(
                f"`model` failed on {len(failures)} of {len(X)} runs, at rows "
                f"{positions(failures)}. Row {positions([first + first_row])} has "
                f"{describe_row(X, first, names)} and {_cause(failed[first])}\n"
                f"{self._way_on(len(failed), first_row + len(X), first_row)}"
            )
            error.failures = failures
            raise error

    def _way_on(self, failed: int, runs: int, earlier: int) -> str:
        """What the user can do next, when `earlier` of the `runs` belong to a previous part."""
        if not self.runs and not earlier:
            return (
                "No run has worked, so the fault lies in the model or in the way it is called. "
                "Mend that: there is nothing to impute from."
            )
        return (
            f"The {self._main().runs if self.kinds else 0} finished runs are in this error's `y`, "
            "and in the `checkpoint` if there is one. "
            f"{advice_on_gaps(failed, runs, Advice.MODEL)}"
        )

    def _main(self) -> _Kind:
        return self.kinds[0] if self.expected else max(self.kinds, key=lambda kind: kind.runs)

    def _kind_of(self, piece: Piece) -> _Kind:
        for kind in self.kinds:
            if kind.takes(piece):
                return kind
        if piece.outputs is None and self.kinds and not any(kind.outputs for kind in self.kinds):
            raise ResponseError(
                f"`model` gave {piece.y.shape[1]} outputs for row {positions(piece.rows[:1])} but "
                f"{self.kinds[0].width} before. Return the same outputs for every row, and use a "
                "new `checkpoint` folder if the model has changed."
            )
        self.kinds.append(_Kind(piece.outputs, piece.y.shape[1], []))
        return self.kinds[-1]

    def _strays(self) -> dict[int, str]:
        def described(kind: _Kind) -> str:
            return listing(kind.outputs) if kind.outputs else f"{kind.width} without names"

        main = self._main() if self.kinds else None
        return {
            int(row): f"it gave the outputs {described(kind)}, where others give {described(main)}."
            for kind in self.kinds
            if main is not None and kind is not main
            for piece in kind.pieces
            for row in piece.rows
        }


def _cause(failure: str) -> str:
    if "Traceback (most recent call last)" in failure.partition("\n")[0]:
        return f"raised: {failure.strip().splitlines()[-1]}"
    return f"failed: {failure}"
