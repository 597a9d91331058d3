"""A law as R's pair of functions `Xall` and `Xset`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks as check
from .._arrays import Array
from ._labels import has_labels
from ._redraw import redrawn
from ._sampler import Sampler


def law_callbacks(
    sampler: Sampler, names: list[str], sample: Callable[..., Array], rng: np.random.Generator
) -> tuple[Callable[..., Array], ...]:
    """Return `Xall`, which draws from the joint law, and `Xset`, which draws conditionally.

    `Xset(n, Sj, Sjc, xjc)` gives `(n, len(Sj))` draws of the inputs `Sj`, given that the inputs
    `Sjc` have the values `xjc`.
    """
    if has_labels(sampler.margins):
        raise ValueError("`callbacks` give numbers, not labels. Give this law as `distribution`.")

    def Xall(n: int) -> Array:
        return sample(n, rng)

    def Xset(n: int, Sj: Any, Sjc: Any = None, xjc: Any = None) -> Array:
        wanted, point = check.members("Sj", Sj, names), sample(1, rng)
        held = [] if Sjc is None else check.members("Sjc", Sjc, names)
        given = np.ravel(check.finite("xjc", xjc if held else []))
        if len(given) != len(held):
            raise ValueError(f"`xjc` has {len(given)} values for {len(held)} inputs in `Sjc`.")
        point[0, held] = given
        is_held, z = np.isin(sampler.free, held), sampler.scores(point)
        # The held inputs come first in the order, so that the others are drawn given them.
        rank = np.where(is_held, 0, sampler.p)[None] + np.arange(sampler.p)
        e = rng.standard_normal((1, check.count("n", n), sampler.p))
        if sampler.direct:
            e[..., is_held] = sampler.decouple(z[None], rank)[..., is_held]
            return sampler.with_fixed(sampler.draw(e, rank)[0])[:, wanted]
        start = np.repeat(z, e.shape[1], axis=0)
        scores, stuck = redrawn(
            sampler, start, sampler.joint(e[0]), is_held[None, None], rank[None]
        )
        if stuck.any():  # with no draw of its own to stay at, a row goes on until it is allowed
            scores[stuck] = _persistently(sampler, z, is_held, rank, int(stuck.sum()), rng)
        return sampler.with_fixed(sampler.values(scores[:, 0]))[:, wanted]

    return Xall, Xset


def _persistently(
    sampler: Sampler, z: Array, held: Array, rank: Array, n: int, rng: np.random.Generator
) -> Array:
    """Return `(n, 1, p)` allowed scores that keep what is `held` of the `(1, p)` scores `z`.

    It makes many more attempts than `n`, and keeps the first that succeed.
    """
    second = sampler.joint(rng.standard_normal((100 * n + 1000, sampler.p)))
    scores, stuck = redrawn(
        sampler, np.repeat(z, len(second), 0), second, held[None, None], rank[None]
    )
    if np.count_nonzero(~stuck) < n:
        raise ValueError("`where` allows almost no row with the values `xjc`.")
    return scores[~stuck][:n]
