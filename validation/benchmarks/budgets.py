"""How the error of `shapleyEffects` falls with its budget, and its gain over permutations."""

import pyshapley as ps

from ..common import markdown
from ..score import generated_rows, generated_trials
from ..scoring import reference

SEEDS, BUDGETS = range(1000, 1100), (500, 2000, 10_000)


def run() -> str:
    references, rows = generated_trials(reference, 0, SEEDS), []
    for budget in BUDGETS:
        trials = generated_trials(ps.shapleyEffects, budget, SEEDS)
        smooth, rough, _ = generated_rows(budget, trials, references)
        rows += [smooth, rough]
    return markdown(rows)
