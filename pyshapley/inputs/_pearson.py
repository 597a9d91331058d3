"""The Gaussian copula that gives some margins the Pearson correlations asked for (Nataf's model).

With each margin's coefficients a_n on the orthonormal Hermite polynomials of its score, a copula
parameter r gives the covariance sum over n >= 1 of a_n b_n r^n (Mehler's formula).
"""

from functools import cache

import numpy as np
from scipy.special import ndtr

from .._arrays import Array
from ._labels import Labelled
from ._margins import Margin

_EDGES = np.linspace(-8, 8, 2**15 + 1)
_SCORES, _MASSES = (_EDGES[1:] + _EDGES[:-1]) / 2, np.diff(ndtr(_EDGES[: 2**14 + 1]))
_TERMS = 200
_FAR, _MOST_FAR = 7.5, 2e-3  # a score, and the share of a variance that may lie beyond it


def from_pearson(wanted: Array, margins: list[Margin], names: list[str]) -> Array:
    from scipy.optimize import brentq

    @cache
    def standardised(i: int) -> tuple[Array, Array]:
        return _standardised(margins[i], names[i])

    result = np.eye(len(wanted))
    for i, j in np.argwhere(np.triu(wanted, 1)):
        if margins[i].fixed or margins[j].fixed:
            continue
        if type(margins[i]) is type(margins[j]) is Margin:
            result[i, j] = result[j, i] = wanted[i, j]
            continue
        (x, a), (y, b) = standardised(i), standardised(j)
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
    """Its values times the root of their masses, with norm 1; and its Hermite coefficients."""
    roots, x = np.sqrt(np.r_[_MASSES, _MASSES[::-1]]), margin.from_score(_SCORES)
    x = (x - roots**2 @ x) * roots
    x /= np.linalg.norm(x)
    if isinstance(margin, Labelled) or not np.sum(x[np.abs(_SCORES) > _FAR] ** 2) < _MOST_FAR:
        raise ValueError(
            f"The input '{name}' has no finite variance, so no `pearson` correlation. Use `corr`."
        )
    before, now, coefficients = np.zeros_like(roots), roots, []
    for n in range(1, _TERMS):
        before, now = now, (_SCORES * now - np.sqrt(n - 1) * before) / np.sqrt(n)
        coefficients.append(x @ now)
    return x, np.array(coefficients)
