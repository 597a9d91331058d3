"""The indices of an event, from walks that start at its failures.

The closed index of u is (P(X' fails | X fails) - p) / (1 - p), where X' is drawn from the law given
X_u. A walk draws one player after another again, so each step's change in failing is that player's
gain. Every quantity is a ratio of two means over weighted starts.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, chunks, places
from ...designs._shared import AlongPermutations
from ...inputs._margins import CarriedMargin
from ...inputs._quantiles import LARGEST_SCORE
from ...inputs._sampler import Sampler
from ...inputs._tilted import Space
from ._proposal import Proposal

_TRIAL_ROWS = 10**6


class Starts(NamedTuple):
    scores: Array  # dependent ones, of the draws that the law allows
    weights: Array

    def of(self, rows: Array | slice) -> "Starts":
        return Starts(self.scores[rows], self.weights[rows])


@dataclass
class Walker:
    sampler: Sampler
    player_of: Array
    rng: np.random.Generator

    def __post_init__(self) -> None:
        self.q, self.space = int(self.player_of.max()) + 1, Space(self.sampler)
        self.design, self.allowed = AlongPermutations(np.zeros(self.q, dtype=int)), 1.0
        if self.sampler.constraint is not None:
            trials = (
                self.rng.standard_normal((10**5, self.sampler.p))
                for _ in range(_TRIAL_ROWS // 10**5)
            )
            self.allowed = float(
                np.mean([self.sampler.allows(self.sampler.joint(u)) for u in trials])
            )

    def rows(self, scores: Array) -> Array:
        """No input goes past six standard deviations, where margins are no longer tabulated."""
        sampler = self.sampler
        carried = [isinstance(sampler.margins[i], CarriedMargin) for i in sampler.free]
        reach = np.where(carried, np.inf, LARGEST_SCORE)
        return sampler.with_fixed(sampler.values(scores.reshape(-1, sampler.p).clip(-reach, reach)))

    def starts(self, proposal: Proposal, n: int) -> Starts:
        """`n` draws of the proposal with their weights, less those that the law does not allow."""
        points = proposal.draw(self.space, n, self.rng)
        weights = np.exp(-proposal.log_ratio(points)) / self.allowed
        return Starts(points.scores, weights).of(self.sampler.allows(points.scores))

    def walks(self, starts: Starts) -> tuple[Array, Array]:
        """The `(n, q, d)` rows after each start, and their orders."""
        n, d = len(starts.weights), len(self.sampler.margins)
        rows, orders = np.empty((n, self.q, d)), np.empty((n, self.q), dtype=int)
        for part in chunks(n, self.q * d + self.sampler.cells_per_row(), 2**20):
            scores, orders[part] = self.design.chains(
                self.sampler, self.player_of, starts.scores[part], self.rng
            )
            rows[part] = self.rows(scores[:, 1:]).reshape(-1, self.q, d)
        return rows, orders


def terms(weights: Array, fails: Array, orders: Array, probability: float | None = None) -> Array:
    """`(2, n, 3 q + 1)` numerators and denominators, from `(n, q + 1)` failings along each walk.

    The last quantity is the probability, whose denominator is the number of starts. If that is
    known already, it stands for each walk's last point, which holds nothing of the start.
    """
    place, q, fails = places(orders), orders.shape[1], fails.astype(float)
    if probability is not None:
        fails[:, -1] = probability
    gains = np.take_along_axis(fails[:, :-1] - fails[:, 1:], place, axis=1)
    informs = np.c_[np.ones_like(place), q * (place == q - 1), q * (place == 0)]
    numerators = np.c_[np.tile(gains, 3) * informs, np.ones(len(place))]
    denominators = np.c_[(1 - fails[:, -1:]) * informs, np.zeros(len(place))]
    return (weights * fails[:, 0])[:, None] * np.array([numerators, denominators])


class Sample(NamedTuple):
    terms: Array
    starts: int  # with those whose terms are 0, and left out


def ratios(samples: list[Sample]) -> tuple[Array, Array]:
    """The quantities and their variances, where each mean is a sum over independent samples."""
    numerators, denominators = sum(
        own.terms.sum(axis=1) / own.starts for own in samples
    ) + np.zeros((2, 1))
    denominators[-1] = 1
    denominators[denominators <= 0] = np.nan
    estimate, variance = numerators / denominators, np.zeros(len(numerators))
    for own in samples:
        influences = (own.terms[0] - estimate * own.terms[1]) / denominators / own.starts
        variance += np.sum(influences**2, axis=0) - influences.sum(axis=0) ** 2 / own.starts
    return estimate, np.maximum(variance, 0)
