"""`where`: which rows of a law are allowed."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from ._labels import labelled
from ._sampler import Sampler

_TRIAL_ROWS = 20_000  # draws on which a constraint is tried
_FEWEST_ALLOWED = 20  # of those; with fewer, drawing by rejection would take too long


@dataclass
class Constraint:
    """The user's function `where`, called on a sample in the form that it expects."""

    function: Callable[..., Any]
    names: list[str]
    sampler: Sampler
    takes: str  # "array", "frame" or "keywords"

    def __call__(self, X: Array) -> Array:
        """Return whether each row of the `(n, d)` values `X` is allowed."""
        sample = labelled(X, self.names, self.sampler.margins)
        if self.takes != "array":
            sample = pd.DataFrame(sample, columns=self.names)
        if self.takes == "keywords":
            verdict = self.function(**{n: sample[n].to_numpy() for n in _parameters(self.function)})
        else:
            verdict = self.function(sample)
        allowed = np.asarray(verdict)
        if allowed.shape not in ((len(X),), (len(X), 1)) or not np.isin(allowed, [0, 1]).all():
            raise ValueError(
                f"`where` must say `True` or `False` for each row of the sample that it is given; "
                f"for {len(X)} rows it gave shape {allowed.shape} and type {allowed.dtype}."
            )
        return allowed.ravel().astype(bool)


def constrain(sampler: Sampler, where: Any, names: list[str]) -> None:
    """Condition the sampler's law on `where`, in place.

    A trial on fixed draws shows which form of sample `where` takes, and what share of the rows it
    allows.
    """
    if not callable(where):
        raise TypeError(f"`where` must be a function of a sample, not {type(where).__name__}.")
    z = sampler.joint(np.random.default_rng(0).standard_normal((_TRIAL_ROWS, sampler.p)))
    X, wanted = sampler.with_fixed(sampler.values(z)), _parameters(where)
    by_name = len(wanted) > 1 and set(wanted) <= set(names)
    constraint = Constraint(where, names, sampler, "keywords" if by_name else "array")
    try:
        allowed = constraint(X.copy())
    except (IndexError, KeyError, AttributeError) as error:
        if by_name:
            raise
        constraint.takes = "frame"  # such errors come of asking an array for a named column
        try:
            allowed = constraint(X)
        except Exception as other:
            raise other from error
    if allowed.sum() < _FEWEST_ALLOWED:
        raise ValueError(
            f"`where` allows almost no row: {allowed.sum()} of {_TRIAL_ROWS:,} draws, where "
            f"{_FEWEST_ALLOWED} are needed. Narrow the margins to the allowed region. For an "
            "equality, leave one input out and compute it in the model."
        )
    sampler.constraint, sampler.allowed_share = constraint, float(allowed.mean())


def _parameters(function: Any) -> list[str]:
    """Return the names of the function's parameters that have no default."""
    with suppress(TypeError, ValueError):  # compiled code need not have a signature
        return [
            p.name for p in inspect.signature(function).parameters.values() if p.default is p.empty
        ]
    return []
