"""`Categorical`, the margin of an input that is one of a few labels."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._messages import listing
from .._types import Label
from ._labels import with_labels

_ROUNDED = 1e-6  # how far from 1 the sum of probabilities that were typed in may be


class Categorical:
    """The margin of an input that takes one of a few labels.

    The model gets a DataFrame with the labels. Surrogates take them as unordered, but a copula sees
    them in the order given here: a positive correlation favours the later ones.

    Parameters
    ----------
    probabilities : dict or Series from label to probability, or list of labels
        A label is text or a number. The probabilities must be at least 0 and sum to 1. The labels
        of a list are equally likely.

    Attributes
    ----------
    labels : list
        The labels, in the order given.
    probabilities : array
        The probability of each label.

    Examples
    --------
    >>> law = ps.Inputs({"soil": ps.Categorical({"clay": 0.2, "sand": 0.8})})
    >>> law.sample(3, rng=0)["soil"].tolist()
    ['sand', 'sand', 'sand']
    """

    def __init__(self, probabilities: Mapping[Any, float] | Sequence[Label]) -> None:
        if isinstance(probabilities, Mapping | pd.Series):
            labels, given = list(probabilities.keys()), [p for _, p in probabilities.items()]
        elif isinstance(probabilities, list | tuple):
            labels, given = list(probabilities), [1 / len(probabilities) for _ in probabilities]
        else:
            raise TypeError(
                f"`probabilities` must map labels to numbers, not be {probabilities!r}."
            )
        self.labels = [label.item() if isinstance(label, np.generic) else label for label in labels]
        if not all(isinstance(x, str | numbers.Real) and x == x for x in self.labels):
            raise TypeError(f"A label must be text or a number; found {listing(self.labels)}.")
        check.labels("probabilities", self.labels, len(labels))
        self.probabilities = chances = np.array([check.number("probabilities", p) for p in given])
        if (chances < 0).any() or abs(chances.sum() - 1) > _ROUNDED:
            raise ValueError(
                f"The `probabilities` of {listing(self.labels)} must be at least 0 and sum to 1; "
                f"they are {listing(chances.tolist())}. Divide counts by their total."
            )
        self._margin = with_labels(self.labels, chances)

    def __repr__(self) -> str:
        return f"Categorical({dict(zip(self.labels, self.probabilities.tolist()))})"
