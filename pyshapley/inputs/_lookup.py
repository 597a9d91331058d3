"""A slow function of a normal score, as a polynomial on each of many short cells.

A cell is built when it is first needed, and checked. Where it errs, as across a kink or a jump,
and beyond the last cell, the function itself answers. So a value never depends on earlier calls.
"""

from collections.abc import Callable

import numpy as np

from .._arrays import Array, chunks

_REACH, _CELLS_PER_UNIT, _DEGREE = 6, 64, 4
_CELLS = 2 * _REACH * _CELLS_PER_UNIT
_NODES = (1 - np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)) / 2  # Chebyshev and Lobatto's
_CHECKS = np.array([0.31, 0.69])  # near the peaks of the error
_TOLERANCE = 2e-11
_ALL_AT_ONCE = 2000  # scores, from which every cell is worth building


class Lookup:
    """`exact` is monotone."""

    def __init__(self, exact: Callable[[Array], Array]) -> None:
        self.exact = exact
        # A first and a last column stand for all that is out of reach.
        self.coefficients = np.full((_DEGREE + 1, _CELLS + 2), np.nan)
        self.tried = np.r_[True, np.zeros(_CELLS, dtype=bool), True]
        self.ends: Array | None = None

    def __call__(self, z: Array) -> Array:
        flat = np.ravel(z)
        if not self.tried.all():
            self._build(np.arange(_CELLS + 2) if len(flat) >= _ALL_AT_ONCE else _located(flat)[0])
        x = np.empty(len(flat))
        for part in chunks(len(flat), 1, 2**13):
            cell, within = _located(flat[part])
            own = self.coefficients[-1].take(cell)
            for row in self.coefficients[-2::-1]:
                own *= within
                own += row.take(cell)
            x[part] = own
        if self.ends is not None:  # round-off must not leave the law's support
            np.clip(x, *self.ends, out=x)
        missing = np.flatnonzero(np.isnan(x))
        if len(missing):
            x[missing] = self.exact(flat[missing].astype(float))
        return x.reshape(np.shape(z))

    def _build(self, cells: Array) -> None:
        cells = np.unique(cells[~self.tried[cells]])
        if not len(cells):
            return
        if self.ends is None:
            self.ends = np.sort(self.exact(np.array([-_REACH, _REACH], dtype=float)))
        scores = (cells - 1 + np.r_[_NODES, _CHECKS][:, None]) / _CELLS_PER_UNIT - _REACH
        at_nodes, at_checks = np.split(
            self.exact(scores.ravel()).reshape(scores.shape), [_DEGREE + 1]
        )
        # From the cell's first value, so that a constant is exact. Summed by hand, since the last
        # digit of a matrix product depends on its size.
        inverse = np.linalg.inv(np.vander(_NODES, increasing=True))
        found = np.sum([np.outer(w, v - at_nodes[0]) for w, v in zip(inverse.T, at_nodes)], axis=0)
        found[0] = at_nodes[0]
        error = np.abs(np.polynomial.polynomial.polyval(_CHECKS, found).T - at_checks).max(axis=0)
        # Digits count from 0 and from either end of the law; across 0, from the cell's own rise.
        size = np.abs(at_nodes[0] - np.r_[0, self.ends][:, None]).min(axis=0)
        scale = np.maximum(size, np.abs(at_nodes[-1] - at_nodes[0]))
        allowed = _TOLERANCE * scale + 8 * np.spacing(np.abs(at_nodes[0]))
        self.coefficients[:, cells] = np.where(error <= allowed, found, np.nan)
        self.tried[cells] = True


def _located(z: Array) -> tuple[Array, Array]:
    """Each score's cell, and its place in it from 0 to 1."""
    place = np.multiply(z, _CELLS_PER_UNIT, dtype=float)
    np.clip(place, -_CELLS / 2 - 1, _CELLS / 2, out=place)
    cell = np.floor(place)
    place -= cell
    return cell.astype(np.intp) + (_CELLS // 2 + 1), place
