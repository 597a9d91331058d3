"""Before the first run: does every input reach the program, and with enough digits?"""

import numbers
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._messages import listing
from ._command import BoundCommand
from ._templates import Placeholder

_CHECKED_ROWS = 2000
_COARSEST = 0.03  # the rounding error, in standard deviations; it adds 0.1% to the variance
_LARGEST_HEAP, _SMALLEST_HEAP = 0.1, 8  # of distinct values written alike: a share, and a count
_COARSEST_CONSTANT = 0.01  # relative error
_WRITTEN_NUMBER = re.compile(r"([+-]?)\D*?(\d*\.?\d+(?:e[+-]\d+)?)", re.IGNORECASE)


def require_sound_deck(program: BoundCommand, X: Any, arguments: Mapping[str, Any]) -> None:
    """Refuse a design `X` that the program would not get as it is."""
    command, names, placeholders = program.command, program.names, program.placeholders
    table = pd.DataFrame(X).iloc[:: -(-len(X) // _CHECKED_ROWS) or 1]
    values = {name: column.unique().tolist() for name, (_, column) in zip(names, table.items())}
    written = {placeholder.name for placeholder in placeholders}
    lacking = [name for name in names if name not in {*written, *command.unused}]
    if absent := [name for name in lacking if len(values[name]) > 1]:
        raise ValueError(
            f"No placeholder of `model` takes the input {listing(absent)}, so the program would "
            f"never get it. Write {Placeholder(absent[0], '')} in `args` or a template. If the "
            "program rightly lacks it, list it in the `Command`'s `unused`."
        )
    values |= {name: [value] for name, value in arguments.items()}
    for name in filter((written - {*command.unused, *command.rounded}).__contains__, values):
        # One exact placeholder is enough, since another may only stand in a title.
        losses = [_loss(p, values[name]) for p in sorted(placeholders) if p.name == name]
        if all(losses):
            raise ValueError(
                f"{losses[0]}, so the program would get other values than the study's. Write "
                f"{Placeholder(name, '')}, which has all the digits, or a longer format. If that "
                f"rounding is meant, list '{name}' in the `Command`'s `rounded`."
            )


def _loss(placeholder: Placeholder, values: list[Any]) -> str:
    """Say how a placeholder spoils some distinct values; the answer is empty if it does not."""
    texts = [_written(placeholder, value) for value in values]
    if not placeholder.style:
        return ""
    if all(isinstance(value, numbers.Real) for value in values):
        worst = _worst_rounded(np.array(values, dtype=float), texts)
    else:
        worst = next((place for place, text in enumerate(texts) if texts.count(text) > 1), None)
    if worst is None:
        return ""
    shown = f"{values[worst]:.6g}" if isinstance(values[worst], float) else repr(values[worst])
    return f"The placeholder {placeholder} writes {shown} as '{texts[worst].strip()}'"


def _written(placeholder: Placeholder, value: Any) -> str:
    try:
        return placeholder.written(value)
    except (TypeError, ValueError):
        raise ValueError(
            f"The placeholder {placeholder} cannot write the value {value!r}. Give it another "
            "format, or none."
        ) from None


def _worst_rounded(values: np.ndarray, texts: list[str]) -> int | None:
    """Return the position of a value that shows too coarse a rounding, or None.

    The error is compared with the input's spread. That misses an input over many decades whose
    small values all become 0, so values that are written alike are counted too.
    """
    read = np.array([_read_back(text) for text in texts])
    errors = np.nan_to_num(np.abs(read - values))
    if len(values) == 1:
        return 0 if errors[0] > _COARSEST_CONSTANT * abs(values[0]) else None
    if np.sqrt(np.mean(errors**2)) > _COARSEST * values.std():
        return int(errors.argmax())
    heaps, sizes = np.unique(read, return_counts=True, equal_nan=False)
    if sizes.max() >= max(_LARGEST_HEAP * len(values), _SMALLEST_HEAP):
        return int(np.argmax(errors * (read == heaps[sizes.argmax()])))
    return None


def _read_back(text: str) -> float:
    """The number in a formatted text, whatever its padding or its marks of thousands."""
    found = _WRITTEN_NUMBER.search(re.sub("[,_]", "", text))
    return float(found[1] + found[2]) / (100 if "%" in text else 1) if found else np.nan
