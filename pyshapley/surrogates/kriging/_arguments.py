"""Checking what `km` is given."""

from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ..._doubts import doubt
from ..._messages import listing, warn
from ..._row_labels import in_order_of
from ...inputs._labels import Labelled, numbered, with_labels
from ...inputs._law import as_inputs, sampler_of
from ...inputs._margins import Margin
from ...inputs._tabulated import tabulated
from ...inputs._two_samples import as_given
from ...models._responses import Responses, as_responses, require_finite


def design_and_margins(design: Any, distribution: Any) -> tuple[Array, list[str], list[Margin]]:
    """Return the design as `(n, d)` numbers, with the name and the margin of each column.

    The margins are those of `distribution` if it is given. A warning names the labels that no run
    has.
    """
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
    """Return the `known` margin as a table, or else a margin that is made from the column.

    For numbers that is a normal law with their mean and spread, which only standardises them.
    """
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
    """Check the responses to a user's `sample`, and return them as `(n, k)` numbers with names.

    `X` is the checked form of the sample, and `name` is the argument that held the responses.
    """
    y, outputs = as_responses(in_order_of(sample, value, name), len(X), name)
    require_finite(y, X, names, name)
    return y, check.labels(name, outputs, y.shape[1], "Y")


def live_outputs(y: Array, outputs: list[str]) -> Array:
    """Mark the outputs that vary. A constant one is flagged, and refused if no other varies."""
    live = Responses(y, outputs, slice(None)).live
    require_floats(y[:, live])
    return live


def require_floats(y: Array) -> None:
    """Refuse responses on a scale whose square would overflow or underflow."""
    spans = np.ptp(y, axis=0)
    if not 1e-140 < spans.min() <= spans.max() < 1e140:
        raise ValueError("`response` has a variance that no float can hold: change its unit.")


def per_item(name: str, value: Any, count: int, item: str) -> Array:
    """Return `count` non-negative numbers, from one for each `item` or one for them all."""
    values = np.ravel(check.finite(name, value))
    if len(values) not in (1, count) or (values < 0).any():
        raise ValueError(
            f"`{name}` must be one number, or one for each {item} ({count}), and none negative; "
            f"found {listing(values.tolist())}."
        )
    return np.resize(values, count)


def known_noise(nugget: Any, noise_var: Any, n: int) -> tuple[Array, bool]:
    """Return each of `n` runs' known noise variance, and whether a nugget is to be estimated."""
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
    """Keep one of each repeated run, and return the four arguments as they then stand.

    A copy would predict its original perfectly, and so hide any noise. But if repeated points have
    different responses they are replicates: all are kept, and a nugget is estimated unless the
    noise is known.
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
