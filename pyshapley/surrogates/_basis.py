"""One-dimensional polynomials that are orthonormal under an input's law, and tame in its tails."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ._coordinates import Coordinates

_HIGHEST_DEGREE = 20
_FEW_VALUES = 1e-4  # the norm below which a degree is beyond what a discrete input can tell apart
# A polynomial is capped at this many times its peak on the bulk. The square, which many models do
# follow into the tails, gets more room.
_OVERSHOOT, _SQUARE_OVERSHOOT = 2.0, 8.0
_REACH = 4.0  # times the bulk: every cap is met by then, and the recurrence stays finite


class Basis(NamedTuple):
    """The orthonormal polynomials P[0], P[1], ... of each of `c` coordinates.

    They follow the three-term recurrence

        norm[k+1] P[k+1] = (x - centre[k]) P[k] - norm[k] P[k-1].

    From degree 2 they are capped, so that they do not explode where no run lies.
    """

    centres: Array  # (c, degrees)
    norms: Array  # (c, degrees)
    caps: Array  # (c, degrees): the bound on |P[k]|
    reach: Array  # (c,): the bound on |x| in the recurrence
    highest: Array  # (c,): the highest degree that the design can support

    def of(self, chosen: Array) -> "Basis":
        """Return the basis of the `chosen` coordinates alone."""
        return Basis(*(array[chosen] for array in self))

    def __call__(self, points: Array, degrees: Array) -> Array:
        """Return the `(highest degree + 1, c, n)` values of the polynomials at `(n, c)` points.

        Each coordinate is filled up to its entry of `degrees`, and at least to 1. The rest is 0.
        """
        centres, norms, caps = (a.T[..., None].astype(points.dtype) for a in self[:3])
        reach = self.reach[:, None].astype(points.dtype)
        values = np.zeros((max(degrees.max(), 1) + 1, *points.T.shape), dtype=points.dtype)
        values[0] = 1
        values[1] = (points.T - centres[0]) / norms[1]  # a straight line can follow a long tail
        rows, x = np.arange(len(degrees)), np.clip(points.T, -reach, reach)
        previous, current = values[0], (x - centres[0]) / norms[1]
        for k in range(1, degrees.max()):
            going_on = degrees[rows] > k
            if not going_on.all():
                rows, x, previous, current = (a[going_on] for a in (rows, x, previous, current))
            following = ((x - centres[k, rows]) * current - norms[k, rows] * previous) / norms[
                k + 1, rows
            ]
            values[k + 1, rows] = np.clip(following, -caps[k + 1, rows], caps[k + 1, rows])
            previous, current = current, following
        return values


def orthonormal_basis(coordinates: Coordinates) -> Basis:
    """Build each coordinate's polynomials by Stieltjes' procedure, under its law on the bulk.

    There centre[k] = E[x P[k]^2], and norm[k+1] is what gives P[k+1] the variance 1. The degrees
    stop at the first that the design cannot support.
    """
    x, weights = coordinates.on_bulk, coordinates.weights
    centres, norms, caps = np.zeros((3, len(x), _HIGHEST_DEGREE + 1))
    highest = np.zeros(len(x), dtype=int)
    previous, current = np.zeros_like(x), np.ones_like(x)
    for k in range(_HIGHEST_DEGREE):
        centres[:, k] = (x * current**2) @ weights
        following = (x - centres[:, [k]]) * current - norms[:, [k]] * previous
        norm = np.sqrt(following**2 @ weights)
        peak = np.abs(following).max(axis=1) / np.maximum(norm, _FEW_VALUES)
        # Past peak^2 = draws, one draw in the tail would decide a coefficient alone.
        supported = (norm > _FEW_VALUES) & ((peak**2 < coordinates.draws) | (k < 2))
        highest += (highest == k) & supported
        allowed = highest > k
        norms[:, k + 1] = np.where(allowed, norm, 1)
        caps[:, k + 1] = allowed * peak * (_SQUARE_OVERSHOOT if k == 1 else _OVERSHOOT)
        previous, current = current, following * (allowed / norms[:, k + 1])[:, None]
    return Basis(centres, norms, caps, _REACH * np.abs(x).max(axis=1), highest)
