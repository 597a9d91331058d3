"""What one run of a program wrote, read by a grammar that guesses nothing.

Blank lines and comments are dropped. The first of these forms that the rest holds is read:

1. assignments, `name = value`, among any other text;
2. numbers on lines of their own, in one row or one column, with a header or none;
3. a header above one row that also has cells of text;
4. numbers beside short labels, as in `Level: 1.5 m`.

A number inside a sentence is never an output. A line that is half understood is refused.
"""

import csv
import math
import numbers
import re
from collections.abc import Collection, Mapping
from contextlib import suppress

from .._names import name_key
from ._run_assignments import assigned_outputs
from ._run_labels import has_number, is_sentence, labelled_outputs, words_of
from ._run_words import (
    Output,
    Unreadable,
    announces_code,
    is_complaint,
    is_whole,
    refuse_if_broken,
    unit_in,
    value_of,
)
from ._table_layout import read_columns
from ._table_numbers import is_dressed_number, is_number, is_value
from ._table_text import is_comment, split_text

_INVISIBLE = re.compile(r"\x1b\[[\d;]*[A-Za-z]|[\x1a\ufeff\u200b]")  # colours, and marks of files
_REMARK = re.compile(r"\s+#\s.*")
_STEP = re.compile(r"\(\d{1,4}\)|\d+%")  # as in a title's (1) or (2026), and 100%
_ITERATIONS = re.compile(r"\biterations\b", re.IGNORECASE)
_ECHO_TOLERANCE = 0.01  # a program may repeat an input with few digits
_SHORTEST_RULE = 25  # stars; fewer may be the field of a number that overflowed
_SEVERAL_ROWS = "ends a table of several rows, among other text. Give `read` a function for it"
_WAY_OUT = "Choose with `outputs`, or give `read` a function that finds them"


def read_run(
    text: str, wanted: Collection[str] = (), inputs: Mapping[str, object] | None = None
) -> list[Output]:
    """Return the outputs in a run's text, or raise a ValueError that quotes the line at fault.

    If some names are `wanted`, faults on the lines of other names do not matter. `inputs` are the
    run's own, which a program may repeat without making them outputs.
    """
    lines = [line.strip() for line in _INVISIBLE.sub("", text).splitlines()]
    lines = [line for line in lines if line and not is_comment(line)]
    if not lines:
        raise ValueError("it is empty.")
    inputs, keys = inputs or {}, {name_key(name) for name in wanted}

    def matters(name: str) -> bool:
        return name_key(name) in keys if keys else True

    assigned = assigned_outputs(lines, matters)
    lacking = keys - {name_key(output.name or "") for output in assigned}
    named = [*assigned, *_labelled_as(lacking, lines)]
    if keys and keys <= {name_key(output.name or "") for output in named}:
        return [
            output for output in named if output.name not in inputs or matters(output.name or "")
        ]
    if results := [output for output in assigned if output.name not in inputs]:
        return results
    if not assigned:
        return _unassigned(lines, inputs)
    if all(_is_echo(output, inputs) for output in assigned):
        others = [line for line in lines if "=" not in line]
        if any(map(has_number, others)):
            return _unassigned(others, inputs)
    return assigned  # outputs that are named after inputs, such as a final temperature


def _is_echo(output: Output, inputs: Mapping[str, object]) -> bool:
    given = inputs[output.name or ""]
    return isinstance(given, numbers.Real) and math.isclose(
        output.value, given, rel_tol=_ECHO_TOLERANCE, abs_tol=_ECHO_TOLERANCE
    )


def _labelled_as(keys: set[str], lines: list[str]) -> list[Output]:
    """Return the numbers whose labels have these keys, wherever a label names one number alone."""
    found: dict[str, Output] = {}
    for line in (_REMARK.sub("", line) for line in lines if keys):
        if not any(key in name_key(line) for key in keys) or is_sentence(line):
            continue
        if "=" in line or not has_number(line):
            continue
        outputs = labelled_outputs(line)
        for output, following in zip(outputs, [*outputs[1:], None]):
            key = name_key(output.name or "")
            if key in keys:
                is_repeated = found.setdefault(key, output).value != output.value
                if is_repeated or (following and following.name is None):
                    raise Unreadable(line, f"gives '{output.name}' a second value")
    return list(found.values())


def _unassigned(lines: list[str], inputs: Mapping[str, object]) -> list[Output]:
    """Read a text with no assignment, by the grammar's forms 2 to 4."""
    lines = [_REMARK.sub("", line) for line in lines]
    for line in lines:
        if not is_sentence(line):
            _refuse_broken_numbers(line)
    if bare := [place for place, line in enumerate(lines) if _is_bare(line)]:
        return _from_bare_lines(lines, bare[0], bare[-1] + 1)
    with_numbers = [place for place, line in enumerate(lines) if has_number(line)]
    if not with_numbers:
        worst = next(filter(announces_code, lines), lines[-1])
        raise Unreadable(worst, "is no output, and no other line is")
    last = with_numbers[-1]
    if last and _is_row_under(lines[last - 1], lines[last]):
        return _from_table(lines[last - 1 : last + 1])
    if _are_rows(lines, with_numbers):
        raise Unreadable(lines[last], _SEVERAL_ROWS)
    return _from_labels([lines[place] for place in with_numbers], inputs)


def _is_bare(line: str) -> bool:
    words = words_of(line)
    return bool(words) and all(map(is_value, words))


