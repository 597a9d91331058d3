"""The responses of a study whose design grows, when an error stops it."""

import numpy as np

from .. import _checks as check
from .._arrays import Array
from .._paid_runs import runs_of
from ..models._responses import squeezed


def earlier_and_later(earlier: Array, rows: int, error: BaseException) -> Array:
    """All responses so far, with NaN for those of the last `rows` that the error does not hold."""
    later = np.full((rows, earlier.shape[1]), np.nan)
    if np.shape(runs_of(error)) == squeezed(later).shape:
        later = check.floats("y", runs_of(error)).reshape(later.shape)
    return squeezed(np.vstack([earlier, later]))
