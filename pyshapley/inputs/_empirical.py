"""A column of data as a margin, and as normal scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._arrays import Array
from ._labels import Labelled, listed_as, with_labels
from ._margins import Margin, Steps
from ._sample import codes

_THREE_AGREE = (
    0.005  # the chance that three rows do: above this with up to 14 equally likely values
)
_TAIL = 1e-300


@dataclass
class Empirical(Margin):
    """Straight lines between the `values`, which stand at the probabilities `knots`."""

    values: Array
    knots: Array

    @property
    def fixed(self) -> bool:
        return False

    def from_score(self, z: Array) -> Array:
        return np.interp(ndtr(z), self.knots, self.values)

    def to_score(self, x: Array) -> Array:
        return ndtri(np.clip(np.interp(x, self.values, self.knots), _TAIL, 1 - 2**-53))


def empirical(column: Array) -> Margin:
    """The law of a column: its own values if they are few, else their quantiles interpolated."""
    values, counts = np.unique(column, return_counts=True)
    if len(values) == 1:
        return Margin(float(values[0]))
    shares, n = counts / len(column), len(column)
    steps = np.cumsum(shares)
    if np.sum(shares * (shares - 1 / n) * (shares - 2 / n)) > _THREE_AGREE:
        return Steps(values, ndtri(steps[:-1]))
    middles = steps - shares / 2
    return Empirical(values, (middles - middles[0]) / (middles[-1] - middles[0]))


def rank_scores(values: Array) -> Array:
    return ndtri(pd.DataFrame(values).rank().to_numpy() / (len(values) + 1))


def margins_of(table: Any) -> tuple[Array, list[Margin]]:
    """A table of `read_table` as numbers, and its columns' margins.

    Unordered labels are put in the order in which they follow the other columns best.
    """
    values, categorical = codes(table)
    values, margins = values.copy(), []
    for i, is_labelled in enumerate(categorical):
        if not is_labelled:
            margins.append(empirical(values[:, i]))
            continue
        column, own = table.iloc[:, i].cat, values[:, i].astype(int)
        counts = np.bincount(own, minlength=len(column.categories))
        order = np.arange(len(counts))
        if not column.ordered and len(counts) > 2 and values.shape[1] > 1:
            order = _best_order(own, counts, rank_scores(np.delete(values, i, axis=1)))
        values[:, i] = np.argsort(order)[own]
        labels = _plain_labels(column.categories[order])
        margins.append(with_labels(labels, counts[order] / len(own)))
    return values, margins


def as_in_table(margins: list[Margin], table: Any) -> list[Margin]:
    """The margins of `margins_of`, with their labels listed in the table's own order again.

    A model may go by a category's code, and must get the codes that the user's data have.
    """
    return [
        listed_as(margin, _plain_labels(table.iloc[:, i].cat.categories))
        if isinstance(margin, Labelled)
        else margin
        for i, margin in enumerate(margins)
    ]


def _plain_labels(categories: pd.Index) -> list[Any]:
    return [x if isinstance(x, str | int | float) else str(x) for x in categories.tolist()]


def _best_order(own: Array, counts: Array, others: Array) -> Array:
    """Along the first axis of the classes' means."""
    totals = np.array([np.bincount(own, c - c.mean(), len(counts)) for c in others.T]).T
    roots = np.sqrt(np.maximum(counts, 1))
    axis = np.linalg.svd(totals / roots[:, None], full_matrices=False)[0][:, 0] / roots
    return np.argsort(axis if axis[0] <= axis[-1] else -axis, kind="stable")


def are_unordered(margins: list[Margin]) -> Array:
    return np.array([isinstance(m, Labelled) and len(m.values) > 2 for m in margins])
