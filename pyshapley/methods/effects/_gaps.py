"""Sobol' indices for the players that never came first or last in a permutation.

No pair of runs informs those, so they are the surrogate's own. An index is a squared norm of the
response, over Var(Y). If the surrogate misses the share u of the variance, the triangle inequality
puts the true index within 2 sqrt(S u) + u of its index S. That bound serves as two standard errors.
"""

from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ...designs._shared import of_mixes
from ...uncertainty._budget import SAMPLING, SURROGATE, ErrorBudget, Indices, Term
from ._control_variate import ControlVariate
from ._estimate import Estimate


def with_gaps_filled(
    found: Estimate, control: ControlVariate, y: Array, importance: Array
) -> Estimate:
    """Fill the tables of a study of `(points, scramblings, runs, k)` responses."""
    pairs = control.of_surrogate.pairs
    by_scrambling = of_mixes(control.of_surrogate.means, control.loadings)
    missed = np.mean((y - control.held_out @ control.loadings) ** 2, axis=(0, 1, 2))

    def filled(indices: Indices, means: Array, missed: Array) -> Indices:
        weights = pairs / np.maximum(pairs.sum(axis=0), 1)
        pooled = np.sum(weights * means, axis=0)
        variance, shape = pooled[-1] + missed + 1e-300, indices.main.estimate.shape
        index = np.clip(pooled[:-1] / variance, 0, 1).reshape(shape)
        sampled = np.sum((weights * (means - pooled))[:, :-1] ** 2, axis=0) / variance**2
        bound = 2 * np.sqrt(index * missed / variance) + missed / variance
        terms = [
            Term(SAMPLING, "surrogate points", sampled.reshape(shape), len(means) - 1.0),
            Term(SURROGATE, "no pair", (np.minimum(bound, 1) / 2) ** 2),
        ]
        is_gap = np.isnan(indices.main.estimate) & ~np.isnan(indices.main.estimate[0])
        return indices._replace(main=_patched(indices.main, ErrorBudget(index, terms), is_gap))

    together = found.together and filled(
        found.together, by_scrambling @ importance, missed @ importance
    )
    return found._replace(each=filled(found.each, by_scrambling, missed), together=together)


def _patched(budget: ErrorBudget, patch: ErrorBudget, is_gap: Array) -> ErrorBudget:
    """The estimates and the terms of `patch` in the gaps, and those of `budget` elsewhere."""

    def only(term: Term, where: Array) -> Term:
        numbers = {
            name: np.where(where, getattr(term, name), getattr(Term, name))
            for name in ("variance", "degrees", "skewness", "below", "above")
        }
        return replace(term, **numbers)

    terms = [only(term, ~is_gap) for term in budget.terms] + [only(t, is_gap) for t in patch.terms]
    trials = budget.trials and budget.trials._replace(
        number=np.where(is_gap, np.inf, budget.trials.number)
    )
    return ErrorBudget(np.where(is_gap, patch.estimate, budget.estimate), terms, trials)
