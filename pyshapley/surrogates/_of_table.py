"""Surrogates of any table of runs, whose inputs have no law but that of their own columns."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._arrays import Array
from .._threads import serial_blas
from ..inputs._quantiles import GRID, sample_quantiles, scores_of
from ._components import principal_components
from ._coordinates import Coordinates
from ._indicators import Indicators
from ._selection import CrossFit, CrossValidation

_FEW_VALUES = 20
_MOST_INDICATORS = 30  # for one input; one with more labels is taken by their places


def column_quantiles(column: Array, stepped: bool) -> Array:
    """Its values at the scores `GRID`."""
    from scipy.special import ndtr

    if stepped or len(np.unique(column)) <= _FEW_VALUES:
        return np.quantile(column, ndtr(GRID), method="inverted_cdf")
    return sample_quantiles(column)


@dataclass
class TableFit:
    """One surrogate for each fold, of `(n, p)` values; `fit.held_out` is in components."""

    quantiles: Array
    indicators: Indicators
    coordinates: Coordinates
    fit: CrossFit
    loadings: Array

    @classmethod
    def of(
        cls, values: Array, unordered: Array, y: Array, fold: Array, noisy: bool = False
    ) -> Self:
        """`y` is `(n, k)` and centred, and none of its columns constant."""
        quantiles = np.array([column_quantiles(*own) for own in zip(values.T, unordered)])
        few = np.array([len(np.unique(table)) <= _MOST_INDICATORS for table in quantiles])
        indicators = Indicators(quantiles, unordered & few)
        coordinates = Coordinates(indicators.quantiles, draws=len(values))
        with serial_blas():
            components = principal_components(y)
            validation = CrossValidation(
                coordinates, indicators(scores_of(values, quantiles)), fold, noisy
            )
            fit = validation.fit(components.scores, components.apart)
        return cls(quantiles, indicators, coordinates, fit, components.loadings)

    @property
    def held_out(self) -> Array:
        return self.fit.held_out @ self.loadings

    def __call__(self, values: Array, fold: int) -> Array:
        points = self.coordinates(self.indicators(scores_of(values, self.quantiles)))
        return self.fit.surrogates[fold](points) @ self.loadings
