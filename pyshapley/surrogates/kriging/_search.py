"""Choosing a kernel, a trend and the inputs' coordinates.

The likelihood sets each candidate's parameters, and cross-validation chooses among candidates.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array
from ...inputs._margins import Margin
from ._held_out import held_out
from ._kernel import Kernel
from ._likelihood import refitted
from ._process import Process
from ._trend import Trend
from ._warp import Warp

STAGES = 5  # for a progress bar
_COVTYPES = ("matern5_2", "gauss", "matern3_2")
_STEPS = 80  # evaluations of the likelihood, for each candidate
_SEARCHED_RUNS, _RUNS_PER_INPUT = 400, 10  # past both, candidates are compared on a part
_MANY_RUNS = 1000  # past which the last steps, on all the runs, are fewer
_MOST_DIRECTIONS = 3  # fitted mixes of the inputs, which the kernel's distance may count
_RUNS_PER_ENTRY, _RUNS_PER_TERM = 4, 3  # the runs needed for an entry of a direction, a trend term
_FIRST_NUGGET = 1e-3  # the share of the variance from which the search for a nugget starts
_LEAST_FIRST_NUGGET = 1e-7  # the same, when it starts again with another kernel
_LENGTHENED = 2.0  # the factor on the inputs' ranges, when directions take over part of their work
# A trend must cut the error to this share, since it decides what happens far from the runs.
_CLEARLY_BETTER = 0.8
_NEARLY_PURE = 0.05  # a blend this close to 0 or 1 is rounded to it before a trend is fitted
_RIVAL = 2.0  # times the least error, up to which a candidate could be the right one


@dataclass
class Search:
    """The search for a process. `trend` and `covtype` are names, or "auto" to have them chosen.

    `advance` moves a progress bar on by some stages. Without `thorough`, no other kernel, trend or
    direction is tried than the first.
    """

    trend: str
    covtype: str
    find_nugget: bool
    advance: Callable[[int], object]
    thorough: bool = True

    def best(self, X: Array, y: Array, margins: list[Margin], noise: Array) -> Process:
        """Return the best process for `(n,)` responses at `(n, d)` inputs, with its `rivals`.

        `noise` holds the known error variances. The five stages are to fit a range for each input,
        add directions, cross-validate, try trends on the winner, and refit the choice to all the
        runs.
        """
        whole = self._start(X, y, margins, noise)
        axial = self._axial(on_searched_rows(whole))
        self.advance(1)
        with_mixes = self._with_directions(axial) if self.thorough else []
        candidates = [axial[0], *(with_mixes or axial[1:])]
        self.advance(1)
        errors = [held_out(candidate, self.find_nugget).error for candidate in candidates]
        self.advance(1)
        best = candidates[int(np.argmin(errors))]
        with_trends = self._with_trends(best)
        if with_trends and self.trend != "auto":
            candidates, errors = [], []  # the user's trend is not up for comparison
        candidates += with_trends
        errors += [
            held_out(candidate, self.find_nugget).error / _CLEARLY_BETTER
            for candidate in with_trends
        ]
        self.advance(1)
        chosen, *others = (
            changed(candidates[i], runs=whole, known_noise=not self.find_nugget)
            for i in np.argsort(errors)
            if errors[i] <= _RIVAL * min(errors)
        )
        # Each step costs more with more runs, and the parameters have less far to move.
        steps = np.clip(_STEPS // 2 * (_MANY_RUNS / len(y)) ** 2, _STEPS // 8, _STEPS // 2)
        chosen = refitted(chosen, int(steps), self.find_nugget)[0]
        chosen.rivals = others
        self.advance(1)
        return chosen

    def _start(self, X: Array, y: Array, margins: list[Margin], noise: Array) -> Process:
        covtype = _COVTYPES[0] if self.covtype == "auto" else self.covtype
        return first_guess(X, y, margins, covtype, None if self.find_nugget else noise / y.var())

    def _fitted(self, starts: list[Process], steps: int = _STEPS) -> list[Process]:
        """Refit each start, and return the fits with the likeliest first."""
        fits = [refitted(start, steps, self.find_nugget) for start in starts]
        return [fit for fit, _ in sorted(fits, key=lambda pair: pair[1])]

    def _axial(self, start: Process) -> list[Process]:
        """Return a fit of each kernel with a range for each input and no directions, best first.

        The first kernel starts both from the scores and from the values, and the others start from
        its better fit.
        """
        assert start.warp is not None
        curved = start.warp.parts(start.design)[1].any(axis=0)
        by_value = changed(start, warp=replace(start.warp, blend=np.where(curved, 1.0, 0.0)))
        first = self._fitted([start, by_value] if curved.any() else [start])[0]
        if self.covtype != "auto" or not self.thorough:
            return [first]
        # A Gaussian kernel has the same curvature with shorter ranges, and a rough one with longer.
        scales = dict(zip(_COVTYPES, (1, 0.5, 1.5)))
        ranges = first.kernel.ranges
        floor = np.maximum(first.noise, _LEAST_FIRST_NUGGET * self.find_nugget)
        return self._fitted(
            [
                changed(first, kernel=Kernel(name, scale * ranges, radial=True), noise=floor)
                for name, scale in scales.items()
            ]
        )

    def _with_directions(self, axial: list[Process], most: int | None = None) -> list[Process]:
        """Refit the two best axial fits with as many directions as the runs support, if any."""
        first = axial[0]
        n, c = first.points.shape
        count = min(most or _MOST_DIRECTIONS, c - 1, n // (_RUNS_PER_ENTRY * c))
        if count < 1:
            return []
        slopes = first.slopes()
        return self._fitted([directed(process, slopes, count) for process in axial[:2]], 2 * _STEPS)

    def _with_trends(self, best: Process) -> list[Process]:
        """Refit `best` with the trend that was asked for, or with each that the runs support."""
        assert best.warp is not None
        n, c = len(best.design), len(best.warp.blend)
        sizes = {"linear": c + 1, "quadratic": (c + 1) * (c + 2) // 2}
        names = [name for name in sizes if name == self.trend]
        if self.trend == "auto" and self.thorough:
            names = [name for name, size in sizes.items() if _RUNS_PER_TERM * size <= n]
        blend = best.warp.blend
        warp = replace(
            best.warp,
            blend=np.where(np.abs(blend - blend.round()) < _NEARLY_PURE, blend.round(), blend),
        )
        starts = [changed(best, trend=name, warp=warp) for name in names]
        if self.trend == "auto":  # no other run could contradict a term that rests on one
            starts = [start for start in starts if not start.trend.rests_on_one(start.points).any()]
        return self._fitted(starts, _STEPS // 2)


def first_guess(
    X: Array, y: Array, margins: list[Margin], covtype: str, noise: Array | None = None
) -> Process:
    """Return a constant trend, and one range for the scores of all inputs.

    `noise` holds the runs' known shares of the variance. Without it, there is a small nugget.
    """
    c = Warp(margins, np.empty(0), np.empty(0)).parts(X[:1])[0].shape[1]
    warp = Warp(margins, np.zeros(c), np.zeros((c, 0)))
    # The distance between two standardised points grows as sqrt(c).
    kernel = Kernel(covtype, np.full(c, 1.5 * np.sqrt(c)), radial=True)
    noise = np.full(len(y), _FIRST_NUGGET) if noise is None else noise
    return Process(X, y, kernel, Trend("constant", warp(X)), y.var(), noise, warp=warp)


def afresh(process: Process, find_nugget: bool, rows: Array) -> Process:
    """Fit a process of the same form to some `rows`, with directions that owe nothing to the rest.

    It starts from each input's overall range, which counts its part in the old directions, lest a
    failed search pass for a poor model.
    """
    warp = process.warp
    if warp is None or not warp.directions.size:
        return refitted(process, _STEPS // 2, find_nugget, rows)[0]
    c, count = warp.directions.shape
    overall = 1 / np.hypot(1 / process.kernel.ranges[:c], np.linalg.norm(warp.directions, axis=1))
    kernel = Kernel(process.kernel.covtype, overall, radial=True)
    noise = np.maximum(process.noise[rows], _FIRST_NUGGET * find_nugget)
    bare = replace(warp, directions=np.zeros((c, 0)))
    start = changed(process, kernel=kernel, warp=bare, noise=noise, rows=rows)
    axial = refitted(start, _STEPS // 5, find_nugget)[0]
    return refitted(directed(axial, axial.slopes(), count), _STEPS, find_nugget)[0]


def directed(axial: Process, slopes: Array, count: int) -> Process:
    """Add `count` directions to a process, along which its mean varies most.

    They are the leading right singular vectors of the `(n, c)` gradients `slopes`, which span the
    active subspace (Constantine 2015).
    """
    assert axial.warp is not None
    ranges = axial.kernel.ranges
    _, singular_values, axes = np.linalg.svd(slopes, full_matrices=False)
    directions = axes[:count].T * singular_values[:count] / (singular_values[0] + 1e-300)
    # The first direction starts with the range that the axial kernel has along it.
    directions *= np.linalg.norm(axes[0] / ranges)
    kernel = Kernel(axial.kernel.covtype, np.r_[_LENGTHENED * ranges, np.ones(count)], radial=True)
    return changed(axial, kernel=kernel, warp=replace(axial.warp, directions=directions))


def on_searched_rows(process: Process) -> Process:
    """Return the process on a fixed random part of its runs, if they are many.

    Parameters are compared on that part, since the cost grows as the cube of the number of runs.
    """
    n, d = process.design.shape
    most = max(_SEARCHED_RUNS, _RUNS_PER_INPUT * d, 2 * len(process.trend.kept))
    if n <= most:
        return process
    return changed(process, rows=np.sort(np.random.default_rng(0).permutation(n)[:most]))


def changed(
    process: Process, *, kernel: Kernel | None = None, warp: Warp | None = None,
    trend: str | None = None, noise: Array | None = None, rows: Array | slice = slice(None),
    runs: Process | None = None, known_noise: bool = False,
) -> Process:  # fmt: skip
    """Return a process with some of its parts replaced, and without refitting it.

    It can be restricted to some `rows`, or moved to the `runs` of another process. In that case
    `known_noise` takes those runs' error variances too, and otherwise the nugget is kept.
    """
    source, warp = runs or process, warp or process.warp
    X = source.design[rows]
    if noise is None:
        noise = process.noise[rows]
    if runs is not None:
        noise = (
            runs.noise * runs.variance / process.variance
            if known_noise
            else np.resize(noise, len(X))
        )
    new_trend = Trend(
        trend or process.trend.name, X if warp is None else warp(X)[:, : len(warp.blend)]
    )
    kernel = kernel or process.kernel
    return Process(X, source.response[rows], kernel, new_trend, process.variance, noise, warp=warp)
