"""What a study must remember of its design, beside the fields that users read."""

from dataclasses import dataclass, field

from .._arrays import Array
from .._messages import ORIGIN


@dataclass
class Plan:
    rows: list[str]  # of each table
    free: Array  # the rows that are estimated; the others are fixed inputs, with indices 0
    first_run: int = field(default_factory=ORIGIN.get, kw_only=True)


@dataclass
class SeededPlan(Plan):
    seed: int  # so that a later `tell` repeats the same draws
