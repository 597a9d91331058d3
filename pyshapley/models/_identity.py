"""What tells one model from another, as far as Python can see, so that a checkpoint can notice.

Arguments decide which runs are the same. Code and state only prompt a warning, since mending a
crash changes them too, and must not cost the runs that were paid for.
"""

import hashlib
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from ..inputs._margins import is_openturns
from ._command import Command, defining, file_digests

_DEEPEST, _MOST_PARTS = 4, 1000
_LIBRARIES = tuple({sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")})
_PYTHON = "{}.{}".format(*sys.version_info)  # bytecode compares within one version only


def fingerprint(value: Any) -> str:
    """A digest of model arguments that is the same in every process and library version."""
    if isinstance(value, pd.DataFrame | pd.Series):
        value = value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        text = repr(sorted(fingerprint(pair) for pair in value.items()))
    elif isinstance(value, set | frozenset):
        text = repr(sorted(map(fingerprint, value)))
    elif isinstance(value, list | tuple):
        text = repr([fingerprint(item) for item in value])
    elif value is None or isinstance(value, int | float | str | bytes):
        text = repr(value)
    else:
        import joblib

        try:
            text = joblib.hash(value)
        except Exception as error:
            raise TypeError(
                f"`checkpoint` cannot tell one {type(value).__name__} from another as a model "
                "argument. Bind it to the function instead, with functools.partial."
            ) from error
    return hashlib.sha256(text.encode()).hexdigest()


def bound_arguments(model: Any) -> dict[str, str]:
    """The digest of each argument of a `functools.partial`. Functions and locks have none."""
    if isinstance(model, Command):
        return {name: fingerprint(value) for name, value in defining(model).items()}
    digests = {}
    while isinstance(model, partial):
        for name, value in [*enumerate(model.args), *model.keywords.items()]:
            digests[str(name)] = type(value).__name__
            if not isinstance(value, FunctionType | MethodType):
                with suppress(TypeError):
                    digests[str(name)] = fingerprint(value)
        model = model.func
    return digests


def parts_of(model: Any) -> dict[str, str]:
    """A digest of each thing that the model's result depends on, under a name for the user."""
    if hasattr(model, "described_parts"):  # an R function, which R has described
        return {name: fingerprint(text) for name, text in model.described_parts.items()}
    if isinstance(model, Command):
        return file_digests(model) | (parts_of(model.read) if callable(model.read) else {})
    digests: dict[str, str] = {}
    for name, value in _walk("", model, set(), 0):
        with suppress(Exception):  # what cannot be pickled cannot be compared
            digests[name] = _quick_digest(value)
        if len(digests) >= _MOST_PARTS:
            break
    return digests


def _quick_digest(value: Any) -> str:
    import joblib

    plain = value is None or isinstance(value, int | float | str | bytes | set | frozenset)
    return fingerprint(value) if plain else joblib.hash(value)


def _walk(name: str, value: Any, seen: set[int], depth: int) -> Iterator[tuple[str, Any]]:
    """The value's own data, or for code and for objects, that of what they refer to."""
    is_model = callable(value) or hasattr(value, "predict")
    if is_openturns(value):
        yield name or "its definition", str(value)
    elif not is_model and not _is_users(type(value)):
        if not isinstance(value, ModuleType):
            yield name, value
    elif id(value) not in seen and depth < _DEEPEST:
        seen.add(id(value))
        if isinstance(value, FunctionType):
            code = _instructions(value.__code__) if _is_users(value) else value.__qualname__
            yield f"{name or 'its'} code (Python {_PYTHON})", repr(code)
        for own, member in _members(value):
            label = ".".join(filter(None, [name, own]))
            yield from _walk(label, member, seen, depth + bool(own))


def _members(value: Any) -> Iterator[tuple[str, Any]]:
    """What a function or an object refers to; with no name if it is but the same thing."""
    if isinstance(value, partial):
        yield "", value.func
        yield from ((k, v) for k, v in value.keywords.items() if callable(v))
    elif isinstance(value, MethodType):
        yield from (("", value.__func__), ("self", value.__self__))
    elif isinstance(value, FunctionType):
        yield from _references(value)
    elif not isinstance(value, type):
        yield from getattr(value, "__dict__", {}).items()
        if _is_users(type(value)):
            members = {k: v for cls in type(value).__mro__[::-1] for k, v in vars(cls).items()}
            yield from ((k, v) for k, v in members.items() if isinstance(v, FunctionType))


def _references(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """Its defaults, its closure, and the globals that it names."""
    code, defaults = function.__code__, function.__defaults__ or ()
    yield from zip(code.co_varnames[code.co_argcount - len(defaults) : code.co_argcount], defaults)
    yield from (function.__kwdefaults__ or {}).items()
    for name, cell in zip(code.co_freevars, function.__closure__ or ()):
        with suppress(ValueError):  # not assigned yet
            yield name, cell.cell_contents
    if _is_users(function):
        known = function.__globals__
        yield from ((name, known[name]) for name in sorted(_global_names(code)) if name in known)


def _global_names(code: CodeType) -> set[str]:
    inner = (_global_names(own) for own in code.co_consts if isinstance(own, CodeType))
    return set(code.co_names).union(*inner)


def _instructions(code: Any) -> Any:
    """Code without its line numbers, so that a comment or a move changes nothing."""
    if isinstance(code, CodeType):
        return code.co_code, code.co_names, [_instructions(own) for own in code.co_consts]
    return sorted(map(repr, code)) if isinstance(code, frozenset) else code


def _is_users(definition: Any) -> bool:
    """Whether a function or a class was written outside the installed libraries."""
    if isinstance(definition, FunctionType):
        return not definition.__code__.co_filename.startswith(_LIBRARIES)
    module = sys.modules.get(definition.__module__)
    if definition.__module__ == "__main__" or module is None:
        return True
    return not (getattr(module, "__file__", None) or _LIBRARIES[0]).startswith(_LIBRARIES)
