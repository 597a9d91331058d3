"""Conditional draws: what the estimators need from an input law."""

import copy

import numpy as np

from .._arrays import Array, chunks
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
        for block in self.blocks:
            columns = _as_slice(block.members)
            e[..., columns] = block.couple(e[..., columns], np.argsort(rank[:, columns]))
        return e

    def decouple(self, z: Array, rank: Array) -> Array:
        """Turn dependent scores into innovations, in place."""
        for block in self.blocks:
            columns = _as_slice(block.members)
            z[..., columns] = block.decouple(z[..., columns], np.argsort(rank[:, columns]))
        return z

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


def _as_slice(members: Array) -> Array | slice:
    """Neighbouring columns as a slice, which NumPy reads without a copy."""
    return slice(members[0], members[-1] + 1) if (np.diff(members) == 1).all() else members
