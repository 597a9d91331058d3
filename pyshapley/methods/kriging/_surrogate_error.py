"""How far a kriging mean's indices may lie from the model's.

The paper measures this with paths of the Gaussian process, which takes the kernel and its
parameters for true. So three kinds of variant of the mean are tried, all on one small sample:

- *Paths*, scaled so that their variance is that of the errors at held-out runs. For a path
  mean + e, half the difference between the indices of mean + e and of mean - e is the error to
  first order. The rest only comes from the path's own roughness, and is left out.
- *Refits*, each without one fold of the runs and with parameters found anew. Their jackknife
  variance owes nothing to the kernel, and counts the uncertainty of the ranges.
- *Rivals*: other kernels and trends, which predict held-out runs almost as well.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._arrays import Array, chunks
from ...designs._shared import SharedDesign, of_mixes
from ...surrogates.kriging._held_out import held_out
from ...surrogates.kriging._paths import COARSE, draw_paths
from ...surrogates.kriging._process import Process
from ...surrogates.kriging._search import afresh, on_searched_rows
from ._integral import WithTotal
from ._noise import RunNoise


class Emulator(NamedTuple):
    """Kriging of k outputs, through a process for each of their m components.

    The responses, scaled and centred, are `components @ loadings`, but for the variance `left`.
    """

    processes: list[Process]
    columns: list[int]
    """Where each of the processes' inputs stands in the law."""
    loadings: Array
    """Of shape `(m, k)`."""
    left: Array
    noisy: bool
    """Whether a nugget stands for noise, which is no error of the surrogate."""
    complete: bool
    """Whether the law is discrete, and each of its points is a run."""
    noise: RunNoise
    """For a noisy `Model`, whose indices are shares of the whole variance."""

    def mean(self, X: Array) -> Array:
        """The `(n, m)` kriging means of the components, centred on their runs."""
        rows = X[:, self.columns]
        return np.column_stack([one.mean(rows) - one.response.mean() for one in self.processes])

    def seen(self) -> Array:
        """The `(2, m)` lowest and highest values of the centred components, over the runs."""
        return np.transpose(
            [np.quantile(one.response - one.response.mean(), [0, 1]) for one in self.processes]
        )


class SurrogateError(NamedTuple):
    """What the variants show. Every array ends with the axis of the outputs."""

    of_paths: Array
    """The mean squared change of each index, to first order."""
    of_jackknife: Array
    """Its jackknife variance over the refits."""
    of_rivals: Array
    """Its mean squared change under the rivals."""
    folds: int
    standard_draws: Array
    """`(nsim, indices, k)`: the change under each path, with the mean 0 and the variance 1."""
    unexplained: Array
    """The mean squared error of the responses at held-out runs."""
    unresolved: Array
    """The part of that error which the kernel takes for a noise."""
    kriging_variance: Array
    """The variance of the scaled paths, on average over the law."""
    noise: Array | float = 0.0
    """The variance of a declared noise, which `unexplained` leaves out."""
    smoothed_away: Array | float = 0.0
    """For a noisy `Model`: what each numerator has in the paths, and lacks in their mean."""


class _Variants(NamedTuple):
    """The variants of one component at the sample's rows, less its kriging mean there."""

    paths: Array  # (rows, nsim)
    refits: Array  # (rows, folds)
    rivals: Array  # (rows, rivals)
    unexplained: float
    unresolved: float
    noise: float
    runs_used: float  # the share of the runs that were dealt into folds


