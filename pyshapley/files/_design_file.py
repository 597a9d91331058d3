"""The design as a file, for an outside simulator."""

import io
from typing import Any

import numpy as np
import pandas as pd

from .._names import name_key
from .._types import FilePath
from ._archive import atomic


def write_design(path: FilePath, X: Any, names: list[str], first_run: int) -> None:
    if "run" in map(name_key, names):
        raise ValueError("An input is named 'run', like the design's own column. Rename it.")
    table = pd.DataFrame(X).set_axis([_inert(name) for name in names], axis=1)
    for name in table.select_dtypes("category"):
        table[name] = table[name].map(lambda level: _inert(str(level)))
    table.insert(0, "run", np.arange(len(table)) + first_run)
    with atomic(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        table.to_csv(text, index=False, lineterminator="\n")
        text.detach()


def _inert(text: str) -> str:
    """A leading space keeps a spreadsheet from running a cell as a formula."""
    return f" {text}" if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text
