"""Reading columns of text cells as numbers. What could be read in two ways is refused."""

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._arrays import Array
from ._matching import described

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
        are_values = all(is_value(cell) or is_dressed_number(cell) for cell in filled)
        return not filled or not (any(map(is_number, filled)) or are_values)

    @cached_property
    def decimal_marks(self) -> set[str]:
        """The marks that stand where no thousands separator could."""
        cells = [cell for cell in map(_plain, self.cells) if _NUMBER.fullmatch(cell)]
        return {m for m in ".," if any(m in c and not _GROUPED[m].fullmatch(c) for c in cells)}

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
        return np.array([self._number(*cell, mark) for cell in zip(self.cells, self.lines)])

    def _number(self, cell: str, line: int, decimal: str) -> float:
        """Read one cell, whose decimal mark is `decimal`. The other mark may group thousands."""
        text, grouping = _plain(cell), "," if decimal == "." else "."
        if text in _WORDS:
            return _WORDS[text]
        if _GROUPED[grouping].fullmatch(text):
            text = text.replace(grouping, "")
        parts = _NUMBER.fullmatch(text)
        if not parts or grouping in text or text.count(decimal) > 1:
            raise ValueError(
                f"line {line} has '{cell}' in {described(self)}, which is not a number with the "
                f"decimal mark '{decimal}'. Correct it, or remove the line if it is not a run."
            )
        return float(f"{parts[1].replace(',', '.')}e{parts[2] or 0}")


def _plain(cell: str) -> str:
    """Return the cell in lower case, with a plain minus and exponent, and no spaced thousands."""
    text = _SPACED_THOUSANDS.sub("", cell).replace("\u2212", "-").lower()
    return _BARE_EXPONENT.sub(r"\1e\2", text)


def digits(cell: str) -> tuple[int, int] | None:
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
