"""What one run of a program wrote: numbers, a table of one row, or lines of `name = value`."""

import re
from pathlib import Path

from ._table_layout import read_columns
from ._table_numbers import TextColumn, is_value
from ._table_text import decoded, is_comment, split_text

_ASSIGNMENT = re.compile(
    r"(?P<name>[^=,;\s][^=,;]*?)\s*=\s*(?P<value>[^\s=;]+?)(?=[,;]?(?:\s|$)|;|,[^\W\d])"
)
_OVERFLOW = re.compile(r"\*{3,}")  # how Fortran writes a number that is too wide


def read_run(source: Path | str) -> list[float] | dict[str, float]:
    """From a file, or from the text itself. A ValueError says why it cannot be read."""
    text = source if isinstance(source, str) else decoded(source.read_bytes())
    lines = [line for line in map(str.strip, text.splitlines()) if line and not is_comment(line)]
    if named := _assignments(lines):
        return named
    if any(
        _OVERFLOW.fullmatch(word) and any(map(is_value, line.split()))
        for line in lines
        for word in line.split()
    ):
        raise ValueError("a number was too wide for its field.")
    words = " ".join(lines).split()
    if (
        words
        and "," not in "".join(words)
        and all(map(is_value, words))
        and len(words) in (len(lines), len(lines[0].split()))
    ):
        return TextColumn("", words, [1] * len(words), ".").values.tolist()
    # The program has ended, so nothing is cut short.
    table = split_text(text, None)._replace(complete=True)
    columns = [column for column in read_columns(table, None) if not column.is_text]
    if len(columns) == 1 and len(columns[0].cells) > 1:
        return columns[0].values.tolist()
    if not columns or len(columns[0].cells) > 1:
        raise ValueError(
            "it is no table of one row. Give `read` a function that finds the outputs."
        )
    values, names = [float(column.values[0]) for column in columns], [c.name for c in columns]
    return dict(zip(names, values)) if all(names) and len(set(names)) == len(names) else values


def _assignments(lines: list[str]) -> dict[str, float]:
    found: dict[str, float] = {}
    for number, line in enumerate(lines, start=1):
        for name, cell in _ASSIGNMENT.findall(line):
            if _OVERFLOW.fullmatch(cell):
                raise ValueError(f"'{name}' was too wide for its field.")
            if not is_value(cell):
                continue
            value = float(TextColumn(name, [cell], [number], None, {"."}).values[0])
            if name in found and found[name] != value:
                raise ValueError(
                    f"it gives '{name}' several values. Give `read` a function that picks one."
                )
            found[name] = value
    return found
