"""The estimate for many inputs, put together from its three parts, with the budget of its errors.

An index is (Q(g) + 2 Q(g, r) + Q(r)) / V. The parts are those of `_integral`, `_correction` and
`_missed`, and V is the sum of the Shapley effects' numerators, plus any noise.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..designs._shared import of_mixes
from ..surrogates.sparse._cross_fit import FOLDS
from ..uncertainty import _constants as constants
from ..uncertainty._budget import SURROGATE, ErrorBudget, Term
from ..uncertainty._sampling import sampling_term
from ._integral import BATCHES, Integral
from ._missed import Missed, dealt_out, ownerless

_ROUND_OFF = 1e-6  # the least half-width: the search ends at an error of this size


class Evidence(NamedTuple):
    """What is known of k outputs. Every array but those of the `integral` ends with their axis."""

    integral: Integral
    loadings: Array
    gains: Array
    """`(3, largest players, runs, k)`, at some of the runs."""
    corrected: Array
    """The residuals of those runs."""
    predicted: Array
    """The held-out predictions of all the runs."""
    residuals: Array
    missed: Missed
    weak: Array
    """`(q, k)`: the lines that the residuals have in inputs that were screened out."""
    measured: Array | None
    """`(pairs, q, k)` terms of the residuals' Shapley effects, if pairs were run."""
    is_drawn: bool


def error_budget(known: Evidence) -> tuple[ErrorBudget, Array, Array]:
    """The budget of the three tables, of shape `(3, q, k)`; Var(Y); and its ownerless share."""
    by_batch, beyond, gaps = (of_mixes(forms, known.loadings) for forms in known.integral[:3])
    learnt, missed = by_batch.mean(axis=0), known.missed
    correction = _correction(known, learnt)
    dealt = dealt_out(learnt, gaps, known.weak, missed.signal)
    if known.measured is not None:
        dealt[0] = known.measured.mean(axis=0)
    numerators = learnt + correction * known.is_drawn + dealt
    variance = np.maximum(numerators[0].sum(axis=0) + missed.noise, 1e-300)
    indices, unowned = numerators / variance, ownerless(gaps, known.weak, missed.signal) / variance
    # The closer the fit, the more it can be believed beyond its runs.
    unsure = np.minimum(known.residuals.var(axis=0) / variance / constants.CLOSE_SPARSE_FIT, 1)

    def change_by(errors: Array) -> Array:
        """What errors in the numerators do to the indices: d(A / V) = (dA - (A / V) dV) / V."""
        return (errors - indices * errors[..., :1, :, :].sum(axis=-2, keepdims=True)) / variance

    # The batches of one fold differ by Monte Carlo's error alone.
    by_fold = by_batch.reshape(-1, FOLDS, *learnt.shape)
    deviations = change_by(by_fold - by_fold.mean(axis=0)).reshape(by_batch.shape)
    terms = [
        _of_surrogate_points(deviations, indices, known.integral.largest),
        _of_residuals(known, indices, dealt / (missed.signal + 1e-300), variance),
        Term(SURROGATE, "uncorrected", change_by(correction) ** 2 * (not known.is_drawn)),
        Term(
            SURROGATE,
            "extrapolation",
            constants.BEYOND_THE_SPARSE_RUNS * unsure * change_by(beyond) ** 2,
        ),
        *_of_missed(known, dealt / variance, unowned, indices, variance),
        Term(SURROGATE, "round-off", below=_ROUND_OFF, above=_ROUND_OFF),
    ]
    return ErrorBudget(indices, terms), variance, unowned


def _of_surrogate_points(deviations: Array, indices: Array, largest: Array) -> Term:
    """Monte Carlo's error, from the `(BATCHES, 3, q, k)` deviations of the indices.

    In a large family, a player owes much of its effect to the few permutations in which it comes
    last, and a short sample that has few of those is low in both its mean and its spread. So the
    smaller players have at least their common variance for each unit of index.
    """
    degrees = float(BATCHES - FOLDS)
    variance = np.sum(deviations**2, axis=0) / degrees / BATCHES
    others = np.setdiff1d(np.arange(indices.shape[1]), largest)
    sizes = np.abs(indices[:, others])
    per_unit = variance[:, others].sum(axis=1) / (sizes.sum(axis=1) + 1e-300)
    variance[:, others] = np.maximum(variance[:, others], per_unit[:, None] * sizes)
    return sampling_term("surrogate points", deviations, variance, degrees, by_kurtosis=False)


