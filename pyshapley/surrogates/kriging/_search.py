"""From checked runs to fitted processes: choosing a kernel, a trend and the inputs' coordinates.

The likelihood sets each candidate's parameters, and cross-validation chooses among candidates.
"""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from ..._arrays import Array
from ..._progress import progress_bar
from ..._resources import serial_blas
from ...inputs._margins import Margin
from ._kernel import Kernel
from ._likelihood import fit_parameters, refitted
from ._process import Process, Trend, Warp, require_runs

# Cross-validation in which each fold has parameters of its own.
# Leave-one-out errors flatter a model whose parameters saw every run, the more so as they are many.
FOLDS = 5  # which choose the kernel and give the jackknife, each with parameters of its own
_FOLD_STEPS = 18  # evaluations of the likelihood, in each fold's refit


def held_out_error(process: Process, find_nugget: bool) -> float:
    """The mean squared error in folds whose parameters take a few steps from the process's own."""
    missed = _held_out(process, lambda rows: refitted(process, _FOLD_STEPS, find_nugget, rows)[0])
    return float(np.mean(missed**2))


def _held_out(process: Process, fit: Callable[[Array], Process]) -> Array:
    """The `(n,)` residuals over five folds, where `fit` makes a process from a mask of the runs."""
    n = len(process.design)
    fold, predicted = np.random.default_rng(0).permutation(n) % FOLDS, np.empty(n)
    for number in range(min(FOLDS, n)):
        unseen = fold == number
        predicted[unseen] = fit(~unseen).terms(process.design[unseen]).mean
    return process.response - predicted


