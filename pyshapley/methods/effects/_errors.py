"""Intervals for the indices of a shared design.

They start as Student's, over the scramblings. Those are too narrow when a few pairs carry an
estimate: a sample that misses the tail gives both a low estimate and a low standard error. A
handful of scramblings cannot show that, but their pairs can, and so can a control variate's
rehearsals. Along permutations, `SobolS` and `SobolT` also rest on only one pair in q.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, stdtrit

from ..._arrays import Array
from ...designs._sums import Sums
from ...uncertainty._summary import Summary, percent
from ...uncertainty._unseen import Trials, with_room

_BORROWED_DEGREES = 2  # of freedom, that a first-order index takes from its Shapley effect
_FEW_SQUARES, _SQUARE_SHAPE = 40, 0.25  # a squared step is about as skewed as this gamma law
_UNSEEN_STEP = 2.0  # half its square over Var(Y), for a jump of two standard deviations
_TRUSTED = 0.01
_TINY = 1e-100


class _Spread(NamedTuple):
    """Of each index, `(3 q, k)`."""

    variance: Array
    degrees: Array  # of freedom
    skewness: Array  # of the estimate


def summarise(sums: Sums, conf: float, tables: int = 3) -> Summary:
    """The three tables of `SharedDesign`; or one, of any quantities that every pair informs."""
    estimate, level, scramblings = sums.indices, (1 + conf) / 2, sums.values.shape[1]
    spread, t = _spread(sums, len(estimate) // 3 * (tables == 3)), stdtrit(scramblings - 1, level)
    doubt = extrapolation_doubt(sums)
    error, least_error = (
        np.sqrt(spread.variance),
        np.maximum(np.sqrt(sums.least_variance), doubt / t),
    )
    factor = stdtrit(np.maximum(spread.degrees, 1), level)
    # The first Cornish-Fisher term of a studentised mean, on the long side only (Johnson 1978).
    lean = spread.skewness * (2 * t**2 + 1) / 6
    below = np.fmax((factor + np.maximum(-lean, 0)) * error, t * least_error)
    above = np.fmax((factor + np.maximum(lean, 0)) * error, t * least_error)
    if tables == 3:
        totals = slice(2 * len(estimate) // 3, None)
        above[totals] = np.maximum(above[totals], _room_above_totals(sums, level))
    unknown = np.where(np.isnan(estimate) | (np.isnan(error) & (least_error == 0)), np.nan, 0)
    columns = {
        "original": estimate,
        "std. error": np.fmax(error, least_error) + unknown,
        "min. c.i.": estimate - below + unknown,
        "max. c.i.": estimate + above + unknown,
    }
    shape = (tables, len(estimate) // tables)
    columns = {name: column.reshape(*shape, column.shape[-1]) for name, column in columns.items()}
    if tables == 3:
        columns = with_room(columns, trials_of(sums, sums.counts[:-1].reshape(*shape, 1)), conf)
    return Summary(
        columns,
        f"{percent(conf)}, Student's t over {scramblings} independent scramblings, "
        "widened for heavy tails",
    )


def trials_of(sums: Sums, informing: Array | None = None) -> Trials:
    """The pairs of draws as trials, for indices that all of them inform, or only `informing`.

    An output is rare if most pairs see no change in it. They then count by their share of Var(Y),
    with Kish's effective number. With a control variate no output counts as rare, since its
    rehearsals show what the runs may have missed.
    """
    parts = np.abs(sums.values[:, :, -1]).reshape(-1, sums.values.shape[-1])
    rare = (np.mean(parts == 0, axis=0) > 0.5) & ~_controlled(sums)
    carriers = parts.sum(axis=0) ** 2 / (np.sum(parts**2, axis=0) + _TINY)
    share = 1 if informing is None else np.nan_to_num(informing) / len(parts)
    return Trials(np.where(rare, carriers, len(parts)) * share, rare)


def extrapolation_doubt(sums: Sums) -> Array:
    """No run can confirm what a surrogate does past the responses seen.

    A slight extension is taken on trust, and one that moves an index by well over _TRUSTED is
    counted in full.
    """
    return sums.extrapolated**2 / (sums.extrapolated + _TRUSTED)


def _spread(sums: Sums, q: int) -> _Spread:
    h = sums.influences()
    pairs = h.shape[0] * h.shape[1]
    effects, first_order = slice(q), slice(q, 2 * q)

    # Scramblings count by the pairs that they have for an index (Kish's effective number).
    informing = sums.informs.sum(axis=0)[:, :-1]
    scramblings = sums.counts[:-1] ** 2 / np.maximum(np.sum(informing**2, axis=0), 1)
    degrees = (scramblings - 1) * np.ones(h.shape[-1])
    squares = scramblings * np.sum(h.sum(axis=0) ** 2, axis=0)

    # A first-order index is the mean of its Shapley effect's terms where the input comes last, so
    # the other terms say something of its variance too.
    h_squared = h * h
    second = h_squared.sum(axis=(0, 1))
    borrowed, share = np.zeros_like(degrees), sums.counts[first_order] / pairs
    borrowed[first_order] = _BORROWED_DEGREES * (1 - share)
    squares[first_order] += borrowed[first_order] * second[effects] / share
    variance = squares / np.where(degrees + borrowed > 0, degrees + borrowed, np.nan)

    second[second < _TINY] = np.inf  # an exact estimate has no tails
    skewness = np.einsum("nrik,nrik->ik", h_squared, h) / second**1.5
    # Satterthwaite's degrees of freedom, with the noise that kurtosis adds to a variance. Where
    # there are rehearsals, they stand in for that.
    kurtosis = np.einsum("nrik,nrik->ik", h_squared, h_squared) / second**2 * ~_controlled(sums)
    return _Spread(variance, degrees / (1 + degrees * kurtosis / 2) + borrowed, skewness)


def _room_above_totals(sums: Sums, level: float) -> Array:
    """How far a total index can lie above a mean of a few squared steps, or of none but zeros."""
    effects, _, totals = np.split(sums.indices, 3)
    steps = np.split(sums.counts[:-1], 3)[2]
    shape = _SQUARE_SHAPE * steps
    skewed = totals * (shape / gammaincinv(shape, 1 - level) - 1) * (steps < _FEW_SQUARES)
    # The "rule of three" for a jump that no pair has crossed, unless the input does nothing at all.
    unseen = _UNSEEN_STEP * -np.log(1 - level) / steps * ((totals == 0) & (effects != 0))
    return np.where(_controlled(sums), 0, np.minimum(skewed + unseen, np.maximum(1 - totals, 0)))


def _controlled(sums: Sums) -> Array:
    return np.asarray(sums.rehearsed.any(axis=(0, 1)))
