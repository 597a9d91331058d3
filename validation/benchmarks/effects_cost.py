"""The time and memory that `shapleyEffects` itself takes."""

import numpy as np

import pyshapley as ps

from ..common import floor_seconds, markdown, peak_megabytes, ratio, seconds

COV = 0.5 ** np.abs(np.subtract.outer(range(50), range(50)))


def total(X: np.ndarray) -> np.ndarray:
    return X.sum(axis=1)


def wide_study() -> ps.Study:
    return ps.shapleyEffects(total, ps.Inputs.gaussian(np.zeros(50), COV), 1_050_000, rng=0)


def run() -> str:
    case, runs = ps.testmodels.lognormal(), len(wide_study().X)
    peak = peak_megabytes("from validation.benchmarks.effects_cost import wide_study; wide_study()")

    def with_control(budget: int) -> float:
        return seconds(lambda: ps.shapleyEffects(case.model, case.inputs, budget, rng=0), 3)

    return markdown(
        [
            *(
                ratio(
                    f"d = 10, control variate, budget {b:,}, to 5 s",
                    with_control(b),
                    5,
                    "s",
                    most=1,
                )
                for b in (5000, 20_000)
            ),
            ratio(
                f"d = 50, {runs:,} runs, to the floor",
                seconds(wide_study, 3),
                floor_seconds(total, COV, runs),
                "s",
                most=20,
            ),
            ratio("Its peak memory to 1 GB", peak, 1000, "MB", most=1),
        ]
    )
