"""An event and the runs made of it, and what both ways to its indices share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, chunks
from ...inputs._tabulated import with_tables
from ...inputs._tilted import Points
from ._proposal import Proposal
from ._search import exploring, search
from ._walks import Sample, Walker, terms

LimitState = Callable[[Array], Array]  # of (n, d) rows; positive where the event happens
_FREE_ROWS, _FREE_CELLS, _FREE_SECONDS = 1_200_000, 2e7, 10.0
_FREE_ROUND, _FREE_ROUNDS = 1500, 5


class Outcome(NamedTuple):
    """The Shapley effects, first-order and total indices, followed by the failure probability."""

    estimate: Array
    variance: Array
    doubts: list[str]


class Scale(NamedTuple):
    """The exceedances after an increasing transformation, and the logarithms of its slopes."""

    exceedances: Array
    log_slopes: Array

    def within_one(self) -> "Scale":
        unit = np.abs(self.exceedances).max() + 1e-300
        return Scale(self.exceedances / unit, self.log_slopes - np.log(unit))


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

    def exceedances(self, y: Array) -> Array:
        exceedances = self.side * (y - self.threshold)
        return np.where(exceedances == 0, 1e-300, -exceedances) if self.opposite else exceedances

    def at(self, X: Array) -> Array:
        """It runs the model."""
        y = self.run(X) if len(X) else np.empty(0)
        y = np.where(np.isfinite(y), y, np.nan)
        self.X, self.y = np.r_[self.X, X], np.r_[self.y, y]
        return self.exceedances(y)

    def of_scores(self, limit_state: LimitState, scores: Array) -> Array:
        """At `(n, p)` dependent scores; NaN where the law's constraint forbids them."""
        result, allowed = np.full(len(scores), np.nan), self.walker.sampler.allows(scores)
        result[allowed] = limit_state(self.walker.rows(scores[allowed]))
        return result

    def start(self, first: tuple[Proposal, Points]) -> Array:
        """Run the first points, and turn to the opposite event if that is the rarer."""
        exceedances = self.of_scores(self.at, first[1].scores)
        weights = np.exp(-first[0].log_ratio(first[1]))
        if weights @ (exceedances > 0) > weights @ (exceedances <= 0):
            self.opposite, exceedances = True, np.where(exceedances == 0, 1e-300, -exceedances)
        return exceedances

    def proposal_for(self, surrogate: LimitState) -> Proposal | None:
        """By a search that runs only the surrogate."""
        at, space, rng = partial(self.of_scores, surrogate), self.walker.space, self.walker.rng
        first = exploring(space, 2 * _FREE_ROUND, rng)
        exceedances = at(first[1].scores)
        return search(space, at, first, exceedances, _FREE_ROUND, _FREE_ROUNDS, rng).proposal

    def scales(self, units: tuple[float, ...] = (1, 0.1)) -> tuple[Array, list[Scale]]:
        """The finished runs, and their exceedances on each scale that a surrogate could take.

        Every scale keeps the sign, and so the event. They are the output's own, its logarithm if
        it has one, and arcsinh(exceedance / unit), which shortens long tails, for each of `units`.
        Those are in medians of the exceedances' sizes.
        """
        known = np.isfinite(self.y)
        y, t = self.y[known], self.threshold
        exceedances = self.exceedances(y)
        scales = [Scale(exceedances, np.zeros(len(y)))]
        if t and (y / t > 0).all():
            scales.append(Scale(np.sign(exceedances) * np.abs(np.log(y / t)), -np.log(np.abs(y))))
        for unit in np.median(np.abs(exceedances)) * np.array(units) + 1e-300:
            scales.append(
                Scale(np.arcsinh(exceedances / unit), -np.log(np.hypot(unit, exceedances)))
            )
        return self.X[known], [scale.within_one() for scale in scales]

    def smoothed(self) -> tuple[Array, Array]:
        """The finished runs, with exceedances on the scale that a plain fit follows best."""
        (X, scales), space = self.scales(), self.walker.space
        scores = with_tables(self.walker.sampler).scores(X)
        values = (X - X.mean(axis=0)) / (X.std(axis=0) + 1e-300)
        classes = [X[:, [i]] == margin.values for i, margin in zip(space.inputs, space.margins)]
        basis = np.column_stack([np.ones(len(X)), values, scores, scores**2, *classes])

        def cost(scale: Scale) -> float:
            """Minus the log-likelihood of a run, with the Jacobian of the scale (Box and Cox)."""
            left = scale.exceedances - basis @ np.linalg.lstsq(basis, scale.exceedances)[0]
            return float(np.log(np.mean(left**2) + 1e-20) / 2 - scale.log_slopes.mean())

        return X, min(scales, key=cost).exceedances


def on_surrogate(
    walker: Walker, proposal: Proposal, surrogate: LimitState, probability: float | None = None
) -> Sample:
    """The terms of as many walks as a few seconds allow."""
    sampler = walker.sampler
    rows = min(_FREE_ROWS, _FREE_CELLS / sampler.p, _FREE_SECONDS / (sampler.row_seconds() + 1e-30))
    n, parts = max(int(rows / (0.6 * walker.q + 1)), 1000), []
    classes = sum(len(margin.values) for margin in walker.space.margins)
    for part in chunks(n, walker.q * sampler.p + classes, 2**20):
        starts = walker.starts(proposal, part.stop - part.start)
        starts = starts.of(surrogate(walker.rows(starts.scores)) > 0)
        X, orders = walker.walks(starts)
        fails = surrogate(X.reshape(-1, X.shape[-1])).reshape(orders.shape) > 0
        parts.append(terms(starts.weights, np.c_[np.ones(len(X)), fails], orders, probability))
    return Sample(np.concatenate(parts, axis=1), n)
