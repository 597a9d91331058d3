"""Keeping the environment variables of workers in step with the caller's."""

import os
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

from ._guardian import MARK

Changes = dict[str, str | None]  # None for a variable that was deleted

# For each executor, the environment at its first study, and the variables ever changed since.
_history: WeakKeyDictionary[Any, tuple[dict[str, str], set[str]]] = WeakKeyDictionary()


def unmarked_environment() -> dict[str, str]:
    """Return this process's environment, without the marks by which runs are found."""
    return {name: value for name, value in os.environ.copy().items() if not name.startswith(MARK)}


def changes_for(executor: Any) -> Changes:
    """Return what has changed since the executor's first study.

    The whole environment cannot be sent, since a worker has variables of its own, such as its
    node's scratch folder or its GPU.
    """
    now = unmarked_environment()
    with suppress(TypeError):  # an executor need not allow weak references
        first, changed = _history.setdefault(executor, (now, set()))
        changed.update(name for name in {*first, *now} if first.get(name) != now.get(name))
        return {name: now.get(name) for name in changed}
    return {}


def apply_changes(changes: Changes) -> None:
    """Make the changes in a worker's environment."""
    for name, value in changes.items():
        if value is None:
            os.environ.pop(name, None)
        elif os.environ.get(name) != value:
            os.environ[name] = value
