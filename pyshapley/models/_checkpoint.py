"""A checkpoint's folder: its seed, and its files of finished and of failed runs."""

import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._messages import warn
from .._types import FilePath
from ..files import _archive as archive

Record = dict[str, Any]  # the content of one file


class Checkpoint:
    """The files of a folder. A file never changes once it is written, so each is loaded once."""

    def __init__(self, folder: FilePath) -> None:
        self.folder = Path(folder).expanduser().absolute()
        if self.folder.exists() and not self.folder.is_dir():
            raise ValueError(f"`checkpoint` must be a folder, but '{folder}' is a file.")
        self._records: dict[str, Record | None] = {}  # by file name; None if it is damaged
        self._shared: list[Any] = []  # the distinct descriptions of models that they hold
        # For each batch that was there at the first use, which of its runs have not served since.
        self.unused: dict[str, Any] | None = None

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
            archive.save(probe if seed.exists() else seed, {"seed": uuid.uuid4().int >> 75})
            probe.unlink(missing_ok=True)
        except OSError as error:
            error.add_note(
                f"`checkpoint` '{self.folder}' cannot be written to, so nothing was run."
            )
            raise

    def records(self, prefix: str) -> dict[str, Record]:
        """Return the content of each sound file that starts with "batch" or "failed", by name."""
        names = sorted(path.name for path in self.folder.glob(f"{prefix}-*.psz"))
        for name in names:
            if name not in self._records:
                self._records[name] = self._loaded(name)
        return {name: record for name in names if (record := self._records[name])}

    def save(self, name: str, record: Record) -> None:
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
        if "parts" in record:
            if record["parts"] not in self._shared:
                self._shared.append(record["parts"])
            record["parts"] = self._shared[self._shared.index(record["parts"])]
        return record
