"""The indices of a kriging mean, with the budget of its error and of Monte Carlo's."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ..._progress import progress_bar
from ..._threads import serial_blas
from ...designs._shared import AllCosts, SharedDesign
from ...designs._sums import Sums
from ...designs._tables import table_parts
from ...display._printing import MANY_OUTPUTS
from ...inputs._points import power_of_two
from ...uncertainty import _constants as constants
from ...uncertainty._budget import Costs, ErrorBudget, Indices
from ._doubts import doubts
from ._errors import ROUND_OFF, error_budget, measured_terms, sampling_errors
from ._integral import Integral, WithTotal
from ._noise import RunNoise
from ._noisy_errors import noisy_budget, of_whole_variance
from ._points import PATH_PAIRS_PER_PLAYER, Points
from ._surrogate_error import Emulator, surrogate_error

_PATH_ROWS = 12_000  # the small sample on which the surrogate's error is measured
_FIRST_ROWS, _MOST_ROWS = 2**17, 1_250_000  # on which the kriging mean is integrated
_MOST_CORRELATIONS = 2.5e8  # between points and runs: a few seconds
_SMALL_SHARE = 0.1  # of the surrogate's variance, at which Monte Carlo's is small
_MEASURES = ("paths", "jackknife", "rivals")  # the terms to which the replicates are scaled
_NEGLIGIBLE = 5e-5  # a standard error that no report shows


class Estimate(NamedTuple):
    """What a fitted surrogate gives. Every array ends with the axis of the outputs."""

    each: Indices
    together: Indices
    """The outputs' indices, averaged with their variances for weights."""
    replicates: Array | None
    """`(nsim, nboot, 3, q, k)` draws of the three tables; None for many outputs."""
    mean: Array
    variance: Array
    doubts: list[str]
    points: int
    """The number of points on which the kriging mean was integrated."""


def estimate(
    design: SharedDesign, points: Points, emulator: Emulator, importance: Array, nsim: int,
    nboot: int, seed: int, progress: bool | None,
) -> Estimate:  # fmt: skip
    """Measure the surrogate's error, and then integrate its mean as finely as that deserves.

    `importance` weights the outputs in each aggregate.
    """
    rng, k, q = np.random.default_rng(seed), len(importance), design.q

    def with_total(sums: Array) -> Array:
        """Add last columns for the outputs' aggregates (Lamboni, Monod and Makowski 2011)."""
        return np.concatenate([sums, sums @ importance], axis=-1)

    pairs = max(_PATH_ROWS // design.runs, PATH_PAIRS_PER_PLAYER * q)
    with serial_blas(), progress_bar(progress, len(emulator.processes) + 1, "step") as bar:
        rows, orders = points.sample(design, pairs)
        error = surrogate_error(design, rows, orders, emulator, with_total, nsim, rng, bar.update)
        surrogate_variance = np.asarray(sum(term.variance for term in measured_terms(error)))
        integral = Integral(design, points, emulator.mean, emulator.seen())
        sums = _integrated(integral, emulator, with_total, surrogate_variance)
        bar.update(1)

    noise = RunNoise(*map(with_total, emulator.noise))
    if noise.variance.any():
        sums = of_whole_variance(sums, error, noise)
        budget = noisy_budget(sums, error, noise, q)
    else:
        budget = error_budget(sums, error, q)
    sampled = sampling_errors(sums)
    measured = sum(term.variance for term in budget.terms if term.name in _MEASURES)
    by_path = error.standard_draws * np.sqrt(measured)
    deviations = np.concatenate([by_path / np.sqrt(nsim), sampled])
    each, together = (
        _indices(design, budget, deviations, outputs) for outputs in (slice(k), slice(k, None))
    )
    replicates, main = None, slice(3 * q)
    if k <= MANY_OUTPUTS:
        by_draw = np.tensordot(rng.standard_normal((nboot, len(sampled))), sampled[:, main], 1)
        draws = sums.indices[main] + by_path[:, None, main] + by_draw
        replicates = draws[..., :k].reshape(nsim, nboot, 3, q, k)

    variance = sums.means[-1]
    reasons = doubts(emulator, error, variance, np.sqrt(each.main.variance[0]))
    mean = integral.total / integral.counts[:, -1].sum() @ emulator.loadings
    points_used = integral.size * len(points.seeds) * design.runs
    return Estimate(each, together, replicates, mean, variance[:k], reasons, points_used)


def _integrated(
    integral: Integral, emulator: Emulator, with_total: WithTotal, surrogate_variance: Array
) -> Sums:
    """Add points until Monte Carlo's error is small beside the surrogate's, within a limit."""
    design, points = integral.design, integral.points
    rows_each = len(points.seeds) * design.runs
    correlations = sum(len(process.design) for process in emulator.processes)
    most_rows = np.clip(_MOST_CORRELATIONS / correlations, _FIRST_ROWS, _MOST_ROWS)
    most = min(power_of_two(most_rows / rows_each), points.most(design))
    size = min(power_of_two(_FIRST_ROWS / rows_each), most)
    wanted = np.maximum(_SMALL_SHARE * surrogate_variance[: design.q].mean(axis=0), _NEGLIGIBLE**2)
    while True:
        integral.grow(size)
        sums = integral.sums(emulator.loadings, with_total)
        reached = np.sum(sampling_errors(sums)[:, : design.q] ** 2, axis=0).mean(axis=0)
        excess = np.nanmax(reached / wanted)
        if not excess > 1 or size == most:
            return sums
        size = min(2 * size * power_of_two(excess**0.5), most)


def _indices(
    design: SharedDesign, budget: ErrorBudget, deviations: Array, outputs: slice
) -> Indices:
    """Deal the budget of all the design's indices into its tables, for some of the outputs."""
    main, *further = map(budget.mapped(lambda array: array[:, outputs]).mapped, table_parts(design))
    if not isinstance(design, AllCosts):
        return Indices(main)
    pairs, costs = further
    # No range is infinite, so a kriging mean owes a little to every input, even an unused one.
    within_error = constants.NULL_COST_ERRORS * np.sqrt(costs.variance)
    null = costs.estimate < np.clip(within_error, ROUND_OFF, constants.NULL_COST)
    return Indices(main, pairs, Costs(costs, deviations[:, design.costs, outputs], null))
