"""Taking a model apart into all that its result depends on, as far as Python can see."""

import dis
import os
import re
import shutil
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

from ..inputs._margins import is_openturns
from ._command import AS_IS, Command
from ._digests import (
    PYTHON,
    defaults_and_closure,
    file_digest,
    fingerprint,
    instructions,
    is_users,
    quick_digest,
    with_inner_code,
)
from ._run_folder import files_under

_DEEPEST, _DEEPEST_IN_LIBRARIES = 30, 4
_MOST_ITEMS = 50  # of a container that is compared item by item
_MOST_PARTS = 1000  # the others share one digest
# Locks, logs, streams and pools hold nothing on which a result depends.
_PLUMBING = re.compile(
    r"(_?thread(ing)?|logging|_?io|_?queue|concurrent|multiprocessing|_?contextvars|tqdm"
    r"|distributed|pyshapley\.models\._checkpoint)(\.|$)"
)
_ABSOLUTE_PATH = re.compile(r"""(?<![\w.}/])(?:[A-Za-z]:[\\/]|/(?!dev/|proc/))[^\s'"=,;|<>()]+""")


class Part(NamedTuple):
    """One thing on which a model's result depends."""

    digest: str | None  # None if it cannot be compared
    # Runs made with another argument are other runs. Code and data only prompt a warning, since
    # mending a crash changes them too, and must not cost the runs that were paid for.
    is_argument: bool = False
    by_content: str | None = None  # of a text, with each file's content in place of its path
    size: int | None = None  # of what can be a counter or a log
    path: Path | None = None  # of a file that the program is pointed to


Parts = dict[str, Part]  # under names that mean something to the user


def parts_of(model: Any, model_args: Mapping[str, Any]) -> Parts:
    """Return the parts of a model that is called with these further arguments."""
    walk = _Walk()
    for name, value in model_args.items():
        walk.visit(f"the argument {name}", value, 1, is_argument=True)
    walk.visit("", model, 0, is_argument=False)
    names = list(walk.parts)
    rest = [name for name in names[_MOST_PARTS:] if not walk.parts[name].is_argument]
    if rest:
        digests = [walk.parts.pop(name).digest for name in rest]
        walk.parts["the rest of its data"] = Part(None if None in digests else fingerprint(digests))
    return walk.parts


