"""Shapley effects of a linear model with many Gaussian inputs, which fall into unknown blocks."""

from typing import Any

import numpy as np

from ... import _checks as check
from ..._memory import require_room
from ..._tables import column_apart
from ..._types import Count, Numbers
from ...inputs._law import labelled_vector
from ...inputs._matrices import covariance
from ...study._plan import Plan
from ...study._sample import remember_labels
from ._block_study import BlockStudy, from_matrix


def shapleyBlockEstimationS(
    Beta: Numbers, S: Numbers, kappa: float = 0, M: Count = 20, tol: float = 1e-6, *,
    sound: bool | None = None,
) -> BlockStudy:  # fmt: skip
    """The effects of `Beta @ X`, once the covariance `S` is cut into blocks of up to `M`, as in R.

    With `kappa` at 0 the blocks are the largest allowed; otherwise it penalises their size. R's
    effects need not sum to 1. With `sound` they do, and the weakest correlations count too.

    Examples
    --------
    >>> ps.shapleyBlockEstimationS([1, 2, 0], np.eye(3)).Shapley
    array([0.2, 0.8, 0. ])
    """
    beta, names = labelled_vector("Beta", Beta, S, None)
    sd, corr = covariance("S", S, names)
    study = _waiting("S(Beta, S)", np.empty((0, len(names))), names, kappa, M, tol, sound)
    return from_matrix(study, beta, corr * np.outer(sd, sd))


def shapleyBlockEstimationX(
    X: Numbers, Y: Numbers | str, delta: float | None = None, M: Count = 20, tol: float = 1e-6,
    *, sound: bool | None = None,
) -> BlockStudy:  # fmt: skip
    """The same from an `(n, d)` sample and its responses, with `kappa` = 1 / (d n^`delta`) or 0.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(5000, 3))
    >>> ps.shapleyBlockEstimationX(X, X @ [1, 2, 0], 0.75, sound=True).Shapley.round(1)
    array([0.2, 0.8, 0. ])
    """
    X, Y = column_apart(X, Y, "Y")
    values, names = check.sample("X", X, 3)
    n, d = values.shape
    if n <= d:
        raise ValueError(f"`X` has {n} rows, too few for a regression on {d} columns.")
    kappa = 0 if delta is None else 1 / (d * n ** check.number("delta", delta))
    study = _waiting("X(X, Y)", values, names, kappa, M, tol, sound)
    remember_labels(study, X)
    return study.tell(Y)


def _waiting(
    call: str, X: Any, names: list[str], kappa: Any, M: Any, tol: Any, sound: Any
) -> BlockStudy:
    M = check.count("M", M)
    require_room(f"A block of {M} inputs", 4 * 2 ** min(M, len(names)), "Lower `M`.")
    return BlockStudy(
        Plan(names, np.arange(len(names))), X=X, colnames=names,
        call=f"shapleyBlockEstimation{call}",
        kappa=check.tolerance("kappa", kappa) or 0.0, M=M, tol=check.share("tol", tol),
        sound=check.optional_flag("sound", sound),
    )  # fmt: skip
