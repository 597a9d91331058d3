"""The table among a file's rows, and its columns as numbers. What has two readings is refused."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._names import name_key
from .._types import FilePath
from ._matching import described
from ._table_text import BLANKS, Row, Text, is_comment, read_text

_MISSING = {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "<na>"}
_WORDS = {"true": 1.0, "false": 0.0, "inf": np.inf, "+inf": np.inf, "-inf": -np.inf}
_WORDS |= {"infinity": np.inf, "-infinity": -np.inf} | dict.fromkeys(_MISSING, np.nan)
# Fortran writes D for E, and drops the letter before an exponent of three digits. It then has one
# digit before the point, which a job's name such as 2026-100 or 2026.1-100 has not.
_NUMBER = re.compile(r"([+-]?(?=[.,]?\d)[\d.,]+)(?:[ed]([+-]?\d+))?")
_BARE_EXPONENT = re.compile(r"^([+-]?\d?\.\d+)([+-]\d{3})$")
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
# Accountants write a loss as (0.25) or 0.25-, but brackets can also hold a standard error.
_DRESSED = re.compile(r"\(\s*(?P<a>\S+?)\s*\)|(?P<b>\S+?)\s*[-%$€£]|-?[$€£]\s*(?P<c>\S+)")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u00a0\u202f\u2019](?=\d{3}(?!\d))")


@dataclass(eq=False)
class TextColumn:
    """A `Column` of a file: its name, its cells as text, and the line that each stands on."""

    name: str
    cells: list[str]
    lines: list[int]
    decimal: str | None  # as the user gave it
    likely: set[str] = field(default_factory=set)  # the marks that the whole file makes plausible

    @cached_property
    def is_text(self) -> bool:
        filled = [cell for cell in self.cells if cell]
        are_values = (is_value(cell) or is_dressed_number(cell) for cell in filled)
        return not filled or not (any(map(is_number, filled)) or all(are_values))

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The marks that stand where no thousands separator could."""

        def is_decimal(mark: str) -> bool:
            cells = (_plain(cell) for cell in self.cells if mark in cell)
            return any(_NUMBER.fullmatch(c) and not _GROUPED[mark].fullmatch(c) for c in cells)

        return set(filter(is_decimal, ".,"))

    def place(self, row: int) -> str:
        return f"line {self.lines[row]}"

    @cached_property
    def values(self) -> Array:
        marks = {self.decimal} if self.decimal else self.decimal_marks
        if len(marks) > 1:
            raise ValueError(
                f"{described(self)} mixes decimal points and decimal commas. Use one of them."
            )
        if not marks:
            marked = [cell for cell in self.cells if "," in cell or "." in cell]
            marks = {mark for mark in ".," if any(mark in cell for cell in marked)} or {"."}
            if marked and is_number(marked[0]) and (len(marks) > 1 or not marks <= self.likely):
                raise ValueError(
                    f"'{marked[0]}' in {described(self)} can hold a decimal mark or a thousands "
                    "separator. Give `decimal` as '.' or ','."
                )
        mark = min(marks)
        numbers = {cell: self._number(cell, mark) for cell in dict.fromkeys(self.cells)}
        return np.array([numbers[cell] for cell in self.cells])

    def _number(self, cell: str, decimal: str) -> float:
        """Read one cell, whose decimal mark is `decimal`. The other mark may group thousands."""
        text, grouping = _plain(cell), "," if decimal == "." else "."
        if text in _WORDS:
            return _WORDS[text]
        if _GROUPED[grouping].fullmatch(text):
            text = text.replace(grouping, "")
        parts = _NUMBER.fullmatch(text)
        if not parts or grouping in text or text.count(decimal) > 1:
            line = self.lines[self.cells.index(cell)]
            raise ValueError(
                f"line {line} has '{cell}' in {described(self)}, which is not a number with the "
                f"decimal mark '{decimal}'. Correct it, or remove the line if it is not a run."
            )
        return float(f"{parts[1].replace(',', '.')}e{parts[2] or 0}")


