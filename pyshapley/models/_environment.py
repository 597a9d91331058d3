"""Keeping the environment variables of workers in step with the caller's."""

import os
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any
from weakref import WeakKeyDictionary

from ._guardian import MARK

Changes = dict[str, str | None]  # None for a variable that was deleted

# For each executor, the environment at its first study, and the variables ever changed since.
_history: WeakKeyDictionary[Any, tuple[dict[str, str], set[str]]] = WeakKeyDictionary()
# In a worker, its own value of each variable that is changed now, and the batches that need it so.
_originals: Changes = {}
_batches: Counter[str] = Counter()
_lock = threading.Lock()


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


@contextmanager
def changed_environment(changes: Changes) -> Iterator[None]:
    """Make the changes in a worker for one batch. A shared worker's other tasks must not see them.

    Its threads can run several batches at once, so the last to need a variable restores it.
    """
    with _lock:
        for name, value in changes.items():
            _originals.setdefault(name, os.environ.get(name))
            _set(name, value)
        _batches.update(changes.keys())
    try:
        yield
    finally:
        with _lock:
            _batches.subtract(changes.keys())
            for name in changes:
                if not _batches[name]:
                    _set(name, _originals.pop(name))


def _set(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value