_STAGES = 5  # for a progress bar
# A Gaussian kernel has the same curvature with shorter ranges, and a rough one with longer.
FIRST_KERNEL, OTHER_KERNELS = "matern5_2", {"gauss": 0.5, "matern3_2": 1.5}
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
        with_mixes = self._with_directions(axial, _MOST_DIRECTIONS) if self.thorough else []
        candidates = [axial[0], *(with_mixes or axial[1:])]
        self.advance(1)
        errors = [held_out_error(candidate, self.find_nugget) for candidate in candidates]
        self.advance(1)
        best = candidates[int(np.argmin(errors))]
        trended = self._with_trends(best)
        if trended and self.trend != "auto":
            candidates, errors = [], []  # the user's trend is not up for comparison
        candidates += trended
        errors += [held_out_error(one, self.find_nugget) / _CLEARLY_BETTER for one in trended]
        self.advance(1)
        chosen, *others = self._contenders(candidates, errors, _RIVAL, whole)
        # Each step costs more with more runs, and the parameters have less far to move.
        steps = np.clip(_STEPS // 2 * (_MANY_RUNS / len(y)) ** 2, _STEPS // 8, _STEPS // 2)
        chosen = refitted(chosen, int(steps), self.find_nugget)[0]
        chosen.rivals = others
        self.advance(1)
        return chosen

    def _contenders(
        self, candidates: list[Process], errors: list[float], factor: float, whole: Process
    ) -> list[Process]:
        """Those within a `factor` of the least error, the best first, on the runs of `whole`."""
        close = [i for i in np.argsort(errors) if errors[i] <= factor * min(errors)]
        return [on_runs_of(whole, candidates[i], not self.find_nugget) for i in close]

    def _start(self, X: Array, y: Array, margins: list[Margin], noise: Array) -> Process:
        covtype = FIRST_KERNEL if self.covtype == "auto" else self.covtype
        return first_guess(X, y, margins, covtype, None if self.find_nugget else noise / y.var())

    def _fitted(self, starts: list[Process], steps: int = _STEPS) -> list[Process]:
        """Refit each start, and return the fits with the likeliest first."""
        fits = [refitted(start, steps, self.find_nugget) for start in starts]
        return [fit for fit, _ in sorted(fits, key=lambda pair: pair[1])]

    def _axial(self, start: Process) -> list[Process]:
        """Fit each kernel with a range for each input and no directions, and list the best first.

        The first starts from the scores and from the values, and the others from its better fit.
        """
        assert start.warp is not None
        curved = start.warp.parts(start.design)[1].any(axis=0)
        by_value = changed(start, warp=replace(start.warp, blend=np.where(curved, 1.0, 0.0)))
        first = self._fitted([start, by_value] if curved.any() else [start])[0]
        if self.covtype != "auto" or not self.thorough:
            return [first]
        floor = np.maximum(first.noise, _LEAST_FIRST_NUGGET * self.find_nugget)
        ranges, scales = first.kernel.ranges, {FIRST_KERNEL: 1, **OTHER_KERNELS}
        kernels = [Kernel(name, scale * ranges, radial=True) for name, scale in scales.items()]
        return self._fitted([changed(first, kernel=kernel, noise=floor) for kernel in kernels])

    def _with_directions(self, axial: list[Process], most: int) -> list[Process]:
        """Refit the two best axial fits with as many directions as the runs support, if any."""
        count = direction_count(axial[0], most)
        if count < 1:
            return []
        slopes = axial[0].slopes()
        return self._fitted([directed(process, slopes, count) for process in axial[:2]], 2 * _STEPS)

    def _with_trends(self, best: Process) -> list[Process]:
        """Refit `best` with the trend that was asked for, or with each that the runs support."""
        if self.trend == "auto":
            return self._fitted(with_trends(best) if self.thorough else [], _STEPS // 2)
        return self._fitted(with_trends(best, self.trend), _STEPS // 2)


def with_trends(process: Process, asked: str | None = None) -> list[Process]:
    """The process with the trend that is `asked` for, or else with each that its runs support."""
    assert process.warp is not None
    n, c = len(process.design), len(process.warp.blend)
    blend, pure = process.warp.blend, process.warp.blend.round()
    warp = replace(process.warp, blend=np.where(np.abs(blend - pure) < _NEARLY_PURE, pure, blend))
    sizes = {"linear": c + 1, "quadratic": (c + 1) * (c + 2) // 2}
    if asked is not None:
        return [changed(process, trend=asked, warp=warp)] if asked in sizes else []
    names = [name for name, size in sizes.items() if _RUNS_PER_TERM * size <= n]
    starts = [changed(process, trend=name, warp=warp) for name in names]
    # No other run could contradict a term that rests on one.
    return [start for start in starts if not start.trend.rests_on_one(start.points).any()]


def first_guess(
    X: Array, y: Array, margins: list[Margin], covtype: str, noise: Array | None = None
) -> Process:
    """A constant trend, one range for all scores, and known `noise` shares or a small nugget."""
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


def direction_count(axial: Process, most: int = _MOST_DIRECTIONS) -> int:
    """The number of directions that the runs support."""
    n, c = axial.points.shape
    return min(most, c - 1, n // (_RUNS_PER_ENTRY * c))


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
    """The process on a fixed random part of many runs, since a search costs their cube."""
    n, d = process.design.shape
    most = max(_SEARCHED_RUNS, _RUNS_PER_INPUT * d, 2 * len(process.trend.kept))
    if n <= most:
        return process
    return changed(process, rows=np.sort(np.random.default_rng(0).permutation(n)[:most]))


def changed(
    process: Process, *, kernel: Kernel | None = None, warp: Warp | None = None,
    trend: str | None = None, noise: Array | None = None, rows: Array | slice = slice(None),
    runs: Process | None = None,
) -> Process:  # fmt: skip
    """Return a process with other parts, on some `rows` or on other `runs`, without refitting."""
    source, warp, kernel = runs or process, warp or process.warp, kernel or process.kernel
    X, noise = source.design[rows], process.noise[rows] if noise is None else noise
    terms = Trend(trend or process.trend.name, X if warp is None else warp(X)[:, : len(warp.blend)])
    return Process(X, source.response[rows], kernel, terms, process.variance, noise, warp=warp)


def on_runs_of(other: Process, process: Process, known_noise: bool) -> Process:
    """Move a process to the other's runs. It takes their `known_noise`, or keeps its nugget."""
    if known_noise:
        return changed(process, runs=other, noise=other.noise * other.variance / process.variance)
    return changed(process, runs=other, noise=np.resize(process.noise, len(other.design)))


# The variance of a noise that may change from run to run, from the residuals of a fit.
# Kriging that takes the noise to be the same everywhere reads structure into the loud runs and too
# little into the quiet ones. So the squared residuals get a regression of their own, with a
# logarithmic link and a gamma law (Harvey 1976), and kriging then takes its values as known.
_WORTH_A_TERM = 10.0  # the gain in twice the log-likelihood for which a term enters
_MOST_TERMS, _SCORING_STEPS = 6, 8
_WIDEST_RATIO = 30.0  # of a run's variance to the mean one, either way
_LARGEST_SCORE = 2.0  # beyond which a term stays level, since so few runs lie there


def noise_variances(squares: Array, columns: Array) -> Array:
    """The `(n,)` variances behind squared residuals, given `(n, c)` columns that they may follow.

    The terms are each column's normal score and its square, and they enter one by one.
    """
    n, level = len(squares), squares.mean()
    if not level > 0:
        return np.zeros(n)
    scores = np.clip(ndtri(rankdata(columns, axis=0) / (n + 1)), -_LARGEST_SCORE, _LARGEST_SCORE)
    terms = np.c_[scores, scores**2]
    terms = terms[:, np.ptp(terms, axis=0) > 0]
    basis, variances = np.ones((n, 1)), np.full(n, level)
    for _ in range(_MOST_TERMS):
        # Koenker's (1981) score test, which does not take the noise to be normal.
        excess = squares / variances - 1
        new = terms - basis @ np.linalg.lstsq(basis, terms)[0]
        gains = (excess @ new) ** 2 / (np.mean(excess**2) * np.sum(new**2, axis=0) + 1e-9)
        if not gains.size or gains.max() < _WORTH_A_TERM:
            break
        basis = np.c_[basis, terms[:, gains.argmax()]]
        logs = np.log(variances)
        for _ in range(_SCORING_STEPS):  # of Fisher's scoring, each a plain least-squares fit
            step = basis @ np.linalg.lstsq(basis, squares / np.exp(logs) - 1)[0]
            logs += step / max(np.abs(step).max(), 1)
        variances = np.exp(logs)
    return np.clip(variances, level / _WIDEST_RATIO, level * _WIDEST_RATIO)


# Choosing a process for the runs of a model that is declared noisy.
# In noise, a flexible kernel finds structure that is not there, and cross-validation misses that
# unless every fold starts afresh. So this search has fewer candidates than `Search`, judges them
# more strictly, and first learns how loud each run is.
NOISY_NUGGET = 0.3  # the noise's share of the process variance, from which the search starts
_LEAST_NOISE = 1e-8  # of the variance, for a model whose noise turns out to be none
_NOISY_RIVAL = 1.15  # as `_RIVAL`, where the least error is mostly noise


class NoisySearch(Search):
    """Its process has a known error variance for each run, and a constant trend."""

    def best(self, X: Array, y: Array, margins: list[Margin], noise: Array) -> Process:
        """The stages are three fits with a range for each input, directions, and the choice."""
        plain = replace(self, thorough=False, find_nugget=True)
        search = replace(self, find_nugget=False)
        whole = changed(plain._start(X, y, margins, noise), noise=np.full(len(y), NOISY_NUGGET))
        for quick in (plain, replace(plain, find_nugget=False)):
            fit = on_runs_of(whole, quick._axial(on_searched_rows(whole))[0], not quick.find_nugget)
            whole = search._start(X, y, margins, _loudness(fit))
            self.advance(1)
        axial = search._axial(on_searched_rows(whole))
        self.advance(1)
        candidates = axial[:1]
        if self.thorough:
            for most in (1, _MOST_DIRECTIONS):
                directed = search._with_directions(axial[:1], most)
                # Each direction adds one range to the kernel's.
                if directed and len(directed[0].kernel.ranges) > len(candidates[-1].kernel.ranges):
                    candidates += directed
        self.advance(1)
        errors = [_weighted_error(one) if len(candidates) > 1 else 0.0 for one in candidates]
        chosen, *others = search._contenders(candidates, errors, _NOISY_RIVAL, whole)
        chosen.rivals = others
        self.advance(1)
        return chosen


def _weighted_error(process: Process) -> float:
    """The mean squared error at held-out runs, each over the variance of its own noise."""
    residuals = _held_out(process, lambda rows: afresh(process, False, rows))
    return float(np.mean(residuals**2 / (process.noise * process.variance)))


def _loudness(fit: Process) -> Array:
    """The variance of each run's noise, from the leave-one-out residuals of a fit.

    A residual also holds the fit's own error, whose share the fit itself tells. If it has taken
    noise for signal, the repeated runs differ by more than that leaves, and raise the level.
    """
    predicted, y = fit.leave_one_out(), fit.response
    variances = noise_variances((y - predicted) ** 2, np.c_[fit.design, predicted])
    variances *= min(fit.noise.mean() * fit.variance / fit.leave_one_out_variances().mean(), 1)
    variances = np.maximum(variances, _LEAST_NOISE * y.var())
    first, second = repeated_runs(fit.design)
    if len(first):
        by_repeats = np.mean((y[first] - y[second]) ** 2 / 2 / variances[first])
        variances *= np.sqrt(max(by_repeats, 1))  # halfway, since the repeats are few
    return variances


def repeated_runs(X: Array) -> tuple[Array, Array]:
    """The rows of couples of runs at one point. A point with r runs gives r - 1 couples."""
    point = np.unique(X, axis=0, return_inverse=True)[1].ravel()
    order = np.argsort(point, kind="stable")
    is_repeat = np.diff(point[order]) == 0
    return order[:-1][is_repeat], order[1:][is_repeat]


_THREADED_FROM = 1000  # runs, from which linear algebra gains by several threads
_MINOR = 0.01  # a component's share of the variance, below which one candidate will do


@dataclass
class Settings:
    """What the user has fixed of a kriging model. A parameter that is None is fitted."""

    trend: str
    covtype: str
    noise: Array  # known error variances
    find_nugget: bool
    margins: list[Margin] | None = None  # tabulated; with them, the coordinates are searched too
    ranges: Array | None = None
    variance: float | None = None
    noisy_model: bool = False  # whether the runs are of a `Model` that is declared noisy


def fitted_processes(
    X: Array, components: Array, mixed: bool, settings: Settings, rng: np.random.Generator,
    progress: bool | None,
) -> list[Process]:  # fmt: skip
    """Fit a process to each column of the `(n, m)` `components`, on the `(n, d)` design `X`.

    The columns are principal components if `mixed`, and else the outputs themselves.
    """
    (n, d), processes = X.shape, []
    require_runs(n)
    if settings.trend not in ("auto", "constant") and len(Trend(settings.trend, X).kept) >= n - 1:
        raise ValueError(
            f"`design` has {n} distinct points, too few for a {settings.trend} `trend` in "
            f"{d} inputs. Add runs, or use a simpler trend."
        )
    shares = components.var(axis=0) / components.var(axis=0).sum()
    bar = progress_bar(progress, _STAGES * len(shares), "step")
    with bar, serial_blas() if n < _THREADED_FROM else nullcontext():
        for y, share in zip(np.ascontiguousarray(components.T), shares):
            if settings.margins is None:
                processes.append(_as_given(X, y, settings, rng))
                bar.update(_STAGES)
                continue
            # What no smooth kernel can follow, such as a kink, is taken for a small noise.
            free_nugget = settings.covtype == "auto" and not settings.noise.any()
            search = (NoisySearch if settings.noisy_model else Search)(
                settings.trend, settings.covtype, settings.find_nugget or free_nugget, bar.update,
                thorough=not mixed or share >= _MINOR,
            )  # fmt: skip
            processes.append(search.best(X, y, settings.margins, settings.noise))
    return processes


def _as_given(X: Array, y: Array, settings: Settings, rng: np.random.Generator) -> Process:
    """Fit DiceKriging's model: the trend as named, and a product kernel on the raw inputs."""
    trend = Trend(settings.trend, X)
    ranges, variance, nugget_share = fit_parameters(
        X, y, trend(X), settings.covtype, settings.ranges, settings.variance, settings.noise,
        settings.find_nugget, rng,
    )  # fmt: skip
    noise_shares = nugget_share + settings.noise / (variance or 1)
    return Process(X, y, Kernel(settings.covtype, ranges), trend, variance, noise_shares)
