"""The one file format: a zip of a JSON manifest and NumPy arrays, with no pickle.

Stored attributes are part of the format. Renaming or removing one needs a new `VERSION`, a
migration in the class's `_migrated`, and a new sample in tests/data.
"""

import io
import json
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, ClassVar

import numpy as np
import pandas as pd

from ._version import __version__

VERSION = 2
FilePath = str | os.PathLike[str]
_KINDS: dict[str, type["Stored"]] = {}


class DamagedFile(ValueError):
    """A file that is not, or is no longer, in this format."""


class Stored:
    """An object whose attributes can be written, apart from those named in `_transient`."""

    _kind: ClassVar[str]
    _transient: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, kind: str | None = None) -> None:
        if kind is not None:
            cls._kind, _KINDS[kind] = kind, cls

    @classmethod
    def _migrated(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        """Today's attributes, from those of a file of that version."""
        return state

    def _state(self) -> dict[str, Any]:
        return {key: None if key in self._transient else value for key, value in vars(self).items()}


@contextmanager
def atomic(path: FilePath) -> Iterator[IO[bytes]]:
    """A file that replaces `path` only once it is whole and on disk."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write '{path}': its folder does not exist.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write(file: IO[bytes], value: Any) -> None:
    arrays: list[np.ndarray] = []
    manifest = {
        "format": "pyshapley",
        "version": VERSION,
        "written_by": __version__,
        "content": _encode(value, arrays),
    }
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("manifest.json", json.dumps(manifest, allow_nan=False))
        for index, array in enumerate(arrays):
            with archive.open(f"{index}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read(file: IO[bytes], label: str) -> Any:
    try:
        with zipfile.ZipFile(file) as archive:
            manifest = json.loads(archive.read("manifest.json"))
            if manifest["format"] != "pyshapley":
                raise ValueError("another format")
            if manifest["version"] <= VERSION:
                return _decode(manifest["content"], archive, manifest["version"])
    except (
        zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError,
        KeyError, TypeError, ValueError, AttributeError,
    ) as error:  # fmt: skip
        raise DamagedFile(
            f"'{label}' is damaged, is not a pyshapley file, or holds a method that this version "
            f"lacks ({type(error).__name__}: {error}). Use another copy of it."
        ) from error
    raise ValueError(
        f"'{label}' has format version {manifest['version']}, from a newer pyshapley; this one "
        f"({__version__}) reads up to version {VERSION}. Upgrade pyshapley."
    )


def save(path: FilePath, value: Any) -> None:
    with atomic(path) as file:
        write(file, value)


def load(path: FilePath) -> Any:
    """Open a study or a `km` that `save` wrote. Nothing in the file is executed.

    The model, callbacks and input law are code, so they are not stored and come back as None;
    `tell`, printing and plots do not need them. It costs no model run.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> ps.shapleyEffects(None, case.inputs, 500, rng=0).save(folder / "study.psz")
    >>> study = ps.load(folder / "study.psz")
    >>> study.tell(case.model(study.X)).Shapley.shape
    (3, 4)
    """
    with Path(path).expanduser().open("rb") as file:
        return read(file, str(path))


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    def each(items: Any) -> list[Any]:
        return [_encode(item, arrays) for item in items]

    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return each(value)
    if isinstance(value, dict):
        return {"dict": dict(zip(value, each(value.values())))}
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": f"{len(arrays) - 1}.npy"}
    if isinstance(value, pd.Categorical):
        return {"categorical": each([value.codes, value.categories.tolist()])}
    if isinstance(value, pd.DataFrame):
        columns = {
            name: column.array if column.dtype == "category" else column.to_numpy()
            for name, column in value.items()
        }
        rows = None if isinstance(value.index, pd.RangeIndex) else value.index.tolist()
        return {"table": each([columns, rows, list(value.index.names)])}
    if isinstance(value, Stored):
        return {"object": each([value._kind, value._state()])}
    raise TypeError(f"A {type(value).__name__} cannot be saved; remove it from the study.")


def _decode(value: Any, archive: zipfile.ZipFile, version: int) -> Any:
    if isinstance(value, list):
        return [_decode(item, archive, version) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    if tag == "float":
        return float(content)
    if tag == "dict":
        return {key: _decode(item, archive, version) for key, item in content.items()}
    if tag == "array":  # read whole, so that the checksum is verified before it is parsed
        return np.load(io.BytesIO(archive.read(content)), allow_pickle=False)
    parts = _decode(content, archive, version)
    return _object(parts[0], parts[1], version) if tag == "object" else _BUILDERS[tag](*parts)


def _table(columns: dict[str, Any], rows: list[Any] | None, levels: list[Any]) -> pd.DataFrame:
    if len(levels) > 1:
        return pd.DataFrame(columns, index=pd.MultiIndex.from_tuples(rows, names=levels))
    return pd.DataFrame(columns, index=rows)


def _object(kind: str, state: dict[str, Any], version: int) -> Stored:
    restored = object.__new__(_KINDS[kind])
    vars(restored).update(restored._migrated(state, version))
    return restored


_BUILDERS: dict[str, Any] = {
    "categorical": pd.Categorical.from_codes,
    "table": _table,
}
