"""One call's use of a model, over all the parts of its design."""

import inspect
import sys
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._layout import Blur
from .._messages import ResponseError, keeping_runs, listing
from .._progress import progress_bar, wanted
from ..files._checkpoint import LONG_STUDY, Checkpoint, Files, PrivateCheckpoint, Record
from ..inputs._families import Sketch
from ..inputs._labels import ValueTypes
from ._adapters import adapt, input_matching, require_arguments, require_seed_taken
from ._batch import HOPELESS, BatchRunner, take
from ._choice import Choice
from ._command import BoundCommand, require_sound_deck, warn_of_bookkeeping
from ._dispatch import Batches, InRounds, Receiver, run_batches, worker_count
from ._identity import Identity, digest
from ._ledger import Ledger
from ._noise import UNSEEDED, Noise, require_free_keyword, with_seeds
from ._outcomes import Outcome, Piece
from ._repeats import Derive, Repeats, Runs, rival_runs
from ._responses import FEWEST_FINISHED, IN_EVENT, MOST_MISSING, squeezed
from ._stored_runs import WAYS_ON, DesignKeys, Maker, StoredRuns

_OF_A_STUDY = (
    "To study a function of the responses, such as their logarithm, use `derive` and not `tell`; "
    "for another model, make a new study. If its results are the same, as after mending a crash, "
    'or differ by a noise that had not shown, give `reuse="trust"` to `Model`.'
)


