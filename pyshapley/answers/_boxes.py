"""The search for a box of inputs in which an event is likely (Friedman and Fisher 1999).

A box is peeled: each step cuts off the slice in which the event is least likely. At its end all the
faces have about the same chance of the event, so that no trade between them would gain anything.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..uncertainty import _constants as constants
from ._draws import Draws

_BINS = 96  # of equal probability under the law, and as many given the event
_SLICE = 0.03  # the least share of the box that one step cuts, so that no step follows noise
_MOST_INPUTS = 12  # in a box


class Side(NamedTuple):
    """What a box asks of one input. A row in which the input is absent passes."""

    column: int
    low: float
    high: float
    labels: Array | None

    def holds(self, X: Array) -> Array:
        x = X[:, self.column]
        if self.labels is not None:
            return np.isin(x, self.labels) | np.isnan(x)
        return ~((x < self.low) | (x > self.high))


def _open(box: Array, column: np.integer) -> Array:
    return box | (np.arange(len(box)) == column)[:, None]


class Search:
    """Boxes over `draws`, whose values are the chances of the event, as `runs` runs have told them.

    A box is a `(d, bins)` mask of the bins that it keeps. The last bin is for absent values.
    """

    def __init__(self, draws: Draws, is_label: Array, runs: float) -> None:
        self.draws, self.is_label, self.runs = draws, is_label, runs
        self.masses = np.array([draws.weights, draws.weights * draws.values])
        self.edges = [self._edges(x, label) for x, label in zip(draws.X.T, is_label)]
        self.width = max(map(len, self.edges)) + 1
        self.bins = np.array(
            [
                np.where(np.isnan(x), self.width - 1, np.searchsorted(edges, x))
                for x, edges in zip(draws.X.T, self.edges)
            ]
        )

    def _edges(self, x: Array, is_label: bool) -> Array:
        """The largest value of each bin."""
        order = np.argsort(x)[: np.count_nonzero(~np.isnan(x))]
        if is_label or len(order) <= _BINS:
            return np.unique(x[order])
        sums = np.cumsum(self.masses[:, order], axis=1)
        places = [np.searchsorted(s, np.arange(1, _BINS) / _BINS * s[-1]) for s in sums]
        return np.unique(x[order[np.concatenate([*places, [-1]])]])

    def inside(self, box: Array) -> Array:
        cut = np.flatnonzero(~box.all(axis=1))
        return box[cut[:, None], self.bins[cut]].all(axis=0)

    def probability(self, box: Array) -> float:
        mass, event = self.masses @ self.inside(box)
        return float(event / mass)

    def _histograms(self, columns: Array, rows: Array) -> Array:
        """The `(2, columns, bins)` masses of the law and of the event, over some rows."""
        cells = self.bins[np.ix_(columns, rows)] + self.width * np.arange(len(columns))[:, None]
        sums = [
            np.bincount(cells.ravel(), np.tile(mass[rows], len(columns)), len(columns) * self.width)
            for mass in self.masses
        ]
        return np.reshape(sums, (2, len(columns), self.width))

    def path(self, columns: Array, coverage: float, start: Array | None = None) -> list[Array]:
        """The boxes on the way down to `coverage`, by cuts in those `columns` alone."""
        boxes = [np.ones((len(self.bins), self.width), bool) if start is None else start]
        rows = np.flatnonzero(self.inside(boxes[0]))
        left, needed = self._histograms(columns, rows), coverage * self.masses[1].sum()
        while len(columns):
            mass, event = left[:, 0].sum(axis=1)
            # Slices are the first bins in some order: from below, from above, or the worst labels.
            orders = np.tile(np.arange(self.width - 1), (2, len(columns), 1))
            labels = self.is_label[columns]
            orders[1] = orders[1, :, ::-1]
            orders[:, labels] = np.argsort(left[1, labels, :-1] / (left[0, labels, :-1] + 1e-300))
            cut, lost = np.cumsum(left[:, np.arange(len(columns))[:, None], orders], axis=-1)
            can_go = (lost <= max(event - needed, 0) + 1e-9 * needed) & (cut > 1e-6 * mass)
            # A thin slice is judged as if it were filled up with points like the rest.
            lacking = np.maximum(_SLICE * mass - cut, 0)
            density = (lost * mass / event + lacking) / (cut + lacking) - 1e-3 * cut / mass
            density = np.where(can_go, density, np.inf)
            if density.min() > 0.99:
                break
            side, place, last = np.unravel_index(np.argmin(density), density.shape)
            boxes.append(box := boxes[-1].copy())
            box[columns[place], orders[side, place, : last + 1]] = False
            stays = box[columns[place], self.bins[columns[place], rows]]
            left = np.maximum(left - self._histograms(columns, rows[~stays]), 0)
            rows = rows[stays]
        return boxes

    def _peeled(self, columns: Array, coverage: float) -> Array:
        """Early cuts were made in a larger box, so each input is released and cut again."""
        box = self.path(columns, coverage)[-1]
        for column in np.flatnonzero(~box.all(axis=1))[:_MOST_INPUTS]:
            again = self.path(columns, coverage, _open(box, column))[-1]
            box = max(box, again, key=self.probability)
        return box

    def _surely_better(self, box: Array, other: Array) -> bool:
        """The gain is uncertain by the draws, and by what the runs leave open of each outcome."""
        (weights, _), chances = self.masses, self.draws.values
        one, two = (inside / (weights @ inside) for inside in map(self.inside, (box, other)))
        better, worse = self.masses[1] @ one, self.masses[1] @ two
        terms = one * (chances - better) - two * (chances - worse)
        variance = np.sum((weights * terms) ** 2)
        variance += weights @ ((one - two) ** 2 * chances * (1 - chances)) / self.runs
        least = constants.SURELY_A_GAIN * np.sqrt(variance), constants.LEAST_GAIN_OF_A_SIDE * better
        return bool(better - worse > max(least))

    def best(self, coverage: float) -> list[Side]:
        """The sides of the best box, without those that it could as well do without."""
        box, needed = self.path(np.arange(len(self.bins)), coverage)[-1], set[int]()
        # A side that cuts off next to nothing is not worth a trial.
        cut = np.flatnonzero(~box.all(axis=1))
        most = (1 - constants.LEAST_GAIN_OF_A_SIDE) * self.probability(box)
        box = self._peeled(cut[[self.probability(_open(box, i)) < most for i in cut]], coverage)
        while doubtful := [i for i in self._in_order(box) if i not in needed]:
            cut = np.flatnonzero(~box.all(axis=1))
            without = self._peeled(cut[cut != doubtful[-1]], coverage)
            if len(cut) <= _MOST_INPUTS and self._surely_better(box, without):
                needed.add(doubtful[-1])
            else:
                box = without
        return self.sides(box)

    def _in_order(self, box: Array) -> list[int]:
        """The restricted inputs. Each next one raises the probability of the box so far most."""
        waiting, order, so_far = np.flatnonzero(~box.all(axis=1)).tolist(), [], self.masses
        while waiting:
            holds = box[np.array(waiting)[:, None], self.bins[waiting]]
            mass, event = so_far @ holds.T
            so_far = so_far * holds[place := int(np.argmax(event / mass))]
            order.append(waiting.pop(place))
        return order

    def sides(self, box: Array) -> list[Side]:
        found = []
        for i in self._in_order(box):
            edges, kept = self.edges[i], np.flatnonzero(box[i, : len(self.edges[i])])
            if self.is_label[i] or not len(kept):
                found.append(Side(i, np.nan, np.nan, edges[kept]))
                continue
            low = self.draws.X[self.bins[i] == kept[0], i].min() if kept[0] else -np.inf
            high = edges[kept[-1]] if kept[-1] < len(edges) - 1 else np.inf
            found.append(Side(i, low, high, None))
        return found
