"""Finding the failures: adaptive importance sampling that reuses every round (Cornuet et al. 2012).

An exceedance is positive where the event happens, and NaN where nothing is known.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..._arrays import Array
from ...inputs._tilted import Points, Space
from ...uncertainty._effective import effective_number
from ._proposal import Proposal

LimitState = Callable[[Array], Array]  # of (n, p) dependent scores
# The first points come from four ever wider laws. In the widest, all classes are equally likely.
_SCALES, _POWERS = np.array([1.0, 1.6, 2.2, 2.8]), np.array([1.0, 0.4, 0.1, 0.0])
_REACH = 4.5  # past the usual radius of the scores: further out there is no probability to find
_ELITE, _FEWEST_ELITE = 0.1, 5
_EFFECTIVE_SHARE = 0.25  # of the elite; their weights are tempered until they count for that many


class Found(NamedTuple):
    proposal: Proposal | None  # None if nothing failed
    probability: float  # roughly


def exploring(space: Space, n: int, rng: np.random.Generator) -> tuple[Proposal, Points]:
    """Points far out in every direction and in every class, so that separate regions show."""
    law, usual = Proposal.centred(space, _SCALES, _POWERS), np.sqrt(space.width)
    return law, law.draw(space, n, rng, radius=max(usual + _REACH, 2 * usual))


def search(
    space: Space, limit_state: LimitState, first: tuple[Proposal, Points], exceedances: Array,
    size: int, rounds: int, rng: np.random.Generator,
) -> Found:  # fmt: skip
    """`first` is the result of `exploring`, and `exceedances` are those there."""
    laws, sizes, points = [first[0]], [len(exceedances)], first[1]
    for done in range(rounds + 1):
        ratios = [
            np.log(n / len(exceedances)) + law.log_ratio(points) for law, n in zip(laws, sizes)
        ]
        logs, failed = -logsumexp(ratios, axis=0), exceedances > 0
        elite = failed if done == rounds else _elite(exceedances, exceedances[-sizes[-1] :])
        if elite.any():
            law = Proposal.covering(points.of(elite), _tempered(logs[elite]), rng)
        if done < rounds:
            law, more = (
                (law, law.draw(space, size, rng)) if elite.any() else exploring(space, size, rng)
            )
            laws, sizes, points = [*laws, law], [*sizes, size], points.followed_by(more)
            exceedances = np.r_[exceedances, limit_state(more.scores)]
    probability = float(np.sum(np.exp(logs[failed])) / len(exceedances))
    return Found(law if failed.any() else None, probability)


def _elite(exceedances: Array, latest: Array) -> Array:
    """The failures, and while they are few, the points that came nearest in the latest round."""
    level = min(np.quantile(np.nan_to_num(latest, nan=-1e300), 1 - _ELITE, method="lower"), 0)
    enough = np.sum(exceedances > 0) >= max(_ELITE * len(latest) / 3, _FEWEST_ELITE)
    return exceedances > (0 if enough else level)


def _tempered(logs: Array) -> Array:
    """Weights to the highest power, up to 1, at which they do not rest on a handful of points."""
    for power in 0.75 ** np.arange(20):
        weights = np.exp(power * (logs - logs.max()))
        if effective_number(weights) >= _EFFECTIVE_SHARE * len(logs):
            break
    return weights
