"""A mixture of normal laws that covers the failures, in the space of independent normal scores."""

from dataclasses import astuple, dataclass
from typing import Self

import numpy as np
from scipy.special import logsumexp

from .._arrays import Array

_FEWEST_CENTRES, _MOST_CENTRES, _STEPS = 4, 10, 12
_NARROW_SHARE, _LEAST_WIDTH, _WIDENING = 0.55, 0.3, 1.4
_DEFENSIVE = 0.04  # the share of the inputs' own law, which bounds the weights


@dataclass
class Proposal:
    """Each component has the standard deviation `scales`, but `widths` along its own mean."""

    shares: Array
    means: Array
    scales: Array
    widths: Array

    @classmethod
    def centred(cls, p: int, scales: Array) -> Self:
        return cls(
            np.full(len(scales), 1 / len(scales)), np.zeros((len(scales), p)), scales, scales
        )

    @classmethod
    def covering(cls, u: Array, weights: Array, rng: np.random.Generator) -> Self:
        """Expectation-maximisation with unit covariances, so that few points serve many inputs."""
        p, weights = u.shape[1], weights / weights.sum()
        count = int(np.clip(effective_number(weights) / (2 * p), _FEWEST_CENTRES, _MOST_CENTRES))
        means = _spread_centres(u, weights, min(count, len(u)), rng)
        shares = np.ones(len(means))
        for _ in range(_STEPS):
            logs = np.log(shares) + u @ means.T - np.sum(means**2, axis=1) / 2
            belongs = weights[:, None] * np.exp(logs - logsumexp(logs, axis=1, keepdims=True))
            shares = belongs.sum(axis=0) + 1e-300
            means = belongs.T @ u / shares[:, None]
        # Failures crowd against the boundary, so a narrow copy of each component wastes fewer runs.
        along = u @ _directions(means).T - np.linalg.norm(means, axis=1)
        widths = np.clip(
            _WIDENING * np.sqrt(np.sum(belongs * along**2, axis=0) / shares), _LEAST_WIDTH, 2
        )
        shares = shares**0.7 / np.sum(shares**0.7)  # a minor region keeps some runs
        return cls(
            np.r_[
                (1 - _DEFENSIVE) * np.r_[_NARROW_SHARE * shares, (1 - _NARROW_SHARE) * shares],
                _DEFENSIVE,
            ],
            np.r_[means, means, np.zeros((1, p))],
            np.ones(2 * len(means) + 1),
            np.r_[widths, np.ones(len(means) + 1)],
        )

    def with_half_of(self, other: "Proposal") -> "Proposal":
        shares, *others = map(np.concatenate, zip(astuple(self), astuple(other)))
        return Proposal(shares / 2, *others)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        which = rng.choice(len(self.shares), n, p=self.shares)
        e, directions = (
            rng.standard_normal((n, self.means.shape[1])),
            _directions(self.means)[which],
        )
        along = np.sum(e * directions, axis=1) * (self.widths - self.scales)[which]
        return self.means[which] + self.scales[which, None] * e + along[:, None] * directions

    def log_ratio(self, u: Array) -> Array:
        """Of its density to the standard normal one."""
        squares, norms = np.sum(u**2, axis=1, keepdims=True), np.linalg.norm(self.means, axis=1)
        along = u @ _directions(self.means).T
        across = squares - along**2
        logs = (squares - across / self.scales**2 - ((along - norms) / self.widths) ** 2) / 2
        heights = np.log(self.shares / self.widths) - (u.shape[1] - 1) * np.log(self.scales)
        return logsumexp(logs + heights, axis=1)


def effective_number(weights: Array) -> float:
    """Kish's."""
    return float(weights.sum() ** 2 / (np.sum(weights**2) + 1e-300))


def _directions(means: Array) -> Array:
    return means / (np.linalg.norm(means, axis=1, keepdims=True) + 1e-300)


def _spread_centres(u: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Each is likelier the further its direction is from the others': no region lacks one."""
    directions, chosen = _directions(u), [rng.choice(len(u), p=weights)]
    while len(chosen) < count:
        odds = weights * np.maximum(1 - (directions @ directions[chosen].T).max(axis=1), 1e-3) ** 4
        chosen.append(rng.choice(len(u), p=odds / odds.sum()))
    return u[chosen]
