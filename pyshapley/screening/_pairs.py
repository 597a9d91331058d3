"""Runs along permutations, with which a large budget measures what the surrogate misses."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..designs._shared import AlongPermutations


class Walks(NamedTuple):
    """The pairs of a design along permutations."""

    design: AlongPermutations
    orders: Array
    """Of shape `(pairs, q)`."""
    residuals: Array
    """`(pairs, runs, k)`: the responses, less a surrogate that saw none of them."""


def measured(walks: Walks, outputs: slice) -> Array:
    """Each pair's `(pairs, q, outputs)` terms of the residuals' Shapley effects."""
    residuals = walks.residuals[..., outputs]
    centred = np.ascontiguousarray(residuals - residuals.mean(axis=(0, 1)))
    return walks.design.sums(centred, walks.orders)[:, : walks.design.q]
