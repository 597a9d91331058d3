"""The words of a program's output: numbers, broken numbers, units, and those of sentences."""

import re
from typing import NamedTuple

from ._table_numbers import TextColumn, is_value

_LONGEST_QUOTE = 200  # characters
_OVERFLOW = re.compile(r"[\d.+\-]*\*{3,}[\d.*+\-]*")  # how Fortran writes a number that is too wide
# Such as 1.5E, 1.0E+00-2.0E+00 or Microsoft's 1.#INF, but not the date 2026-01-05.
_BROKEN = re.compile(
    r"[+\-−]?(\d*\.\d*[.ed+\-][\d.ed+\-]*(?<=[\ded+\-])|\d+[ed][+-][\d.ed+\-]*|\d\.#\w+)",
    re.IGNORECASE,
)
# After a number, these go on with it: 1.5 E+03, 1.5 x 10^3, 1 / 3, 1.5 - 2i.
_CONTINUATION = re.compile(r"\s*([ed]\s*[+-]?\s*\d+(?!\S)|[x×*/^+\-−]+\s*\.?\d)", re.IGNORECASE)
_TOLERANCE = re.compile(r"\s*\+/?-")
_UNIT = re.compile(
    r"([pnuµμmcdhkKMGT]?i?(s|m|g|A|V|W|J|N|F|H|K|L|l|B|Pa|Hz|Wh|eV|Ohm|ohm|Ω|bar)"
    r"|%|°[CF]?|C|min|h|d|yr|sec|deg|rad|ft|lb|psi|ksi|dB|t|bytes)([/.·*^\d²³]\S*)?"
)
_COMPLAINT = re.compile(
    r"\b(no convergence|not converge\w*|failed|diverged|aborted|fatal|cannot|unable|invalid)\b",
    re.IGNORECASE,
)
# Beside a whole number, these announce a code or a count. Beside 0.0013, 'error' is an output, and
# so are 'Cycles to failure' and 'Exit temperature' beside any number.
_STATUS = re.compile(
    r"\b(errors?|err|errno|exception|fault|warnings?)\b"
    r"|\b(?<!to )(?<!at )(failure|exit|signal)( code| status| number)?\s*(:|$)",
    re.IGNORECASE,
)
# A label is a name or a few nouns. These words make a sentence or a banner of it.
_OF_SENTENCES = re.compile(
    r"\b(after|at|no|not|too|with|by|than|took|has|have|(is|are|was)(?= \w)|done|finished|completed"
    r"|converged|stopped|\w+(?<!e)ed(?= (in|on|for|from|to)\b)|using|version|release|copyright)\b",
    re.IGNORECASE,
)
_PREPOSITION = re.compile(r"\b(in|on|for|from|to)\b", re.IGNORECASE)


class Output(NamedTuple):
    """One number that a run gave.

    `wording` is the text around it, with {} in its place. It must be the same in every run, since
    'Code 7' is not a value of 'Level 1.5', nor 900 ms one of 1.2 s.
    """

    name: str | None
    value: float
    wording: str = "{}"


class Unreadable(ValueError):
    """An output that is refused, because of the line that the message quotes."""

    def __init__(self, line: str, why: str) -> None:
        shown = line if len(line) <= _LONGEST_QUOTE else f"{line[:_LONGEST_QUOTE]}..."
        super().__init__(f"the line '{shown}' {why}.")


def value_of(word: str, line: str) -> float:
    """Read a word that `is_value` accepts. A comma in it may be a decimal mark."""
    try:
        return float(TextColumn("", [word], [1], None, {"."}).values[0])
    except ValueError:
        raise Unreadable(line, f"has '{word}', which is not plainly one number") from None


def refuse_if_broken(word: str, line: str) -> None:
    """Refuse a word that a program meant as a number, but that is none."""
    if _OVERFLOW.fullmatch(word):
        raise Unreadable(line, "has a number that was too wide for its field")
    if not is_value(word) and _BROKEN.fullmatch(word):
        raise Unreadable(line, f"has '{word}', which is a broken number, or two run together")


def continues_number(text: str) -> bool:
    """Return whether the text after a number would change its value. A tolerance does not."""
    return bool(_CONTINUATION.match(text)) and not _TOLERANCE.match(text)


def unit_in(text: str) -> str:
    """Return the first word of the text if it is a common unit, and else an empty string."""
    word = next(iter(text.split()), "").strip("()[].,;")
    return word if _UNIT.fullmatch(word) else ""


def is_complaint(text: str) -> bool:
    """Return whether the text says that something went wrong."""
    return bool(_COMPLAINT.search(text))


def announces_code(text: str) -> bool:
    """Return whether a whole number beside this text would be an error's code or a count."""
    return is_complaint(text) or bool(_STATUS.search(text))


def is_whole(word: str) -> bool:
    """Return whether a number is written with neither a decimal mark nor an exponent."""
    return word.lstrip("+-").isdigit()


def has_word_of_sentence(text: str) -> bool:
    """Return whether the text has a word that labels do not have, such as 'after'."""
    return bool(_OF_SENTENCES.search(text))


def has_preposition(text: str) -> bool:
    """Return whether the text has a word such as 'in', which may join the nouns of a label."""
    return bool(_PREPOSITION.search(text))
