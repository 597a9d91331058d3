"""From the estimate for many inputs to a study's assessment, with its doubts and its note."""

import numpy as np

from .._arrays import Array
from .._doubts import doubt
from ..inputs._refits import Refits
from ..uncertainty import _constants as constants
from ..uncertainty._budget import FAILED_RUNS, Assessment, Indices, Term
from ..uncertainty._effective import effective_number
from ._estimate import Estimate, Surrogate, over_outputs
from ._law_error import refits_term

_COUNTED = "for the surrogate's error at held-out runs, and for the variance that it misses"


def assessment(
    found: Estimate, surrogate: Surrogate, importance: Array, refits: Refits | None, failed: float
) -> Assessment:
    """Add the errors of a fitted law and of the share of the runs that `failed`."""
    budget, counted = found.budget, _COUNTED
    if failed:
        # The surrogate answers for runs that failed, and may be as wrong there as it is large.
        spread = failed / (1 - failed) * budget.variance
        spread += (constants.WRONG_WHERE_FAILED * failed) ** 2 * np.abs(budget.estimate)
        budget = budget.plus(Term(FAILED_RUNS, "left out", spread))
    if refits is not None:
        noise = found.variance * (1 - budget.estimate[0].sum(axis=0))
        budget = budget.plus(refits_term(surrogate, refits, found.rows.player_of, noise))
        counted += "; and for the law's error"
    together = Indices(over_outputs(budget, importance * found.variance[:, None]))
    return Assessment(Indices(budget), together, counted)


def reasons_to_distrust(found: Estimate, surrogate: Surrogate, is_measured: bool) -> list[str]:
    """The signs that narrow intervals could not be believed.

    If pairs of runs have measured what the surrogate misses, only the Sobol' indices lack it.
    """
    reasons, missed = [], float(found.missed.max())
    is_much = missed > constants.MUCH_UNLEARNT or found.ownerless.max() > constants.MUCH_OWNERLESS
    if is_much and not is_measured:
        reasons.append(
            f"The surrogate misses {min(missed, 1):.0%} of the variance at held-out runs. That "
            "part may belong to any input, even one that was screened out, or be spread over all."
        )
    y = surrogate.held_out @ surrogate.mix.loadings + surrogate.residuals
    carrying = effective_number((y - np.median(y, axis=0)) ** 2)[found.missed > constants.NOT_EXACT]
    if (carrying < constants.FEWEST_EFFECTIVE_RUNS).any():
        reasons.append(
            f"About {carrying.min():.0f} runs carry the variance, as with a rare event or a heavy "
            "tail."
        )
    return reasons


def doubt_spread(found: Estimate) -> None:
    """Say if there are no few players that matter, which is what the method hopes for."""
    effects = np.maximum(found.budget.estimate[0], 0)
    count, q = float(effective_number(effects).max()), len(effects)
    if count > max(constants.MANY_THAT_MATTER, constants.SPREAD_SHARE * q):
        doubt(
            f"The variance is spread over the inputs, as if {count:.0f} of the {q} had equal "
            "parts, so few can be screened out. Read their intervals before you rank them, or join "
            "them in `groups`."
        )


def screening_note(found: Estimate) -> str:
    rows = found.rows
    return (
        f"Screening: the surrogate reads {len(np.unique(rows.inputs))} of the {rows.sampler.p} "
        f"inputs, and misses {'up to ' * (len(found.missed) > 1)}{found.missed.max():.1%} of the "
        "variance. An input that is neither read nor tied to one that is has a bound."
    )
