"""Doubts: sentences that say why a study's numbers may not be trusted.

A doubt can arise deep in an estimate, where no study is at hand. That code calls `doubt`, and the
study collects what was raised while it was estimated. It then stores the sentences, and warns of
them once the estimate is the one that the user gets. Trial estimates thus stay silent.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from ._messages import warn

OTHER_INTERVALS = "only intervals that hold their level are given"


@dataclass
class Doubts:
    """The doubts that were raised during one piece of work, and the warnings that tell of them."""

    sentences: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    departures: list[str] = field(default_factory=list)  # from R's result; these are no doubts

    def warn(self) -> None:
        for message in self.warnings:
            warn(message)


_COLLECTOR: ContextVar[Doubts | None] = ContextVar("doubts", default=None)


@contextmanager
def collected_doubts() -> Iterator[Doubts]:
    """Keep the doubts that are raised inside the block, without warning of them."""
    doubts = Doubts()
    token = _COLLECTOR.set(doubts)
    try:
        yield doubts
    finally:
        _COLLECTOR.reset(token)


def doubt(*sentences: str, opening: str = "") -> None:
    """Raise some doubts, which share one warning that starts with `opening`.

    Where no study is collecting them, the warning is given at once.
    """
    collector = _COLLECTOR.get()
    new = [text for text in sentences if collector is None or text not in collector.sentences]
    if not new:
        return
    message = " ".join(filter(None, [opening, *new]))
    if collector is None:
        warn(message)
    else:
        collector.sentences += new
        collector.warnings.append(message)


def depart_from_r(*hows: str) -> None:
    """Note, for the study's printout, how a mirror's result differs from that of `sensitivity`."""
    if (collector := _COLLECTOR.get()) is not None:
        collector.departures += [how for how in hows if how not in collector.departures]
