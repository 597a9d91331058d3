"""With a few hundred runs: kriging that adds them near the threshold (Echard et al. 2011)."""

import numpy as np
from scipy.special import log_ndtr

from .._arrays import Array, chunks
from .._threads import serial_blas
from ..inputs._tabulated import tabulated
from ..surrogates.kriging._paths import COARSE, draw_paths
from ..surrogates.kriging._process import Process
from ..surrogates.kriging._search import Search
from ._chains import Sample, ratios, terms
from ._event import Event, Margins, Outcome, on_surrogate
from ._proposal import Proposal
from ._search import exploring

_EXPLORED, _BATCHES = 0.35, 5
_CANDIDATES = 4000
_HOPE = 2.0  # standard deviations, within which a point is thought able to fail
_LEAST_SPREAD = 1e-3  # of the largest margin, so that an exact fit still spreads its runs
_PATHS, _PATH_ROWS, _LEAST_WALKS = 40, 30_000, 1000
_WIDE, _FEWEST_FAILURES = 0.05, 10  # a Shapley effect's standard error; runs


def by_kriging(event: Event, budget: int) -> Outcome | None:
    walker = event.walker
    first = int(_EXPLORED * budget / walker.allowed)
    law, u = exploring(walker.sampler.p, 2 * first, walker.rng)
    allowed = np.flatnonzero(walker.sampler.allows(walker.sampler.joint(u.copy())))
    event.start((law, u[allowed[: int(_EXPLORED * budget)]]))
    for left in range(_BATCHES, 0, -1):
        with serial_blas():
            X = _next_runs(event, (budget - len(event.y)) // left)
        event.at(X)
    failures = np.sum(event.margins(event.y) > 0)
    if not failures or not np.ptp(event.smoothed()[1]):
        return None
    with serial_blas():
        process = _fitted(event, thorough=True)
        proposal = event.proposal_for(process.mean)
        if proposal is None:
            return None
        estimate, variance = ratios([on_surrogate(walker, proposal, process.mean)])
        hoped = event.proposal_for(_optimistic(process))
        variance += _of_kriging(event, process, hoped or proposal)
    doubts = [f"only {failures} runs have failed"] * int(failures < _FEWEST_FAILURES)
    if not (widest := np.sqrt(variance[: walker.q].max())) < _WIDE:
        doubts.append(
            f"kriging has not learnt the threshold: an effect has a standard error of {widest:.2f}"
        )
    return Outcome(estimate, variance, doubts)


def _fitted(event: Event, thorough: bool) -> Process:
    X, margins = event.smoothed()
    distinct = np.unique(X, axis=0, return_index=True)[1]
    tables = [tabulated(margin) for margin in event.walker.sampler.margins]
    candidates = Search("auto", "auto", True, lambda done: None, thorough)
    return candidates.best(X[distinct], margins[distinct], tables, np.zeros(len(distinct)))


def _mean_and_spread(process: Process, X: Array) -> tuple[Array, Array]:
    mean, variance = np.empty((2, len(X)))
    for rows in chunks(len(X), len(process.design), 2**19):
        own = process.terms(X[rows])
        mean[rows], variance[rows] = own.mean, own.variance()
    return mean, np.sqrt(process.variance * (variance + process.noise.mean()))


def _optimistic(process: Process) -> Margins:
    return lambda X: np.dot([1, _HOPE], _mean_and_spread(process, X))


def _next_runs(event: Event, n: int) -> Array:
    """Drawn by their probability times their chance of lying on the wrong side."""
    walker = event.walker
    process = _fitted(event, thorough=False) if np.ptp(event.smoothed()[1]) else None
    proposal = None if process is None else event.proposal_for(_optimistic(process))
    if process is None or proposal is None:
        scores = walker.sampler.joint(exploring(walker.sampler.p, n, walker.rng)[1])
        return walker.rows(scores[walker.sampler.allows(scores)])
    starts = walker.starts(proposal, _CANDIDATES)
    X = walker.rows(starts.scores)
    mean, spread = _mean_and_spread(process, X)
    # The root of the weight, so that a region of small probability is still looked into.
    odds = np.log(starts.weights) / 2 + log_ndtr(-np.abs(mean) / (spread + _LEAST_SPREAD))
    return X[np.argsort(-odds - walker.rng.gumbel(size=len(X)))[:n]]


def _of_kriging(event: Event, process: Process, proposal: Proposal) -> Array:
    """Each quantity's mean squared change under paths, and under rival fits, on common walks."""
    walker = event.walker
    n = max(_PATH_ROWS // (walker.q + 1), _LEAST_WALKS)
    starts = walker.starts(proposal, n)
    later, orders = walker.walks(starts)
    X = np.concatenate([walker.rows(starts.scores)[:, None], later], axis=1).reshape(
        -1, later.shape[-1]
    )
    mean = process.mean(X)[:, None]
    # Paths are scaled to the errors at the runs near the threshold, each left out in turn.
    near = np.argsort(np.abs(process.response))[: len(process.response) // 2]
    errors = (process.response - process.leave_one_out())[near]
    claimed = (process.variance / np.diag(process.solution.precision()))[near]
    paths = draw_paths(process, X, _PATHS, walker.rng, detail=COARSE) - mean
    paths += np.sqrt(process.variance * process.noise.mean()) * walker.rng.standard_normal(
        paths.shape
    )
    paths *= np.sqrt(max(np.sum(errors**2) / np.sum(claimed), 1))

    def quantities(margins: Array) -> Array:
        fails = margins.reshape(len(orders), walker.q + 1) > 0
        return ratios([Sample(terms(starts.weights, fails, orders), n)])[0]

    centre = quantities(mean)
    others = [(mean + paths).T, [rival.mean(X) for rival in process.rivals or [process]]]
    return np.sum(
        [np.mean([(quantities(y) - centre) ** 2 for y in own], axis=0) for own in others], axis=0
    )
