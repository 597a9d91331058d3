"""`weightTSA`: responses turned into weights that favour a target."""

import numpy as np
from scipy.special import expit

from ... import _checks as check
from ..._arrays import Array
from ..._types import Numbers
from ...models._responses import varies


def weightTSA(
    Y: Numbers, c: float, upper: bool = True, type: str = "indicTh", param: float = 1
) -> Array:
    """A flat array, to `tell` to any study in place of `Y`, as in R.

    With z = Y - c, or c - Y if not `upper`, `type` is "indicTh" for 1{z > 0}, "zeroTh" for
    Y 1{z > 0}, "logistic" for 1 / (1 + exp(-param z / |c|)), or "exp1side" for
    exp(-5 max(-z, 0) / (param sd(Y))). A missing response stays missing.

    Examples
    --------
    >>> ps.weightTSA([1, 2, 3], 1.5, type="zeroTh")
    array([0., 2., 3.])
    """
    y, c, param = (
        check.floats("Y", Y).ravel(order="F"),
        check.number("c", c),
        check.positive("param", param),
    )
    z = (y - c) * (1 if check.flag("upper", upper) else -1)
    kind = check.choice("type", type, ["indicTh", "zeroTh", "logistic", "exp1side"])
    if kind == "logistic":
        return expit(param * z / abs(c)) if c else np.heaviside(z, 0.5)
    if kind == "exp1side":
        known = y[np.isfinite(y)]
        if len(known) < 2 or not varies(known):
            raise ValueError("`Y` is constant, so 'exp1side' has no scale. Use another `type`.")
        return np.exp(-5 * np.maximum(-z, 0) / (param * known.std(ddof=1)))
    return np.heaviside(z, 0) * (y if kind == "zeroTh" else 1) + 0.0
