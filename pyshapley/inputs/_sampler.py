"""Conditional draws: what the estimators need from an input law."""

import copy
from collections.abc import Callable

import numpy as np

from .._arrays import Array, as_slice, chunks
from .._messages import listing
from ._elliptical import Block
from ._margins import Margin


class Sampler:
    """Maps between innovations, dependent scores and values of the `p` inputs that are random.

    Fixed inputs are left out until `with_fixed`, so that no model run is spent on varying them.
    Arrays are `(m, r, p)`: `r` rows for each of `m` orders. `rank[j, i]` is the place of input i
    in order j; only comparisons between ranks matter. `Block` explains the innovations.
    """

    def __init__(self, margins: list[Margin], blocks: list[Block], names: list[str]) -> None:
        self.margins = margins
        random = np.array([not margin.fixed for margin in margins])
        self.free = np.flatnonzero(random)
        self.p = len(self.free)
        self.blocks = [
            copy.copy(part) for block in blocks for part in block.restricted(random[block.members])
        ]
        tied = [names[i] for block in self.blocks for i in block.members if margins[i].discrete]
        if tied:
            raise ValueError(
                f"The discrete input {listing(tied)} depends on other inputs. Holding its latent "
                "variable tells more than holding its value, so the indices would be wrong. Make "
                "it independent, write `Xall` and `Xset`, or use `shapleysobol_knn` on a sample."
            )
        for block in self.blocks:
            block.members = np.searchsorted(self.free, block.members)

    def couple(self, e: Array, rank: Array) -> Array:
        """Turn innovations into dependent scores, in place."""
        return self._by_block(e, rank, [block.couple for block in self.blocks])

    def decouple(self, z: Array, rank: Array) -> Array:
        """Turn dependent scores into innovations, in place."""
        return self._by_block(z, rank, [block.decouple for block in self.blocks])

    def _by_block(self, values: Array, rank: Array, maps: list[Callable[..., Array]]) -> Array:
        for block, transform in zip(self.blocks, maps):
            columns = as_slice(block.members)
            own = rank[:, columns]
            if len(block.members) > 3:
                values[..., columns] = transform(values[..., columns], np.argsort(own))
                continue
            # NumPy is slow along very short axes, so small blocks go a column at a time.
            place = [sum(other < column for other in own.T) for column in own.T]
            order = [sum(i * (at == j) for i, at in enumerate(place)) for j in range(len(place))]
            result = transform(values[..., columns], np.transpose(order))
            for j, column in enumerate(block.members):
                values[..., column] = result[..., j]
        return values

    def joint(self, e: Array) -> Array:
        """Turn `(n, p)` independent normals into dependent scores, in place."""
        for block in self.blocks:
            e[:, block.members] = block.joint(e[:, block.members])
        return e

    def values(self, z: Array) -> Array:
        """Turn dependent scores into the inputs' values, in place."""
        for column, i in enumerate(self.free):
            z[..., column] = self.margins[i].from_score(z[..., column])
        return z

    def scores(self, x: Array) -> Array:
        """The dependent scores of `(n, d)` points."""
        z = np.empty((len(x), self.p))
        for column, i in enumerate(self.free):
            z[:, column] = self.margins[i].to_score(x[:, i])
        return z

    def draw(self, e: Array, rank: Array | None = None) -> Array:
        """Turn innovations into values in place, a piece at a time to bound the memory used."""
        rank = np.arange(self.p)[None] if rank is None else rank
        cells = max(2**16, 2**12 * self.p)  # long columns, since SciPy's margins cost per call
        for orders in chunks(len(e), e[0].size, cells):
            for rows in chunks(e.shape[1], self.p, cells):
                self.values(self.couple(e[orders, rows], rank[orders]))
        return e

    def with_fixed(self, values: Array) -> Array:
        """The `(n, d)` design made of `(n, p)` values and the fixed inputs."""
        if self.p == len(self.margins):
            return values
        X = np.tile(
            [margin.mean if margin.fixed else 0.0 for margin in self.margins], (len(values), 1)
        )
        X[:, self.free] = values
        return X
