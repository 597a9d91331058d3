"""An event and the runs made of it, and what both ways to its indices share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Array, chunks
from ..inputs._tabulated import with_tables
from ._chains import Sample, Walker, terms
from ._proposal import Proposal
from ._search import exploring, search

Margins = Callable[[Array], Array]  # of (n, d) rows; positive where the event happens
_FREE_ROWS, _FREE_CELLS, _FREE_SECONDS = 1_200_000, 2e7, 10.0
_FREE_ROUND, _FREE_ROUNDS = 1500, 5


class Outcome(NamedTuple):
    """Of the three tables, then the probability."""

    estimate: Array
    variance: Array
    doubts: list[str]


@dataclass
class Event:
    """An event that is likelier than not gives way to its opposite, which has the same indices."""

    run: Callable[[Array], Array]
    threshold: float
    side: int  # 1 for above
    walker: Walker
    opposite: bool = False

    def __post_init__(self) -> None:
        self.X, self.y = np.empty((0, len(self.walker.sampler.margins))), np.empty(0)

    def margins(self, y: Array) -> Array:
        margins = self.side * (y - self.threshold)
        return np.where(margins == 0, 1e-300, -margins) if self.opposite else margins

    def at(self, X: Array) -> Array:
        """It runs the model."""
        y = self.run(X) if len(X) else np.empty(0)
        y = np.where(np.isfinite(y), y, np.nan)
        self.X, self.y = np.r_[self.X, X], np.r_[self.y, y]
        return self.margins(y)

    def of_scores(self, margins_at: Margins, u: Array) -> Array:
        """At independent normal scores; NaN where the law's constraint forbids them."""
        sampler, result = self.walker.sampler, np.full(len(u), np.nan)
        scores = sampler.joint(u.copy())
        allowed = sampler.allows(scores)
        result[allowed] = margins_at(self.walker.rows(scores[allowed]))
        return result

    def start(self, first: tuple[Proposal, Array]) -> Array:
        """Run the first points, and turn to the opposite event if that is the rarer."""
        margins = self.of_scores(self.at, first[1])
        weights = np.exp(-first[0].log_ratio(first[1]))
        if weights @ (margins > 0) > weights @ (margins <= 0):
            self.opposite, margins = True, np.where(margins == 0, 1e-300, -margins)
        return margins

    def proposal_for(self, surrogate: Margins) -> Proposal | None:
        """By a search that runs only the surrogate."""
        at, rng = partial(self.of_scores, surrogate), self.walker.rng
        first = exploring(self.walker.sampler.p, 2 * _FREE_ROUND, rng)
        return search(at, first, at(first[1]), _FREE_ROUND, _FREE_ROUNDS, rng).proposal

    def smoothed(self) -> tuple[Array, Array]:
        """The finished runs, with margins on the scale that a plain fit follows best."""
        known = np.isfinite(self.y)
        X, y, t = self.X[known], self.y[known], self.threshold
        margins = self.margins(y)
        scales = [(margins, np.zeros(len(y)))]  # each with the logarithms of its slopes
        if t and (y / t > 0).all():
            scales.append((np.sign(margins) * np.abs(np.log(y / t)), -np.log(np.abs(y))))
        for unit in np.median(np.abs(margins)) * np.array([1, 0.1]) + 1e-300:
            scales.append((np.arcsinh(margins / unit), -np.log(np.hypot(unit, margins))))
        scores = with_tables(self.walker.sampler).scores(X)
        values = (X - X.mean(axis=0)) / (X.std(axis=0) + 1e-300)
        basis = np.c_[np.ones(len(X)), values, scores, scores**2]

        def cost(scale: tuple[Array, Array]) -> float:
            unit = np.abs(scale[0]).max() + 1e-300
            left = scale[0] / unit - basis @ np.linalg.lstsq(basis, scale[0] / unit)[0]
            return float(np.log(np.mean(left**2) + 1e-20) / 2 + np.log(unit) - scale[1].mean())

        chosen = min(scales, key=cost)[0]
        return X, chosen / (np.abs(chosen).max() + 1e-300)


def on_surrogate(
    walker: Walker, proposal: Proposal, surrogate: Margins, probability: float | None = None
) -> Sample:
    """The terms of as many walks as a few seconds allow."""
    sampler = walker.sampler
    rows = min(_FREE_ROWS, _FREE_CELLS / sampler.p, _FREE_SECONDS / (sampler.row_seconds() + 1e-30))
    n, parts = max(int(rows / (0.6 * walker.q + 1)), 1000), []
    for part in chunks(n, walker.q * sampler.p, 2**20):
        starts = walker.starts(proposal, part.stop - part.start)
        starts = starts.of(surrogate(walker.rows(starts.scores)) > 0)
        X, orders = walker.walks(starts)
        fails = surrogate(X.reshape(-1, X.shape[-1])).reshape(orders.shape) > 0
        parts.append(terms(starts.weights, np.c_[np.ones(len(X)), fails], orders, probability))
    return Sample(np.concatenate(parts, axis=1), n)
