"""Signs that some runs cannot support the indices. A high leave-one-out Q2 hides most of them."""

import numpy as np

from ..._arrays import Array
from ...uncertainty._summary import Summary
from ._surrogate_error import Emulator, SurrogateError

_MUCH_UNEXPLAINED, _NOT_EXACT = 0.4, 0.01  # shares of the variance
MUCH_UNRESOLVED = 0.06
_WIDE = 0.075  # the standard error of a Shapley effect
_FEWEST_CARRIERS = 5
_RUNS_PER_INPUT = 4


def doubts(
    emulator: Emulator, summary: Summary, error: SurrogateError, variance: Array
) -> list[str]:
    unexplained, unknown = (
        part[:-1] / variance[:-1] for part in (error.unexplained, error.unknown)
    )
    unresolved = np.max(error.unresolved / (variance + error.unresolved))
    found, inexact = [], unexplained > _NOT_EXACT
    runs, inputs = emulator.processes[0].design.shape
    if not unexplained.max() <= _MUCH_UNEXPLAINED:
        found.append(
            f"The surrogate misses {min(1, unexplained.max()):.0%} of the variance at held-out "
            "runs."
        )
    elif unresolved > MUCH_UNRESOLVED:
        found.append(
            f"{unresolved:.0%} of the variance looks like noise and is left out, though it may be "
            "a jump or a fast variation with some input."
        )
    elif unknown.max() > _MUCH_UNEXPLAINED:
        found.append("Much of the inputs' law lies far from every run.")
    y = np.column_stack([one.response - np.median(one.response) for one in emulator.processes])
    squares = (y @ emulator.loadings) ** 2
    carriers = squares.sum(axis=0) ** 2 / np.sum(squares**2, axis=0)  # Kish's effective number
    if (carriers[inexact] < _FEWEST_CARRIERS).any():
        found.append(
            f"About {carriers[inexact].min():.0f} runs carry the variance, as with a rare event "
            "or a heavy tail."
        )
    if runs < _RUNS_PER_INPUT * inputs and inexact.any():
        found.append(f"The {runs} runs are few for {inputs} inputs.")
    widest = summary.columns["std. error"][0].max()
    if widest > _WIDE:
        found.append(f"A Shapley effect has a standard error of {widest:.2f}.")
    return found
