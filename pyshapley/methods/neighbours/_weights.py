"""`weightTSA`: responses turned into weights that favour a target."""

import numpy as np
from scipy.special import expit

from ... import _checks as check
from ..._arrays import Array
from ..._types import Numbers
from ...models._responses import varies


def weightTSA(
    Y: Numbers, c: float, upper: bool = True, type: str = "indicTh", param: float = 1, *,
    sound: bool = True,
) -> Array:  # fmt: skip
    """Turn responses into weights that favour a target region, as in R. It runs no model.

    The indices of the weights say which inputs bring the output into that region. For a rare event,
    `shapleyTarget` needs far fewer runs.

    Parameters
    ----------
    Y : array
        The responses. A matrix is read column by column.
    c : float
        The threshold.
    upper : bool, default True
        Whether the target is above `c`, with z = Y - c, or below it, with z = c - Y.
    type : {"indicTh", "zeroTh", "logistic", "exp1side"}, default "indicTh"
        The weight is 1{z > 0} for "indicTh", Y 1{z > 0} for "zeroTh",
        `1 / (1 + exp(-param z / |c|))` for "logistic", and `exp(-5 max(-z, 0) / (param sd(Y)))` for
        "exp1side".
    param : float, default 1
        A larger value makes "logistic" steeper, and "exp1side" flatter.
    sound : bool, default True
        Whether "logistic" gives 0.5 at Y = c = 0, as at any other c. With False it is R's NaN.

    Returns
    -------
    array
        The flat weights, to `tell` to any study in place of `Y`. A missing response stays missing.

    Examples
    --------
    >>> ps.weightTSA([1, 2, 3], 1.5, type="zeroTh")
    array([0., 2., 3.])
    """
    y = check.floats("Y", Y).ravel(order="F")
    c, param = check.number("c", c), check.positive("param", param)
    z = (y - c) * (1 if check.flag("upper", upper) else -1)
    kind = check.choice("type", type, ["indicTh", "zeroTh", "logistic", "exp1side"])
    at_zero = 0.5 if check.flag("sound", sound) else np.nan
    if kind == "logistic":
        return expit(param * z / abs(c)) if c else np.heaviside(z, at_zero)
    if kind == "exp1side":
        known = y[np.isfinite(y)]
        if len(known) < 2 or not varies(known):
            raise ValueError("`Y` is constant, so 'exp1side' has no scale. Use another `type`.")
        return np.exp(-5 * np.maximum(-z, 0) / (param * known.std(ddof=1)))
    return np.heaviside(z, 0) * (y if kind == "zeroTh" else 1) + 0.0  # which turns -0 into 0
