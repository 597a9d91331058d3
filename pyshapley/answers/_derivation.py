"""A function of a model's responses, which a study takes for its own output."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import _checks as check
from .._arrays import Array
from .._layout import layout_of
from ..models._responses import as_responses, failed_rows


@dataclass(frozen=True)
class Derivation:
    """The user's `f`, which also `takes_inputs` or not. It gets the result of any `earlier` one."""

    f: Callable[..., Any]
    takes_inputs: bool
    earlier: "Derivation | None" = None

    def after(self, earlier: "Derivation | None") -> "Derivation":
        return replace(self, earlier=earlier)

    def __call__(self, y: Array, names: list[str] | None, X: Any) -> tuple[Array, list[str] | None]:
        """Turn `(n, k)` responses into the derived ones. A run that has failed stays so."""
        if self.earlier is not None:
            y, names = self.earlier(y, names, X)
        given = [_by_name(y.copy(), names), X.copy()][: 1 + self.takes_inputs]
        derived, derived_names = as_responses(self.f(*given), len(y), "f")
        derived = derived.copy()
        derived[failed_rows(y)] = np.nan  # a comparison would have made it 0
        return derived, derived_names


def _by_name(y: Array, names: list[str] | None) -> Any:
    """The responses as users index them: each variable with the runs first, and then its axes."""
    if y.shape[1] == 1:
        return y[:, 0]
    layout = layout_of(names)
    if layout is None:
        return dict(zip(check.labels("y", names, y.shape[1], "Y"), y.T))
    padded = np.c_[y, np.full(len(y), np.nan)]  # for the nodes of a grid that have no output
    variables = {name: padded[:, layout.grid(name)[1]] for name in layout.variables}
    return variables if layout.is_named else variables[""]
