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

_POLL = 0.2  # seconds


class RunFailed(Exception):
    """Its text says all that is known, with no traceback."""


class _Guardian:
    """A process that is told of each run, and ends those left when its input closes."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock, self.running = threading.Lock(), set[str]()
        self.process: Any = None

    def tell(self, token: str, pid: int | None) -> None:
        with self.lock:
            (self.running.discard if pid is None else self.running.add)(token)
            if self.process is None:
                script = [sys.executable, "-P", _guardian.__file__]
                self.process = subprocess.Popen(
                    script,
                    0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    start_new_session=True,
                )
            with suppress(OSError):
                self.process.stdin.write(f"{token} {'' if pid is None else pid}\n".encode())

    def dismiss(self) -> None:
        with self.lock:
            if self.process is not None and not self.running:
                self.process.kill()
                self.process.communicate()
                self.process = None


GUARDIAN = _Guardian()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=GUARDIAN.reset)


class Child:
    """A process in a session of its own, so that its whole tree can be told from all others."""

    def __init__(self, args: list[str], **options: Any) -> None:
        self.token, self.timed_out = uuid.uuid4().hex, False
        GUARDIAN.tell(self.token, 0)
        try:
            marked = os.environ | {_guardian.MARK + self.token: "1"}
            self.process: Any = subprocess.Popen(
                args, env=marked, start_new_session=True, **options
            )
        except BaseException:
            GUARDIAN.tell(self.token, None)
            raise
        GUARDIAN.tell(self.token, self.process.pid)

    @contextmanager
    def limited(self, seconds: float | None) -> Iterator[None]:
        def expire() -> None:
            self.timed_out = True
            _guardian.end_tree(self.token, self.process.pid)

        timer = threading.Timer(seconds or 0, expire)
        if seconds is not None:
            timer.start()
        try:
            yield
        finally:
            timer.cancel()
            if timer.is_alive():
                timer.join()

    def close(self) -> None:
        """What a process that succeeded has set apart on purpose, such as a server, stays."""
        status = self.process.poll()
        if status != 0:  # once it has been waited for, its number may be another's
            _guardian.end_tree(self.token, self.process.pid if status is None else 0)
        _guardian.end_group(self.process.pid)
        self.process.wait()
        GUARDIAN.tell(self.token, None)

    def ending(self, seconds: float | None) -> str:
        status = self.process.returncode
        if self.timed_out:
            return f"passed the `timeout` of {seconds:g} s, and was ended"
        names = {-number: f" ({number.name})" for number in signal.Signals}
        return f"ended with exit status {status}{names.get(status, '')}"


@cache
def end_with(caller: int) -> None:
    """A pool's worker would outlive a caller that was killed, and go on with its run."""

    def watch() -> None:
        while os.getppid() == caller:
            time.sleep(_POLL)
        os._exit(1)

    if os.getppid() == caller:
        threading.Thread(target=watch, daemon=True).start()
