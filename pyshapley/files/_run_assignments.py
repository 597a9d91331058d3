"""The outputs that a program writes as `name = value`, one or several on a line."""

import re
from collections.abc import Callable, Iterator

from ._run_words import (
    Output,
    Unreadable,
    continues_number,
    is_complaint,
    refuse_if_broken,
    unit_in,
    value_of,
)
from ._table_numbers import is_dressed_number, is_number, is_value

_EQUALS = re.compile(r"(?<![<>!=])=(?![=>])")
# A value ends at a blank, a semicolon, or a comma that is no decimal mark.
_VALUE = re.compile(r"\s*([^\s;]+?)(?=[,;]?(?:\s|$)|;|,[^\W\d])")
_CLAUSE_END = re.compile(r"[,;](?![\d, ]*[)\]])")  # but not the comma of y(1,2)
_LAST_WORD = re.compile(r"(?<!\S)\S+\s*$")  # which belongs to the next name
_COUNT = re.compile(r"[,;]?\s+\d+ (iter|step|cycle|eval|sweep)", re.IGNORECASE)  # after a value
_CUT_SHORT = re.compile(r"[+\-−]|[+\-−]?\d+[ed][+-]?", re.IGNORECASE)  # as in - 1.5 and 15E 03


def assigned_outputs(lines: list[str], matters: Callable[[str], bool]) -> list[Output]:
    """Return every number that the lines assign to a name. Text that is assigned is passed over.

    A value that is half understood, or a name with two values, is refused if the name `matters`,
    and is otherwise left out.
    """
    outputs: dict[str, Output] = {}
    doubtful = set()
    for line in filter(_EQUALS.search, lines):
        for name, word, rest in _assignments(line):
            try:
                output = _output(name, word, rest, line)
                if output and outputs.setdefault(name, output) is not output:
                    _require_same_value(outputs[name], output, line)
            except Unreadable:
                if matters(name):
                    raise
                doubtful.add(name)
    return [output for name, output in outputs.items() if name not in doubtful]


def _assignments(line: str) -> Iterator[tuple[str, str, str]]:
    """Yield each name, the word that it is given, and the text after that word."""
    before, *pieces = _EQUALS.split(line)
    *opening, _ = _CLAUSE_END.split(before)
    if is_complaint(" ".join(opening)):  # as in 'No convergence, y = 3'
        return
    for place, piece in enumerate(pieces, start=1):
        name = _CLAUSE_END.split(before)[-1].strip()
        value = _VALUE.match(piece)
        before = piece[value.end() :] if value else piece
        if name and value:
            yield name, value[1], before if place == len(pieces) else _LAST_WORD.sub("", before)


def _output(name: str, word: str, rest: str, line: str) -> Output | None:
    """Read one assignment, or return None if it assigns text."""
    refuse_if_broken(word, line)
    following = next(iter(rest.lstrip(",; \t").split()), "").rstrip(",;")
    if is_value(word):
        refuse_if_broken(following, line)
    is_started = is_number(word) or _CUT_SHORT.fullmatch(word)
    has_second = _is_numeral(following) and not ("." in word and _COUNT.match(rest))
    if is_started and (has_second or continues_number(rest)):
        raise Unreadable(
            line,
            f"gives '{name}' several numbers, or one in pieces. Leave it out of `outputs`, or give "
            "`read` a function for it",
        )
    if is_dressed_number(word):
        raise Unreadable(line, f"has '{word}', which is not plainly one number")
    if not is_value(word):
        return None
    return Output(name, value_of(word, line), f"= {{}} {unit_in(rest)}".strip())


def _is_numeral(word: str) -> bool:
    return is_number(word) and any(map(str.isdigit, word))


def _require_same_value(first: Output, again: Output, line: str) -> None:
    if first.value != again.value:
        raise Unreadable(
            line,
            f"gives '{first.name}' a second value. Leave it out of `outputs`, or give `read` a "
            "function that picks one",
        )
