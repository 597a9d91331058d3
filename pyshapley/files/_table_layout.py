"""Finding the table among a file's rows: below any title and header, above any closing remark."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from .._names import name_key
from ._separators import BLANKS
from ._table_numbers import TextColumn, digits, is_number, is_value
from ._table_text import Text, is_comment
from ._workbook import Row

_THOUSANDS_LEAD = re.compile(r"[+\-−]?[1-9]\d{0,2}|\d{3}")
_THOUSANDS_REST = re.compile(r"\d{3}([.,]\d*)?")
_MOST_COLUMNS = 100_000
_MOST_CELLS = 100  # the most cells that the table may have for each one that the file fills


class _Shape(NamedTuple):
    """What most rows look like in the lower half of the file, which no title reaches."""

    width: int
    numeric: list[int]  # the columns that mostly hold numbers

    def has_some_numbers(self, cells: list[str]) -> bool:
        is_pandas_header = cells == ["", *map(str, range(len(cells) - 1))]
        is_header = is_pandas_header or any(name_key(cell) == "run" for cell in cells)
        return not is_header and any(_holds_value(cells, j) for j in self.numeric)

    def has_all_numbers(self, cells: list[str]) -> bool:
        return self.has_some_numbers(cells) and all(_holds_value(cells, j) for j in self.numeric)


def read_columns(text: Text, decimal: str | None) -> list[TextColumn]:
    """Return the columns of the table in a file's text, with their names if it has a header."""
    comments = [row for row in text.rows if is_comment(row[1][0])]
    rows = [row for row in text.rows if not is_comment(row[1][0])]
    if any(len(cells) > _MOST_COLUMNS for _, cells in rows):
        raise ValueError(f"it has a row past the limit of {_MOST_COLUMNS:,} columns.")
    if not any(is_number(cell) for _, cells in rows for cell in cells):
        raise ValueError("it holds no numbers. Check that it is the right file.")
    shape = _shape(rows)
    start, stop = _first_run(rows, shape), _last_run(rows) + 1
    data, above = rows[start:stop], [cells for _, cells in rows[:start]]
    if not above:  # NumPy writes its header as a comment
        above = [_uncommented(cells) for line, cells in comments if line < rows[0][0]]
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


def _uncommented(cells: list[str]) -> list[str]:
    """Return the cells of a comment, without its mark."""
    return [cell for cell in (cells[0].lstrip("# "), *cells[1:]) if cell]


def _holds_value(cells: list[str], column: int) -> bool:
    return column < len(cells) and is_value(cells[column])


def _shape(rows: list[Row]) -> _Shape:
    """Return the usual width of the rows, and the columns that mostly hold numbers."""
    body = [cells for _, cells in rows[len(rows) // 2 :]]
    width = Counter(map(len, body)).most_common(1)[0][0]
    if width * len(rows) > _MOST_CELLS * sum(len(cells) for _, cells in rows):
        raise ValueError(f"its rows have up to {width} cells, but most of them far fewer.")
    values = [sum(_holds_value(cells, j) for cells in body) for j in range(width)]
    return _Shape(width, [j for j in range(width) if 2 * values[j] > len(body)])


def _first_run(rows: list[Row], shape: _Shape) -> int:
    """Return the position of the first row that is a run, and not a title or a header."""
    start = next((i for i, (_, cells) in enumerate(rows) if shape.has_all_numbers(cells)), 0)
    # The first runs may have failed, or be blank.
    while start and _is_failed_run(rows[start - 1][1], shape):
        start -= 1
    return start


def _is_failed_run(cells: list[str], shape: _Shape) -> bool:
    has_only_gaps = all(_holds_value(cells, j) or j >= len(cells) for j in shape.numeric)
    are_values = [_holds_value(cells, j) and bool(cells[j]) for j in shape.numeric]
    has_mostly_numbers = 2 * sum(are_values) > len(are_values) > 2  # and one that is spoilt
    return (is_number(cells[0]) or has_only_gaps or has_mostly_numbers) and shape.has_some_numbers(
        cells
    )


def _last_run(rows: list[Row]) -> int:
    """Return the position of the last row that holds a value."""
    return max(i for i, (_, cells) in enumerate(rows) if any(map(is_value, filter(None, cells))))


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
        if all(map(_THOUSANDS_REST.fullmatch, rest.cells)) and all(
            map(_THOUSANDS_LEAD.fullmatch, lead.cells)
        ):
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
    *others, last = map(digits, column.cells)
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
