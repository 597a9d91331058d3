"""Finding the table among a file's rows: below any title and header, above any closing remark."""

from collections import Counter
from typing import NamedTuple

from ._table_numbers import Column, is_number, is_value, name_key
from ._table_text import Row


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


def read_columns(rows: list[Row], separator: str) -> list[Column]:
    comments = [row for row in rows if _is_comment(row[1])]
    rows = [row for row in rows if not _is_comment(row[1])]
    if not any(is_number(cell) for _, cells in rows for cell in cells):
        raise ValueError("it holds no numbers. Check that it is the table of responses.")
    shape = _shape(rows)
    start, stop = _first_run(rows, shape), _last_run(rows) + 1
    data, above = rows[start:stop], [cells for _, cells in rows[:start]]
    if not above:  # NumPy writes its header as a comment
        above = [_uncommented(cells) for line, cells in comments if line < rows[0][0]]
    header = _header(above, data, shape.width, spaced=separator == " ")
    return _columns(data, header + [""] * (shape.width - len(header)))


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and cells[0].lower() != "#n/a"


def _uncommented(cells: list[str]) -> list[str]:
    return [cell for cell in (cells[0].lstrip("# "), *cells[1:]) if cell]


def _holds_value(cells: list[str], column: int) -> bool:
    return column < len(cells) and is_value(cells[column])


def _shape(rows: list[Row]) -> _Shape:
    body = [cells for _, cells in rows[len(rows) // 2 :]]
    width = Counter(map(len, body)).most_common(1)[0][0]
    values = [sum(_holds_value(cells, j) for cells in body) for j in range(width)]
    return _Shape(width, [j for j in range(width) if 2 * values[j] > len(body)])


def _first_run(rows: list[Row], shape: _Shape) -> int:
    start = next((i for i, (_, cells) in enumerate(rows) if shape.has_all_numbers(cells)), 0)
    # The first runs may have failed, or be blank.
    while start and is_number(rows[start - 1][1][0]) and shape.has_some_numbers(rows[start - 1][1]):
        start -= 1
    return start


def _last_run(rows: list[Row]) -> int:
    return max(i for i, (_, cells) in enumerate(rows) if any(map(is_value, filter(None, cells))))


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


def _columns(data: list[Row], names: list[str]) -> list[Column]:
    for line, cells in data:
        if len(cells) > len(names):
            raise ValueError(
                f"line {line} has {len(cells)} cells where the table has {len(names)} columns. "
                "Check its separators, and quote numbers that hold one."
            )
    lines = [line for line, _ in data]
    return [
        Column(name, [cells[j] if j < len(cells) else "" for _, cells in data], lines)
        for j, name in enumerate(names)
    ]
