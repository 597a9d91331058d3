"""A checkpoint's folder: its seed, the points that were planned, and the runs that were made."""

import shutil
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from .._messages import ORIGIN, warn
from .._types import FilePath
from . import _archive as archive
from ._migrations import migrated_runs

Record = dict[str, Any]  # the content of one file
Files = Callable[[], dict[str, Record]]  # it makes some records, by the names of their files

LONG_STUDY = 30.0  # seconds, from which a study that has no checkpoint is kept in the cache


class Checkpoint:
    """The files of a folder. A file never changes once it is written, so each is loaded once."""

    def __init__(self, folder: FilePath) -> None:
        self.folder = Path(folder).expanduser().absolute()
        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"`checkpoint` must be a folder, but '{folder}' is a file.")
        self._records: dict[str, Record | None] = {}  # by file name; None if it is damaged
        self._identities: list[Any] = []  # the distinct descriptions of models that they hold

    def seed(self) -> int:
        """Return the folder's own seed, so that a call without `rng` rebuilds the same design."""
        path = self.folder / "seed.psz"
        if not path.exists():
            self.require_writable()
        try:
            return archive.load(path)["seed"]
        except archive.DamagedFile as error:
            raise archive.DamagedFile(
                f"The seed in '{path}' is damaged, so the design cannot be rebuilt. Give the `rng` "
                "of the first call if it had one; or delete that file, to start a new design."
            ) from error

    def require_writable(self) -> None:
        """Prove, before any run, that runs can be stored."""
        seed, probe = self.folder / "seed.psz", self.folder / f".{uuid.uuid4().hex}.tmp"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            archive.save(probe if seed.exists() else seed, {"seed": _new_seed()})
            probe.unlink(missing_ok=True)
        except OSError as error:
            error.add_note(
                f"`checkpoint` '{self.folder}' cannot be written to, so nothing was run."
            )
            raise

    def records(self, prefix: str) -> dict[str, Record]:
        """Return the content of each sound file whose name starts so, such as "batch"."""
        names = sorted(path.name for path in self.folder.glob(f"{prefix}-*.psz"))
        for name in names:
            if name not in self._records:
                self._records[name] = self._loaded(name)
        return {name: record for name in names if (record := self._records[name])}

    def save(self, files: Files, has_runs: bool = False) -> None:
        for name, record in files().items():
            archive.save(self.folder / name, record)
            self._records[name] = self._sharing(record)

    def delete(self, name: str) -> None:
        with suppress(OSError):
            (self.folder / name).unlink()

    def _loaded(self, name: str) -> Record | None:
        try:
            return self._sharing(archive.load(self.folder / name))
        except archive.DamagedFile:
            warn(f"The checkpoint file '{self.folder / name}' is damaged; its runs are made again.")
        except FileNotFoundError:  # another process has just deleted it
            pass
        return None

    def _sharing(self, record: Record) -> Record:
        """Thousands of files describe one model, which is kept in memory once."""
        if "X" in record:
            record = migrated_runs(record)
            if record["identity"] not in self._identities:
                self._identities.append(record["identity"])
            record["identity"] = self._identities[self._identities.index(record["identity"])]
        return record


class PrivateCheckpoint:
    """The checkpoint of a study that was given none. It is written only once the study proves long.

    Until then its files wait unmade, so a quick study pays nothing. `folder` is None while nothing
    is on disk. Unless it `is_open`, nothing ever is. `elapsed` counts the seconds that the study
    has run already.
    """

    def __init__(self, is_open: bool, elapsed: float = 0.0) -> None:
        self.folder: Path | None = None
        self._seed, self._due = _new_seed(), time.monotonic() + LONG_STUDY - elapsed
        self._waiting: list[Files] = []
        self._is_open, self._lock = is_open, threading.RLock()
        self._timer: threading.Timer | None = None
        # R's console must not be written to from another thread.
        self._timers_stream = sys.__stderr__ if ORIGIN.get() else None

    def seed(self) -> int:
        return self._seed

    def records(self, prefix: str) -> dict[str, Record]:
        return {}

    def save(self, files: Files, has_runs: bool = False) -> None:
        with self._lock:
            if not self._is_open:
                return
            self._waiting.append(files)
            left = self._due - time.monotonic()
            if left <= 0 and (has_runs or self.folder is not None):
                self._write()
            elif has_runs and self._timer is None:  # the next run may never end
                self._timer = threading.Timer(left, self._write, [self._timers_stream])
                self._timer.daemon = True
                self._timer.start()

    def close(self) -> Path | None:
        """Write no more, and return the folder if there is one."""
        with self._lock:
            self._is_open, self._waiting = False, []
        if self._timer is not None:
            self._timer.cancel()
        return self.folder

    def _write(self, stream: Any = None) -> None:
        with self._lock:
            try:
                while self._waiting:
                    folder = self.folder or self._new_folder(stream or sys.stderr)
                    for name, record in self._waiting[0]().items():
                        archive.save(folder / name, record)
                    del self._waiting[0]
            except Exception:  # a cache that is full, or a user with no home, must stop nothing
                self.close()

    def _new_folder(self, stream: Any) -> Path:
        from platformdirs import user_cache_path

        name = f"runs-{time.strftime('%Y%m%d-%H%M%S')}-{uuid.uuid4().hex[:6]}"
        folder = user_cache_path("pyshapley", appauthor=False) / name
        folder.mkdir(0o700, parents=True)
        archive.save(folder / "seed.psz", {"seed": self._seed})
        self.folder = folder
        print(f"\n{_where_runs_are(folder)}", file=stream, flush=True)
        return folder


def _where_runs_are(folder: FilePath) -> str:
    return (
        f"The finished runs are kept in '{folder}' until the study ends. To go on from them, give "
        "that folder to `Model` as its `checkpoint`."
    )


@contextmanager
def noting_folder(folder: Callable[[], FilePath | None], ends_study: bool) -> Iterator[None]:
    """Name a private checkpoint in any error. If there is none and the study ends, remove it."""
    try:
        yield
    except BaseException as error:
        kept = folder()
        if kept is not None and _where_runs_are(kept) not in getattr(error, "__notes__", ()):
            error.add_note(_where_runs_are(kept))
        raise
    if (kept := folder()) is not None and ends_study:
        shutil.rmtree(kept, ignore_errors=True)


def _new_seed() -> int:
    return uuid.uuid4().int >> 75
