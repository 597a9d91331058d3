"""`shapleyTarget` on events whose effects are known, with so few runs that it uses kriging."""

from ..cases import events
from ..common import markdown
from .events import Draw, target_row

# Each with its budget, its repeats, and the RMSE that it must reach.
EVENTS: list[tuple[str, Draw, int, int, float]] = [
    ("Gaussian sum", lambda seed: events.gaussian(), 300, 100, 0.02),
    ("Cantilever", lambda seed: events.cantilever(), 300, 100, 0.02),
    ("Ten inputs, p = 1e-6", lambda seed: events.drawn(seed, 1e-6), 300, 10, 1),
    ("Two unlike regions", lambda seed: events.either(), 300, 10, 1),
]


def run() -> str:
    return markdown([target_row(*event) for event in EVENTS])
