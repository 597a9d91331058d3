"""`shapleyData`: effects from a table alone, with intervals for their population values."""

from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._doubts import collected_doubts, doubt
from ..._messages import warn
from ..._tables import as_pandas, column_apart, in_order_of
from ..._types import Groups, Numbers, Predictor, Seed
from ...inputs._repeats import doubt_shared_values
from ...inputs._sample import codes, copies, read_table
from ...models._responses import as_responses
from ...study._access import doubting_design, tell_runs
from ...study._players import players_among
from ._study import DataPlan, DataStudy

_FEWEST_ROWS, _MOST_CLASSES = 50, 15


def shapleyData(
    X: Numbers,
    y: Numbers | str,
    *,
    groups: Groups | None = None,
    noise: bool = False,
    learner: Predictor | None = None,
    conf: float = 0.95,
    rng: Seed = None,
) -> DataStudy:
    """Shapley effects from a table of independent rows and their responses. It runs no model.

    It fits a law to the inputs and a regression to the responses, and corrects the regression's
    effects by its errors on rows that it has not seen. The intervals are for the effects in the
    population from which the rows were drawn.

    Parameters
    ----------
    X : (n, d) array or table
        The inputs, on any scales; text is taken as categories. It needs at least 50 different rows.
        Rows with a missing value are left out, and a warning counts them.
    y : (n,) or (n, k) responses, or str
        The responses, or the name of the column of `X` that holds them.
    groups : dict, optional
        It maps the name of each group to its inputs, by name or by position. A group gets one
        effect, as if it were one input. An input in no group keeps a row of its own, after the
        groups.
    noise : bool, default False
        Whether `y` has a part that no input explains. The effects then sum to `explained`, not 1.
    learner : scikit-learn regressor, optional
        The regression, of which copies are fitted. By default, cross-validation chooses among
        polynomials, small networks and boosted trees.
    conf : float, default 0.95
        The level of the confidence intervals.
    rng : int or numpy.random.Generator, optional
        The seed or the source of all random draws. Give one to make the study repeatable.

    Returns
    -------
    DataStudy
        Its tables are `Shapley`, `SobolS` (full first-order) and `SobolT` (independent total).
        `explained` is the cross-validated share of Var(y) that all inputs explain.
        `errors` has a row for each table and input, and a column of standard errors for each of the
        sources `sampling`, `surrogate`, `law` and `failed runs`. `doubts` lists any reasons to
        distrust the result, of which the call also warns.

    References
    ----------
    Williamson and Feng (2020), Proceedings of the 37th International Conference on Machine
    Learning.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> X = case.inputs.sample(1000, rng=0)
    >>> ps.shapleyData(X, case.model(X), rng=0).Shapley["original"].round(1).tolist()
    [0.1, 0.4, 0.5]
    """
    noise, conf = check.flag("noise", noise), check.share("conf", conf)
    _require_regressor(learner)
    with collected_doubts() as of_matching:
        X, y, dropped = _complete_rows(*_apart(as_pandas(X), y))
    table, names = read_table(X, rows=_FEWEST_ROWS)
    values, unordered = codes(table)
    varying, labels = np.flatnonzero(np.ptp(values, axis=0) > 0), copies(table)
    if not len(varying) or (labels is not None and len(np.unique(labels)) < _FEWEST_ROWS):
        raise ValueError(f"`X` must have at least {_FEWEST_ROWS} different rows.")
    rows, active, player_of, members = players_among(groups, names, varying)
    seed = check.new_seed(check.generator(rng))
    named = check.column_names(X) is not None
    plan = DataPlan(rows, active, seed, varying=varying, player_of=player_of, named=named)
    study = DataStudy(
        plan,
        X=table, colnames=names, call=f"shapleyData(X, y{', noise=True' * noise})", d=len(names),
        conf=conf, tol=None, groups=members, noise=noise, learner=learner, dropped=dropped,
    )  # fmt: skip
    with doubting_design(study):
        doubt(*of_matching.sentences)
        doubt_shared_values(values, unordered, names)
    return tell_runs(study, y, "y")


def _require_regressor(learner: Any) -> None:
    if learner is None:
        return
    from sklearn.base import is_classifier

    complete = all(hasattr(learner, name) for name in ("fit", "predict", "get_params"))
    if isinstance(learner, type) or not complete or is_classifier(learner):
        raise TypeError(
            f"`learner` must be a scikit-learn regressor, even for a 0/1 response, not {learner!r}."
        )


def _apart(X: Any, y: Any) -> tuple[Any, Any]:
    """Separate the inputs from the responses, which become numbers if they are classes.

    Each class gives one output, its indicator, except that two classes give only one.
    """
    X, y = column_apart(X, y, "y", or_file=False)
    y = as_pandas(in_order_of(X, y, "y"))
    if np.ndim(y) == 2 and np.shape(y)[1] == 1 and isinstance(y, pd.DataFrame):
        y = y.iloc[:, 0]
    if np.ndim(y) != 1:
        return X, y
    classes = pd.Series(y).infer_objects()
    if pd.api.types.is_numeric_dtype(classes) or classes.nunique() > _MOST_CLASSES:
        return X, y
    y = pd.get_dummies(classes.astype(object), dtype=float).mask(classes.isna(), axis=0)
    return X, y.iloc[:, 1] if y.shape[1] == 2 else y


def _complete_rows(X: Any, y: Any) -> tuple[Any, pd.DataFrame, int]:
    """The inputs and responses of the rows with no missing value, and how many were left out."""
    table = X if isinstance(X, pd.DataFrame) else pd.DataFrame(check.floats("X", X))
    values, outputs = as_responses(y, len(table), "y")
    names = check.labels("X", check.column_names(table), table.shape[1])
    gaps = np.column_stack(
        [
            *(column.isna() | column.isin([np.inf, -np.inf]) for _, column in table.items()),
            ~np.isfinite(values).all(axis=1),
        ]
    )
    kept, responses = ~gaps.any(axis=1), pd.DataFrame(values, columns=outputs)
    if kept.all():
        return table, responses, 0
    counts = gaps.sum(axis=0)
    worst = ", ".join(
        f"'{[*names, 'y'][i]}' lacks {counts[i]}" for i in np.argsort(-counts)[:5] if counts[i]
    )
    if kept.mean() < 0.5:
        raise ValueError(
            f"Leaving out the rows with missing values would lose {np.sum(~kept)} of {len(table)}: "
            f"{worst}. Drop such columns, or fill them in."
        )
    warn(f"{np.sum(~kept)} of {len(table)} rows have missing values, and are left out: {worst}.")
    return (
        table[kept].reset_index(drop=True),
        responses[kept].reset_index(drop=True),
        int(np.sum(~kept)),
    )
