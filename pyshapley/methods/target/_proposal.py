"""The law from which importance sampling draws: a mixture that covers the failures.

Each component is a normal law for the independent normal scores, and a tilt on the chances of each
input that is drawn by class. `inputs/_tilted.py` explains those.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import logsumexp

from ..._arrays import Array
from ...inputs._discrete import probabilities_of
from ...inputs._tilted import Points, Space
from ...uncertainty._effective import effective_number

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
    tilts: list[Array]  # (components, classes), for each input that is drawn by class

    @classmethod
    def centred(cls, space: Space, scales: Array, powers: Array) -> Self:
        """Ever wider laws: the normals get `scales`, and the classes' chances go to `powers`."""
        count = len(scales)
        tilts = [probabilities_of(margin) ** (powers[:, None] - 1) for margin in space.margins]
        return cls(np.full(count, 1 / count), np.zeros((count, space.width)), scales, scales, tilts)

    @classmethod
    def covering(cls, points: Points, weights: Array, rng: np.random.Generator) -> Self:
        """Expectation-maximisation with unit covariances, so that few points serve many inputs."""
        u, weights = points.normals, weights / weights.sum()
        p = points.scores.shape[1]
        count = int(np.clip(effective_number(weights) / (2 * p), _FEWEST_CENTRES, _MOST_CENTRES))
        centres = _spread_centres(points, weights, min(count, len(u)), rng)
        shares, means = np.ones(len(centres)), u[centres]
        tilts = _fitted_tilts(points, 1.0 * (np.arange(len(u))[:, None] == centres))
        for _ in range(_STEPS):
            logs = np.log(shares) + u @ means.T - np.sum(means**2, axis=1) / 2
            logs += _log_class_ratios(points, tilts)
            belongs = weights[:, None] * np.exp(logs - logsumexp(logs, axis=1, keepdims=True))
            shares = belongs.sum(axis=0) + 1e-300
            means, tilts = belongs.T @ u / shares[:, None], _fitted_tilts(points, belongs)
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
            np.r_[means, means, np.zeros((1, u.shape[1]))],
            np.ones(2 * len(means) + 1),
            np.r_[widths, np.ones(len(means) + 1)],
            [np.r_[tilt, tilt, np.ones_like(tilt[:1])] for tilt in tilts],
        )

    def with_half_of(self, other: "Proposal") -> "Proposal":
        return Proposal(
            np.r_[self.shares, other.shares] / 2,
            np.r_[self.means, other.means],
            np.r_[self.scales, other.scales],
            np.r_[self.widths, other.widths],
            [np.r_[first, second] for first, second in zip(self.tilts, other.tilts)],
        )

    def draw(
        self, space: Space, n: int, rng: np.random.Generator, radius: float = np.inf
    ) -> Points:
        """`n` points. Normals that lie further out than `radius` are pulled in to it."""
        which = rng.choice(len(self.shares), n, p=self.shares)
        e, directions = rng.standard_normal((n, space.width)), _directions(self.means)[which]
        along = np.sum(e * directions, axis=1) * (self.widths - self.scales)[which]
        u = self.means[which] + self.scales[which, None] * e + along[:, None] * directions
        u *= np.minimum(1, radius / np.linalg.norm(u, axis=1, keepdims=True))
        return space.points(u, [tilt[which] for tilt in self.tilts], rng)

    def log_ratio(self, points: Points) -> Array:
        """The logarithm of its density over the law's, at each point."""
        u = points.normals
        squares, norms = np.sum(u**2, axis=1, keepdims=True), np.linalg.norm(self.means, axis=1)
        along = u @ _directions(self.means).T
        across = squares - along**2
        logs = (squares - across / self.scales**2 - ((along - norms) / self.widths) ** 2) / 2
        heights = np.log(self.shares / self.widths) - (u.shape[1] - 1) * np.log(self.scales)
        return logsumexp(logs + heights + _log_class_ratios(points, self.tilts), axis=1)


def _log_class_ratios(points: Points, tilts: list[Array]) -> Array | int:
    """`(n, components)`: log of t(k) / sum over j of t(j) P(j | earlier), over all the inputs."""
    return sum(
        np.log(tilt[:, classes].T / (chances @ tilt.T))
        for tilt, classes, chances in zip(tilts, points.classes.T, points.chances)
    )


def _fitted_tilts(points: Points, belongs: Array) -> list[Array]:
    """The tilts that give each component the classes of the points that belong to it.

    `belongs` holds `(n, components)` weights. A tilt is a class's frequency among those points over
    its mean chance under the law. Witten and Bell's (1991) rule keeps room for classes that were
    not seen: n points that show s different classes leave s / (n + s) to the law's own chances.
    """
    weights = belongs / (belongs.sum(axis=0) + 1e-300)
    n = 1 / (np.sum(weights**2, axis=0)[:, None] + 1e-300)
    tilts = []
    for classes, chances in zip(points.classes.T, points.chances):
        frequencies = weights.T @ (classes[:, None] == np.arange(chances.shape[1]))
        shown = np.maximum(np.sum(np.minimum(n * frequencies, 1), axis=1, keepdims=True), 1)
        tilts.append((n * frequencies / (weights.T @ chances + 1e-100) + shown) / (n + shown))
    return tilts


def _directions(means: Array) -> Array:
    return means / (np.linalg.norm(means, axis=1, keepdims=True) + 1e-300)


def _spread_centres(
    points: Points, weights: Array, count: int, rng: np.random.Generator
) -> list[int]:
    """The rows from which components start, chosen so that no region of failure lacks one.

    A row is likelier the further it is from those chosen, in its direction and in its classes.
    """
    directions, classes = _directions(points.normals), points.classes
    chosen = [rng.choice(len(weights), p=weights)]
    while len(chosen) < count:
        other_classes = np.sum(classes[:, None] != classes[chosen], axis=-1)
        nearness = directions @ directions[chosen].T - other_classes / max(classes.shape[1], 1)
        odds = weights * np.maximum(1 - nearness.max(axis=1), 1e-3) ** 4
        chosen.append(rng.choice(len(weights), p=odds / odds.sum()))
    return chosen