class _Walk:
    """A visit of everything that a model refers to. The model itself has the empty name."""

    def __init__(self) -> None:
        self.parts: Parts = {}
        self.seen: dict[int, Any] = {}  # which keeps them alive, so that no number is used twice

    def visit(self, name: str, value: Any, depth: int, is_argument: bool) -> None:
        kind = type(value)
        if _PLUMBING.match(kind.__module__ or "") or isinstance(value, ModuleType):
            return
        if depth > _DEEPEST:
            self.parts[name] = Part(None)
        elif "described_parts" in getattr(value, "__dict__", ()):  # R describes its own functions
            self.parts |= {k: Part(fingerprint(text)) for k, text in value.described_parts.items()}
        elif isinstance(value, Command):
            self._visit_command(name, value, depth)
        elif is_openturns(value):
            self._add(name or "its definition", str(value), is_argument)
        elif _has_few_items(value):
            self._visit_items(name, value, depth, is_argument)
        elif isinstance(value, partial):
            self._visit_partial(name, value, depth, is_argument)
        elif isinstance(value, MethodType):
            self.visit(name, value.__func__, depth, is_argument)
            self.visit(_joined(name, "self"), value.__self__, depth + 1, is_argument)
        elif isinstance(value, FunctionType | type):
            self._visit_definition(name, value, depth, is_argument)
        elif is_users(kind) and hasattr(value, "__dict__") and not _is_container(value):
            self._visit_object(name, value, depth, is_argument)
        elif callable(value) or hasattr(kind, "predict"):
            self._visit_library_model(name, value, depth, is_argument)
        else:
            self._add(name, value, is_argument)

    def _add(self, name: str, value: Any, is_argument: bool) -> None:
        digest = None
        with suppress(TypeError, RecursionError):
            digest = fingerprint(value) if is_argument else quick_digest(value)
        size = len(value) if isinstance(value, list | set | deque) else None
        self.parts[name] = Part(digest, is_argument, size=value if type(value) is int else size)

    def _is_new(self, value: Any) -> bool:
        is_new = id(value) not in self.seen
        self.seen[id(value)] = value
        return is_new

    def _visit_items(self, name: str, items: Any, depth: int, is_argument: bool) -> None:
        """Item by item, so that one which the model updates does not hide the others."""
        size = len(items) if isinstance(items, list) else None
        self.parts[name] = Part("items", is_argument, size=size)
        if isinstance(items, tuple) or self._is_new(items):
            for key, item in list(items.items() if isinstance(items, dict) else enumerate(items)):
                self.visit(f"{name}[{key!r}]", item, depth + 1, is_argument)

    def _visit_partial(self, name: str, bound: partial[Any], depth: int, is_argument: bool) -> None:
        for key, value in [*enumerate(bound.args, start=1), *bound.keywords.items()]:
            self.visit(
                _joined(name, f"the bound {key}"), value, depth + 1, is_argument or not depth
            )
        self.visit(name, bound.func, depth, is_argument)

    def _visit_definition(self, name: str, definition: Any, depth: int, is_argument: bool) -> None:
        """A function or a class. As an argument, it is told from another by its name."""
        if is_argument or not is_users(definition):
            self._add(name or "its name", definition.__qualname__, is_argument)
        if isinstance(definition, type):
            if is_users(definition) and self._is_new(definition):
                self._visit_class(name, definition, depth)
        elif is_users(definition) and self._is_new(definition):
            code = repr(instructions(definition.__code__))
            self.parts[f"{name or 'its'} code"] = Part(fingerprint([PYTHON, code]))
            for member, value in [*defaults_and_closure(definition), *_globals_of(definition)]:
                self.visit(_joined(name, member), value, depth + 1, False)
        elif depth < _DEEPEST_IN_LIBRARIES and self._is_new(definition):
            self._visit_library_members(name, defaults_and_closure(definition), depth, False)

    def _visit_class(self, name: str, cls: type, depth: int) -> None:
        bases = filter(is_users, reversed(cls.__mro__))
        for member, value in {k: v for base in bases for k, v in vars(base).items()}.items():
            for wrapper in ("__func__", "fget", "func"):  # static methods and properties
                value = getattr(value, wrapper, value) if hasattr(value, "__get__") else value
            is_data = not member.startswith("_") and not hasattr(value, "__get__")
            if isinstance(value, FunctionType) or is_data:
                self.visit(_joined(name, member), value, depth + 1, False)

    def _visit_object(self, name: str, value: Any, depth: int, is_argument: bool) -> None:
        if is_argument:
            self._add(name, type(value).__qualname__, is_argument)
        if self._is_new(value):
            if self._is_new(type(value)):
                self._visit_class(name, type(value), depth)
            for member, attribute in list(vars(value).items()):
                self.visit(_joined(name, member), attribute, depth + 1, is_argument)

    def _visit_library_model(self, name: str, model: Any, depth: int, is_argument: bool) -> None:
        """A fitted model, a compiled function, or a wrapper such as a cache."""
        wrapped = [getattr(model, key, None) for key in ("py_func", "pyfunc", "__wrapped__")]
        if any(map(callable, wrapped)):
            self.visit(name, next(filter(callable, wrapped)), depth, is_argument)
        elif not getattr(model, "__dict__", None) or is_argument:
            self._add(name or "its definition", model, is_argument)
        elif self._is_new(model):
            self._visit_library_members(name, list(vars(model).items()), depth, is_argument)

    def _visit_library_members(
        self, name: str, members: Any, depth: int, is_argument: bool
    ) -> None:
        """A library's containers are taken whole, and its handles and caches passed over."""
        for member, value in members:
            label = _joined(name, member)
            if isinstance(value, Command) or (callable(value) and depth < _DEEPEST_IN_LIBRARIES):
                self.visit(label, value, depth + 1, is_argument)
            elif not _PLUMBING.match(type(value).__module__ or ""):
                self._add(label, value, is_argument)
            if label in self.parts and self.parts[label].digest is None:
                del self.parts[label]

    def _visit_command(self, name: str, command: Command, depth: int) -> None:
        is_model = not depth  # and not a program that a function calls
        texts = {f"word {place} of `args`": word for place, word in enumerate(command.args, 1)}
        texts |= {f"the template {file}": text for file, text in command.templates.items()}
        program = program_file(command)
        for place, (label, text) in enumerate(texts.items()):
            files = _files_named_in(text) if place else dict.fromkeys(filter(None, [program]), text)
            by_content = text
            for path, spelling in files.items():
                part = Part(file_digest(path), size=path.stat().st_size, path=path)
                by_content = by_content.replace(spelling, str(part.digest))
                self._add_file(name, path.name, part if place else Part(part.digest))
            digests = [fingerprint(form.encode(*AS_IS)) for form in (text, by_content)]
            self.parts[_joined(name, label)] = Part(digests[0], is_model, digests[1])
        if program is None and not command._program.startswith(os.curdir + os.sep):
            self._add_file(name, command.__name__, Part(None))
        for label, path in copied_files(command):
            self._add_file(name, label, Part(file_digest(path)))
        reader = "a function" if callable(command.read) else command.read
        self._add(_joined(name, "`read`"), reader, is_model)
        if callable(command.read):
            self.visit(_joined(name, "reader"), command.read, depth, False)

    def _add_file(self, name: str, file: str, part: Part) -> None:
        """A file goes by its name without its folder, so that a project can be moved."""
        label = _joined(name, f"the file {file}")
        while self.parts.get(label, part).path != part.path:
            label += " (another)"
        self.parts[label] = part


