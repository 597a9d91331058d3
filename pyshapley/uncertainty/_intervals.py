"""The one way from an error budget to standard errors and confidence intervals.

It follows the *Guide to the Expression of Uncertainty in Measurement* (JCGM 100:2008, annex G),
with a correction for skewness. For terms with the variances v_j, the degrees of freedom n_j and the
skewnesses g_j:

1. The variances add up: v = sum of v_j. The standard error is its root.
2. The total has Welch and Satterthwaite's degrees of freedom, n = v^2 / sum of (v_j^2 / n_j), and
   each side of the interval is Student's quantile t_n times the standard error.
3. The total has the skewness g = sum of g_j (v_j / v)^1.5. A sample that misses a long tail gives
   both a low estimate and a low standard error, so the side of that tail gains |g| (2 z^2 + 1) / 6
   standard errors. That is the first Cornish-Fisher term of a studentised mean (Johnson 1978),
   with z the normal quantile. The other side keeps its length, since g is itself a rough estimate.
4. Errors of known direction are added to their side.
5. Trials that all agree leave room for what they have not shown, as `_unseen.py` explains.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from .._arrays import Array
from ._budget import SAMPLING, SOURCES, ErrorBudget
from ._summary import normal_quantile
from ._unseen import with_room

_TINY = 1e-100  # a variance below it is that of an exact estimate, and its square still a number
_MOST_ROUNDS = 20  # of moving estimates into their range


class Intervals(NamedTuple):
    """Every array has the shape of the estimates."""

    columns: dict[str, Array]
    """The four columns of a table of indices."""
    variances: dict[str, Array]
    """For each source. They add up to the square of the column `std. error`."""


def intervals(budget: ErrorBudget, conf: float) -> Intervals:
    """Intervals of the level `conf`, by the steps of this module's docstring."""
    estimate = budget.estimate
    unknown = np.where(np.isnan(estimate), np.nan, 0.0)
    variances = {
        source: unknown + sum(term.variance for term in budget.terms if term.source == source)
        for source in SOURCES
    }
    variance = unknown + budget.variance
    below, above = _reach(budget, variance, conf)
    if budget.logarithmic:
        with np.errstate(all="ignore"):
            low = estimate * np.exp(-below / estimate)
            high = np.minimum(estimate * np.exp(above / estimate), 1)
    else:
        low, high = estimate - below, estimate + above
    columns = {
        "original": estimate,
        "std. error": np.sqrt(variance),
        "min. c.i.": low,
        "max. c.i.": high,
    }
    if budget.trials is not None:
        columns = with_room(columns, budget.trials, conf, budget.signed)
        added = columns["std. error"] ** 2 - np.sqrt(variance) ** 2
        variances[SAMPLING] = variances[SAMPLING] + added
    return Intervals(columns, variances)


def _reach(budget: ErrorBudget, variance: Array, conf: float) -> tuple[Array, Array]:
    """How far each interval reaches below and above its estimate, given the total `variance`."""
    inverse_degrees, skewness = np.zeros_like(variance), np.zeros_like(variance)
    for term in budget.terms:
        share = term.variance / np.maximum(variance, _TINY)
        inverse_degrees += share**2 / term.degrees
        skewness += share**1.5 * term.skewness
    # Student's quantile is slow, and with no term of few degrees it is the normal one.
    z = normal_quantile(conf)
    quantile, is_student = np.full_like(variance, z), inverse_degrees > _TINY
    quantile[is_student] = stdtrit(1 / inverse_degrees[is_student], (1 + conf) / 2)
    lean, error = skewness * (2 * z**2 + 1) / 6, np.sqrt(variance)
    below = (quantile + np.maximum(-lean, 0)) * error + sum(term.below for term in budget.terms)
    above = (quantile + np.maximum(lean, 0)) * error + sum(term.above for term in budget.terms)
    return below, above


def within_range(columns: dict[str, Array], keeps_sum: bool) -> dict[str, Array]:
    """The `(players, k)` columns of a table, with every index and bound between 0 and 1.

    What that adds to the sum of the Shapley effects is taken off the others, in proportion to their
    variances, as generalised least squares would. That sum is itself kept in range.
    """
    given = columns["original"]
    estimate = np.clip(given, 0, 1)
    if keeps_sum and not np.array_equal(estimate, given, equal_nan=True):
        total, variances = np.clip(given.sum(axis=0), 0, 1), columns["std. error"] ** 2 + _TINY
        for _ in range(min(len(given), _MOST_ROUNDS)):
            weights = variances * (estimate > 0)
            excess = (estimate.sum(axis=0) - total) / (weights.sum(axis=0) + _TINY**2)
            estimate = np.clip(estimate - excess * weights, 0, 1)
        estimate *= total / np.maximum(estimate.sum(axis=0), _TINY)
    # An interval that lay wholly outside the range keeps its length on the inner side.
    low, high = columns["min. c.i."], columns["max. c.i."]
    low = np.where(low > 1, 1 - (given - low), low)
    high = np.where(high < 0, high - given, high)
    low, high = np.clip([np.minimum(low, estimate), np.maximum(high, estimate)], 0, 1)
    return columns | {"original": estimate, "min. c.i.": low, "max. c.i.": high}


def widen(table: pd.DataFrame, variance: Array, conf: float) -> None:
    """Add a normal error, in place, to a table whose intervals R's formulas made.

    R's basic interval need not hold the estimate, so each end moves outwards by itself.
    """
    error = np.sqrt(variance)
    if "std. error" in table:
        table["std. error"] = np.hypot(table["std. error"], error)
    for bound, side in (("min. c.i.", -1), ("max. c.i.", 1)):
        reach = np.maximum(side * (table[bound] - table["original"]), 0)
        table[bound] += side * (np.hypot(reach, normal_quantile(conf) * error) - reach)
