"""What a parameter must gain to stay in a sparse model, in variances of the noise.

The best of M useless candidates gains about 2 log M by chance (Foster and George 1994). But the
candidates are not all alike: an input that the model already reads, or one that depends on such
inputs, is far likelier to be needed again. So the price of reading an input is in proportion to
-log of its share of the readings so far, to which every input adds a little.
"""

import numpy as np

from ..._arrays import Array
from ._least_squares import Fit
from ._model import Monomial, SparseModel

_PER_LOG = 1.5  # under the 2 of a test, since a weak term that is true still helps to predict
_OF_FAMILY = 0.3  # of its family's mean number of readings, which an input adds to its own
_PER_DEGREE = 2.0  # for each degree of a term past the first
_LEAST = 2.5  # Akaike's 2, and a little for the search
PER_BEND = 3.0  # for each degree of freedom of a ridge's curve
_PER_RIDGE = 6.0  # for the search of its direction


class Prices:
    """The prices for a `model`, given each feature's input and each input's family."""

    def __init__(self, model: SparseModel, input_of: Array, family_of: Array) -> None:
        p, self.input_of = len(family_of), input_of
        self.readings = np.bincount(input_of[model.read()], minlength=p)
        in_family = np.bincount(family_of, self.readings) / np.maximum(np.bincount(family_of), 1)
        used = np.count_nonzero(self.readings)
        weights = self.readings + _OF_FAMILY * in_family[family_of] + (used + 1) / p
        self.of_reading = _PER_LOG * np.log(weights.sum() / weights)
        # The more inputs have proved to matter, the likelier it is that the next one does too.
        self.of_line = max(_LEAST + _PER_LOG * np.log((p - used + 1) / (used + 1)), _LEAST)

    def of_term(self, term: Monomial) -> float:
        if len(term) < 2:
            return self.of_line + 1 if term else 0.0
        inputs = {self.input_of[feature] for feature in term}
        return sum(self.of_reading[i] for i in inputs) + _PER_DEGREE * (len(term) - 1)

    def of_slopes(self, features: Array, ridge_features: Array) -> Array:
        """The prices of slopes in a ridge. One that reads most inputs gets the others cheaply."""
        read, p = len(ridge_features), len(self.readings)
        by_odds = _LEAST + _PER_LOG * np.log((max(p - read, 0) + 1) / (read + 1))
        return np.maximum(np.minimum(self.of_reading[self.input_of[features]], by_odds + 3), _LEAST)

    def of_ridge(self, fit: Fit, k: int) -> float:
        features = fit.model.ridges[k].features
        of_slopes = self.of_slopes(features, features).sum()
        return _PER_RIDGE + PER_BEND * fit.spline_degrees[k] + of_slopes

    def criterion(self, fit: Fit) -> float:
        """What the search lowers: -2 log likelihood, plus the price of everything in the model.

        The last part is Hurvich and Tsai's (1989), for parameters that are many beside the runs.
        """
        prices = sum(map(self.of_term, fit.model.terms))
        prices += sum(self.of_ridge(fit, k) for k in range(len(fit.model.ridges)))
        crowding = 2 * fit.degrees**2 / max(fit.n - fit.degrees, 1)
        return float(fit.n * np.log(fit.squares / fit.n) + prices + crowding)