class Runner:
    """A `Model` with its further arguments, for the length of one call.

    `earlier` holds the runs of a study on which the call builds, until they have been checked.
    `trusted` counts the stored runs that were taken without a check. `derive` turns the model's
    responses, with their names and their points, into the study's.
    """

    def __init__(self, model: Any, arguments: dict[str, Any], of_event: bool = False) -> None:
        self.model, self.arguments, self.missing = model, arguments, model.missing
        self.choice: Choice = replace(model._choice, takes_infinite=of_event)
        self.is_unmarked, self.blur = self.choice.is_unmarked, Blur()
        if arguments:
            options = set(inspect.signature(type(model)).parameters) - {"f"}
            require_arguments(model.f, set(arguments), options)
        may_write = model.checkpoint is None
        self.checkpoint = model._store or PrivateCheckpoint(may_write, model._elapsed)
        self.earlier: Runs | None = None
        self.derive: Derive | None = None
        self.trusted, self._checked = 0, set[Maker]()
        self._history, self._plans = _History(), list[Files]([model._notes.copy])
        self._stored: StoredRuns | None = None

    def close(self) -> Path | None:
        """End the call. Return its private folder, if it had no checkpoint and has proved long."""
        return self.checkpoint.close() if self.model._store is None else None

    def planned(self, key: Any, law: Sketch, draw: Callable[[], Any]) -> Any:
        """Return the points that the checkpoint has planned for this `key` and law, or else `draw`.

        Round-off can change a design wholly, so a design that was begun is never drawn again. A new
        plan is stored just before its first run.
        """
        if self.model._store is not None:
            for plan in self.checkpoint.records(f"plan-{digest(key)[:32]}").values():
                if law.is_same_as(plan["law"]):
                    return plan["points"]
        points = draw()

        def files() -> dict[str, Record]:
            name = f"plan-{digest(key)[:32]}-{uuid.uuid4().hex}.psz"
            return {name: {"law": law.values, "points": points}}

        self._plans.append(files)
        return points

    def __call__(
        self, X: Any, names: list[str], first_row: int = 0, outputs: list[str] | None = None, *,
        drawn: bool = True, types: ValueTypes | None = None, one_output: str = "",
        seeds: Array | None = None, copies: float = 2,
    ) -> tuple[Array, list[str] | None]:  # fmt: skip
        """Return the `(n, k)` responses to `X`, and their names.

        Whatever is raised has the finished runs as its `y`. For a design that is run in parts,
        `first_row` and `outputs` say what came before. `drawn` says that a study drew `X`. `types`
        are those in which a one-point model that takes keywords gets its inputs. `one_output` is
        the reason, if any, to stop as soon as the model shows several outputs. A noisy model's runs
        have `seeds`, which are drawn here if none are given. The caller will hold that many
        `copies` of all the responses at once.
        """
        model, runner = self.model, self._batch_runner(names, types)
        if model.noisy and seeds is None:
            rng = check.generator(self.checkpoint.seed())
            seeds = Noise(check.new_seed(rng), None).seeds(len(X))
        design = self._design(X, names, seeds)
        stored = self._begin(runner, X, design, first_row)
        makers = stored.by_maker(drawn) if model._store is not None else {}
        self._check(runner, names, {maker: Runs(X, made, seeds) for maker, made in makers.items()})
        points, (X, names) = X, (X, names) if model.seed is None else (design.X, design.names)
        usual = self._usual(self.derive.source if self.derive else outputs)
        held = copies * (first_row + len(X))
        ledger = Ledger(len(X), self.choice, usual, one_output, held, model.missing != "raise")
        evaluation = _Evaluation(model, X, runner, ledger, stored, self._history, drawn)
        reused = evaluation.recall()
        model.reused += reused
        self.trusted += reused * (model.reuse == "trust")

        def finished(error: BaseException) -> Array | None:
            if self.derive is None:
                return ledger.worth_keeping(error)
            return squeezed(self.derive(*ledger.responses(), points)[0]) if ledger.runs else None

        with keeping_runs(finished):
            if not evaluation.is_recalled.all():
                while self._plans:
                    self.checkpoint.save(self._plans.pop(0))
                evaluation.run_the_rest()
            model.failures |= {r + first_row: cause for r, cause in ledger.all_failures().items()}
            allowed = evaluation.allowed_failures()
            if ledger.stopped_by is None:
                y, outputs = ledger.responses()
                evaluation.conclude(y, outputs)
                self.blur = ledger.blur
            ledger.require_complete(X, names, first_row, allowed)
        return (y, outputs) if self.derive is None else self.derive(y, outputs, points)

    def older_points(self, empty: Any, names: list[str]) -> tuple[Array, Array | None]:
        """Return the points of the runs that earlier releases left in the checkpoint, as numbers.

        `empty` is a design of no rows, in today's form. A noisy model's runs have seeds too.
        """
        model, d = self.model, len(names)
        design = self._design(empty, names, np.arange(0))
        batches = [b for b in self.checkpoint.records("batch").values() if b["is_older"]]
        has_points = [b for b in batches if b["X"].shape[1] == len(design.names)]  # not hashes
        found = [(keys, b["rows"]) for b in has_points if (keys := design.aligned(b)) is not None]
        if not found:
            return np.empty((0, d)), None
        keys, places = map(np.concatenate, zip(*found))
        points = design.numbers_of(keys[np.argsort(places, kind="stable")])
        points = points[np.isfinite(points).all(axis=1)]
        points = points[np.sort(np.unique(points, axis=0, return_index=True)[1])]
        return points[:, :d], points[:, d].astype(int) if model.noisy else None

    def check_earlier(self, names: list[str], types: ValueTypes | None) -> None:
        """Check the `earlier` runs now, and not before the first new one."""
        self._check(self._batch_runner(names, types), names, {})

    def _design(self, X: Any, names: list[str], seeds: Array | None) -> DesignKeys:
        if self.model.noisy and seeds is not None:
            X, names = with_seeds(X, names, self.model.seed or UNSEEDED, seeds)
        return DesignKeys(X, names, input_matching(self.model.f, self.model.takes, X))

    def _begin(self, runner: BatchRunner, X: Any, design: DesignKeys, first_row: int) -> StoredRuns:
        """Turn to a part of the design. Before the first, refuse what is known to be wrong."""
        model, is_first = self.model, self._stored is None
        if self._stored is None:
            if isinstance(runner.function, BoundCommand):
                require_sound_deck(runner.function, X, self.arguments)
            identity, effort = Identity(model.f, self.arguments), [model.timeout, model.retries]
            self._stored = StoredRuns(self.checkpoint, identity, self.choice, effort)
            model.reused, model.failures, self._history.rows = 0, {}, first_row
        self._stored.design = design
        if is_first and model._store is not None:
            _ = self._stored.identity.parts  # before any run can change them
            if model.reuse == "check":
                self._stored.require_unchanged()
        return self._stored

    def _usual(self, outputs: list[str] | None) -> Piece | None:
        """Return a piece with the outputs of the earlier rows, which another call may have run."""
        history, usual = self._history, self._history.usual
        if outputs is not None and usual is not None and set(usual.outputs or ()) == set(outputs):
            history.usual = usual.of_columns(pd.Index(usual.outputs).get_indexer(outputs), outputs)
        elif outputs is not None:
            history.usual = Piece(np.arange(1), np.full((1, len(outputs)), np.nan), outputs)
        return history.usual

    def _batch_runner(self, names: list[str], types: ValueTypes | None) -> BatchRunner:
        model, given = self.model, set(self.arguments)
        types = None if model.vectorized else types or [None] * len(names)
        keyword = None if getattr(model.f, "splits_seeds", False) else model.seed  # as R does
        if keyword is not None:
            require_free_keyword(keyword, names, self.arguments)
            require_seed_taken(model.f, keyword)
            given.add(keyword)
        runner = BatchRunner(
            adapt(model.f, names, model.takes, given, types), self.arguments, model.vectorized,
            model._isolate, model.timeout, bool(model.batch_size), model.retries, self.choice,
            keyword,
        )  # fmt: skip
        if model.timeout and not isinstance(model.executor, InRounds):  # which keeps the time
            runner.protect()
        return runner

    def _check(self, runner: BatchRunner, names: list[str], stored: dict[Maker, Runs]) -> None:
        """Have the model repeat some of the runs that are about to be used, and refuse the odd."""
        if self.model.reuse == "trust":
            if any(len(rival_runs(runs, stored.values()).rows) for runs in stored.values()):
                raise ResponseError(
                    f"'{self.checkpoint.folder}' holds different runs at the same points, from "
                    'several models. Leave out `reuse="trust"`, so that repeats tell them apart.'
                )
            self.trusted += 0 if self.earlier is None else len(self.earlier.responses.rows)
            self.earlier = None
            return
        new = [maker for maker in stored if maker not in self._checked]
        repeats = Repeats(self.model, runner, names, sources=len(new) + (self.earlier is not None))
        if self.earlier is not None and (odd := repeats.of(self.earlier, self.derive)):
            raise ResponseError(
                f"`model` does not repeat the study's runs: {odd}. No other run was made. "
                f"{_OF_A_STUDY}"
            )
        refused = {}
        for maker in new:
            rivals = rival_runs(stored[maker], stored.values())
            runs = stored[maker]._replace(responses=rivals) if len(rivals.rows) else stored[maker]
            if odd := repeats.of(runs):
                refused[maker] = odd
        self._checked |= set(new) - set(refused)
        if refused and self._stored is not None:
            self._stored.refused |= set(refused)
            if not (self._checked and self._stored.has_several_arguments):
                raise ResponseError(
                    f"`model` has changed since the runs in '{self.checkpoint.folder}' were made: "
                    f"{refused.popitem()[1]}. No other run was made. {WAYS_ON} A model that draws "
                    "random numbers needs `noisy=True`."
                )
        self.earlier = None


