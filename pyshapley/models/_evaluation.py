"""The runs of a model on a design, or on one part of a design that grows, from start to end."""

import sys
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Array
from .._progress import progress_bar, wanted
from ._batch import HOPELESS, BatchRunner
from ._batch_sizes import Batches
from ._checkpoint import Record
from ._command import BoundCommand, warn_of_bookkeeping
from ._dispatch import run_batches
from ._ledger import Ledger
from ._outcomes import Outcome, Piece
from ._processes import GUARDIAN
from ._responses import FEWEST_FINISHED, MOST_MISSING, failed_rows
from ._stored_runs import StoredRuns
from ._workers import worker_count


@dataclass
class History:
    """What the earlier parts of a design have shown."""

    rows: int = 0
    failed: int = 0
    usual: Piece | None = None  # with the model's true outputs
    doubts: list[str] = field(default_factory=list)  # on what reaches a program
    told_changes: set[str] = field(default_factory=set)
    failure_files: list[str] = field(default_factory=list)  # in the checkpoint
    unstored_failures: dict[str, Record] = field(default_factory=dict)


@dataclass
class Evaluation:
    """`model` is the `Model`, whose settings apply. `stored` is None without a checkpoint."""

    model: Any
    X: Any
    runner: BatchRunner
    ledger: Ledger
    stored: StoredRuns | None
    history: History
    is_drawn: bool  # whether `X` is a study's design, and not points that the user gave

    def __post_init__(self) -> None:
        self.imputes = self.model.missing == "impute"
        self.is_recalled = np.zeros(len(self.X), dtype=bool)

    def recall(self) -> int:
        """Enter what the checkpoint knows, warn of what is odd, and count the runs it spared."""
        stored, ledger = self.stored, self.ledger
        if stored is None:
            return 0
        runs = stored.recall(self.is_drawn, with_marked=self.imputes)
        failures = Outcome()
        if self.imputes:
            failures = stored.recall_failures(~_rows_of(runs, len(self.X)))
            marked = sum(stored.choice.has_failed(piece).sum() for piece in runs.pieces)
            if not self._is_bearable(marked + _rows_of(failures, len(self.X)).sum()):
                # They would end the study at once, and their cause may have passed.
                runs, failures = stored.recall(self.is_drawn, with_marked=False), Outcome()
            self.history.failure_files += stored.failure_files
        ledger.add(runs)
        reused = ledger.runs
        ledger.add(failures, is_chosen=True)
        self.is_recalled = _rows_of(runs, len(self.X)) | _rows_of(failures, len(self.X))
        if not self.is_recalled.all():
            stored.checkpoint.require_writable()
            stored.warn_of_other_runs(~self.is_recalled)
        if set(stored.changes) - self.history.told_changes:
            self.history.told_changes.update(stored.changes)
            stored.warn_of_changes()
        if reused and wanted(self.model.progress):
            folder = stored.checkpoint.folder
            print(f"Reused {reused} of {len(self.X)} runs from {folder}", file=sys.stderr)
        return reused

    def run_the_rest(self) -> None:
        """Run the rows that were not recalled, and store each batch as it comes in."""
        model, runner, n = self.model, self.runner, len(self.X)
        missing: Any = np.flatnonzero(~self.is_recalled) if self.is_recalled.any() else range(n)
        is_program = isinstance(runner.function, BoundCommand)
        has_workers = model.executor is not None or worker_count(model.n_jobs, None) > 1
        batches = Batches(
            self.X, missing, self.ledger, model.batch_size or (1 if is_program else None),
            model.vectorized and runner.seed is None, model.timeout,
            watched=has_workers or self.stored is not None or wanted(model.progress),
        )  # fmt: skip
        is_first_reading = is_program and not runner.choice.outputs and not self.history.rows
        bar = progress_bar(model.progress, n, "run", n - len(missing))

        def receive(outcome: Outcome) -> None:
            nonlocal is_first_reading
            if self.stored is not None:
                self.stored.store(outcome)
            self.ledger.add(outcome)
            runner.has_worked = bool(self.ledger.runs)
            bar.update(len(outcome.failures) + sum(len(p.rows) for p in outcome.pieces))
            if is_first_reading and outcome.pieces:
                is_first_reading = False
                warn_of_bookkeeping(outcome.pieces[0].outputs or [])

        try:
            with bar:
                run_batches(runner, batches, model.n_jobs, model.executor, receive)
        finally:
            if runner.sandbox is not None:
                runner.sandbox.release()
            GUARDIAN.dismiss()
            if self.stored is not None:
                self.stored.close()

    def allowed_failures(self) -> float:
        """How many runs may fail here. The study decides, so a small part gets some more."""
        return max(MOST_MISSING * (self.history.rows + len(self.X)), HOPELESS) * self.imputes

    def conclude(self, y: Array) -> None:
        """Add this part, with its `(n, k)` responses, to the history, and settle its failures.

        A checkpoint remembers failures only while the study can go on with them. Those that end it
        may come from an outage, and so are tried again by the next call.
        """
        history, ledger = self.history, self.ledger
        failed = failed_rows(y) if self.imputes else np.arange(0)
        if self.stored is not None and self.imputes and ledger.stopped_by is None:
            self._note_failures(self.stored, failed[~self.is_recalled[failed]], y)
            if self._is_bearable(len(failed)):
                while history.unstored_failures:
                    file, record = history.unstored_failures.popitem()
                    self.stored.checkpoint.save(file, record)
                    history.failure_files.append(file)
            else:
                while history.failure_files:
                    self.stored.checkpoint.delete(history.failure_files.pop())
        history.rows, history.failed = history.rows + len(y), history.failed + len(failed)
        history.usual = ledger.usual_piece()

    def _note_failures(self, stored: StoredRuns, rows: Array, y: Array) -> None:
        known, usual = self.ledger.all_failures(), self.ledger.usual_piece()
        # A run that lacks only some outputs keeps the others, as it does in the study.
        is_partial = np.isfinite(y[rows]).any(axis=1)
        causes = {row: known.get(row, "it gave NaN.") for row in rows[~is_partial].tolist()}
        partial = None
        if usual is not None and is_partial.any():
            outputs = self.ledger.responses()[1]
            partial = Piece(rows[is_partial], y[rows[is_partial]], outputs)
        self.history.unstored_failures |= stored.failure_records(causes, partial)

    def _is_bearable(self, failed: int) -> bool:
        """Whether a study could impute that many failures of this part, and the earlier ones."""
        failed, rows = self.history.failed + failed, self.history.rows + len(self.X)
        is_enough = not self.is_drawn or rows - failed >= FEWEST_FINISHED
        return not failed or (failed <= MOST_MISSING * rows and is_enough)


def _rows_of(outcome: Outcome, n: int) -> Array:
    """Mark the rows of which an outcome tells."""
    is_told = np.zeros(n, dtype=bool)
    is_told[list(outcome.failures)] = True
    for piece in outcome.pieces:
        is_told[piece.rows] = True
    return is_told
