"""An endless supply of models with dependent inputs, whose indices are known exactly.

A model is a sum of ridges a g(b . z) of correlated normal scores z. Indices do not change when each
input is mapped one to one, so any continuous margins can stand in front of the scores.
"""

import math
from collections.abc import Callable, Mapping
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri, owens_t

import pyshapley as ps

from ._case import Case

Shape = Callable[[np.ndarray], np.ndarray]
SMOOTH: dict[str, Shape] = {
    "line": lambda t: t,
    "square": lambda t: t**2,
    "sine": lambda t: np.sin(1.5 * t + 0.4),
    "exp": lambda t: np.exp(0.5 * t),
    "tanh": lambda t: np.tanh(2 * t),
}
STEP_AT = 0.5
ROUGH: dict[str, Shape] = {
    "kink": np.abs,
    "hinge": lambda t: np.maximum(t - 0.5, 0),
    "step": lambda t: 1.0 * (t > STEP_AT),
}
MARGINS: dict[str, Any] = {
    "normal": stats.norm(10, 2),
    "uniform": stats.uniform(1, 3),
    "lognormal": stats.lognorm(0.5),
    "wide lognormal": stats.lognorm(1.5, scale=1e4),
    "gumbel": stats.gumbel_r(1000, 500),
    "weibull": stats.weibull_min(1.5),
    "student": stats.t(3),
    "log-uniform": stats.loguniform(1e-6, 1e-3),
}
SIZES = (2, 3, 4, 6, 8, 12, 20)
_LARGEST_BLOCK = 8  # the truth visits every subset of a block
_HERMITE_TERMS = 300


def draw(
    seed: int,
    d: int | None = None,
    rough: bool | None = None,
    shapes: Mapping[str, Shape] | None = None,
    margins: Mapping[str, Any] = MARGINS,
) -> Case:
    """Inputs come in independent blocks, and a block has one to three ridges."""
    rng = np.random.default_rng(seed)
    d = d or int(rng.choice(SIZES))
    rough = bool(rng.random() < 1 / 3) if rough is None else rough
    shapes = shapes or (ROUGH if rough else SMOOTH)
    corr, parts, ridges, variance = np.eye(d), np.zeros((3, d)), [], 0.0
    blocks = np.array_split(rng.permutation(d), math.ceil(d / _LARGEST_BLOCK))
    for rank, block in enumerate(blocks):
        within = corr[np.ix_(block, block)] = _correlation(rng, len(block))
        slopes = rng.standard_normal((rng.integers(1, 4), len(block)))
        slopes *= 0.7 ** np.arange(len(block))
        slopes /= np.sqrt(np.einsum("ki,ij,kj->k", slopes, within, slopes))[:, None]
        names = rng.choice(list(shapes), len(slopes), replace=False)
        sizes = rng.uniform(0.5, 1.5, len(slopes)) * 0.6**rank
        explained = _explained([shapes[name] for name in names], sizes, slopes, within)
        parts[:, block], variance = indices_of(explained), variance + explained[-1]
        ridges += [(str(name), a, block, b) for name, a, b in zip(names, sizes, slopes)]
    laws = [margins[name] for name in rng.choice(list(margins), d)]

    def model(X: np.ndarray) -> np.ndarray:
        z = np.column_stack([_score(law, x) for law, x in zip(laws, np.asarray(X, float).T)])
        return sum(a * shapes[name](z[:, block] @ b) for name, a, block, b in ridges)

    label = f"seed {seed}, d = {d}, " + "+".join(ridge[0] for ridge in ridges)
    places = (np.arange(2 ** len(block))[:, None] >> block & 1) @ (1 << np.arange(len(block)))
    closed = explained[places] / variance if len(blocks) == 1 else None
    return Case(label, model, ps.Inputs(laws, corr), rough, parts / variance, closed=closed)


def _score(law: Any, x: np.ndarray) -> np.ndarray:
    return np.where(x < law.median(), ndtri(law.cdf(x)), -ndtri(law.sf(x))).clip(-8, 8)


