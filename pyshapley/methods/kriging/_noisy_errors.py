"""The error budget of `shapleyGP` on a noisy model. Its indices are shares of all the variance."""

from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ...designs._sums import Sums
from ...uncertainty import _constants as constants
from ...uncertainty._budget import SURROGATE, ErrorBudget, Term
from ._errors import extrapolation_term, integration_term
from ._noise import RunNoise
from ._surrogate_error import SurrogateError


def of_whole_variance(sums: Sums, error: SurrogateError, noise: RunNoise) -> Sums:
    """The sums with the noise in their last quantity, and each numerator's mean over the paths.

    Noise makes kriging cautious, so that its mean varies less than the model's. The paths have what
    the mean lacks, and the numerators get that back.
    """
    added = np.vstack([error.smoothed_away, noise.variance])
    return replace(sums, values=sums.values + sums.informs * added)


def noisy_budget(sums: Sums, error: SurrogateError, noise: RunNoise, q: int) -> ErrorBudget:
    """The budget of all the design's indices, from the sums `of_whole_variance`."""
    indices, variance = sums.indices, sums.variance
    jackknife = constants.JACKKNIFE_IN_NOISE * error.of_jackknife
    # An input that has no effect gets some from the paths, and as much from the noise in the mean.
    not_there = constants.SMOOTHED_AWAY * np.abs(error.smoothed_away) / variance
    terms = [
        integration_term(sums),
        Term(SURROGATE, "paths", error.of_paths),
        Term(SURROGATE, "jackknife", jackknife, error.folds - 1.0),
        Term(SURROGATE, "rivals", constants.RIVALS * error.of_rivals),
        extrapolation_term(sums),
        Term(SURROGATE, "level of the noise", (indices * noise.error / variance) ** 2),
        Term(SURROGATE, "smoothed away", below=not_there),
        Term(SURROGATE, "missed signal", above=_missed_signal(error, noise, q, indices) / variance),
    ]
    return ErrorBudget(indices, terms)


def _missed_signal(error: SurrogateError, noise: RunNoise, q: int, indices: Array) -> Array:
    """The variance that any one index may lack, since kriging has taken it for noise.

    Held-out runs show some of it. More may hide within the error of the repeats, and what the
    repeats show beyond doubt counts whole, with two standard errors. It is mostly interaction, so a
    total index lacks more.
    """
    seen = constants.OWNED_OF_MISSED_BY_KRIGING * np.maximum(
        error.unexplained, error.kriging_variance
    )
    missed = np.ones_like(indices) * (seen + constants.OWNED_OF_HIDDEN * noise.hidden_error)
    missed[2 * q : 3 * q] *= 2
    evident = noise.evident_signal
    return missed + evident + 2 * noise.hidden_error * (evident > 0)
