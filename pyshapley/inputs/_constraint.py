"""`where`: which rows of a law are allowed."""

import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from ._labels import labelled
from ._margins import Margin

TRIAL_ROWS = 20_000  # draws on which a constraint is tried
_FEWEST_ALLOWED = 20  # of those; with fewer, drawing by rejection would take too long


@dataclass
class Rule:
    """The user's function `where`, of the inputs with these `names` and `margins`."""

    function: Callable[..., Any]
    names: list[str]
    margins: list[Margin]
    takes: str  # "array", "frame" or "keywords"
    places: Array
    """Of its inputs among the law's. One that it does not read may be absent, at -1."""
    reads: Array
    """Marks the inputs that changed a verdict in the trial."""
    share: float = 1.0

    def __call__(self, X: Array) -> Array:
        """Return whether each row of the law's `(n, d)` values is allowed."""
        X = X[:, self.places]
        for i in np.flatnonzero(self.places < 0):
            X[:, i] = self.margins[i].from_score(np.zeros(1))
        sample = labelled(X, self.names, self.margins)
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


@dataclass
class Constraint:
    """The `rules` of a law's independent parts, which must all hold."""

    rules: list[Rule]

    def __call__(self, X: Array) -> Array:
        return np.all([rule(X) for rule in self.rules], axis=0)

    @property
    def share(self) -> float:
        """The probability of an allowed row."""
        return math.prod(rule.share for rule in self.rules)

    @property
    def ties(self) -> list[Array]:
        """For each rule, the positions of the inputs that it makes dependent."""
        return [rule.places[rule.reads] for rule in self.rules]

    def moved(self, places: Array, margins: list[Margin]) -> "Constraint | None":
        """That of a law with those `margins`, in which input i is at `places[i]`, or -1."""
        rules = []
        for rule in self.rules:
            new = np.where(rule.places >= 0, places[rule.places], -1)
            if rule.reads.any() and (new[rule.reads] >= 0).all():
                own = [margins[i] if i >= 0 else old for i, old in zip(new, rule.margins)]
                rules.append(replace(rule, places=new, margins=own))
        return Constraint(rules) if rules else None


def tried(where: Any, X: Array, names: list[str], margins: list[Margin]) -> Constraint:
    """Learn from `(n, d)` draws which form of sample `where` takes, what it reads and allows."""
    if not callable(where):
        raise TypeError(f"`where` must be a function of a sample, not {type(where).__name__}.")
    wanted, places = _parameters(where), np.arange(len(names))
    by_name = len(wanted) > 1 and set(wanted) <= set(names)
    rule = Rule(where, names, margins, "keywords" if by_name else "array", places, places >= 0)
    try:
        allowed = rule(X)
    except (IndexError, KeyError, AttributeError) as error:
        if by_name:
            raise
        rule.takes = "frame"  # such errors come of asking an array for a named column
        try:
            allowed = rule(X)
        except Exception as other:
            raise other from error
    if allowed.sum() < _FEWEST_ALLOWED:
        raise ValueError(
            f"`where` allows almost no row: {allowed.sum()} of {len(X):,} draws, where "
            f"{_FEWEST_ALLOWED} are needed. Narrow the margins to the allowed region. For an "
            "equality, leave one input out and compute it in the model."
        )

    def read_among(inputs: Array) -> list[int]:
        """Those inputs whose values in another draw change a verdict, found by halving."""
        other = X.copy()
        other[:, inputs] = np.roll(X[:, inputs], 1, axis=0)
        if np.array_equal(rule(other), allowed):
            return []
        halves = np.array_split(inputs, 2)
        return inputs.tolist() if len(inputs) == 1 else [i for h in halves for i in read_among(h)]

    with suppress(Exception), np.errstate(all="ignore"):  # such rows may lie outside the law
        if not allowed.all():
            rule.reads = np.isin(places, read_among(places))
    rule.share = float(allowed.mean())
    return Constraint([rule])


def _parameters(function: Any) -> list[str]:
    """Return the names of the function's parameters that have no default."""
    with suppress(TypeError, ValueError):  # compiled code need not have a signature
        return [
            p.name for p in inspect.signature(function).parameters.values() if p.default is p.empty
        ]
    return []
