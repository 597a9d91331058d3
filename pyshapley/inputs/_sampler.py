"""Conditional draws: what the estimators need from an input law."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array, as_slice, chunks
from .._messages import listing
from .._progress import progress_bar
from ._block import Block
from ._elliptical import Gaussian
from ._margins import Margin

_WORTH_A_BAR, _BETWEEN_UPDATES = 2.0, 0.5  # seconds


class Sampler:
    """Maps between innovations, dependent scores and values of the `p` inputs that are random.

    Fixed inputs are left out until `with_fixed`, so that no model run is spent on varying them.
    Arrays are `(m, r, p)`: `r` rows for each of `m` orders. `rank[j, i]` is the place of input i
    in order j; only comparisons between ranks matter. `Block` explains the innovations.

    These maps are those of the law without its `constraint`, and with the scores of discrete inputs
    in sight. Where that is not the law itself, it is not `direct`, and `_redraw` builds on them.
    """

    constraint: Callable[[Array], Array] | None = None  # which of some (n, d) rows are allowed
    allowed_share = 1.0

    def __init__(self, margins: list[Margin], blocks: list[Block], names: list[str]) -> None:
        self.margins = margins
        random = np.array([not margin.fixed for margin in margins])
        self.free = np.flatnonzero(random)
        self.p = len(self.free)
        self.blocks = [
            copy.copy(part) for block in blocks for part in block.restricted(random[block.members])
        ]
        for block in self.blocks:
            tied = [names[i] for i in block.members if margins[i].discrete]
            if (
                len(tied) > 1
                and type(block) is Gaussian
                and np.linalg.eigvalsh(block.matrix)[0] < 1e-10
            ):
                raise ValueError(
                    f"The discrete inputs {listing(tied)} are tied by a singular matrix, under "
                    "which their classes cannot be held. Weaken it a little, or make them one "
                    "input."
                )
            block.members = np.searchsorted(self.free, block.members)

    @property
    def tied_classes(self) -> list[int]:
        """The discrete inputs that depend on others."""
        return [
            int(i) for b in self.blocks for i in self.free[b.members] if self.margins[i].discrete
        ]

    @property
    def direct(self) -> bool:
        return self.constraint is None and not self.tied_classes

    def require_direct(self, method: str, names: list[str]) -> None:
        if not self.direct:
            classes = listing(names[i] for i in self.tied_classes)
            tied = f"the discrete input {classes} depends on others"
            raise ValueError(
                f"`{method}` needs a Rosenblatt transform, which this law does not have: "
                f"{'it has a constraint, `where`' if self.constraint else tied}. Use "
                "`shapleyEffects`, or `shapleyPermEx`."
            )

    def allows(self, z: Array) -> Array:
        """For `(n, p)` dependent scores."""
        if self.constraint is None:
            return np.ones(len(z), dtype=bool)
        return self.constraint(self.with_fixed(self.values(z.copy())))

    def row_seconds(self) -> float:
        """Roughly what a row of a shared design takes, beyond a Gaussian copula's time."""
        total = 0.0 if self.direct else 2e-7 * self.p
        for block in self.blocks:
            classes = sum(self.margins[i].discrete for i in self.free[block.members])
            own = block.row_seconds() + (not self.direct) * 2e-7 * len(block.members)
            total += own * (1 + classes + 2 * classes * (classes - 1))
        return total / self.allowed_share

    def cells_per_row(self) -> int:
        """The numbers that a row with an order of its own holds while it is conditioned."""
        sizes = (np.size(getattr(b, "covariances", 0)) + len(b.members) ** 2 for b in self.blocks)
        return 8 * self.p + 2 * max(sizes, default=0)

    def pace(self, rows: int, cells: int, progress: bool | None = None) -> tuple[Any, int]:
        """A bar for drawing `rows` if that is long, and the numbers to draw between updates."""
        seconds = self.row_seconds() if rows > 100 else 0.0
        bar = progress_bar(progress if seconds * rows > _WORTH_A_BAR else False, rows, "draw")
        return bar, int(min(cells, _BETWEEN_UPDATES / (seconds + 1e-30) * self.p))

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

    def draw(self, e: Array, rank: Array | None = None, bar: Any = None) -> Array:
        """Turn innovations into values in place, a piece at a time to bound the memory used."""
        rank = np.arange(self.p)[None] if rank is None else rank
        # Long columns, since SciPy's margins cost per call.
        own_bar, cells = self.pace(
            e[..., 0].size, max(2**16, 2**12 * self.p), None if bar is None else False
        )
        with own_bar:
            for orders in chunks(len(e), e[0].size, cells):
                for rows in chunks(e.shape[1], self.p, cells):
                    done = self.values(self.couple(e[orders, rows], rank[orders]))
                    (own_bar if bar is None else bar).update(done[..., 0].size)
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