def _correction(known: Evidence, learnt: Array) -> Array:
    """The `(3, q, k)` numerators 2 Q(g, r).

    The largest players have gains of their own. The others share the rest of 2 Cov(g, r), in
    proportion to their effects.
    """
    largest, is_small = known.integral.largest, np.ones(learnt.shape[1], dtype=bool)
    is_small[largest] = False
    of_largest = 2 * np.mean(known.gains * known.corrected, axis=2)
    rest = 2 * np.mean(known.predicted * known.residuals, axis=0) - of_largest[0].sum(axis=0)
    correction = learnt * np.clip(
        rest / (np.abs(learnt[0, is_small]).sum(axis=0) + 1e-300), -0.5, 0.5
    )
    correction[:, largest] = of_largest
    # No numerator is negative, and a correction that would make it so is mostly noise.
    return np.maximum(correction, -np.maximum(learnt, 0))


def _of_residuals(known: Evidence, indices: Array, shares: Array, variance: Array) -> Term:
    """The error of the means over the runs. A run with the residual r adds to an index S

        (2 r (its gain - S g) + (its share of the missed variance - S) r^2) / V.

    For a player with no gains of its own, the first part has the variance 4 u S (1 - S) / n.
    """
    largest, r, n = known.integral.largest, known.corrected, len(known.residuals)
    u = known.residuals.var(axis=0) / variance
    result = 4 * u * np.abs(indices) / n
    index, share = indices[:, largest, None], shares[:, largest, None]
    whole_gain = known.gains[0].sum(axis=0)
    is_signal = known.missed.signal / (known.missed.signal + known.missed.noise + 1e-300)
    influences = 2 * r * (known.gains - index * whole_gain) + (share * is_signal - index) * r**2
    result[:, largest] = influences.var(axis=2) / len(r) / variance**2
    return Term(SURROGATE, "held-out runs", constants.HELD_OUT_RUNS * result)


def _of_missed(
    known: Evidence, dealt: Array, unowned: Array, indices: Array, variance: Array
) -> list[Term]:
    """How wrong the deal of the missed share u may be.

    A player may own less than it was dealt, or more. And any player, even one that was screened
    out, may own all that is `unowned`, and a part of the rest through an interaction that was not
    found. That part grows with u, since a poor fit tells little of where it is poor.
    """
    u, hidden = known.missed.signal / variance, known.missed.error / variance
    owned = constants.OWNED_OF_UNLEARNT + (1 - constants.OWNED_OF_UNLEARNT) * u**2
    above = np.ones_like(dealt) * (owned * u + constants.OWNED_OF_HIDDEN * hidden)
    above = above * np.reshape(constants.UNLEARNT_BY_TABLE, (3, 1, 1)) + unowned
    spread = (constants.WRONGLY_DEALT * dealt) ** 2 + (hidden * indices) ** 2
    if known.measured is None:
        return [Term(SURROGATE, "missed variance", spread, above=above)]

    # Pairs have measured the Shapley effects' part, though they may not have met a rare feature.
    pairs = len(known.measured)
    spread[0], above[0] = 0, above[0] * min(constants.UNMET_BY_PAIRS / pairs, 1)
    terms = known.measured - known.measured.mean(axis=0)
    influences = np.zeros((pairs, *dealt.shape))
    influences[:, 0] = (terms - indices[0] * terms.sum(axis=1, keepdims=True)) / variance / pairs
    flat = influences.reshape(pairs, -1, dealt.shape[-1])
    squares = np.sum(flat**2, axis=0)
    of_pairs = sampling_term("pairs", flat, squares, np.full_like(squares, pairs - 1.0), True)
    shaped = ErrorBudget(squares, [of_pairs]).mapped(lambda array: array.reshape(dealt.shape))
    return [Term(SURROGATE, "missed variance", spread, above=above), *shaped.terms]
