"""The outputs that a program writes beside labels, as in `Level: 1.5 m` or `x 1.5 y 2.5`."""

import re

from ._run_words import (
    Output,
    Unreadable,
    announces_code,
    continues_number,
    has_preposition,
    has_word_of_sentence,
    is_complaint,
    is_whole,
    refuse_if_broken,
    value_of,
)
from ._table_numbers import is_number, is_value

_LONGEST_LABEL, _LONGEST_PHRASE = 3, 5  # words, unless a colon or the like ends it
_LONGEST_UNIT = 2  # words
_LABEL_END = re.compile(r"(:|=>?|->|\bis)$")
_SPACED_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2} \d{3}(?!\d)")
# After a number, a signed number or a label of one letter starts another. But x 10^3 does not.
_NEXT_OUTPUT = re.compile(r"[+\-−]|x(?! ?10[*^])|[ed] ", re.IGNORECASE)
_COMMA_BESIDE_TEXT = re.compile(r"[^\d\s],\S|\S,[^\d\s]|\d[eEdD][+-]?\d+,\d")


def words_of(line: str) -> list[str]:
    """Cut a line at blanks and separators. A comma between digits stays, unless the line is CSV."""
    is_csv = ";" not in line and _COMMA_BESIDE_TEXT.search(line)
    separators = r"[\s;|,]+" if is_csv else r"(?:[\s;|]|(?<!\d),|,(?!\d))+"
    return [word.strip('"') for word in re.split(separators, line) if word]


def has_number(line: str) -> bool:
    """Return whether a number stands as a word of its own on the line."""
    return any(is_number(word) or word.lower() in ("nan", "inf", "na") for word in words_of(line))


def is_sentence(line: str) -> bool:
    """Return whether the text around a line's numbers is more than labels and a unit."""
    *labels, ending = _texts_between_numbers(line)
    text = " ".join([*labels, ending])
    if is_complaint(text):
        return True
    are_whole = all(map(is_whole, filter(is_number, words_of(line))))
    if are_whole and announces_code(text.strip()):
        return True
    if not all(_is_label(label, are_whole) for label in labels):
        return True
    after = ending.split()  # one word is a unit, even if it is 'in'
    is_unit = not has_word_of_sentence(ending) and not has_preposition(ending)
    return len(after) > _LONGEST_UNIT or (len(after) > 1 and not is_unit)


def _is_label(text: str, is_before_whole_number: bool) -> bool:
    """'Stress in beam 1.5' gives a value, but 'Overflow in cell 12' only says which cell."""
    if _LABEL_END.search(text):
        return True
    if has_word_of_sentence(text):
        return False
    if has_preposition(text):
        return not is_before_whole_number and len(text.split()) <= _LONGEST_PHRASE
    return len(text.split()) <= _LONGEST_LABEL


def labelled_outputs(line: str) -> list[Output]:
    """Read a line that is no sentence. Each number is named after the label before it."""
    words, texts = words_of(line), _texts_between_numbers(line)
    for place, word in enumerate(words):
        refuse_if_broken(word, line)
        rest = " ".join(words[place + 1 : place + 4])
        is_cut = is_number(word) and continues_number(rest) and not _NEXT_OUTPUT.match(rest)
        if is_cut or word in ("-", "+", "−"):
            raise Unreadable(line, "has a number in pieces")
    if _SPACED_THOUSANDS.search(line):
        raise Unreadable(line, "can hold two numbers, or one with a space for its thousands")
    values = [value_of(word, line) for word in words if is_value(word)]
    endings = [""] * (len(values) - 1) + texts[-1:]
    return [
        Output(_LABEL_END.sub("", label).strip() or None, value, f"{label} {{}} {ending}".strip())
        for label, value, ending in zip(texts, values, endings)
    ]


def _texts_between_numbers(line: str) -> list[str]:
    """Return the text before each number of the line, and last the text after them all."""
    texts: list[list[str]] = [[]]
    for word in words_of(line):
        if is_value(word):
            texts.append([])
        else:
            texts[-1].append(word)
    return [" ".join(words) for words in texts]
