"""The error budget of `shapleyData`: the sampling of the table's rows, and the learner's error."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...uncertainty import _constants as constants
from ...uncertainty._budget import SURROGATE, ErrorBudget, Term
from ...uncertainty._sampling import sampling_term


class Totals(NamedTuple):
    """Totals over the rows of each cluster. Every array ends with the axis of the outputs."""

    gains: Array
    """`(clusters, 3, q, k)`: the numerators of the three tables."""
    squares: Array
    """`(clusters, k)`: the squared responses."""
    explained: Array
    """`(clusters, k)`: the part of those squares that the learner predicts on held-out rows."""
    between_folds: Array
    """`(k,)`: the variance between the folds' predictions, added over all the rows."""
    rows: int
    """The number of distinct rows."""

    def mixed(self, weights: Array) -> "Totals":
        """The totals of one output, which are the weighted sums of the k outputs' totals."""
        gains, squares, explained, between = (array @ weights[:, None] for array in self[:4])
        return Totals(gains, squares, explained, between, self.rows)


def error_budget(totals: Totals, noise: bool) -> ErrorBudget:
    """The three tables, of shape `(3, q, k)`, with the terms of their errors.

    An index is the ratio S = (sum of A_c) / (sum of D_c) over the clusters c. With `noise` the
    denominator is the whole variance, and otherwise the sum of the Shapley effects' numerators. A
    cluster's influence on the index is (A_c - S D_c) / (sum of D_c).
    """
    denominators = totals.squares if noise else totals.gains[:, 0].sum(axis=1)
    denominator = np.where(denominators.sum(axis=0) > 0, denominators.sum(axis=0), np.nan)
    estimate = totals.gains.sum(axis=0) / denominator
    influences = (totals.gains - estimate * denominators[:, None, None]) / denominator
    explained = totals.explained.sum(axis=0) / totals.squares.sum(axis=0)
    if noise:  # the error of the conditional draws is shared out, so that the effects add up
        weights = np.abs(estimate[0]) + 1e-300
        estimate[0] += (explained - estimate[0].sum(axis=0)) * weights / weights.sum(axis=0)

    variance = np.sum(influences**2, axis=0)
    of_rows = sampling_term("rows", influences, variance, degrees=len(influences) - 1.0)
    # Even a useless column changes a fit to n rows, by the share X / n, where X is chi-squared
    # with one degree of freedom and so has the variance 2.
    of_fitting = Term(SURROGATE, "fitted column", 2 / totals.rows**2)
    missed = _missed_share(totals, explained, noise)
    return ErrorBudget(estimate, [of_rows, of_fitting, *_learners_terms(estimate, missed, noise)])


def _missed_share(totals: Totals, explained: Array, noise: bool) -> Array:
    """The share of the variance that the inputs drive, and that the learner has not found.

    Without noise it is all that is not explained. With noise, it is judged by how much the folds'
    fits differ, and by what a noise of that size hides from any fit to so many rows.
    """
    unexplained = np.clip(1 - explained, 0, 1)
    if not noise:
        return unexplained
    players = totals.gains.shape[2]
    shown = constants.ERROR_OVER_FOLDS * totals.between_folds / totals.squares.sum(axis=0)
    hidden = constants.HIDDEN_BY_NOISE * unexplained * np.sqrt(players / totals.rows)
    return np.minimum(unexplained, shown + hidden)


def _learners_terms(estimate: Array, missed: Array, noise: bool) -> list[Term]:
    """What the `missed` share m of the variance could do to an index S.

    A player's part of m is unknown, and is given a standard error in proportion to sqrt(S (1 - S)).
    Besides, what a learner misses is mostly interaction, which the total indices have and the
    first-order ones have not.
    """
    share = np.clip(estimate, 1 / (2 * estimate.shape[1]), 1)
    # With noise the effects need not add up to 1, so even a player with nearly all can be wrong.
    others = np.maximum(1 - share, 0.5 * noise)
    in_totals, in_first_order = np.zeros((2, *estimate.shape))
    in_totals[2] = constants.MISSED_IN_TOTALS * missed / (1 + noise)
    in_first_order[1] = missed * np.clip(estimate[1], 0, 1)
    return [
        Term(SURROGATE, "missed share", (constants.LEARNER_ERROR * missed) ** 2 * share * others),
        Term(SURROGATE, "missed in totals", above=in_totals),
        Term(SURROGATE, "shares of less", below=in_first_order * (not noise)),
        Term(SURROGATE, "missed in all", above=missed * share * noise),
    ]
