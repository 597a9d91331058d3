"""Bootstrap intervals for a regression's measures, which hold their level from 100 rows.

R's basic interval mirrors the replicates about the estimate, which turns their skew the wrong way
for a measure that has bounds. Ours is Student's, on a scale g that evens out the variance:

    g(estimate) -+ t sd(g(replicates)) sqrt(n / (n - p - 1)),

where the last factor makes up for the p slopes that were fitted. It is then widened to hold the
percentile interval, which reaches further where collinear inputs trade their shares.

The standard deviation is itself estimated, from the squares of the scores x e, where e is the
residual. If their kurtosis is K, it has 2 n / (K - 1) degrees of freedom (Satterthwaite).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..._arrays import Array
from ...uncertainty._bootstrap import bootstrap_summary
from ...uncertainty._summary import Summary, percent


class Scale(NamedTuple):
    forth: Callable[[Array], Array]
    back: Callable[[Array], Array]


_OF_SHARES = Scale(
    lambda share: np.arcsin(np.sqrt(np.clip(share, 0, 1))),
    lambda angle: np.sin(np.clip(angle, 0, np.pi / 2)) ** 2,
)
_SCALES = {
    "src": Scale(np.positive, np.positive),
    "pcc": Scale(lambda r: np.arctanh(np.clip(r, 1e-15 - 1, 1 - 1e-15)), np.tanh),  # Fisher's z
}


def sound_summary(
    measure: str, estimate: Array, draws: Array, conf: float, X: Array, y: Array
) -> Summary:
    """The summary of a measure's bootstrap `draws`, for `(n, p)` centred `X` and `(n, k)` `y`."""
    summary = bootstrap_summary(estimate, draws, conf, "percentile")
    scale, columns, (n, p) = _SCALES.get(measure, _OF_SHARES), summary.columns, X.shape
    left, y = n - p - 1, y - y.mean(axis=0)
    degrees = np.minimum(_degrees(X, y - X @ np.linalg.lstsq(X, y)[0]), left)
    t = stdtrit(1 / (1 / degrees + 1 / max(len(draws) - 1, 1)), (1 + conf) / 2)
    spread = np.ma.masked_invalid(scale.forth(draws)).std(axis=0, ddof=1).filled(np.nan)
    centre, half = scale.forth(estimate), t * spread * np.sqrt(n / left)
    columns["min. c.i."] = np.minimum(columns["min. c.i."], scale.back(centre - half))
    columns["max. c.i."] = np.maximum(columns["max. c.i."], scale.back(centre + half))
    summary.interval = f"{percent(conf)}, Student's t and percentiles, {len(draws)} bootstrap draws"
    return summary


def _degrees(X: Array, residuals: Array) -> Array:
    """Each output's degrees of freedom, from the largest kurtosis of the inputs' scores."""
    squares = (residuals / (np.abs(residuals).max(axis=0) + 1e-300)) ** 2
    kurtosis = len(X) * (X.T**4 @ squares**2) / ((X.T**2 @ squares) ** 2 + 1e-300)
    return 2 * len(X) / np.maximum(kurtosis.max(axis=0) - 1, 1)
