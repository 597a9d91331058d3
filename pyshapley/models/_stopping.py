"""Stopping a study's runs wherever they are, as Ctrl-C must.

A process that runs batches keeps a `Watch` for each study. Stopping it ends the processes that the
study's runs started there, and lets no other run begin. The caller reaches its own threads
directly, and other processes of its machine through a file.
"""

import _thread
import os
import signal
import tempfile
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from ._guardian import kill_all, mark_of, suspended_tree

POLL = 0.1  # seconds


class Stopped(BaseException):
    """Raised in a batch whose study has been stopped."""


@dataclass
class Watch:
    """The batches of one study that are running in this process."""

    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    batches: int = 0
    is_stopped: bool = False
    has_killed: bool = False  # in which case a run that returns may have lost its simulator
    interrupts_main_thread: bool = False
    endings: set[Callable[[], None]] = field(default_factory=set)

    def stop(self) -> None:
        """End what the runs have started, and interrupt a function that a worker is running."""
        with _lock:
            if self.is_stopped:
                return
            self.is_stopped, endings = True, list(self.endings)
        processes = suspended_tree(self.token)
        self.has_killed = bool(processes or endings)
        for end in endings:
            end()
        kill_all(processes)
        with _lock:
            if self.interrupts_main_thread and not _is_main_thread():
                _interrupt_main_thread()


_watches: dict[str, Watch] = {}  # by study; a stopped one stays, for the batches still queued
_lock = threading.RLock()
_CURRENT: ContextVar[Watch | None] = ContextVar("watch", default=None)


def _start_afresh() -> None:
    """A fork has none of its parent's batches, nor the thread that may have held the lock."""
    global _lock
    _lock = threading.RLock()
    _watches.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


def _flag_path() -> Path:
    return Path(tempfile.gettempdir(), f"pyshapley-stop-{uuid.uuid4().hex}")


@dataclass(frozen=True)
class StopSignal:
    """What a study sends along with its batches, so that it can stop them."""

    flag: Path = field(default_factory=_flag_path)

    def send(self) -> None:
        """Stop the study in this process, and in all others of this machine."""
        with suppress(OSError):
            self.flag.touch()
        self.stop_here()

    def stop_here(self) -> None:
        with _lock:
            watch = _watches.setdefault(self.flag.name, Watch())
        watch.stop()

    def withdraw(self) -> None:
        """Remove the file, once no batch is left to read it."""
        with suppress(OSError):
            self.flag.unlink()

    @contextmanager
    def watching(self, in_worker: bool, marks: bool) -> Iterator[Watch]:
        """Run a batch inside the block. `in_worker` says that this is not the caller's process.

        With `marks`, processes that start meanwhile inherit a mark by which they can be ended.
        """
        with _lock:
            watch = _watches.setdefault(self.flag.name, Watch())
            watch.batches += 1
            if marks:
                os.environ[mark_of(watch.token)] = "1"
        context, finished = _CURRENT.set(watch), threading.Event()
        try:
            if in_worker:
                if os.path.exists(self.flag):
                    watch.stop()
                watch.interrupts_main_thread = _is_main_thread()
                threading.Thread(target=self._poll, args=(watch, finished), daemon=True).start()
            yield watch
        except KeyboardInterrupt:
            watch.stop()
            raise
        finally:
            with _lock:
                watch.interrupts_main_thread = False
                finished.set()
                _CURRENT.reset(context)
                watch.batches -= 1
                if not watch.batches:
                    os.environ.pop(mark_of(watch.token), None)
                    if not watch.is_stopped:
                        _watches.pop(self.flag.name, None)

    def _poll(self, watch: Watch, finished: threading.Event) -> None:
        while not finished.wait(POLL):
            if os.path.exists(self.flag):
                watch.stop()


@contextmanager
def ended_on_stop(end: Callable[[], None]) -> Iterator[None]:
    """Have `end` called if the study that this thread works for is stopped during the block."""
    watch = _CURRENT.get() or Watch()
    with _lock:
        watch.endings.add(end)
        is_too_late = watch.is_stopped
    try:
        if is_too_late:
            raise Stopped
        yield
    finally:
        with _lock:
            watch.endings.discard(end)


def stop_every_study() -> None:
    """Stop all that this process is running, as it is about to end."""
    for watch in list(_watches.values()):
        watch.interrupts_main_thread = False
        watch.stop()


def interrupt_only_batches() -> None:
    """Make an idle worker deaf to Ctrl-C. Its death would take the others' finished runs along."""

    def interrupt(*signal_and_frame: object) -> None:
        if any(watch.interrupts_main_thread for watch in list(_watches.values())):
            raise KeyboardInterrupt

    signal.signal(signal.SIGINT, interrupt)


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def _interrupt_main_thread() -> None:
    if not callable(signal.getsignal(signal.SIGINT)):  # the signal would kill, or do nothing
        return
    if hasattr(signal, "pthread_kill"):  # which also cuts a sleep or a wait short
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    else:
        _thread.interrupt_main()
