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
from ...study._law_error import law_term
from ...uncertainty import _constants as constants
from ...uncertainty._budget import Term
from ._event import Event, LimitState, on_surrogate
from ._proposal import Proposal
from ._walks import Walker, changes_from, ratios

_SHARE_OF_WORK = 0.6  # of the walks on the surrogate, which all the laws get together


def law_error(event: Event, surrogate: LimitState, refits: Refits, probability: float) -> Term:
    """The term for the `3 q + 1` estimates, of which the last is the `probability`."""
    samplers, proposals = refits.samplers(), dict[bytes, Proposal | None]()
    estimates = np.full((len(samplers), 3 * event.walker.q + 1), np.nan)
    estimates[:, -1] = 0
    with serial_blas():
        for law, sampler in enumerate(samplers):
            walker = Walker(sampler, event.walker.player_of, np.random.default_rng(0))
            # A proposal serves every law that draws the same inputs by class.
            kind = np.r_[walker.space.by_class, walker.space.apart].tobytes()
            if proposals.get(kind) is None:
                proposals[kind] = replace(event, walker=walker).proposal_for(surrogate)
            if (proposal := proposals[kind]) is not None:
                walker.rng, share = np.random.default_rng(1), _SHARE_OF_WORK / len(samplers)
                estimates[law] = ratios([on_surrogate(walker, proposal, surrogate, share=share)])[0]
    changes: Array = np.array([changes_from(estimates[0], other) for other in estimates[1:]])
    changes[:, -1] *= probability / (estimates[0, -1] or 1)
    doubt(*refits.doubts)
    if probability * refits.rows < constants.FEWEST_ROWS_IN_EVENT:
        doubt(
            f"The event is so rare that about {probability * refits.rows:.1g} of the law's "
            f"{refits.rows:,} rows would lie in it. A law from data ends where its sample does, so "
            "the probability may be far too low: state the inputs' tails yourself."
        )
    return law_term(changes, refits.rows)
