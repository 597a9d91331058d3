"""Array types and helpers that every layer uses."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def chunks(n: int, width: int, cells: int = 2**16) -> Iterator[slice]:
    """Cut `n` rows of `width` numbers into slices of about `cells` numbers."""
    step = max(1, cells // max(1, width))
    return (slice(start, min(start + step, n)) for start in range(0, n, step))


def subset_members(codes: Array, d: int) -> Array:
    """Return a `(len(codes), d)` mask of each subset's members. Bit i of a code is member i."""
    return (codes[:, None] >> np.arange(d) & 1).astype(bool)


def places(perms: Array) -> Array:
    """Return the place of each input in each of `(..., d)` permutations, which inverts them."""
    result, d = np.empty(perms.shape, perms.dtype), perms.shape[-1]
    starts = d * np.arange(perms.size // max(d, 1))
    for place in range(d):  # a long column at a time, which is quickest for few inputs
        result.ravel()[starts + perms[..., place].ravel()] = place
    return result


def as_slice(rows: Array) -> Array | slice:
    """Return positions as a slice if they follow each other, so that NumPy makes no copy."""
    is_range = len(rows) and (np.diff(rows) == 1).all()
    return slice(rows[0], rows[-1] + 1) if is_range else rows


def totals_by(unit: Array, terms: Array, count: int | None = None) -> Array:
    """Add `(n, ...)` terms within units, which are numbered from 0 to `count` - 1."""
    from scipy.sparse import csr_array

    n, count = len(unit), unit.max() + 1 if count is None else count
    membership = csr_array((np.ones(n), (unit, np.arange(n))), shape=(count, n))
    return (membership @ terms.reshape(n, -1)).reshape(count, *terms.shape[1:])
