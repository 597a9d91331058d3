"""E Var(Y | X_u) from rows that are close in X_u. Nothing here builds an n by n matrix."""

import numpy as np
from scipy.spatial import KDTree

from .._arrays import Array


def neighbour_variance(points: Array, y: Array, k: int, at: Array | None = None) -> Array:
    """The mean variance of `(n, outputs)` responses over a row and its k - 1 nearest neighbours."""
    tree = KDTree(points, balanced_tree=False)
    # In the tree's own order, consecutive queries touch the same memory.
    near = tree.query(points[tree.indices if at is None else at], k)[1]
    return y[near.T].var(axis=0, ddof=1).mean(axis=0)


def tour_variance(points: Array, y: Array) -> Array:
    """Half the mean squared step of the responses along a short closed tour of the rows."""
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0])
        starts, stops = order, np.roll(order, -1)
    else:
        starts, stops = short_tour(points).T
    return np.mean((y[starts] - y[stops]) ** 2, axis=0) / 2


def short_tour(points: Array) -> Array:
    """The `(n, 2)` edges of a greedy tour: paths join end to end, nearest first, in rounds."""
    ends, edges = np.tile(np.arange(len(points))[:, None], 2), []
    while len(ends) > 1:
        # Among the five ends nearest to an end, at most two are on its own path.
        flat, path = ends.ravel(), np.arange(ends.size) // 2
        distance, near = KDTree(points[flat]).query(points[flat], min(5, ends.size))
        distance[path[near] == path[:, None]] = np.inf
        partner = near[np.arange(ends.size), distance.argmin(axis=1)]
        # A link is taken if it is the shortest that touches either of its paths.
        rank, best = np.argsort(np.argsort(distance.min(axis=1))), np.full(len(ends), ends.size)
        np.minimum.at(best, path, rank)
        np.minimum.at(best, path[partner], rank)
        own = np.flatnonzero((best[path] == rank) & (best[path[partner]] == rank))
        edges.append(np.column_stack([flat[own], flat[partner[own]]]))
        joined = np.column_stack([flat[own ^ 1], flat[partner[own] ^ 1]])
        ends = np.vstack(
            [np.delete(ends, np.append(path[own], path[partner[own]]), axis=0), joined]
        )
    return np.vstack([*edges, ends])
