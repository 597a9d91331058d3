"""The numerators of a sparse surrogate's indices, by Monte Carlo on the surrogate alone.

A pilot sample ranks the players of the families that it reads. The largest of them then get a far
longer sample than the others, since their errors are the ones that show.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Array, chunks
from .._threads import on_threads
from ..designs._shared import of_mixes
from ..surrogates.sparse._cross_fit import FOLDS
from ._rows import Pairs, SurrogateRows, steps_of

BATCHES = 4 * FOLDS  # of pairs; batch b evaluates the surrogate of the fold b mod FOLDS
LARGEST = 24  # players, which get the longer sample
_CELLS_AT_ONCE = 2**24
# Each sample's seconds of work on one core, and the fewest and the most pairs of a batch.
_PILOT, _OF_OTHERS, _OF_LARGEST = (1.5, 6, 64), (3.0, 12, 512), (3.0, 32, 2048)
_SHARED_SECONDS = 14.0  # more, which the two share in proportion to their effects
_GAP_SHARE = 4  # one pair in so many also measures where the folds' surrogates differ


class Integral(NamedTuple):
    """Means over the pairs, as quadratic forms in the m components."""

    by_batch: Array
    """`(BATCHES, 3, q, m, m)`: the numerators of the three tables."""
    beyond: Array
    """`(3, q, m, m)`: the part of them that comes from values beyond the responses seen."""
    gaps: Array
    """`(3, q, m, m)`: the numerators for the difference between two folds' surrogates."""
    mean: Array
    """The `(m,)` means of the components."""
    largest: Array
    """The players that got the longer sample."""
    points: int


def integral(rows: SurrogateRows, loadings: Array, seed: int) -> Integral:
    """Integrate the surrogates of all the folds. The `(m, k)` `loadings` give the outputs."""
    m, largest, points, of_others = len(loadings), rows.players, 0, 0.0
    forms, mean = np.zeros((BATCHES, 3, 3, rows.q, m, m)), np.zeros(m)

    def sampled(
        chosen: Array, limits: tuple[float, int, int], share: float, number: int
    ) -> tuple[Array, Array]:
        nonlocal points
        size = affordable(rows, chosen, BATCHES, limits[0] + share * _SHARED_SECONDS, *limits[1:])
        points += BATCHES * size * (2 + 4 * len(chosen))
        jobs = [(chosen, size, b % FOLDS, [seed, number, b]) for b in range(BATCHES)]
        of_batches, means = zip(*on_threads(lambda job: _batch(rows, *job), jobs))
        return np.array(of_batches), np.mean(means, axis=0)

    if len(rows.players) > LARGEST:
        # The pilot is not used again, since the players that it puts last are too low in it.
        effects = np.abs(
            of_mixes(sampled(rows.players, _PILOT, 0, 0)[0][:, 0, 0].mean(axis=0), loadings)
        )
        shares = np.max(effects / (effects.sum(axis=0) + 1e-300), axis=1)
        largest, others = map(np.sort, np.split(rows.players[np.argsort(-shares)], [LARGEST]))
        of_others = shares[np.isin(rows.players, others)].sum() / (shares.sum() + 1e-300)
        forms[:, :, :, others] = sampled(others, _OF_OTHERS, of_others, 1)[0]
    if len(largest):
        forms[:, :, :, largest], mean = sampled(largest, _OF_LARGEST, 1 - of_others, 2)
    beyond, gaps = forms[:, 1:].mean(axis=0)
    return Integral(forms[:, 0], beyond, gaps, mean, largest, points)


def affordable(
    rows: SurrogateRows, chosen: Array, batches: int, seconds: float, fewest: int, most: int
) -> int:
    """The pairs in each of so many batches, for about that many seconds of work."""
    return int(np.clip(seconds / rows.seconds(chosen) / batches, fewest, most))


def surrogate_features(
    rows: SurrogateRows, chosen: Array, size: int, seed: list[int], first: Array | None = None,
    cells: int | None = None,
) -> Iterator[tuple[Pairs, Array]]:  # fmt: skip
    """Yield a few pairs at a time, with the `(read, pairs x rows)` features of their rows."""
    rng = np.random.default_rng(seed)
    for part in chunks(size, cells or rows.cells(chosen), _CELLS_AT_ONCE):
        pairs = rows.pairs(part.stop - part.start, rng)
        u = rows.features(pairs, chosen, None if first is None else first[part])
        yield pairs, u.reshape(len(u), -1)


def _batch(
    rows: SurrogateRows, chosen: Array, size: int, fold: int, seed: list[int]
) -> tuple[Array, Array]:
    """One batch's numerators, their part beyond the runs and the gaps; and the components' mean."""
    fit, width, mean = rows.fit, 2 + 4 * len(chosen), np.zeros(rows.fit.seen.shape[1])
    totals, compared = np.zeros((3, 3, len(chosen), *(fit.seen.shape[1],) * 2)), 0
    for pairs, u in surrogate_features(rows, chosen, size, seed):
        keys = pairs.keys[:, chosen]
        g = fit.at_features(u, fold).astype(np.float32).reshape(len(keys), width, -1)
        totals[0] += steps_of(g, keys).forms()
        mean += g[:, :2].sum(axis=(0, 1)) / (2 * size)
        within = np.clip(g, *fit.seen.astype(np.float32))
        passing = (within != g).any(axis=(1, 2))
        if passing.any():
            totals[1] += steps_of(g[passing], keys[passing]).forms()
            totals[1] -= steps_of(within[passing], keys[passing]).forms()
        some = -(-len(keys) // _GAP_SHARE)
        other = fit.at_features(u[:, : some * width], (fold + 1) % FOLDS).reshape(some, width, -1)
        totals[2] += steps_of(g[:some] - other, keys[:some]).forms()
        compared += some
    return totals / np.reshape([size, size, compared], (3, 1, 1, 1, 1)), mean
