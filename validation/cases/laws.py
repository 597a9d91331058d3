"""Laws of three inputs, each with a sampler that owes nothing to the library.

The truth is brute force: Var E[Y | X_u] from the means of many rows in narrow cells of X_u.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import ndtr

import pyshapley as ps

from .generated import indices_of

Draw = Callable[[int, np.random.Generator], np.ndarray]
TRUTH_ERROR = 0.005  # at most, from the cells' width and from the rows' number
_ROWS, _CELLS = 600_000, 60
_CORR = np.array([[1, 0.7, 0.5], [0.7, 1, 0.3], [0.5, 0.3, 1]])
_UNIFORMS = [stats.uniform()] * 3
_SOILS = {"clay": 0.2, "silt": 0.5, "sand": 0.3}


class Stated(NamedTuple):
    law: Callable[[], Any]
    draw: Draw  # a label is drawn as its place
    model: Callable[[Any], np.ndarray]


def numbers(X: Any) -> np.ndarray:
    if isinstance(X, pd.DataFrame):
        X = X.apply(lambda c: c.cat.codes if c.dtype == "category" else c)
    return np.asarray(X, dtype=float)


def mixed(X: Any) -> np.ndarray:
    a, b, c = numbers(X).T
    return a + 2 * b * c - 0.5 * c


def by_soil(X: Any) -> np.ndarray:
    """Not monotone in the labels' order."""
    soil, b, c = numbers(X).T
    return np.array([1.0, -1.0, 0.5])[soil.astype(int)] + 0.5 * b + c


def _normals(n: int, rng: np.random.Generator) -> np.ndarray:
    return rng.multivariate_normal(np.zeros(3), _CORR, n)


def _frailty(generator: Callable[..., Any], frailty: Draw) -> Draw:
    """Marshall and Olkin's (1988) draw of an Archimedean copula."""
    return lambda n, rng: generator(rng.exponential(size=(n, 3)) / frailty(n, rng)[:, None])


def _allowed(draw: Draw, where: Callable[..., Any]) -> Draw:
    return lambda n, rng: (X := draw(2 * n, rng))[where(X)]


def _counts(n: int, rng: np.random.Generator) -> np.ndarray:
    z = _normals(n, rng)
    return np.c_[
        np.searchsorted(stats.poisson(1).cdf(np.arange(30)), ndtr(z[:, 0])),
        z[:, 1] > 0,
        ndtr(z[:, 2]),
    ]


def _soils(n: int, rng: np.random.Generator) -> np.ndarray:
    z = _normals(n, rng)
    return np.c_[np.searchsorted([0.2, 0.7], ndtr(z[:, 0])), z[:, 1], ndtr(z[:, 2])]


def _ordered(X: np.ndarray) -> np.ndarray:
    return X[:, 0] < X[:, 1]


def _small_sum(X: np.ndarray) -> np.ndarray:
    return X.sum(axis=1) < 1.6


# The frailties of theta = 2: Levy's law for Gumbel, and Sibuya's, a mixture of geometrics, for Joe.
_clayton = _frailty(lambda t: (1 + t) ** -0.5, lambda n, rng: rng.gamma(0.5, size=n))
_gumbel = _frailty(lambda t: np.exp(-np.sqrt(t)), lambda n, rng: 0.5 / rng.normal(size=n) ** 2)
_frank = _frailty(
    lambda t: -np.log1p(np.expm1(-5) * np.exp(-t)) / 5,
    lambda n, rng: rng.logseries(-np.expm1(-5), n),
)
_joe = _frailty(
    lambda t: 1 - np.sqrt(-np.expm1(-t)),
    lambda n, rng: rng.geometric(rng.beta(0.5, 0.5, n).clip(1e-15)),
)

