"""The surrogate on which `shapleyEffects` measures the error of a law from data."""

from typing import Any

import numpy as np

from ..._arrays import Array
from ..._doubts import doubt
from ...inputs._sample import codes
from ...study._law_error import MeanResponse
from ...surrogates._of_table import TableFit
from ...uncertainty import _constants as constants

_QUICK_RUNS = 2000  # to which a surrogate is fitted, where there is no control variate
_NEGLIGIBLE = 0.002  # of the variance; the error of an error need not be small


def quick_surrogate(X: Any, y: Array, varying: Array, runs: int) -> TableFit:
    """With no control variate: a fit to some of the runs, which come `runs` to a pair."""
    pair, run = np.divmod(np.arange(len(X)), runs)
    rows = np.argsort(run > 0, kind="stable")[:_QUICK_RUNS]  # the first draws differ most
    values, unordered = (array[..., varying] for array in codes(X))
    return TableFit.of(values[rows], unordered, y[rows], pair[rows] % 2, negligible=_NEGLIGIBLE)


def mean_response(fit: TableFit, varying: Array, noise: Array | None = None) -> MeanResponse:
    """The fit as a function of whole rows. `noise` is the variance of a noisy model's outputs."""
    if noise is None and fit.fit.error > constants.MUCH_UNEXPLAINED:
        doubt(
            f"The law's error is measured on a surrogate, which misses {min(fit.fit.error, 1):.0%} "
            "of the variance, so it may be larger than the intervals say. Raise `budget`."
        )
    return MeanResponse(
        lambda X: fit.components(X[:, varying]), fit.loadings, 0.0 if noise is None else noise
    )
