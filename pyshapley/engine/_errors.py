"""The indices of a surrogate g, as its runs correct them, and the one list of their errors.

Every numerator is a quadratic form Q in the response, so with the residual r = f - g,

    Q(f) = Q(g) + 2 Q(g, r) + Q(r).

The first part is integrated, and costs no run. The second is the mean, over the runs, of a held-out
residual times what g gains along a pair of draws that starts at that run. This is the one-step
estimator with cross-fitting (Chernozhukov et al. 2018), in which noise adds variance but no bias.
The Shapley effects of the third add up to the signal that g has missed. The runs do not tell how
that is shared, so it is shared as the error functions are, and the intervals allow for a mistake.
"""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple, Self

import numpy as np

from .._arrays import Array
from ..designs._shared import SharedDesign
from ..uncertainty import _constants as constants
from ..uncertainty._budget import FAILED_RUNS, SAMPLING, SURROGATE, ErrorBudget, Term, sampling_term
from ._forms import GROUPS

_ROUND_OFF = 1e-6  # the least half-width, which single precision leaves


@dataclass
class Evidence:
    """What is known of k outputs, along the last axis of every array. Outputs add up."""

    learnt: Array  # (quantities, k): Q(g)
    beyond: Array  # the part of it that comes from values beyond the responses seen
    by_batch: Array  # its errors in the integral's batches, whose squares add up to its variance
    changes: Array  # (functions, GROUPS, quantities, k): 2 Q(g, e), for each error function e
    of_errors: Array  # their mean Q(e)
    crossed: Array  # (blocks, quantities, k): the total of 2 Q(g, r) over each block of runs
    squares: Array  # (blocks, k): the same of r^2
    weak: Array  # (players, k): the variance of the residuals' lines in inputs that g does not read
    signal: Array
    noise: Array
    hidden: Array  # with the two before, the parts of the residuals' variance, as in `Missed`
    lost: Array  # the variance of g, times the share of the runs that lack the output

    def mixed(self, weights: Array) -> Self:
        """That of some aggregates, which are totals of the outputs with `(k, g)` weights."""
        return type(self)(*(getattr(self, each.name) @ weights for each in fields(self)))

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


class Sizes(NamedTuple):
    """What all outputs have in common."""

    design: SharedDesign  # with all the study's players and quantities
    blocks: Array  # the runs in each block; there is none if the runs do not follow the law
    units: int  # the independent draws behind the residuals
    taught: int  # those of them that taught g
    compared: int  # the pairs on which the error functions were tried
    has_paths: bool
    unseen: float  # the probability of a region that no run has met
    beyond: float  # the share of the law that lies beyond the runs
    has_failures: bool


class Corrected(NamedTuple):
    budget: ErrorBudget  # of all the design's (indices, k)
    variance: Array  # Var(Y), with any noise
    unexplained: Array  # the share of it that is missed signal, and shows in no error function
    deviations: Array  # (n, indices, k) errors, which show how those of two indices go together


def corrected(known: Evidence, sizes: Sizes) -> Corrected:
    """The indices A / V, in which V is the sum of the Shapley effects' numerators and the noise."""
    missed, unexplained = _missed_forms(known, sizes.design)
    crossed = known.crossed.sum(axis=0) / max(sizes.blocks.sum(), 1)
    whole = np.maximum(known.learnt[-1] + known.signal + known.noise, 1e-300)
    plain = (known.learnt + missed)[:-1] / whole

    def change_by(errors: Array) -> Array:
        """What errors in the quantities do to the indices: d(A / V) = (dA - (A / V) dV) / V."""
        return (errors[..., :-1, :] - plain * errors[..., -1:, :]) / whole

    if len(sizes.blocks):
        # A run adds 2 r (its gain) to a numerator, and r^2 to the missed variance or the noise.
        share = missed / (known.signal + known.noise + 1e-300)
        share[-1] = 1
        totals = known.crossed + share * known.squares[:, None]
        runs = sizes.blocks[:, None, None] / sizes.blocks.sum()
        influences = change_by(totals - runs * totals.sum(axis=0)) / sizes.blocks.sum()
        degrees = max(len(influences) - 1.0, 1)
        variance = np.sum(influences**2, axis=0) * (degrees + 1) / degrees
        of_runs = sampling_term("held-out runs", influences, variance, degrees)
        weight = _correction_weight(change_by(crossed), variance, sizes)
    else:
        spread = np.abs(plain * (1 - plain)) * (known.signal + known.noise) / whole
        of_runs, weight = Term(SURROGATE, "held-out runs", 4 * spread / sizes.units), 0 * whole

    quantities = known.learnt + missed + weight * crossed
    variance = np.maximum(quantities[-1] + known.noise, whole / 2)
    indices, sampled = quantities[:-1] / variance, change_by(known.by_batch)
    shares, u = np.clip(np.abs(indices), 0, 1), (known.signal + known.noise) / whole
    changes, of_batches = change_by(known.changes), constants.BATCHES * np.sum(sampled**2, axis=0)
    beyond = known.beyond[-1] / whole
    terms = [
        Term(SAMPLING, "integration", of_batches, len(sampled) - 1.0),
        replace(of_runs, source=SURROGATE, variance=_of_held_out(u) * of_runs.variance),
        _of_error_functions(changes, sizes, u),
        _of_missed(missed[:-1] / whole, known, whole, unexplained, sizes.design.q),
        _of_wiggles(known.of_errors[:-1] * (1 - weight) / whole, shares, sizes.design.q),
        _of_extrapolation(change_by(known.beyond), beyond, u, shares, sizes.units),
        _of_unseen(shares, sizes),
    ]
    if sizes.has_failures:
        # The surrogate answers for runs that failed, and may be as wrong there as it is large.
        failed = known.lost / (known.learnt[-1] + 1e-300)
        lost = failed / (1 - failed) * sum(term.variance for term in terms[1:])
        wrong = (constants.WRONG_WHERE_FAILED * failed) ** 2 * shares * u
        terms.append(Term(FAILED_RUNS, "left out", lost + wrong))
    deviations = np.r_[sampled, changes.mean(axis=1) / np.sqrt(len(changes))]
    return Corrected(ErrorBudget(indices, terms), variance, unexplained / whole, deviations)


