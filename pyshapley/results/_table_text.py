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
_COMMA_NUMBER = re.compile(r"[+\-−]?(\d{1,3}(\.\d{3})+|\d*),\d+([eEdD][+-]?\d+)?")


def read_rows(path: Path, decimal: str | None) -> tuple[list[Row], str]:
    """The rows that are not blank, without their trailing empty cells, and the separator."""
    data = path.read_bytes()
    if data.startswith(b"PK\x03\x04"):
        rows, separator = _sheet_rows(data), ""
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old .xls workbook, or an encrypted one. Save it as xlsx or CSV.")
    else:
        text = _decoded(data).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        lines = text.split("\n")
        separator = _separator([line.strip() for line in lines if line.strip()], decimal)
        if separator == " ":
            lines = [line.replace("\t", " ").strip() for line in lines]
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            rows = [(reader.line_num, cells) for cells in reader]
        except csv.Error as error:
            raise ValueError(f"line {reader.line_num} is not valid CSV ({error}).") from None
    for _, cells in rows:
        cells[:] = [cell.strip().strip("\ufeff\u200b") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
    return [row for row in rows if row[1]], separator


def _decoded(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:200]:  # UTF-16 without a mark
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        # Digits are the same in every code page; a wrong guess can only garble names.
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ValueError("it is not a text table. Save it as CSV or xlsx.")
    return text


def _separator(lines: list[str], decimal: str | None) -> str:
    body = lines[len(lines) // 2 :][:200]  # past any title and header

    def common(mark: str) -> bool:
        return 2 * sum(mark in line for line in body) > len(body)

    for mark in ";|":
        if common(mark):
            return mark
    if common("\t") and not common(",\t"):  # unless the tabs only pad the columns
        padded = any(re.search(r"\d +[-+]?\d+[.,]\d|\t\t", line) for line in body)
        return " " if padded else "\t"
    if not common(","):
        return " "
    words = [word for line in body for word in line.split() if "," in word]
    if decimal == "." or not all(_COMMA_NUMBER.fullmatch(word) for word in words):
        return ","
    if decimal == "," or common(" "):
        return " "
    return _two_integers_or_one_number(lines)


def _two_integers_or_one_number(lines: list[str]) -> str:
    """Tell what lines such as 12,5 hold."""
    pairs = [line for line in lines if _COMMA_NUMBER.fullmatch(line)]
    header = lines[: lines.index(pairs[0])][-1:]
    firsts = {line.split(",")[0] for line in pairs}
    if any(firsts == set(map(str, range(start, len(pairs) + start))) for start in (0, 1)):
        return ","
    if any(re.fullmatch(r"[+-]?\d+", line) for line in lines) or (header and "," not in header[0]):
        return " "
    if any(re.search(r",0\d|^-0,|,\d+[eEdD]", line) for line in pairs):  # no integer is written so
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
