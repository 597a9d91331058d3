"""A folder of finished runs, each found again by its input values."""

import uuid
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._messages import listing, warn
from .._types import FilePath
from ..files import _archive as archive
from ._batch import Outcome, Piece, take
from ._identity import bound_arguments, fingerprint, parts_of

Batch = dict[str, Any]
_SAME_DRAW = 1e-7  # of an input's spread


class Checkpoint:
    def __init__(self, folder: FilePath, model_name: str) -> None:
        self.folder, self.model_name = Path(folder).expanduser().absolute(), model_name
        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"`checkpoint` must be a folder, but '{folder}' is a file.")
        self._used_before = False

    def seed(self) -> int:
        """The folder's own seed, so that a call without `rng` rebuilds the same design."""
        path = self.folder / "seed.psz"
        if not path.exists():
            self.require_writable()
        try:
            return archive.load(path)["seed"]
        except archive.DamagedFile as error:
            raise archive.DamagedFile(
                f"The seed in '{path}' is damaged, so the design cannot be rebuilt. Give the `rng` "
                "of the first call if it had one; or delete that file, to start a new design."
            ) from error

    def require_writable(self) -> None:
        """Prove, before any run, that runs can be stored."""
        seed, probe = self.folder / "seed.psz", self.folder / f".{uuid.uuid4().hex}.tmp"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            archive.save(probe if seed.exists() else seed, {"seed": uuid.uuid4().int >> 75})
            probe.unlink(missing_ok=True)
        except OSError as error:
            error.add_note(
                f"`checkpoint` '{self.folder}' cannot be written to, so nothing was run."
            )
            raise

    def open(self, model: Any, model_args: dict[str, Any]) -> "Runs":
        first_use, self._used_before = not self._used_before, True
        return Runs(self, model, model_args, first_use)


class Runs:
    """A checkpoint's runs of one model with one set of arguments."""

    def __init__(
        self, checkpoint: Checkpoint, model: Any, model_args: dict[str, Any], first_use: bool
    ) -> None:
        self.folder, self.model_name = checkpoint.folder, checkpoint.model_name
        self.model, self.first_use = model, first_use
        self.arguments, self.bound = fingerprint(model_args), bound_arguments(model)
        self.parts, self.settled = parts_of(model), False

    def _settle(self) -> None:
        """What the model changes as it runs, such as a counter or a log, is no part of it."""
        if not self.settled:
            after, self.settled = parts_of(self.model), True
            self.parts = {name: own for name, own in self.parts.items() if after.get(name) == own}
            after = bound_arguments(self.model)
            self.bound = {
                name: own if after[name] == own else "" for name, own in self.bound.items()
            }

    def store(self, X: Any, outcome: Outcome) -> None:
        if outcome.pieces:
            self._settle()
        for piece in _joined(outcome.pieces):
            usable = np.isfinite(piece.y).all(axis=1)  # the others are tried again next time
            batch = {
                "X": _keys(take(X, piece.rows[usable])),
                "y": piece.y[usable],
                "rows": piece.rows[usable],
                "outputs": piece.outputs,
                "arguments": self.arguments,
                "model": self.model_name,
                "bound": self.bound,
                "parts": self.parts,
            }
            archive.save(self.folder / f"batch-{uuid.uuid4().hex}.psz", batch)

    def store_failures(self, X: Any, outcome: Outcome, effort: list[Any]) -> None:
        """`effort` is the time-out and the retries with which they failed."""
        failures = dict(outcome.failures)
        for piece in outcome.pieces:
            failures |= dict.fromkeys(
                piece.rows[~np.isfinite(piece.y).all(axis=1)].tolist(), "it gave NaN."
            )
        if failures and outcome.stopped_by is None:
            self._settle()
            record = {
                "X": _keys(take(X, list(failures))),
                "causes": list(failures.values()),
                "effort": effort,
                "arguments": self.arguments,
                "bound": self.bound,
                "parts": self.parts,
            }
            archive.save(self.folder / f"failed-{uuid.uuid4().hex}.psz", record)

    def recall_failures(self, X: Any, effort: list[Any]) -> dict[int, str]:
        """Those that would fail again, since neither the model nor the effort has changed."""
        causes: dict[bytes, str] = {}
        for path in self.folder.glob("failed-*.psz"):
            with suppress(archive.DamagedFile):
                record = archive.load(path)
                unchanged = all(
                    self.parts.get(name) == own for name, own in record["parts"].items()
                )
                if unchanged and record["effort"] == effort and self._same_call(record):
                    causes |= {
                        row.tobytes(): cause for row, cause in zip(record["X"], record["causes"])
                    }
        rows = map(np.ndarray.tobytes, _keys(X)) if causes else ()
        return {i: causes[row] for i, row in enumerate(rows) if row in causes}

    def recall(self, X: Any, drawn: bool) -> Outcome:
        """The stored runs on rows of `X`. If they were `drawn`, their last digits may differ."""
        wanted, stored = _keys(X), self._batches()
        batches = [b for b in stored if self._same_call(b) and b["X"].shape[1] == wanted.shape[1]]
        batches = self._with_the_usual_outputs(batches)
        outcome, used = Outcome(), {}
        if batches:
            outputs = next((batch["outputs"] for batch in batches if batch["outputs"]), None)
            y = np.concatenate([_piece(batch).in_order(outputs) for batch in batches])
            known, places = (np.concatenate([batch[k] for batch in batches]) for k in ("X", "rows"))
            by_place = np.argsort(places, kind="stable")
            source = _numbered(known[by_place]).get_indexer(_numbered(wanted))
            if drawn and (source < 0).any() and not isinstance(X, pd.DataFrame):
                _match_nearly(source, wanted, known[by_place], places[by_place])
            rows = np.flatnonzero(source >= 0)
            if len(rows):
                outcome.pieces = [Piece(rows, y[by_place[source[rows]]], outputs)]
                owner = np.repeat(np.arange(len(batches)), [len(batch["y"]) for batch in batches])
                used = dict(zip(*np.unique(owner[by_place[source[rows]]], return_counts=True)))
        if stored and not used and self.first_use:
            warn(
                f"`checkpoint` '{self.folder}' holds runs of another design or other model "
                "arguments, or another command or template. They are kept but not used; to resume "
                "them, repeat their call and seed."
            )
        self._warn_of_changes([(batches[index], runs) for index, runs in used.items()])
        return outcome

    def _same_call(self, batch: Batch) -> bool:
        bound = batch.get("bound", self.bound)  # format version 1 did not record them
        return (
            batch["arguments"] == self.arguments
            and set(bound) == set(self.bound)
            and all(digest in ("", self.bound[name]) for name, digest in bound.items())
        )

    def _with_the_usual_outputs(self, batches: list[Batch]) -> list[Batch]:
        """Runs that gave other outputs than most had failed, and are made again."""
        runs: dict[Any, int] = defaultdict(int)
        for batch in batches:
            runs[_piece(batch).kind] += len(batch["y"])
        if sum(names is None for _, names in runs) > 1:
            raise ValueError(
                f"`checkpoint` '{self.folder}' holds runs with different numbers of outputs, so "
                "from several models. Use one folder per model."
            )
        width, names = max(runs, key=runs.__getitem__, default=(0, None))
        kept = {(width, names), (width, None)}
        return [batch for batch in batches if _piece(batch).kind in kept]

    def _warn_of_changes(self, used: list[tuple[Batch, int]]) -> None:
        changes: dict[str, None] = {}
        doubtful = 0
        for batch, runs in used:
            parts = batch.get("parts", {})
            own = [name for name, digest in parts.items() if self.parts.get(name, digest) != digest]
            found = [name.partition(" (Python")[0] for name in own]
            if batch["model"] != self.model_name:
                found = [f"its name, which was {batch['model']}"]
            if self.bound and "bound" not in batch:
                found.append("perhaps its bound arguments, which were not recorded")
            changes |= dict.fromkeys(found)
            doubtful += runs * bool(found)
        if changes:
            warn(
                f"{doubtful} runs of `checkpoint` '{self.folder}' are reused for "
                f"'{self.model_name}', though since they were made these differ: "
                f"{listing(changes, 4)}. To keep them, as after mending a crash, do nothing. If "
                "the model has changed its results, drop them: delete the folder, or use a new one."
            )

    def _batches(self) -> list[Batch]:
        batches = []
        for path in sorted(self.folder.glob("batch-*.psz")):
            try:
                batches.append(archive.load(path))
            except archive.DamagedFile:
                warn(f"The checkpoint file '{path}' is damaged; its runs are made again.")
        return [batch for batch in batches if len(batch["y"])]


