"""A regression of the responses on a table, fitted once for each fold and judged on that fold."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, chunks
from ...surrogates._components import FEW_OUTPUTS
from ...surrogates._of_table import TableFit

FOLDS = 5
_MOST_ROWS, _MOST_BOOSTED = 8000, 50_000  # that a fit uses
_GOOD_ENOUGH, _PROGRESS = 0.004, 0.99  # a share of the variance; of another fit's error
_WIDE, _MOST_KEPT, _SCREENED_ROWS = 16, 30, 1000  # columns, past which they are screened
_VERY_WIDE = 50  # columns, past which even a good fit is screened, to save time
_NEGLIGIBLE = 1e-6  # share of the variance
_NEEDED = 2.5  # standard errors of the loss when a column is shuffled
_MOST_LEVELS = 255  # scikit-learn's limit on categories
TREE_COST = 3.0  # of a prediction, beside our own surrogates'

Predict = Callable[[Array, int], Array]  # (n, p) values and a fold, to (n, k) responses


class Learner(NamedTuple):
    name: str
    predict: Predict
    columns: Array  # those that it reads
    cost: float = 1.0


class Rows(NamedTuple):
    """In random order, so that any first part is a fair sample."""

    values: Array
    unordered: Array
    y: Array  # (n, k), centred
    fold: Array

    def first(self, n: int) -> "Rows":
        return Rows(self.values[:n], self.unordered, self.y[:n], self.fold[:n])

    def predicted(self, learner: Learner, values: Array | None = None) -> Array:
        """By the fit that never saw each row."""
        values, result = self.values if values is None else values, np.empty_like(self.y)
        for fold in range(FOLDS):
            own = np.flatnonzero(self.fold == fold)
            for part in chunks(len(own), values.shape[1], 2**20):
                result[own[part]] = learner.predict(values[own[part]], fold)
        return result

    def error(self, learner: Learner) -> float:
        own = self.first(_MOST_BOOSTED)
        return float(
            np.mean(np.sum((own.y - own.predicted(learner)) ** 2, 0) / np.sum(own.y**2, 0))
        )


def best_learner(rows: Rows, seed: int) -> Learner:
    k = rows.y.shape[1]
    if k > FEW_OUTPUTS:
        return _surrogates(rows, np.arange(rows.values.shape[1]))
    return _side_by_side([_for_one_output(rows._replace(y=rows.y[:, [j]]), seed) for j in range(k)])


def _for_one_output(rows: Rows, seed: int) -> Learner:
    everything = np.arange(rows.values.shape[1])
    best = _best_on(rows, everything, seed)
    error = rows.error(best)
    if len(everything) > (_WIDE if error > _GOOD_ENOUGH else _VERY_WIDE):
        needed = _needed(rows.first(_SCREENED_ROWS), best, np.random.default_rng(seed))
        if 0 < len(needed) <= min(_MOST_KEPT, 0.75 * len(everything)):
            narrow = _best_on(rows, needed, seed)
            return narrow if rows.error(narrow) <= error + _NEGLIGIBLE else best
    return best


def _best_on(rows: Rows, columns: Array, seed: int) -> Learner:
    """Our surrogates, boosted trees, or the mean of both that errs least."""
    ours = _surrogates(rows, columns)
    if rows.error(ours) < _GOOD_ENOUGH:
        return ours
    trees, own = _boosted(rows, columns, seed), rows.first(_MOST_BOOSTED)
    first, second = own.predicted(ours), own.predicted(trees)
    weight = np.sum((own.y - first) * (second - first)) / (np.sum((second - first) ** 2) + 1e-300)
    weight = float(np.clip(weight, 0, 1))
    errors = [np.sum((own.y - y) ** 2) for y in (first, second, first + weight * (second - first))]
    if errors[2] > _PROGRESS * min(errors[:2]):
        return ours if errors[0] <= errors[1] else trees

    def mean(values: Array, fold: int) -> Array:
        return (1 - weight) * ours.predict(values, fold) + weight * trees.predict(values, fold)

    return Learner(f"{ours.name}, with {trees.name}", mean, columns, ours.cost + trees.cost)


def _surrogates(rows: Rows, columns: Array) -> Learner:
    own = rows.first(_MOST_ROWS)
    fit = TableFit.of(own.values[:, columns], own.unordered[columns], own.y, own.fold, noisy=True)
    return Learner("polynomials and networks", lambda X, fold: fit(X[:, columns], fold), columns)


def _boosted(rows: Rows, columns: Array, seed: int) -> Learner:
    from sklearn.ensemble import HistGradientBoostingRegressor

    own = rows.first(_MOST_BOOSTED)
    values = own.values[:, columns]
    trees = HistGradientBoostingRegressor(
        learning_rate=0.15, max_iter=200, max_leaf_nodes=int(np.clip(len(values) // 150, 6, 31)),
        min_samples_leaf=5, early_stopping=True, random_state=seed,
        categorical_features=own.unordered[columns] & (values.max(axis=0) < _MOST_LEVELS),
    )  # fmt: skip
    fits = fitted_by_fold(trees, values, own.y[:, 0], own.fold)
    return Learner(
        "boosted trees",
        lambda X, fold: fits[fold].predict(X[:, columns])[:, None],
        columns,
        TREE_COST,
    )


def fitted_by_fold(regressor: Any, X: Any, y: Array, fold: Array) -> list[Any]:
    from sklearn.base import clone

    return [clone(regressor).fit(X[fold != f], y[fold != f]) for f in range(FOLDS)]


def _needed(rows: Rows, learner: Learner, rng: np.random.Generator) -> Array:
    """The columns without which held-out rows are clearly worse predicted."""
    base, values, needed = (rows.y - rows.predicted(learner)) ** 2, rows.values.copy(), []
    for column, own in enumerate(rows.values.T):
        values[:, column] = rng.permutation(own)
        loss = (rows.y - rows.predicted(learner, values)) ** 2 - base
        values[:, column] = own
        needed.append(loss.mean() > _NEEDED * loss.std() / np.sqrt(len(loss)))
    return np.flatnonzero(needed)


def _side_by_side(parts: list[Learner]) -> Learner:
    return Learner(
        "; ".join(dict.fromkeys(part.name for part in parts)),
        lambda values, fold: np.hstack([part.predict(values, fold) for part in parts]),
        np.unique(np.concatenate([part.columns for part in parts])),
        sum(part.cost for part in parts),
    )
