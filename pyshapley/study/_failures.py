"""What a study says of its failed runs."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._doubts import doubt
from ._regions import FILLED, failing_regions

_REGION = "Failures fill a region:"


def described(X: Any, names: list[str], failed: Array, filled: bool) -> list[str]:
    """The notes to print."""
    regions = failing_regions(X, names, np.isin(np.arange(len(X)), failed))
    fate = "filled from a surrogate; any intervals allow for it" if filled else "left out"
    notes = [f"{len(failed)} of {len(X)} runs failed, and were {fate}."]
    for own in regions:
        count = f"{own.failed} of {own.runs} runs where {own.words}"
        notes.append(
            f"{_REGION} {count}."
            if own.failed >= FILLED * own.runs
            else f"Failures are likelier in places: {count}."
        )
    return notes if regions else [*notes, "No input predicts failure."]


def doubt_regions(notes: list[str]) -> None:
    if regions := [note for note in notes if note.startswith(_REGION)]:
        doubt(
            f"{' '.join(regions)} What the model gives there is a guess, for which no interval can "
            "allow. Mend the model, or take that region out of the law."
        )
