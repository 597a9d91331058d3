"""R's measures of importance in a linear or logistic regression. They run no model."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._doubts import doubt_as_in_r
from ..._memory import require_room
from ..._messages import listing
from ..._tables import as_pandas, column_apart
from ..._types import Count, Numbers, Seed
from ...inputs._sample import codes, read_table
from ...study._access import doubting_design
from ...study._sample import remember_labels
from ._study import RegressionPlan, RegressionStudy, regressors

_MOST_INPUTS, _MOST_LOGISTIC = 25, 16  # for all subsets
Responses: TypeAlias = Numbers | str | None  # text names a column of `X`


def lmg(
    X: Numbers, y: Responses, logistic: bool = False, rank: bool = False, nboot: Count = 0,
    conf: float = 0.95, max_iter: Count = 1000, parl: int | None = None, *,
    sound: bool | None = None, rng: Seed = None,
) -> RegressionStudy:  # fmt: skip
    """The Shapley values of a regression's R squared, in the table `lmg`, as in R.

    `X` is `(n, d)`, and a column of categories is one input; time and memory grow as `2^d`. `y`
    holds the responses, or names the column of `X` that does; with `logistic` it has two values.
    `rank` ranks `X` but, as in R, not `y`, unless `sound` is True. `nboot` draws give the basic
    bootstrap interval. `parl` has no effect.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(5000, 2))
    >>> ps.lmg(X, X @ [1, 2]).lmg["original"].round(1).tolist()
    [0.2, 0.8]
    """
    more = {"max_iter": check.count("max_iter", max_iter), "parl": parl}
    return _study("lmg", X, y, rank, logistic, nboot, conf, sound, rng, more)


def pmvd(
    X: Numbers, y: Responses, logistic: bool = False, tol: float | None = None,
    rank: bool = False, nboot: Count = 0, conf: float = 0.95, max_iter: Count = 1000,
    parl: int | None = None, *, sound: bool | None = None, rng: Seed = None,
) -> RegressionStudy:  # fmt: skip
    """The proportional values of R squared, in the table `pmvd`, as in R.

    An input with no slope gets 0, and so does one whose loss costs less than `tol`. The other
    arguments are those of `lmg`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 2)).cumsum(axis=1)
    >>> ps.pmvd(X, X[:, 0]).pmvd["original"].round(6).tolist()
    [1.0, 0.0]
    """
    more = {
        "max_iter": check.count("max_iter", max_iter),
        "parl": parl,
        "tol": check.tolerance("tol", tol),
    }
    return _study("pmvd", X, y, rank, logistic, nboot, conf, sound, rng, more)


def johnson(
    X: Numbers, y: Responses, rank: bool = False, logistic: bool = False, nboot: Count = 0,
    conf: float = 0.95, *, rng: Seed = None,
) -> RegressionStudy:  # fmt: skip
    """Johnson's (2000) relative weights, in the table `johnson`: close to `lmg`, for any `d`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(5000, 2))
    >>> ps.johnson(X, X @ [1, 2]).johnson["original"].round(1).tolist()
    [0.2, 0.8]
    """
    return _study("johnson", X, y, rank, logistic, nboot, conf, None, rng, {})


def src(
    X: Numbers, y: Responses, rank: bool = False, logistic: bool = False, nboot: Count = 0,
    conf: float = 0.95, *, sound: bool | None = None, rng: Seed = None,
) -> RegressionStudy:  # fmt: skip
    """Standardised regression coefficients, in the table `SRC`, or `SRRC` with `rank`, as in R.

    R scales a logistic fit's by its R squared; with `sound` it is the usual root of that.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(5000, 2))
    >>> ps.src(X, X @ [3, -4]).SRC["original"].round(1).tolist()
    [0.6, -0.8]
    """
    return _study("src", X, y, rank, logistic, nboot, conf, sound, rng, {})


def pcc(
    X: Numbers, y: Responses, rank: bool = False, semi: bool = False, logistic: bool = False,
    nboot: Count = 0, conf: float = 0.95, *, rng: Seed = None,
) -> RegressionStudy:  # fmt: skip
    """Partial correlations, in the table `PCC`; `PRCC`, `SPCC` or `SPRCC` with `rank` and `semi`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 2))
    >>> ps.pcc(X, X @ [3, -4]).PCC["original"].round(6).tolist()
    [1.0, -1.0]
    """
    return _study(
        "pcc", X, y, rank, logistic, nboot, conf, None, rng, {"semi": check.flag("semi", semi)}
    )


def _study(
    measure: str, X: Any, y: Any, rank: Any, logistic: Any, nboot: Any, conf: Any, sound: Any,
    rng: Any, more: dict[str, Any],
) -> RegressionStudy:  # fmt: skip
    X, y = column_apart(X, y, "y")
    logistic, sound = check.flag("logistic", logistic), check.optional_flag("sound", sound)
    rank, (table, names) = check.flag("rank", rank) and not logistic, read_table(X, rows=3)
    _require_regression(measure, table, names, rank, logistic)
    seed = check.new_seed(check.generator(rng))
    study = RegressionStudy(
        RegressionPlan(names, np.arange(len(names)), seed, None, measure), X=table, colnames=names,
        call=f"{measure}(X, y{', rank=True' * rank}{', logistic=True' * logistic})", rank=rank,
        logistic=logistic, nboot=check.bootstrap_size(nboot), conf=check.share("conf", conf),
        sound=sound, **more,
    )  # fmt: skip
    with doubting_design(study):
        if rank and measure in ("lmg", "pmvd"):
            doubt_as_in_r(sound, "`rank` ranks `X` but not `y`", "to rank both")
        if logistic and measure == "src":
            doubt_as_in_r(sound, "the coefficients are scaled by R squared", "for its usual root")
    remember_labels(study, X)
    return study if y is None else study.tell(_as_numbers(y) if logistic else y)


def _as_numbers(y: Any) -> Any:
    """Two labels become 0 and 1, in their order."""
    y = as_pandas(y)
    if np.ndim(y) != 1 or pd.api.types.is_numeric_dtype(labels := pd.Series(y).infer_objects()):
        return y
    return labels.astype("category").cat.codes.where(labels.notna())


def _require_regression(
    measure: str, table: Any, names: list[str], rank: bool, logistic: bool
) -> None:
    labelled, X = codes(table)[1], regressors(table, rank)[0]
    if len(X) <= X.shape[1] + 1:
        raise ValueError(
            f"`X` has {len(X)} rows, too few for a regression on {X.shape[1]} columns."
        )
    if measure in ("lmg", "pmvd"):
        limit = _MOST_LOGISTIC if logistic else _MOST_INPUTS
        if len(names) > limit:
            raise ValueError(
                f"`X` has {len(names)} inputs, so 2^{len(names)} fits; the limit is {limit}. Use "
                f"`johnson`."
            )
        require_room(f"Listing the 2^{len(names)} subsets", 12 * 2 ** len(names), "Use `johnson`.")
    elif labelled.any():
        raise ValueError(
            f"`{measure}` takes numbers, but {listing(np.array(names)[labelled].tolist())} is "
            f"categories. Use `lmg`."
        )
    elif measure != "johnson":
        live = np.flatnonzero(X.any(axis=0))
        variances, axes = np.linalg.eigh(X[:, live].T @ X[:, live] / len(X))
        if len(live) and variances[0] < 1e-12:
            tied = listing(names[i] for i in live[np.abs(axes[:, 0]) > 1e-6])
            raise ValueError(
                f"The columns {tied} of `X` determine each other. Drop one, or use `lmg`."
            )
