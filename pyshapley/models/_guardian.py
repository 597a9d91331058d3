"""Ending a run's processes. As a script, it does so for the runs of a process that was killed.

It imports nothing of the package, so that it starts at once.
"""

import os
import signal
import sys
from contextlib import suppress

MARK = "PYSHAPLEY_RUN_"  # with a run's token, a variable that all its processes inherit


def end_group(pid: int) -> None:
    if pid and hasattr(os, "killpg"):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(pid, signal.SIGKILL)


def end_tree(token: str, pid: int) -> None:
    """A process, its descendants and its group; and those that left all three, by their mark."""
    import psutil

    found = set()
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if (pid and process.pid == pid) or MARK + token in process.environ():
                process.suspend()  # so that it starts no other meanwhile
                found.add(process)
                found.update(process.children(recursive=True))
    end_group(pid)
    for process in found:
        with suppress(psutil.Error):
            process.kill()


def _watch() -> None:
    """Each line is a run's token and its process, or the token alone once it has ended."""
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
