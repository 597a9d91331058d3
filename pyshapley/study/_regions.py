"""Where runs fail more often than chance allows: boxes of the inputs, found by a scan statistic.

Each interval of one input, and each label, has a likelihood ratio between a rate of failure of its
own and one rate for all (Kulldorff 1997). The best is kept if it passes Bonferroni's bound, and
the search goes on inside it and outside it.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import xlogy

from .._arrays import Array

_ENDS, _FALSE_ALARM = 40, 1e-3
_MOST_SIDES, _MOST_REGIONS = 3, 3
FILLED = 0.5  # the rate of failure from which a region has too few runs to learn from


class Region(NamedTuple):
    words: str
    runs: int
    failed: int


class _Side(NamedTuple):
    score: float
    words: str
    inside: Array


def failing_regions(X: Any, names: list[str], failed: Array) -> list[Region]:
    """`failed` marks the rows of the design `X`."""
    table, regions = pd.DataFrame(X).set_axis(names, axis=1), list[Region]()
    left = np.arange(len(failed))
    while len(regions) < _MOST_REGIONS:
        rows, sides = left, list[str]()
        while len(sides) < _MOST_SIDES and (side := _best_side(table.iloc[rows], failed[rows])):
            rows, sides = rows[side.inside], [*sides, side.words]
        if not sides:
            break
        regions.append(Region(" and ".join(sides), len(rows), int(failed[rows].sum())))
        left = np.setdiff1d(left, rows)
    return regions


def _best_side(table: pd.DataFrame, failed: Array) -> _Side | None:
    if failed.all() or not failed.any():
        return None
    scan = (_by_label if own.dtype.kind not in "iuf" else _by_interval for _, own in table.items())
    best = max((f(own, failed) for f, (_, own) in zip(scan, table.items())), key=lambda s: s.score)
    tests = table.shape[1] * min(_ENDS, failed.sum()) ** 2 / 2
    return best if best.score > np.log(tests / _FALSE_ALARM) else None


def _by_interval(column: pd.Series, failed: Array) -> _Side:
    x = column.to_numpy(float)
    everyone, lost = np.sort(x), np.sort(x[failed])
    ends = np.unique(
        [everyone[0], *np.quantile(lost, np.linspace(0, 1, _ENDS), method="nearest"), everyone[-1]]
    )
    low, high = (ends[own] for own in np.triu_indices(len(ends)))
    runs, failures = (
        own.searchsorted(high, "right") - own.searchsorted(low) for own in (everyone, lost)
    )
    scores, distinct = _log_ratio(runs, failures, failed), np.unique(lost)
    tail = (low == everyone[0]) | (high == everyone[-1])
    if len(np.unique(x)) > _ENDS:  # a design repeats its values, and one or two make no band
        scores *= tail | (distinct.searchsorted(high, "right") - distinct.searchsorted(low) > 2)
    scores -= ~tail * np.log(len(x))  # there are that many more bands than tails
    a, b = low[scores.argmax()], high[scores.argmax()]
    words = f"from {a:.4g} to {b:.4g}"
    if a == b or (a == everyone[0]) != (b == everyone[-1]):
        words = (
            f"{a:.4g}"
            if a == b
            else f"at most {b:.4g}"
            if a == everyone[0]
            else f"at least {a:.4g}"
        )
    return _Side(scores.max(), f"'{column.name}' is {words}", (a <= x) & (x <= b))


def _by_label(column: pd.Series, failed: Array) -> _Side:
    codes, labels = pd.factorize(column)
    scores = _log_ratio(np.bincount(codes), np.bincount(codes, failed), failed)
    best = scores.argmax()
    return _Side(scores[best], f"'{column.name}' is '{labels[best]}'", codes == best)


def _log_ratio(runs: Array, failures: Array, failed: Array) -> Array:
    """0 where runs fail less often than elsewhere."""

    def log_likelihood(n: Any, k: Any) -> Array:
        return xlogy(k, k) + xlogy(n - k, n - k) - xlogy(n, n)

    n, k = len(failed), failed.sum()
    ratio = log_likelihood(runs, failures) + log_likelihood(n - runs, k - failures)
    return (ratio - log_likelihood(n, k)) * (failures * n > k * runs)
