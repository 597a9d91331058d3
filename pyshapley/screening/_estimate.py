"""The indices of a model of many inputs, from runs at independent draws of their law."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._arrays import Array, chunks
from .._threads import serial_blas
from ..designs._shared import player_families
from ..inputs._sampler import Sampler
from ..inputs._tabulated import tabulated
from ..surrogates.kriging._outputs import Mix, reduced
from ..surrogates.sparse._cross_fit import FOLDS, SparseFit
from ..uncertainty._budget import ErrorBudget
from ._correction import gains_at_runs
from ._errors import Evidence, error_budget
from ._integral import integral
from ._missed import missed_variance, weak_lines
from ._pairs import Walks, measured
from ._rows import SurrogateRows

_MOST_FOR_LINES = 20_000  # runs, in which weak lines are looked for


@dataclass
class Surrogate:
    """The sparse surrogates of a study's outputs, beside the runs that taught them."""

    fit: SparseFit
    mix: Mix
    """From the components to the centred and scaled responses."""
    X: Array
    """The `(n, d)` runs, as numbers."""
    fold: Array
    components: Array
    """Their `(n, m)` values at the runs."""
    held_out: Array
    """The same, each predicted without its run."""
    residuals: Array
    """Of shape `(n, k)`."""


class Estimate(NamedTuple):
    """Every array ends with the axis of the outputs."""

    budget: ErrorBudget
    mean: Array
    variance: Array
    missed: Array
    """The share of the variance that belongs to the inputs, and that the surrogate lacks."""
    ownerless: Array
    """The part of that share to which no sign points."""
    rows: SurrogateRows
    points: int
    """The number of points at which the surrogate was evaluated."""


def folds_of(X: Array) -> Array:
    """Deal the runs into folds. Those at one point share one, or each would give away the other."""
    _, first, point = np.unique(X, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[point.ravel()] % FOLDS


def fitted(sampler: Sampler, X: Array, y: Array) -> Surrogate:
    """Cross-fit a surrogate to `(n, k)` scaled responses at `(n, d)` runs."""
    fold, margins = folds_of(X), [tabulated(sampler.margins[i]) for i in sampler.free]
    family_of = player_families(sampler, np.arange(sampler.p))
    with serial_blas():
        components, mix = reduced(y - y.mean(axis=0), np.ones(y.shape[1], dtype=bool), True)
        parts = components.var(axis=0)[:, None] * mix.loadings**2 / (y.var(axis=0) + 1e-300)
        values = X[:, sampler.free]
        fit, held_out = SparseFit.of(
            margins, family_of, values, components, fold, parts.max(axis=1)
        )
    mix = replace(mix, centre=y.mean(axis=0))
    residuals = y - mix.centre - held_out @ mix.loadings
    return Surrogate(fit, mix, X, fold, components, held_out, residuals)


def estimate(
    surrogate: Surrogate, sampler: Sampler, player_of: Array, seed: int, *, is_drawn: bool = True,
    is_noisy: bool = False, walks: Walks | None = None,
) -> Estimate:  # fmt: skip
    """Estimate the three tables.

    Unless the runs were drawn from the law, their residuals count as an error and correct nothing.
    `walks` are further runs along permutations, which measure what the surrogate misses.
    """
    fit, loadings, X = surrogate.fit, surrogate.mix.loadings, surrogate.X
    rows = SurrogateRows(fit, sampler, player_of)
    found = integral(rows, loadings, seed)
    runs, gains = gains_at_runs(rows, found.largest, X, surrogate.fold, seed)
    repeats = 1 + np.flatnonzero((X[1:] == X[:-1]).all(axis=1)) if is_noisy else None
    values = X[:_MOST_FOR_LINES, sampler.free]
    scores = np.column_stack([margin.to_score(x) for margin, x in zip(fit.margins, values.T)])
    is_unread = ~np.isin(player_of, rows.players)
    to_players = player_of == np.arange(rows.q)[:, None]

    budgets, variances, shares = [], [], []
    for outputs in chunks(loadings.shape[1], gains[..., 0].size + 60 * rows.q + len(X), 2**22):
        residuals = surrogate.residuals[:, outputs] - surrogate.residuals[:, outputs].mean(axis=0)
        missed = missed_variance(residuals, repeats)
        evidence = Evidence(
            integral=found,
            loadings=loadings[:, outputs],
            gains=gains @ loadings[:, outputs],
            corrected=residuals[runs],
            predicted=surrogate.held_out @ loadings[:, outputs],
            residuals=residuals,
            missed=missed,
            weak=to_players @ weak_lines(scores, residuals[: len(scores)], is_unread),
            measured=None if walks is None else measured(walks, outputs),
            is_drawn=is_drawn,
        )
        budget, variance, ownerless = error_budget(evidence)
        budgets.append(budget)
        variances.append(variance)
        shares.append([missed.signal / variance, ownerless])
    mean = (
        surrogate.mix.centre + found.mean @ loadings + is_drawn * surrogate.residuals.mean(axis=0)
    )
    variance, (share, unowned) = np.concatenate(variances), np.concatenate(shares, axis=1)
    return Estimate(ErrorBudget.joined(budgets), mean, variance, share, unowned, rows, found.points)


def over_outputs(budget: ErrorBudget, weights: Array) -> ErrorBudget:
    """The outputs' indices, averaged with `(k, g)` weights, as if their errors went together."""
    shares = weights / weights.sum(axis=0)

    def mean(values: Array | float) -> Array:
        return np.broadcast_to(values, budget.estimate.shape) @ shares

    terms = [
        replace(
            term, variance=mean(np.sqrt(term.variance)) ** 2, below=mean(term.below),
            above=mean(term.above), skewness=mean(term.skewness),
            degrees=float(np.min(term.degrees)),
        )
        for term in budget.terms
    ]  # fmt: skip
    return ErrorBudget(mean(budget.estimate), terms)
