"""How well some records' intervals do, with the constants as they are or changed."""

import pkgutil
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pyshapley.uncertainty._budget import ErrorBudget
from pyshapley.uncertainty._intervals import intervals

from .suites import SUITES, Record

Change = Callable[[ErrorBudget], ErrorBudget]
CONF = 0.95
# The share of the intervals that the fit makes cover. It is above CONF, since new models are
# a little harder than those of any fit.
_FITTED_COVERAGE = 0.96
_BAND = (0.94, 0.975)  # within which each table of each family should cover
_WIDEST = 3  # the median half-width, in median errors
_UNSEEN = 1e-6  # an error or a width that no report shows


class Judged(NamedTuple):
    """The intervals of one study; each field has an array for each table."""

    error: list[np.ndarray]
    """How far the truth lies from the estimate, less twice its own standard error."""
    reach: list[np.ndarray]
    """How far the interval reaches on that side."""
    half_width: list[np.ndarray]
    squared_error: list[np.ndarray]
    """With no allowance for the truth's own error."""


def budget_of(suite: str, record: Record) -> ErrorBudget:
    made = pkgutil.resolve_name(SUITES[suite].budget_maker)(*record.arguments)
    return getattr(made, "budget", made)


def judged(suite: str, record: Record, change: Change = lambda budget: budget) -> Judged:
    budget, q = change(budget_of(suite, record)), len(record.truth[0])
    if budget.estimate.ndim == 1:  # an event's: only its effects and its probability are known
        probability = replace(budget.mapped(lambda array: array[-1:]), logarithmic=True)
        tables = [budget.mapped(lambda array: array[:q]), probability]
        columns = [intervals(table, CONF).columns for table in tables]
    else:
        found = intervals(budget, CONF).columns
        columns = [
            {
                name: values.reshape(-1, found["original"].shape[-1])[t * q : (t + 1) * q, 0]
                for name, values in found.items()
            }
            for t in range(3)
        ]
    result = Judged([], [], [], [])
    for table, truth in zip(columns, record.truth):
        estimate, low, high = table["original"], table["min. c.i."], table["max. c.i."]
        unit = truth if len(truth) == 1 else 1  # a probability's error is a relative one
        result.error.append((np.abs(truth - estimate) - 2 * record.truth_error) / unit)
        result.reach.append(np.where(truth > estimate, high - estimate, estimate - low) / unit)
        result.half_width.append((high - low) / 2 / unit)
        result.squared_error.append(((truth - estimate) / unit) ** 2)
    return result


def coverage(studies: list[Judged]) -> list[float]:
    """For each table, the share of the intervals that hold the truth. A missing one does not."""
    by_table = zip(*(zip(study.error, study.reach) for study in studies))
    return [np.mean(np.hstack([e <= r + 1e-9 for e, r in table])) for table in by_table]


def worst_miss(studies: list[Judged], records: list[Record]) -> float:
    """The furthest that a true Shapley effect lies outside its interval, with no doubt raised."""
    silent = [study for study, record in zip(studies, records) if not record.doubted]
    return max(
        (np.nanmax(study.error[0] - study.reach[0], initial=0) for study in silent), default=0
    )


def width_over_error(studies: list[Judged]) -> float:
    """The median half-width of the Shapley effects, over their median root mean squared error."""
    widths = [np.mean(study.half_width[0]) for study in studies]
    errors = [np.sqrt(np.mean(study.squared_error[0])) for study in studies]
    return float(np.nanmedian(widths) / np.nanmedian(errors))


def loss(studies: list[Judged]) -> float:
    """The quantile loss (Koenker and Bassett 1978) of log(reach) as a forecast of log(error).

    It is least when the fitted share of the errors lies within reach, and weighs an easy model like
    a hard one. Each table of each study counts once.
    """

    def of_table(error: np.ndarray, reach: np.ndarray) -> float:
        gap = np.log(np.maximum(error, _UNSEEN) / np.maximum(reach, _UNSEEN))
        return np.nansum(gap * (_FITTED_COVERAGE - (gap < 0))) / len(gap)

    return float(np.mean([of_table(*table) for study in studies for table in zip(*study[:2])]))


def failing(studies: list[Judged]) -> float:
    """How far the tables' coverages lie outside their band, and the widths above their limit.

    A tenth of an error too wide counts as much as a point of coverage. With two inputs a study has
    one error only, whose median is too small a yardstick for the width.
    """
    covered = np.array(coverage(studies))
    outside = np.abs(covered - np.clip(covered, *_BAND)).mean()
    has_yardstick = any(len(study.error[0]) > 2 for study in studies)
    return outside + has_yardstick * max(width_over_error(studies) - _WIDEST, 0) / 10


def removals(budget: ErrorBudget) -> dict[str, Change]:
    """Each way to take one widening out of such a budget."""

    def without(name: str) -> Change:
        return lambda b: replace(b, terms=[term for term in b.terms if term.name != name])

    def each_term(**plain: float) -> Change:
        return lambda b: replace(b, terms=[replace(term, **plain) for term in b.terms])

    changes = {term.name: without(term.name) for term in budget.terms[1:]}
    if any(np.any(term.skewness) for term in budget.terms):
        changes["skewness"] = each_term(skewness=0.0)
    if any(np.isfinite(term.degrees).any() for term in budget.terms):
        changes["degrees of freedom"] = each_term(degrees=np.inf)
    if budget.trials is not None:
        changes["room for the unseen"] = lambda b: replace(b, trials=None)
    return changes
