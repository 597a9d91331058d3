"""Signs that some runs cannot support the indices. A high leave-one-out Q2 hides most of them."""

import numpy as np

from ..._arrays import Array
from ...uncertainty import _constants as constants
from ...uncertainty._effective import effective_number
from ._surrogate_error import Emulator, SurrogateError


def doubts(
    emulator: Emulator, error: SurrogateError, variance: Array, standard_errors: Array
) -> list[str]:
    """A sentence for each sign, given Var(Y) and the standard errors of the Shapley effects.

    Like the arrays of `error`, `variance` ends with columns for the outputs' aggregates.
    """
    k = emulator.loadings.shape[1]
    unexplained = error.unexplained[:k] / variance[:k]
    unvisited = error.kriging_variance[:k] / variance[:k]
    unresolved = np.max(error.unresolved / (variance + error.unresolved))
    hidden = np.max(emulator.noise.evident_signal / variance[:k])
    found = []
    if not unexplained.max() <= constants.MUCH_UNEXPLAINED:
        found.append(
            f"The surrogate misses {min(1, unexplained.max()):.0%} of the variance at held-out "
            "runs."
        )
    elif unresolved > constants.MUCH_UNRESOLVED:
        found.append(
            f"{unresolved:.0%} of the variance looks like noise and is left out, though it may be "
            "a jump or a fast variation with some input."
        )
    elif hidden > constants.MUCH_UNRESOLVED:
        found.append(
            f"Repeated runs agree on {hidden:.0%} of the variance that the surrogate takes for "
            "noise, so it is signal, and may belong to any input."
        )
    elif unvisited.max() > constants.MUCH_UNEXPLAINED:
        found.append("Much of the inputs' law lies far from every run.")

    # Few runs are enough for a model that the surrogate has found exactly.
    inexact = unexplained > constants.NOT_EXACT
    y = np.column_stack([one.response - np.median(one.response) for one in emulator.processes])
    effective_runs = effective_number((y @ emulator.loadings) ** 2)[inexact]
    if (effective_runs < constants.FEWEST_EFFECTIVE_RUNS).any():
        found.append(
            f"About {effective_runs.min():.0f} runs carry the variance, as with a rare event "
            "or a heavy tail."
        )
    runs, inputs = emulator.processes[0].design.shape
    if runs < constants.RUNS_PER_INPUT * inputs and inexact.any():
        found.append(f"The {runs} runs are few for {inputs} inputs.")
    if standard_errors.max() > constants.WIDE_KRIGING_ERROR:
        found.append(f"A Shapley effect has a standard error of {standard_errors.max():.2f}.")
    return found
