"""A regression of the responses on a table, fitted once for each fold and judged on that fold."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, chunks
from ...surrogates._components import FEW_OUTPUTS
from ...surrogates._of_table import TableFit

FOLDS = 5
_MOST_ROWS = 8000  # to which polynomials and networks are fitted
_MOST_BOOSTED = 50_000  # rows to which trees are fitted, and on which any fit is judged
_GOOD_ENOUGH = 0.004  # a fit that leaves less of the variance unexplained needs no rival
_PROGRESS = 0.99  # a mean of two fits must bring the error down to this share of the better one's

# A wide table is screened: the learner is fitted again, on the columns that it needs.
_WIDE = 16  # columns, past which a fit that is not good enough is screened
_VERY_WIDE = 50  # columns, past which even a good fit is screened, to save time
_SCREENED_ROWS = 1000  # on which each column is tested
_NEEDED = 2.5  # standard errors by which shuffling a column must raise the loss
_MOST_KEPT, _MOST_KEPT_SHARE = 30, 0.75  # of the columns; with more, a second fit gains little
_NEGLIGIBLE = 1e-6  # the share of the variance by which the second fit may be worse

_MOST_LEVELS = 255  # scikit-learn's limit on categories
TREE_COST = 3.0  # of a prediction, beside our own surrogates'

Predict = Callable[[Array, int], Array]  # (n, p) values and a fold, to (n, k) responses


class Learner(NamedTuple):
    """A regression with one fit for each fold, and the relative `cost` of a prediction."""

    name: str
    predict: Predict
    columns: Array  # those that it reads
    cost: float = 1.0


class Rows(NamedTuple):
    """The table's rows, in random order, so that any first part of them is a fair sample."""

    values: Array  # (n, p), with categories as codes
    unordered: Array  # (p,): whether each column holds categories
    y: Array  # (n, k), centred
    fold: Array

    def first(self, n: int) -> "Rows":
        return Rows(self.values[:n], self.unordered, self.y[:n], self.fold[:n])

    def predicted(self, learner: Learner, values: Array | None = None) -> Array:
        """Predict each row by the fit that never saw it, at its own values or at other `values`."""
        values, result = self.values if values is None else values, np.empty_like(self.y)
        for fold in range(FOLDS):
            held_out = np.flatnonzero(self.fold == fold)
            for part in chunks(len(held_out), values.shape[1], 2**20):
                result[held_out[part]] = learner.predict(values[held_out[part]], fold)
        return result

    def error(self, learner: Learner) -> float:
        """The share of the variance that held-out predictions miss, averaged over the outputs."""
        judged = self.first(_MOST_BOOSTED)
        residuals = judged.y - judged.predicted(learner)
        return float(np.mean(np.sum(residuals**2, 0) / np.sum(judged.y**2, 0)))


def best_learner(rows: Rows, seed: int) -> Learner:
    """Choose a learner for each of a few outputs. Many outputs share one set of surrogates."""
    k = rows.y.shape[1]
    if k > FEW_OUTPUTS:
        return _surrogates(rows, np.arange(rows.values.shape[1]))
    return _side_by_side([_for_one_output(rows._replace(y=rows.y[:, [j]]), seed) for j in range(k)])


def _for_one_output(rows: Rows, seed: int) -> Learner:
    """The best learner on all columns, or on those that it needs if that is no worse."""
    everything = np.arange(rows.values.shape[1])
    best = _best_on(rows, everything, seed)
    error = rows.error(best)
    if len(everything) > (_WIDE if error > _GOOD_ENOUGH else _VERY_WIDE):
        needed = _needed(rows.first(_SCREENED_ROWS), best, np.random.default_rng(seed))
        if 0 < len(needed) <= min(_MOST_KEPT, _MOST_KEPT_SHARE * len(everything)):
            narrow = _best_on(rows, needed, seed)
            return narrow if rows.error(narrow) <= error + _NEGLIGIBLE else best
    return best


