"""With thousands of runs: walks on the model, with a surrogate's walks as a control variate."""

from functools import partial

import numpy as np

from ..._arrays import Array
from ...inputs._discrete import as_classes
from ...inputs._labels import Labelled
from ...inputs._margins import Margin
from ...inputs._tabulated import with_tables
from ...surrogates._of_table import TableFit
from ...uncertainty import _constants as constants
from ...uncertainty._effective import effective_number
from ._errors import Outcome, Walked, sampling_budget
from ._event import Event, LimitState, on_surrogate
from ._proposal import Proposal
from ._search import Found, exploring, planned_points, search
from ._walks import Sample, Starts, ratios, terms

_EXPLORED, _SEARCHED, _ROUNDS, _LARGEST_ROUND = 0.1, 0.05, 5, 4000  # shares of the budget
_RARE = 0.01  # below this, a walk's last point is not run: it fails with the probability itself
FEWEST_STARTS = 8  # in a batch


def by_sampling(event: Event, budget: int, earlier: Walked | None = None) -> Outcome | None:
    """Search for the event, fit a surrogate, and spend the other runs on walks.

    After `earlier` walks, no search is needed. The outcome is None if no run met the event.
    """
    walker = event.walker
    if earlier is None:
        proposal, rough = _searched(event, budget - len(event.y))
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

    def shapley_variance(option: tuple[Array, Array]) -> float:
        return np.nan_to_num(option[1][: walker.q].sum(), nan=np.inf)

    estimate, variance = min(plain, controlled, key=shapley_variance)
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


def _searched(event: Event, runs: int) -> Found:
    """Spend a part of so many `runs` on finding the event."""
    walker, rng = event.walker, event.walker.rng
    explored = min(int(_EXPLORED * runs), 2 * _LARGEST_ROUND)
    first = planned_points(event.planned, partial(exploring, walker.space, explored, rng))
    size, limit_state = (
        min(int(_SEARCHED * runs), _LARGEST_ROUND),
        partial(event.of_scores, event.at),
    )
    exceedances = event.start(first)
    return search(walker.space, limit_state, first, exceedances, size, _ROUNDS, rng, event.planned)


def fitted_limit_state(event: Event) -> LimitState:
    """A surrogate of the exceedance, fitted to the runs so far."""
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
            more = [
                others,
                *walker.walks(starts.of(others)),
                np.zeros((len(others), walker.q), bool),
            ]
            walking, X, orders, run = map(np.concatenate, zip((walking, X, orders, run), more))
        later = on_both(X.reshape(-1, X.shape[-1]), run.ravel()).reshape(2, *orders.shape)
        fails = np.concatenate([at_start[:, walking, None], later], axis=-1)
        parts.append([terms(starts.weights[walking], failing, orders, known) for failing in fails])
    on_model, on_its_walks = (np.concatenate(batches, axis=1) for batches in zip(*parts))
    return on_model, on_its_walks, count
