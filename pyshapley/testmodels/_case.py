"""A model with its input law and its true indices."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from .._types import Numbers
from ..allocations._shapley import shapley_values
from ..inputs._law import Inputs


@dataclass(frozen=True)
class Case:
    """A model, with the law of its inputs and its true indices.

    Attributes
    ----------
    model : function
        It maps `(n, d)` points to `(n,)` responses.
    inputs : Inputs
        The law of the inputs.
    truth : DataFrame
        It has a row for each input, and a column for each table of results whose values are known.
        `Shapley` holds the Shapley effects. `SobolS`, also named `S_full`, holds the full
        first-order indices, and `SobolT`, also named `T_ind`, the independent total indices. Many
        cases also have the full total indices `T_full` and the independent first-order indices
        `S_ind`.
    variance : float
        The variance of the output.

    Examples
    --------
    >>> case = ps.testmodels.product(rho=0.5)
    >>> case.truth.loc["X1", ["Shapley", "S_full", "T_ind"]].tolist()
    [0.5, 0.4, 0.6]
    """

    model: Callable[[Numbers], Array]
    inputs: Inputs
    truth: pd.DataFrame
    variance: float


def from_indices(model: Any, inputs: Inputs, variance: float, **truth: Any) -> Case:
    """Return a case whose indices are given, with a keyword for each column of `Case.truth`."""
    table = pd.DataFrame(truth, index=inputs.names, dtype=float)
    return Case(
        model, inputs, table.assign(S_full=table["SobolS"], T_ind=table["SobolT"]), variance
    )


def from_closed(model: Any, inputs: Inputs, closed: Array, independent: bool = False) -> Case:
    """Return a case from the `(2^d,)` closed variances c(u) = Var E[Y | X_u] of all subsets u.

    Bit i of a subset's position stands for input i. With V = Var Y, the first-order index of input
    i is c(i) / V, and its total index is 1 - c(all but i) / V. If the inputs are `independent`,
    their full and independent indices agree.
    """
    shares, singletons = closed / closed[-1], 1 << np.arange(inputs.d)
    S, T = shares[singletons], 1 - shares[-1 - singletons]
    more = {"T_full": T, "S_ind": S} if independent else {}
    effects = shapley_values(shares)
    return from_indices(
        model, inputs, float(closed[-1]), Shapley=effects, SobolS=S, SobolT=T, **more
    )
