"""An event's indices and their errors, by sampling the model or by kriging it.

An error budget holds `3 q + 1` estimates in one row: the Shapley effects, the first-order indices
and the total indices, followed by the failure probability.
"""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import log_ndtr, ndtr, ndtri

from ..._arrays import Array, chunks
from ..._messages import doubt
from ..._resources import serial_blas
from ...inputs._labels import Labelled
from ...inputs._margins import Margin
from ...inputs._rare_values import Points
from ...inputs._refits import Refits
from ...inputs._tabulated import as_classes, for_surrogate, with_tables
from ...surrogates._selection import TableFit
from ...surrogates.kriging._paths import COARSE, draw_paths
from ...surrogates.kriging._process import Process
from ...surrogates.kriging._search import Search
from ...uncertainty import _constants as constants
from ...uncertainty._budget import (
    FAILED_RUNS,
    SAMPLING,
    SURROGATE,
    ErrorBudget,
    Term,
    effective_number,
    law_term,
)
from ._event import Event, LimitState, exploring, on_surrogate, planned_points, search
from ._walks import Proposal, Sample, Starts, Walker, changes_from, ratios, terms


class Walked(NamedTuple):
    """What walks on the model have shown, and what more of them need."""

    estimate: Array
    variance: Array
    effective_failures: float
    runs: int
    proposal: list[Any]  # the arrays of the law from which they started

    def pooled(self, later: "Walked") -> "Walked":
        """Weights that follow the runs leave the estimate free of bias."""
        share = later.runs / (self.runs + later.runs)
        return Walked(
            (1 - share) * self.estimate + share * later.estimate,
            (1 - share) ** 2 * self.variance + share**2 * later.variance,
            self.effective_failures + later.effective_failures,
            self.runs + later.runs,
            later.proposal,
        )


class Outcome(NamedTuple):
    budget: ErrorBudget
    doubts: list[str]
    surrogate: LimitState | None = None  # the exceedances of (n, d) rows, as learnt from the runs
    walked: Walked | None = None


def sampling_budget(
    estimate: Array, variance: Array, effective_failures: float, finished: float
) -> ErrorBudget:
    """The budget of walks on the model, given the `variance` between those walks.

    An error of the surrogate that no walk has met could still touch about one of the n failures.
    That moves a Shapley effect by 1 / n and the probability p by p / n. It moves a Sobol' index by
    q / n, as only one walk in q informs it.

    Where a run has failed, the surrogate answers for it. Only the share f that `finished` then
    corrects the surrogate, and the variance is larger by the factor 1 / f^2.
    """
    q = len(estimate) // 3
    unmet = (np.r_[np.repeat([1, q, q], q), estimate[-1]] / effective_failures) ** 2
    terms = [
        Term(SAMPLING, "walks", variance),
        Term(SAMPLING, "unmet failure", unmet),
        Term(FAILED_RUNS, "answered by the surrogate", (variance + unmet) * (finished**-2 - 1)),
    ]
    return ErrorBudget(estimate, terms)


def kriging_budget(estimate: Array, variance: Array, of_paths: Array, runs: int) -> ErrorBudget:
    """The budget of walks on a kriging mean, given the `variance` between those walks.

    Paths trust the kernel. A stretch of the threshold between two runs may hold a surprise that
    they cannot draw, and it carries about one run's share of the probability, p / runs.
    """
    between_runs = np.zeros_like(estimate)
    between_runs[-1] = (estimate[-1] / runs) ** 2
    terms = [
        Term(SAMPLING, "walks", variance),
        Term(SURROGATE, "paths", of_paths),
        Term(SURROGATE, "between runs", between_runs),
    ]
    return ErrorBudget(estimate, terms)


# With thousands of runs: walks on the model, with a surrogate's walks as a control variate.
_EXPLORED, _SEARCHED, _ROUNDS, _LARGEST_ROUND = 0.1, 0.05, 5, 4000  # shares of the budget
_RARE = 0.01  # below this, a walk's last point is not run: it fails with the probability itself
FEWEST_STARTS = 8  # in a batch


