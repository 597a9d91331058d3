"""The error budget of `shapleyEffects`.

Its estimates are unbiased whatever the surrogate does, so every term is one of sampling. The spread
between the scramblings measures that error well, unless a few pairs carry an estimate: a sample
that misses the tail gives both a low estimate and a low standard error. The other terms are there
for that case. Only for a noisy model can the surrogate add an error, which is `missed_signal`.
"""

import numpy as np
from scipy.special import gammaincinv

from ..._arrays import Array
from ...designs._shared import FEW_SCRAMBLINGS, AllCosts, SharedDesign
from ...designs._sums import Sums
from ...uncertainty import _constants as constants
from ...uncertainty._budget import SAMPLING, SURROGATE, Costs, ErrorBudget, Indices, Term
from ...uncertainty._effective import effective_number
from ...uncertainty._sampling import sampling_term
from ...uncertainty._summary import normal_quantile
from ...uncertainty._unseen import Trials
from ._mean_response import Missed

_ROUND_OFF = 1e-16  # of Var(Y)


def indices_of(design: SharedDesign, sums: Sums, plain_indices: Array, conf: float) -> Indices:
    """The budgets of all the tables that the design gives.

    In `plain_indices`, which have no control variate, an unused input costs exactly 0.
    """
    main = error_budget(sums.only(slice(3 * design.q)), conf)
    if not isinstance(design, AllCosts):
        return Indices(main)
    pairs, costs = sums.only(design.pairs), sums.only(design.costs)
    return Indices(
        main,
        ErrorBudget(pairs.indices, _terms(pairs), _trials(pairs), signed=True),
        Costs(
            ErrorBudget(costs.indices, _terms(costs), _trials(costs)),
            deviations=costs.influences().sum(axis=0),
            null=plain_indices[design.costs] < _ROUND_OFF,
        ),
    )


def error_budget(sums: Sums, conf: float) -> ErrorBudget:
    """The budget of the three main tables, of shape `(3, q, outputs)`, from their sums."""
    q = len(sums.indices) // 3
    terms = _terms(sums, first_order=slice(q, 2 * q))
    terms.append(_few_squared_steps(sums, terms[0].variance, conf))
    budget = ErrorBudget(sums.indices, terms, _trials(sums))
    return budget.mapped(lambda array: array.reshape(3, q, -1))


def _terms(sums: Sums, first_order: slice = slice(0)) -> list[Term]:
    """The terms that every index has. The last two are 0 without a control variate."""
    simulated = constants.SIMULATED_STUDIES * sums.simulated_variance
    # No run can confirm what the surrogate does beyond the responses seen.
    extrapolated = constants.BEYOND_THE_RUNS * sums.extrapolated**2
    return [
        _between_scramblings(sums, first_order),
        Term(SAMPLING, "simulated studies", simulated),
        Term(SAMPLING, "extrapolation", extrapolated),
    ]


def _between_scramblings(sums: Sums, first_order: slice) -> Term:
    """The variance R / (R - 1) * sum of H_r^2, where H_r is the influence of scrambling r.

    Along permutations, only some pairs inform a Sobol' index, and the scramblings have unequal
    numbers of those. R is therefore Kish's effective number of scramblings.
    """
    influences = sums.influences()
    scramblings = effective_number(sums.informs.sum(axis=0)[:, :-1])
    with np.errstate(divide="ignore", invalid="ignore"):
        correction = np.where(scramblings > 1, scramblings / (scramblings - 1), np.nan)
    variance = correction * np.sum(influences.sum(axis=0) ** 2, axis=0)
    degrees = (scramblings - 1) * np.ones_like(variance)

    # A first-order index is the mean of its Shapley effect's terms over the pairs in which the
    # input comes last. Where those are too few to show a spread, all the pairs' terms show it.
    by_pair = influences.reshape(-1, *variance.shape)
    of_effects = np.sum(by_pair[:, : len(variance[first_order])] ** 2, axis=0)
    borrowed = of_effects * len(by_pair) / sums.counts[first_order]
    are_few = scramblings[first_order] < FEW_SCRAMBLINGS
    np.fmax(variance[first_order], borrowed, out=variance[first_order], where=are_few)
    np.copyto(degrees[first_order], FEW_SCRAMBLINGS - 1, where=are_few)

    # With a control variate, the simulated studies stand in for the pairs' kurtosis.
    return sampling_term("scramblings", by_pair, variance, degrees, ~_is_controlled(sums))


def _few_squared_steps(sums: Sums, variance: Array | float, conf: float) -> Term:
    """How much further above its estimate T a total index can lie, when few pairs inform it.

    T is a mean of m squared steps, each about as skewed as a gamma law of the shape a. The truth is
    then below T a m / G, where G is the lower quantile of the gamma law of the shape a m. The term
    is what that bound adds to a normal interval.
    """
    totals, steps, error = (
        np.split(array, 3)[2] for array in (sums.indices, sums.counts[:-1], np.sqrt(variance))
    )
    shape = constants.SQUARED_STEP_SHAPE * steps
    bound = np.minimum(totals * shape / gammaincinv(shape, (1 - conf) / 2), 1)
    further = np.fmax(bound - totals - normal_quantile(conf) * error, 0)
    applies = (steps < constants.FEW_SQUARED_STEPS) & ~_is_controlled(sums)
    above = np.concatenate([np.zeros_like(further)] * 2 + [further * applies])
    return Term(SAMPLING, "few squared steps", above=above)


def missed_signal(design: SharedDesign, missed: Missed) -> Term:
    """What the indices of a noisy model may lack, given the shares of signal that were `missed`.

    The estimates hold some of it in proportion, but any one player may own more of that, and all
    that is ownerless. More may hide in the noise of the repeats.
    """
    owned = constants.OWNED_OF_MISSED * (missed.likely - missed.ownerless())
    above = owned + missed.ownerless() + constants.OWNED_OF_HIDDEN * missed.error
    rows = np.ones((design.quantities - 1, 1))
    return Term(SURROGATE, "missed signal", (owned / 2) ** 2, above=rows * above)


def _trials(sums: Sums) -> Trials:
    """The pairs that inform each index, as trials that could all agree by chance.

    An output is rare if most pairs see no change in it. They then count by their share of Var(Y),
    with Kish's effective number. With a control variate no output counts as rare, since the
    simulated studies show what the runs may have missed.
    """
    of_variance = np.abs(sums.values[:, :, -1]).reshape(-1, sums.values.shape[-1])
    pairs = len(of_variance)
    rare = (np.mean(of_variance == 0, axis=0) > 0.5) & ~_is_controlled(sums)
    informing = np.nan_to_num(sums.counts[:-1]) / pairs
    return Trials(np.where(rare, effective_number(of_variance), pairs) * informing, rare)


def _is_controlled(sums: Sums) -> Array:
    """For each output, whether the control variate has a weight."""
    return np.asarray(sums.simulated.any(axis=(0, 1)))
