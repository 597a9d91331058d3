"""`shapleyEffects` and `shapleyGP` on generated models that they were not tuned on."""

import time

import numpy as np

import pyshapley as ps

from ..cases import formulas, generated
from ..common import Row, expect, markdown, repeat
from ..scoring import Trial, reliability, trial

FIRST_SEED, CASES = 10_000, 100
FAMILIES = {"formulas": formulas.draw, "ridges": generated.draw}
BUDGETS = {"shapleyEffects": 2000, "shapleyGP": 200}
Timed = tuple[Trial, float]  # with its processor seconds
Job = tuple[str, int]  # a family and a seed


def studies(family: str, seed: int) -> dict[str, Timed]:
    """Study one case by each call."""
    case, found = FAMILIES[family](seed), {}
    for name, budget in BUDGETS.items():

        def estimator(
            model: object, law: ps.Inputs, runs: int, rng: int, name: str = name
        ) -> ps.Study:
            return getattr(ps, name)(model, law, budget=runs, rng=rng)

        start = time.process_time()
        found[name] = trial(estimator, case, budget, seed), time.process_time() - start
    return found


def by_row(jobs: list[Job], answers: list[dict[str, Timed]]) -> dict[tuple[str, str], list[Timed]]:
    """For each call, its studies of each family, and of all the cases that have two inputs."""
    rows = {}
    for call in BUDGETS:
        of_call = [answer[call] for answer in answers]
        for family in FAMILIES:
            rows[call, family] = [timed for job, timed in zip(jobs, of_call) if job[0] == family]
        rows[call, "of those, with two inputs"] = [timed for timed in of_call if timed[0].d == 2]
    return {label: found for label, found in rows.items() if found}


def table(jobs: list[Job], answers: list[dict[str, Timed]]) -> str:
    return markdown([_row(*label, found) for label, found in by_row(jobs, answers).items()])


def _row(call: str, cases: str, found: list[Timed]) -> Row:
    trials = [one for one, _ in found]
    return {
        "Call": f"`{call}`, {BUDGETS[call]:,} runs",
        "Models": f"{len(trials)} {cases}",
        "Median half-width": f"{np.median([one.half_width for one in trials]):.4f}",
        "Median error": f"{np.median(np.sqrt([one.squared_error for one in trials])):.4f}",
        **reliability(trials),
    }


def run() -> str:
    jobs = [(family, FIRST_SEED + number) for number in range(CASES) for family in FAMILIES]
    answers = repeat(lambda number: studies(*jobs[number]), len(jobs))
    trials = [one for answer in answers for one, _ in answer.values()]
    expect(all(one.warned for one in trials if one.gross), "a main call is silently grossly wrong")
    return table(jobs, answers)