def by_sampling(event: Event, budget: int, earlier: Walked | None = None) -> Outcome | None:
    """Search, unless walks came `earlier`; fit a surrogate; walk. None if no run met the event."""
    walker = event.walker
    if earlier is None:
        space, rng, left = walker.space, walker.rng, budget - len(event.y)
        explored = min(int(_EXPLORED * left), 2 * _LARGEST_ROUND)
        first = planned_points(event.planned, partial(exploring, space, explored, rng))
        size, at = min(int(_SEARCHED * left), _LARGEST_ROUND), partial(event.of_scores, event.at)
        at_first = event.start(first)
        proposal, rough = search(space, at, first, at_first, size, _ROUNDS, rng, event.planned)
    else:
        proposal, rough = Proposal(*earlier.proposal), earlier.estimate[-1] * walker.allowed
    if proposal is None:
        return None
    surrogate, before = fitted_limit_state(event), len(event.y)
    known = rough / walker.allowed if rough < _RARE * walker.allowed else None
    if refined := event.proposal_for(surrogate):  # from many more points than the runs gave
        proposal = proposal.with_half_of(refined)
    on_model, on_its_walks, starts = _walked(event, proposal, surrogate, known, budget)
    on_many_walks = on_surrogate(walker, proposal, surrogate, known)
    plain = ratios([Sample(on_model, starts)])
    controlled = ratios([Sample(on_model - on_its_walks, starts), on_many_walks])
    # The control variate is kept only if it makes the Shapley effects more exact.
    errors = [np.nan_to_num(v[: walker.q].sum(), nan=np.inf) for _, v in (plain, controlled)]
    estimate, variance = controlled if errors[1] < errors[0] else plain
    weights, runs, doubts = on_model[0, :, -1], len(event.y) - before, []
    failures = max(float(effective_number(weights)), 1)
    walked = Walked(estimate, variance, failures, runs, list(vars(proposal).values()))
    if earlier is not None:
        walked = earlier.pooled(walked) if np.isfinite(estimate).all() else earlier
    failures, share = walked.effective_failures, runs / max(walked.runs, 1)
    one_outweighs = share * weights.max(initial=0) > constants.HEAVIEST_FAILURE * weights.sum()
    if failures < constants.FEWEST_EFFECTIVE_FAILURES or one_outweighs:
        doubts.append(
            f"The weights cannot be trusted, as about {failures:.0f} runs in the event carry them."
        )
    finished = float(np.mean(~np.isnan(event.y)))
    return Outcome(sampling_budget(*walked[:3], finished), doubts, surrogate, walked)


def fitted_limit_state(event: Event) -> LimitState:
    (X, exceedances), sampler = event.smoothed(), event.walker.sampler
    unordered = np.array([as_classes(margin) is not None for margin in sampler.margins])
    centre, free = exceedances.mean(), sampler.free
    if not np.ptp(exceedances):
        return lambda rows: np.full(len(rows), centre)
    # A fit sees each column and its ranks among the runs, which are not its scores under the law.
    scales: list[LimitState] = [lambda rows: rows[:, free]]
    if any(type(margin) not in (Margin, Labelled) for margin in sampler.margins):
        scales.append(with_tables(sampler).scores)
    y, fold = exceedances[:, None] - centre, np.arange(len(X)) % 4
    fits = [(TableFit.of(scale(X), unordered[free], y, fold), scale) for scale in scales]
    fit, scale = min(fits, key=lambda fit_and_scale: fit_and_scale[0].fit.error)
    return lambda rows: centre + fit(scale(rows), 0)[:, 0] if len(rows) else np.empty(0)


