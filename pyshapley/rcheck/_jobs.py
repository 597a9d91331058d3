"""What R is given to check one output: the study's numbers, and the samples behind them."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

EXACT = 1e-10  # the tolerance where both sides do the same arithmetic
ROUNDED = 1e-6  # where R rounds, or iterates
Key: TypeAlias = tuple[str, str, str]  # table, row, column


@dataclass
class Job:
    """The `samples` become the list `s` of the R functions that `checks` names.

    They are numbers, our own words, arrays, and lists or dicts of those. Positions count from 1.
    """

    samples: dict[str, Any] = field(default_factory=dict)
    checks: list[str] = field(default_factory=list)
    packages: list[str] = field(default_factory=lambda: ["sensitivity"])
    further: dict[Key, float] = field(default_factory=dict)
    """Our side of what is no number of the study's, such as a test of its design."""
    why_not: str = "R does not compute it"
    must_check: list[Key] | None = None
    """The numbers that need R's own check; by default all the indices."""

    def add(self, check: str, **samples: Any) -> None:
        self.checks.append(check)
        self.samples |= samples