def _plain(cell: str) -> str:
    """Return the cell in lower case, with a plain minus and exponent, and no spaced thousands."""
    text = _SPACED_THOUSANDS.sub("", cell).replace("\u2212", "-").lower()
    return _BARE_EXPONENT.sub(r"\1e\2", text)


def _digits(cell: str) -> tuple[int, int] | None:
    """Count a number's digits after the decimal mark and in the exponent. Text gives None."""
    parts = _NUMBER.fullmatch(_plain(cell))
    if not parts:
        return None
    *whole, decimals = re.split("[.,]", parts[1])
    return len(decimals) if whole else 0, len((parts[2] or "").lstrip("+-"))


def is_number(cell: str) -> bool:
    """Return whether the cell is a number or a truth value."""
    text = _plain(cell)
    return bool(_NUMBER.fullmatch(text)) or text in ("true", "false")


def is_value(cell: str) -> bool:
    """Return whether the cell is a number, or a word for a missing or an infinite one."""
    return is_number(cell) or _plain(cell) in _WORDS


def is_dressed_number(cell: str) -> bool:
    """Return whether the cell is a number with brackets or a sign around it, as (0.25) or 25%.

    It is not read, but neither is it text that could be passed over.
    """
    parts = _DRESSED.fullmatch(cell)
    return parts is not None and is_number(parts["a"] or parts["b"] or parts["c"])


def _is_entry(cell: str) -> bool:
    """Whether the cell marks a row of numbers, even if it cannot be read. 95% may be a name."""
    return is_value(cell) or (is_dressed_number(cell) and not cell.endswith("%"))


# Finding the table among a file's rows: below any title and header, above any closing remark.
_THOUSANDS_LEAD = re.compile(r"[+\-−]?[1-9]\d{0,2}|\d{3}")
_THOUSANDS_REST = re.compile(r"\d{3}([.,]\d*)?")
_MOST_COLUMNS, _JUDGED_ROWS = 100_000, 2000
_MOST_CELLS = 100  # the most cells that the table may have for each one that the file fills


class _Shape(NamedTuple):
    """What most rows look like in the lower half of the file, which no title reaches."""

    width: int
    numeric: list[int]  # the columns that mostly hold numbers

    def has_some_numbers(self, cells: list[str]) -> bool:
        is_pandas_header = cells == ["", *map(str, range(len(cells) - 1))]
        is_header = is_pandas_header or any(name_key(cell) == "run" for cell in cells)
        return not is_header and any(_holds_value(cells, j) for j in self.numeric)

    def first_run(self, rows: list[list[str]]) -> int:
        """Return the position of the first row that is a run, and not a title or a header."""
        whole = (i for i, row in enumerate(rows) if all(_holds_value(row, j) for j in self.numeric))
        start = next((i for i in whole if self.has_some_numbers(rows[i])), 0)
        while start and self.is_failed_run(rows[start - 1], rows[: start - 1]):
            start -= 1
        return start

    def is_failed_run(self, cells: list[str], above: list[list[str]]) -> bool:
        """The first runs may be blank, or have a spoilt cell. A unit of 1 makes no run."""
        has_only_gaps = all(_holds_value(cells, j) or j >= len(cells) for j in self.numeric)
        are_values = [_holds_value(cells, j) and bool(cells[j]) for j in self.numeric]
        has_mostly_numbers = 2 * sum(are_values) > len(are_values) > 2
        has_header = any(len(row) == len(cells) and not any(map(is_number, row)) for row in above)
        is_under_header = has_header and any(is_number(cell) and cell != "1" for cell in cells)
        may_be_run = is_number(cells[0]) or has_only_gaps or has_mostly_numbers or is_under_header
        return may_be_run and self.has_some_numbers(cells)


