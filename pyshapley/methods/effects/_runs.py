"""A study's rows in the form that the engine takes: runs that teach a surrogate, and pairs."""

import copy
from dataclasses import replace

import numpy as np

from ..._arrays import Array, as_slice
from ...engine._design import is_discrete
from ...engine._pairs import Pairs
from ...engine._runs import Runs, in_order, noisy_outputs
from ...models._responses import Responses
from ._plan import EffectsPlan

_MOST_OF_PAIRS = 100_000  # rows of pairs, which serve as draws where noise would spoil the pairs


def pairs_of(plan: EffectsPlan, X: Array, responses: Responses) -> Pairs | None:
    in_pair = np.isnan(plan.weights)
    if not in_pair.any():
        return None
    start = int(np.argmax(in_pair))
    rows = slice(start, start + in_pair.sum())
    rows_or_mask = rows if in_pair[rows].all() else in_pair  # a slice makes no copy
    arrays = (array[rows_or_mask] for array in (X, responses.scaled, responses.known))
    return Pairs(plan.pairs, plan.orders, *arrays)


def runs_of(plan: EffectsPlan, X: Array, responses: Responses, pairs_count: bool) -> Runs:
    """The runs that finished, with first those that are to teach the surrogate.

    Each row of a pair is a draw of the law too. Those teach if there are too few others. They also
    correct the surrogate, unless the `pairs_count` as such, which they cannot in noise.
    """
    finished, in_pair, y = np.all(responses.known, axis=1), np.isnan(plan.weights), responses.scaled
    rows = np.flatnonzero(finished & ~in_pair)
    rows = rows[np.argsort(plan.units[rows], kind="stable")]
    own, units, weights = as_slice(rows), plan.units, plan.weights
    is_noisy = noisy_outputs(X[own], y[own], plan.noisy)
    _, firsts, point = np.unique(X[rows], axis=0, return_index=True, return_inverse=True)
    if not is_noisy.any():
        rows = rows[np.sort(firsts)]
    elif plan.law is None or not is_discrete(plan.law):  # under which new draws do meet old ones
        units = units.copy()
        units[rows] = units[rows[firsts[point.ravel()]]]

    # Runs that were placed by hand only count if they teach, so they come before further draws.
    teaches = np.zeros(len(rows), bool)
    teaches[np.flatnonzero(weights[rows] == 0)[: plan.most_taught // 2]] = True
    teaches[np.flatnonzero(~teaches)[: plan.most_taught - teaches.sum()]] = True
    rows, as_draws = np.r_[rows[teaches], rows[~teaches]], is_noisy.any() or not pairs_count
    wanted = _MOST_OF_PAIRS if is_noisy.any() else plan.most_taught - len(rows)
    if in_pair.any() and wanted > plan.most_taught // 2:
        of_pairs = np.flatnonzero(in_pair).reshape(-1, plan.pairs.runs)[:wanted].T.ravel()
        rows = np.r_[rows, of_pairs[finished[of_pairs]][:wanted]]
    weights = np.nan_to_num(weights[rows], nan=float(as_draws))
    return Runs(X[rows], y[rows], in_order(units[rows]), weights, is_noisy)


def partial_rows(responses: Responses) -> Array:
    """The runs that have some outputs, and lack others."""
    return np.flatnonzero(responses.known.any(axis=1) & ~responses.known.all(axis=1))


def with_gaps_filled(responses: Responses, rows: Array, guesses: Array) -> Responses:
    filled = copy.copy(responses)
    filled.scaled, filled.known = responses.scaled.copy(), responses.known.copy()
    filled.scaled[rows] = np.where(responses.known[rows], responses.scaled[rows], guesses)
    filled.known[rows] = True
    return filled


def runs_at(runs: Runs, X: Array, y: Array) -> Runs:
    """The runs of a kriging model, with what the study's `runs` know of those that it has too."""
    if np.array_equal(runs.X, X):
        return runs
    places = {row.tobytes(): place for place, row in enumerate(runs.X)}
    found = np.array([places.get(row.tobytes(), -1) for row in X])
    unit = in_order(np.where(found >= 0, runs.unit[found], -1 - np.arange(len(X))))
    return replace(runs, X=X, y=y, unit=unit, weights=runs.weights[found] * (found >= 0))
