"""Shapley effects of a linear model with many Gaussian inputs, which fall into unknown blocks."""

from typing import Any

import numpy as np

from ... import _checks as check
from ..._memory import require_room
from ..._tables import column_apart
from ..._types import Count, Numbers
from ...inputs._matrices import covariance
from ...inputs._statement import labelled_vector
from ...study._plan import Plan
from ...study._sample import remember_labels
from ._block_study import BlockStudy, from_matrix


def shapleyBlockEstimationS(
    Beta: Numbers, S: Numbers, kappa: float = 0, M: Count = 20, tol: float = 1e-6, *,
    sound: bool = True,
) -> BlockStudy:  # fmt: skip
    """Shapley effects of a linear model with many Gaussian inputs, from their covariance, as in R.

    The weakest correlations are set to 0 until the inputs fall into small independent blocks,
    within which the effects of `Beta @ X` are exact. It runs no model, and gives no intervals.

    Parameters
    ----------
    Beta : (d,) array
        The slopes of the model.
    S : (d, d) array
        The inputs' covariance, or an estimate of it.
    kappa : float, default 0
        The penalty on the squared size of each block, against its likelihood. With 0 the blocks are
        the largest that `M` allows.
    M : int, default 20
        The largest number of inputs in a block. One of k inputs takes time and memory in proportion
        to `2^k`.
    tol : float, default 1e-6
        An input counts as known once the others leave less than this share of its variance, so the
        covariance may be singular.
    sound : bool, default True
        Whether the effects sum to 1, and the two weakest correlations may join inputs too. False
        gives R's output.

    Returns
    -------
    BlockStudy
        It has the `(d,)` effects `Shapley`, each input's block `label`, numbered from 1, and `S_B`,
        the covariance with zeros between the blocks.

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
    *, sound: bool = True,
) -> BlockStudy:  # fmt: skip
    """Shapley effects of a linear model with many Gaussian inputs, from a sample, as in R.

    It estimates the slopes by least squares, and the covariance from the sample. The weakest
    correlations are set to 0 until the inputs fall into small independent blocks, within which the
    effects of the fitted model are exact. It runs no model, and gives no intervals.

    Parameters
    ----------
    X : (n, d) array or table
        The sample of the inputs, with more rows than columns.
    Y : (n,) responses, or str
        The responses, or the name of the column of `X` that holds them.
    delta : float, optional
        It sets the penalty on the squared size of each block, which is `1 / (d n^delta)`. By
        default there is none, and the blocks are the largest that `M` allows.
    M : int, default 20
        The largest number of inputs in a block. One of k inputs takes time and memory in proportion
        to `2^k`.
    tol : float, default 1e-6
        An input counts as known once the others leave less than this share of its variance, so the
        covariance may be singular.
    sound : bool, default True
        Whether the effects sum to 1, and the two weakest correlations may join inputs too. False
        gives R's output.

    Returns
    -------
    BlockStudy
        It has the `(d,)` effects `Shapley`, each input's block `label`, numbered from 1, and `S_B`,
        the covariance with zeros between the blocks.
        It also has the estimates `Beta` and `S`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(5000, 3))
    >>> ps.shapleyBlockEstimationX(X, X @ [1, 2, 0], 0.75).Shapley.round(1)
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
    """Check the settings that both estimators share, and make a study with no results yet."""
    M = check.count("M", M)
    require_room(f"A block of {M} inputs", 4 * 2 ** min(M, len(names)), "Lower `M`.")
    return BlockStudy(
        Plan(names, np.arange(len(names))), X=X, colnames=names,
        call=f"shapleyBlockEstimation{call}",
        kappa=check.tolerance("kappa", kappa) or 0.0, M=M, tol=check.share("tol", tol),
        sound=check.flag("sound", sound),
    )  # fmt: skip
