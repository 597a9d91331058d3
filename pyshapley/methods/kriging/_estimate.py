"""The indices of a kriging mean, with intervals for its error and for Monte Carlo's."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..._arrays import Array
from ..._progress import progress_bar
from ..._threads import serial_blas
from ...designs._shared import AllCosts, SharedDesign
from ...designs._sums import Sums
from ...display._printing import MANY_OUTPUTS
from ...inputs._points import power_of_two
from ...uncertainty._proportional import DRAWS, proportional_columns
from ...uncertainty._summary import Summary, percent
from ._doubts import MUCH_UNRESOLVED, doubts
from ._integral import Integral, Widen
from ._points import Points
from ._surrogate_error import Emulator, SurrogateError, surrogate_error

_PATH_ROWS, _PATH_PAIRS_PER_PLAYER = 12_000, 32
_FIRST_ROWS, _MOST_ROWS = 2**17, 1_250_000
_MOST_CORRELATIONS = 2.5e8  # between points and runs: a few seconds
_SMALL_SHARE = 0.1  # of the surrogate's variance, at which Monte Carlo's is small
_NEGLIGIBLE = 5e-5  # a standard error that no report shows
_ROUND_OFF = 1e-9  # the least half-width: no kernel's range is infinite, so no index is quite 0
_DEGREES = 30  # of freedom, of a sum of several measures of the variance
_UNUSED, _SMALL_COST = 3.0, 2e-4  # standard errors, and a share, below both of which a cost is 0
_MISSED_BY_TOTALS = 0.5  # of the unexplained share: a smooth surrogate blunts every jump


class Estimate(NamedTuple):
    """Arrays end with the axis of the outputs."""

    summary: Summary
    together: Summary  # the outputs' indices, averaged with their variances for weights
    mean: Array
    variance: Array
    doubts: list[str]
    points: int


def estimate(
    design: SharedDesign, points: Points, emulator: Emulator, importance: Array, nsim: int,
    nboot: int, conf: float, seed: int, progress: bool | None,
) -> Estimate:  # fmt: skip
    """`importance` is each output's squared unit."""
    rng, k = np.random.default_rng(seed), len(importance)

    def widen(sums: Array) -> Array:
        """With a last column for all outputs together (Lamboni, Monod and Makowski 2011)."""
        return np.concatenate([sums, sums @ importance[:, None]], axis=-1)

    pairs = max(_PATH_ROWS // design.runs, _PATH_PAIRS_PER_PLAYER * design.q)
    with serial_blas(), progress_bar(progress, len(emulator.processes) + 1, "step") as bar:
        error = surrogate_error(
            design, *points.sample(design, pairs), emulator, widen, nsim, rng, bar.update
        )
        integral = Integral(design, points, emulator.mean, emulator.seen())
        sums = _integrated(integral, emulator, widen, error.variance)
        bar.update(1)
    columns, main = _columns(sums, error, design.q, conf), slice(3 * design.q)
    further = _further(design, columns, error, _errors(sums), conf)
    interval = f"{percent(conf)}, for both errors, calibrated on held-out runs"

    def summary(outputs: slice) -> Summary:
        own = {name: c[main, outputs].reshape(3, design.q, -1) for name, c in columns.items()}
        others = {
            k: {name: c[:, outputs] for name, c in table.items()} for k, table in further.items()
        }
        return Summary(own, interval, further=others)

    each = summary(slice(k))
    if k <= MANY_OUTPUTS:
        sampled = np.tensordot(
            rng.standard_normal((nboot, len(points.seeds))), _errors(sums)[:, main], 1
        )
        draws = sums.indices[main] + error.draws[:, None, main] + sampled
        each.replicates = draws[..., :k].reshape(nsim, nboot, 3, design.q, k)
    variance = sums.means[-1]
    reasons = doubts(emulator, each, error, variance)
    mean = integral.total / integral.counts[:, -1].sum() @ emulator.loadings
    rows = integral.size * len(points.seeds) * design.runs
    return Estimate(each, summary(slice(k, None)), mean, variance[:k], reasons, rows)


def _integrated(
    integral: Integral, emulator: Emulator, widen: Widen, surrogate_variance: Array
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
        sums = integral.sums(emulator.loadings, widen)
        excess = np.nanmax(np.sum(_errors(sums)[:, : design.q] ** 2, axis=0).mean(axis=0) / wanted)
        if not excess > 1 or size == most:
            return sums
        size = min(2 * size * power_of_two(excess**0.5), most)


def _errors(sums: Sums) -> Array:
    """`(scramblings, 3 q, k)` terms whose squares add up to the Monte Carlo variance."""
    influences = sums.influences()[0]
    return influences * np.sqrt(len(influences) / (len(influences) - 1))


def _further(
    design: SharedDesign,
    columns: dict[str, Array],
    error: SurrogateError,
    sampling: Array,
    conf: float,
) -> dict[str, dict[str, Array]]:
    if not isinstance(design, AllCosts):
        return {}
    pairs, costs = (
        {name: c[own] for name, c in columns.items()} for own in (design.pairs, design.costs)
    )
    rng = np.random.default_rng(0)
    errors = sum(
        np.tensordot(rng.standard_normal((DRAWS, len(terms))), terms[:, design.costs], 1)
        for terms in (error.draws / np.sqrt(len(error.draws)), sampling)
    )
    # No range is infinite, so a kriging mean owes a little to every input.
    null = costs["original"] < np.clip(_UNUSED * costs["std. error"], _ROUND_OFF, _SMALL_COST)
    return {"Owen": pairs, "PME": proportional_columns(costs, np.asarray(errors), null, conf)}


def _columns(sums: Sums, error: SurrogateError, q: int, conf: float) -> dict[str, Array]:
    factor, estimate = stdtrit(_DEGREES, (1 + conf) / 2), sums.indices
    of_surrogate = error.variance + (sums.extrapolated**2 / (sums.extrapolated + 0.01) / 2) ** 2
    of_sampling = np.sum(_errors(sums) ** 2, axis=0)
    spread, blunted = np.sqrt(of_surrogate + of_sampling), np.zeros_like(estimate)
    blunted[2 * q : 3 * q] = _MISSED_BY_TOTALS * error.unexplained / sums.variance
    # What passes for noise may be a fast variation with any one input. A little of it comes with
    # every kink, and is in the variance already.
    share = error.unresolved / (sums.variance + error.unresolved)
    unowned = share**5 / (share**4 + MUCH_UNRESOLVED**4)
    return {
        "original": estimate,
        "std. error": spread,
        "min. c.i.": estimate - factor * spread - unowned * np.abs(estimate) - _ROUND_OFF,
        "max. c.i.": estimate
        + factor * spread
        + np.maximum(blunted, unowned * (1 - estimate))
        + _ROUND_OFF,
        "varPG": of_surrogate,
        "varMC": of_sampling,
    }
