"""A file as rows of text cells, whatever its encoding, separator or container."""

import codecs
import csv
import io
import re
import zipfile
from pathlib import Path

Row = tuple[int, list[str]]  # a line number and its cells
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZIP, _OLD_WORKBOOK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how such files start
_SAMPLE = 200  # lines, or bytes, on which a file's conventions are judged
_PADDING = re.compile(r"\d +[-+]?\d+[.,]\d|\t\t")  # spaces between numbers, or tabs in a row
_NO_INTEGERS = re.compile(r",0\d|^-0,|,\d+[eEdD]")  # no two integers are written so
_COMMA_NUMBER = re.compile(r"[+\-−]?(\d{1,3}(\.\d{3})+|\d*),\d+([eEdD][+-]?\d+)?")


def read_rows(path: Path, decimal: str | None) -> tuple[list[Row], str]:
    """The rows that are not blank, without their trailing empty cells, and the separator."""
    data = path.read_bytes()
    if data.startswith(_ZIP):
        rows, separator = _sheet_rows(data), ""
    elif data.startswith(_OLD_WORKBOOK):
        raise ValueError("it is an old .xls workbook, or an encrypted one. Save it as xlsx or CSV.")
    else:
        rows, separator = _text_rows(_decoded(data), decimal)
    for _, cells in rows:
        cells[:] = [cell.strip().strip("\ufeff\u200b") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
    return [row for row in rows if row[1]], separator


def _text_rows(text: str, decimal: str | None) -> tuple[list[Row], str]:
    lines = text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a").split("\n")
    separator = _separator([line.strip() for line in lines if line.strip()], decimal)
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        return [(reader.line_num, cells) for cells in reader], separator
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} is not valid CSV ({error}).") from None


def _decoded(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    start = data[:_SAMPLE]
    if encoding == "utf-8-sig" and b"\0" in start:  # UTF-16 without a mark: ASCII has a null half
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Digits are the same in every code page; a wrong guess can only garble names.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError("it is not a text table. Save it as CSV or xlsx.")
    return text


def _separator(lines: list[str], decimal: str | None) -> str:
    """Marks are tried from the one that can mean least else; a space stands for any blanks."""
    body = lines[len(lines) // 2 :][:_SAMPLE]  # past any title and header

    def on_most_lines(mark: str) -> bool:
        return 2 * sum(mark in line for line in body) > len(body)

    for mark in ";|":
        if on_most_lines(mark):
            return mark
    if on_most_lines("\t") and not on_most_lines(",\t"):
        return " " if any(map(_PADDING.search, body)) else "\t"
    if not on_most_lines(","):
        return " "
    words = [word for line in body for word in line.split() if "," in word]
    commas_may_be_decimal = decimal != "." and all(map(_COMMA_NUMBER.fullmatch, words))
    if not commas_may_be_decimal:
        return ","
    if decimal == "," or on_most_lines(" "):
        return " "
    return _two_integers_or_one_number(lines)


def _two_integers_or_one_number(lines: list[str]) -> str:
    """Tell what lines such as 12,5 hold."""
    pairs = [line for line in lines if _COMMA_NUMBER.fullmatch(line)]
    header = lines[: lines.index(pairs[0])][-1:]
    firsts = {line.split(",")[0] for line in pairs}
    numbers_the_rows = any(firsts == set(map(str, range(n, len(pairs) + n))) for n in (0, 1))
    if numbers_the_rows:
        return ","
    has_lone_integer = any(re.fullmatch(r"[+-]?\d+", line) for line in lines)
    has_one_heading = bool(header) and "," not in header[0]
    if has_lone_integer or has_one_heading or any(map(_NO_INTEGERS.search, pairs)):
        return " "
    if header:
        return ","
    raise ValueError(
        f"'{pairs[0]}' can be two columns, or one number with a decimal comma. Add a header "
        "line, or give `decimal` as ',' or '.'."
    )


def _sheet_rows(data: bytes) -> list[Row]:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(data), data_only=True)
    except (zipfile.BadZipFile, KeyError, OSError, ValueError) as error:
        raise ValueError(
            "it is a zip file, but no readable xlsx workbook. Save it again."
        ) from error
    sheets = {
        sheet.title: [
            (line, ["" if value is None else str(value) for value in values])
            for line, values in enumerate(sheet.iter_rows(values_only=True), start=1)
        ]
        for sheet in book.worksheets
    }
    filled = {title: rows for title, rows in sheets.items() if sum(any(c) for _, c in rows) > 3}
    if len(filled) > 1:
        raise ValueError(f"it has several sheets with tables ({', '.join(filled)}). Keep one.")
    return next(iter((filled or sheets).values()))
