"""Whether intervals under a law from data cover the effects of the population behind it."""

import time
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np

import pyshapley as ps

from ..cases import TABLES, laws
from ..cases.populations import MODELS, POPULATIONS, sample_of
from ..common import Row, expect, markdown, repeat
from ..scoring import GROSS

FIRST_SEED, SAMPLES, BUDGET = 5000, 40, 2000
SIZES = (50, 200, 1000)
_TIMED = 6  # of the samples, which are also studied with `exact=True`


class Result(NamedTuple):
    errors: np.ndarray  # of the Shapley effects
    outside: np.ndarray  # (3, d): how far the truth lies outside each interval
    half_width: float
    doubts: list[str]
    slowdown: float
    exact_outside: np.ndarray | None


def once(name: str, n: int, truths: list[np.ndarray], number: int) -> Result:
    seed, model, truth = FIRST_SEED + number, MODELS[number % 2], truths[number % 2]

    def studied(exact: bool) -> tuple[ps.Study, np.ndarray, float]:
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            law = ps.Inputs.from_data(sample_of(name, n, seed), exact=exact)
            study = ps.shapleyEffects(model, law, BUDGET, rng=seed)
        seconds = time.perf_counter() - start
        low, high = ([study[table][end] for table in TABLES] for end in ("min. c.i.", "max. c.i."))
        return study, np.maximum(low - truth, truth - high), seconds

    study, outside, seconds = studied(exact=False)
    _, exact_outside, exact_seconds = studied(exact=True) if number < _TIMED else (0, None, np.nan)
    effects = study["Shapley"]
    half_width = np.mean(effects["max. c.i."] - effects["min. c.i."]) / 2
    errors = effects["original"].to_numpy() - truth[0]
    return Result(errors, outside, half_width, study.doubts, seconds / exact_seconds, exact_outside)


def row_of(name: str, n: int, results: list[Result]) -> Row:
    covered = np.mean([result.outside <= 0 for result in results], axis=(0, 2))
    error = np.sqrt(np.mean([result.errors**2 for result in results]))
    width = np.mean([result.half_width for result in results]) / error
    gross = [result for result in results if result.outside[0].max() > GROSS]
    slowdown = np.nanmedian([result.slowdown for result in results])
    what = f"a law from {n} rows, {name}"
    expect(0.9 <= covered[0] <= 0.99, f"{what}: coverage {covered[0]:.1%}")
    expect(all(result.doubts for result in gross), f"{what}: silently grossly wrong")
    expect(width <= 3 and slowdown <= 3, f"{what}: width {width:.1f}, time {slowdown:.1f}")
    others = [
        [text for text in result.doubts if "too few to tell" not in text] for result in results
    ]
    return {
        "Population": name,
        "Rows": f"{n:,}",
        "RMSE": f"{error:.3f}",
        "Largest error": f"{max(np.abs(result.errors).max() for result in results):.2f}",
        "Half-width over RMSE": f"{width:.1f}",
        "Coverage: Shapley, first-order, total": ", ".join(f"{share:.0%}" for share in covered),
        "Grossly wrong": len(gross),
        "With a doubt": sum(map(bool, others)),
        "Time": f"{slowdown:.1f}",
    }


def run() -> str:
    cells = {}
    for name, draw in POPULATIONS.items():
        truths = [laws.truth(draw, model) for model in MODELS]
        cells |= {(name, n): repeat(partial(once, name, n, truths), SAMPLES) for n in SIZES}
    results = [result for of_cell in cells.values() for result in of_cell]
    covered = np.mean([result.outside[0] <= 0 for result in results])
    exact = np.mean([r.exact_outside[0] <= 0 for r in results if r.exact_outside is not None])
    return (
        f"{markdown([row_of(*cell, of_cell) for cell, of_cell in cells.items()])}\n\n"
        f"In all, {covered:.1%} of the Shapley intervals cover. With `exact=True`, {exact:.0%} do."
    )