def _piece(batch: Batch) -> Piece:
    return Piece(batch["rows"], batch["y"], batch["outputs"])


def _joined(pieces: list[Piece]) -> list[Piece]:
    """One piece for each set of outputs."""
    by_kind: dict[Any, list[Piece]] = defaultdict(list)
    for piece in pieces:
        by_kind[piece.kind].append(piece)
    return [
        Piece(
            np.concatenate([piece.rows for piece in own]),
            np.concatenate([piece.in_order(own[0].outputs) for piece in own]),
            own[0].outputs,
        )
        for own in by_kind.values()
    ]


def _match_nearly(source: Array, wanted: Array, known: Array, places: Array) -> None:
    """Match rows to the stored ones that had their place and, but for round-off, their values.

    Another release or another machine can draw the same design by other arithmetic.
    """
    stored = np.flatnonzero(places < len(wanted))
    stored = stored[source[places[stored]] < 0]
    low, middle, high = np.quantile(wanted, [0.25, 0.5, 0.75], axis=0)
    own = wanted[places[stored]]
    allowed = _SAME_DRAW * (high - low + np.abs(own - middle)) + 4 * np.spacing(np.abs(own))
    stored = stored[(np.abs(known[stored] - own) <= allowed).all(axis=1)]
    source[places[stored]] = stored


def _keys(X: Any) -> Array:
    if isinstance(X, pd.DataFrame):  # categories have no number of their own
        return pd.util.hash_pandas_object(X, index=False).to_numpy()[:, None].view(float)
    return np.ascontiguousarray(X)


def _numbered(keys: Array) -> pd.MultiIndex:
    """Each row's bytes and how often it came before, so that a repeated row keeps its own runs."""
    rows = pd.Series(keys.view(f"V{keys.itemsize * keys.shape[1]}").ravel().tolist())
    return pd.MultiIndex.from_arrays([rows, rows.groupby(rows).cumcount()])