def _best_on(rows: Rows, columns: Array, seed: int) -> Learner:
    """Our surrogates, boosted trees, or a weighted mean of both, whichever errs least."""
    ours = _surrogates(rows, columns)
    if rows.error(ours) < _GOOD_ENOUGH:
        return ours
    trees, judged = _boosted(rows, columns, seed), rows.first(_MOST_BOOSTED)
    by_ours, by_trees = judged.predicted(ours), judged.predicted(trees)
    # The trees' weight is the least-squares slope of our residuals on the gap between the two.
    gap = by_trees - by_ours
    weight = np.sum((judged.y - by_ours) * gap) / (np.sum(gap**2) + 1e-300)
    weight = float(np.clip(weight, 0, 1))
    our_error, trees_error, mean_error = (
        np.sum((judged.y - y) ** 2) for y in (by_ours, by_trees, by_ours + weight * gap)
    )
    if mean_error > _PROGRESS * min(our_error, trees_error):
        return ours if our_error <= trees_error else trees

    def mean(values: Array, fold: int) -> Array:
        return (1 - weight) * ours.predict(values, fold) + weight * trees.predict(values, fold)

    return Learner(f"{ours.name}, with {trees.name}", mean, columns, ours.cost + trees.cost)


def _surrogates(rows: Rows, columns: Array) -> Learner:
    """Polynomials and networks on these columns, as the control variate fits them."""
    used = rows.first(_MOST_ROWS)
    fit = TableFit.of(
        used.values[:, columns], used.unordered[columns], used.y, used.fold, noisy=True
    )
    return Learner("polynomials and networks", lambda X, fold: fit(X[:, columns], fold), columns)


def _boosted(rows: Rows, columns: Array, seed: int) -> Learner:
    """Gradient-boosted trees on these columns, with more leaves for a longer table."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    used = rows.first(_MOST_BOOSTED)
    values = used.values[:, columns]
    trees = HistGradientBoostingRegressor(
        learning_rate=0.15, max_iter=200, max_leaf_nodes=int(np.clip(len(values) // 150, 6, 31)),
        min_samples_leaf=5, early_stopping=True, random_state=seed,
        categorical_features=used.unordered[columns] & (values.max(axis=0) < _MOST_LEVELS),
    )  # fmt: skip
    fits = fitted_by_fold(trees, values, used.y[:, 0], used.fold)
    return Learner(
        "boosted trees",
        lambda X, fold: fits[fold].predict(X[:, columns])[:, None],
        columns,
        TREE_COST,
    )


def fitted_by_fold(regressor: Any, X: Any, y: Array, fold: Array) -> list[Any]:
    """For each fold, a copy of a scikit-learn regressor that is fitted on all the other folds."""
    from sklearn.base import clone

    return [clone(regressor).fit(X[fold != f], y[fold != f]) for f in range(FOLDS)]


def _needed(rows: Rows, learner: Learner, rng: np.random.Generator) -> Array:
    """The columns whose shuffling makes the held-out predictions clearly worse."""
    base_loss, values, needed = (rows.y - rows.predicted(learner)) ** 2, rows.values.copy(), []
    for column, original in enumerate(rows.values.T):
        values[:, column] = rng.permutation(original)
        loss = (rows.y - rows.predicted(learner, values)) ** 2 - base_loss
        values[:, column] = original
        needed.append(loss.mean() > _NEEDED * loss.std() / np.sqrt(len(loss)))
    return np.flatnonzero(needed)


def _side_by_side(parts: list[Learner]) -> Learner:
    """Join the learners of single outputs into one that predicts them all."""
    return Learner(
        "; ".join(dict.fromkeys(part.name for part in parts)),
        lambda values, fold: np.hstack([part.predict(values, fold) for part in parts]),
        np.unique(np.concatenate([part.columns for part in parts])),
        sum(part.cost for part in parts),
    )