def program_file(command: Command) -> Path | None:
    """Return the file of the program; None if it is copied for each run, or is not found here."""
    program = command._program
    found = program if os.path.dirname(program) else shutil.which(program)
    is_copy = program.startswith(os.curdir + os.sep)
    return Path(found) if found and not is_copy and os.path.isfile(found) else None


def copied_files(command: Command) -> Iterator[tuple[str, Path]]:
    """Yield each file that a run gets, and its place in the run's folder."""
    for source in command.files:
        for path in files_under(source) if source.is_dir() else [source]:
            if "__pycache__" not in path.relative_to(source.parent).parts:
                yield path.relative_to(source.parent).as_posix(), path


def _files_named_in(text: str) -> dict[Path, str]:
    """Return the files whose absolute paths stand in a text, and how each is spelt there."""
    wholes = [text, text.partition("=")[2], *re.findall(r'"([^"\n]+)"', text)]  # may hold blanks
    spellings = dict.fromkeys([*wholes, *_ABSOLUTE_PATH.findall(text)])
    return {
        Path(spelling): spelling
        for spelling in spellings
        if _ABSOLUTE_PATH.match(spelling) and os.path.isfile(spelling)
    }


def _globals_of(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """Yield the globals that a function reads, and what it takes from the user's own modules."""
    codes = list(with_inner_code(function.__code__))
    steps = (step for code in codes for step in dis.get_instructions(code))
    names = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    attributes = {name for code in codes for name in code.co_names}
    known = function.__globals__
    found = deque((name, known[name]) for name in sorted(names) if name in known)
    found += [pair for pair in defaults_and_closure(function) if isinstance(pair[1], ModuleType)]
    modules = set()
    while found:
        name, value = found.popleft()
        if not isinstance(value, ModuleType):
            yield name, value
        elif is_users(value) and value not in modules:
            modules.add(value)
            members = sorted(attributes & set(vars(value)))
            found += [(f"{name}.{member}", vars(value)[member]) for member in members]


def _is_container(value: Any) -> bool:
    return isinstance(value, dict | list | tuple | set)


def _has_few_items(value: Any) -> bool:
    if not isinstance(value, dict | list | tuple) or len(value) > _MOST_ITEMS:
        return False
    return not isinstance(value, dict) or all(isinstance(key, str | int) for key in value)


def _joined(name: str, member: str) -> str:
    return f"{name}.{member}" if name else member