def _refuse_broken_numbers(line: str) -> None:
    words = words_of(line)
    # A row of stars, alone or around a title, is only an ornament.
    for word in words:
        if word.strip("*") or any(map(is_value, words)):
            refuse_if_broken(word, line)
        if is_dressed_number(word) and not _STEP.fullmatch(word):
            raise Unreadable(line, f"has '{word}', which is not plainly one number")


def _from_bare_lines(lines: list[str], start: int, stop: int) -> list[Output]:
    """Read the numbers of `lines[start:stop]`. Titles may stand above them, and sentences below."""
    above, block, below = lines[:start], lines[start:stop], lines[stop:]
    rivals = [line for line in above if has_number(line) and not is_sentence(line)][1:]
    rivals += [line for line in below if has_number(line) and not is_sentence(line)]
    rivals += [line for line in block if not _is_bare(line)]
    if rivals:
        raise Unreadable(rivals[0], f"leaves a doubt on which numbers are the outputs. {_WAY_OUT}")
    words = [word for line in block for word in line.split()]
    title = above[-1] if above else ""
    if is_complaint(title) and len(title.split()) != len(words) and all(map(is_whole, words)):
        raise Unreadable(title, "reports a failure, so the number below it is no output")
    if len(title) < _SHORTEST_RULE:
        refuse_if_broken(title, title)
    if len(above) > 1 and _is_units_row(above[-1]) and _is_header(above[-2], block[0]):
        above = above[:-1]
    if above and _is_header(above[-1], block[0]):
        return _from_table([above[-1], *block])
    is_row_or_column = len(block) == 1 or len(words) == len(block)
    if is_row_or_column and all(is_value(word) and "," not in word for word in words):
        return [Output(None, value_of(word, word)) for word in words]
    return _from_table(block)


def _is_units_row(line: str) -> bool:
    return all(unit_in(word) or word[:1] in "([-" for word in words_of(line))


def _separator(header: str, row: str) -> str | None:
    """Return the mark that both lines have between their cells, or None for blanks."""
    return next((mark for mark in ";|\t," if mark in header and mark in row), None)


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return line.split()
    with suppress(csv.Error):
        line_cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        return [cell.strip() for cell in line_cells]
    return [line]


def _is_header(line: str, row: str) -> bool:
    """Return whether a line may name the cells of the row below it."""
    has_letters = any(map(str.isalpha, line))
    return has_letters and not any(map(is_number, _cells(line, _separator(line, row))))


def _is_row_under(header: str, row: str) -> bool:
    """Return whether a line with text and numbers is the one row of a table."""
    separator = _separator(header, row)
    cells = _cells(row, separator)
    if not _is_header(header, row) or len(_cells(header, separator)) != len(cells):
        return False
    if separator is None:
        return not is_sentence(row) and ":" not in row
    return not is_complaint(row) and any(map(is_value, filter(None, cells)))


def _are_rows(lines: list[str], places: list[int]) -> bool:
    """Return whether the lines at these places are a table of numbers that has some text too."""
    rows = [words_of(lines[place]) for place in places]
    if len(rows) < 2 or any(sum(map(is_value, row)) < 2 for row in rows):
        return False
    first = places[0]
    is_headed = any(_is_row_under(line, lines[first]) for line in lines[:first][-2:])
    return is_headed or all(is_number(row[0]) and is_number(row[1]) for row in rows)


def _from_table(lines: list[str]) -> list[Output]:
    """Read one row or one column, with the separators and decimal marks of any table."""
    try:
        # The program has ended, so nothing is cut short.
        table = split_text("\n".join(lines), None)._replace(complete=True)
        columns = [column for column in read_columns(table, None) if not column.is_text]
        values = [column.values.tolist() for column in columns]
    except ValueError as error:
        cause = str(error).partition(". ")[0].rstrip(".")
        raise Unreadable(lines[-1], f"is not plainly a row of numbers: {cause}") from None
    if len(columns) == 1 and len(values[0]) > 1:
        return [Output(None, value) for value in values[0]]
    if not columns or len(values[0]) > 1:
        raise Unreadable(lines[-1], _SEVERAL_ROWS)
    names = [column.name for column in columns]
    are_named = all(names) and len(set(names)) == len(names)
    return [Output(name if are_named else None, value) for name, (value,) in zip(names, values)]


def _is_title(line: str, below: list[str]) -> bool:
    """Return whether a first line, such as 'My Solver 2.1', is unlike the labelled ones below."""
    widths = {len(other.split()) for other in below}
    if len(widths) != 1 or len(line.split()) in widths:
        return False
    lacks_colon = ":" not in line and all(":" in other for other in below)
    return lacks_colon or bool(_ITERATIONS.search(line))


def _from_labels(lines: list[str], inputs: Mapping[str, object]) -> list[Output]:
    """Read lines that all hold numbers. Sentences may only stand above the others."""
    first = next((place for place, line in enumerate(lines) if not is_sentence(line)), 0)
    first += _is_title(lines[first], lines[first + 1 :])
    for line in lines[first:]:
        if is_sentence(line):
            raise Unreadable(line, "is a sentence, and a number inside one is no output")
    repeated = {
        word for value in inputs.values() if isinstance(value, str) for word in value.split()
    }

    def lasting(word: str) -> str:
        """A label of an input, or a name such as run-17, changes from run to run."""
        is_serial = any(map(str.isdigit, word)) and not word.endswith(":") and not unit_in(word)
        return "..." if word.rstrip(":") in repeated or is_serial else word

    # Only `outputs` turns labels into names, since a label may be a title or a status.
    return [
        Output(None, output.value, " ".join(map(lasting, output.wording.split())))
        for line in lines[first:]
        for output in labelled_outputs(line)
    ]
