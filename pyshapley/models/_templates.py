"""Text with placeholders: `{{name}}`, or `{{name:format}}`."""

import numbers
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from .._messages import listing

_PLACEHOLDER = re.compile(r"\{\{([^{}\n]*)\}\}")
_LARGEST_WHOLE = 1e15


def filled(text: str, values: Mapping[str, Any]) -> str:
    """In one pass, so that a label is never read as a placeholder."""

    def value_of(match: re.Match[str]) -> str:
        name, style = _parts(match[1], values)
        return _written(values[name], style)

    return _PLACEHOLDER.sub(value_of, text)


def placeholders(text: str, names: Collection[str], where: str) -> set[str]:
    """The names that `text` uses; an error if one is unknown, or its format invalid."""
    used = set()
    for content in _PLACEHOLDER.findall(text):
        name, style = _parts(content, names)
        if name not in names:
            raise ValueError(
                f"The placeholder {{{{{content}}}}} in {where} names no input; there are "
                f"{listing(names, 20)}."
            )
        if not _is_a_format(style):
            raise ValueError(
                f"The placeholder {{{{{content}}}}} in {where} has no valid format. Write it as "
                f"Python does, for example {{{{{name}:12.5E}}}}."
            )
        used.add(name)
    return used


def _parts(content: str, names: Collection[str]) -> tuple[str, str]:
    name, style = (
        (content, "") if content.strip() in names or ":" not in content else content.rsplit(":", 1)
    )
    return name if name in names else name.strip(), style.rstrip()


def _is_a_format(style: str) -> bool:
    for example in (1.0, "a"):
        with suppress(ValueError):
            return _written(example, style) is not None
    return False


def _written(value: Any, style: str) -> str:
    """A whole number has no point, so that a program can read a count as an integer."""
    if isinstance(value, numbers.Real) and not isinstance(value, numbers.Integral):
        whole = float(value).is_integer() and abs(float(value)) < _LARGEST_WHOLE
        value = int(float(value)) if whole and style[-1:] in ("", "d") else float(value)
    return format(value, style)