STATED = {
    "clayton": Stated(lambda: ps.Inputs(_UNIFORMS, copula=("clayton", 2)), _clayton, mixed),
    "gumbel": Stated(lambda: ps.Inputs(_UNIFORMS, copula=("gumbel", 2)), _gumbel, mixed),
    "frank": Stated(lambda: ps.Inputs(_UNIFORMS, copula=("frank", 5)), _frank, mixed),
    "joe": Stated(lambda: ps.Inputs(_UNIFORMS, copula=("joe", 2)), _joe, mixed),
    "dirichlet": Stated(
        lambda: stats.dirichlet([2, 3, 4]), lambda n, rng: rng.dirichlet([2, 3, 4], n), mixed
    ),
    "multivariate t": Stated(
        lambda: stats.multivariate_t(shape=_CORR, df=6),
        lambda n, rng: _normals(n, rng) / np.sqrt(rng.chisquare(6, (n, 1)) / 6),
        lambda X: mixed(np.tanh(X / 2)),
    ),
    "two tied counts": Stated(
        lambda: ps.Inputs([stats.poisson(1), stats.bernoulli(0.5), stats.uniform()], _CORR),
        _counts,
        mixed,
    ),
    "tied categories": Stated(
        lambda: ps.Inputs([ps.Categorical(_SOILS), stats.norm(), stats.uniform()], _CORR),
        _soils,
        by_soil,
    ),
    "a < b": Stated(
        lambda: ps.Inputs(_UNIFORMS, where=_ordered),
        _allowed(lambda n, rng: rng.random((n, 3)), _ordered),
        mixed,
    ),
    "a constraint on a copula": Stated(
        lambda: ps.Inputs(_UNIFORMS, _CORR, where=_small_sum),
        _allowed(lambda n, rng: ndtr(_normals(n, rng)), _small_sum),
        mixed,
    ),
}


def _curved(n: int, rng: np.random.Generator) -> np.ndarray:
    a, e, c = rng.standard_normal((3, n))
    return np.c_[a, a**2 + e / 2, c]


def _v(n: int, rng: np.random.Generator) -> np.ndarray:
    a, e, c = rng.standard_normal((3, n))
    return np.c_[a, 2 * np.abs(a) + 0.4 * e, c]


def _clusters(n: int, rng: np.random.Generator) -> np.ndarray:
    e, side = rng.standard_normal((n, 3)), rng.random((n, 1)) < 0.4
    e[:, 1] = -0.7 * e[:, 0] + 0.5 * e[:, 1]
    return 0.7 * e + side * [3, 3, 0]


def _triangle(n: int, rng: np.random.Generator) -> np.ndarray:
    u = rng.random((n, 3))
    return 4 * np.c_[np.sort(u[:, :2], axis=1), u[:, 2]]


def last_two(X: Any) -> np.ndarray:
    return numbers(X)[:, 1:].sum(axis=1)


# Samples that no Gaussian copula describes; their model is `last_two`.
SHAPES: dict[str, Draw] = {
    "curved": _curved,
    "V": _v,
    "two clusters": _clusters,
    "tail-dependent": lambda n, rng: stats.norm.ppf(_clayton(n, rng)),
    "triangle": _triangle,
}


@cache
def truth(draw: Draw, model: Callable[[Any], np.ndarray]) -> np.ndarray:
    """`(3, 3)`: the Shapley effects, the first-order and the total indices."""
    X = draw(_ROWS, np.random.default_rng(0))
    y = model(X) - model(X).mean()
    # Cells of equal chance, cut again into cells of equal width for the tails' sake.
    edges = [
        np.union1d(np.quantile(x, np.linspace(0, 1, _CELLS)), np.linspace(x.min(), x.max(), _CELLS))
        for x in X.T
    ]
    cells = np.array([np.searchsorted(cuts, x) for cuts, x in zip(edges, X.T)])
    explained = np.r_[np.zeros(7), y.var()]
    for subset in [*combinations(range(3), 1), *combinations(range(3), 2)]:
        cell = np.ravel_multi_index(cells[list(subset)], [2 * _CELLS + 1] * len(subset))
        counts, sums = np.bincount(cell), np.bincount(cell, y)
        within = y @ y - np.sum(sums**2 / np.maximum(counts, 1))
        explained[sum(1 << i for i in subset)] = y.var() - within / (
            len(y) - np.count_nonzero(counts)
        )
    return indices_of(explained) / y.var()
