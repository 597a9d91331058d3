"""Digests of values, code and files, by which a checkpoint tells whether they have changed."""

import hashlib
import os
import sys
import sysconfig
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

PYTHON = "{}.{}".format(*sys.version_info)  # bytecode compares within one version only
_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parents[1]) + os.sep,
    "<frozen",
)
_SETTLING_SECONDS = 3.0  # within which a file can change again, and keep its date


def fingerprint(value: Any) -> str:
    """Return a digest of data that is the same in every process and library version.

    Other objects are pickled, and raise a TypeError if they cannot be.
    """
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
        text = _pickled_digest(value)
    return hashlib.sha256(text.encode()).hexdigest()


def quick_digest(value: Any) -> str:
    """Return a digest that is quick on large arrays, but may change with a library's version."""
    is_plain = value is None or isinstance(value, int | float | str | bytes | set | frozenset)
    return fingerprint(value) if is_plain else _pickled_digest(value)


def _pickled_digest(value: Any) -> str:
    import joblib

    try:
        return joblib.hash(value)
    except Exception as error:
        raise TypeError(f"A {type(value).__name__} has no digest.") from error


def file_digest(path: Path, size: int | None = None) -> str | None:
    """Return the digest of a file, or of its first `size` bytes; None if it cannot be read."""
    with suppress(OSError):
        status = path.stat()
        dates = (status.st_mtime_ns, status.st_ctime_ns)
        is_settled = time.time() - max(dates) / 1e9 > _SETTLING_SECONDS
        digest_of = _content_digest if is_settled else _content_digest.__wrapped__
        return digest_of(path, status.st_size if size is None else size, dates)
    return None


@lru_cache(maxsize=10_000)
def _content_digest(path: Path, size: int, dates: tuple[int, int]) -> str:
    """The `dates` only keep the cache from answering for a file that has changed."""
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while size > 0 and (block := file.read(min(size, 2**20))):
            digest.update(block)
            size -= len(block)
    return digest.hexdigest()


def instructions(code: Any) -> Any:
    """Return code without its line numbers, so that a comment or a move changes nothing."""
    if isinstance(code, CodeType):
        return code.co_code, code.co_names, [instructions(inner) for inner in code.co_consts]
    return sorted(map(repr, code)) if isinstance(code, frozenset) else code


def with_inner_code(code: CodeType) -> Iterator[CodeType]:
    """Yield a function's code, and that of the functions and comprehensions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from with_inner_code(constant)


def defaults_and_closure(function: FunctionType) -> Iterator[tuple[str, Any]]:
    """Yield the names and the values that a function carries with it."""
    code, defaults = function.__code__, function.__defaults__ or ()
    yield from zip(code.co_varnames[code.co_argcount - len(defaults) : code.co_argcount], defaults)
    yield from (function.__kwdefaults__ or {}).items()
    for name, cell in zip(code.co_freevars, function.__closure__ or ()):
        with suppress(ValueError):  # not assigned yet
            yield name, cell.cell_contents


def is_users(definition: Any) -> bool:
    """Return whether a function, a class or a module was written outside the libraries."""
    if isinstance(definition, FunctionType):
        source = definition.__code__.co_filename
    else:
        is_module = isinstance(definition, ModuleType)
        module = definition if is_module else sys.modules.get(definition.__module__)
        if module is None or module.__name__ == "__main__":
            return True
        source = getattr(module, "__file__", None) or _LIBRARIES[0]
    return not source.startswith(_LIBRARIES) and "-packages" + os.sep not in source
