"""The pick-freeze estimators, as functions of the moments of three samples of responses.

`a` and `b` are independent; `c` shares the input under study with `b`, and all others with `a`.
"""

from collections.abc import Callable
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array
from .._memory import require_design
from ..uncertainty._statistic import Rows, Statistic, spread


class Moments(NamedTuple):
    """Means of the responses and their products, each `(..., inputs, k)` or broadcastable."""

    a: Array
    b: Array
    aa: Array
    bb: Array
    ab: Array
    c: Array
    cc: Array
    ac: Array
    bc: Array


def features(a: Array, b: Array, c: Array) -> Array:
    """Rows whose mean `moments` unpacks, from `(n, g, k)` pairs and `(n, h g, k)` hybrids."""
    n, g, k = a.shape
    hybrids = c.reshape(n, -1, g, k)
    crossed = [(hybrids * parent[:, None]).reshape(c.shape) for parent in (a, b)]
    return np.concatenate([a, b, a * a, b * b, a * b, c, c * c, *crossed], axis=1)


def moments(means: Array, pairs: int) -> Moments:
    shared, own = np.split(means, [5 * pairs], axis=-2)
    repeats = own.shape[-2] // (4 * pairs)
    tiled = (np.tile(part, (repeats, 1)) for part in np.split(shared, 5, axis=-2))
    return Moments(*tiled, *np.split(own, 4, axis=-2))


def variance(m: Moments, n: int) -> Array:
    return spread(m.a, m.aa) * n / (n - 1)


def janon_share(x: Array, xx: Array, c: Array, cc: Array, xc: Array) -> Array:
    """Janon et al. (2014): the mean and the variance come from both samples of the pair."""
    return (xc - ((x + c) / 2) ** 2) / spread((x + c) / 2, (xx + cc) / 2)


# Each gives (first-order, total) for samples of n rows. `offset` is what was subtracted from the
# responses; the two estimators that R does not centre depend on it.
def _janon(m: Moments, n: int, offset: Array | float) -> tuple[Array, Array]:
    return janon_share(m.b, m.bb, m.c, m.cc, m.bc), 1 - janon_share(m.a, m.aa, m.c, m.cc, m.ac)


def _mara(m: Moments, n: int, offset: Array | float) -> tuple[Array, Array]:
    V = spread(m.a, m.aa)
    return (m.bc - m.ab) / V, (m.aa + m.cc - 2 * m.ac) / (2 * V)


def _jansen(m: Moments, n: int, offset: Array | float) -> tuple[Array, Array]:
    scale = n / (2 * n - 1) / variance(m, n)
    return 1 - (m.bb + m.cc - 2 * m.bc) * scale, (m.aa + m.cc - 2 * m.ac) * scale


def _martinez(m: Moments, n: int, offset: Array | float) -> tuple[Array, Array]:
    def correlation(x: Array, xx: Array, xc: Array) -> Array:
        return (xc - x * m.c) / np.sqrt(spread(x, xx) * spread(m.c, m.cc))

    return correlation(m.b, m.bb, m.bc), 1 - correlation(m.a, m.aa, m.ac)


def _sobol2002(m: Moments, n: int, offset: Array | float) -> tuple[Array, Array]:
    def product(xy: Array, x: Array, y: Array) -> Array:
        return xy + offset * (x + y + offset)

    V, unbias = variance(m, n), n / (n - 1)
    first = unbias * product(m.bc, m.b, m.c) - product(m.ab, m.a, m.b)
    return first / V, 1 - (unbias * product(m.ac, m.a, m.c) - (m.a + offset) ** 2) / V


def _sobol2007(m: Moments, n: int, offset: Array | float) -> tuple[Array, Array]:
    V, drift = spread(m.a, m.aa), offset * (m.c - m.a)
    return (m.bc - m.ab + drift) / V, (m.aa - m.ac - drift) / V


ESTIMATORS: dict[str, Callable[[Moments, int, Array | float], tuple[Array, Array]]] = {
    "janon": _janon,
    "mara": _mara,
    "jansen": _jansen,
    "martinez": _martinez,
    "sobol2002": _sobol2002,
    "sobol2007": _sobol2007,
}


def classical_swaps(d: int) -> Array:
    """Which columns of each block come from the second sample: none, all, then each alone."""
    return np.vstack([np.zeros(d), np.ones(d), np.eye(d)]).astype(bool)


