"""`shapleyGP` and `shapleyEffects` on 100 and 300 inputs, beside SALib's Morris method."""

import warnings
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

import pyshapley as ps
from pyshapley.inputs._law import sampler_of

from ..cases import TABLES, many_inputs
from ..cases._case import Case
from ..common import Row, expect, markdown, repeat
from ..scoring import GROSS, coverage_column, gross_columns

FIRST_SEED = 5000
RUNS_PER_INPUT = {"shapleyGP": 5, "shapleyEffects": 20}
# For each number of inputs: the cases of each generated kind, and the seeds of each engineering
# one.
SIZES = {100: (4, 1), 300: (1, 1)}
KINDS = {"ridges": many_inputs.ridges, "padded formulas": many_inputs.padded_formula}
MATTERS = 0.01  # the effect from which an input counts for coverage


class Result(NamedTuple):
    error: float  # the largest of the Shapley effects
    outside: np.ndarray  # (3, d): how far the truth lies outside each interval
    matters: np.ndarray
    doubted: bool
    found: int  # of the ten largest inputs
    found_by_morris: int


def case_of(kind: str, seed: int, d: int) -> Case:
    return KINDS[kind](seed, d) if kind in KINDS else many_inputs.engineering(kind, d)


def morris(case: Case, runs: int, seed: int) -> np.ndarray:
    """Morris's mu* on four levels, at the middles of each margin's quarters. It has no copula."""
    from SALib.analyze.morris import analyze
    from SALib.sample.morris import sample

    d = case.inputs.d
    problem = {"num_vars": d, "names": case.inputs.names, "bounds": [[0, 1]] * d}
    levels = sample(problem, runs // (d + 1), seed=seed)
    y = case.model(sampler_of(case.inputs).values(ndtri(0.125 + 0.75 * levels)))
    return np.asarray(analyze(problem, levels, y, num_resamples=2, seed=seed)["mu_star"])


def tried(name: str, kind: str, d: int, seed: int) -> Result:
    case, runs = case_of(kind, seed, d), RUNS_PER_INPUT[name] * d
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        study = getattr(ps, name)(case.model, case.inputs, budget=runs, rng=seed)
    estimate, low, high = (
        np.array([study[table][column] for table in TABLES])
        for column in ("original", "min. c.i.", "max. c.i.")
    )
    largest = np.argsort(-case.truth[0])[:10]
    ours, theirs = (
        int(np.isin(np.argsort(-values)[:10], largest).sum())
        for values in (estimate[0], morris(case, runs, seed))
    )
    outside = np.nan_to_num(np.maximum(low - case.truth, case.truth - high), nan=np.inf)
    error = np.abs(estimate[0] - case.truth[0]).max()
    result = Result(error, outside, case.truth[0] > MATTERS, bool(study.doubts), ours, theirs)
    print(f"{name}, {kind}, {d} inputs, seed {seed}: largest error {error:.3f}", flush=True)
    return result


def row_of(name: str, d: int, kind: str, results: list[Result]) -> Row:
    errors = [result.error for result in results]
    covered = np.mean(np.hstack([r.outside[:, r.matters] for r in results]) <= 0, axis=1)
    silent = sum(r.outside[0].max() > GROSS and not r.doubted for r in results)
    expect(np.median(errors) < 0.03, f"{name}'s error on {kind} of {d} inputs")
    expect(covered[0] >= 0.92 and not silent, f"{name}'s intervals on {kind} of {d} inputs")
    return {
        "Call": f"`{name}`, {RUNS_PER_INPUT[name] * d:,} runs",
        "Inputs": d,
        "Models": f"{kind} ({len(results)})",
        "Largest error: median, worst": f"{np.median(errors):.3f}, {max(errors):.3f}",
        **coverage_column(covered),
        **gross_columns(
            [r.outside[0].max() > GROSS for r in results], [r.doubted for r in results]
        ),
        "Top ten found": f"{np.mean([result.found for result in results]):.1f}",
        "Found by Morris": f"{np.mean([result.found_by_morris for result in results]):.1f}",
    }


def run() -> str:
    jobs = []  # each study's row in the table, then its arguments
    for name in RUNS_PER_INPUT:
        for d, (generated, seeds) in SIZES.items():
            sets = {kind: [(kind, s) for s in range(generated)] for kind in KINDS}
            sets["truss and field"] = [
                (m, s) for m in many_inputs.ENGINEERING for s in range(seeds)
            ]
            for label, cases in sets.items():
                jobs += [((name, d, label), (name, kind, d, FIRST_SEED + s)) for kind, s in cases]
    by_row = defaultdict(list)
    for (row, _), result in zip(jobs, repeat(lambda number: tried(*jobs[number][1]), len(jobs))):
        by_row[row].append(result)
    return markdown([row_of(*row, results) for row, results in by_row.items()])
