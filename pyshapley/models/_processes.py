"""Child processes that end when their time is up, and that never outlive their caller."""

import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

from . import _guardian
from ._environment import unmarked_environment
from ._outcomes import Piece
from ._stopping import POLL, ended_on_stop, stop_every_study

# Flags of CreateProcess, which `subprocess` only defines on Windows.
_NEW_PROCESS_GROUP, _NO_WINDOW = 0x00000200, 0x08000000
_WINDOWS_CRASHES = 0xC0000000  # from here on, an exit status is the code of an exception


def on_windows() -> bool:
    return sys.platform == "win32"


class RunFailed(Exception):
    """The failure of one run. Its text says all that is known, and needs no traceback."""

    was_terminated = False  # by someone else's SIGTERM, as when a job reaches its walltime
    piece: Piece | None = None  # the outputs that it did give


def _apart_from_terminal(windows_flags: int) -> dict[str, Any]:
    """The options of `Popen` that keep Ctrl-C from a process. Windows has no sessions."""
    return {"creationflags": windows_flags} if on_windows() else {"start_new_session": True}


class _Guardian:
    """A process that is told of each run, and ends those that are left when its input closes."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock, self.running = threading.Lock(), set[str]()
        self.process: Any = None

    def tell(self, token: str, pid: int | None) -> None:
        """Report a run's process: 0 while it starts, and None once it has ended."""
        with self.lock:
            (self.running.discard if pid is None else self.running.add)(token)
            if self.process is None:
                self.process = subprocess.Popen(
                    [sys.executable, "-P", _guardian.__file__],
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    env=unmarked_environment(),
                    # With a console of its own, it outlives the closing of the caller's window.
                    **_apart_from_terminal(_NEW_PROCESS_GROUP | _NO_WINDOW),
                )
            with suppress(OSError):
                self.process.stdin.write(f"{token} {'' if pid is None else pid}\n".encode())

    def dismiss(self) -> None:
        """End the guardian, unless it has runs to guard."""
        with self.lock:
            if self.process is not None and not self.running:
                self.process.kill()
                self.process.communicate()
                self.process = None


GUARDIAN = _Guardian()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=GUARDIAN.reset)


class Child:
    """A process that is marked and set apart, so that its whole tree can be told from all others.

    Ctrl-C does not reach it, since a simulator might answer with half a result. On Windows only
    Ctrl-C can end the wait for a pipe, so a child that answers through one does get it.
    """

    def __init__(self, args: list[str], **options: Any) -> None:
        self.token, self.timed_out = uuid.uuid4().hex, False
        is_piped = options.get("stdout") == subprocess.PIPE
        options |= _apart_from_terminal(0 if is_piped else _NEW_PROCESS_GROUP)
        GUARDIAN.tell(self.token, 0)
        try:
            marked = os.environ.copy() | {_guardian.mark_of(self.token): "1"}
            self.process: Any = subprocess.Popen(args, env=marked, **options)
        except BaseException:
            _guardian.end_tree(self.token, 0)  # an interrupt can come once it has started
            GUARDIAN.tell(self.token, None)
            raise
        GUARDIAN.tell(self.token, self.process.pid)

    @contextmanager
    def limited(self, seconds: float | None) -> Iterator[None]:
        """End the tree if the block takes longer than this, or if the study is stopped."""

        def expire() -> None:
            self.timed_out = True
            self._end()

        timer = threading.Timer(seconds or 0, expire)
        timer.daemon = True
        try:
            if seconds is not None:
                timer.start()
            with ended_on_stop(self._end):
                yield
        finally:
            timer.cancel()
            if timer.is_alive():
                timer.join()

    def wait(self) -> int:
        """Return the exit status. On Windows, Ctrl-C cannot interrupt a wait that has no limit."""
        while True:
            with suppress(subprocess.TimeoutExpired):
                return self.process.wait(POLL if on_windows() else None)

    def close(self) -> None:
        """End what is left. What a successful run set apart on purpose, such as a server, stays."""
        if self.process.poll() != 0:
            self._end()
        _guardian.end_group(self.process.pid)
        self.process.wait()
        GUARDIAN.tell(self.token, None)

    def failure(self, seconds: float | None, subject: str = "") -> RunFailed:
        """Return the failure of a process that has ended badly, under a time-out of `seconds`."""
        status = self.process.returncode
        if self.timed_out:
            return RunFailed(f"{subject}passed the `timeout` of {seconds:g} s, and was ended.")
        names = {-number: f" ({number.name})" for number in signal.Signals}
        name = f" ({status:#X})".replace("X", "x") if status >= _WINDOWS_CRASHES else ""
        failure = RunFailed(f"{subject}ended with exit status {status}{names.get(status, name)}.")
        failure.was_terminated = status in (-signal.SIGTERM, 128 + signal.SIGTERM)
        return failure

    def _end(self) -> None:
        # Once a process has been waited for, its number may be another's.
        _guardian.end_tree(self.token, self.process.pid if self.process.returncode is None else 0)


@cache
def end_with(caller: int) -> None:
    """End this worker when its caller dies. It would otherwise go on with its run.

    `os.getppid` cannot tell: on Windows it never changes, and a launcher or a fork server can
    stand between the two.
    """
    import psutil

    def watch(process: Any) -> None:
        with suppress(psutil.NoSuchProcess):
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(2 * POLL)
        stop_every_study()
        os._exit(1)

    with suppress(psutil.Error):
        for ancestor in psutil.Process().parents():
            if ancestor.pid == caller:
                threading.Thread(target=watch, args=(ancestor,), daemon=True).start()
