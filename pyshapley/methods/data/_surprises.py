"""Predicting a row's surprise from other rows: by a regression, or by a nearest neighbour.

No prediction uses a row of the same unit. `_law_error.py` says what they are for. In this file
`step` gives the step of an order from which each column is held, and surprises are
`(n, len(steps), k)`.
"""

from itertools import combinations

import numpy as np
from scipy.linalg import solve_triangular

from ..._arrays import Array, totals_by
from ...inputs._empirical import rank_scores
from ._links import indicators, orthonormal
from ._rows import Rows

_MOST_FEATURES, _ROWS_PER_FEATURE = 400, 8
_FEW_VALUES = 5  # a column of numbers with no more gets an indicator for each
_RIDGE, _MOST_LEVERAGE = 1e-5, 0.7
_LEAST_COMPANY = 0.03  # the share of the rows that a fold must have outside a row's units
_NEIGHBOUR_COLUMNS = 60


class Regression:
    """Least squares on a constant and on functions of each `linked` column of the `rows`."""

    def __init__(self, rows: Rows, linked: Array) -> None:
        self.features, self.column_of = _features(rows, linked)
        self.share = rows.weight / rows.weight.sum()
        self.gram = self.features.T @ (self.features * self.share[:, None])
        self.gram += _RIDGE * np.eye(len(self.gram))
        self.shared_units = _shared_units(rows.units)
        self.folds = [np.flatnonzero(rows.fold == fold) for fold in np.unique(rows.fold)]
        # For each row, the share of the rows that are in its fold and outside its units.
        self.company, one = np.empty((len(self.share), 1, 1)), np.ones((1, 1))
        for fold in self.folds:
            constant, weighted = np.ones((len(fold), 1)), self.share[fold, None, None]
            self.company[fold] = self._from_others(constant, one, weighted, fold)

    def __call__(self, step: Array, steps: Array, surprise: Array) -> tuple[Array, Array]:
        """Predict from the held columns: by the rows of all folds, and by those of the same one.

        With the features in the order in which they are held, one Cholesky factor makes them
        orthonormal for every step at once. A row's prediction is the sum of H_ij e_j over the other
        rows j, over the sum of those H_ij, where H is the hat matrix.
        """
        step_of_feature = np.append(step, 0)[self.column_of]  # the constant is always held
        order = np.argsort(step_of_feature, kind="stable")
        order = order[step_of_feature[order] <= steps[-1]]
        factor = np.linalg.cholesky(self.gram[np.ix_(order, order)])
        basis = solve_triangular(factor, self.features.T[order], lower=True, check_finite=False).T
        is_held = (step_of_feature[order, None] <= steps).astype(float)  # (features, steps)

        # A last output of ones gives the sums of H itself.
        weighted = np.dstack([surprise, np.ones(surprise.shape[:2])]) * self.share[:, None, None]
        sums = self._from_others(basis, is_held, weighted, slice(None))
        of_hat = np.maximum(sums[..., -1:], 1 - _MOST_LEVERAGE)
        by_all, by_fold = sums[..., :-1] / of_hat, np.empty_like(surprise)
        for fold in self.folds:
            by_fold[fold] = self._from_others(basis[fold], is_held, weighted[fold, :, :-1], fold)
        by_fold /= of_hat * np.maximum(self.company, _LEAST_COMPANY)
        return by_all, np.where(self.company > _LEAST_COMPANY, by_fold, by_all)

    def _from_others(
        self, basis: Array, is_held: Array, weighted: Array, rows: Array | slice
    ) -> Array:
        """For each of the `rows`, the sum of H_ij e_j over those of them outside its units."""
        coefficients = np.tensordot(basis, weighted, axes=(0, 0)) * is_held[..., None]
        sums = np.tensordot(basis, coefficients, axes=1)
        if not self.shared_units:
            return sums - (basis**2 @ is_held)[..., None] * weighted
        for sign, units in self.shared_units:
            # Only a unit of several rows needs a total.
            _, unit, sizes = np.unique(units[rows], return_inverse=True, return_counts=True)
            alone, shared = sizes[unit] == 1, np.flatnonzero(sizes[unit] > 1)
            sums[alone] -= sign * (basis[alone] ** 2 @ is_held)[..., None] * weighted[alone]
            for place, count in enumerate(is_held.sum(axis=0).astype(int) if len(shared) else []):
                held = basis[shared, :count]
                for output, column in enumerate(weighted[shared, place].T):
                    of_unit = totals_by(unit[shared], held * column[:, None])[unit[shared]]
                    sums[shared, place, output] -= sign * np.einsum("nf,nf->n", held, of_unit)
        return sums


class Neighbours:
    """The nearest row in the held columns, which are compared as normal scores or as labels."""

    def __init__(self, rows: Rows, rng: np.random.Generator) -> None:
        # Ties are broken at random, and a row of the same unit is no neighbour.
        self.apart = 1e-3 * rng.random((len(rows.y), len(rows.y)), dtype=np.float32)
        self.apart[(rows.units[:, None] == rows.units).any(axis=2)] = np.inf
        scores = rank_scores(rows.values).astype(np.float32).T[:_NEIGHBOUR_COLUMNS]
        self.squared_gaps = [
            np.float32(2) * (z[:, None] != z) if is_labels else (z[:, None] - z) ** 2
            for z, is_labels in zip(scores, rows.unordered)
        ]

    def __call__(self, step: Array, steps: Array, surprise: Array) -> Array:
        predicted = np.zeros_like(surprise)
        distances, counted = self.apart.copy(), np.zeros(len(step), dtype=bool)
        for place, level in enumerate(steps):
            for column in np.flatnonzero(((step <= level) & ~counted)[:_NEIGHBOUR_COLUMNS]):
                distances += self.squared_gaps[column]
            counted = step <= level
            if counted.any():
                predicted[:, place] = surprise[distances.argmin(axis=1), place]
        return predicted


def _features(rows: Rows, linked: Array) -> tuple[Array, Array]:
    """A constant and functions of each `linked` column, with the column of each; -1 for none.

    They are the indicators of its labels, or its value and powers of its score, as many as the rows
    afford.
    """
    n, columns = len(rows.y), np.flatnonzero(linked)
    afforded = int(np.clip(min(n / _ROWS_PER_FEATURE, _MOST_FEATURES) / max(len(columns), 1), 1, 4))
    labels = _MOST_FEATURES // max(2 * np.sum(rows.unordered[columns]), 1)
    blocks, column_of = [np.ones((n, 1))], [-1]
    for i, z in zip(columns, rank_scores(rows.values[:, columns]).T):
        column = rows.values[:, i]
        if rows.unordered[i] or len(np.unique(column)) <= min(_FEW_VALUES, afforded + 1):
            block = indicators(column, labels)
        else:
            standard = (column - column.mean()) / (column.std() or 1)
            block = np.column_stack([standard, z**2, z, z**3][:afforded])
        blocks.append(orthonormal(block, rows.weight))
        column_of += [int(i)] * blocks[-1].shape[1]
    return np.hstack(blocks), np.array(column_of)


def _shared_units(units: Array) -> list[tuple[int, Array]]:
    """The groupings and their intersections, with their signs in the rule of inclusion-exclusion.

    The list is empty if every row is a unit of its own.
    """
    if units.shape[1] == 1 and len(np.unique(units)) == len(units):
        return []
    groupings = range(units.shape[1])
    return [
        ((-1) ** (size + 1), np.unique(units[:, chosen], axis=0, return_inverse=True)[1].ravel())
        for size in range(1, len(groupings) + 1)
        for chosen in combinations(groupings, size)
    ]
