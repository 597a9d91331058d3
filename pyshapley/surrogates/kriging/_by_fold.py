"""A process for each fold of the runs, whose parameters and data both leave that fold out."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular

from ..._arrays import Array
from ..._resources import in_turn
from ...inputs._margins import Margin
from . import _search as search
from ._kernel import Kernel
from ._likelihood import refitted
from ._process import Process
from ._search import FOLDS, changed

_SEARCHED_RUNS, _MOST_CENTRES = 250, 400  # of a quick fit
_MOST_IN_FOLD = 2000  # runs, for the folds of a given process
# The evaluations of the likelihood in each stage of its search.
_AXIAL_STEPS, _KERNEL_STEPS, _DIRECTED_STEPS, _TREND_STEPS = 35, 20, 55, 15
_CONTENDER = 1.5  # times the least error on the first fold, up to which the others fit a form too
_JITTER = 1e-9


class Folds(NamedTuple):
    without: list[Process]
    with_all: list[Process]  # the same parameters, given all the runs
    held_out: Array  # (n,): the prediction of each run without its fold


def quick_folds(
    X: Array, y: Array, margins: list[Margin], fold: Array, is_noisy: bool, to_beat: float = np.inf
) -> Folds | None:
    """Krige `(n,)` responses at `(n, d)` inputs, with a short search.

    A trend follows what grows in the tails, where a stationary kernel would level off. With many
    runs, it gives up if it misses more of the first fold than the share `to_beat`.
    """
    part = slice(_SEARCHED_RUNS)
    start = search.first_guess(X[part], y[part], margins, search.FIRST_KERNEL)
    assert start.warp is not None
    curved = start.warp.parts(start.design)[1].any(axis=0)
    noise = np.full(len(start.design), search.NOISY_NUGGET) if is_noisy else None
    start = changed(start, warp=replace(start.warp, blend=np.asarray(curved / 2)), noise=noise)
    fits = [refitted(start, _AXIAL_STEPS, True)]
    for name, factor in search.OTHER_KERNELS.items():
        kernel = Kernel(name, factor * fits[0][0].kernel.ranges, radial=True)
        fits.append(refitted(changed(fits[0][0], kernel=kernel), _KERNEL_STEPS, True))
    axial = min(fits, key=lambda fit: fit[1])[0]
    count = search.direction_count(axial)

    def tuned_without(number: int, forms: int = 3) -> list[Process]:
        """The first of these forms: the axial one, one with directions, and that with a trend."""
        tuned, own = [axial], changed(axial, rows=fold[part] != number)
        if count and forms > 1:
            own = refitted(search.directed(own, own.slopes(), count), _DIRECTED_STEPS, True)[0]
            tuned.append(own)
        if len(tuned) < forms and not is_noisy:
            tuned += [refitted(one, _TREND_STEPS, True)[0] for one in search.with_trends(own)[-1:]]
        return [_condensed(one, X[fold != number], y[fold != number]) for one in tuned]

    # With more runs than centres, a fold leaves no hole, and so shows what all the runs would do.
    has_holes, first = len(X) <= _MOST_CENTRES, in_turn(tuned_without, [0])[0]
    missed = np.array([np.mean((y[fold == 0] - one.mean(X[fold == 0])) ** 2) for one in first])
    if not has_holes and missed.min() > to_beat * np.mean(y**2):
        return None
    forms = int(np.flatnonzero(missed <= _CONTENDER * missed.min())[-1]) + 1
    others = in_turn(partial(tuned_without, forms=forms), range(1, FOLDS))
    scored = [(list(each), _held_out(each, X, fold)) for each in zip(first, *others)]
    without, held_out = min(scored, key=lambda fit: np.mean((y - fit[1]) ** 2))
    with_all = [_condensed(each, X, y) for each in without] if has_holes else without
    return Folds(without, with_all, held_out)


def folds_of(process: Process, fold: Array, has_nugget: bool) -> Folds:
    """The folds of a process that is fitted already, each with its parameters found anew."""
    X, searched = process.design, max(2 * _SEARCHED_RUNS, 3 * len(process.trend.kept))
    part = changed(process, rows=slice(searched)) if len(X) > searched else process
    without = []
    for number in range(FOLDS):
        tuned = search.afresh(part, has_nugget, fold[:searched] != number)
        runs = changed(process, rows=np.flatnonzero(fold != number)[:_MOST_IN_FOLD])
        without.append(search.on_runs_of(runs, tuned, not has_nugget))
    return Folds(without, [process] * FOLDS, _held_out(without, X, fold))


def _held_out(without: Sequence[Process], X: Array, fold: Array) -> Array:
    held_out = np.empty(len(X))
    for number in np.unique(fold):
        held_out[fold == number] = without[number].mean(X[fold == number])
    return held_out


def _condensed(tuned: Process, X: Array, y: Array) -> Process:
    """A process with those parameters, given these runs, whose mean has few terms.

    Many runs are summed up in the values at the first of them, the centres. With K = L L' the
    centres' correlations and k those of a run, the mean is a ridge regression on the features
    L^-1 k (the subset of regressors: Rasmussen and Williams 2006, section 8.3.1).
    """
    nugget, beta = float(tuned.noise.mean()), None
    if len(X) > _MOST_CENTRES:
        located, beta = tuned.located(X), tuned.beta
        X, centres, trend = X[:_MOST_CENTRES], located[:_MOST_CENTRES], tuned.trend(located) @ beta
        L = cholesky(tuned.kernel(centres, centres) + _JITTER * np.eye(len(X)), lower=True)
        features = solve_triangular(L, tuned.kernel(centres, located), lower=True)
        # What the centres do not span acts as one more noise.
        ridge = nugget + max(1 - np.sum(features**2) / len(y), _JITTER)
        gram = features @ features.T + ridge * np.eye(len(X))
        y = trend[: len(X)] + L @ cho_solve(cho_factor(gram), features @ (y - trend))
        nugget = _JITTER
    noise = np.full(len(X), nugget)
    return Process(X, y, tuned.kernel, tuned.trend, tuned.variance, noise, beta, warp=tuned.warp)
