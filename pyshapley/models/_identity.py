"""Whether stored runs were made by the same call as today's, and what has changed since.

A model may update its own data as it runs. Such a part is compared as it was before the runs, so
that the updates neither cost stored runs nor hide a change that the user made.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ._digests import file_digest
from ._parts import Part, Parts, parts_of

# By folder and part: as runs in this process left it, and as it was before them. None is absence.
_updates: dict[Path, dict[str, tuple[Part | None, Part | None]]] = defaultdict(dict)


class Comparison(NamedTuple):
    """`changes` names what differs in a call that is otherwise the same, or cannot be compared."""

    is_same_call: bool
    changes: list[str]


class Identity:
    """The parts of a model and of its arguments, when the runs of a design begin."""

    def __init__(self, folder: Path, model: Any, model_args: Mapping[str, Any]) -> None:
        self.folder, self.model, self.model_args = folder, model, model_args
        self.at_start = parts_of(model, model_args)
        self.parts = dict(self.at_start)
        for name, (left, before) in _updates[folder].items():
            if self.parts.get(name) == left:
                self.parts.pop(name, None)
                self.parts |= {} if before is None else {name: before}
        self.after_first_runs: Parts | None = None
        self.updated: list[str] = []  # by the model itself
        self.tallies: list[str] = []  # those of them that only grow: counters and logs

    def record(self) -> dict[str, Any]:
        """Return what is stored with runs. The first call looks at what they have updated."""
        if self.after_first_runs is None:
            after = parts_of(self.model, self.model_args)
            self.updated = _differing(self.at_start, after)
            self.tallies = [n for n in self.updated if _grew(self.at_start.get(n), after.get(n))]
            self.after_first_runs = after
        return {
            "parts": {name: list(part[:3]) for name, part in self.parts.items()},
            "updated": self.updated,
            "tallies": self.tallies,
        }

    def close(self) -> list[str]:
        """Note how the runs have left the model, and return the files edited in the meantime."""
        after = parts_of(self.model, self.model_args)
        later = _differing(self.after_first_runs or after, after)
        edited = [name for name in later if "the file " in name and name not in self.updated]
        for name in _differing(self.parts, after):
            # Runs only get copies of `files`, so any change in those is the user's.
            is_written_by_runs = getattr(after.get(name), "path", None) and name not in edited
            if "the file " not in name or is_written_by_runs:
                _updates[self.folder][name] = (after.get(name), self.parts.get(name))
        return edited

    def compared_with(
        self, stored: Mapping[str, list[Any]], updated: Collection[str], tallies: Collection[str]
    ) -> Comparison:
        """Compare with the parts of a record, given what runs are known to update and tally."""
        is_same_call, changes = True, []
        for name in dict.fromkeys([*stored, *self.parts]):
            then, now = Part(*stored[name]) if name in stored else None, self.parts.get(name)
            is_entry = _is_within(name, tallies)
            if name in tallies or (is_entry and (then is None or now is None)):
                continue
            if then and now and None in (then.digest, now.digest):
                changes.append(f"{name}, which cannot be compared")
            elif not (then and now and _agree(then, now)):
                is_argument = any(part.is_argument for part in (then, now) if part)
                is_same_call &= not is_argument or name in updated
                changes.append(name)
        return Comparison(is_same_call, changes)


def _agree(then: Part, now: Part) -> bool:
    return then.digest == now.digest or (then.by_content or "") == now.by_content


def _is_within(name: str, containers: Collection[str]) -> bool:
    return any(name.startswith(f"{container}[") for container in containers)


def _differing(before: Parts, after: Parts) -> list[str]:
    return [
        name for name in dict.fromkeys([*before, *after]) if before.get(name) != after.get(name)
    ]


def _grew(before: Part | None, after: Part | None) -> bool:
    """Whether a part has changed as a counter or a log does."""
    if after is None or after.size is None:
        return False
    if before is None:
        return after.path is not None
    is_appended = after.path is None or file_digest(after.path, before.size) == before.digest
    return before.size is not None and after.size > before.size and is_appended
