"""How the error of `shapleyEffects` falls with its budget, and how many runs `tol` takes."""

import numpy as np
from scipy import stats

import pyshapley as ps

from ..common import Row, expect, markdown, repeat
from ..scoring import Trial, reliability, trial
from .main_calls import FAMILIES

FIRST_SEED, CASES = 20_000, 24
BUDGETS, TOL = (200, 600, 2000, 6000, 20_000, 60_000), 0.01


def to_tolerance(model: object, law: ps.Inputs, budget: None, rng: int) -> ps.Study:
    return ps.shapleyEffects(model, law, tol=TOL, rng=rng)


def studies(number: int) -> list[Trial]:
    seed = FIRST_SEED + number
    case = list(FAMILIES.values())[number % 2](seed)
    by_budget = [trial(ps.shapleyEffects, case, budget, seed) for budget in BUDGETS]
    return [*by_budget, trial(to_tolerance, case, None, seed)]


def errors(trials: list[Trial]) -> np.ndarray:
    return np.sqrt([one.squared_error for one in trials])


def row_of(runs: str, trials: list[Trial]) -> Row:
    return {
        "Runs": runs,
        "Median half-width": f"{np.median([one.half_width for one in trials]):.4f}",
        "Error: median, geometric mean": (
            f"{np.median(errors(trials)):.5f}, {stats.gmean(errors(trials)):.5f}"
        ),
        **reliability(trials),
    }


def run() -> str:
    *by_budget, stopped = map(list, zip(*repeat(studies, CASES)))
    expect(np.all(np.diff([stats.gmean(errors(t)) for t in by_budget]) < 0), "errors that fall")
    per_input = [one.runs / one.d for one in stopped]
    expect(np.median(per_input) < 50, "the runs that `tol` takes")
    label = f"`tol={TOL}`: {np.median(per_input):.0f} an input, and {max(per_input):,.0f} at most"
    rows = [row_of(f"{budget:,}", trials) for budget, trials in zip(BUDGETS, by_budget)]
    return markdown([*rows, row_of(label, stopped)])
