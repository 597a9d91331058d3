"""Text with placeholders: `{{name}}`, or `{{name:format}}`."""

import numbers
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from .._messages import listing

_PLACEHOLDER = re.compile(r"\{\{([^{}\n]*)\}\}")
_LARGEST_WHOLE = 1e15


class Placeholder(NamedTuple):
    """The name of an input or an argument, and its format, which is empty for all its digits."""

    name: str
    style: str

    def __str__(self) -> str:
        return f"{{{{{self.name}{':' * bool(self.style)}{self.style}}}}}"

    def written(self, value: Any) -> str:
        """Format a value. A whole number has no point, so that it can be read as an integer."""
        if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
            is_whole = float(value).is_integer() and abs(float(value)) < _LARGEST_WHOLE
            value = int(float(value)) if is_whole and self.style[-1:] in ("", "d") else float(value)
        return format(value, self.style)


def filled(text: str, values: Mapping[str, Any]) -> str:
    """Return the text with its values, in one pass, so that no label is read as a placeholder."""

    def value_of(match: re.Match[str]) -> str:
        placeholder = _parsed(match[1], values)
        return placeholder.written(values[placeholder.name])

    return _PLACEHOLDER.sub(value_of, text)


def placeholders(text: str, names: Collection[str], where: str) -> set[Placeholder]:
    """Return the placeholders of a text, and refuse one with an unknown name or a bad format."""
    found = set()
    for content in _PLACEHOLDER.findall(text):
        placeholder = _parsed(content, names)
        if placeholder.name not in names:
            raise ValueError(
                f"The placeholder {{{{{content}}}}} in {where} names no input; there are "
                f"{listing(names, 20)}."
            )
        if not _has_valid_format(placeholder):
            raise ValueError(
                f"The placeholder {{{{{content}}}}} in {where} has no valid format. Write it as "
                f"Python does, for example {placeholder._replace(style='12.5E')}."
            )
        found.add(placeholder)
    return found


def has_placeholder(text: str, name: str) -> bool:
    """Whether the text has a placeholder for this name, in any format."""
    return any(_parsed(content, [name]).name == name for content in _PLACEHOLDER.findall(text))


def _parsed(content: str, names: Collection[str]) -> Placeholder:
    """A name may itself hold a colon."""
    has_format = ":" in content and content.strip() not in names
    name, style = content.rsplit(":", 1) if has_format else (content, "")
    return Placeholder(name if name in names else name.strip(), style.rstrip())


def _has_valid_format(placeholder: Placeholder) -> bool:
    for example in (1.0, "a"):
        with suppress(ValueError):
            placeholder.written(example)
            return True
    return False
