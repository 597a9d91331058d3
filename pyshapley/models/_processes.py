"""The processes of a study's runs: stopping them, their environment, time limits and sandboxes."""

import _thread
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import threading
import time
import traceback
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from . import _guardian
from ._guardian import MARK, kill_all, mark_of, suspended_tree
from ._outcomes import Piece

# Stopping a study's runs wherever they are, as Ctrl-C must.
# A process that runs batches keeps a `Watch` for each study. Stopping it ends the processes that
# the study's runs started there, and lets no other run begin. The caller reaches its own threads
# directly, and other processes of its machine through a file.
_POLL = 0.1  # seconds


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
            self.is_stopped = True
        self.end_processes()
        with _lock:
            if self.interrupts_main_thread and not _is_main_thread():
                _interrupt_main_thread()

    def end_processes(self) -> None:
        with _lock:
            endings = list(self.endings)
        processes = suspended_tree(self.token)
        if processes or endings:
            self.has_killed = True
        for end in endings:
            end()
        kill_all(processes)


_watches: dict[str, Watch] = {}  # by study; a stopped one stays, for the batches still queued
_lock = threading.RLock()
_CURRENT: ContextVar[Watch | None] = ContextVar("watch", default=None)


def _start_afresh() -> None:
    """A fork has none of its parent's batches, nor the thread that may have held the lock."""
    global _lock
    _lock = threading.RLock()
    _watches.clear()
    _idle.clear()
    GUARDIAN.reset()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)


class StopSignal:
    """What a study sends along with its batches, so that it can stop them."""

    def __init__(self) -> None:
        self.token = uuid.uuid4().hex  # with which those of all its watches begin
        self.flag = Path(tempfile.gettempdir(), f"pyshapley-stop-{self.token}")

    def send(self) -> None:
        """Stop the study in this process, and in all others of this machine."""
        with suppress(OSError):
            self.flag.touch()
        self.stop_here()

    def stop_here(self) -> None:
        self._watch().stop()

    def _watch(self) -> Watch:
        with _lock:
            return _watches.setdefault(self.token, Watch(self.token + uuid.uuid4().hex))

    def withdraw(self) -> None:
        """Remove the file, once no batch is left to read it."""
        with suppress(OSError):
            self.flag.unlink()

    @contextmanager
    def watching(self, in_worker: bool, marks: bool) -> Iterator[Watch]:
        """Run a batch inside the block. `in_worker` says that this is not the caller's process."""
        with _lock:
            watch = self._watch()
            watch.batches += 1
            if marks:  # which the processes that start meanwhile inherit, so they can be ended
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
                        _watches.pop(self.token, None)
            # Another thread may still be at it, and the worker can be killed once it has answered.
            if watch.is_stopped:
                watch.end_processes()

    def _poll(self, watch: Watch, finished: threading.Event) -> None:
        while not finished.wait(_POLL):
            if os.path.exists(self.flag):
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


# Keeping the environment variables of workers in step with the caller's.
_Changes = dict[str, str | None]  # None for a variable that was deleted

# For each executor, the environment at its first study, and the variables ever changed since.
_history: WeakKeyDictionary[Any, tuple[dict[str, str], set[str]]] = WeakKeyDictionary()
# In a worker, its own value of each variable that is changed now, and the batches that need it so.
_originals: _Changes = {}
_batches: Counter[str] = Counter()
_environment_lock = threading.Lock()


def unmarked_environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.copy().items() if not name.startswith(MARK)}


def changes_for(executor: Any) -> _Changes:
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
def changed_environment(changes: _Changes) -> Iterator[None]:
    """Make the changes in a worker for one batch. A shared worker's other tasks must not see them.

    Its threads can run several batches at once, so the last to need a variable restores it.
    """
    with _environment_lock:
        for name, value in changes.items():
            _originals.setdefault(name, os.environ.get(name))
            _set(name, value)
        _batches.update(changes.keys())
    try:
        yield
    finally:
        with _environment_lock:
            _batches.subtract(changes.keys())
            for name in changes:
                if not _batches[name]:
                    _set(name, _originals.pop(name))


