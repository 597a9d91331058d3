"""The mean response against each column of a table, from the rows themselves.

A curve is a regression on that column alone: on its labels, or on a cubic spline of its ranks. The
spline has more knots than a smooth picture needs, so that its bias is small beside its band.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from ..._arrays import Array
from ...answers._curves import Curve, grid_of
from ...uncertainty._effective import effective_number

_FEW_VALUES = 10  # up to which each value of a column has a mean of its own


def column_curve(
    column: pd.Series, y: Array, weights: Array, units: Array, n: int, conf: float
) -> Curve:
    """The curve of `(rows, k)` responses. `units` numbers the independent groups of rows."""
    known = column.notna().to_numpy() & np.isfinite(y).all(axis=1)
    column, y, weights, units = column[known], y[known], weights[known], units[known]
    shown: Any
    if column.dtype == "category":
        column = column.cat.remove_unused_categories()
        shown, codes = list(column.cat.categories), column.cat.codes.to_numpy()
        basis, at = np.eye(len(shown))[codes], np.eye(len(shown))
    else:
        shown = grid_of(column.to_numpy(float), n)
        basis, at = _bases(column.to_numpy(float), shown, float(effective_number(weights)))
    # The estimate is linear in the responses: each row has a weight at each value.
    inverse = np.linalg.pinv((basis.T * weights) @ basis, hermitian=True)
    projection = inverse @ (basis.T * weights)
    influence, leverage = at @ projection, np.einsum("nb,bn->n", basis, projection)
    residuals = (y - basis @ (projection @ y)) / np.sqrt(np.maximum(1 - leverage, 0.05))[:, None]
    residuals[leverage > 0.999] = y.std(axis=0)  # a label's only row shows no spread of its own
    estimate, variance = influence @ y, np.zeros((len(at), y.shape[1]))
    degrees = np.full(len(at), np.inf)
    for grouping in units.T:
        by_unit = _totals(np.unique(grouping, return_inverse=True)[1])
        variance += [
            np.sum((by_unit @ (row[:, None] * residuals)) ** 2, axis=0) for row in influence
        ]
        degrees = np.minimum(degrees, effective_number(by_unit @ influence.T**2))
    reach = stdtrit(np.maximum(degrees - 1, 1), (1 + conf) / 2)[:, None] * np.sqrt(variance)
    return Curve(shown, estimate, estimate - reach, estimate + reach)


def _bases(x: Array, grid: Array, rows: float) -> tuple[Array, Array]:
    """The functions of the regression, at the rows and at the grid."""
    from scipy.interpolate import BSpline

    distinct = np.unique(x)
    if len(distinct) <= max(_FEW_VALUES, len(x) ** (1 / 3)):
        return 1.0 * (x[:, None] == distinct), 1.0 * (grid[:, None] == distinct)
    ordered, pieces = np.sort(x), int(np.clip(rows ** (1 / 3), 2, 30))
    scores = [
        ndtri(
            (sum(np.searchsorted(ordered, v, side) for side in ("left", "right")) / 2 + 0.5)
            / (len(x) + 1)
        )
        for v in (x, grid)
    ]
    low, high = scores[0].min(), scores[0].max()
    inner = np.unique(np.quantile(scores[0], np.linspace(0, 1, pieces + 1)[1:-1]))
    knots = np.r_[[low] * 4, inner[(inner > low) & (inner < high)], [high] * 4]
    at_rows, at_grid = (BSpline.design_matrix(z, knots, 3).toarray() for z in scores)
    return at_rows, at_grid


def _totals(unit: Array) -> Array:
    """The sparse matrix that adds up the rows of each unit."""
    from scipy.sparse import csr_array

    return csr_array((np.ones(len(unit)), (unit, np.arange(len(unit)))))