def _missed_forms(known: Evidence, design: SharedDesign) -> tuple[Array, Array]:
    """The `(quantities, k)` forms Q(r), and the part of the missed signal that nothing explains.

    That signal is shared by three signs: the residuals' lines in many weak inputs; the error
    functions, which are large where the model is hard to learn; and g itself, since most of what is
    missed is the fine detail of what was learnt. What all fits miss alike, such as a fast wave, may
    be any player's, and goes to all in equal parts.
    """
    weak = known.weak * np.minimum(known.signal / (known.weak.sum(axis=0) + 1e-300), 1)
    rest = known.signal - weak.sum(axis=0)
    unexplained = np.clip(rest - constants.MISSED_OVER_ERRORS * known.of_errors[-1], 0, rest)
    of_errors, of_fit = (forms / (forms[-1] + 1e-300) for forms in (known.of_errors, known.learnt))
    shares = of_fit + constants.SHARED_AS_ERRORS * (of_errors - of_fit)
    return design.of_sum(weak + unexplained / design.q) + (rest - unexplained) * shares, unexplained


def _correction_weight(change: Array, variance: Array, sizes: Sizes) -> Array:
    """The weight of 2 Q(g, r): the share of its square that is not its own noise (James, Stein).

    Runs that have not taught g bring news whatever they show, so their share is the least weight.
    """
    q = sizes.design.q
    noise = constants.NOISE_OF_CORRECTION * variance[:q].sum(axis=0)
    weight = 1 - noise / (np.sum(change[:q] ** 2, axis=0) + 1e-300)
    return np.clip(weight, max(1 - sizes.taught / sizes.units, constants.LEAST_CORRECTION), 1)


def _of_held_out(u: Array) -> Array:
    """The weight of the held-out runs' variance, given the share u that g leaves of them.

    The closer the fit, the more a fold's lack of runs overstates its error.
    """
    return constants.HELD_OUT_RUNS * np.minimum(u / constants.CLOSE_FIT, 1) ** constants.CLOSE_POWER


def _of_error_functions(changes: Array, sizes: Sizes, u: Array) -> Term:
    """The mean squared change of each index, from its `(functions, GROUPS, indices, k)` measures.

    Errors near each of n runs are about independent, and move an index by a variance s^2 / n. On m
    pairs that comes out as s^2 (1 / n + 1 / m), of which the groups show the second part.
    """
    squares = np.mean(changes.mean(axis=1) ** 2, axis=0)
    noise = changes.var(axis=1, ddof=1).mean(axis=0) / GROUPS
    variance = np.maximum(squares - noise, squares / (1 + sizes.taught / sizes.compared))
    if len(sizes.blocks):  # the runs' residuals have measured most of this error already
        weight = constants.PATHS if sizes.has_paths else constants.REFITS
        variance *= weight * _of_held_out(u) * sizes.taught / sizes.units
    return Term(SURROGATE, "error functions", variance, 2.0 * len(changes))


