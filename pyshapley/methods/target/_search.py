"""Finding the failures: adaptive importance sampling that reuses every round (Cornuet et al. 2012).

An exceedance is positive where the event happens, and NaN where nothing is known.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..._arrays import Array
from ...inputs._tilted import Points, Space
from ...uncertainty._effective import effective_number
from ._proposal import Proposal

LimitState = Callable[[Array], Array]  # here from (n, p) dependent scores to their exceedances
Planned = Callable[[Callable[[], Any]], Any]  # it makes a draw, or recalls its arrays from before
# The first points come from four ever wider laws. In the widest, all classes are equally likely.
_SCALES, _POWERS = np.array([1.0, 1.6, 2.2, 2.8]), np.array([1.0, 0.4, 0.1, 0.0])
_REACH = 4.5  # past the usual radius of the scores: further out there is no probability to find
# The elite are the points to which the next law is fitted: this share of a round, until there are
# enough failures.
_ELITE, _FEWEST_ELITE = 0.1, 5
_EFFECTIVE_SHARE = 0.25  # of the elite, which the effective number of their weights must reach
_TEMPERING_POWERS = 0.75 ** np.arange(20)  # tried in turn on the weights


class Found(NamedTuple):
    """The result of a search: a proposal that covers the failures, and their probability."""

    proposal: Proposal | None  # None if nothing failed
    probability: float  # roughly


def unplanned(draw: Callable[[], Any]) -> Any:
    return draw()


def planned_points(
    planned: Planned, draw: Callable[[], tuple[Proposal, Points]]
) -> tuple[Proposal, Points]:
    """A law and points from it, by way of the plain arrays that can be stored."""

    def arrays() -> list[Any]:
        law, points = draw()
        return [list(vars(law).values()), list(points)]

    law, points = planned(arrays)
    return Proposal(*law), Points(*points)


def exploring(space: Space, n: int, rng: np.random.Generator) -> tuple[Proposal, Points]:
    """A wide law and `n` points from it, which reach far in every direction and every class.

    Separate regions of failure then have a chance to show.
    """
    law, usual_radius = Proposal.centred(space, _SCALES, _POWERS), np.sqrt(space.width)
    return law, law.draw(space, n, rng, radius=max(usual_radius + _REACH, 2 * usual_radius))


def search(
    space: Space, limit_state: LimitState, first: tuple[Proposal, Points], exceedances: Array,
    size: int, rounds: int, rng: np.random.Generator, planned: Planned = unplanned,
) -> Found:  # fmt: skip
    """Move a proposal towards the failures, in `rounds` rounds of `size` points each.

    `first` is the result of `exploring`, and `exceedances` are those at its points. Each round fits
    a law to the elite of all points so far. A point is weighed as a draw from the mixture of all
    the rounds' laws, each in proportion to its number of points.
    """
    laws, sizes, points = [first[0]], [len(exceedances)], first[1]
    for done in range(rounds + 1):
        log_ratios = [
            np.log(n / len(exceedances)) + law.log_ratio(points) for law, n in zip(laws, sizes)
        ]
        log_weights, failed = -logsumexp(log_ratios, axis=0), exceedances > 0
        elite = failed if done == rounds else _elite(exceedances, exceedances[-sizes[-1] :])
        if elite.any():
            law = Proposal.covering(points.of(elite), _tempered(log_weights[elite]), rng)
        if done < rounds:
            # Without an elite, nothing points the way yet.
            draw = partial(_drawn_from, law) if elite.any() else exploring
            law, more = planned_points(planned, partial(draw, space, size, rng))
            laws, sizes, points = [*laws, law], [*sizes, size], points.followed_by(more)
            exceedances = np.r_[exceedances, limit_state(more.scores)]
    probability = float(np.sum(np.exp(log_weights[failed])) / len(exceedances))
    return Found(law if failed.any() else None, probability)


def _drawn_from(
    law: Proposal, space: Space, n: int, rng: np.random.Generator
) -> tuple[Proposal, Points]:
    return law, law.draw(space, n, rng)


def _elite(exceedances: Array, latest: Array) -> Array:
    """Mark the failures and, while they are few, the points that come nearest to failing.

    Those are the points that pass the level which the best tenth of the `latest` round passed.
    """
    level = min(np.quantile(np.nan_to_num(latest, nan=-1e300), 1 - _ELITE, method="lower"), 0)
    enough = np.sum(exceedances > 0) >= max(_ELITE * len(latest) / 3, _FEWEST_ELITE)
    return exceedances > (0 if enough else level)


def _tempered(log_weights: Array) -> Array:
    """Raise the weights to the highest power, up to 1, at which no handful of them dominates."""
    for power in _TEMPERING_POWERS:
        weights = np.exp(power * (log_weights - log_weights.max()))
        if effective_number(weights) >= _EFFECTIVE_SHARE * len(log_weights):
            break
    return weights
