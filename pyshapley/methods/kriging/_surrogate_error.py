"""How far a kriging mean's indices may lie from the model's.

Paths alone take the kernel and its parameters for true. So four things are measured, each as the
change in the indices on one small sample:

- paths, scaled so that their variance is that of held-out errors. A path is mean + e; half the
  difference between mean + e and mean - e is the error to first order, and their average shows
  the pull of a path's own noise towards equal shares, which is kept out of the estimate;
- fits that each lack a fold of the runs and have parameters of their own. Their jackknife variance
  owes nothing to the kernel, and counts the uncertainty of the ranges;
- rival kernels and trends, which predict held-out runs almost as well;
- the variance that held-out runs leave unexplained, which belongs to some total indices.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, chunks
from ...designs._shared import SharedDesign, of_mixes
from ...surrogates.kriging._held_out import held_out
from ...surrogates.kriging._paths import COARSE, draw_paths
from ...surrogates.kriging._process import Process
from ...surrogates.kriging._search import afresh, on_searched_rows
from ._integral import Widen

# The paths, the jackknife and the rivals partly measure the same error, so each counts in part.
_PATHS, _JACKKNIFE, _RIVALS = 0.45, 0.33, 0.85
_PULL = 0.25  # the share of the squared pull of the paths that counts as error


class Emulator(NamedTuple):
    """The responses, scaled and centred, are `components @ loadings` but for a variance `left`."""

    processes: list[Process]
    columns: list[int]  # where each of their inputs stands in the law
    loadings: Array  # (m, k)
    left: Array
    noisy: bool  # whether a nugget is noise, which is no error of the surrogate
    complete: bool  # whether the law is discrete, and each of its points is a run

    def mean(self, X: Array) -> Array:
        """`(n, m)` components, centred on their runs."""
        own = X[:, self.columns]
        return np.column_stack([one.mean(own) - one.response.mean() for one in self.processes])

    def seen(self) -> Array:
        """`(2, m)`: their lowest and highest runs."""
        return np.transpose(
            [np.quantile(one.response - one.response.mean(), [0, 1]) for one in self.processes]
        )


class SurrogateError(NamedTuple):
    """Arrays end with the axis of the outputs."""

    variance: Array  # (3 q, k)
    draws: Array  # (nsim, 3 q, k) errors with that variance, one for each path
    unexplained: Array  # the mean squared error at held-out runs
    unresolved: Array  # the part of it that the kernel takes for a noise
    unknown: Array  # the calibrated kriging variance, on average over the law


class _Variants(NamedTuple):
    """Of one component at the sample's rows, less its mean there."""

    paths: Array  # (rows, nsim)
    members: Array  # (rows, folds)
    rivals: Array
    unexplained: float
    unresolved: float
    runs_used: float  # the share of the runs on which the members were fitted


def surrogate_error(
    design: SharedDesign, X: Array, orders: Array, emulator: Emulator, widen: Widen,
    nsim: int, rng: np.random.Generator, advance: Callable[[int], object],
) -> SurrogateError:  # fmt: skip
    """`X` holds the rows of `len(orders)` pairs."""
    mean, parts = emulator.mean(X), []
    counts = np.maximum(design.informs(orders).sum(axis=0), 1)
    seed = rng.integers(2**53)
    for j, process in enumerate(emulator.processes):
        # Outputs that are apart get the same draws, so that none depends on the others.
        own = np.random.default_rng([seed, j * (np.count_nonzero(emulator.loadings[:, 0]) > 1)])
        variants = _variants(process, X[:, emulator.columns], emulator.noisy, nsim, own)
        parts.append(_at_runs_alone(process, variants) if emulator.complete else variants)
        advance(1)

    def indices(y: Array) -> Array:
        """`(v, 3 q, k)` from `(v, rows, m)` components."""
        forms = [design.cross_sums(one.reshape(len(orders), design.runs, -1), orders) for one in y]
        means = widen(of_mixes(np.array(forms), emulator.loadings)) / counts
        return means[:, :-1] / (means[:, -1:] + 1e-300)

    def moved(changes: list[Array], sign: int = 1) -> Array:
        count = max(change.shape[1] for change in changes)
        some = (
            np.stack([c[:, np.arange(count)[part] % c.shape[1]].T for c in changes], axis=-1)
            for part in chunks(count, mean.size, 2**22)
        )
        return np.concatenate([indices(mean + sign * change) for change in some]) - centre

    centre = indices(mean[None])
    up, down = (moved([part.paths for part in parts], sign) for sign in (1, -1))
    first_order, pull = (up - down) / 2, np.mean(up + down, axis=0) / 2
    of_paths, members = np.mean(first_order**2, axis=0), moved([part.members for part in parts])
    jackknife = (len(members) - 1) * members.var(axis=0)
    if emulator.processes[0].warp is None:  # the user's choice, which may not suit the runs
        jackknife += members.mean(axis=0) ** 2
    jackknife *= parts[0].runs_used
    of_rivals = np.mean(moved([part.rivals for part in parts]) ** 2, axis=0)
    variance = _PATHS * of_paths + _JACKKNIFE * jackknife + _PULL * pull**2 + _RIVALS * of_rivals
    first_order -= first_order.mean(axis=0)
    draws = first_order * np.sqrt(variance) / (first_order.std(axis=0, ddof=1) + 1e-300)

    def by_output(variances: list[float]) -> Array:
        return widen(np.array(variances) @ emulator.loadings**2 + emulator.left)

    return SurrogateError(
        variance,
        draws,
        unexplained=by_output([part.unexplained for part in parts]),
        unresolved=by_output([part.unresolved for part in parts]),
        unknown=by_output([float(np.mean(part.paths**2)) for part in parts]),
    )


def _at_runs_alone(process: Process, variants: _Variants) -> _Variants:
    """Where every point is a run, nothing is ever predicted, and held-out runs say nothing.

    The paths and the rivals remain, since a nugget lets the mean pass beside the runs.
    """
    missed = float(np.mean((process.response - process.mean(process.design)) ** 2))
    return variants._replace(members=0 * variants.members, unexplained=missed, unresolved=missed)


def _variants(
    process: Process, X: Array, noisy: bool, nsim: int, rng: np.random.Generator
) -> _Variants:
    part, mean = on_searched_rows(process), process.mean(X)[:, None]
    has_nugget = bool(process.noise.any() and not np.ptp(process.noise))
    tested = held_out(part, has_nugget, partial(afresh, part, has_nugget))
    # The given parameters may be worse than any that the folds find, so their own errors count too.
    left_out = process.response - process.leave_one_out()
    claimed = process.leave_one_out_variances()
    ratios = (
        np.sum(tested.residuals**2) / (tested.variances.sum() + 1e-300),
        np.sum(left_out**2) / (claimed.sum() + 1e-300),
    )
    paths = np.sqrt(max(ratios)) * (draw_paths(process, X, nsim, rng, detail=COARSE) - mean)
    noise = process.noise.mean() * process.variance
    error = max(tested.error, np.mean(left_out**2))

    def changes(others: list[Process]) -> Array:
        return np.column_stack([other.mean(X) for other in others]) - mean

    return _Variants(
        paths, changes(tested.members), changes(process.rivals or [process]),
        max(error - noise * noisy, 0), min(noise, error) * (not noisy),
        len(part.design) / len(process.design),
    )  # fmt: skip
