"""The pick-freeze formulas of R's `sobolGP`.

With a and b the responses to the two samples, c shares input i with a alone, and e all the others.
"""

import numpy as np

from ..._arrays import Array
from ...designs._pick_freeze import janon_index
from ...uncertainty._statistic import Rows, Statistic, spread

# The blocks that each method needs after the first sample.
METHODS = {"sobol": "c", "sobolEff": "c", "sobol2002": "ce", "soboljansen": "ce", "sobol2007": "eb"}


def path_swaps(method: str, d: int) -> Array:
    single = np.eye(d, dtype=bool)
    blocks = {"c": ~single, "e": single, "b": np.ones(d, dtype=bool)}
    return np.vstack([np.zeros(d, dtype=bool), *(blocks[name] for name in METHODS[method])])


def path_statistic(y: Array, method: str, offset: float) -> Statistic:
    """On `(n, blocks, paths)` responses, less `offset`. Its tables are S, and T if there is one."""
    n, blocks = y.shape[:2]
    features = [y, y * y, y[:, :1] * y, *[y[:, -1:] * y] * (method == "sobol2007")]

    def formula(means: Array) -> Array:
        mean, square, with_a, *with_b = np.split(means, len(features), axis=-2)
        a, aa, rest = mean[..., :1, :], square[..., :1, :], slice(1, blocks - len(with_b))
        c, cc, ac = (own[..., rest, :] for own in (mean, square, with_a))
        V = spread(a, aa) * n / (n - 1)
        if method == "sobol2007":
            drift, be = offset * (c - a), with_b[0]
            return (
                np.stack([be[..., rest, :] - be[..., :1, :] + drift, aa - ac - drift], axis=-3)
                / V[..., None, :, :]
            )
        if method in ("sobol", "sobolEff"):
            return ((ac - a * c) / V if method == "sobol" else janon_index(a, aa, c, cc, ac))[
                ..., None, :, :
            ]
        (c, e), (cc, ee), (ac, ae) = (np.split(own, 2, axis=-2) for own in (c, cc, ac))
        if method == "sobol2002":
            return np.stack([(ac - a * c) / V, 1 - (ae - a * a + offset * (e - a)) / V], axis=-3)
        pooled = spread((a + c) / 2, (aa + cc) / 2)
        return np.stack([1 - (aa + cc - 2 * ac) / 2 / pooled, (aa + ee - 2 * ae) / 2 / V], axis=-3)

    return Statistic([Rows(np.concatenate(features, axis=1))], formula)
