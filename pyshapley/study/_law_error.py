"""The error of a law that was fitted to a sample.

The indices of the study's surrogate are worked out under the law and under each of its refits to
resamples, which costs no model run. All the laws get the same normals, so that their differences
owe little to Monte Carlo. With S the indices under the law and S_b under the B refits,

    variance = mean of (S_b - S)^2.

It is a mean square about S and not about the refits' own mean, so that it counts the fit's bias,
and a shape that the refits prefer to the one that was fitted.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array
from .._doubts import doubt
from .._threads import on_threads
from ..designs._shared import AllCosts, AllSubsets, AlongPermutations, SharedDesign, of_mixes
from ..designs._tables import dealt
from ..inputs._points import power_of_two
from ..inputs._refits import Refits
from ..inputs._sampler import Sampler
from ..uncertainty import _constants as constants
from ..uncertainty._budget import LAW, SAMPLING, SURROGATE, Assessment, Indices, Term

_MOST_FOR_SUBSETS = 3  # players; with more, permutations get more pairs out of the same rows
_FEWEST_PAIRS, _PAIRS_PER_PLAYER = 128, 8
_MOST_PAIRS = 2048
_MOST_CELLS, _MOST_SECONDS = 2**22, 1.5  # for the rows of all the laws together


class MeanResponse(NamedTuple):
    """A study's surrogate of k outputs, through m components, on the scale of `Responses`."""

    components: Callable[[Array], Array]
    """From `(n, d)` rows to the `(n, m)` centred components."""
    loadings: Array
    """Of shape `(m, k)`."""
    noise: Array | float = 0.0
    """The variance of each output that no input explains, which counts in the denominators."""


def with_law_error(
    found: Assessment, refits: Refits, design: SharedDesign, player_of: Array,
    surrogate: MeanResponse, importance: Array,
) -> Assessment:  # fmt: skip
    """Add the law's error to every table. `importance` is the square of each output's unit."""
    doubt(*refits.doubts)
    samplers, tied = refits.samplers(), _for_any_law(design)
    pairs = _affordable_pairs(samplers, tied)

    def indices_under(sampler: Sampler) -> tuple[Array, Array]:
        """The `(indices, k + 1)` indices, and the centred components at independent draws.

        The last column is for all the outputs together.
        """
        values, orders = tied.build(
            sampler, player_of, [0], 0, pairs, sampler.values, progress=False, redraws=0
        )
        y = surrogate.components(sampler.with_fixed(values.reshape(-1, sampler.p)))
        y = y.reshape(pairs, tied.runs, -1)
        y = y - y[:, 0].mean(axis=0)
        forms = tied.cross_sums(y, orders[:, 0])
        informing = np.maximum(tied.informs(orders[:, 0]).sum(axis=0), 1)
        means = of_mixes(forms, surrogate.loadings) / informing
        means[-1] += surrogate.noise
        means = np.c_[means, means @ importance]
        return means[:-1] / (means[-1] + 1e-300), y[:, 0]

    (centre, *others), draws = zip(*on_threads(indices_under, samplers))
    changes = np.array(others) - centre
    tails = _kurtosis_of_squares(draws[0] @ surrogate.loadings)

    def widened(indices: Indices, of_outputs: Array, tails: Array) -> Indices:
        indices = indices.plus(dealt(design, law_term(of_outputs, refits.rows, tails)))
        if indices.costs is None or not isinstance(design, AllCosts):
            return indices
        deviations = np.r_[
            indices.costs.deviations, of_outputs[:, design.costs] / len(others) ** 0.5
        ]
        return indices._replace(costs=indices.costs._replace(deviations=deviations))

    return Assessment(
        widened(found.each, changes[..., :-1], tails),
        found.together
        and widened(found.together, changes[..., -1:], tails @ importance / importance.sum()),
        f"{found.counted}; and for the law's error",
    )


def _kurtosis_of_squares(y: Array) -> Array:
    """For each output, the kurtosis of what a row adds to its variance; 15 for a normal output."""
    squares = y**2 - np.mean(y**2, axis=0)
    return np.mean(squares**4, axis=0) / (np.mean(squares**2, axis=0) ** 2 + 1e-300)


def law_term(changes: Array, rows: int, tails: Array | float = 0.0) -> Term:
    """The term that the `(B, ...)` changes under the refits give, for a sample of so many `rows`.

    Its variance is itself estimated twice over, from the rows and from the refits. With `tails` the
    kurtosis of what a row adds to the output's variance, Satterthwaite's rule gives

        1 / degrees of freedom = 1 / B + tails / (2 rows).
    """
    variance = np.mean(changes**2, axis=0)
    degrees = 1 / (
        1 / len(changes) + np.minimum(tails / (2 * rows), 1 / constants.FEWEST_DEGREES_OF_ROWS)
    )
    return Term(LAW, "refits", variance, degrees)


def dominant_source(errors: pd.DataFrame, rows: int) -> str:
    """Say which source has most of the variance in some `errors`, and what would shrink it."""
    variances = (errors**2).sum()
    source, share = variances.idxmax(), variances.max() / (variances.sum() or 1)
    if source == LAW:
        return (
            f"The law's error dominates ({share:.0%}): more data than its {rows:,} rows would "
            "narrow the intervals, and more model runs would do little."
        )
    name = {SAMPLING: "Monte Carlo error", SURROGATE: "surrogate's error"}.get(source)
    return (
        f"The {name or 'error of the failed runs'} dominates ({share:.0%}): more model runs would "
        "narrow the intervals, and more data for the law would do less."
    )


def _for_any_law(design: SharedDesign) -> SharedDesign:
    """A design with the same quantities, which takes no player for independent of another."""
    families = np.zeros(design.q, dtype=int)
    if isinstance(design, AllCosts):
        return AllCosts(families)
    return (AllSubsets if design.q <= _MOST_FOR_SUBSETS else AlongPermutations)(families)


def _affordable_pairs(samplers: list[Sampler], design: SharedDesign) -> int:
    seconds = sum(sampler.row_seconds() for sampler in samplers)
    rows = min(_MOST_CELLS / samplers[0].p / len(samplers), _MOST_SECONDS / (seconds + 1e-30))
    fewest = max(_FEWEST_PAIRS, _PAIRS_PER_PLAYER * design.q)
    return power_of_two(np.clip(rows / design.runs, fewest, max(fewest, _MOST_PAIRS)))
