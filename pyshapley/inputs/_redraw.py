"""Conditional draws for laws that have no Rosenblatt transform: tied classes, and constraints.

Under a constraint, drawing from the law without it until a row is allowed is exact.
"""

import zlib

import numpy as np

from .._arrays import Array, chunks
from ._block import Block
from ._classes import Classes, within_classes
from ._sampler import Sampler

_TRIES = 400  # over the share of rows that are allowed; a row that fails them all stays as it was
_ROWS_AT_ONCE, _MOST_CELLS = 4096, 2**22


def generator_of(values: Array) -> np.random.Generator:
    """Further randomness that is the same whenever these normal draws are, up to round-off."""
    return np.random.default_rng(zlib.crc32(np.round(values.ravel()[:8], 4).tobytes()))


def allowed_draws(sampler: Sampler, e: Array) -> Array:
    """Dependent scores from `(n, p)` normals; a row that is not allowed gives way to another."""
    rng = generator_of(e)
    z = sampler.joint(e)
    if sampler.constraint is not None:
        missing = np.flatnonzero(~sampler.allows(z))
        while len(missing):
            count = int(
                min(1.2 * len(missing) / sampler.allowed_share + 16, _MOST_CELLS / sampler.p)
            )
            spare = sampler.joint(rng.standard_normal((count, sampler.p)))
            spare = spare[sampler.allows(spare)][: len(missing)]
            z[missing[: len(spare)]], missing = spare, missing[len(spare) :]
    return z


def redrawn(
    sampler: Sampler, first: Array, second: Array, held: Array, rank: Array
) -> tuple[Array, Array]:
    """`(n, runs, p)` scores that keep what is `held` of `first`; and the rows that found no draw.

    `first` holds `n` draws of the law, and `second` as many of the law without its constraint. The
    runs of a pair share their randomness, so that they differ little. `held` and `rank`, which
    orders the inputs on each side, broadcast to the result.
    """
    n, p = first.shape
    runs, rng = np.broadcast_shapes(held.shape, rank.shape)[1], generator_of(second)
    held, rank = (np.broadcast_to(a, (n, runs, p)) for a in (held, rank))
    z, stuck = np.empty((n, runs, p)), np.zeros((n, runs), dtype=bool)
    for pairs in chunks(n, runs * sampler.cells_per_row(), _MOST_CELLS):
        own = first[pairs], second[pairs], held[pairs].reshape(-1, p), rank[pairs].reshape(-1, p)
        found, failed = _until_allowed(sampler, *own, rng)
        z[pairs], stuck[pairs] = found.reshape(-1, runs, p), failed.reshape(-1, runs)
    return z, stuck


def _until_allowed(
    sampler: Sampler,
    first: Array,
    second: Array,
    held: Array,
    rank: Array,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    pair = np.arange(len(held)) // (len(held) // len(first))
    z, waiting = first[pair], np.array(~held.all(axis=1))
    rows, draw, fresh, tries = np.flatnonzero(waiting), pair[waiting], second, 0
    copies = 1
    while len(rows) and tries < _TRIES / sampler.allowed_share:
        tried = np.repeat(rows, copies)
        found = _once(sampler, z[tried], fresh, draw, held[tried], rank[tried], rng)
        allowed = sampler.allows(found).reshape(len(rows), copies)
        done, which = allowed.any(axis=1), allowed.argmax(axis=1)
        z[rows[done]] = found.reshape(len(rows), copies, -1)[done, which[done]]
        waiting[rows[done]], rows, tries = False, rows[~done], tries + copies
        if len(rows):
            # The fewer rows are left, the more tries each gets at once.
            copies = int(np.clip(_ROWS_AT_ONCE // len(rows), 1, 2 * tries))
            pairs, place = np.unique(pair[rows], return_inverse=True)
            draw = (place[:, None] * copies + np.arange(copies)).ravel()
            fresh = sampler.joint(rng.standard_normal((len(pairs) * copies, sampler.p)))
    return z, waiting


def _once(
    sampler: Sampler, z: Array, fresh: Array, draw: Array, held: Array, rank: Array,
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    """Without the constraint. Row i takes its innovations from `fresh[draw[i]]`."""
    result = np.where(held, z, fresh[draw])
    for block in sampler.blocks:
        own = held[:, block.members]
        rows = np.flatnonzero(own.any(axis=1) & ~own.all(axis=1))
        if len(rows):
            cells = np.ix_(rows, block.members)
            other = fresh[np.ix_(draw[rows], block.members)]
            result[cells] = _in_block(
                sampler, block, z[cells], other, own[rows], rank[cells], draw[rows], rng
            )
    return result


def _in_block(
    sampler: Sampler, block: Block, z: Array, other: Array, held: Array, rank: Array, draw: Array,
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    margins = [sampler.margins[i] for i in sampler.free[block.members]]
    in_class = held & [margin.discrete for margin in margins]
    # Held values come first, then held classes, then what is drawn.
    order, latent = np.lexsort((rank, np.where(held, in_class, 2))), z
    if in_class.any():
        low, high = np.stack([m.bounds(column) for m, column in zip(margins, z.T)], axis=-1)
        stop = held.sum(axis=1)
        classes = Classes(order, stop - in_class.sum(axis=1), stop, low, high)
        latent = within_classes(block, z, classes, draw, rng)
    e = block.decouple(np.stack([latent, other], axis=1), order)
    return np.where(held, z, block.couple(np.where(held, e[:, 0], e[:, 1])[:, None], order)[:, 0])
