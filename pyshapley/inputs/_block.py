"""What a dependence must provide: its Rosenblatt transforms, for many rows and orders at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Protocol

import numpy as np

from .._arrays import Array


class Conditional(Protocol):
    """In each of `n` rows, the law of one input given those before it."""

    def innovation(self, score: Array) -> Array: ...

    def score(self, innovation: Array) -> Array: ...


Conditionals = Callable[[Array, Array], Conditional]  # from (n, k) scores, and each row's place


class Block(ABC):
    """Inputs that depend on each other and on no other.

    Both maps take `(m, r, k)` arrays and `m` orders of the block's `k` inputs, and keep the
    block's own column order. Column i of the innovations `e` is the standard normal noise that
    input i adds to those before it, so rows that share their first innovations share those inputs.
    """

    members: Array  # increasing

    @abstractmethod
    def couple(self, e: Array, order: Array) -> Array:
        """Dependent scores from innovations: the inverse Rosenblatt transform."""

    @abstractmethod
    def decouple(self, z: Array, order: Array) -> Array:
        """Innovations from dependent scores: the Rosenblatt transform."""

    def joint(self, e: Array) -> Array:
        """`(n, k)` dependent scores from independent normals, where no order matters."""
        return self.couple(e[None], np.arange(e.shape[1])[None])[0]

    @abstractmethod
    def restricted(self, kept: Array) -> list["Block"]:
        """The blocks that remain when only the members marked in `kept` are random."""

    def row_seconds(self) -> float:
        """Roughly what a row of a shared design takes, beyond a Gaussian copula's time."""
        return 0.0

    def conditionals(self, order: Array) -> Conditionals:
        """For `(n, k)` orders, one to a row."""
        return partial(_ByTransforms, self, order)


@dataclass
class _ByTransforms:
    block: Block
    order: Array
    z: Array
    place: Array

    def innovation(self, score: Array) -> Array:
        return self._through(self.block.decouple, self.z.copy(), score)

    def score(self, innovation: Array) -> Array:
        e = self.block.decouple(self.z[:, None].copy(), self.order)[:, 0]
        return self._through(self.block.couple, e, innovation)

    def _through(self, transform: Callable[..., Array], values: Array, own: Array) -> Array:
        rows = np.arange(len(values))
        cells = rows, self.order[rows, self.place]
        values[cells] = own
        return transform(values[:, None], self.order)[:, 0][cells]


def distinct_orders(order: Array) -> tuple[Array, Array]:
    """The different rows of `order`, and which of them each row is."""
    m, k = order.shape
    if k > 15 or m == 1:  # the key would overflow, and repeats are too rare to matter
        return order, np.arange(m)
    keys = np.ravel_multi_index(tuple(order.T), (k,) * k)
    if k > 5:
        _, first, which = np.unique(keys, return_index=True, return_inverse=True)
        return order[first], which
    seen = np.bincount(keys) > 0  # few keys, so a table beats sorting
    orders = np.column_stack(np.unravel_index(np.flatnonzero(seen), (k,) * k))
    return orders, (np.cumsum(seen) - 1)[keys]


def reordered(values: Array, order: Array) -> Array:
    """`(m, r, k)` values with their columns in the `m` orders."""
    if order.shape[1] == 2:  # far quicker than indexing along so short an axis
        return np.where(order[:, None, :1] == 0, values, values[..., ::-1])
    return np.take_along_axis(values, order[:, None, :], axis=-1)
