"""The Gaussian copula that gives some margins the Pearson correlations asked for (Nataf's model).

Let a_n and b_n be the coefficients of two standardised inputs on the orthonormal Hermite
polynomials of their scores. By Mehler's formula, a copula parameter r gives them the correlation

    sum over n >= 1 of a_n b_n r^n,

which increases with r and is solved for it.
"""

from functools import cache

import numpy as np
from scipy.special import ndtr

from .._arrays import Array
from ._labels import Labelled
from ._margins import Margin

# Integrals over a score use the midpoints of these cells. `_MASSES` holds the probabilities of the
# lower half, where they are accurate; the upper half is its mirror image.
_EDGES = np.linspace(-8, 8, 2**15 + 1)
_SCORES = (_EDGES[1:] + _EDGES[:-1]) / 2
_MASSES = np.diff(ndtr(_EDGES[: 2**14 + 1]))
_TERMS = 200  # of the Hermite series
# A variance is taken to be infinite if over 0.2% of it lies beyond a score of 7.5.
_FAR, _MOST_FAR = 7.5, 2e-3


def from_pearson(wanted: Array, margins: list[Margin], names: list[str]) -> Array:
    """Return the `(d, d)` copula parameter under which the margins have the `wanted` correlations.

    Each pair is solved on its own, so the result need not be positive semi-definite.
    """
    from scipy.optimize import brentq

    @cache
    def standardised(i: int) -> tuple[Array, Array]:
        return _standardised(margins[i], names[i])

    result = np.eye(len(wanted))
    for i, j in np.argwhere(np.triu(wanted, 1)):
        if margins[i].fixed or margins[j].fixed:
            continue
        if type(margins[i]) is type(margins[j]) is Margin:  # both are normal
            result[i, j] = result[j, i] = wanted[i, j]
            continue
        (x, a), (y, b) = standardised(i), standardised(j)
        # The extremes are those of inputs that fall, and that rise, together.
        lowest, highest, target = x @ y[::-1], x @ y, wanted[i, j]
        if not lowest - 1e-9 <= target <= highest + 1e-9:
            raise ValueError(
                f"`pearson` asks for {target:g} between '{names[i]}' and '{names[j]}', but their "
                f"margins allow only {lowest:.3g} to {highest:.3g}. Use `spearman`, or weaken it."
            )
        series = np.polynomial.Polynomial(np.r_[-target, a * b])
        reached = series(-1) < 0 < series(1)  # the series stops just short of the ends
        result[i, j] = result[j, i] = (
            brentq(series, -1, 1, xtol=1e-14) if reached else np.sign(target)
        )
    return result


def _standardised(margin: Margin, name: str) -> tuple[Array, Array]:
    """Return a standardised margin on the grid `_SCORES`, and its Hermite coefficients a_1, ...

    The values are multiplied by the square roots of their cells' probabilities, so that a dot
    product is an expectation.
    """
    root_masses, x = np.sqrt(np.r_[_MASSES, _MASSES[::-1]]), margin.from_score(_SCORES)
    x = (x - root_masses**2 @ x) * root_masses
    x /= np.linalg.norm(x)
    if isinstance(margin, Labelled) or not np.sum(x[np.abs(_SCORES) > _FAR] ** 2) < _MOST_FAR:
        raise ValueError(
            f"The input '{name}' has no finite variance, so no `pearson` correlation. Use `corr`."
        )
    previous, current, coefficients = np.zeros_like(root_masses), root_masses, []
    # The polynomials follow sqrt(n) H_n = z H_(n-1) - sqrt(n - 1) H_(n-2).
    for n in range(1, _TERMS):
        previous, current = current, (_SCORES * current - np.sqrt(n - 1) * previous) / np.sqrt(n)
        coefficients.append(x @ current)
    return x, np.array(coefficients)
