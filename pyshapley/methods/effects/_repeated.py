"""The design for a noisy model, which runs twice at the first draw of each pair and nowhere else.

A shared design takes differences between runs, and noise would swamp those. So its other rows are
left to a surrogate, and the model's runs only have to teach that surrogate and to correct it.
"""

from collections.abc import Callable

import numpy as np

from ..._arrays import Array
from ...designs._shared import AllSubsets, AlongPermutations, SharedDesign, choose_design
from ...inputs._sampler import Sampler

_MOST_FOR_SUBSETS = 4  # players; with more, all subsets are too many rows to keep for each run


class Repeated:
    """Two runs at each first draw of the design `whole`. It is built and grown as that one is."""

    runs = 2

    def __init__(self, whole: SharedDesign) -> None:
        self.whole, self.name, self.q, self.families = whole, whole.name, whole.q, whole.families
        self.stored_rows, self.informing = self.runs + whole.runs, whole.informing

    def build(
        self, sampler: Sampler, player_of: Array, seeds: list[int], start: int, stop: int,
        convert: Callable[[Array], Array],
    ) -> tuple[Array, Array]:  # fmt: skip
        """The `(n, R, 2, p)` runs and the orders of their pairs, as `SharedDesign.build` has it."""
        scores, orders = self.whole.build(sampler, player_of, seeds, start, stop, np.asarray)
        return np.repeat(convert(scores[:, :, :1].copy()), self.runs, axis=2), orders


RunDesign = SharedDesign | Repeated  # where the model is run


def repeated_design(families: Array, all_costs: bool) -> Repeated:
    """Choose the design whose first draws are run. With `all_costs`, it has all subsets."""
    if all_costs:
        return Repeated(choose_design(families, 0, all_costs))
    if len(families) <= _MOST_FOR_SUBSETS:
        return Repeated(AllSubsets(families))
    # A run only corrects the Sobol' indices of the players that come first and last in its own
    # permutation, as if all the players depended on each other.
    return Repeated(AlongPermutations(np.zeros_like(families)))
