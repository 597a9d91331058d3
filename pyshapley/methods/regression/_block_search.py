"""Independent blocks in an estimated correlation matrix (Broto et al. 2022)."""

import numpy as np

from ..._arrays import Array
from ...inputs._matrices import components


def best_blocks(corr: Array, kappa: float, largest: int, all_links: bool) -> list[Array]:
    """Cut the inputs into blocks of at most `largest`, and return each block's positions.

    A threshold links the inputs whose correlation passes it in size, and the connected components
    are a partition. Without `kappa`, the coarsest partition that is allowed wins. With it, the one
    of least cost does, where a block of k inputs costs log det(its correlations) / d + kappa k^2.

    R's thresholds are the correlations but the smallest, so without `all_links` the two weakest
    never join anything.
    """
    from scipy.sparse.csgraph import minimum_spanning_tree

    d, strengths = len(corr), np.abs(corr)
    links = np.sort(strengths[np.triu_indices(d, 1)])
    lowest = 0.0 if all_links or d < 3 else links[1]
    # Components change only at the links of a tree that spans the strongest.
    merges = strengths[minimum_spanning_tree(np.triu(2 - strengths, 1)).nonzero()]
    partitions = []
    for threshold in sorted({*merges[merges >= lowest], lowest}, reverse=True):
        blocks = components((strengths > threshold) | np.eye(d, dtype=bool))
        if max(map(len, blocks)) > largest:
            break
        partitions.append(sorted(blocks, key=min))

    def cost(blocks: list[Array]) -> float:
        return sum(
            np.linalg.slogdet(corr[np.ix_(block, block)])[1] / d + kappa * len(block) ** 2
            for block in blocks
        )

    return min(partitions, key=cost) if kappa else partitions[-1]
