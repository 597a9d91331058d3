"""Ending a run's processes. As a script, it does so for the runs of a process that was killed.

It imports nothing of the package, so that it starts at once.
"""

import os
import signal
import sys
from contextlib import suppress
from typing import Any

MARK = "PYSHAPLEY_RUN_"


def mark_of(token: str) -> str:
    """The environment variable that all processes of a run inherit. Windows has only capitals."""
    return MARK + token.upper()


def end_group(pid: int) -> None:
    """End the process group that `pid` leads, on the systems that have groups."""
    if pid and hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


def suspended_tree(token: str, pid: int = 0) -> set[Any]:
    """Suspend and return the process `pid`, those that carry the mark, and their descendants.

    A suspended process starts no other, and cannot report the death of its child as a result. The
    mark finds those that have left their parent, except where macOS hides their environment. The
    start of several tokens finds them all.
    """
    import psutil

    found, mark = set(), mark_of(token)
    for number in psutil.pids():  # `process_iter` may remember an earlier owner of a number
        with suppress(psutil.Error, OSError):
            process, is_root = psutil.Process(number), pid and number == pid
            is_ours = is_root or any(name.startswith(mark) for name in process.environ())
            if is_ours and number != os.getpid():
                found.add(process)
                with suppress(psutil.AccessDenied):
                    process.suspend()
                found.update(process.children(recursive=True))
    return found


def kill_all(processes: set[Any]) -> None:
    """Kill psutil's processes, some of which may have ended already."""
    import psutil

    for process in processes:
        with suppress(psutil.Error):
            process.kill()


def end_tree(token: str, pid: int) -> None:
    """End a process, its descendants and its group, and those that left all three."""
    found = suspended_tree(token, pid)
    end_group(pid)
    kill_all(found)


def _watch() -> None:
    """Each line has a run's token and its process, or the token alone once the run has ended."""
    running: dict[str, int] = {}
    for token, *pid in map(str.split, sys.stdin):
        if pid:
            running[token] = int(pid[0])
        else:
            running.pop(token, None)
    for run in running.items():
        end_tree(*run)


if __name__ == "__main__":
    _watch()
