"""`Command`: a program as a model, with a folder for each run."""

import hashlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import _checks as check
from .._messages import listing, warn
from .._tables import as_pandas
from .._types import FilePath
from ..files._run_output import read_run
from ._processes import GUARDIAN, Child, RunFailed
from ._templates import filled, placeholders

_STDOUT, _STDERR = "_stdout.txt", "_stderr.txt"
_LAST_BYTES, _LAST_LINES = 2000, 8  # of standard error, in a message
_AS_IS = ("utf-8", "surrogateescape")  # a deck in any code page keeps its bytes


class Command:
    """A program that makes one run. Give it to an estimator, or to `Model` for workers.

    In `args` and `templates`, `{{name}}` is an input with all its digits, and `{{name:12.5E}}` has
    one of Python's formats. A run fails if its exit status is not 0, or its outputs cannot be read.

    Parameters
    ----------
    args : list
        The program and its arguments. No shell reads them. It starts in the run's own folder.
    templates : dict from a file name to text, or to the `Path` of a file
        They are read now, and written into each folder.
    files : list of files and folders
        They are copied into each folder.
    read : None, a file name, or a function of the folder
        Where the outputs are; None for standard output. Text holds numbers, a table of one row,
        or lines of `name = value`. A function returns text, or what a one-point model would.
    workdir : folder
        Where the runs' folders are made; by default among the temporary files.
    keep : "failed", "all" or "none"
        The folders that are not deleted.

    Examples
    --------
    >>> import sys
    >>> program = ps.Command([sys.executable, "-c", "print({{a}} + 2 * {{b}})"])
    >>> program(a=1, b=0.25)
    [1.5]
    """

    def __init__(
        self,
        args: Iterable[FilePath | float],
        *,
        templates: Mapping[str, FilePath] | None = None,
        files: Iterable[FilePath] = (),
        read: FilePath | Callable[[Path], object] | None = None,
        workdir: FilePath | None = None,
        keep: str = "failed",
    ) -> None:
        self.args = [] if isinstance(args, str | os.PathLike) else [str(word) for word in args]
        if not self.args:
            raise TypeError(
                f"`args` must be a list of the program and its arguments, not {args!r}: no shell "
                "splits it."
            )
        if not isinstance(templates, Mapping | None):
            raise TypeError(f"`templates` must map file names to text, not be {templates!r}.")
        self.templates = {_inside("templates", k): _text(v) for k, v in (templates or {}).items()}
        self.files = [*map(_existing, [files] if isinstance(files, str | os.PathLike) else files)]
        written = [*self.templates, *(path.name for path in self.files), _STDOUT, _STDERR]
        check.labels("files", written, len(written))
        self.read = read if read is None or callable(read) else _inside("read", read)
        self.workdir = None if workdir is None else Path(workdir).expanduser().absolute()
        self.keep = check.choice("keep", keep, ["failed", "all", "none"])
        self._program, self.__name__ = self._located(self.args[0]), Path(self.args[0]).name

    def __repr__(self) -> str:
        return f"<Command: {subprocess.list2cmdline(self.args)}>"

    def __call__(self, point: Mapping[str, object] | None = None, /, **values: object) -> object:
        """One run at these inputs, to try the coupling."""
        values = {**(dict(point) if point is not None else {}), **values}
        self._used(values)
        try:
            return self._run(values, None)
        finally:
            GUARDIAN.dismiss()

    def _located(self, program: str) -> str:
        """A relative path means the run's own copy if there is one, and else the caller's file."""
        path = Path(program).expanduser()
        if path.parts[:1] and path.parts[0] in {*self.templates, *(own.name for own in self.files)}:
            return os.path.join(os.curdir, path)
        is_here = path.is_file() and (os.path.dirname(program) or not shutil.which(program))
        return str(path.absolute()) if is_here else program

    def _used(self, names: Iterable[str]) -> set[str]:
        texts = [(word, "`args`") for word in self.args]
        texts += [(text, f"the template '{name}'") for name, text in self.templates.items()]
        return set().union(*(placeholders(text, list(names), where) for text, where in texts))

    def _run(self, values: Mapping[str, Any], timeout: float | None) -> Any:
        if self.workdir is not None:
            self.workdir.mkdir(parents=True, exist_ok=True)
        folder, kept = Path(tempfile.mkdtemp(prefix="run-", dir=self.workdir)), self.keep == "all"
        try:
            self._prepare(folder, values)
            return self._outputs(folder, self._execute(folder, values, timeout), values)
        except RunFailed as failure:
            kept = self.keep != "none"
            where = f" Its folder is '{folder}'." * kept
            raise RunFailed(f"'{self.__name__}' {failure}{where}{_last_words(folder)}") from None
        finally:
            if not kept:
                shutil.rmtree(folder, ignore_errors=True)

    def _prepare(self, folder: Path, values: Mapping[str, Any]) -> None:
        for path in self.files:
            (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / path.name)
        for name, text in self.templates.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(filled(text, values).encode(*_AS_IS))
            if os.path.join(os.curdir, name) == self._program:
                (folder / name).chmod(0o755)

    def _execute(self, folder: Path, values: Mapping[str, Any], timeout: float | None) -> str:
        """How the program ended, if well."""
        args = [filled(word, values) for word in (self._program, *self.args[1:])]
        with (folder / _STDOUT).open("wb") as out, (folder / _STDERR).open("wb") as err:
            try:
                child = Child(args, cwd=folder, stdin=subprocess.DEVNULL, stdout=out, stderr=err)
            except OSError as error:
                raise RunFailed(f"cannot be started: {error.strerror}.") from None
        try:
            with child.limited(timeout):
                status = child.process.wait()
        finally:
            child.close()
        if status:
            raise RunFailed(f"{child.ending(timeout)}.")
        return "ended with exit status 0"

    def _outputs(self, folder: Path, ending: str, values: Mapping[str, Any]) -> Any:
        try:
            y: Any = self.read(folder) if callable(self.read) else folder / (self.read or _STDOUT)
            if isinstance(y, str | Path):
                y = _without_echoes(read_run(y), values)
            finite = np.isfinite(check.floats("read", as_pandas(y))).all()
        except Exception as error:
            what = f"'{self.read}'" if isinstance(self.read, str) else "its output"
            cause = error if isinstance(error, ValueError | OSError) else repr(error)
            raise RunFailed(
                f"{ending}, but {what} cannot be read: {str(cause).rstrip('.')}."
            ) from None
        if not finite:
            raise RunFailed(f"{ending}, but gave {y}.")
        return y


