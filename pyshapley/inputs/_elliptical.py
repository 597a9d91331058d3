"""Gaussian and Student copulas, conditioned for many rows and many orders at once."""

from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from .._arrays import Array
from ._block import Block, Conditionals, distinct_orders, reordered
from ._matrices import components

_NULL_PIVOT = 1e-12


class Gaussian(Block):
    def __init__(self, members: Array, matrix: Array) -> None:
        self.members, self.matrix = members, matrix

    def couple(self, e: Array, order: Array) -> Array:
        return e @ self._factors(order, invert=False)

    def decouple(self, z: Array, order: Array) -> Array:
        return z @ self._factors(order, invert=True)

    def joint(self, e: Array) -> Array:
        # Principal axes put most variance on few coordinates, which suits Sobol' points.
        variances, axes = np.linalg.eigh(self.matrix)
        return e @ (axes * np.sqrt(np.where(variances > _NULL_PIVOT, variances, 0))).T

    def restricted(self, kept: Array) -> list[Block]:
        members, matrix = self.members[kept], self.matrix[np.ix_(kept, kept)]
        parts = [part for part in components(matrix) if len(part) > 1]
        return [Gaussian(members[part], matrix[np.ix_(part, part)]) for part in parts]

    def conditionals(self, order: Array) -> Conditionals:
        return partial(_Normal, order, self._factors(order, invert=True))

    def _factors(self, order: Array, invert: bool) -> Array:
        """Each order's Cholesky factor, transposed and put back in the block's own order."""
        order, which = distinct_orders(order)
        factor = _cholesky(self.matrix[order[:, :, None], order[:, None, :]])
        if invert:  # an input that those before it determine has the innovation 0
            factor = np.linalg.inv(factor + np.eye(order.shape[1]) * (factor == 0))
        place, each = np.argsort(order), np.arange(len(order))[:, None, None]
        return factor[each, place[:, None, :], place[:, :, None]].take(which, axis=0)


class _Normal:
    """An innovation is linear in its own score, given the earlier ones."""

    def __init__(self, order: Array, inverses: Array, z: Array, place: Array) -> None:
        rows = np.arange(len(z))
        column = order[rows, place]
        weights = inverses[rows, :, column]
        self.slope = weights[rows, column]
        self.start = np.einsum("ni,ni->n", z, weights) - self.slope * z[rows, column]

    def innovation(self, score: Array) -> Array:
        return self.start + self.slope * score

    def score(self, innovation: Array) -> Array:
        return (innovation - self.start) / self.slope


class Student(Block):
    """Given k components, the next is Student with nu + k degrees of freedom and a wider scale."""

    def __init__(self, members: Array, matrix: Array, nu: float) -> None:
        self.members, self.nu, self.linear = members, nu, Gaussian(members, matrix)
        self.degrees = nu + np.arange(len(members))

    def couple(self, e: Array, order: Array) -> Array:
        t = _to_student(reordered(e, order), self.degrees) / np.sqrt(self.degrees)
        radius = self.nu * np.cumprod(1 + t**2, axis=-1) / (1 + t**2)
        spherical = reordered(t * np.sqrt(radius), np.argsort(order))
        return _to_normal(self.linear.couple(spherical, order), self.nu)

    def decouple(self, z: Array, order: Array) -> Array:
        spherical = reordered(self.linear.decouple(_to_student(z, self.nu), order), order)
        radius = np.full_like(spherical, self.nu)
        radius[..., 1:] += np.cumsum(spherical[..., :-1] ** 2, axis=-1)
        e = _to_normal(spherical * np.sqrt(self.degrees / radius), self.degrees)
        return reordered(e, np.argsort(order))

    def row_seconds(self) -> float:
        return 1e-6 * len(self.members)

    def restricted(self, kept: Array) -> list[Block]:
        # Uncorrelated Student inputs still share their scale, so the block never splits.
        matrix = self.linear.matrix[np.ix_(kept, kept)]
        return [Student(self.members[kept], matrix, self.nu)] if len(matrix) > 1 else []


def _cholesky(matrices: Array) -> Array:
    """Lower factors of a stack of semi-definite matrices; a null pivot gives a column of zeros."""
    try:
        factor = np.linalg.cholesky(matrices)
        if np.diagonal(factor, axis1=1, axis2=2).min() ** 2 > _NULL_PIVOT:
            return factor
    except np.linalg.LinAlgError:
        pass
    factor = np.zeros_like(matrices)
    for j in range(matrices.shape[1]):
        column = matrices[:, j:, j] - np.einsum("mik,mk->mi", factor[:, j:, :j], factor[:, j, :j])
        pivot = column[:, :1]
        factor[:, j:, j] = column / np.sqrt(np.where(pivot > _NULL_PIVOT, pivot, np.inf))
    return factor


def _to_student(z: Array, nu: Array | float) -> Array:
    return -np.sign(z) * stdtrit(nu, ndtr(-np.abs(z)))


def _to_normal(t: Array, nu: Array | float) -> Array:
    return -np.sign(t) * ndtri(stdtr(nu, -np.abs(t)))
