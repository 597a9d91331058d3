"""One-dimensional polynomials that are orthonormal under an input's law, and tame in its tails."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ._coordinates import Coordinates

_HIGHEST_DEGREE = 20
_FEW_VALUES = 1e-4  # the norm below which a degree is beyond what a discrete input can tell apart
_OVERSHOOT, _SQUARE_OVERSHOOT = 2.0, 8.0  # how far past its peak on the bulk a polynomial may go
_REACH = 4.0  # times the bulk: every cap is met by then, and the recurrence stays finite


class Basis(NamedTuple):
    """Stieltjes' recurrence, norm[k+1] P[k+1] = (x - centre[k]) P[k] - norm[k] P[k-1].

    Every array starts with the axis of the coordinates.
    """

    centres: Array
    norms: Array
    caps: Array  # on |P[k]|
    reach: Array
    highest: Array  # the degree that the design can support

    def of(self, chosen: Array) -> "Basis":
        return Basis(*(array[chosen] for array in self))

    def __call__(self, points: Array, degrees: Array) -> Array:
        """`(degree + 1, coordinates, n)` values, filled up to each coordinate's own degree."""
        centres, norms, caps = (a.T[..., None].astype(points.dtype) for a in self[:3])
        reach = self.reach[:, None].astype(points.dtype)
        values = np.zeros((max(degrees.max(), 1) + 1, *points.T.shape), dtype=points.dtype)
        values[0] = 1
        values[1] = (points.T - centres[0]) / norms[1]  # a straight line can follow a long tail
        rows, x = np.arange(len(degrees)), np.clip(points.T, -reach, reach)
        before, now = values[0], (x - centres[0]) / norms[1]
        for k in range(1, degrees.max()):
            going_on = degrees[rows] > k
            if not going_on.all():
                rows, x, before, now = (a[going_on] for a in (rows, x, before, now))
            after = ((x - centres[k, rows]) * now - norms[k, rows] * before) / norms[k + 1, rows]
            values[k + 1, rows] = np.clip(after, -caps[k + 1, rows], caps[k + 1, rows])
            before, now = now, after
        return values


def orthonormal_basis(coordinates: Coordinates) -> Basis:
    x, weights = coordinates.on_bulk, coordinates.weights
    centres, norms, caps = np.zeros((3, len(x), _HIGHEST_DEGREE + 1))
    highest = np.zeros(len(x), dtype=int)
    before, now = np.zeros_like(x), np.ones_like(x)
    for k in range(_HIGHEST_DEGREE):
        centres[:, k] = (x * now**2) @ weights
        after = (x - centres[:, [k]]) * now - norms[:, [k]] * before
        norm = np.sqrt(after**2 @ weights)
        peak = np.abs(after).max(axis=1) / np.maximum(norm, _FEW_VALUES)
        # Past peak^2 = draws, one draw in the tail would decide a coefficient alone.
        supported = (norm > _FEW_VALUES) & ((peak**2 < coordinates.draws) | (k < 2))
        highest += (highest == k) & supported
        allowed = highest > k
        norms[:, k + 1] = np.where(allowed, norm, 1)
        caps[:, k + 1] = allowed * peak * (_SQUARE_OVERSHOOT if k == 1 else _OVERSHOOT)
        before, now = now, after * (allowed / norms[:, k + 1])[:, None]
    return Basis(centres, norms, caps, _REACH * np.abs(x).max(axis=1), highest)
