"""The error that a law from data brings to an event's indices and probability.

As for the other main calls, the surrogate is studied again under each refit of the law, on the same
random numbers. Here that means walks from the same proposal.
"""

from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ..._doubts import doubt
from ..._threads import serial_blas
from ...inputs._refits import Refits
from ...uncertainty import _constants as constants
from ...uncertainty._budget import Term
from ...uncertainty._refits import law_term
from ._event import Event, LimitState, on_surrogate
from ._proposal import Proposal
from ._walks import Walker, changes_from, ratios

_SHARE_OF_WORK = 0.4  # of the walks on the surrogate, which all the laws get together
_FEWEST_STARTS = 200  # in each measure


def law_error(event: Event, surrogate: LimitState, refits: Refits, probability: float) -> Term:
    """The term for the `3 q + 1` estimates, of which the last is the `probability`."""
    samplers, proposals = refits.samplers(event.walker.sampler), dict[bytes, Proposal | None]()
    share = _SHARE_OF_WORK / (4 * len(samplers))

    def estimates(law: int, seed: int) -> Array:
        walker = Walker(samplers[law], event.walker.player_of, np.random.default_rng(0))
        # A proposal serves every law that draws the same inputs by class.
        kind = np.r_[walker.space.by_class, walker.space.apart].tobytes()
        if kind not in proposals:
            proposals[kind] = replace(event, walker=walker).proposal_for(surrogate)
        if (proposal := proposals[kind]) is None:  # nothing fails under this law
            return np.r_[np.full(3 * walker.q, np.nan), 0]
        walker.rng = np.random.default_rng(seed)
        return ratios([on_surrogate(walker, proposal, surrogate, None, share, _FEWEST_STARTS)])[0]

    def change(refit: int, seed: int) -> Array:
        centre = estimates(0, seed)
        changes = changes_from(centre, estimates(refit, seed))
        changes[-1] *= probability / (centre[-1] or 1)
        return changes

    with serial_blas():
        changes = np.array(
            [[change(b, 2 * b), change(b, 2 * b + 1)] for b in range(1, len(samplers))]
        )
    doubt(*refits.doubts)
    if probability * refits.rows < constants.FEWEST_ROWS_IN_EVENT:
        doubt(
            f"The event is so rare that about {probability * refits.rows:.1g} of the law's "
            f"{refits.rows:,} rows would lie in it. A law from data ends where its sample does, so "
            "the probability may be far too low: state the inputs' tails yourself."
        )
    return law_term(changes, refits.rows)
