"""Gradient-boosted trees, grown in all folds at once while their pooled held-out error falls."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._arrays import Array
from ..._threads import in_turn, on_threads, serial_openmp
from ._rows import Rows

_STAGES = (6, 15, 30, 60, 120)  # the numbers of trees at which the fits are judged
_PROGRESS = 0.98  # the share of the error that a stage may leave, and still lead to another
_WORTH_A_STAGE = 0.15  # and its least gain, in units of 1 / sqrt(n), like the sampling error
# On more rows, predictions take most of the time, so a stage that gains little is not kept.
_LONG = 1000
_WORTH_THREADS = 3000  # rows
_CATCH_UP, _CONTENDER = 15, 4  # by so many trees, the error must be within this factor of a rival's


def boosted_trees(
    rows: Rows, numbers: Callable[[Array, int], Array], to_beat: float, seed: int
) -> list[Any]:
    """A scikit-learn regressor of the first output for each fold, with more leaves for more rows.

    Each reads the `numbers` that a table's values give in its fold. scikit-learn's own early
    stopping would hold out more rows, and with no regard for their units.
    """
    from sklearn.ensemble import HistGradientBoostingRegressor

    n, is_long = len(rows.y), len(rows.y) > _LONG
    trees = HistGradientBoostingRegressor(
        learning_rate=0.25, max_leaf_nodes=int(np.clip(n // 150, 6, 31)),
        min_samples_leaf=5, early_stopping=False, warm_start=True, random_state=seed,
    )  # fmt: skip
    fits = [copy.copy(trees) for _ in rows.folds]

    def predict(values: Array, fold: int) -> Array:
        return fits[fold].predict(numbers(values, fold))[:, None]

    best, least = fits, np.inf
    for count in _STAGES:

        def grow(fold: int, count: int = count) -> None:
            seen = rows.trains[:, fold]
            with serial_openmp():  # a fold is too small to be worth sharing out
                fits[fold].set_params(max_iter=count).fit(
                    numbers(rows.values[seen], fold), rows.y[seen, 0]
                )

        list((on_threads if n > _WORTH_THREADS else in_turn)(grow, rows.folds))
        error = rows.missed(rows.predicted(predict))
        has_stalled = error > min(_PROGRESS * least, least - _WORTH_A_STAGE / np.sqrt(n))
        is_last = has_stalled or (count >= _CATCH_UP and error > _CONTENDER * to_beat)
        if error < least and not (has_stalled and is_long):
            best, least = fits if is_last else copy.deepcopy(fits), error
        if is_last:
            break
    return best