def read_columns(text: Text, decimal: str | None) -> list[TextColumn]:
    """Return the columns of the table in a file's text, with their names if it has a header."""
    comments = [row for row in text.rows if is_comment(row[1][0])]
    rows = [row for row in text.rows if not is_comment(row[1][0])]
    if any(len(cells) > _MOST_COLUMNS for _, cells in rows):
        raise ValueError(f"it has a row past the limit of {_MOST_COLUMNS:,} columns.")
    if not any(is_number(cell) for _, cells in rows for cell in cells):
        raise ValueError("it holds no numbers. Check that it is the right file.")
    shape = _shape(rows)
    start = shape.first_run([cells for _, cells in rows])
    stop = max(i for i, (_, row) in enumerate(rows, 1) if any(map(_is_entry, filter(None, row))))
    data, above = rows[start:stop], [cells for _, cells in rows[:start]]
    if not above:  # NumPy writes its header as a comment
        above = [[row[0].lstrip("# "), *row[1:]] for line, row in comments if line < rows[0][0]]
        above = [list(filter(None, cells)) for cells in above]
    header = _header(above, data, shape.width, text)
    names = header + [""] * (shape.width - len(header))
    _require_whole_rows(data, len(names), spaced=text.separator == BLANKS)
    lines = [line for line, _ in data]
    columns = [
        TextColumn(name, [cells[j] if j < len(cells) else "" for _, cells in data], lines, decimal)
        for j, name in enumerate(names)
    ]
    likely = set().union(*(column.decimal_marks for column in columns))
    if text.separator != ";" and "," not in likely:
        likely.add(".")
    for column in columns:
        column.likely = likely
    if text.separator in (BLANKS, ","):
        _refuse_split_thousands(columns)
    if text.separator and not text.complete and data[-1] is text.rows[-1]:
        _require_uncut(columns[len(data[-1][1]) - 1], text)
    return columns


def _holds_value(cells: list[str], column: int) -> bool:
    return column < len(cells) and _is_entry(cells[column])