def _set(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value


# Child processes that end when their time is up, and that never outlive their caller.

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
            marked = os.environ.copy() | {mark_of(self.token): "1"}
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

        watch, timer = _CURRENT.get() or Watch(), threading.Timer(seconds or 0, expire)
        timer.daemon = True
        try:
            if seconds is not None:
                timer.start()
            with _lock:
                if watch.is_stopped:
                    raise Stopped
                watch.endings.add(self._end)
            yield
        finally:
            timer.cancel()
            with _lock:
                watch.endings.discard(self._end)
            if timer.is_alive():
                timer.join()

    def wait(self) -> int:
        """Return the exit status. On Windows, Ctrl-C cannot interrupt a wait that has no limit."""
        while True:
            with suppress(subprocess.TimeoutExpired):
                return self.process.wait(_POLL if on_windows() else None)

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

    def follow(process: Any) -> None:
        with suppress(psutil.NoSuchProcess):
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(2 * _POLL)
        for watch in list(_watches.values()):
            watch.interrupts_main_thread = False
            watch.stop()
        os._exit(1)

    with suppress(psutil.Error):
        for ancestor in psutil.Process().parents():
            if ancestor.pid == caller:
                threading.Thread(target=follow, args=(ancestor,), daemon=True).start()


# A Python function in a process of its own, which can be ended, or crash, and cost one run.
_IDLE_SECONDS = 10.0  # after which a process is let go, since no one tells a worker of the end
_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import serve; serve()"
)
_idle: dict[Child, tuple[str, threading.Timer]] = {}
_idle_lock = threading.Lock()


class Sandboxed:
    """A function in processes that are reused. Each starts with `prepare`, outside `timeout`."""

    def __init__(
        self, function: Callable[..., Any], model_args: dict[str, Any],
        prepare: Callable[[], Any] | None = None,
    ) -> None:  # fmt: skip
        import cloudpickle

        self.key = uuid.uuid4().hex
        try:
            self.work = cloudpickle.dumps((function, model_args, prepare))
        except Exception as error:
            raise TypeError(
                "With `timeout`, `model` runs in a process of its own, but it cannot be sent "
                f"there ({error}). Open files, locks and connections inside the function."
            ) from error

    def __call__(self, X: Any, timeout: float | None, seed: dict[str, int]) -> Any:
        """Call the function on `X`. `seed` holds the keyword that only this call has, if any."""
        child = self._idle_child() or self._new_child()
        try:
            with child.limited(timeout):
                failure, result = _ask(child, (X, seed))
        except (EOFError, OSError, pickle.UnpicklingError):
            with suppress(subprocess.TimeoutExpired):
                child.process.wait(1)
            _close(child)
            raise child.failure(timeout, "its process ") from None
        except BaseException:
            _close(child)
            raise
        if child.timed_out:
            _close(child)
        else:
            self._rest(child)
        if failure:
            raise RunFailed(failure)
        return result

    def release(self) -> None:
        while child := self._idle_child():
            _close(child)

    def _new_child(self) -> Child:
        args = [sys.executable, "-P", "-c", _START]
        child = Child(args, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        try:
            pickle.dump(sys.path, child.process.stdin)
            failure = _ask(child, self.work)[0]
        except (EOFError, OSError):
            failure = "its process ended as it started."
        except BaseException:
            _close(child)
            raise
        if failure:
            _close(child)
            raise Unstartable(f"`model` cannot be loaded in a process of its own: {failure}")
        return child

    def _idle_child(self) -> Child | None:
        with _idle_lock:
            child = next((child for child, (key, _) in _idle.items() if key == self.key), None)
            if child is not None:
                _idle.pop(child)[1].cancel()
        return child

    def _rest(self, child: Child) -> None:
        """Keep a process for the next call, for a while."""

        def let_go() -> None:
            with _idle_lock:
                still_idle = _idle.get(child, (None, None))[1] is timer and _idle.pop(child)
            if still_idle:
                _close(child)

        timer = threading.Timer(_IDLE_SECONDS, let_go)
        timer.daemon = True
        with _idle_lock:
            _idle[child] = self.key, timer
        timer.start()


class Unstartable(TypeError):
    """A function that cannot be loaded. That is no run's failure, since all would meet it."""


def _ask(child: Child, request: Any) -> tuple[str | None, Any]:
    """Send a request, and return a traceback or None, and the result."""
    pickle.dump(request, child.process.stdin)
    child.process.stdin.flush()
    return pickle.load(child.process.stdout)


def _close(child: Child) -> None:
    child.close()
    for pipe in (child.process.stdin, child.process.stdout):
        with suppress(OSError):
            pipe.close()


def serve() -> None:
    """Answer calls, in the child. The model has no standard input, and prints to standard error."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    work = pickle.load(sys.stdin.buffer)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)

    def answer(task: Callable[[], Any]) -> None:
        try:
            reply = pickle.dumps((None, task()))
        except Exception:
            reply = pickle.dumps((traceback.format_exc(), None))
        sys.stdout.flush()
        replies.write(reply)
        replies.flush()

    def load() -> None:
        nonlocal work
        *work, prepare = pickle.loads(work)
        if prepare is not None:
            prepare()

    answer(load)
    with suppress(EOFError):
        while True:
            X, seed = pickle.load(requests)
            answer(partial(work[0], X, **work[1], **seed))
