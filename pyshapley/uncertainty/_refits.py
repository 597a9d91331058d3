"""The term of a fitted law's error, from what its refits do to the indices."""

import numpy as np

from .._arrays import Array
from . import _constants as constants
from ._budget import LAW, Term


def law_term(changes: Array, rows: int, tails: Array | float = 0.0) -> Term:
    """The term for a sample of so many `rows`, from two measures of each change: `(B, 2, ...)`.

    Where Monte Carlo's error hides the mean product, the error of that mean stands in for it. The
    variance is itself an estimate, from the rows and from the refits. With `tails` the kurtosis of
    what a row adds to the output's variance, Satterthwaite's rule gives

        1 / degrees of freedom = 1 / B + tails / (2 rows).
    """
    products, refits = changes.prod(axis=1), len(changes)
    noise = np.mean(np.diff(changes, axis=1)[:, 0] ** 2, axis=0) / 2
    variance = np.maximum(products.mean(axis=0), noise / np.sqrt(refits))
    of_rows = np.minimum(tails / (2 * rows), 1 / constants.FEWEST_DEGREES_OF_ROWS)
    degrees, lean = 1 / (1 / refits + of_rows), changes.mean(axis=(0, 1))
    below, above = np.maximum(-lean, 0), np.maximum(lean, 0)
    return Term(LAW, "refits", variance, degrees, below=below, above=above)
