"""A checkpoint's runs of one model on one design: finding them again, and adding to them."""

import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._messages import listing, warn
from ._checkpoint import Checkpoint, Record
from ._choice import Choice
from ._identity import Comparison, Identity
from ._older_batches import OlderIdentity
from ._outcomes import Group, Outcome, Piece, add_to_groups, joined, usual_group
from ._row_matching import SAME_DRAW, SAME_GIVEN_VALUE, DesignKeys, roughly_same_draws


class _Candidate(NamedTuple):
    """The runs of one file that today's call could use, if the design has their points."""

    file: str
    piece: Piece  # whose `rows` are positions in that file
    keys: Array
    places: Array  # in the design that they were made for
    changes: list[str]
    is_from_first_format: bool


@dataclass
class StoredRuns:
    """`effort` holds the time-out and the retries, with which a failure was met."""

    checkpoint: Checkpoint
    model: Any
    model_name: str
    model_args: dict[str, Any]
    design: DesignKeys
    choice: Choice
    effort: list[Any]

    def __post_init__(self) -> None:
        self.identity = Identity(self.checkpoint.folder, self.model, self.model_args)
        self._older = OlderIdentity(self.model, self.model_args)
        self._batches = self.checkpoint.records("batch")
        self._updated = {name for b in self._batches.values() for name in b.get("updated", ())}
        self._tallies = {name for b in self._batches.values() for name in b.get("tallies", ())}
        self._comparisons: dict[int, Comparison] = {}
        self.changes: dict[str, None] = {}  # since the runs that were recalled, in order
        self.doubtful_runs = 0
        self.failure_files: list[str] = []  # those that were recalled

    def recall(self, is_drawn: bool, with_marked: bool) -> Outcome:
        """Return the stored runs on the design's rows.

        If the design `is_drawn`, their last digits may differ. `with_marked` takes in the runs
        that have since been declared failures, by a new marker.
        """
        if self.checkpoint.unused is None:
            self.checkpoint.unused = {
                file: np.full(len(batch["y"]), True) for file, batch in self._batches.items()
            }
        candidates = self._with_usual_outputs(list(self._candidates(with_marked)))
        if not candidates:
            return Outcome()
        sources, is_rough = self._sources(candidates, is_drawn)
        rows = np.flatnonzero(sources >= 0)
        rows = rows[np.argsort(sources[rows])]
        starts = np.cumsum([0, *(len(candidate.keys) for candidate in candidates)])
        bounds, pieces = np.searchsorted(sources[rows], starts), []
        for candidate, start, low, high in zip(candidates, starts, bounds, bounds[1:]):
            if high > low:
                found = np.sort(rows[low:high])
                used = candidate.piece.of_rows(sources[found] - start)
                self._note_use(candidate, used.rows, bool(is_rough[found].any()))
                pieces.append(used._replace(rows=found))
        return Outcome([_in_row_order(piece) for piece in joined(pieces)])

    def recall_failures(self, is_open: Array) -> Outcome:
        """Return the failures on open rows that would come again, as nothing has changed."""
        outcome, is_open = Outcome(), is_open.copy()
        for file, record in self.checkpoint.records("failed").items():
            settings = [record["effort"], record.get("chosen", []), record.get("markers", [])]
            if settings != [self.effort, [*self.choice.outputs], [*self.choice.markers]]:
                continue
            is_same_call, changes = self._compared(record)
            keys = self.design.aligned(record)
            is_changed = any(not change.startswith("perhaps") for change in changes)
            if keys is None or not is_same_call or is_changed:
                continue
            sources = self.design.exact_matches(keys)
            rows = np.flatnonzero((sources >= 0) & is_open)
            if len(rows):
                is_open[rows] = False
                self.failure_files.append(file)
                if "y" in record:
                    outcome.pieces.append(_piece(record).of_rows(sources[rows])._replace(rows=rows))
                else:
                    causes = [record["causes"][source] for source in sources[rows]]
                    outcome.failures |= dict(zip(rows.tolist(), causes))
        return outcome

    def store(self, outcome: Outcome) -> None:
        """Write a batch's finished runs. Those with NaN are left to be tried again."""
        for number, piece in enumerate(joined(outcome.pieces)):
            chosen = Choice(self.choice.outputs).kept(piece)
            is_finished: Any = np.isfinite((chosen or piece).y).all(axis=1)
            if is_finished.any():
                record = self._record(piece.of_rows(is_finished))
                self.checkpoint.save(f"batch-{outcome.label}{number or ''}.psz", record)

    def failure_records(self, causes: dict[int, str], with_gaps: Piece | None) -> dict[str, Record]:
        """Return the files that would remember failed runs, and those that lack some outputs."""
        records = []
        if causes:
            rows = np.array(list(causes))
            records.append(self._about(rows) | {"causes": list(causes.values())})
        if with_gaps is not None and len(with_gaps.rows):
            records.append(self._record(with_gaps))
        return {f"failed-{uuid.uuid4().hex}.psz": r | {"effort": self.effort} for r in records}

    def warn_of_changes(self) -> None:
        warn(
            f"{self.doubtful_runs} runs of `checkpoint` '{self.checkpoint.folder}' are reused for "
            f"'{self.model_name}', though since they were made these differ: "
            f"{listing(self.changes, 4)}. To keep them, as after mending a crash, do nothing. If "
            "the model has changed its results, drop them: delete the folder, or use a new one."
        )

    def warn_of_other_runs(self, is_missing: Array) -> None:
        """Warn, once, if runs are about to be made where the folder holds others that went unused.

        A few rows can agree by chance, so it takes more unused runs than reused ones.
        """
        unused = self.checkpoint.unused or {}
        places = [b["rows"][unused[file]] for file, b in self._batches.items() if file in unused]
        taken = np.unique(np.concatenate([np.arange(0), *places]))
        rivals = is_missing[taken[taken < len(is_missing)]].sum()
        has_served = not all(mask.all() for mask in unused.values())
        if rivals > np.sum(~is_missing) or (len(taken) and not has_served):
            unused.clear()
            is_old = any("bound" not in b and "inputs" not in b for b in self._batches.values())
            warn(
                f"`checkpoint` '{self.checkpoint.folder}' holds runs of another design or other "
                "model arguments, or another command or template. They are kept but not used; to "
                "resume them, repeat their call and seed, with the same inputs in the same order."
                + ' When they were made, `from_data` always had `copula="gaussian"`.'
                * is_old
            )

    def close(self) -> None:
        """Take leave of the model, after runs that may have updated it."""
        if edited := self.identity.close():
            warn(
                f"While '{self.model_name}' was running, this changed: {listing(edited, 4)}. If "
                "that changed its results, the runs are of two models: drop them, by deleting "
                f"`checkpoint` '{self.checkpoint.folder}'."
            )

    def _about(self, rows: Array) -> Record:
        """What every file says of its runs: their points, and the call that made them."""
        return self.identity.record() | {
            "X": self.design.values[rows],
            "rows": rows,
            "inputs": self.design.names,
            "labels": self.design.label_orders(),
            "model": self.model_name,
            "chosen": list(self.choice.outputs),
            "markers": list(self.choice.markers),
        }

    def _record(self, piece: Piece) -> Record:
        responses = {"y": piece.y, "outputs": piece.outputs, "wording": piece.wording}
        return self._about(piece.rows) | responses

    def _compared(self, record: Record) -> Comparison:
        if "inputs" not in record:
            is_same_call, changes = self._older.compared_with(record)
            if self.design.matching != "position" and "parts" in record:
                changes = [*changes, "perhaps the names or the order of its inputs, not recorded"]
        else:
            parts = record["parts"]
            if id(parts) not in self._comparisons:
                updated = self._updated | set(record["updated"])
                tallies = self._tallies | set(record["tallies"])
                self._comparisons[id(parts)] = self.identity.compared_with(parts, updated, tallies)
            is_same_call, changes = self._comparisons[id(parts)]
            changes = changes + [
                f"the order of the labels of {name}"
                for name, labels in self.design.label_orders().items()
                if any(old != new for old, new in zip(record["labels"].get(name, labels), labels))
            ]
        if record.get("model", self.model_name) != self.model_name:
            changes = [f"its name, which was {record['model']}", *changes]
        return Comparison(is_same_call, changes)

    def _candidates(self, with_marked: bool) -> Iterator[_Candidate]:
        for file, batch in self._batches.items():
            # Beside outputs that were chosen by name, others were only kept if they were plain.
            is_by_name = self.choice.outputs and self.choice.names == [*self.choice.outputs]
            is_whole = not any(isinstance(item, str) for item in batch.get("chosen", ()))
            serves = is_by_name or is_whole or batch["chosen"] == [*self.choice.outputs]
            if not len(batch["y"]) or not serves:
                continue
            is_same_call, changes = self._compared(batch)
            keys, piece = self.design.aligned(batch), _piece(batch)
            if not is_same_call or keys is None or self.choice.kept(piece) is None:
                continue
            # A failure that was known as one is only remembered in a file of failed runs.
            markers = set(self.choice.markers)
            markers &= set(batch.get("markers", ())) if with_marked else markers
            is_sound = ~Choice(self.choice.outputs, tuple(markers)).has_failed(piece)
            self._note_served(file, np.flatnonzero(~is_sound))
            if is_sound.any():
                is_first = "parts" not in batch
                places = batch["rows"][is_sound]
                piece = piece.of_rows(is_sound)
                yield _Candidate(file, piece, keys[is_sound], places, changes, is_first)

    def _with_usual_outputs(self, candidates: list[_Candidate]) -> list[_Candidate]:
        """Runs that gave other outputs than the usual ones had failed, and are made again."""
        groups: list[Group] = []
        group_of = [add_to_groups(groups, self.choice.kept(c.piece) or c.piece) for c in candidates]
        if sum(not group.sample.detail for group in groups) > 1 and not self._is_program():
            raise ValueError(
                f"`checkpoint` '{self.checkpoint.folder}' holds runs with different numbers of "
                "outputs, so from several models. Use one folder per model."
            )
        usual = usual_group(groups) if groups else None
        for candidate, group in zip(candidates, group_of):
            if group is not usual:
                self._note_served(candidate.file, candidate.piece.rows)
        return [candidate for candidate, group in zip(candidates, group_of) if group is usual]

    def _is_program(self) -> bool:
        return "`read`" in self.identity.parts

    def _sources(self, candidates: list[_Candidate], is_drawn: bool) -> tuple[Array, Array]:
        """For each row, the position of its run among all candidates, or -1; and if it is rough."""
        keys = np.concatenate([candidate.keys for candidate in candidates])
        places = np.concatenate([candidate.places for candidate in candidates])
        is_first = np.concatenate([[c.is_from_first_format] * len(c.keys) for c in candidates])
        by_place = np.argsort(places, kind="stable")
        matches = self.design.exact_matches(keys[by_place])
        sources, is_rough = (
            np.where(matches >= 0, by_place[matches], -1),
            np.zeros(len(matches), bool),
        )
        # What is left may be the same row but for round-off, if it had the same place.
        spare = np.setdiff1d(np.flatnonzero(places < len(sources)), sources)
        spare = spare[(sources[places[spare]] < 0) & (is_drawn | is_first[spare])]
        if len(spare):
            distances = self.design.distances(keys[spare], places[spare])
            if is_drawn:
                rough = spare[roughly_same_draws(np.where(is_first[spare], distances, np.inf))]
                sources[places[rough]], is_rough[places[rough]] = rough, True
            near = spare[distances <= (SAME_DRAW if is_drawn else SAME_GIVEN_VALUE)]
            sources[places[near]], is_rough[places[near]] = near, False
        return sources, is_rough

    def _note_served(self, file: str, positions: Array) -> None:
        """These runs are not of another design: they were reused, or found to have failed."""
        if self.checkpoint.unused and file in self.checkpoint.unused:
            self.checkpoint.unused[file][positions] = False

    def _note_use(self, candidate: _Candidate, positions: Array, is_rough: bool) -> None:
        self._note_served(candidate.file, positions)
        changes = ["the later digits of their inputs"] * is_rough + candidate.changes
        self.changes |= dict.fromkeys(changes)
        self.doubtful_runs += len(positions) * bool(changes)


def _piece(record: Record) -> Piece:
    y = record["y"]
    return Piece(np.arange(len(y)), y, record["outputs"], record.get("wording"))


def _in_row_order(piece: Piece) -> Piece:
    return piece.of_rows(np.argsort(piece.rows))