@dataclass
class BoundCommand:
    """A `Command` on points whose columns are the inputs `names`."""

    command: Command
    names: list[str]

    def run(self, x: Any, model_args: dict[str, Any], timeout: float | None) -> Any:
        return self.command._run(dict(zip(self.names, x.tolist())) | model_args, timeout)


def bound(command: Command, names: list[str], given: set[str]) -> BoundCommand:
    known = check.labels("model", [*names, *sorted(given)], len(names) + len(given))
    used = command._used(known)
    if not used & set(names):
        raise ValueError(
            f"No input reaches `model`: write one, as {{{{{names[0]}}}}}, in `args` or a template."
        )
    if given - used:
        warn(f"No placeholder of `model` takes its argument {listing(sorted(given - used))}.")
    return BoundCommand(command, names)


def defining(command: Command) -> dict[str, Any]:
    """What makes its runs those of another model, if it changes."""
    read = "a function" if callable(command.read) else command.read
    templates = {name: text.encode(*_AS_IS) for name, text in command.templates.items()}
    return {"args": command.args, "templates": templates, "read": read}


def file_digests(command: Command) -> dict[str, str]:
    """Of the program, its files, and those that its arguments name."""
    named = [Path(word) for word in (command._program, *command.args[1:]) if os.path.isabs(word)]
    paths = [own for path in command.files for own in [path, *sorted(path.rglob("*"))]]
    digests = {}
    for path in filter(os.path.isfile, [*named, *paths]):
        with suppress(OSError), path.open("rb") as file:
            digests[f"the file {path}"] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests


def _without_echoes(y: Any, values: Mapping[str, Any]) -> Any:
    """A program that repeats its inputs has not made them outputs."""
    return (isinstance(y, dict) and {k: v for k, v in y.items() if k not in values}) or y


def _inside(argument: str, name: Any) -> str:
    path = Path(name) if isinstance(name, str | os.PathLike) else Path()
    if not path.parts or path.anchor or ".." in path.parts:
        raise ValueError(f"`{argument}` must name a file within the run's folder, not {name!r}.")
    return str(path)


def _text(template: Any) -> str:
    if isinstance(template, os.PathLike):
        return _existing(template).read_bytes().decode(*_AS_IS)
    if not isinstance(template, str):
        raise TypeError(f"A template must be text or a Path, not {type(template).__name__}.")
    if "\n" not in template and "{{" not in template and os.path.isfile(template):
        raise ValueError(f"The template '{template}' is text, but names a file. Give it as a Path.")
    return template


def _existing(name: FilePath) -> Path:
    path = Path(os.path.abspath(Path(name).expanduser()))
    if not path.exists():
        raise FileNotFoundError(f"The file '{name}' of the `Command` does not exist.")
    return path


def _last_words(folder: Path) -> str:
    text = ""
    with suppress(OSError), (folder / _STDERR).open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _LAST_BYTES, 0))
        text = "\n  ".join(file.read().decode(errors="replace").strip().splitlines()[-_LAST_LINES:])
    return text and f" Its standard error ends:\n  {text}"
