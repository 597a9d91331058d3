"""What stands in for the model when a study is asked a question: a surrogate, and its errors.

An answer is worked out on the surrogate's mean, and again with each of a few error functions added.
Those are as large as the surrogate's errors at held-out runs, and grow away from the runs.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ..inputs._sampler import Sampler
from ..models._responses import Responses
from ..screening._estimate import Surrogate
from ..surrogates._of_table import TableFit
from ..surrogates.kriging._access import processes_of
from ..surrogates.kriging._km import km
from ..surrogates.kriging._paths import COARSE, draw_paths
from ..uncertainty import _constants as constants

_PATHS = 24


@dataclass
class StandIn:
    """A surrogate of m components, which `loadings` turns into the scaled `responses`."""

    mean: Callable[[Array], Array]
    """From `(n, d)` points, as numbers, to `(n, m)` components."""
    errors: Callable[[Array], Array]
    """To `(B, n, m)` values of error functions, whose mean square is the error's variance."""
    degrees: float
    loadings: Array
    responses: Responses
    X: Array
    """The runs that finished."""
    residuals: Array
    """Their `(n, k)` responses, less what was predicted without them."""
    missed: Array
    """The `(k,)` variance of those residuals, less any noise of the model."""
    usual: Array
    """The `(k,)` mean square of the error functions at points like the runs."""
    sparse: Surrogate | None = None
    """For many inputs, the surrogate in its own form."""
    some_fold: Callable[[Array, int], Array] | None = None
    """A quicker `mean`, whose average over 0, 1, 2, ... is that one."""
    flattens: bool = False
    """Whether it may overlook a weak input, and its error functions with it, as kriging does."""

    def quick_mean(self, X: Array, number: int) -> Array:
        return self.mean(X) if self.some_fold is None else self.some_fold(X, number)

    def without_noise(self, share_explained: Array | float | None) -> "StandIn":
        """For a noisy model, take its noise out of what the surrogate is thought to miss."""
        if share_explained is not None:
            explained = np.atleast_1d(share_explained)[self.responses.live]
            noise = (1 - explained) * self.responses.scaled.var(axis=0)
            self.missed = np.maximum(
                self.missed - noise, constants.LEAST_MISSED_IN_NOISE * self.missed
            )
        return self


def of_folds(
    predict: Callable[[Array, int], Array], folds: int, loadings: Array, responses: Responses,
    X: Array, residuals: Array, is_noisy: bool,
) -> StandIn:  # fmt: skip
    """The mean of the folds' surrogates. Their deviations from it are the error functions."""

    def by_fold(points: Array) -> Array:
        return np.array([predict(points, fold) for fold in range(folds)])

    def deviations(points: Array) -> Array:
        values = by_fold(points)
        return values - values.mean(axis=0)

    # A jackknife takes F - 1 times the mean square. More is needed if the folds miss alike.
    spread = np.mean((deviations(X[:2000]) @ loadings) ** 2, axis=(0, 1))
    missed = residuals.var(axis=0)
    wanted = 0.0 if is_noisy else missed.mean() / (spread.mean() + 1e-300)
    scale = np.sqrt(np.clip(wanted, folds - 1, constants.MOST_OVER_FOLDS))
    return StandIn(
        lambda points: by_fold(points).mean(axis=0), lambda points: scale * deviations(points),
        folds - 1.0, loadings, responses, X, residuals, missed, scale**2 * spread,
        some_fold=lambda points, number: predict(points, number % folds),
    )  # fmt: skip


def of_table_fit(
    fit: TableFit, varying: Array, responses: Responses, X: Array, y: Array, is_noisy: bool
) -> StandIn:
    """From the cross-fitted surrogates of the scaled responses `y`, at the runs `X`."""

    def predict(points: Array, fold: int) -> Array:
        return fit.components(points[:, varying], fold)

    folds = len(fit.fit.surrogates)
    return of_folds(predict, folds, fit.loadings, responses, X, y - fit.held_out, is_noisy)


def of_sparse(sparse: Surrogate, sampler: Sampler, responses: Responses, is_noisy: bool) -> StandIn:
    fit, loadings = sparse.fit, sparse.mix.loadings

    def predict(points: Array, fold: int) -> Array:
        return fit.held_out(points[:, sampler.free], np.full(len(points), fold))

    found = of_folds(
        predict, len(fit.models), loadings, responses, sparse.X, sparse.residuals, is_noisy
    )
    found.mean, found.sparse = lambda points: fit(points[:, sampler.free]), sparse
    return found


def of_kriging(model: km, columns: list[int], responses: Responses) -> StandIn:
    """The kriging mean, with paths for errors. `columns` are its inputs' places in the law."""
    processes, mix = processes_of(model)
    loadings = mix.loadings[:, responses.live] / responses.unit
    centres = np.array([process.response.mean() for process in processes])
    left_out = np.column_stack([one.response - one.leave_one_out() for one in processes])
    claimed = np.array([process.leave_one_out_variances().mean() for process in processes])
    scales = np.sqrt(constants.PATHS_IN_ANSWERS * np.mean(left_out**2, axis=0) / (claimed + 1e-300))

    def mean(points: Array) -> Array:
        return np.column_stack([one.mean(points[:, columns]) for one in processes]) - centres

    def errors(points: Array) -> Array:
        rng, rows = np.random.default_rng(0), points[:, columns]
        paths = np.array([draw_paths(one, rows, _PATHS, rng, detail=COARSE) for one in processes])
        return scales * (paths.T - centres - mean(points))

    residuals = left_out @ loadings
    runs = processes[0].design[:, np.argsort(columns)]  # in which repeats may have been merged
    missed = residuals.var(axis=0) + mix.left[responses.live] / responses.unit**2
    usual = constants.PATHS_IN_ANSWERS * missed
    return StandIn(
        mean, errors, _PATHS, loadings, responses, runs, residuals, missed, usual,
        flattens=True,
    )  # fmt: skip
