"""Rare events whose effects and probabilities are known."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri, owens_t

import pyshapley as ps

from .engineering import _lognormal
from .generated import MARGINS, _correlation, _score, indices_of


class Event(NamedTuple):
    model: Callable[[np.ndarray], np.ndarray]
    inputs: ps.Inputs
    threshold: float
    probability: float
    shapley: np.ndarray
    truth_error: float = 0.0


def _sum_past(
    slopes: np.ndarray, corr: np.ndarray, h: float, sides: int = 1
) -> tuple[float, np.ndarray]:
    """A Gaussian sum past h of its standard deviations, on one side or on either."""
    d, links = len(corr), corr @ slopes
    subsets = ([i for i in range(d) if mask >> i & 1] for mask in range(1, 2**d))
    r = np.array([0, *(links[u] @ np.linalg.solve(corr[np.ix_(u, u)], links[u]) for u in subsets)])
    r = np.minimum(r / r[-1], 1 - 1e-16)

    def both(r: np.ndarray) -> np.ndarray:
        return ndtr(-h) - 2 * owens_t(h, np.sqrt((1 - r) / (1 + r)))

    p = sides * ndtr(-h)
    closed = (both(r) if sides == 1 else 2 * (both(r) + both(-r))) - p**2
    return p, indices_of(closed)[0] / closed[-1]


def gaussian() -> Event:
    corr = np.array([[1, 0, 0], [0, 1, -0.3], [0, -0.3, 1]])
    truth = _sum_past(np.ones(3), corr, 4 / np.sqrt(corr.sum()))
    return Event(lambda X: X.sum(axis=1), ps.Inputs.gaussian(np.zeros(3), corr), 4, *truth)


def cantilever() -> Event:
    """Demange-Chryst, Bachoc and Morio's (2023), whose effects were recomputed to 0.0003."""

    def model(X: np.ndarray) -> np.ndarray:
        FX, FY, E, w, h, L = X.T
        return 4 * L**3 / (E * w * h) * np.hypot(FX / w**2, FY / h**2)

    loads = {
        "FX": _lognormal(556.8, 0.08),
        "FY": _lognormal(453.6, 0.08),
        "E": _lognormal(2e11, 0.06),
    }
    sizes = {
        k: stats.norm(mean, mean / 10) for k, mean in {"w": 0.062, "h": 0.0987, "L": 4.29}.items()
    }
    law = ps.Inputs(loads | sizes, {("w", "h"): -0.55, ("w", "L"): 0.45, ("h", "L"): 0.45})
    shapley = np.array([0.1469, 0.0022, 0.1038, 0.2814, 0.2534, 0.2123])
    return Event(model, law, 0.066, 0.01507, shapley, 0.0003)


def drawn(seed: int, p: float, d: int = 10, sides: int = 1) -> Event:
    """A sum of correlated scores, behind margins of eight kinds; two sides make two regions."""
    rng = np.random.default_rng(seed)
    corr, slopes = _correlation(rng, d), rng.standard_normal(d) * 0.85 ** np.arange(d)
    slopes /= np.sqrt(slopes @ corr @ slopes)
    laws, h = [MARGINS[name] for name in rng.choice(list(MARGINS), d)], -ndtri(p / sides)

    def model(X: np.ndarray) -> np.ndarray:
        total = np.column_stack([_score(law, x) for law, x in zip(laws, X.T)]) @ slopes
        return total if sides == 1 else np.abs(total)

    return Event(model, ps.Inputs(laws, corr), h, *_sum_past(slopes, corr, h, sides))


def either() -> Event:
    """Two regions of other inputs and other sizes; the output rises slowly towards the larger."""
    a, b = ndtr(-3.5), ndtr(-3.8)
    p = a + b - a * b
    closed = np.array([0, a * (1 - a) * (1 - b) ** 2, b * (1 - b) * (1 - a) ** 2, p * (1 - p)])

    def model(X: np.ndarray) -> np.ndarray:
        return np.maximum(np.exp(X[:, 0] - 3.5) - 1, -(X[:, 1] + 3.8) / 4)

    return Event(
        model, ps.Inputs([stats.norm()] * 4), 0, p, np.r_[indices_of(closed)[0] / closed[-1], 0, 0]
    )


def with_a_flaw(place: int, labels: int = 3, count: bool = False) -> Event:
    """One label in a thousand all but fails by itself, and is listed at `place` among the others.

    With `count`, the input is an integer that takes the values 0, 1, ... with those chances.
    """
    chances = np.insert(0.999 * np.full(labels - 1, 1 / (labels - 1)), place, 0.001)
    shifts = np.insert(np.linspace(0, 0.3, labels - 1), place, 4.0)
    names, threshold = [f"k{j}" for j in range(labels)], 4.5

    def model(X: np.ndarray) -> np.ndarray:
        k, u, v = X.T if count else (X["k"].cat.codes, X["u"], X["v"])
        return shifts[np.asarray(k, dtype=int)] + u + v / 2

    def closed(subset: int) -> float:
        """Var P(failure | subset), by quadrature over the sum of the normals held."""
        held = np.array([1, 0.25]) @ [subset >> 1 & 1, subset >> 2 & 1]
        if subset == 7:
            return p * (1 - p)
        z = np.linspace(-9, 9, 36_001)
        gaps = shifts[:, None] + np.sqrt(held) * z - threshold
        given = ndtr(gaps / np.sqrt(1.25 - held + 1e-30))
        squares = chances @ given**2 if subset & 1 else (chances @ given) ** 2
        return np.average(squares, weights=stats.norm.pdf(z)) - p**2

    p = chances @ ndtr((shifts - threshold) / np.sqrt(1.25))
    variances = np.array([0, *map(closed, range(1, 8))])
    k = ps.Categorical(dict(zip(names, chances)))
    if count:
        k = stats.rv_discrete(values=(np.arange(labels), chances))
    law = ps.Inputs({"k": k, "u": stats.norm(), "v": stats.norm()})
    return Event(model, law, threshold, p, indices_of(variances)[0] / variances[-1])
