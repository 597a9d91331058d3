"""With a few hundred runs: kriging that adds them near the threshold (Echard et al. 2011)."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from ..._arrays import Array
from ..._threads import serial_blas
from ...inputs._discrete import for_surrogate
from ...inputs._tilted import Points
from ...surrogates.kriging._process import Process
from ...surrogates.kriging._search import Search
from ...uncertainty import _constants as constants
from ._errors import Outcome, kriging_budget
from ._event import Event, LimitState, on_surrogate
from ._kriging_error import mean_and_spread, misclassified, variance_under_paths
from ._proposal import Proposal
from ._search import exploring, planned_points
from ._walks import Walker, ratios

_EXPLORED, _BATCHES = 0.35, 5  # the share of the runs that is spread widely; the later batches
_CANDIDATES = 4000
_RUNS_PER_CLASS = 2  # among the first runs, at the least
_JUDGED_ROWS = 10_000  # on which the scales are compared
_LAST_UNITS = (100, 10, 1, 0.1)  # the median exceedance is small once runs crowd the threshold
_PLAUSIBLE = 2.0  # standard deviations, within which a point is thought able to fail
_LEAST_SPREAD = 1e-3  # of the largest exceedance, so that an exact fit still spreads its runs


def by_kriging(event: Event, budget: int) -> Outcome | None:
    """Spread the first runs widely, add the others in batches, and walk on the kriging mean.

    The outcome is None if no run has met the event.
    """
    walker = event.walker
    if not len(event.y):
        event.start(planned_points(event.planned, partial(_first_runs, walker, budget)))
    for left in range(_BATCHES, 0, -1):
        with serial_blas():
            X = event.planned(partial(_next_runs, event, (budget - len(event.y)) // left))
        event.at(X[: max(budget - event.repeats - len(event.y), 0)])
    return _outcome(event)


def _outcome(event: Event) -> Outcome | None:
    walker = event.walker
    failures = np.sum(event.exceedances(event.y) > 0)
    if not failures or not np.ptp(event.smoothed()[1]):
        return None
    with serial_blas():
        process = _final_fit(event)
        proposal = event.proposal_for(process.mean)
        if proposal is None:
            return None
        estimate, variance = ratios([on_surrogate(walker, proposal, process.mean)])
        plausible = event.proposal_for(_optimistic(process))
        of_paths = variance_under_paths(walker, process, plausible or proposal)
    budget = kriging_budget(estimate, variance, of_paths, len(event.y))
    doubts = []
    if failures < constants.FEWEST_FAILED_RUNS:
        doubts.append(f"Only {failures} runs lie in the event.")
    widest = np.sqrt(budget.variance[: walker.q].max())
    if not widest < constants.WIDE_EVENT_ERROR:
        doubts.append(
            f"Kriging has not learnt the threshold: an effect has a standard error of {widest:.2f}."
        )
    return Outcome(budget, doubts, process.mean)


def _first_runs(walker: Walker, budget: int) -> tuple[Proposal, Points]:
    """Widely spread points that the law allows, among which every class comes a few times."""
    candidates = 2 * int(_EXPLORED * budget / walker.allowed)
    if walker.space.margins:
        candidates = max(candidates, _CANDIDATES)
    law, points = exploring(walker.space, candidates, walker.rng)
    points = points.of(walker.sampler.allows(points.scores))
    # For each row, how often its scarcest class has come before.
    earlier = [pd.Series(classes).groupby(classes).cumcount() for classes in points.classes.T]
    scarcest = np.min([np.full(len(points.scores), _RUNS_PER_CLASS), *earlier], axis=0)
    return law, points.of(np.argsort(scarcest, kind="stable")[: int(_EXPLORED * budget)])


def _fitted(event: Event, X: Array, exceedances: Array, thorough: bool) -> Process:
    distinct = np.unique(X, axis=0, return_index=True)[1]
    tables = [for_surrogate(margin) for margin in event.walker.sampler.margins]
    candidates = Search("auto", "auto", True, lambda done: None, thorough)
    return candidates.best(X[distinct], exceedances[distinct], tables, np.zeros(len(distinct)))


def _final_fit(event: Event) -> Process:
    """Kriging on the scale on which it is least unsure of which points fail.

    By now most runs crowd against the threshold. The scale that a plain fit chooses can then be so
    steep there that it turns a smooth model into a step, so kriging itself must judge the scales.
    """
    X, scales = event.scales(_LAST_UNITS)
    fits = [_fitted(event, X, scale.exceedances, thorough=False) for scale in scales]
    proposal = event.proposal_for(lambda rows: np.max([_optimistic(f)(rows) for f in fits], axis=0))
    best = 0
    if proposal is not None:
        starts = event.walker.starts(proposal, _JUDGED_ROWS)
        rows = event.walker.rows(starts.scores)
        best = int(np.argmin([misclassified(fit, rows, starts.weights) for fit in fits]))
    return _fitted(event, X, scales[best].exceedances, thorough=True)


def _optimistic(process: Process) -> LimitState:
    """The limit state under which every point fails that plausibly could."""
    return lambda X: np.dot([1, _PLAUSIBLE], mean_and_spread(process, X))


def _next_runs(event: Event, n: int) -> Array:
    """Draw n points by their probability times their chance of lying on the wrong side."""
    walker = event.walker
    X, exceedances = event.smoothed()
    process = _fitted(event, X, exceedances, thorough=False) if np.ptp(exceedances) else None
    proposal = None if process is None else event.proposal_for(_optimistic(process))
    if process is None or proposal is None:
        scores = exploring(walker.space, n, walker.rng)[1].scores
        return walker.rows(scores[walker.sampler.allows(scores)])
    starts = walker.starts(proposal, _CANDIDATES)
    X = walker.rows(starts.scores)
    mean, spread = mean_and_spread(process, X)
    # The root of the weight, so that a region of small probability is still looked into.
    odds = np.log(starts.weights) / 2 + log_ndtr(-np.abs(mean) / (spread + _LEAST_SPREAD))
    return X[np.argsort(-odds - walker.rng.gumbel(size=len(X)))[:n]]
