"""The user's regressor as the learner. It sees the table in the user's own units and labels."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._messages import listing
from ._learners import TREE_COST, Learner
from ._rows import Rows

_TRIAL_ROWS = 500  # on which a regressor shows whether it takes labels, with one for each
_MOST_COPIES = 50_000  # rows, where weights are turned into copies
Form = Callable[[Array], Any]  # from rows of numbers to what the regressor is given


def users_learner(
    regressor: Any, rows: Rows, as_table: Form, with_flags: Form | None, centre: Array,
    unit: Array, seed: int,
) -> Learner:  # fmt: skip
    """Fit copies of the user's regressor, one for each output and fold.

    `as_table` gives rows as the user's table has them. If it has gaps that the regressor refuses,
    `with_flags` serves instead. The responses in the user's units are `centre + unit * rows.y`.
    Any `random_state` that the user left unset gets the `seed`.
    """
    from sklearn.base import clone

    parameters = regressor.get_params()
    unseeded = [k for k, v in parameters.items() if k.endswith("random_state") and v is None]
    regressor = clone(regressor).set_params(**dict.fromkeys(unseeded, seed))
    rows = rows.unweighted(max(len(rows.y), _MOST_COPIES))
    responses = (centre + unit * rows.y).T
    if with_flags is not None and not _takes_gaps(regressor, rows, as_table, responses[0]):
        as_table = with_flags
    form = _form_for(regressor, rows, as_table, responses[0])
    X = form(rows.values)
    fits = [[clone(regressor).fit(X[seen], y[seen]) for seen in rows.trains.T] for y in responses]

    def predict(values: Array, fold: int) -> Array:
        table = form(values)
        return (np.column_stack([by_fold[fold].predict(table) for by_fold in fits]) - centre) / unit

    columns = np.arange(len(rows.unordered))
    return Learner(type(regressor).__name__, predict, columns, TREE_COST * len(fits))


def _takes_gaps(regressor: Any, rows: Rows, as_table: Form, y: Array) -> bool:
    """Whether the regressor can be fitted to all the rows, since any of them may hold the NaN."""
    try:
        form = _form_for(regressor, rows, as_table, y)
    except ValueError:
        return False
    return _problem_of(regressor, form(rows.values), y) is None


def _form_for(regressor: Any, rows: Rows, as_table: Form, y: Array) -> Form:
    """Choose the regressor's input: the table if it takes labels, else a column for each label.

    A regressor that takes numbers only would read the labels 1, 2, 3 as numbers, and not complain.
    So it is tried on labels that no one could take for numbers.
    """
    firsts = [np.unique(column, return_index=True)[1] for column in rows.values.T[rows.unordered]]
    tried = np.unique(np.concatenate([np.arange(min(len(y), _TRIAL_ROWS)), *firsts]))
    table, y = as_table(rows.values[tried]), y[tried]
    labelled = list(pd.DataFrame(table).select_dtypes("category"))
    if not labelled:
        return as_table
    as_text = table.copy()
    for name in labelled:
        as_text[name] = table[name].cat.rename_categories(lambda label: f"label {label}")
    parameters = regressor.get_params()
    # An encoder that was given its categories, or a mapping, refuses any others.
    knows_labels = any(
        name.endswith(("categories", "mapping")) and isinstance(value, list | tuple | dict)
        for name, value in parameters.items()
    )
    problem = _problem_of(regressor, as_text, y)
    has_text = not all(table[name].cat.categories.dtype.kind in "biuf" for name in labelled)
    if problem is None or ((knows_labels or has_text) and not _problem_of(regressor, table, y)):
        return as_table
    remainders = [value for name, value in parameters.items() if name.endswith("remainder")]
    indicators = partial(_with_indicators, by_name=bool(remainders))
    # A ColumnTransformer that drops what it does not name would drop the labels' new columns.
    if "drop" not in remainders and not _problem_of(regressor, indicators(table), y):
        return lambda values: indicators(as_table(values))
    raise ValueError(
        f"`learner` does not take the categories of {listing(labelled)} as labels, nor can it be "
        "given a column for each label. Encode them in it, with scikit-learn's OneHotEncoder for "
        f"instance. On labels, it raised {problem!r}."
    )


def _problem_of(regressor: Any, X: Any, y: Array) -> Exception | None:
    """What a trial fit raises, if anything."""
    from sklearn.base import clone

    try:
        clone(regressor).fit(X, y)
    except (TypeError, ValueError, KeyError, IndexError) as error:
        return error
    return None


def _with_indicators(table: pd.DataFrame, by_name: bool) -> Any:
    """Replace each column of categories by the indicators of its labels.

    The first label keeps the column's place, so that no other input moves, and the rest go at the
    end. The result is a DataFrame if the regressor picks columns `by_name`, and else an array.
    """
    kept: dict[str, pd.Series] = {}
    added: dict[str, pd.Series] = {}
    for name, column in table.items():
        if column.dtype == "category":
            column, *others = (cells for _, cells in pd.get_dummies(column, dtype=float).items())
            added |= {f"{name}[{cells.name}]": cells for cells in others}
        kept[name] = column
    wide = pd.DataFrame(kept | added)
    return wide if by_name else wide.to_numpy(float)
