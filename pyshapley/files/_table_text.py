"""A file as rows of text cells, whatever its encoding, separator or container."""

import csv
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from .._resources import require_room
from .._types import FilePath

Row = tuple[int, list[str]]  # a line number and its cells
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how such files start
_NUMBERS_PER_BYTE = 3  # the memory that the cells take, in numbers for each byte of the file
_LONGEST_WORD = 10_000  # characters


class Text(NamedTuple):
    rows: list[Row]  # those that are not blank, without their trailing empty cells
    separator: str  # empty for a workbook
    ends_in_a_cell: bool  # with no line break after it, so that it may have been cut
    complete: bool = False  # whether its writer is known to have finished
    width: int = 0  # the cells of the last row, with the empty ones at its end
    if_whole: str = "give `complete=True`"  # the way on, if a last number only looks cut


def read_text(path: FilePath, decimal: str | None) -> Text:
    """Read a text table or an xlsx workbook, which is told by its content and not by its name."""
    path = Path(path).expanduser()
    size = path.stat().st_size
    require_room(f"A file of {size:,} bytes", _NUMBERS_PER_BYTE * size, "Read it with pandas.")
    data = path.read_bytes()
    if data.startswith(_OLD_WORKBOOK):
        raise ValueError("it is an old .xls workbook, or an encrypted one. Save it as xlsx or CSV.")
    if data.startswith(_ZIP):
        return _trimmed(Text(_sheet_rows(data), "", False))
    return split_text(decoded(data), decimal)


def _trimmed(text: Text) -> Text:
    """Strip the cells, and drop blank rows and the empty cells at the end of a row."""
    width = next((len(cells) for _, cells in reversed(text.rows) if any(cells)), 0)
    for _, cells in text.rows:
        cells[:] = [cell.strip().strip("\ufeff\u200b") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
    return text._replace(rows=[row for row in text.rows if row[1]], width=width)


def is_comment(line: str) -> bool:
    """Return whether a line is a comment. A spreadsheet's errors, such as #N/A, are not."""
    return line.startswith("#") and not re.match(r"#(N/A|[A-Z/0]+[!?])", line, re.IGNORECASE)


def split_text(content: str, decimal: str | None) -> Text:
    content = content.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if re.search(rf"(?<![^\s,;|])[^\s,;|]{{{_LONGEST_WORD + 1}}}", content):
        raise ValueError(f"it has a cell past the limit of {_LONGEST_WORD:,} characters.")
    lines = content.split("\n")
    informative = [line for line in lines if line.strip() and not is_comment(line.strip())]
    mark = _separator(informative, decimal)
    if mark == BLANKS:
        lines = [line.replace("\t", " ").strip() for line in lines]
    elif mark == _TAB_RUNS:
        lines, mark = [re.sub(r"\t[\t ]*", "\t", line.strip()) for line in lines], "\t"
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=mark, skipinitialspace=True)
    try:
        rows = [(reader.line_num, cells) for cells in reader]
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} is not valid CSV ({error}).") from None
    return _trimmed(Text(rows, mark, content[-1:].isalnum() or content[-1:] == "."))


def decoded(data: bytes) -> str:
    """Decode a file by its byte-order mark, or else as UTF-8, or else as a Western code page."""
    from bs4 import UnicodeDammit

    text = UnicodeDammit(data, user_encodings=["utf-8", "cp1252", "latin-1"]).unicode_markup or ""
    if "\0" in text:
        raise ValueError("it has null bytes, so is not a text table. Save it as UTF-8 or xlsx.")
    return text


# Finding what separates the cells of a text table. A table with two readings is refused.
BLANKS, _TAB_RUNS, _NONE = " ", "\t+", "\x1f"  # the last is a mark that no line has: one column
_SAMPLE = 200  # lines on which the marks are judged
_QUOTED = re.compile(r'"[^"]*"')
_SIGN, _POWER = r"[+\-−]?", r"([eEdD][+-]?\d+)?"
_PLAIN = re.compile(rf"{_SIGN}(\d+(\.\d*)?|\.\d+){_POWER}")
_DECIMAL_COMMA = re.compile(rf"{_SIGN}(\d{{1,3}}(\.\d{{3}})+|\d*),\d+{_POWER}")
_COMMA_THOUSANDS = re.compile(rf"{_SIGN}[1-9]\d{{0,2}}(,\d{{3}})+(\.\d*)?")
_SPACE_THOUSANDS = re.compile(rf"{_SIGN}[1-9]\d{{0,2}}( \d{{3}})+([.,]\d*)?")
_NO_TWO_NUMBERS = re.compile(r"[, ]0\d|^-0,|,\d+[eEdD]")  # no two numbers are written so


