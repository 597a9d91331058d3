"""The rows of an xlsx workbook's one table."""

import io
import warnings
import zipfile
from typing import Any

from .._memory import require_room

Row = tuple[int, list[str]]  # a line number and its cells
_FEWEST_ROWS = 4  # a sheet with fewer rows is taken for notes, and not for a table


def sheet_rows(data: bytes) -> list[Row]:
    """Return the rows of the one sheet that holds a table, from the bytes of a workbook.

    A formula whose value was never stored is refused, since it would read as an empty cell.
    """
    try:
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist())
    except Exception as error:
        raise _unreadable() from error
    require_room(f"A workbook that unpacks to {unpacked:,} bytes", unpacked, "Save it as CSV.")
    try:
        values, formulas = _cells(data, stored_values=True), _cells(data, stored_values=False)
    except Exception as error:  # a damaged workbook can raise anything, from zlib or from XML
        raise _unreadable() from error
    tables = [title for title, rows in values.items() if len(rows) >= _FEWEST_ROWS]
    if len(tables) > 1:
        raise ValueError(f"it has several sheets with tables ({', '.join(tables)}). Keep one.")
    title = tables[0] if tables else max(formulas, key=lambda name: len(formulas[name]), default="")
    for line, cells in formulas.get(title, {}).items():
        unknown = set(cells) - set(values[title].get(line, {}))
        if unknown:
            raise ValueError(
                f"line {line} has the formula {cells[min(unknown)]}, whose value is not stored. "
                "Open the workbook in a spreadsheet and save it, or write values."
            )
    return [
        (line, [str(cells.get(j, "")) for j in range(max(cells) + 1)])
        for line, cells in values.get(title, {}).items()
    ]


def _unreadable() -> ValueError:
    return ValueError("it is a zip file, but no readable xlsx workbook. Save it again.")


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
    """Return a row's filled cells by column.

    A formula whose result is empty text counts as filled: its stored value has the type "str".
    """
    return {
        j: "" if cell.value is None else cell.value
        for j, cell in enumerate(row)
        if cell.value is not None or cell.data_type == "str"
    }
