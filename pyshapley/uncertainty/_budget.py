"""The error budget: what a method knows of how wrong its estimates may be, source by source.

A main call hands on its estimates with a list of *terms*. Each term is one way of measuring one
error, and belongs to one of the four sources that users see in `study.errors`. No method turns
them into intervals: `_intervals.py` does, in the same way for all.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._arrays import Array
from ._unseen import Trials

SAMPLING = "sampling"  # another draw of the runs, or of the table's rows, would give other numbers
SURROGATE = "surrogate"  # the indices are those of kriging or of a learner, not of the model
LAW = "law"  # the inputs' law is itself an estimate
FAILED_RUNS = "failed runs"  # some responses are missing, and were filled in
SOURCES = (SAMPLING, SURROGATE, LAW, FAILED_RUNS)

_NUMBERS = ("variance", "degrees", "skewness", "below", "above")


@dataclass(frozen=True)
class Term:
    """One error of some estimates. Its numbers broadcast against those estimates.

    An error that may go either way has a `variance`. One whose direction is known, such as the
    bias of a smooth surrogate on a jump, says how far the truth may lie `below` or `above`.
    """

    source: str
    """One of `SOURCES`."""
    name: str
    """How the error was measured, in a few words. The calibration finds a term by it."""
    variance: Array | float = 0.0
    degrees: Array | float = np.inf
    """The degrees of freedom of that variance, if it is estimated from few replicates."""
    skewness: Array | float = 0.0
    """The estimate's skewness, as far as this error goes."""
    below: Array | float = 0.0
    above: Array | float = 0.0


@dataclass(frozen=True)
class ErrorBudget:
    """Estimates of shape `(..., rows, outputs)`, and the terms of their errors."""

    estimate: Array
    terms: Sequence[Term]
    trials: Trials | None = None
    """The independent trials behind the estimates, if they could all agree by chance."""
    signed: bool = False
    """Whether the indices lie between -1 and 1, as those of pairs do, and not between 0 and 1."""
    logarithmic: bool = False
    """Whether the errors are relative ones, as those of a small probability are."""

    @property
    def variance(self) -> Array:
        """The variance of each estimate, from all the terms together."""
        return np.zeros_like(self.estimate) + sum(term.variance for term in self.terms)

    def plus(self, term: Term) -> Self:
        return replace(self, terms=[*self.terms, term])

    def mapped(self, change: Callable[[Array], Array]) -> Self:
        """The budget of some of the estimates, or of the same in another shape.

        `change` picks or reshapes an array of the estimates' shape. It must keep the outputs last.
        """
        return self.joined([self], lambda arrays: change(arrays[0]))

    @classmethod
    def joined(
        cls, budgets: Sequence[Self], join: Callable[[list[Array]], Array] | None = None
    ) -> Self:
        """One budget from those of several outputs, which must have the same terms."""

        def across(values: Sequence[Array | float]) -> Array:
            arrays = [np.broadcast_to(v, each.estimate.shape) for v, each in zip(values, budgets)]
            return np.concatenate(arrays, axis=-1) if join is None else join(arrays)

        def numbers(values: Sequence[Array | float]) -> Array | float:
            is_default = all(isinstance(value, float) and value == values[0] for value in values)
            return values[0] if is_default else across(values)

        terms = [
            replace(alike[0], **{n: numbers([getattr(t, n) for t in alike]) for n in _NUMBERS})
            for alike in zip(*(budget.terms for budget in budgets), strict=True)
        ]
        known = [budget.trials for budget in budgets if budget.trials is not None]
        trials = Trials(*map(across, zip(*known))) if known else None
        estimate = across([budget.estimate for budget in budgets])
        return replace(budgets[0], estimate=estimate, terms=terms, trials=trials)


class Costs(NamedTuple):
    """The costs of all `2^q` subsets, from which the proportional marginal effects follow."""

    budget: ErrorBudget
    """Of shape `(2^q, outputs)`."""
    deviations: Array
    """`(n, 2^q, outputs)` independent errors of the costs. Only their correlations are used."""
    null: Array
    """Which costs are taken for exactly 0."""


class Indices(NamedTuple):
    """The budgets of all the tables of one study."""

    main: ErrorBudget
    """`(3, q, outputs)`: the Shapley effects, the first-order indices and the total ones."""
    pairs: ErrorBudget | None = None
    """`(pairs, outputs)`: the Shapley-Owen effects, if they were asked for."""
    costs: Costs | None = None

    def budgets(self) -> list[ErrorBudget]:
        """Those that it has, in the order of its fields."""
        costs = None if self.costs is None else self.costs.budget
        return [budget for budget in (self.main, self.pairs, costs) if budget is not None]

    def plus(self, terms: Sequence[Term]) -> "Indices":
        """The same with one more term in each of its `budgets`."""
        main, *further = (budget.plus(term) for budget, term in zip(self.budgets(), terms))
        if self.costs is None:
            return Indices(main)
        return Indices(main, further[0], self.costs._replace(budget=further[1]))

    @classmethod
    def joined(cls, parts: Sequence["Indices"]) -> "Indices":
        """One from those of several outputs."""
        main, *further = map(ErrorBudget.joined, zip(*(part.budgets() for part in parts)))
        costs = [part.costs for part in parts if part.costs is not None]
        if not costs:
            return cls(main)
        deviations, null = (np.concatenate(a, axis=-1) for a in list(zip(*costs))[1:])
        return cls(main, further[0], Costs(further[1], deviations, null))


class Assessment(NamedTuple):
    """What a main method hands on to its study."""

    each: Indices
    """For each output."""
    together: Indices | None
    """For the outputs' average, weighted by their variances; None if there is but one."""
    counted: str
    """Which errors the intervals count, in words."""
