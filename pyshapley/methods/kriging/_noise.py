"""What the runs of a noisy model say of its noise, beside a kriging mean."""

from typing import NamedTuple, Self

import numpy as np

from ..._arrays import Array
from ...surrogates.kriging._noisy_search import repeated_runs
from ...uncertainty import _constants as constants


class RunNoise(NamedTuple):
    """Each field is a variance for each output, on the scale of `Responses`."""

    variance: Array
    """What the whole variance has beyond that of the kriging mean."""
    error: Array
    """The standard error of that."""
    hidden: Array
    """The part of it that repeated runs share, and that is therefore signal."""
    hidden_error: Array

    @property
    def evident_signal(self) -> Array:
        """The `hidden` signal where it is beyond chance, and else 0."""
        return self.hidden * (self.hidden > constants.EVIDENT_ERRORS * self.hidden_error)

    @classmethod
    def none(cls, outputs: int) -> Self:
        """For a study whose indices are shares of the kriging mean's variance alone."""
        return cls(*np.zeros((4, outputs)))

    @classmethod
    def of(cls, X: Array, y: Array, fitted: Array) -> Self:
        """From the `(n, k)` responses `y` to the rows of `X`, and the kriging means there.

        The runs follow the law, so Var(y) - Var(fitted) over them assumes nothing of the noise, not
        even that it is the same everywhere. Two runs at one point have independent noises, so the
        mean product of their residuals is signal.
        """
        residuals = y - fitted - np.mean(y - fitted, axis=0)
        variance = y.var(axis=0, ddof=1) - fitted.var(axis=0, ddof=1)
        error = np.std(residuals**2, axis=0) / np.sqrt(len(y))
        first, second = repeated_runs(X)
        products = residuals[first] * residuals[second]
        if len(products) < 2:
            return cls(np.maximum(variance, 0), error, 0 * error, 0 * error)
        hidden_error = products.std(axis=0, ddof=1) / np.sqrt(len(products))
        return cls(np.maximum(variance, 0), error, products.mean(axis=0), hidden_error)
