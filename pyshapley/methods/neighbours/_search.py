"""E Var(Y | X_u) from rows that are close in X_u. Nothing here builds an n by n matrix."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ..._arrays import Array, chunks

_REGION_DRAWS = 20  # nearest draws, whose mean number of copies stands for that of their region
_MOST_SCANNED = 8  # neighbours; a scan passes over all rows for each


class Draws(NamedTuple):
    """A sample whose copies are merged, since a row's copies are not its neighbours."""

    of_row: Array  # each row's draw
    first: Array  # each draw's first row
    copies: Array  # each draw's number of rows
    mean: Array  # (draws, k) responses
    within: Array  # their variance among the copies, as replicates of a noisy model have it

    @classmethod
    def merged(cls, labels: Array, y: Array) -> "Draws":
        """Merge the rows that share one of the `(n,)` labels, with their `(n, k)` responses."""
        # Numbered by their first rows, which keeps the rows' random order.
        of_row = pd.factorize(labels)[0]
        _, first, copies = np.unique(of_row, return_index=True, return_counts=True)
        mean, squares = np.zeros((2, len(first), y.shape[1]))
        np.add.at(mean, of_row, y / copies[of_row, None])
        np.add.at(squares, of_row, (y - mean[of_row]) ** 2)
        return cls(of_row, first, copies, mean, squares / copies[:, None])

    def variance(self, one: Array, other: Array, around: Array) -> Array:
        """Half the mean squared difference between `(groups, pairs)` draws that are close.

        A pair stands for copies[one] * copies[other] pairs of rows. Over the mean number of copies
        `around` it, that weighs each place by its rows, and each partner by its law there.
        """
        weights = self.copies[one] * self.copies[other] / self.copies[around].mean(axis=1)[:, None]
        squares = (self.mean[one] - self.mean[other]) ** 2 + self.within[one] + self.within[other]
        return np.tensordot(weights, squares, axes=2) / weights.sum() / 2


def neighbour_variance(
    points: Array, y: Array, k: int, at: Array | None = None, draws: Draws | None = None
) -> Array:
    """Estimate E Var(Y | X_u) as the mean variance of `y` over a row and its k - 1 nearest.

    `points` holds the rows' coordinates in X_u, and `y` is `(n, outputs)`. The mean is over the
    rows `at`, or over all. With `draws`, the neighbours are the nearest distinct rows.
    """
    if draws is not None:
        points = points[draws.first]
        centres = points if at is None else points[np.unique(draws.of_row[at])]
        near = KDTree(points).query(centres, min(max(k, _REGION_DRAWS), len(points)))[1]
        one, other = np.triu_indices(min(k, len(points)), 1)
        return draws.variance(near[:, one], near[:, other], near)
    if k <= _MOST_SCANNED and is_beyond_a_tree(*points.shape):
        near = _nearest_by_scan(points, np.arange(len(points)) if at is None else at, k)
        return y[near.T].var(axis=0, ddof=1).mean(axis=0)
    tree = KDTree(points, balanced_tree=False)
    # In the tree's own order, consecutive queries touch the same memory.
    near = tree.query(points[tree.indices if at is None else at], k)[1]
    return y[near.T].var(axis=0, ddof=1).mean(axis=0)


def is_beyond_a_tree(n: int, dimension: int) -> bool:
    """Whether a scan of n rows beats a k-d tree, which needs far more than 2^dimension of them."""
    return dimension >= 6 and n < 50 * 2.0**dimension


def _nearest_by_scan(points: Array, at: Array, k: int) -> Array:
    """The `(len(at), k)` positions of each row `at` and of its nearest, by a scan of all rows.

    For a row a, the distance to b grows with |b|^2 / 2 - a . b, which is one matrix product.
    """
    points = points - points.mean(axis=0)
    left, right = np.c_[-points, np.ones(len(points))], np.r_[points.T, [np.sum(points**2, 1) / 2]]
    near = np.tile(at[:, None], k)
    for part in chunks(len(at), len(points), 2**17):
        distances, queries = left[at[part]] @ right, np.arange(len(at[part]))
        for j in range(1, k):
            distances[queries, near[part, j - 1]] = np.inf
            near[part, j] = distances.argmin(axis=1)
    return near


def tour_variance(points: Array, y: Array, draws: Draws | None = None) -> Array:
    """Estimate E Var(Y | X_u) as half the mean squared step of `y` along a short closed tour.

    In one dimension the tour takes the rows in their sorted order.
    """
    points = points if draws is None else points[draws.first]
    if points.shape[1] == 1:
        order = np.argsort(points[:, 0])
        starts, stops = order, np.roll(order, -1)
    else:
        starts, stops = short_tour(points).T
    if draws is not None:
        around = KDTree(points).query(points[starts], min(_REGION_DRAWS, len(points)))[1]
        return draws.variance(starts[:, None], stops[:, None], around)
    return np.mean((y[starts] - y[stops]) ** 2, axis=0) / 2


def short_tour(points: Array) -> Array:
    """The `(n, 2)` edges of a short closed tour through the points, by a greedy rule.

    Each point starts as a path, and paths join end to end, nearest first, in rounds. `ends` holds
    the two end points of each path; flattened, the end e has e ^ 1 at the other end of its path.
    """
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
        taken = np.flatnonzero((best[path] == rank) & (best[path[partner]] == rank))
        edges.append(np.column_stack([flat[taken], flat[partner[taken]]]))
        joined = np.column_stack([flat[taken ^ 1], flat[partner[taken] ^ 1]])
        unchanged = np.delete(ends, np.append(path[taken], path[partner[taken]]), axis=0)
        ends = np.vstack([unchanged, joined])
    return np.vstack([*edges, ends])
