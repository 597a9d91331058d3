"""The law that is fitted to a table's columns, and conditional draws from it.

Each column keeps the values that it has in the table. Dependent columns are tied by a Gaussian
copula or a mixture, and their exact relations are kept apart from it.
"""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array, as_slice
from ..._threads import serial_blas
from ...inputs._matrices import components
from ...uncertainty import _constants as constants
from ._copula import Copula, Observed, Repeats, fitted_copulas
from ._links import chances_of_independence
from ._relation_search import find_relations
from ._relations import Relations
from ._rows import Rows

_TESTED_ROWS, _FITTED_ROWS = 10_000, 4000
_WIDE = 24  # columns, past which only clear links count
_LIKELY_LINK = 0.05  # the probability of taking an independent column of numbers for a linked one
_ROWS_PER_LABEL = 5  # with fewer, the order in which a copula sees the labels fits mostly noise


@dataclass
class TableLaw:
    """The fitted law of those `columns` of a table that can matter. Positions count within them."""

    columns: Array
    margins: list[Observed]
    copulas: list[Copula]
    relations: Relations
    linked: Array  # whether each column shows a dependence on another

    @property
    def cost(self) -> int:
        """The numbers that are held for each column of a draw: one for each normal component."""
        return max((len(copula.weights) for copula in self.copulas), default=1)

    def draws(self, X: Array, step: Array, steps: Array, repeats: Repeats) -> Array:
        """Draw the columns that are not held, as `(orders, rows, repeats, steps, p)` points.

        `X` holds `(orders, rows, p)` values. In each order, a column is held from its `step` on.
        All `steps` share their random numbers, so that an input that does nothing gains nothing.
        """
        orders, rows, p = X.shape
        step, shape = self.relations.closed(step), (orders, rows, repeats.count, 1, -1)
        points = np.empty((orders, rows, repeats.count, len(steps), p))
        for i in np.setdiff1d(np.arange(p), [i for copula in self.copulas for i in copula.members]):
            uniforms = repeats.uniforms(orders, rows, 1).reshape(shape)
            points[..., i] = self.margins[i].quantile(uniforms[..., 0])
        for copula in self.copulas:
            members = as_slice(copula.members)
            points[..., members] = copula.draws(X[..., members], step[:, members], steps, repeats)
        held = (step[:, None] <= steps[:, None])[:, None, None]
        np.copyto(points, X[:, :, None, None], where=held)
        if self.relations.mappings or self.relations.equations:
            self.relations.mend(points, held, repeats.uniforms(orders, rows, p).reshape(shape))
        return points


def fitted_law(rows: Rows, read: Array, rng: np.random.Generator) -> TableLaw:
    """Fit the law of the columns that the learner has `read`, and of those that depend on them."""
    tested, p = rows.first(_TESTED_ROWS), rows.values.shape[1]
    with serial_blas():
        chances = chances_of_independence(tested)
        clear = chances < constants.FALSE_ALARM / p**2
        likely = clear | (chances < _thresholds(rows)) if p <= _WIDE else clear
        relations = find_relations(tested, likely)
        joined = likely | relations.joined
        families = components(joined) if p > _WIDE else [np.arange(p)]
        families = [family for family in families if np.isin(family, read).any()]
        columns = np.sort(np.concatenate(families))
        if len(columns) < p:
            relations = find_relations(tested.of_columns(columns), likely[np.ix_(columns, columns)])
        margins = [Observed.of(rows.values[:, i], rows.weight, rows.unordered[i]) for i in columns]
        linked = joined.any(axis=1)[columns]
        in_copula = _in_a_copula(margins, linked, tested, columns)
        fitting = rows.unweighted(_FITTED_ROWS)
        values, copulas = fitting.values[:, columns], []
        for family in families:
            members = np.searchsorted(columns, family)
            members = members[in_copula[members]]
            copulas += fitted_copulas(values, margins, members, fitting.units, rng)
    return TableLaw(columns, margins, copulas, relations, linked)


def _thresholds(rows: Rows) -> Array:
    """The `(p, p)` p-values below which a link is likely. Labels, which overfit, need a lower."""
    labels = rows.unordered[:, None] | rows.unordered
    return np.where(labels, 2 * constants.FALSE_ALARM, _LIKELY_LINK) / max(len(labels) - 1, 1)


def _in_a_copula(margins: list[Observed], linked: Array, rows: Rows, columns: Array) -> Array:
    """Mark the columns that a copula ties.

    Where rows abound, a continuous column is one even if it shows no link, since a weak link that
    is left out costs more than a null one that is fitted.
    """
    discrete = np.array([margin.discrete for margin in margins])
    abound = rows.effective[columns] >= constants.ROWS_PER_FITTED_COLUMN * len(columns)
    levels = np.array([len(margin.levels) for margin in margins])
    has_rare_labels = rows.unordered[columns] & (levels * _ROWS_PER_LABEL > len(rows.y))
    return (linked | (abound & ~discrete)) & ~has_rare_labels