def _of_missed(missed: Array, known: Evidence, whole: Array, unexplained: Array, q: int) -> Term:
    """How wrongly the missed signal may be shared.

    A player may have less than it was given, or more. And any player may have all that is
    unexplained, and a part of the rest through an interaction that was not found. That part grows
    with the missed share u, since a poor fit tells little of where it is poor.
    """
    u, in_totals = known.signal / whole, np.ones((len(missed), 1))
    in_totals[2 * q : 3 * q] = constants.MISSED_IN_TOTAL_INDICES
    part = constants.ANY_PLAYERS_PART + (1 - constants.ANY_PLAYERS_PART) * u**2
    above = in_totals * (part * u + constants.HIDDEN_SIGNAL * known.hidden / whole)
    variance = (constants.WRONGLY_SHARED * missed) ** 2
    # A fit to noise gives every player a little, about as much as its error functions have.
    of_noise = np.abs(known.of_errors[:-1]) * known.noise / (known.noise + known.signal + 1e-300)
    below, above = (unexplained / q + of_noise) / whole, above + unexplained / whole
    return Term(SURROGATE, "missed signal", variance, below=below, above=above)


def _of_wiggles(uncorrected: Array, shares: Array, q: int) -> Term:
    """Where g = f + e varies and f does not, a total index is too high by 2 Q(e).

    The correction removes that, but only by its weight. A tiny total may be nothing else.
    """
    below = np.zeros_like(uncorrected)
    below[2 * q : 3 * q] = constants.WIGGLES * np.abs(uncorrected[2 * q : 3 * q])
    tiny = shares * (shares < constants.NULL_COST) * (below > 0)
    return Term(SURROGATE, "wiggles", below**2, below=below + tiny)


def _of_extrapolation(change: Array, beyond: Array, u: Array, shares: Array, runs: int) -> Term:
    """No run can confirm what g does beyond the responses seen.

    A close fit is believed there, unless the share of the variance that lies `beyond` is large. The
    first-order `change` of A / V lacks the factor by which V would shrink.

    What a very close fit misses lies in the far tails, and as much again past the last run. If that
    region has the share B of the variance, it can move a form by 2 sqrt(B u) (Cauchy, Schwarz).
    """
    weight = constants.BEYOND_THE_RUNS * np.minimum(np.abs(beyond + u) / constants.LONG_TAIL, 1)
    change = change / np.maximum(1 - beyond, 0.1)
    misshapen = (constants.WRONG_IN_THE_TAIL * beyond) ** 2
    B = constants.PAST_THE_LAST_RUN * min(constants.RUNS_FOR_TAILS / runs, 1)
    misshapen += 4 * B * np.minimum(u, constants.MISSED_IN_THE_TAILS)
    variance = weight * np.minimum(change**2, 1) + misshapen * shares * (1 - shares)
    return Term(SURROGATE, "extrapolation", variance)


def _of_unseen(shares: Array, sizes: Sizes) -> Term:
    """A region that no run has met could pull an index towards 0 or 1.

    It is small if the runs follow the law. Under another law it can be large, and g only guesses.
    """
    reach = constants.UNSEEN_REGION * sizes.unseen
    room = shares * (1 - shares) + constants.ROOM_AT_THE_ENDS
    variance = (constants.WRONG_BEYOND_THE_RUNS * sizes.beyond) ** 2 * room
    below, above = (reach * side + _ROUND_OFF for side in (shares, 1 - shares))
    return Term(SURROGATE, "unseen regions", variance, below=below, above=above)


def weighted(by_draws: ErrorBudget, by_pairs: ErrorBudget, q: int, is_plain: bool) -> ErrorBudget:
    """The mean of two estimates, weighted by the inverses of their squared errors.

    The Shapley effects share one weight, so that they keep their sum. Unless the pairs are plain,
    both estimates rest on the same Q(g), so the errors of integrating and extrapolating stay whole.
    """
    shared = () if is_plain else ("integration", "extrapolation")
    own = [term for term in by_draws.terms if term.name not in shared]
    one = np.zeros_like(by_draws.estimate)
    one += sum(term.variance + (np.add(term.below, term.above) / 2) ** 2 for term in own)
    other = np.nan_to_num(by_pairs.variance, nan=1e10)
    for squares in (one, other):
        squares[:q] = squares[:q].sum(axis=0)
    weight = (other + 1e-300) / (one + other + 1e-300) * np.ones_like(other)
    is_known = np.isfinite(by_pairs.variance)

    def scaled(term: Term, factor: Array) -> Term:
        variance, below, above = (np.nan_to_num(n) for n in (term.variance, term.below, term.above))
        return replace(
            term, variance=factor**2 * variance, below=factor * below, above=factor * above,
            degrees=np.nan_to_num(term.degrees, nan=1.0, posinf=np.inf),
            skewness=np.nan_to_num(term.skewness),
        )  # fmt: skip

    terms = [term if term.name in shared else scaled(term, weight) for term in by_draws.terms]
    terms += [scaled(term, (1 - weight) * is_known) for term in by_pairs.terms]
    change = np.where(is_known, by_pairs.estimate - by_draws.estimate, 0)
    return ErrorBudget(by_draws.estimate + (1 - weight) * change, terms)