def _correlation(rng: np.random.Generator, d: int) -> np.ndarray:
    """Two common factors, which one input in five does not follow."""
    loadings = rng.standard_normal((d, 2)) * (rng.random((d, 1)) < 0.8)
    cov = loadings @ loadings.T + np.eye(d)
    return cov / np.sqrt(np.outer(np.diag(cov), np.diag(cov)))


@cache
def _hermite(shape: Shape) -> np.ndarray:
    """A shape's coefficients on the orthonormal Hermite polynomials, without the constant."""
    width = 5e-4
    t = (np.arange(-20_000, 20_000) + 0.5) * width
    weighted = shape(t) * stats.norm.pdf(t) * width
    before, now, coefficients = np.zeros_like(t), np.ones_like(t), []
    for n in range(_HERMITE_TERMS):
        coefficients.append(weighted @ now)
        before, now = now, (t * now - math.sqrt(n) * before) / math.sqrt(n + 1)
    return np.array([0, *coefficients[1:]])


def _explained(
    shapes: list[Shape], sizes: np.ndarray, slopes: np.ndarray, corr: np.ndarray
) -> np.ndarray:
    """Var E[Y | z_u] for every subset u, indexed by bit mask.

    By Mehler's formula, two ridges' conditional means have the covariance sum_n g_n h_n r^n, where
    r is the covariance of the conditional means of their arguments.
    """
    d, links = len(corr), slopes @ corr
    subsets = [[i for i in range(d) if mask >> i & 1] for mask in range(1, 2**d)]
    rho = np.array(
        [links[:, u] @ np.linalg.solve(corr[np.ix_(u, u)], links[:, u].T) for u in subsets]
    ).clip(-1, 1)
    total = np.zeros(len(subsets))
    for j, k in np.ndindex(rho.shape[1:]):
        r = rho[:, j, k]
        if j == k and shapes[j] is ROUGH["step"]:  # its series converges too slowly near 1
            p = ndtr(-STEP_AT)
            covariance = p - p**2 - 2 * owens_t(STEP_AT, np.sqrt((1 - r) / (1 + r)))
        else:
            series = _hermite(shapes[j]) * _hermite(shapes[k])
            covariance = np.polynomial.polynomial.polyval(r, series)
        total += sizes[j] * sizes[k] * covariance
    return np.r_[0, total]


def indices_of(v: np.ndarray) -> np.ndarray:
    """The three indices from their definitions, with none of the library's code."""
    d = len(v).bit_length() - 1

    def shapley(i: int) -> float:
        without = (m for m in range(2**d) if not m >> i & 1)
        return sum((v[m | 1 << i] - v[m]) / (d * math.comb(d - 1, m.bit_count())) for m in without)

    return np.array([[shapley(i), v[1 << i], v[-1] - v[~(1 << i)]] for i in range(d)]).T


def owen_of(v: np.ndarray) -> np.ndarray:
    """For each pair, the sum of m(v) / (|v| - 1) over the sets v that hold it; m is Moebius'."""
    d, terms = len(v).bit_length() - 1, v.copy()
    for i, m in np.ndindex(d, len(v)):
        terms[m] -= terms[m ^ 1 << i] * (m >> i & 1)
    pairs = [1 << i | 1 << j for i, j in combinations(range(d), 2)]
    return np.array(
        [sum(terms[m] / (m.bit_count() - 1) for m in range(len(v)) if m & u == u) for u in pairs]
    )


def pme_of(v: np.ndarray) -> np.ndarray:
    """The proportional values of the total indices, none of which is null."""
    d, everyone = len(v).bit_length() - 1, len(v) - 1

    @cache
    def potential(m: int) -> float:
        inverses = sum(1 / potential(m ^ 1 << j) for j in range(d) if m >> j & 1)
        return max(v[-1] - v[everyone ^ m], 1e-15) / inverses if m else 1.0

    return np.array([potential(everyone) / potential(everyone ^ 1 << i) for i in range(d)])
