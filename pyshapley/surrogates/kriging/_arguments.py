"""Checking what `km` is given."""

from typing import Any

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ..._messages import listing, warn
from ..._tables import in_order_of
from ...models._responses import Responses, as_responses, require_finite


def responses_to(
    name: str, value: Any, sample: Any, X: Array, names: list[str]
) -> tuple[Array, list[str]]:
    """Finite `(n, k)` responses to the user's `sample`, whose checked form is `X`; their names."""
    y, outputs = as_responses(in_order_of(sample, value, name), len(X), name)
    require_finite(y, X, names, name)
    return y, check.labels(name, outputs, y.shape[1], "Y")


def live_outputs(y: Array, outputs: list[str]) -> Array:
    """Those that vary. It refuses a constant, and flags one among several."""
    live = Responses(y, outputs, slice(None)).live
    require_floats(y[:, live])
    return live


def require_floats(y: Array) -> None:
    spans = np.ptp(y, axis=0)
    if not 1e-140 < spans.min() <= spans.max() < 1e140:
        raise ValueError("`response` has a variance that no float can hold: change its unit.")


def per_item(name: str, value: Any, count: int, item: str) -> Array:
    values = np.ravel(check.finite(name, value))
    if len(values) not in (1, count) or (values < 0).any():
        raise ValueError(
            f"`{name}` must be one number, or one for each {item} ({count}), and none negative; "
            f"found {listing(values.tolist())}."
        )
    return np.resize(values, count)


def known_noise(nugget: Any, noise_var: Any, n: int) -> tuple[Array, bool]:
    """Each observation's known extra variance, and whether a nugget is to be estimated."""
    if nugget is not None and noise_var is not None:
        raise ValueError("Give `nugget` or `noise_var`, not both.")
    if noise_var is not None:
        return per_item("noise_var", noise_var, n, "run"), False
    if isinstance(nugget, str):
        return np.zeros(n), bool(check.choice("nugget", nugget, ["estimate"]))
    variance = 0.0 if nugget is None else check.number("nugget", nugget)
    return per_item("nugget", variance, n, "run"), False


def merge_repeats(
    X: Array, y: Array, noise: Array, find_nugget: bool
) -> tuple[Array, Array, Array, bool]:
    """Keep one of each repeated run: as a neighbour of its own, it would hide any noise.

    Repeated points whose responses differ are replicates, and need a nugget.
    """
    _, first, which = np.unique(X, axis=0, return_index=True, return_inverse=True)
    if (np.abs(y - y[first][which.ravel()]) <= 1e-9 * y.std(axis=0)).all():
        first.sort()
        return X[first], y[first], noise[first], find_nugget
    if not (find_nugget or noise.any()):
        warn(
            "`design` repeats points with different responses, so the model is noisy: a `nugget` "
            "is estimated. Give `nugget` or `noise_var` to say so yourself."
        )
    return X, y, noise, not noise.any()
