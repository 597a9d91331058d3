"""The error of a law that was fitted to a sample.

The indices of the study's surrogate are worked out under the law and under each of its refits to
resamples, which costs no model run. With S the indices under the law and S_b under the B refits,

    variance = mean of (S_b - S)^2.

A refit and the law get the same random numbers, so that their difference owes little to Monte
Carlo. It is measured twice, on independent numbers, and the product of the two stands for its
square. What Monte Carlo does add then averages out.

The mean square is about S and not about the refits' own mean, so that it counts the fit's bias,
and a shape that the refits prefer to the one that was fitted. The refits have longer tails and
finer shapes than the law, as the population has, but show only part of the difference. So an
interval also reaches further, by their mean change, on the side to which they lean.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._doubts import doubt
from .._threads import on_threads
from ..designs._shared import AllCosts, AllSubsets, AlongPermutations, SharedDesign, of_mixes
from ..designs._tables import dealt
from ..inputs._points import power_of_two
from ..inputs._refits import Refits
from ..inputs._sampler import Sampler
from ..uncertainty import _constants as constants
from ..uncertainty._budget import LAW, Assessment, Indices, Term

_MOST_FOR_SUBSETS = 5  # players; with more, permutations get more pairs out of the same rows
_FEWEST_PAIRS, _FEWEST_WALKS, _MOST_PAIRS = 16, 64, 256  # of all subsets; along permutations
_TAIL_DRAWS = 4096  # from which the output's tails are judged
_MOST_CELLS, _MOST_SECONDS = 2**22, 2.0  # for the rows of all the laws together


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
    """Add the law's error to every table. `importance` weights the outputs' aggregates."""
    doubt(*refits.doubts)
    samplers, tied = refits.samplers(), _for_any_law(design)
    pairs = _affordable_pairs(samplers, tied)

    def means_under(law: int, seeds: list[int]) -> tuple[Array, Array]:
        """Each scrambling's `(quantities, k + g)` means, and the components at its first draws.

        The last g columns are for the aggregates of the outputs.
        """
        sampler = samplers[law]
        values, orders = tied.build(
            sampler, player_of, seeds, 0, pairs, sampler.values, progress=False, redraws=seeds[0]
        )
        y = surrogate.components(sampler.with_fixed(values.reshape(-1, sampler.p)))
        y = y.reshape(pairs, len(seeds), tied.runs, -1).swapaxes(0, 1)
        orders = orders.swapaxes(0, 1)
        informing = np.maximum(tied.informs(orders).sum(axis=1), 1)
        means = of_mixes(tied.cross_sums(y, orders), surrogate.loadings) / informing
        means[:, -1] += surrogate.noise
        return np.concatenate([means, means @ importance], axis=-1), y[0, :, 0]

    def compared(refit: int) -> tuple[Array, Array, Array]:
        seeds = [2 * refit, 2 * refit + 1]
        means, draws = means_under(0, seeds)
        return means, means_under(refit, seeds)[0] - means, draws

    means, gaps, draws = map(np.array, zip(*on_threads(compared, range(1, len(samplers)))))
    changes = of_ratios(means.mean(axis=(0, 1)), gaps)
    tails = _kurtosis_of_squares(np.concatenate(draws)[:_TAIL_DRAWS] @ surrogate.loadings)

    def widened(indices: Indices, of_outputs: Array, tails: Array) -> Indices:
        indices = indices.plus(dealt(design, law_term(of_outputs, refits.rows, tails)))
        if indices.costs is None or not isinstance(design, AllCosts):
            return indices
        by_refit = of_outputs.mean(axis=1)[:, design.costs] / np.sqrt(len(changes))
        deviations = np.r_[indices.costs.deviations, by_refit]
        return indices._replace(costs=indices.costs._replace(deviations=deviations))

    each, together = widened(found.each, changes[..., : len(importance)], tails), found.together
    if together is not None:
        together = widened(
            together, changes[..., len(importance) :], tails @ importance / importance.sum(axis=0)
        )
    return Assessment(each, together, f"{found.counted}; and for the law's error")


def of_ratios(means: Array, gaps: Array) -> Array:
    """The changes of the indices A / V, from the `(B, 2, quantities, k)` changes of A and V.

    (A + dA) / (V + dV) - A / V = (dA - dV A / V) / (V + dV), in which only the last dV is pooled.
    """
    variance = means[-1] + 1e-300
    refitted = np.maximum(variance + gaps[:, :, -1:].mean(axis=1, keepdims=True), variance / 2)
    return (gaps[:, :, :-1] - gaps[:, :, -1:] * means[:-1] / variance) / refitted


def _kurtosis_of_squares(y: Array) -> Array:
    """For each output, the kurtosis of what a row adds to its variance; 15 for a normal output."""
    squares = (y - y.mean(axis=0)) ** 2 - y.var(axis=0)
    return np.mean(squares**4, axis=0) / (np.mean(squares**2, axis=0) ** 2 + 1e-300)


def law_term(changes: Array, rows: int, tails: Array | float = 0.0) -> Term:
    """The term for a sample of so many `rows`, from two measures of each change: `(B, 2, ...)`.

    Where Monte Carlo's error hides the mean product, the error of that mean stands in for it. The
    variance is itself an estimate, from the rows and from the refits. With `tails` the kurtosis of
    what a row adds to the output's variance, Satterthwaite's rule gives

        1 / degrees of freedom = 1 / B + tails / (2 rows).
    """
    products, refits = changes.prod(axis=1), len(changes)
    noise = np.mean(np.diff(changes, axis=1)[:, 0] ** 2, axis=0) / 2
    variance = np.maximum(products.mean(axis=0), noise / np.sqrt(refits))
    of_rows = np.minimum(tails / (2 * rows), 1 / constants.FEWEST_DEGREES_OF_ROWS)
    degrees, lean = 1 / (1 / refits + of_rows), changes.mean(axis=(0, 1))
    below, above = np.maximum(-lean, 0), np.maximum(lean, 0)
    return Term(LAW, "refits", variance, degrees, below=below, above=above)


def _for_any_law(design: SharedDesign) -> SharedDesign:
    """A design with the same quantities, which takes no player for independent of another."""
    families = np.zeros(design.q, dtype=int)
    if isinstance(design, AllCosts):
        return AllCosts(families)
    return (AllSubsets if design.q <= _MOST_FOR_SUBSETS else AlongPermutations)(families)


def _affordable_pairs(samplers: list[Sampler], design: SharedDesign) -> int:
    """The pairs in each scrambling. Each refit takes two of those, under it and under the law."""
    measures = 4 * (len(samplers) - 1)
    seconds = measures * np.mean([sampler.row_seconds() for sampler in samplers])
    rows = min(_MOST_CELLS / samplers[0].p / measures, _MOST_SECONDS / (seconds + 1e-30))
    fewest = _FEWEST_PAIRS if isinstance(design, AllSubsets) else max(2 * design.q, _FEWEST_WALKS)
    return power_of_two(np.clip(rows / design.runs, fewest, max(fewest, _MOST_PAIRS)))