def efficient_swaps(d: int, order: int) -> Array:
    """None; then each input alone for totals, or else all but each input, or but each pair."""
    swapped = np.eye(d, dtype=bool) ^ bool(order)
    if order == 2:
        swapped = np.array([swapped[i] & swapped[j] for i, j in combinations(range(d), 2)])
    return np.vstack([np.zeros(d, dtype=bool), swapped])


def hybrids(base: Any, other: Any, swapped: Array) -> Any:
    """For each row of the mask `swapped`, `base` with those columns from `other`, stacked."""
    require_design("the number of rows of `X1` and `X2`", len(swapped) * len(base), base.shape[1])
    if isinstance(base, pd.DataFrame):  # by row and column, so that each column keeps its type
        both, n = pd.concat([base, other], ignore_index=True), len(base)
        rows = (np.arange(n) + n * swapped.T[..., None]).reshape(base.shape[1], -1)
        return pd.DataFrame({name: both[name].array.take(own) for name, own in zip(both, rows)})
    return np.where(swapped[:, None], other, base).reshape(-1, base.shape[1])


def by_row(y: Array, n: int) -> Array:
    """`(n, samples, k)` from the responses to stacked samples of `n` rows."""
    return y.reshape(-1, n, y.shape[1]).swapaxes(0, 1)


def classical_statistic(y: Array, estimator: str, offset: Array) -> Statistic:
    """On `by_row` responses to a, b and each c. Tables: S, T, then the three parts of R's `V`."""
    n = len(y)

    def formula(means: Array) -> Array:
        m = moments(means, 1)
        S, T = ESTIMATORS[estimator](m, n, offset)
        V = variance(m, n)
        parts = {"sobol2002": (V * S, V * (1 - T)), "martinez": (S, 1 - T)}
        return np.stack([S, T, V, *parts.get(estimator, (V * S, V * T))], axis=-3)

    return Statistic([Rows(features(y[:, :1], y[:, 1:2], y[:, 2:]))], formula)


def complete_pairs_statistic(y: Array, known: Array) -> Statistic:
    """Martinez's tables, as above, with each correlation on the rows where both runs are known."""
    n, y = len(y), y * known

    def pair(parent: int) -> list[Array]:
        both = 1.0 * known[:, [parent]] * known[:, 2:]
        x, c = y[:, [parent]] * both, y[:, 2:] * both
        return [both, x, x * x, c, c * c, x * c]

    def correlation(means: Array) -> Array:
        share, *sums = np.split(means, 6, axis=-2)
        x, xx, c, cc, xc = (own / share for own in sums)
        return (xc - x * c) / np.sqrt(spread(x, xx) * spread(c, cc))

    def formula(means: Array) -> Array:
        share, a, aa = (means[..., [j], :] for j in range(3))
        S, rest = map(correlation, np.split(means[..., 3:, :], 2, axis=-2))
        V = spread(a / share, aa / share) * n * share / (n * share - 1) * np.ones_like(S)
        return np.stack([S, 1 - rest, V, S, rest], axis=-3)

    first = [known[:, :1], y[:, :1], y[:, :1] ** 2]
    return Statistic([Rows(np.concatenate([*first, *pair(1), *pair(0)], axis=1))], formula)


def complete_pairs(known: Array) -> Array:
    """`(2, d, k)`: the rows behind each first-order and each total index."""
    return np.stack([np.sum(known[:, [parent]] & known[:, 2:], axis=0) for parent in (1, 0)])


def janon_statistic(a: Array, c: Array, totals: bool) -> Statistic:
    """One table from `(n, 1, k)` responses a and `(n, indices, k)` responses c."""

    def formula(means: Array) -> Array:
        own = np.split(means[..., 2:, :], 3, axis=-2)
        share = janon_share(means[..., :1, :], means[..., 1:2, :], *own)
        return (1 - share if totals else share)[..., None, :, :]

    return Statistic([Rows(np.concatenate([a, a * a, c, c * c, a * c], axis=1))], formula)


def janon_error(a: Array, c: Array, share: Array) -> Array:
    """The asymptotic standard error of Janon et al. (2014), for centred `a`."""
    influence = a * c - share * (a * a + c * c) / 2
    return influence.std(axis=0, ddof=1)[None] / a.var(axis=0, ddof=1) / np.sqrt(len(a) - 1)
