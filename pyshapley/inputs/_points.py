"""Space-filling points: scrambled Sobol' sequences and optimised Latin hypercubes."""

import numpy as np
from scipy.special import ndtri

from .. import _checks as check
from .._arrays import Array
from .._memory import require_design
from .._types import Count, Seed
from ._labels import labelled
from ._law import LawLike, as_inputs, sampler_of

FEWEST_SCRAMBLINGS = 8
_BITS = 30


def sobol_scores(n: int, dimension: int, seed: int) -> Array:
    """The first `n` points of one scrambled Sobol' sequence, as standard normal scores."""
    from scipy.stats import qmc

    engine = qmc.Sobol(dimension, bits=_BITS, rng=seed)
    u = engine.random_base2((n - 1).bit_length())[:n]
    return ndtri(u + 0.5 / 2**_BITS)  # the middle of each cell, since a point can be exactly 0


def balanced_split(n: int, fewest: int = FEWEST_SCRAMBLINGS) -> tuple[int, int]:
    """Scramblings, and points in each (a power of 2), that use most of `n` points."""
    points = 1 << ((n // fewest).bit_length() - 1)
    return n // points, points


def lhs(distribution: LawLike, n: Count, *, rng: Seed = None) -> Array:
    """An `(n, d)` Latin hypercube over the margins, optimised for centred discrepancy.

    The copula is ignored, as in the paper: a surrogate is fitted over the whole product of the
    margins. It costs `n` model runs to evaluate.

    Examples
    --------
    >>> X = ps.lhs([stats.uniform(), stats.uniform()], 10, rng=0)
    >>> np.sort(np.floor(10 * X[:, 0]))
    array([0., 1., 2., 3., 4., 5., 6., 7., 8., 9.])
    """
    from scipy.stats import qmc

    law = as_inputs(distribution)
    sampler, n = sampler_of(law), check.count("n", n)
    if sampler.constraint is not None:
        raise ValueError(
            "`lhs` fills the whole product of the margins, so it cannot keep to `where`. Take a "
            "sample of the law, or let `shapleyGP` draw the design."
        )
    require_design("`n`", n, sampler.p)
    optimisation = "random-cd" if sampler.p > 1 and n > 2 else None
    seed = check.new_seed(check.generator(rng))
    u = qmc.LatinHypercube(sampler.p, optimization=optimisation, rng=seed).random(n)
    columns = [sampler.margins[i].quantile(column) for i, column in zip(sampler.free, u.T)]
    return labelled(sampler.with_fixed(np.column_stack(columns)), law.names, sampler.margins)


def power_of_two(n: float) -> int:
    """The largest that does not pass `n`, and at least 1: Sobol' points are balanced at those."""
    return 1 << (max(int(n), 1).bit_length() - 1)
