"""Indices and intervals from the `sums` and `shares` of a shared design."""

from collections.abc import Iterator

import numpy as np

from .._arrays import Array, chunks
from ..intervals._delta import scrambling_summary
from ..intervals._statistic import Rows, Statistic
from ..intervals._summary import Summary
from ..intervals._tails import widened_for_tails


def summarise(sums: Array, shares: Array, conf: float) -> Summary:
    """`sums` is `(points, scramblings, 3 q + 1, k)`, and `shares` the same with k = 1."""
    means = np.concatenate(np.broadcast_arrays(sums.mean(axis=0), shares.mean(axis=0)), axis=1)
    summary = scrambling_summary(Statistic([Rows(means)], _indices), conf)
    return widened_for_tails(summary, _influences(sums, shares), len(means), conf)


def _indices(mean: Array) -> Array:
    ratios = np.divide(*np.split(mean, 2, axis=-2))
    return np.stack(np.split(ratios[..., :-1, :] / ratios[..., -1:, :], 3, axis=-2), -3)


def _influences(sums: Array, shares: Array) -> Iterator[Array]:
    """What each pair adds to the linearised indices, a few pairs at a time."""
    sums, shares = (a.reshape(-1, *a.shape[2:]) for a in (sums, shares))
    share = shares.mean(axis=0)
    share[share == 0] = np.nan
    ratios = sums.mean(axis=0) / share
    variance = np.where(ratios[-1] == 0, np.nan, ratios[-1])
    for part in chunks(len(sums), ratios.size, 2**18):
        gaps = (sums[part] - ratios * shares[part]) / (share * variance)
        effects = gaps[:, :-1] - ratios[:-1] / variance * gaps[:, -1:]
        yield effects.reshape(len(effects), 3, -1, effects.shape[-1])