def _separator(lines: list[str], decimal: str | None) -> str:
    """Return the separator of lines, none of which is blank or a comment.

    The least ambiguous marks are tried first: semicolons, bars and tabs. Commas and blanks come
    last, since they can also stand inside a number. `decimal` is the decimal mark, if the user gave
    it.
    """
    lines = [_QUOTED.sub("q", line) for line in lines]
    body = [line.strip(" ") for line in lines[len(lines) // 2 :][:_SAMPLE]]  # past any title

    def on_most_lines(mark: str) -> bool:
        return 2 * sum(mark in line.strip(" ") for line in body) > len(body)

    marks = [mark for mark in ";|\t" if on_most_lines(mark) and _separates_numbers(body, mark)]
    if "\t" in marks and not (marks[0] != "\t" and on_most_lines(f"{marks[0]}\t")):
        # Tabs after commas that end the cells are only padding.
        are_padding = on_most_lines(",\t") and any(re.search(r"\d,\t", line) for line in body)
        marks = [] if are_padding else ["\t"]
    if marks:
        return _kind_of_tabs(lines, body) if marks[0] == "\t" else marks[0]
    if on_most_lines(",") and (
        _has_comma_header(lines) or not _commas_are_in_numbers(body, decimal)
    ):
        return ","
    spaced = [line for line in body if len(line.split()) > 1]
    if spaced and all(map(_SPACE_THOUSANDS.fullmatch, spaced)):
        return _one_number_or_two(lines, BLANKS, _SPACE_THOUSANDS)
    if not on_most_lines(",") or 2 * len(spaced) > len(body):
        return BLANKS
    if decimal == "," and all(_DECIMAL_COMMA.fullmatch(line) for line in body if "," in line):
        return _NONE
    return _one_number_or_two(lines, ",", _DECIMAL_COMMA, _COMMA_THOUSANDS)


def _separates_numbers(body: list[str], mark: str) -> bool:
    """Return whether a mark stands beside numbers, and not only inside a column of text."""
    number = re.compile(r"[+\-−]?[\d.,' \xa0\u202f]+([eEdD]?[+-]?\d+)?|true|false", re.IGNORECASE)
    parted = [any(number.fullmatch(cell.strip()) for cell in line.split(mark)) for line in body]
    return 2 * sum(parted) > len(body) or mark == "\t"


def _kind_of_tabs(lines: list[str], body: list[str]) -> str:
    """Return the separator of a table that has tabs: one tab, a run of them, or any blanks.

    Two tabs in a row enclose an empty cell, unless they plainly only line the columns up.
    """
    cells = [cell.strip() for line in body for cell in line.split("\t")]
    spaced = [c.split() for c in cells if len(c.split()) > 1 and not _SPACE_THOUSANDS.fullmatch(c)]
    are_numbers = [all(_PLAIN.fullmatch(w.replace(",", ".")) for w in words) for words in spaced]
    if 2 * sum(are_numbers) > len(body):
        return BLANKS
    rows = [line.split("\t") for line in lines if "\t" in line.strip()]
    filled = {sum(bool(cell.strip()) for cell in row) for row in rows}
    widths = [len(row) for row in rows]
    has_row_names = len(rows) > 1 and set(widths[1:]) == {widths[0] + 1}  # as R writes them
    return _TAB_RUNS if len(filled) == 1 and len(set(widths)) > 1 and not has_row_names else "\t"


def _has_comma_header(lines: list[str]) -> bool:
    """Return whether rows such as 7,120 500.5 have a header with as many commas, and no blank."""
    header, *rows = lines[: _SAMPLE + 1]
    commas = header.count(",")
    is_header = commas > 0 and len(header.split()) == 1 and header[0].isalpha()
    has_blanks = any(" " in row for row in rows)
    return is_header and has_blanks and {row.count(",") for row in rows} == {commas}


def _commas_are_in_numbers(body: list[str], decimal: str | None) -> bool:
    """Return whether every comma can be a decimal mark, or every one a mark of thousands."""
    words = [word for line in body for word in line.split() if "," in word]
    are_decimal = decimal != "." and all(map(_DECIMAL_COMMA.fullmatch, words))
    return are_decimal or (decimal != "," and all(map(_COMMA_THOUSANDS.fullmatch, words)))


def _one_number_or_two(lines: list[str], mark: str, *numbers: re.Pattern[str]) -> str:
    """Return `mark` if lines such as 12,5 or 2 103.1 hold two numbers, and _NONE if they hold one.

    `numbers` are the ways to write one number with the mark inside it.
    """
    lines = [line.strip() for line in lines]
    doubtful = [line for line in lines if any(form.fullmatch(line) for form in numbers)]
    if not doubtful:
        return mark
    header = lines[: lines.index(doubtful[0])][-1:]
    firsts = {line.split(mark)[0] for line in doubtful}
    # Run 0 is missing where it cannot start a number's thousands.
    counts = [set(map(str, range(start, len(doubtful) + start))) for start in (0, 1)]
    if len(doubtful) > 2 and firsts in counts:  # they number the rows
        return mark
    has_lone_number = any(map(_PLAIN.fullmatch, lines))
    has_one_heading = bool(header) and mark not in header[0]
    if has_lone_number or has_one_heading or any(map(_NO_TWO_NUMBERS.search, doubtful)):
        return _NONE
    if header and mark == ",":  # a heading can hold a space, but a comma would be quoted
        return mark
    raise ValueError(
        f"'{doubtful[0]}' can be two columns, or one number. Add a column 'run' and a header line, "
        "or for a decimal comma give `decimal` as ',' or '.'."
    )


# The rows of an xlsx workbook's one table.
_FEWEST_ROWS = 4  # a sheet with fewer rows is taken for notes, and not for a table
_UNREADABLE = "it is a zip file, but no readable xlsx workbook. Save it again."


def _sheet_rows(data: bytes) -> list[Row]:
    """Return the rows of the one sheet that holds a table, from the bytes of a workbook."""
    try:
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
    except Exception as error:
        raise ValueError(_UNREADABLE) from error
    require_room(f"A workbook that unpacks to {unpacked:,} bytes", unpacked, "Save it as CSV.")
    try:
        values, formulas = _cells(data, stored_values=True), _cells(data, stored_values=False)
    except Exception as error:  # a damaged workbook can raise anything, from zlib or from XML
        raise ValueError(_UNREADABLE) from error
    tables = [title for title, rows in values.items() if len(rows) >= _FEWEST_ROWS]
    if len(tables) > 1:
        raise ValueError(f"it has several sheets with tables ({', '.join(tables)}). Keep one.")
    title = tables[0] if tables else max(formulas, key=lambda name: len(formulas[name]), default="")
    for line, cells in formulas.get(title, {}).items():
        if unknown := set(cells) - set(values[title].get(line, {})):  # it would read as empty
            raise ValueError(
                f"line {line} has the formula {cells[min(unknown)]}, whose value is not stored. "
                "Open the workbook in a spreadsheet and save it, or write values."
            )
    return [
        (line, [str(cells.get(j, "")) for j in range(max(cells) + 1)])
        for line, cells in values.get(title, {}).items()
    ]


def _cells(data: bytes, stored_values: bool) -> dict[str, dict[int, dict[int, Any]]]:
    """Return each sheet's filled cells by line and column, as stored values or as formulas."""
    import openpyxl

    sheets = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which hold no number
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=stored_values)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # one formatted cell can stretch them to a million rows
            lines = ((line, row) for line, row in enumerate(sheet.iter_rows(), start=1) if row)
            sheets[sheet.title] = {line: cells for line, row in lines if (cells := _filled(row))}
    return sheets


def _filled(row: Any) -> dict[int, Any]:
    """By column. A formula that gave empty text counts: its stored value has the type "str"."""
    return {
        j: "" if cell.value is None else cell.value
        for j, cell in enumerate(row)
        if cell.value is not None or cell.data_type == "str"
    }