def surrogate_error(
    design: SharedDesign, X: Array, orders: Array, emulator: Emulator, with_total: WithTotal,
    nsim: int, rng: np.random.Generator, advance: Callable[[int], object],
) -> SurrogateError:  # fmt: skip
    """Measure the changes of the indices on `X`, which holds the rows of `len(orders)` pairs.

    With S_j the indices of the F refits, the jackknife variance is (F - 1) / F times the sum of
    (S_j - their mean)^2. `advance` moves the progress bar.
    """
    mean, parts = emulator.mean(X), []
    counts = np.maximum(design.informs(orders).sum(axis=0), 1)
    seed, rows = rng.integers(2**53), X[:, emulator.columns]
    is_noisy_model = bool(emulator.noise.variance.any())
    are_mixed = np.count_nonzero(emulator.loadings[:, 0]) > 1
    for place, process in enumerate(emulator.processes):
        # Outputs that are fitted apart get the same draws, so that none depends on the others.
        stream = np.random.default_rng([seed, place * are_mixed])
        variants = _variants(process, rows, emulator.noisy, is_noisy_model, nsim, stream)
        parts.append(_at_runs_alone(process, variants) if emulator.complete else variants)
        advance(1)

    def quantities(y: Array) -> Array:
        """`(variants, quantities, k)` from `(variants, rows, m)` components."""
        forms = [design.cross_sums(one.reshape(len(orders), design.runs, -1), orders) for one in y]
        return with_total(of_mixes(np.array(forms), emulator.loadings)) / counts

    def indices(y: Array) -> Array:
        means = quantities(y)
        return means[:, :-1] / (means[:, -1:] + with_total(emulator.noise.variance) + 1e-300)

    def batches_of(variants: list[Array]) -> Iterator[Array]:
        """A component with fewer variants than the others goes through its own again."""
        count = max(each.shape[1] for each in variants)
        for part in chunks(count, mean.size, 2**22):
            yield np.stack([v[:, np.arange(count)[part] % v.shape[1]].T for v in variants], axis=-1)

    def changes_under(variants: list[Array], sign: int = 1) -> Array:
        changed = [indices(mean + sign * batch) for batch in batches_of(variants)]
        return np.concatenate(changed) - centre

    def by_output(variances: list[float]) -> Array:
        return with_total(np.array(variances) @ emulator.loadings**2 + emulator.left)

    centre = indices(mean[None])
    up, down = (changes_under([part.paths for part in parts], sign) for sign in (1, -1))
    by_path = (up - down) / 2
    by_refit = changes_under([part.refits for part in parts])
    jackknife = (len(by_refit) - 1) * by_refit.var(axis=0)
    if emulator.processes[0].warp is None:  # the user's choice, which may not suit the runs
        jackknife += by_refit.mean(axis=0) ** 2
    jackknife *= parts[0].runs_used  # a variance falls as one over the runs
    by_rival = changes_under([part.rivals for part in parts])
    kept = _without_extra_noise(counts[:-1], len(orders), len(emulator.processes[0].design))
    error = SurrogateError(
        of_paths=kept * np.mean(by_path**2, axis=0),
        of_jackknife=kept * jackknife,
        of_rivals=kept * np.mean(by_rival**2, axis=0),
        folds=len(by_refit),
        standard_draws=(by_path - by_path.mean(axis=0)) / (by_path.std(axis=0, ddof=1) + 1e-300),
        unexplained=by_output([part.unexplained for part in parts]),
        unresolved=by_output([part.unresolved for part in parts]),
        kriging_variance=by_output([float(np.mean(part.paths**2)) for part in parts]),
        noise=by_output([part.noise for part in parts]) - with_total(emulator.left),
    )
    if not is_noisy_model:
        return error
    of_paths_alone = [quantities(batch) for batch in batches_of([part.paths for part in parts])]
    return error._replace(smoothed_away=np.concatenate(of_paths_alone).mean(axis=0)[:-1])


def _without_extra_noise(informing: Array, pairs: int, runs: int) -> Array:
    """The share of a mean squared change that remains, once its few pairs are allowed for.

    A surrogate's errors near each of n runs are about independent, and move an index by a variance
    s^2 / n. Measured on m pairs, that comes out as s^2 (1 / n + 1 / m). Along permutations, far
    fewer pairs are `informing` a Sobol' index than a Shapley effect, so most of its change would be
    that noise. The ratio of the two brackets puts it on the footing of the Shapley effects.
    """
    return (1 / runs + 1 / pairs) / (1 / runs + 1 / informing)


def _at_runs_alone(process: Process, variants: _Variants) -> _Variants:
    """Where every point is a run, nothing is ever predicted, and held-out runs say nothing.

    The paths and the rivals remain, since a nugget lets the mean pass beside the runs.
    """
    missed = float(np.mean((process.response - process.mean(process.design)) ** 2))
    return variants._replace(refits=0 * variants.refits, unexplained=missed, unresolved=missed)


def _variants(
    process: Process, X: Array, noisy: bool, known_noise: bool, nsim: int, rng: np.random.Generator
) -> _Variants:
    """Draw the paths, and make the refits, of one component. A `known_noise` is not refitted."""
    part, mean = on_searched_rows(process), process.mean(X)[:, None]
    has_nugget = process.has_nugget and not known_noise
    tested = held_out(part, has_nugget, partial(afresh, part, has_nugget))
    # The given parameters may be worse than any that the folds find, so their errors count too.
    left_out = process.response - process.leave_one_out()
    claimed = process.leave_one_out_variances()
    error_over_claim = max(
        np.sum(tested.residuals**2) / (tested.variances.sum() + 1e-300),
        np.sum(left_out**2) / (claimed.sum() + 1e-300),
    )
    noise = process.noise.mean() * process.variance
    error = max(tested.error, np.mean(left_out**2))

    def less_the_mean(others: list[Process]) -> Array:
        return np.column_stack([other.mean(X) for other in others]) - mean

    return _Variants(
        paths=np.sqrt(error_over_claim) * (draw_paths(process, X, nsim, rng, detail=COARSE) - mean),
        refits=less_the_mean(tested.members),
        rivals=less_the_mean(process.rivals or [process]),
        unexplained=max(error - noise * noisy, 0),
        unresolved=min(noise, error) * (not noisy),
        noise=min(noise, error) * noisy,
        runs_used=len(part.design) / len(process.design),
    )
