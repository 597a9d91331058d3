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
    """`model` maps `(n, d)` points to `(n,)`; `inputs` is their law; `variance` is Var(Y).

    `truth` has a row per input and a column per result table whose values are known: `Shapley`,
    `SobolS` (the same as `S_full`), `SobolT` (the same as `T_ind`), and often `T_full`, `S_ind`.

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
    table = pd.DataFrame(truth, index=inputs.names, dtype=float)
    return Case(
        model, inputs, table.assign(S_full=table["SobolS"], T_ind=table["SobolT"]), variance
    )


def from_closed(model: Any, inputs: Inputs, closed: Array, classical: bool = False) -> Case:
    """A case from Var E[Y | X_u] for every subset u, coded with bit i for input i.

    `classical` says that the inputs are independent, so full and independent indices agree.
    """
    shares, singles = closed / closed[-1], 1 << np.arange(inputs.d)
    S, T = shares[singles], 1 - shares[-1 - singles]
    more = {"T_full": T, "S_ind": S} if classical else {}
    effects = shapley_values(shares)
    return from_indices(
        model, inputs, float(closed[-1]), Shapley=effects, SobolS=S, SobolT=T, **more
    )
