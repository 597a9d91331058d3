"""Checking what `km` is given."""

from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ..._doubts import doubt
from ..._messages import listing, warn
from ..._tables import in_order_of
from ...inputs._labels import Labelled, numbered, with_labels
from ...inputs._law import as_inputs, sampler_of
from ...inputs._margins import Margin
from ...inputs._tabulated import tabulated
from ...inputs._two_samples import as_given
from ...models._responses import Responses, as_responses, require_finite


def design_and_margins(design: Any, distribution: Any) -> tuple[Array, list[str], list[Margin]]:
    """The design as numbers, and each column's name and margin, which is the law's if any."""
    table, names = as_given("design", design)
    if len(table) < 2:
        raise ValueError("`design` must have one column per input and at least 2 rows; it has 1.")
    columns, known = pd.DataFrame(table), {}
    if distribution is not None:
        law = as_inputs(distribution)
        if law.d != len(names):
            raise ValueError(f"`distribution` has {law.d} inputs, but `design` has {len(names)}.")
        known = dict(zip(check.alignment("design", names, law.names), sampler_of(law).margins))
        if names == check.labels("design", None, law.d) and set(names) != set(law.names):
            names = law.names
    margins = [_margin(columns.iloc[:, i], known.get(i)) for i in range(len(names))]
    X = numbered("design", columns.set_axis(names, axis=1), names, margins)
    for name, column, margin in zip(names, X.T, margins):
        if isinstance(margin, Labelled) and len(absent := np.setdiff1d(margin.values, column)):
            warn(
                f"`design` has no run with '{name}' at "
                f"{listing(margin.labels[int(i)] for i in absent)}."
            )
    return X, names, margins


def _margin(column: pd.Series, known: Margin | None) -> Margin:
    if isinstance(known, Labelled) or (known is not None and not known.fixed):
        return tabulated(known)
    if column.dtype == "category":
        return with_labels(
            column.cat.categories.tolist(), column.value_counts(sort=False).to_numpy(float)
        )
    values = check.floats("design", column)
    return Margin(values.mean(), values.std() * bool(np.ptp(values)))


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
        doubt(
            "`design` repeats points with different responses, so the model is noisy: a `nugget` "
            "is estimated. Give `nugget` or `noise_var` to say so yourself."
        )
    return X, y, noise, not noise.any()
