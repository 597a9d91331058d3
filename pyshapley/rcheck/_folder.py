"""The folder that R checks: the study's numbers, the samples, their digests and the script."""

import hashlib
import io
import re
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from ._jobs import Job


def script() -> str:
    parts = sorted(files(__package__).joinpath("R").iterdir(), key=lambda part: part.name)
    return "\n".join(part.read_text("utf-8") for part in parts)


def _leaves(path: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value, start=1):
            yield from _leaves(f"{path}/{key}", item)
    elif value is not None and np.size(value):
        yield path, value


def _as_text(array: Array) -> bytes:
    digits, text = 7 if array.dtype == np.float32 else 17, io.BytesIO()
    np.savetxt(text, array, f"%.{digits}g", ",")
    return text.getvalue().replace(b"nan", b"NaN").replace(b"inf", b"Inf")


def write_folder(folder: Path, numbers: pd.DataFrame, jobs: list[Job]) -> None:
    """A sample that several outputs share is written once."""
    (folder / "samples").mkdir(parents=True)
    index, names = [], dict[Any, str]()
    for number, job in enumerate(jobs, start=1):
        for path, value in _leaves(str(number), job.samples | {"checks": job.checks}):
            if np.ndim(value) == 0:
                kind = {"b": "logical", "U": "text"}.get(np.asarray(value).dtype.kind, "number")
                index.append((path, kind, str(value)))
                continue
            array = np.asarray(value)
            key = array.shape, array.dtype, hashlib.sha256(array.tobytes()).digest()
            if key not in names:
                names[key] = re.sub(r"[^\w.]", "-", path) + f"-{len(names)}.csv"
                (folder / "samples" / names[key]).write_bytes(_as_text(array))
            index.append((path, "matrix" if array.ndim == 2 else "vector", names[key]))
    table = pd.DataFrame(index, columns=["path", "type", "value"])
    table.to_csv(folder / "samples" / "index.csv", index=False)
    numbers.to_csv(folder / "numbers.csv", index=False, na_rep="NaN", float_format="%.17g")
    written = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.csv"))
    sums = [hashlib.md5((folder / name).read_bytes(), usedforsecurity=False) for name in written]
    digests = pd.DataFrame({"file": written, "md5": [each.hexdigest() for each in sums]})
    digests.to_csv(folder / "digests.csv", index=False)
    (folder / "check.R").write_text(script(), "utf-8")


def digest_of(folder: Path) -> str:
    """SHA-256 of the files of `samples`, one after another in the order of their names."""
    total = hashlib.sha256()
    for path in sorted((folder / "samples").iterdir()):
        total.update(path.read_bytes())
    return total.hexdigest()
