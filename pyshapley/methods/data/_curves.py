"""The mean response against each column of a table, from the rows themselves.

A curve is a regression on that column alone: on its labels, or on a cubic spline of its ranks. The
spline has more knots than a smooth picture needs, so that its bias is small beside its band.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..._arrays import Array, totals_by
from ...answers._curves import Curve, grid_of, spline_bases
from ...uncertainty._effective import effective_number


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
        basis, at = spline_bases(column.to_numpy(float), shown, float(effective_number(weights)))
    # The estimate is linear in the responses: each row has a weight at each value.
    inverse = np.linalg.pinv((basis.T * weights) @ basis, hermitian=True)
    projection = inverse @ (basis.T * weights)
    influence, leverage = at @ projection, np.einsum("nb,bn->n", basis, projection)
    residuals = (y - basis @ (projection @ y)) / np.sqrt(np.maximum(1 - leverage, 0.05))[:, None]
    residuals[leverage > 0.999] = y.std(axis=0)  # a label's only row shows no spread of its own
    estimate, variance = influence @ y, np.zeros((len(at), y.shape[1]))
    degrees = np.full(len(at), np.inf)
    for grouping in units.T:
        variance += [
            np.sum(totals_by(grouping, row[:, None] * residuals) ** 2, axis=0) for row in influence
        ]
        degrees = np.minimum(degrees, effective_number(totals_by(grouping, influence.T**2)))
    reach = stdtrit(np.maximum(degrees - 1, 1), (1 + conf) / 2)[:, None] * np.sqrt(variance)
    return Curve(shown, estimate, estimate - reach, estimate + reach)