def _shape(rows: list[Row]) -> _Shape:
    body = [cells for _, cells in rows[len(rows) // 2 :]]
    width = Counter(map(len, body)).most_common(1)[0][0]
    if width * len(rows) > _MOST_CELLS * sum(len(cells) for _, cells in rows):
        raise ValueError(f"its rows have up to {width} cells, but most of them far fewer.")
    body = body[:: len(body) // _JUDGED_ROWS + 1]
    values = [sum(_holds_value(cells, j) for cells in body) for j in range(width)]
    return _Shape(width, [j for j in range(width) if 2 * values[j] > len(body)])


def _header(above: list[list[str]], data: list[Row], width: int, text: Text) -> list[str]:
    """Return the names of the columns, or none if only a title stands above the numbers."""
    with_run = [cells for cells in above if "run" in map(name_key, cells)]
    spaced, widest = text.separator == BLANKS, max(len(cells) for _, cells in data)
    widest = widest if spaced else max(widest, text.width)
    # Names differ from each other, as the units in a row below them need not.
    distinct = [cells for cells in above if len(set(cells) - {""}) >= len(cells) - 1]
    for cells in [*reversed(with_run), *reversed(distinct), *reversed(above)]:
        # Extra names head blank columns, unless they are the words of names with spaces.
        if width <= len(cells) and (len(cells) <= widest or (cells in with_run and not spaced)):
            return cells
        if len(cells) == width - 1 and not any("." in c[0] or "," in c[0] for _, c in data):
            if len({row[0] for _, row in data}) < len(data):
                raise ValueError(
                    f"its header has {len(cells)} names for {width} columns. Check its "
                    "separators, and quote cells that hold one."
                )
            return ["", *cells]  # R's write.table gives its row names no heading
    return []


def _require_whole_rows(data: list[Row], width: int, spaced: bool) -> None:
    """Refuse a row with too many cells, or with too few if blanks separate them.

    Between blanks an empty cell leaves no trace, so the later ones would move left.
    """
    if width * len(data) > _MOST_CELLS * sum(len(cells) for _, cells in data):
        raise ValueError(f"its header has {width} names, but most of its rows far fewer cells.")
    shortest = min(len(cells) for _, cells in data)
    has_gaps = spaced and any(is_number(cell) for _, cells in data for cell in cells[shortest:])
    for line, cells in data:
        if len(cells) > width or (has_gaps and len(cells) == shortest):
            raise ValueError(
                f"line {line} has {len(cells)} cells where the table has {width} columns. Check "
                "its separators, quote cells that hold one, and write NA for a missing value."
            )


def _refuse_split_thousands(columns: list[TextColumn]) -> None:
    """Refuse two columns that may be one number cut at its mark of thousands, as in 2 003.1."""
    for lead, rest in pairwise(columns):
        are_thousands = all(map(_THOUSANDS_REST.fullmatch, rest.cells))
        if are_thousands and all(map(_THOUSANDS_LEAD.fullmatch, lead.cells)):
            padded = any(cell[0] == "0" and len(cell) > 3 for cell in rest.cells)
            named = bool(lead.name and rest.name) or len(set(lead.cells)) == len(lead.cells)
            if padded or not named:
                raise ValueError(
                    f"'{lead.cells[0]}' and '{rest.cells[0]}' on {lead.place(0)} can be two "
                    "columns, or one number with a mark of thousands. Write numbers without one."
                )


def _require_uncut(column: TextColumn, text: Text) -> None:
    """Refuse a last number that has fewer digits than all those above it.

    A file that is read while it is being written can end in the middle of a number.
    """
    *others, last = map(_digits, column.cells)
    forms = [form for form in others if form is not None]
    if last is None or not forms:
        return
    ends_in_it = text.ends_in_a_cell
    decimals, exponent = (min(form[part] for form in forms) for part in (0, 1))
    if (last[1] < exponent and (ends_in_it or last[0])) or (ends_in_it and last[0] < decimals):
        raise ValueError(
            f"it ends in '{column.cells[-1]}' on {column.place(-1)}, which has fewer digits than "
            "every number above it, so it seems to have been cut short. Write or copy it again; "
            f"if that number is whole, {text.if_whole}."
        )


# A file of past runs as a table, for `shapleyData`. It is read as a file of responses is.

# Among labels, "None" and "null" are labels too.
_ABSENT = {"", "NA", "N/A", "#N/A", "NaN", "nan", "<NA>", "NaT"}


def read_data(path: FilePath, decimal: str | None) -> pd.DataFrame:
    """Read a text table or a workbook. A column is numbers if all its cells are, and else text."""
    if decimal is not None:
        check.choice("decimal", decimal, (".", ","))
    try:
        text = read_text(path, decimal)
        columns = read_columns(text._replace(if_whole="read the file with pandas"), decimal)
        table = pd.DataFrame(dict(enumerate(map(_cells, columns))))
        _refuse_summary(table, columns[0])
    except ValueError as error:
        raise ValueError(f"Cannot read `X` from '{path}': {error}") from None
    if not any(column.name for column in columns):
        return table
    names = [column.name or f"Unnamed: {j}" for j, column in enumerate(columns)]
    is_padding = [not column.name and not any(column.cells) for column in columns]
    return table.set_axis(names, axis=1).loc[:, ~np.array(is_padding)]


def _refuse_summary(table: pd.DataFrame, column: TextColumn) -> None:
    """A spreadsheet often ends with a row of totals or of means, which would pass for a run."""
    numbers = table.select_dtypes("number")
    above, last = numbers.iloc[:-1], numbers.iloc[-1]
    told = last.notna() & (above.nunique() > 1)
    is_marked = table.iloc[-1].isna().any() or not is_value(column.cells[-1])
    for name, summary in (("totals", above.sum()), ("means", above.mean())):
        agrees = np.isclose(last[told], summary[told], 1e-4, 0)
        # The centre of a symmetric design is its mean too, but it has no label of its own.
        is_apart = name == "totals" or (is_marked and column.cells.count(column.cells[-1]) == 1)
        if agrees.size and agrees.all() and is_apart:
            raise ValueError(f"{column.place(-1)} holds the {name} of the rows above. Delete it.")


def _cells(column: TextColumn) -> object:
    # Dots in a date such as 14.03.2020 are no marks of thousands.
    are_dates = (cell.count(".") == 2 and len(cell.split(".")[1]) < 3 for cell in column.cells)
    if all(map(is_value, set(column.cells))) and not any(are_dates):
        return column.values
    return pd.Series([None if cell in _ABSENT else cell for cell in column.cells], dtype=object)
