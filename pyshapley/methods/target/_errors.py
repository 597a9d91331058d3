"""The error budgets of `shapleyTarget`.

Each holds `3 q + 1` estimates in one row: the Shapley effects, the first-order indices and the
total indices, followed by the failure probability.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array
from ...uncertainty._budget import FAILED_RUNS, SAMPLING, SURROGATE, ErrorBudget, Term


class Walked(NamedTuple):
    """What walks on the model have shown, and what more of them need."""

    estimate: Array
    variance: Array
    effective_failures: float
    runs: int
    proposal: list[Any]
    """The arrays of the law from which they started."""

    def pooled(self, later: "Walked") -> "Walked":
        """Weights that follow the runs leave the estimate free of bias."""
        share = later.runs / (self.runs + later.runs)
        return Walked(
            (1 - share) * self.estimate + share * later.estimate,
            (1 - share) ** 2 * self.variance + share**2 * later.variance,
            self.effective_failures + later.effective_failures,
            self.runs + later.runs,
            later.proposal,
        )


class Outcome(NamedTuple):
    """What either way of spending the runs hands on to the study."""

    budget: ErrorBudget
    doubts: list[str]
    surrogate: Callable[[Array], Array] | None = None
    """The exceedances of `(n, d)` rows, as the runs have taught them."""
    walked: Walked | None = None


def sampling_budget(
    estimate: Array, variance: Array, effective_failures: float, finished: float
) -> ErrorBudget:
    """The budget of walks on the model, given the `variance` between those walks.

    An error of the surrogate that no walk has met could still touch about one of the n failures.
    That moves a Shapley effect by 1 / n and the probability p by p / n. It moves a Sobol' index by
    q / n, as only one walk in q informs it.

    Where a run has failed, the surrogate answers for it. Only the share f that `finished` then
    corrects the surrogate, and the variance is larger by the factor 1 / f^2.
    """
    q = len(estimate) // 3
    unmet = (np.r_[np.repeat([1, q, q], q), estimate[-1]] / effective_failures) ** 2
    terms = [
        Term(SAMPLING, "walks", variance),
        Term(SAMPLING, "unmet failure", unmet),
        Term(FAILED_RUNS, "answered by the surrogate", (variance + unmet) * (finished**-2 - 1)),
    ]
    return ErrorBudget(estimate, terms)


def kriging_budget(estimate: Array, variance: Array, of_paths: Array, runs: int) -> ErrorBudget:
    """The budget of walks on a kriging mean, given the `variance` between those walks.

    Paths trust the kernel. A stretch of the threshold between two runs may hold a surprise that
    they cannot draw, and it carries about one run's share of the probability, p / runs.
    """
    between_runs = np.zeros_like(estimate)
    between_runs[-1] = (estimate[-1] / runs) ** 2
    terms = [
        Term(SAMPLING, "walks", variance),
        Term(SURROGATE, "paths", of_paths),
        Term(SURROGATE, "between runs", between_runs),
    ]
    return ErrorBudget(estimate, terms)
