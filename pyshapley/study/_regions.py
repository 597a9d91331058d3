"""Where runs fail more often than chance allows.

Boxes of the inputs are sought first, since words can describe them. Each interval of one input, and
each label, has a likelihood ratio between a rate of failure of its own and one rate for all
(Kulldorff 1997). The best is kept if it passes Bonferroni's bound, and the search goes on inside it
and outside it. Failures that no box explains go to a classifier, which finds any other shape.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import xlogy

from .._arrays import Array
from .._messages import listing
from ..inputs._sample import codes
from ._failure_classifier import FEWEST_FAILURES, predicted_failures
from ._families import design_effect, families_of

_ENDS = 40  # that an interval may have, at quantiles of the failed runs
_FALSE_ALARM = 1e-3  # the chance of finding any box among random failures, by Bonferroni's bound
_MOST_SIDES, _MOST_REGIONS = 3, 3  # the inputs that bound one box, and the boxes
_FILLED = 0.5  # the rate of failure from which a region has too few runs to learn from
_EXPLAINED = 0.8  # of the failures, which boxes must hold for no classifier to be needed
_MATERIAL = 0.25  # of the failures, which a classifier's region must hold to count as filled


class Region(NamedTuple):
    """A part of the inputs' space, as a clause that starts with 'where', and its runs."""

    words: str
    runs: int
    failed: int

    @property
    def is_filled(self) -> bool:
        return self.failed >= _FILLED * self.runs


class _Side(NamedTuple):
    """One condition of a box, its log-likelihood ratio, and the runs that meet it."""

    score: float
    words: str
    inside: Array


def failing_regions(X: Any, names: list[str], failed: Array) -> list[Region]:
    """Return the regions of the design `X` in which the runs that `failed` marks gather."""
    families = families_of(codes(X)[0])
    boxes = _boxes(pd.DataFrame(X).set_axis(names, axis=1), failed, families)
    filled = [box for box in boxes if box.is_filled]
    is_explained = sum(box.failed for box in filled) >= _EXPLAINED * failed.sum()
    if is_explained or min(failed.sum(), np.sum(~failed)) < FEWEST_FAILURES:
        return boxes
    region = _classified_region(X, names, failed, families)
    if region is not None and region.is_filled:
        return [region] if region.failed > sum(box.failed for box in filled) else boxes
    return boxes if boxes or region is None else [region]


def _classified_region(X: Any, names: list[str], failed: Array, families: Array) -> Region | None:
    """Return the runs that a classifier thinks likeliest to fail, if it does better than chance."""
    prediction = predicted_failures(X, failed, families)
    if prediction is None:
        return None
    order = np.argsort(-prediction.scores, kind="stable")
    # A region takes all the runs that have one score, or none of them.
    runs = np.flatnonzero(np.diff(prediction.scores[order], append=-1)) + 1
    failures = np.cumsum(prediction.failed[order])[runs - 1]
    is_filled = (failures >= _FILLED * runs) & (failures >= _MATERIAL * failures[-1])
    ratios = _log_ratio(runs, failures, prediction.failed)
    best = np.argmax(ratios * is_filled if is_filled.any() else ratios)
    words = f"a classifier expects it from {listing(names[i] for i in prediction.inputs)}"
    if len(order) < len(failed):
        words += f", among {len(order)} runs that it judged"
    return Region(words, int(runs[best]), int(failures[best]))


def _boxes(table: pd.DataFrame, failed: Array, families: Array) -> list[Region]:
    boxes, outside = list[Region](), np.arange(len(failed))
    while len(boxes) < _MOST_REGIONS:
        rows, sides = outside, list[str]()
        while len(sides) < _MOST_SIDES:
            side = _best_side(table.iloc[rows], failed[rows], families[rows])
            if side is None:
                break
            rows, sides = rows[side.inside], [*sides, side.words]
        if not sides:
            break
        boxes.append(Region(" and ".join(sides), len(rows), int(failed[rows].sum())))
        outside = np.setdiff1d(outside, rows)
    return boxes


def _best_side(table: pd.DataFrame, failed: Array, families: Array) -> _Side | None:
    """Return the condition on one input that sets the failures apart best, if it is significant."""
    if failed.all() or not failed.any():
        return None
    sides = [
        _best_interval(column, failed)
        if column.dtype.kind in "iuf"
        else _best_label(column, failed)
        for _, column in table.items()
    ]
    best = max(sides, key=lambda side: side.score)
    inflation = design_effect(failed, families)
    tests = table.shape[1] * min(_ENDS, failed.sum() / inflation) ** 2 / 2
    return best if best.score / inflation > np.log(tests / _FALSE_ALARM) else None


def _best_interval(column: pd.Series, failed: Array) -> _Side:
    x = column.to_numpy(float)
    of_all, of_failed = np.sort(x), np.sort(x[failed])
    quantiles = np.quantile(of_failed, np.linspace(0, 1, _ENDS), method="nearest")
    ends = np.unique([of_all[0], *quantiles, of_all[-1]])
    lows, highs = (ends[places] for places in np.triu_indices(len(ends)))

    def count(ordered: Array) -> Array:
        return ordered.searchsorted(highs, "right") - ordered.searchsorted(lows)

    scores = _log_ratio(count(of_all), count(of_failed), failed)
    is_tail = (lows == of_all[0]) | (highs == of_all[-1])
    if len(np.unique(x)) > _ENDS:  # a design repeats its values, and one or two make no band
        scores *= is_tail | (count(np.unique(of_failed)) > 2)
    scores -= ~is_tail * np.log(len(x))  # there are that many more bands than tails
    low, high = lows[scores.argmax()], highs[scores.argmax()]
    words = _interval_in_words(low, high, low == of_all[0], high == of_all[-1])
    return _Side(scores.max(), f"'{column.name}' is {words}", (low <= x) & (x <= high))


def _interval_in_words(low: float, high: float, is_lowest: bool, is_highest: bool) -> str:
    if low == high:
        return f"{low:.4g}"
    if is_lowest == is_highest:
        return f"from {low:.4g} to {high:.4g}"
    return f"at most {high:.4g}" if is_lowest else f"at least {low:.4g}"


def _best_label(column: pd.Series, failed: Array) -> _Side:
    classes, labels = pd.factorize(column)
    scores = _log_ratio(np.bincount(classes), np.bincount(classes, failed), failed)
    best = scores.argmax()
    return _Side(scores[best], f"'{column.name}' is '{labels[best]}'", classes == best)


def _log_ratio(runs: Array, failures: Array, failed: Array) -> Array:
    """Return each candidate's log-likelihood ratio; 0 where runs fail less often than elsewhere."""

    def log_likelihood(n: Any, k: Any) -> Array:
        return xlogy(k, k) + xlogy(n - k, n - k) - xlogy(n, n)

    n, k = len(failed), failed.sum()
    ratio = log_likelihood(runs, failures) + log_likelihood(n - runs, k - failures)
    return (ratio - log_likelihood(n, k)) * (failures * n > k * runs)
