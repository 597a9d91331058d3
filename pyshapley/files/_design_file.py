"""The design as a file, for an outside simulator."""

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from .._names import name_key
from .._types import FilePath
from ._archive import atomic
from ._table_numbers import is_number

# A spreadsheet takes a cell that starts so for a formula.
_STARTS_A_FORMULA = ("=", "+", "-", "@", "\t", "\r")
# But a sign before plain words, or signs alone, can compute nothing and call nothing.
_HARMLESS = re.compile(r"[+-][\w .,%°]*|[+-][+/-]*")


def write_design(
    path: FilePath, X: Any, names: list[str], first_run: int, seeds_last: bool
) -> None:
    """Write an `(n, d)` design as CSV, after a column `run` that counts from `first_run`.

    With `seeds_last`, the last column is written as integers, which is how programs read seeds.
    """
    if "run" in map(name_key, names):
        raise ValueError("An input is named 'run', like the design's own column. Rename it.")
    table = pd.DataFrame(X).set_axis([_escaped(name) for name in names], axis=1)
    if seeds_last:
        table = table.astype({table.columns[-1]: int})
    for name in table.select_dtypes("category"):
        labels = [_escaped(str(label)) for label in table[name].cat.categories]
        table[name] = np.array(labels, dtype=object)[table[name].cat.codes]
    table.insert(0, "run", np.arange(len(table)) + first_run)
    with atomic(path) as file:
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        table.to_csv(text, index=False, lineterminator="\n")
        text.detach()


def _escaped(text: str) -> str:
    """Return the text, with a leading space if a spreadsheet would run it as a formula."""
    if text.startswith(_STARTS_A_FORMULA) and not (is_number(text) or _HARMLESS.fullmatch(text)):
        return f" {text}"
    return text
