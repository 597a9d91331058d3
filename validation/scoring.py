"""Judging an estimator against known indices: gain, coverage, gross errors and the worst case."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

import pyshapley as ps

from .cases import TABLES, Case
from .common import Row

# Called with the model, the input law, a budget of runs and `rng=`.
Estimator = Callable[..., ps.Study]
GROSS = 0.05  # how far outside its interval a true Shapley effect must lie
_REFERENCE_RUNS = 5000
_ROUND_OFF = 1e-9


class Trial(NamedTuple):
    """One study of one case."""

    label: str
    rough: bool
    d: int
    runs: int
    squared_error: float  # the mean over the Shapley effects
    outside: np.ndarray  # (3, d): how far the truth lies outside each interval; NaN if it has none
    warned: bool
    half_width: float = np.nan  # the mean over the Shapley effects

    @property
    def cost(self) -> float:
        """Monte Carlo's squared error falls as 1 / runs, so this does not depend on the budget."""
        return self.squared_error * self.runs

    @property
    def gross(self) -> bool:
        return not self.outside[0].max() <= GROSS


def trial(estimator: Estimator, case: Case, budget: int, seed: int) -> Trial:
    runs = []

    def model(X: np.ndarray) -> np.ndarray:
        runs.append(len(X))
        return case.model(X)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        study = estimator(model, case.inputs, budget, rng=seed)
    low, high = ([study[name][bound] for name in TABLES] for bound in ("min. c.i.", "max. c.i."))
    # A truth that is itself an estimate may miss an interval by its own error.
    outside = np.maximum(low - case.truth, case.truth - high) - 2 * case.truth_error - _ROUND_OFF
    error = float(np.mean((study["Shapley"]["original"].to_numpy() - case.truth[0]) ** 2))
    warned = any(warning.category is UserWarning for warning in caught)
    width = float(np.mean(high[0] - low[0]) / 2)
    return Trial(case.label, case.rough, case.inputs.d, sum(runs), error, outside, warned, width)


def reference(model: Callable, law: ps.Inputs, budget: int, rng: int) -> ps.Study:
    """The estimator over which gains are measured. It has a size of its own."""
    m = _REFERENCE_RUNS // (law.d - 1)
    return ps.shapleyPermRand(model, distribution=law, Nv=_REFERENCE_RUNS, m=m, rng=rng)


def gains(trials: list[Trial], references: list[Trial]) -> np.ndarray:
    return np.array([base.cost / ours.cost for ours, base in zip(trials, references, strict=True)])


def mean_gain(trials: list[Trial], references: list[Trial]) -> float:
    """Over different cases: the geometric mean."""
    return float(stats.gmean(gains(trials, references)))


def coverage(trials: list[Trial]) -> np.ndarray:
    """For each table, the share of all intervals that hold the truth. A missing one does not."""
    return np.mean(np.hstack([one.outside for one in trials]) <= 0, axis=1)


def reliability(trials: list[Trial]) -> Row:
    """The columns of a table that say how far some studies can be trusted."""
    return {
        "Worst error": f"{np.sqrt(max(one.squared_error for one in trials)):.4f}",
        **coverage_column(coverage(trials)),
        **gross_columns([one.gross for one in trials], [one.warned for one in trials]),
    }


def coverage_column(shares: np.ndarray) -> Row:
    return {"Coverage: Shapley, first-order, total": ", ".join(f"{s:.1%}" for s in shares)}


def gross_columns(is_gross: ArrayLike, is_doubted: ArrayLike) -> Row:
    """From a flag of each kind for each study: the counts of doubts and of gross errors."""
    is_gross, is_doubted = np.asarray(is_gross, bool), np.asarray(is_doubted, bool)
    return {
        "With a doubt": int(is_doubted.sum()),
        "Grossly wrong": int(is_gross.sum()),
        "Of those, with no doubt": int(np.sum(is_gross & ~is_doubted)),
    }
