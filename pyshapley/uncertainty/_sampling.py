"""The sampling error of an estimate that is, to first order, a sum of independent influences."""

import numpy as np

from .._arrays import Array
from ._budget import SAMPLING, Term

_EXACT = 1e-100  # a sum of squares below it is round-off, and has no tails to speak of


def sampling_term(
    name: str,
    influences: Array,
    variance: Array,
    degrees: Array | float,
    by_kurtosis: Array | bool = True,
) -> Term:
    """A term with that `variance`, and with the tails that the `(n, ...)` influences h show.

    The estimate has the skewness (sum of h^3) / (sum of h^2)^1.5. Heavy tails also make an
    estimated variance noisier than its `degrees` of freedom say. By Satterthwaite's (1946) rule,

        1 / effective degrees = 1 / degrees + (sum of h^4) / (2 (sum of h^2)^2).

    Outputs whose tails are counted by another term turn that rule off with `by_kurtosis`.
    """
    squares = influences * influences
    second = squares.sum(axis=0)
    second = np.where(second < _EXACT, np.inf, second)
    skewness = np.einsum("n...,n...->...", squares, influences) / second**1.5
    kurtosis = np.einsum("n...,n...->...", squares, squares) / second**2
    effective_degrees = np.maximum(degrees / (1 + degrees * by_kurtosis * kurtosis / 2), 1)
    return Term(SAMPLING, name, variance, effective_degrees, skewness)
