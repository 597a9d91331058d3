"""Families of runs, which share a draw of some inputs.

A design changes a few inputs from one run to the next. Such runs can fail together when no region
is to blame, as in an outage, so they count as one piece of evidence and are held out together.
"""

import numpy as np

from .._arrays import Array

_LARGEST_FAMILY = 0.1  # of the runs, past which shared values are no sign of a common draw


def families_of(values: Array) -> Array:
    """Number the rows of an `(n, d)` design, so that those which share a draw have one number."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    n = len(values)
    keys = [np.unique(values, axis=0, return_inverse=True)[1].ravel()]
    for column in values.T:
        _, key, counts = np.unique(column, return_inverse=True, return_counts=True)
        # A count or a label comes again by chance, and so does the value of an atom.
        is_draw = counts[key] <= 4 * values.shape[1] + 4
        if is_draw.mean() > 0.5:
            keys.append(np.where(is_draw, key, len(counts) + np.arange(n)))
    offsets = np.cumsum([n, *(key.max() + 1 for key in keys)])
    links = np.concatenate([key + offset for key, offset in zip(keys, offsets)])
    graph = coo_array(
        (np.ones(len(links)), (np.tile(np.arange(n), len(keys)), links)), shape=(offsets[-1],) * 2
    )
    families = connected_components(graph, directed=False)[1][:n]
    is_chained = np.bincount(families).max() > _LARGEST_FAMILY * n  # as by rounded values
    return np.unique(keys[0] if is_chained else families, return_inverse=True)[1]


def design_effect(failed: Array, families: Array) -> float:
    """Return the factor by which families raise the variance of a count of failures (Kish)."""
    excess = failed - failed.mean()
    return max(float(np.sum(np.bincount(families, excess) ** 2) / np.sum(excess**2)), 1.0)
