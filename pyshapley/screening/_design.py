"""When there are many inputs, and where the model is then run: at plain draws of their law.

In hundreds of dimensions, a few hundred Sobol' points fill the space no better than random ones.
Their columns are also products of each other in places, which would hide an interaction.
"""

import numpy as np

from .._arrays import Array
from .._memory import fits, require_room
from ..files._law_forms import can_be_saved
from ..inputs._law import Inputs, sampler_of
from ..inputs._redraw import allowed_draws
from ..inputs._sampler import Sampler
from ..models._model import Model

MANY = 20  # inputs, past which they are screened
_POINTS_PER_REPEAT = 4  # for a noisy model, so that a fifth of the runs are repeats
_FITTED_RUNS = 12_500
_WORKING_NUMBERS = 5e7  # for the surrogate's rows, on each of a few threads


def can_screen(sampler: Sampler, model: object) -> bool:
    """Whether the law will be at hand after the runs, to be drawn where they say that it matters.

    A law that holds code is not saved with a study, so its study must not wait for its responses.
    """
    waits = model is None or (isinstance(model, Model) and model.f is None)
    return not waits or can_be_saved(sampler)


def law_at_hand(stored: Sampler | None, law: Inputs | None) -> Sampler:
    """The law that a study has stored, or else the one that it was given."""
    if stored is not None:
        return stored
    if law is None:
        raise ValueError(
            "This study's law holds code, which is not saved, and many inputs need their law "
            "after the runs. Set the study's `distribution` to that law, and try again."
        )
    return sampler_of(law)


def drawn_runs(sampler: Sampler, start: int, stop: int, seed: int, is_noisy: bool) -> Array:
    """The runs `start` to `stop` of one endless sequence, as `(n, d)` numbers."""
    normals = np.random.default_rng(seed).standard_normal((stop, sampler.p))
    point = np.arange(stop)
    if is_noisy:
        point = np.repeat(point, 1 + (point % _POINTS_PER_REPEAT == 0))[:stop]
    new, place = np.unique(point[start:], return_inverse=True)
    return sampler.with_fixed(sampler.values(allowed_draws(sampler, normals[new])))[place]


def require_memory(runs: int, sampler: Sampler, further: float = 0.0) -> None:
    """Refuse a study that could not be finished. It also holds so many `further` numbers."""
    what = f"A study of {runs:,} runs of {sampler.p:,} inputs"
    require_room(what, _numbers_held(runs, sampler) + further, "Lower `budget`.")


def has_memory(runs: int, sampler: Sampler) -> bool:
    return fits(_numbers_held(runs, sampler))


def _numbers_held(runs: int, sampler: Sampler) -> float:
    """The design and its copies, the margins' tables, and the larger of the two stages of work."""
    p, largest = sampler.p, max((len(block.members) for block in sampler.blocks), default=1)
    fitting = 12 * p * min(runs, _FITTED_RUNS) + 10 * p**2
    return 4 * runs * p + 7000 * p + max(fitting, _WORKING_NUMBERS + 40 * largest**2)