@dataclass
class _History:
    """What the earlier parts of a design have shown."""

    rows: int = 0
    failed: int = 0
    takes_two_rows: bool = False
    usual: Piece | None = None  # with the model's true outputs
    unstored_failures: dict[str, Record] = field(default_factory=dict)


@dataclass
class _Evaluation:
    """The runs on one part of a design, by the settings of `model`. `runner` makes its batches."""

    model: Any
    X: Any
    runner: BatchRunner
    ledger: Ledger
    stored: StoredRuns
    history: _History
    is_drawn: bool  # whether `X` is a study's design, and not points that the user gave

    def __post_init__(self) -> None:
        self.imputes = self.ledger.imputes
        self.is_recalled = np.zeros(len(self.X), dtype=bool)

    def recall(self) -> int:
        """Enter what the checkpoint knows, and count the runs that it spared."""
        stored, ledger, checkpoint = self.stored, self.ledger, self.stored.checkpoint
        if not isinstance(checkpoint, Checkpoint):
            return 0
        runs = stored.recall(self.is_drawn, with_marked=self.imputes)
        failures = Outcome()
        if self.imputes:
            is_open, is_checked = ~_rows_of(runs, len(self.X)), self.model.reuse == "check"
            failures = stored.recall_failures(is_open, is_checked)
            marked = sum(stored.choice.has_failed(piece).sum() for piece in runs.pieces)
            if not self._is_bearable(marked + _rows_of(failures, len(self.X)).sum()):
                # They would end the study at once, and their cause may have passed.
                runs, failures = stored.recall(self.is_drawn, with_marked=False), Outcome()
        ledger.add(runs)
        reused = ledger.runs
        ledger.add(failures, is_chosen=True)
        self.is_recalled = _rows_of(runs, len(self.X)) | _rows_of(failures, len(self.X))
        if not self.is_recalled.all():
            checkpoint.require_writable()
            if not self.history.rows:
                stored.warn_of_other_runs(~self.is_recalled)
        if reused and wanted(self.model.progress):
            told = f"Reused {reused} of {len(self.X)} runs from {checkpoint.folder}"
            print(told, file=sys.stderr)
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
            watched=has_workers or bool(model.checkpoint) or wanted(model.progress),
        )  # fmt: skip
        bar = progress_bar(model.progress, n, "run", n - len(missing))

        def receive(outcome: Outcome) -> None:
            is_first = not runner.has_worked and not self.history.rows
            edited = self.stored.identity.edited_programs(is_first)
            if edited and model.reuse == "check":
                self.ledger.stopped_by = self.ledger.stopped_by or ResponseError(
                    f"`model` was changed while it ran, so the study was stopped, and no later run "
                    f"is kept. These differ: {listing(edited, 4)}. {WAYS_ON}"
                )
                return
            self.stored.store(outcome)
            self.ledger.add(outcome)
            runner.has_worked = bool(self.ledger.runs)
            bar.update(len(outcome.failures) + sum(len(p.rows) for p in outcome.pieces))
            if is_first and outcome.pieces and is_program and not runner.choice.outputs:
                warn_of_bookkeeping(outcome.pieces[0].outputs or [])

        is_one_call = batches.vectorized and not (batches.watched or batches.size or model.timeout)
        with bar:
            if is_one_call and runner.isolate and model.checkpoint is None and n > 4:
                self._time_last_rows(batches, receive)
            run_batches(runner, batches, model.n_jobs, model.executor, receive)

    def _time_last_rows(self, batches: Batches, receive: Receiver) -> None:
        """Run two rows, to learn whether one call on all the others would be too long to lose."""
        rows = np.arange(len(self.X) - 2, len(self.X))
        outcome = self.runner(rows, take(self.X, rows))
        has_failed = any(self.runner.choice.has_failed(piece).any() for piece in outcome.pieces)
        # A function that needs more rows than two gets these again, among the others.
        has_failed &= not self.history.takes_two_rows
        is_sound = not (has_failed or outcome.failures or outcome.stopped_by)
        self.history.takes_two_rows |= is_sound
        if is_sound or isinstance(outcome.stopped_by, KeyboardInterrupt | SystemExit):
            batches.missing = batches.missing[:-2]
            receive(outcome)
        self.ledger.seconds_per_run = outcome.seconds_per_run
        batches.is_long = outcome.seconds_per_run * len(self.X) > LONG_STUDY

    def allowed_failures(self) -> float:
        """How many runs may fail here. The study decides, so a small part gets some more."""
        if self.model.missing == IN_EVENT:
            return np.inf
        return max(MOST_MISSING * (self.history.rows + len(self.X)), HOPELESS) * self.imputes

    def conclude(self, y: Array, outputs: list[str] | None) -> None:
        """Add this part, with its `(n, k)` responses, to the history, and settle its failures.

        A checkpoint remembers failures only while the study can go on with them. Those that end it
        may come from an outage, and so are tried again by the next call.
        """
        history, ledger = self.history, self.ledger
        failed = self.runner.choice.lacking(y, outputs, True) if self.imputes else np.arange(0)
        stored, checkpoint = self.stored, self.stored.checkpoint
        if isinstance(checkpoint, Checkpoint) and self.imputes:
            self._note_failures(failed[~self.is_recalled[failed]], y, outputs)
            if self._is_bearable(len(failed)):
                checkpoint.save(history.unstored_failures.copy)
                stored.failure_files += history.unstored_failures
                history.unstored_failures.clear()
            else:
                while stored.failure_files:
                    checkpoint.delete(stored.failure_files.pop())
        history.rows, history.failed = history.rows + len(y), history.failed + len(failed)
        history.usual = ledger.usual_piece()

    def _note_failures(self, rows: Array, y: Array, outputs: list[str] | None) -> None:
        known = self.ledger.all_failures()
        # A run that lacks only some outputs keeps the others, as it does in the study.
        is_partial = np.isfinite(y[rows]).any(axis=1)
        causes = {row: known.get(row, "it gave NaN.") for row in rows[~is_partial].tolist()}
        partial = Piece(rows[is_partial], y[rows[is_partial]], outputs)
        self.history.unstored_failures |= self.stored.failure_records(causes, partial)

    def _is_bearable(self, failed: int) -> bool:
        """Whether a study could impute that many failures of this part, and the earlier ones."""
        failed, rows = self.history.failed + failed, self.history.rows + len(self.X)
        is_enough = not self.is_drawn or rows - failed >= FEWEST_FINISHED
        are_few = failed <= MOST_MISSING * rows and is_enough
        return not failed or are_few or self.model.missing == IN_EVENT


def _rows_of(outcome: Outcome, n: int) -> Array:
    """Mark the rows of which an outcome tells."""
    is_told = np.zeros(n, dtype=bool)
    is_told[list(outcome.failures)] = True
    for piece in outcome.pieces:
        is_told[piece.rows] = True
    return is_told
