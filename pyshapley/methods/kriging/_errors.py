"""The error budget of `shapleyGP`: the surrogate's error, and that of integrating it."""

import numpy as np

from ..._arrays import Array
from ...designs._sums import Sums
from ...uncertainty import _constants as constants
from ...uncertainty._budget import SAMPLING, SURROGATE, ErrorBudget, Term
from ._surrogate_error import SurrogateError

ROUND_OFF = 1e-9  # the least half-width: no kernel's range is infinite, so no index is quite 0


def error_budget(sums: Sums, error: SurrogateError, q: int) -> ErrorBudget:
    """The budget of all the design's indices, of shape `(indices, outputs)`."""
    terms = [
        integration_term(sums),
        *measured_terms(error, discount(sums, error)),
        extrapolation_term(sums),
        _unexplained_in_totals(sums, error, q),
        _unresolved(sums, error),
        Term(SURROGATE, "round-off", below=ROUND_OFF, above=ROUND_OFF),
    ]
    return ErrorBudget(sums.indices, terms)


def integration_term(sums: Sums) -> Term:
    """The variance between the scramblings on which the kriging mean is integrated."""
    sampled = sampling_errors(sums)
    return Term(SAMPLING, "scramblings", np.sum(sampled**2, axis=0), degrees=len(sampled) - 1.0)


def extrapolation_term(sums: Sums) -> Term:
    """No run can confirm what the kriging mean does beyond the responses seen."""
    variance = constants.BEYOND_THE_KRIGING_RUNS * sums.extrapolated**2
    return Term(SURROGATE, "extrapolation", variance)


def measured_terms(error: SurrogateError, factor: Array | float = 1.0) -> list[Term]:
    """The three measures of the surrogate's variance. They overlap, so each counts in part."""
    jackknife = factor * constants.JACKKNIFE * error.of_jackknife
    return [
        Term(SURROGATE, "paths", factor * constants.PATHS * error.of_paths),
        Term(SURROGATE, "jackknife", jackknife, error.folds - 1.0),
        Term(SURROGATE, "rivals", factor * constants.RIVALS * error.of_rivals),
    ]


def discount(sums: Sums, error: SurrogateError) -> Array:
    """For each output, the factor min(1, (u / u0)^p) on those three measures.

    Here u is the share of the variance that is missed at held-out runs, noise included. The closer
    a surrogate comes to the model, the faster its error falls with the runs, and the more a fit
    that lacks some of them overstates it.
    """
    missed = (error.unexplained + error.noise) / sums.variance
    return np.minimum((missed / constants.CLOSE_FIT) ** constants.DISCOUNT_POWER, 1)


def sampling_errors(sums: Sums) -> Array:
    """`(scramblings, indices, outputs)` errors whose squares add up to Monte Carlo's variance."""
    influences = sums.influences()[0]
    return influences * np.sqrt(len(influences) / (len(influences) - 1))


def _unexplained_in_totals(sums: Sums, error: SurrogateError, q: int) -> Term:
    """A smooth surrogate blunts every jump, so its total indices lack part of what it misses."""
    above = np.zeros_like(sums.indices)
    above[2 * q : 3 * q] = constants.UNEXPLAINED_IN_TOTALS * error.unexplained / sums.variance
    return Term(SURROGATE, "unexplained in totals", above=above)


def _unresolved(sums: Sums, error: SurrogateError) -> Term:
    """What the kernel takes for noise may be a fast variation with any one input.

    If that is the share u of the variance, an index S may be anything from (1 - u) S to
    (1 - u) S + u. A little of it comes with every kink, and is in the other terms already, so u
    counts with the weight u^4 / (u^4 + u0^4). That is one half at u0, where a doubt is raised.
    """
    share = error.unresolved / (sums.variance + error.unresolved)
    counted = share**5 / (share**4 + constants.MUCH_UNRESOLVED**4)
    below, above = counted * np.abs(sums.indices), counted * np.maximum(1 - sums.indices, 0)
    return Term(SURROGATE, "unresolved", below=below, above=above)