def _walked(
    event: Event, proposal: Proposal, surrogate: LimitState, known: float | None, budget: int
) -> tuple[Array, Array, int]:
    """The terms on the model and on the surrogate, for the same walks; and the number of starts."""
    walker, parts, count = event.walker, [], 0
    steps = walker.q - (known is not None)

    def on_both(X: Array, run: Array) -> Array:
        """Where the model is not run, or its run fails, the surrogate answers."""
        guessed, run = surrogate(X), run & (np.cumsum(run) <= budget - event.repeats - len(event.y))
        found = guessed.copy()
        found[run] = event.at(X[run])
        return np.array([np.where(np.isnan(found), guessed, found), guessed]) > 0

    def walks_from(starts: Starts, at_start: Array) -> list[Array]:
        """The starts that fail on either, their walks, and the steps at which the model is run."""
        walking = np.flatnonzero(at_start.any(axis=0))
        run = at_start[0, walking, None] & (np.arange(walker.q) < steps)
        return [walking, *walker.walks(starts.of(walking)), run]

    # A batch is so small that the budget would hold even if all its starts failed.
    while (n := (budget - len(event.y)) // (steps + 1)) >= FEWEST_STARTS or not count:
        starts, count = Starts(*event.planned(partial(walker.starts, proposal, n))), count + n
        at_start = on_both(walker.rows(starts.scores), np.ones(len(starts.weights), dtype=bool))
        walking, X, orders, run = event.planned(partial(walks_from, starts, at_start))
        # Since those were planned, round-off may have changed the surrogate. Its walks are free.
        if len(others := np.setdiff1d(np.flatnonzero(at_start.any(axis=0)), walking)):
            more = others, *walker.walks(starts.of(others)), np.zeros((len(others), walker.q), bool)
            walking, X, orders, run = map(np.concatenate, zip((walking, X, orders, run), more))
        later = on_both(X.reshape(-1, X.shape[-1]), run.ravel()).reshape(2, *orders.shape)
        fails = np.concatenate([at_start[:, walking, None], later], axis=-1)
        parts.append([terms(starts.weights[walking], failing, orders, known) for failing in fails])
    on_model, on_its_walks = (np.concatenate(batches, axis=1) for batches in zip(*parts))
    return on_model, on_its_walks, count


# How far the indices of an event may lie from those that a kriging mean gives it.
_PATHS, _PATH_ROWS, _LEAST_WALKS = 100, 30_000, 1000  # on which kriging's error is measured


def _mean_and_spread(process: Process, X: Array) -> tuple[Array, Array]:
    """The kriging mean and standard deviation, nugget included, at `(n, d)` rows."""
    mean, variance = np.empty((2, len(X)))
    for rows in chunks(len(X), len(process.design), 2**19):
        known = process.terms(X[rows])
        mean[rows], variance[rows] = known.mean, known.variance()
    return mean, np.sqrt(process.variance * (variance + process.noise.mean()))


def _calibration(process: Process) -> float:
    """How many times larger its errors are than it claims, and at least 1.

    They are measured on the half of the runs that lie nearest the threshold, each left out in turn.
    """
    near = np.argsort(np.abs(process.response))[: len(process.response) // 2]
    errors = (process.response - process.leave_one_out())[near]
    claimed = process.leave_one_out_variances()[near]
    return float(np.sqrt(max(np.sum(errors**2) / np.sum(claimed), 1)))


def _misclassified(process: Process, X: Array, weights: Array) -> float:
    """The expected weight of the rows `X` that the mean puts on the wrong side of the threshold.

    A row with the mean m and the standard deviation s is on the wrong side with the chance
    Phi(-|m| / s) (Bect et al. 2012).
    """
    mean, spread = _mean_and_spread(process, X)
    return float(weights @ ndtr(-np.abs(mean) / (_calibration(process) * spread + 1e-300)))


def _variance_under_paths(walker: Walker, process: Process, proposal: Proposal) -> Array:
    """The variance of each estimate under the process's paths, on common walks.

    Now and then a path crosses the threshold where the inputs mostly lie, and multiplies a small
    probability by a hundred. So the paths count by a quantile of their changes and not by a mean
    square, and the probability by its logarithm.
    """
    n = max(_PATH_ROWS // (walker.q + 1), _LEAST_WALKS)
    starts = walker.starts(proposal, n)
    later, orders = walker.walks(starts)
    X = np.concatenate([walker.rows(starts.scores)[:, None], later], axis=1)
    X = X.reshape(-1, later.shape[-1])

    def quantities(exceedances: Array) -> Array:
        fails = exceedances.reshape(len(orders), walker.q + 1) > 0
        return ratios([Sample(terms(starts.weights, fails, orders), n)])[0]

    mean = process.mean(X)
    centre = quantities(mean)
    errors = draw_paths(process, X, _PATHS, walker.rng, detail=COARSE) - mean[:, None]
    nugget = np.sqrt(process.variance * process.noise.mean())
    errors += nugget * walker.rng.standard_normal(errors.shape)
    errors = _calibration(process) * errors.T
    by_paths = [np.abs(changes_from(centre, quantities(mean + error))) for error in errors]
    level = constants.PATHS_ALLOWED
    return (np.quantile(by_paths, level, axis=0) / ndtri((1 + level) / 2)) ** 2


# With a few hundred runs: kriging that adds them near the threshold (Echard et al. 2011).
_FIRST_DESIGN, _BATCHES = 0.35, 5  # the share of the runs that is spread widely; the later batches
_CANDIDATES = 4000
_RUNS_PER_CLASS = 2  # among the first runs, at the least
_JUDGED_ROWS = 10_000  # on which the scales are compared
_LAST_UNITS = (100, 10, 1, 0.1)  # the median exceedance is small once runs crowd the threshold
_PLAUSIBLE = 2.0  # standard deviations, within which a point is thought able to fail
_LEAST_SPREAD = 1e-3  # of the largest exceedance, so that an exact fit still spreads its runs


def by_kriging(event: Event, budget: int) -> Outcome | None:
    """Spread runs widely, add batches, and walk on the kriging mean; None if none met the event."""
    walker = event.walker
    if not len(event.y):
        event.start(planned_points(event.planned, partial(_first_runs, walker, budget)))
    for left in range(_BATCHES, 0, -1):
        with serial_blas():
            X = event.planned(partial(_next_runs, event, (budget - len(event.y)) // left))
        event.at(X[: max(budget - event.repeats - len(event.y), 0)])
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
        of_paths = _variance_under_paths(walker, process, plausible or proposal)
    errors = kriging_budget(estimate, variance, of_paths, len(event.y))
    doubts = []
    if failures < constants.FEWEST_FAILED_RUNS:
        doubts.append(f"Only {failures} runs lie in the event.")
    widest = np.sqrt(errors.variance[: walker.q].max())
    if not widest < constants.WIDE_EVENT_ERROR:
        doubts.append(
            f"Kriging has not learnt the threshold: an effect has a standard error of {widest:.2f}."
        )
    return Outcome(errors, doubts, process.mean)


def _first_runs(walker: Walker, budget: int) -> tuple[Proposal, Points]:
    """Widely spread points that the law allows, among which every class comes a few times."""
    candidates = 2 * int(_FIRST_DESIGN * budget / walker.allowed)
    if walker.space.margins:
        candidates = max(candidates, _CANDIDATES)
    law, points = exploring(walker.space, candidates, walker.rng)
    points = points.of(walker.sampler.allows(points.scores))
    # For each row, how often its scarcest class has come before.
    earlier = [pd.Series(classes).groupby(classes).cumcount() for classes in points.classes.T]
    scarcest = np.min([np.full(len(points.scores), _RUNS_PER_CLASS), *earlier], axis=0)
    return law, points.of(np.argsort(scarcest, kind="stable")[: int(_FIRST_DESIGN * budget)])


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
    fits = [_fitted(event, X, exceedances, thorough=False) for exceedances, _ in scales]
    proposal = event.proposal_for(lambda rows: np.max([_optimistic(f)(rows) for f in fits], axis=0))
    best = 0
    if proposal is not None:
        starts = event.walker.starts(proposal, _JUDGED_ROWS)
        rows = event.walker.rows(starts.scores)
        best = int(np.argmin([_misclassified(fit, rows, starts.weights) for fit in fits]))
    return _fitted(event, X, scales[best][0], thorough=True)


def _optimistic(process: Process) -> LimitState:
    """The limit state under which every point fails that plausibly could."""
    return lambda X: np.dot([1, _PLAUSIBLE], _mean_and_spread(process, X))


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
    mean, spread = _mean_and_spread(process, X)
    # The root of the weight, so that a region of small probability is still looked into.
    odds = np.log(starts.weights) / 2 + log_ndtr(-np.abs(mean) / (spread + _LEAST_SPREAD))
    return X[np.argsort(-odds - walker.rng.gumbel(size=len(X)))[:n]]


# The error that a law from data brings to an event's indices and probability.
# As for the other main calls, the surrogate is studied again under each refit of the law, on the
# same random numbers. Here that means walks from the same proposal.
_SHARE_OF_WORK = 0.4  # of the walks on the surrogate, which all the laws get together
_FEWEST_STARTS = 200  # in each measure


def law_error(event: Event, surrogate: LimitState, refits: Refits, probability: float) -> Term:
    """The term for the `3 q + 1` estimates, of which the last is the `probability`."""
    samplers, proposals = refits.samplers(event.walker.sampler), dict[bytes, Proposal | None]()
    share = _SHARE_OF_WORK / (4 * len(samplers))

    def estimates(law: int, seed: int) -> Array:
        walker = Walker(samplers[law], event.walker.player_of, np.random.default_rng(0))
        # A proposal serves every law that draws the same inputs by class.
        kind = np.r_[walker.space.by_class, walker.space.apart].tobytes()
        if kind not in proposals:
            proposals[kind] = replace(event, walker=walker).proposal_for(surrogate)
        if (proposal := proposals[kind]) is None:  # nothing fails under this law
            return np.r_[np.full(3 * walker.q, np.nan), 0]
        walker.rng = np.random.default_rng(seed)
        return ratios([on_surrogate(walker, proposal, surrogate, None, share, _FEWEST_STARTS)])[0]

    def change(refit: int, seed: int) -> Array:
        centre = estimates(0, seed)
        changes = changes_from(centre, estimates(refit, seed))
        changes[-1] *= probability / (centre[-1] or 1)
        return changes

    with serial_blas():
        changes = [[change(b, 2 * b), change(b, 2 * b + 1)] for b in range(1, len(samplers))]
    doubt(*refits.doubts)
    if probability * refits.rows < constants.FEWEST_ROWS_IN_EVENT:
        doubt(
            f"The event is so rare that about {probability * refits.rows:.1g} of the law's "
            f"{refits.rows:,} rows would lie in it. A law from data ends where its sample does, so "
            "the probability may be far too low: state the inputs' tails yourself."
        )
    return law_term(np.array(changes), refits.rows)
