"""The features through which a sparse surrogate reads its inputs.

A numeric input has its normal score. If its law is not normal it also has its value, since
engineering formulas are mostly simple in the values. A categorical input has an indicator for each
label. Every feature has the mean 0 and the variance 1 on the bulk of the law.
"""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ...inputs._labels import Labelled
from ...inputs._margins import Margin

_BULK = np.linspace(-3.3, 3.3, 661)  # scores, of which a few hundred runs should reach the ends
_WEIGHTS = np.exp(-(_BULK**2) / 2) / np.exp(-(_BULK**2) / 2).sum()
_SAME_SCALE = 1e-2  # the largest gap between a standardised value and its score, for a normal input
_MOST_INDICATORS = 30  # the commonest labels of an input, which get one each
_FARTHEST = 1e3  # standard deviations, at which a value as wild as Cauchy's is cut off
SCORE, VALUE, INDICATOR = range(3)


class Feature(NamedTuple):
    """One feature is (raw - centre) / unit, where its `kind` says what is raw."""

    input: int
    kind: int
    label: float
    centre: float
    unit: float


class Features:
    """The features of inputs with these tabulated `margins`. A fixed input has none."""

    def __init__(self, margins: list[Margin]) -> None:
        self.margins = margins
        self.all = [each for i, margin in enumerate(margins) for each in _features(i, margin)]
        self.input_of = np.array([feature.input for feature in self.all])
        self.kind = np.array([feature.kind for feature in self.all])
        # An input's score and its value are twins. Any other feature is its own twin.
        self.twin = np.arange(len(self.all))
        values = np.flatnonzero((self.kind[1:] == VALUE) & (np.diff(self.input_of) == 0)) + 1
        self.twin[values], self.twin[values - 1] = values - 1, values

    def of_values(self, X: Array, wanted: Array | None = None) -> Array:
        """The `(features, n)` features of `(n, d)` points; all of them, or those `wanted`."""
        wanted = np.arange(len(self.all)) if wanted is None else wanted
        result = np.empty((len(wanted), len(X)))
        for row, feature in enumerate(wanted.tolist()):
            result[row] = self.of_input(feature, X[:, self.input_of[feature]])
        return result

    def of_input(self, feature: int, values: Array) -> Array:
        """One feature, from the values of its input."""
        i, kind, label, centre, unit = self.all[feature]
        raw = values == label if kind == INDICATOR else values
        raw = self.margins[i].to_score(values) if kind == SCORE else raw
        return np.clip((raw - centre) / unit, -_FARTHEST, _FARTHEST)

    def of_scores(self, feature: int, scores: Array) -> Array:
        """One feature, from the scores of its input as a copula draws them."""
        i, kind = self.all[feature][:2]
        margin = self.margins[i]
        if kind == SCORE and not margin.discrete:
            return scores
        return self.of_input(feature, margin.from_score(scores))


def _features(i: int, margin: Margin) -> list[Feature]:
    if margin.fixed:
        return []
    values = margin.from_score(_BULK)
    if isinstance(margin, Labelled):
        shares = (values == margin.values[:, None]) @ _WEIGHTS
        shares = np.clip(shares, 1e-3, 1 - 1e-3)
        commonest = np.argsort(-shares)[: _MOST_INDICATORS if len(shares) > 2 else 1]
        return [
            Feature(i, INDICATOR, margin.values[j], shares[j], np.sqrt(shares[j] * (1 - shares[j])))
            for j in commonest
        ]
    if not np.ptp(values):  # its other values are too rare to be in the bulk
        return [Feature(i, VALUE, 0, values[0], np.ptp(margin.from_score(np.r_[-8.0, 8])) or 1)]
    value = Feature(i, VALUE, 0, *_moments(values))
    scores = margin.to_score(values) if margin.discrete else _BULK
    score = Feature(i, SCORE, 0, *(_moments(scores) if margin.discrete else (0, 1)))
    gap = (values - value.centre) / value.unit - (scores - scores @ _WEIGHTS) / _moments(scores)[1]
    return [score] if np.abs(gap).max() < _SAME_SCALE else [score, value]


def _moments(values: Array) -> tuple[float, float]:
    """The mean and the standard deviation on the bulk, with no square that could overflow."""
    centre, span = values @ _WEIGHTS, np.ptp(values)
    return centre, span * np.sqrt(((values - centre) / span) ** 2 @ _WEIGHTS)
