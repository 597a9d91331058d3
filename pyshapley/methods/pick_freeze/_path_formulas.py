"""The pick-freeze formulas of R's `sobolGP`.

The responses to the two samples are a and b. For input i, the hybrid c shares that input alone with
a, and the hybrid e shares all the others with a. V is the unbiased variance of a.
"""

import numpy as np

from ..._arrays import Array
from ...designs._pick_freeze import janon_index
from ...uncertainty._statistic import Rows, Statistic, variance_from

# The blocks that each method needs after the first sample.
METHODS = {"sobol": "c", "sobolEff": "c", "sobol2002": "ce", "soboljansen": "ce", "sobol2007": "eb"}


def path_swaps(method: str, d: int) -> Array:
    """Which columns of each block come from the second sample, for one of the `METHODS`."""
    single = np.eye(d, dtype=bool)
    blocks = {"c": ~single, "e": single, "b": np.ones(d, dtype=bool)}
    return np.vstack([np.zeros(d, dtype=bool), *(blocks[name] for name in METHODS[method])])


def path_statistic(y: Array, method: str, offset: Array) -> Statistic:
    """The estimator on `(n, blocks, paths)` responses, from which `offset` was subtracted.

    Its tables are the first-order indices S, and the totals T if the method has them:

    - "sobol": S = cov(a, c) / V, with the divisor n in the covariance.
    - "sobolEff": S is Janon's index of a and c.
    - "sobol2002": S as for "sobol", and T = 1 - (mean(a e) - mean(a)^2) / V.
    - "sobol2007": S = mean(b (e - a)) / V, and T = mean(a (a - e)) / V.
    - "soboljansen": S = 1 - mean((a - c)^2) / (2 W), where W is the variance of a and c pooled,
      and T = mean((a - e)^2) / (2 V).

    R does not centre the responses, so the `offset` is put back where a formula depends on it.
    """
    n, blocks = y.shape[:2]
    features = [y, y * y, y[:, :1] * y]
    if method == "sobol2007":
        features.append(y[:, -1:] * y)

    def tables(means: Array) -> list[Array]:
        mean, square, with_a, *with_b = np.split(means, len(features), axis=-2)
        a, aa = mean[..., :1, :], square[..., :1, :]
        V = variance_from(a, aa) * n / (n - 1)
        if method == "sobol2007":
            e, ae = mean[..., 1 : blocks - 1, :], with_a[..., 1 : blocks - 1, :]
            ab, be = with_b[0][..., :1, :], with_b[0][..., 1 : blocks - 1, :]
            from_offset = offset * (e - a)
            return [(be - ab + from_offset) / V, (aa - ae - from_offset) / V]
        c, cc, ac = (moment[..., 1:, :] for moment in (mean, square, with_a))
        if method == "sobol":
            return [(ac - a * c) / V]
        if method == "sobolEff":
            return [janon_index(a, aa, c, cc, ac)]
        (c, e), (cc, ee), (ac, ae) = (np.split(moment, 2, axis=-2) for moment in (c, cc, ac))
        if method == "sobol2002":
            return [(ac - a * c) / V, 1 - (ae - a * a + offset * (e - a)) / V]
        pooled = variance_from((a + c) / 2, (aa + cc) / 2)
        return [1 - (aa + cc - 2 * ac) / 2 / pooled, (aa + ee - 2 * ae) / 2 / V]

    def formula(means: Array) -> Array:
        return np.stack(tables(means), axis=-3)

    return Statistic([Rows(np.concatenate(features, axis=1))], formula)
