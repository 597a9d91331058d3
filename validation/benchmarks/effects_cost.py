"""The time and memory that `shapleyEffects` itself takes."""

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import pyshapley as ps

from ..common import floor_seconds, markdown, measure, peak_megabytes, ratio, seconds

COV = 0.5 ** np.abs(np.subtract.outer(range(50), range(50)))


def total(X: np.ndarray) -> np.ndarray:
    return X.sum(axis=1)


def wide_study() -> ps.Study:
    warnings.filterwarnings("ignore", "The variance is spread")
    return ps.shapleyEffects(total, ps.Inputs.gaussian(np.zeros(50), COV), 1_050_000, rng=0)


def largest(X: np.ndarray) -> np.ndarray:
    return X.max(axis=1)


def series(X: np.ndarray, outputs: int) -> np.ndarray:
    """A damped vibration at `outputs` times, the last of which is always the same."""
    times = np.linspace(0, 5, outputs + 1)[1:]
    size, damping, pulsation = 1 + X[:, 2:].mean(axis=1) / 3, np.exp(X[:, 1] / 3), 1 + X[:, 0] / 8
    return (
        size[:, None] * np.exp(-np.outer(damping, times) / 10) * np.cos(np.outer(pulsation, times))
    )


def long_series() -> ps.Study:
    slopes = np.random.default_rng(0).random((10, 2000))
    return ps.shapleyEffects(lambda X: X @ slopes, ps.testmodels.lognormal().inputs, 30_000, rng=0)


def library_seconds(model: Callable[[np.ndarray], np.ndarray], budget: int) -> float:
    """A whole study of ten inputs, without the model's time."""
    law, known = ps.testmodels.lognormal().inputs, {}

    def remembered(X: np.ndarray) -> np.ndarray:
        if (batch := (X[0, 0], len(X))) not in known:
            known[batch] = model(X)
        return known[batch]

    return seconds(lambda: ps.shapleyEffects(remembered, law, budget, rng=0), 2)


def peak(study: str) -> float:
    return peak_megabytes(f"from validation.benchmarks.effects_cost import {study}; {study}()")


def run() -> str:
    rows = []
    for budget in (2000, 20_000):
        size = f"10 inputs, {budget:,} runs"
        one, many = (library_seconds(partial(series, outputs=k), budget) for k in (1, 1000))
        for name, model in {
            "a smooth model": ps.testmodels.lognormal().model,
            "a maximum": largest,
        }.items():
            rows.append(measure(f"{size}, {name}", library_seconds(model, budget), "s", most=5))
        rows.append(ratio(f"{size}, 1,000 outputs against one", many, one, "s", most=10))
    runs, floor = len(wide_study().X), partial(floor_seconds, total, COV)
    rows += [
        measure(
            "10 inputs, 30,000 runs, 2,000 outputs: peak memory", peak("long_series"), "MB", 4000
        ),
        ratio(
            f"50 inputs, {runs:,} runs, against the floor",
            seconds(wide_study, 1),
            floor(runs),
            "s",
            most=20,
        ),
        measure("Its peak memory", peak("wide_study"), "MB", most=1000),
    ]
    return markdown(rows)
