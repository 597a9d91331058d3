"""How many of a sample's members a sum really rests on."""

import numpy as np

from .._arrays import Array


def effective_number(weights: Array) -> Array:
    """Kish's (1965) effective number of weighted terms, along the first axis.

    It is (sum of w)^2 / (sum of w^2): n for n equal weights, near 1 if one of them outweighs the
    rest, and 0 if all are 0. With squared deviations for weights, it says how many observations
    carry a variance.
    """
    return weights.sum(axis=0) ** 2 / (np.sum(weights**2, axis=0) + 1e-300)
