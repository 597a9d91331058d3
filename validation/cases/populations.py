"""Populations of three inputs, from which a user would have a sample and no law.

Each has two models, and a truth by brute force that owes nothing to the library.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from . import laws

_SOILS = np.array(["clay", "silt", "sand"])
_CORR = np.array([[1, 0.6, 0.2], [0.6, 1, 0], [0.2, 0, 1]])


def _gaussian(n: int, rng: np.random.Generator) -> np.ndarray:
    return rng.multivariate_normal(np.zeros(3), _CORR, n)


def _skewed(n: int, rng: np.random.Generator) -> np.ndarray:
    """Lognormal margins, whose skewnesses are 1.8, 2.9 and 1.3."""
    return np.exp(_gaussian(n, rng) * [0.5, 0.7, 0.4]) * [1.5, 1, 2]


def _curved(n: int, rng: np.random.Generator) -> np.ndarray:
    a, e, c = rng.standard_normal((3, n))
    return np.c_[a, a**2 + 0.3 * e, c]


def _soils(n: int, rng: np.random.Generator) -> np.ndarray:
    """Each soil shifts the second input, in an order that is not that of the labels."""
    soil, (b, c) = rng.choice(3, n, p=[0.2, 0.5, 0.3]), rng.standard_normal((2, n))
    return np.c_[soil, np.array([0.0, 1.2, -0.8])[soil] + 0.8 * b, c]


POPULATIONS: dict[str, laws.Draw] = {
    "Gaussian": _gaussian,
    "skewed": _skewed,
    "curved": _curved,
    "clustered": laws.SHAPES["two clusters"],
    "tail-dependent": laws.SHAPES["tail-dependent"],
    "with categories": _soils,
}


def total(X: Any) -> np.ndarray:
    return laws.numbers(X).sum(axis=1)


def bent(X: Any) -> np.ndarray:
    a, b, c = laws.numbers(X).T
    return 2 * np.sin(a) + b * (1 + np.tanh(c) / 2) - 0.7 * c


MODELS: list[Callable[[Any], np.ndarray]] = [total, bent]


def sample_of(name: str, n: int, seed: int) -> pd.DataFrame:
    """`n` rows of a population, as a user would have them."""
    table = pd.DataFrame(POPULATIONS[name](n, np.random.default_rng(seed)), columns=[*"abc"])
    if name == "with categories":
        table["a"] = pd.Categorical.from_codes(table["a"].astype(int), _SOILS)
    return table
