"""Rows of text cells as named columns of numbers. What could be read two ways is refused."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ._table_text import Row

_MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "<na>"}
_WORDS = {"true": 1.0, "false": 0.0, "inf": np.inf, "+inf": np.inf, "-inf": -np.inf}
_WORDS |= {"infinity": np.inf, "-infinity": -np.inf} | dict.fromkeys(_MISSING, np.nan)
# Fortran writes D for E, and drops the letter before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?=[.,]?\d)[\d.,]+)(?:[ed]([+-]?\d+)|(?<=[.,\d])([+-]\d{3}))?")
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u00a0\u202f\u2019](?=\d{3}(?!\d))")


@dataclass
class Column:
    name: str  # empty where the file gives none
    cells: list[str]
    lines: list[int]

    def is_text(self) -> bool:
        """Whether it holds no number at all, as a column of comments or file names."""
        filled = [cell for cell in self.cells if cell]
        return not filled or not (any(map(_is_number, filled)) or all(map(_is_value, filled)))

    def decimal_marks(self) -> set[str]:
        """The marks that stand where no thousands separator could."""
        cells = [cell for cell in map(_plain, self.cells) if _NUMBER.fullmatch(cell)]
        return {m for m in ".," if any(m in c and not _GROUPED[m].fullmatch(c) for c in cells)}

    def numbers(self, decimal: str | None, likely: set[str]) -> Array:
        """`likely` are the decimal marks that the rest of the file makes plausible."""
        marks = {decimal} if decimal else self.decimal_marks()
        if len(marks) > 1:
            raise ValueError(f"{self} mixes decimal points and decimal commas. Use one of them.")
        if not marks:
            marked = [cell for cell in self.cells if "," in cell or "." in cell]
            marks = {mark for mark in ".," if any(mark in cell for cell in marked)} or {"."}
            if marked and _is_number(marked[0]) and (len(marks) > 1 or not marks <= likely):
                raise ValueError(
                    f"'{marked[0]}' in {self} can hold a decimal mark or a thousands separator. "
                    "Give `decimal` as '.' or ','."
                )
        mark = min(marks)
        return np.array([self._number(*cell, mark) for cell in zip(self.cells, self.lines)])

    def _number(self, cell: str, line: int, decimal: str) -> float:
        text, grouping = _plain(cell), "," if decimal == "." else "."
        if text in _WORDS:
            return _WORDS[text]
        if _GROUPED[grouping].fullmatch(text):
            text = text.replace(grouping, "")
        parts = _NUMBER.fullmatch(text)
        if not parts or grouping in text or text.count(decimal) > 1:
            raise ValueError(
                f"line {line} has '{cell}' in {self}, which is not a number with the decimal "
                f"mark '{decimal}'. Correct it, or remove the line if it is not a run."
            )
        return float(f"{parts[1].replace(',', '.')}e{parts[2] or parts[3] or 0}")

    def __str__(self) -> str:
        return f"the column '{self.name}'" if self.name else "a column without a name"


def read_columns(rows: list[Row], separator: str) -> list[Column]:
    """The columns of the table, below any title and header and above any closing remark."""
    comments = [row for row in rows if row[1][0].startswith("#") and row[1][0].lower() != "#n/a"]
    skipped = {line for line, _ in comments}
    rows = [row for row in rows if row[0] not in skipped]
    if not any(_is_number(cell) for _, cells in rows for cell in cells):
        raise ValueError("it holds no numbers. Check that it is the table of responses.")
    body = rows[len(rows) // 2 :]
    width = Counter(len(cells) for _, cells in body).most_common(1)[0][0]
    numeric = [
        j
        for j in range(width)
        if 2 * sum(j < len(c) and _is_value(c[j]) for _, c in body) > len(body)
    ]

    def is_data(cells: list[str]) -> bool:
        if cells == ["", *map(str, range(len(cells) - 1))]:  # pandas' default header
            return False
        return any(j < len(cells) and _is_value(cells[j]) for j in numeric) and not any(
            name_key(cell) == "run" for cell in cells
        )

    def is_whole(cells: list[str]) -> bool:
        return is_data(cells) and all(j < len(cells) and _is_value(cells[j]) for j in numeric)

    start = next((i for i, (_, cells) in enumerate(rows) if is_whole(cells)), 0)
    while start and _is_number(rows[start - 1][1][0]) and is_data(rows[start - 1][1]):
        start -= 1  # the first runs may have failed, or be blank
    stop = max((i for i, (_, c) in enumerate(rows) if any(map(_is_value, filter(None, c))))) + 1
    above = [cells for _, cells in rows[:start]] or [
        [cell for cell in (cells[0].lstrip("# "), *cells[1:]) if cell]
        for line, cells in comments
        if line < rows[0][0]
    ]
    data = rows[start:stop]
    header = _header(above, data, width, spaced=separator == " ")
    width = max(width, len(header))
    for line, cells in data:
        if len(cells) > width:
            raise ValueError(
                f"line {line} has {len(cells)} cells where the table has {width} columns. Check "
                "its separators, and quote numbers that hold one."
            )
    lines = [line for line, _ in data]
    return [
        Column(name, [cells[j] if j < len(cells) else "" for _, cells in data], lines)
        for j, name in enumerate(header + [""] * (width - len(header)))
    ]


def name_key(name: str) -> str:
    """A name without what R and spreadsheets change in it: case, spaces and punctuation."""
    return "".join(filter(str.isalnum, name)).casefold()


def _header(above: list[list[str]], data: list[Row], width: int, spaced: bool) -> list[str]:
    """The names of the columns, or none if what stands above the numbers is only a title."""
    with_run = [cells for cells in above if "run" in map(name_key, cells)]
    widest = max(len(cells) for _, cells in data)
    for cells in [*reversed(with_run), *reversed(above)]:
        # Extra names head blank columns, unless they are the words of names with spaces.
        if width <= len(cells) and (len(cells) <= widest or (cells in with_run and not spaced)):
            return cells
        if len(cells) == width - 1 and not any("." in c[0] or "," in c[0] for _, c in data):
            return ["", *cells]  # R's write.table gives its row names no heading
    return []


def _plain(cell: str) -> str:
    return _SPACED_THOUSANDS.sub("", cell).replace("\u2212", "-").lower()


def _is_number(cell: str) -> bool:
    text = _plain(cell)
    return bool(_NUMBER.fullmatch(text)) or text in ("true", "false")


def _is_value(cell: str) -> bool:
    return _is_number(cell) or _plain(cell) in _WORDS
