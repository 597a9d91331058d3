"""Fitting a law again to resamples of its data, by the Bayesian bootstrap (Rubin 1981).

A resample gives each row a random weight of mean 1, from an exponential law. Unlike a draw with
replacement it loses no label and makes no ties, on which a mixture's components would collapse.
Each resample also chooses the shape of the dependence anew, as the likeliest on its weighted
held-out rows (Yao, Vehtari, Simpson and Gelman 2018), so that doubt about the shape counts too.
"""

from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.special import ndtri

from .._arrays import Array
from ._block import Block
from ._empirical import Empirical
from ._fitted import MOST_ROWS, Shape, Table, imputed_correlation, mixture_of, with_the_rest
from ._margins import Margin, Steps
from ._shapes import Evidence, whole_fit
from ._weighted_mixture import reweighted_components

RESAMPLES = 32  # refits, whose number also bounds the degrees of freedom of the law's error
_MOST_KNOTS = 128  # of a refitted margin
_INSET = 0.15  # of the outermost gap between values, which the refits leave out
_EM_STEPS, _SWEEPS = 8, 8  # by which a mixture, and hidden scores, follow new weights
# Most refitted mixtures have so many times the components, since the best size blurs thin shapes.
_FINER, _ROWS_PER_FINE_COMPONENT, _MOST_COMPONENTS = 5, 5, 32
_ALL_FOLLOW = 12  # up to this many columns, a refitted mixture ties them all
_MOST_NEW_CLASSES = 2  # independent discrete columns that may be tied, since each slows the draws


def row_weights(groupings: list[Array]) -> Array:
    """The `(RESAMPLES, n)` weights. Rows that have the same number in a grouping share one.

    Those of crossed groupings are multiplied (Owen and Eckles 2012).
    """
    rng = np.random.default_rng(0)
    of_draws = [
        rng.standard_exponential((RESAMPLES, draw.max() + 1), dtype=np.float32)
        for draw in groupings
    ]
    weights = np.prod([each[:, draw] for each, draw in zip(of_draws, groupings)], axis=0)
    return weights / weights.mean(axis=1, keepdims=True)


def refitted_levels(margin: Margin, column: Array, weights: Array) -> tuple[Margin, Array]:
    """A margin to stand for `margin`, and its levels: first its own, then each resample's.

    The levels of a discrete margin are its `edges`, and those of a continuous one its `knots`.
    """
    values, level = np.unique(column, return_inverse=True)
    masses = np.array([np.bincount(level, row) for row in weights])
    if isinstance(margin, Steps):
        cumulative = np.cumsum(masses, axis=1)
        return margin, np.vstack([margin.edges, ndtri(cumulative[:, :-1] / cumulative[:, -1:])])
    assert isinstance(margin, Empirical)
    # One more row would lie beyond each end of the sample with the probability 1 / (n + 1). No run
    # has been there, so a resample puts that mass at the end itself.
    beyond = np.random.default_rng([0, len(values)]).standard_exponential((2, len(weights), 1))
    middles = beyond[0] + np.cumsum(masses, axis=1) - masses / 2
    knots = np.vstack([margin.knots, middles / (len(column) + beyond.sum(axis=0))])
    kept = _evenly_in_score(margin.knots)
    values = values[kept]
    # The ends themselves have infinite scores under the law, where a surrogate may go astray.
    values[[0, -1]] += _INSET * (values[[1, -2]] - values[[0, -1]])
    return replace(margin, values=values, knots=margin.knots[kept]), knots[:, kept]


def _evenly_in_score(knots: Array) -> Array:
    """The positions of at most about `_MOST_KNOTS` knots, which take in all those of the tails."""
    if len(knots) <= _MOST_KNOTS:
        return np.arange(len(knots))
    scores = ndtri(knots[1:-1])
    inner = np.searchsorted(scores, np.linspace(scores[0], scores[-1], _MOST_KNOTS))
    return np.unique(np.r_[0, 1 + inner, len(knots) - 1])


def refitted_copulas(
    table: Table, corr: Array, evidence: Evidence, weights: Array
) -> list[list[Block]]:
    """The blocks of each resample's copula, given the Gaussian copula `corr` of the sample itself.

    The fit of the sample leaves out a dependence that may be chance. The refits keep it, since it
    may as well be real.
    """
    rng, fit_of = np.random.default_rng(0), cache(partial(whole_fit, table))
    untied = table.discrete & (np.count_nonzero(corr, axis=1) == 1)
    untied &= untied.sum() > _MOST_NEW_CLASSES
    copulas = []
    for number, of_rows in enumerate(weights.astype(float)):
        shape, mixture = evidence.best(of_rows), None
        if shape is not None:
            shape = _finer(shape, evidence.draws) if number % 3 else shape
            start, rows, z = fit_of(shape)
            fit = reweighted_components(z[:, shape.mixed], of_rows[rows], start, _EM_STEPS)
            if len(corr) <= _ALL_FOLLOW:
                others = np.setdiff1d(np.flatnonzero(~untied), shape.mixed)
                shape = shape._replace(following=tuple(np.union1d(others, shape.following)))
            mixture = mixture_of(fit, z * np.sqrt(of_rows[rows, None]), shape)
        has_rest = mixture is None or len(mixture.members) < len(corr) - 1
        matrix = _gaussian_refit(table, corr, untied, of_rows, rng) if has_rest else corr
        copulas.append(with_the_rest(mixture, matrix))
    return copulas


def _finer(shape: Shape, draws: int) -> Shape:
    """The same shape with more components, for two resamples out of three.

    The size that predicts best blurs gaps and thin curves, and refits of that size would all share
    its bias. A finer mixture has less, so the difference shows it.
    """
    size = min(_FINER * shape.size, draws // _ROWS_PER_FINE_COMPONENT, _MOST_COMPONENTS)
    return shape._replace(size=max(size, shape.size))


def _gaussian_refit(
    table: Table, corr: Array, untied: Array, weights: Array, rng: np.random.Generator
) -> Array:
    """The weighted correlation of the scores, with those of discrete columns imputed."""
    hidden = np.flatnonzero(table.discrete & ~untied)
    rows = rng.permutation(len(weights))[:MOST_ROWS] if len(hidden) else np.arange(len(weights))
    low, high = table.bounds[:, rows] if len(hidden) else np.empty((2, 0))
    start = corr if len(hidden) else None
    matrix = imputed_correlation(
        table.scores[rows], low, high, hidden, _SWEEPS, rng, start, weights[rows]
    )
    matrix[untied] = matrix[:, untied] = 0
    np.fill_diagonal(matrix, 1)
    return matrix
