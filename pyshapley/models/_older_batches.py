"""Comparing today's model with a batch of format version 1 to 4, which recorded less of it.

The digests here are computed exactly as those versions did, and so must not be improved.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path, PureWindowsPath
from types import FunctionType, MethodType, ModuleType
from typing import Any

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
from ._identity import Comparison
from ._parts import copied_files, program_file

_DEEPEST, _MOST_PARTS = 4, 1000
_FILE = "the file "


class OlderIdentity:
    """A model and its arguments, as the older formats would have recorded them."""

    def __init__(self, model: Any, model_args: Mapping[str, Any]) -> None:
        self.model, self.model_args = model, model_args

    def compared_with(self, batch: Mapping[str, Any]) -> Comparison:
        bound = batch.get("bound", self._bound)
        is_same_call = (
            batch["arguments"] == self._arguments
            and set(bound) == set(self._bound)
            and all(digest in ("", self._bound[name]) for name, digest in bound.items())
        )
        if "parts" not in batch:
            unrecorded = "code and bound arguments, which were" if bound else "code, which was"
            return Comparison(is_same_call, [f"perhaps its {unrecorded} not recorded"])
        changes = [
            name.partition(" (Python")[0]
            for name, digest in batch["parts"].items()
            if self._parts.get(_without_folder(name)) != digest
            and (_without_folder(name), digest) not in self._files
        ]
        # An argument that the model updated has an empty digest, and a function only its type.
        if any(d == "" or (name.isdigit() and len(d) < 64) for name, d in bound.items()):
            changes.append("perhaps its bound arguments, which were not recorded")
        if isinstance(self.model, Command):
            changes.append(
                "perhaps the program or the reading of its output, which is now stricter"
            )
        return Comparison(is_same_call, changes)

    @cached_property
    def _arguments(self) -> str | None:
        with suppress(TypeError):
            return fingerprint(self.model_args)
        return None

    @cached_property
    def _bound(self) -> dict[str, str]:
        model, digests = self.model, {}
        if isinstance(model, Command):
            templates = {name: text.encode(*AS_IS) for name, text in model.templates.items()}
            read = "a function" if callable(model.read) else model.read
            defining = {"args": model.args, "templates": templates, "read": read}
            return {name: fingerprint(value) for name, value in defining.items()}
        while isinstance(model, partial):
            for name, value in [*enumerate(model.args), *model.keywords.items()]:
                digests[str(name)] = type(value).__name__
                if not isinstance(value, FunctionType | MethodType):
                    with suppress(TypeError):
                        digests[str(name)] = fingerprint(value)
            model = model.func
        return digests

    @cached_property
    def _parts(self) -> dict[str, str]:
        model: Any = self.model.read if isinstance(self.model, Command) else self.model
        if hasattr(model, "described_parts"):
            return {name: fingerprint(text) for name, text in model.described_parts.items()}
        digests: dict[str, str] = {}
        for name, value in _walk("", model, set(), 0):
            with suppress(Exception):
                digests[name] = quick_digest(value)
            if len(digests) >= _MOST_PARTS:
                break
        return digests

    @cached_property
    def _files(self) -> set[tuple[str, str | None]]:
        if not isinstance(self.model, Command):
            return set()
        paths = [path for _, path in copied_files(self.model)]
        paths += filter(None, [program_file(self.model)])
        paths += [path for path in map(Path, self.model.args[1:]) if path.is_absolute()]
        return {(_FILE + path.name, file_digest(path)) for path in paths}


def _without_folder(name: str) -> str:
    """Files were recorded under their whole paths. A Windows path parts at either slash."""
    return (
        _FILE + PureWindowsPath(name.removeprefix(_FILE)).name if name.startswith(_FILE) else name
    )


def _walk(name: str, value: Any, seen: set[int], depth: int) -> Iterator[tuple[str, Any]]:
    is_model = callable(value) or hasattr(value, "predict")
    if is_openturns(value):
        yield name or "its definition", str(value)
    elif not is_model and not is_users(type(value)):
        if not isinstance(value, ModuleType):
            yield name, value
    elif id(value) not in seen and depth < _DEEPEST:
        seen.add(id(value))
        if isinstance(value, FunctionType):
            code = instructions(value.__code__) if is_users(value) else value.__qualname__
            yield f"{name or 'its'} code (Python {PYTHON})", repr(code)
        for member, inner in _members(value):
            label = ".".join(filter(None, [name, member]))
            yield from _walk(label, inner, seen, depth + bool(member))


def _members(value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, partial):
        yield "", value.func
        yield from ((name, bound) for name, bound in value.keywords.items() if callable(bound))
    elif isinstance(value, MethodType):
        yield from (("", value.__func__), ("self", value.__self__))
    elif isinstance(value, FunctionType):
        yield from defaults_and_closure(value)
        if is_users(value):
            names = {name for code in with_inner_code(value.__code__) for name in code.co_names}
            yield from ((n, value.__globals__[n]) for n in sorted(names & set(value.__globals__)))
    elif not isinstance(value, type):
        yield from getattr(value, "__dict__", {}).items()
        if is_users(type(value)):
            members = {k: v for cls in type(value).__mro__[::-1] for k, v in vars(cls).items()}
            yield from ((k, v) for k, v in members.items() if isinstance(v, FunctionType))
