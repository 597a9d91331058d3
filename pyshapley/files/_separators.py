"""Finding what separates the cells of a text table. A table with two readings is refused."""

import re

BLANKS, TAB_RUNS, NONE = " ", "\t+", "\x1f"  # NONE is a mark that no line has: one column
_SAMPLE = 200  # lines on which the marks are judged
_QUOTED = re.compile(r'"[^"]*"')
_SIGN, _POWER = r"[+\-−]?", r"([eEdD][+-]?\d+)?"
_PLAIN = re.compile(rf"{_SIGN}(\d+(\.\d*)?|\.\d+){_POWER}")
_DECIMAL_COMMA = re.compile(rf"{_SIGN}(\d{{1,3}}(\.\d{{3}})+|\d*),\d+{_POWER}")
_COMMA_THOUSANDS = re.compile(rf"{_SIGN}[1-9]\d{{0,2}}(,\d{{3}})+(\.\d*)?")
_SPACE_THOUSANDS = re.compile(rf"{_SIGN}[1-9]\d{{0,2}}( \d{{3}})+([.,]\d*)?")
_NO_TWO_NUMBERS = re.compile(r"[, ]0\d|^-0,|,\d+[eEdD]")  # no two numbers are written so


def separator(lines: list[str], decimal: str | None) -> str:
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
        marks = [] if on_most_lines(",\t") and _commas_end_cells(body) else ["\t"]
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
        return NONE
    return _one_number_or_two(lines, ",", _DECIMAL_COMMA, _COMMA_THOUSANDS)


def _separates_numbers(body: list[str], mark: str) -> bool:
    """Return whether a mark stands beside numbers, and not only inside a column of text."""
    number = re.compile(r"[+\-−]?[\d.,' \xa0\u202f]+([eEdD]?[+-]?\d+)?|true|false", re.IGNORECASE)
    parted = [any(number.fullmatch(cell.strip()) for cell in line.split(mark)) for line in body]
    return 2 * sum(parted) > len(body) or mark == "\t"


def _commas_end_cells(body: list[str]) -> bool:
    """Return whether commas separate the cells, and the tabs after them are only padding."""
    return any(re.search(r"\d,\t", line) for line in body)


def _kind_of_tabs(lines: list[str], body: list[str]) -> str:
    """Return the separator of a table that has tabs: one tab, a run of them, or any blanks.

    Two tabs in a row enclose an empty cell, unless they plainly only line the columns up.
    """
    cells = [cell.strip() for line in body for cell in line.split("\t")]
    several = [
        cell
        for cell in cells
        if len(cell.split()) > 1
        and all(_PLAIN.fullmatch(word.replace(",", ".")) for word in cell.split())
        and not _SPACE_THOUSANDS.fullmatch(cell)
    ]
    if 2 * len(several) > len(body):
        return BLANKS
    rows = [line.split("\t") for line in lines if "\t" in line.strip()]
    filled = {sum(bool(cell.strip()) for cell in row) for row in rows}
    widths = [len(row) for row in rows]
    has_row_names = len(rows) > 1 and set(widths[1:]) == {widths[0] + 1}  # as R writes them
    return TAB_RUNS if len(filled) == 1 and len(set(widths)) > 1 and not has_row_names else "\t"


def _has_comma_header(lines: list[str]) -> bool:
    """Return whether rows such as 7,120 500.5 have a header with as many commas, and no blank."""
    header, *rows = lines[: _SAMPLE + 1]
    commas = header.count(",")
    is_header = commas > 0 and len(header.split()) == 1 and header[0].isalpha()
    return (
        is_header and any(" " in row for row in rows) and {r.count(",") for r in rows} == {commas}
    )


def _commas_are_in_numbers(body: list[str], decimal: str | None) -> bool:
    """Return whether every comma can be a decimal mark, or every one a mark of thousands."""
    words = [word for line in body for word in line.split() if "," in word]
    return (decimal != "." and all(map(_DECIMAL_COMMA.fullmatch, words))) or (
        decimal != "," and all(map(_COMMA_THOUSANDS.fullmatch, words))
    )


def _one_number_or_two(lines: list[str], mark: str, *numbers: re.Pattern[str]) -> str:
    """Return `mark` if lines such as 12,5 or 2 103.1 hold two numbers, and NONE if they hold one.

    `numbers` are the ways to write one number with the mark inside it.
    """
    lines = [line.strip() for line in lines]
    doubtful = [line for line in lines if any(form.fullmatch(line) for form in numbers)]
    if not doubtful:
        return mark
    header = lines[: lines.index(doubtful[0])][-1:]
    firsts = {line.split(mark)[0] for line in doubtful}
    # Run 0 is missing where it cannot start a number's thousands.
    numbers_the_rows = len(doubtful) > 2 and any(
        firsts == set(map(str, range(start, len(doubtful) + start))) for start in (0, 1)
    )
    if numbers_the_rows:
        return mark
    has_lone_number = any(map(_PLAIN.fullmatch, lines))
    has_one_heading = bool(header) and mark not in header[0]
    if has_lone_number or has_one_heading or any(map(_NO_TWO_NUMBERS.search, doubtful)):
        return NONE
    if header and mark == ",":  # a heading can hold a space, but a comma would be quoted
        return mark
    raise ValueError(
        f"'{doubtful[0]}' can be two columns, or one number. Add a column 'run' and a header line, "
        "or for a decimal comma give `decimal` as ',' or '.'."
    )
