"""`shapleyGP` with a budget: its error and its intervals, its cost, and when to choose it."""

import warnings
from functools import cache
from typing import Any

import numpy as np
from joblib import Parallel, delayed

import pyshapley as ps

from ..cases import TABLES, Case, engineering, generated
from ..common import Row, expect, markdown, measure, ratio, seconds, span
from ..score import mean_squared_error, of_kind
from ..scoring import Estimator, Trial, coverage, reliability, trial

FIRST_SEED, CASES, RUNS = 2000, 100, 200


def kriging(model: Any, law: ps.Inputs, budget: int, rng: int) -> ps.Study:
    return ps.shapleyGP(model, law, budget=budget, rng=rng)


def drawn(seed: int) -> Case:
    return generated.draw(seed, d=3 + seed % 6)


@cache
def on_generated(estimator: Estimator, budget: int, cases: int) -> list[Trial]:
    def work(seed: int) -> Trial:
        return trial(estimator, drawn(seed), budget, seed)

    return Parallel(n_jobs=-1)(delayed(work)(FIRST_SEED + i) for i in range(cases))


def repeated(name: str, budget: int, repeats: int) -> list[Trial]:
    def work(seed: int) -> Trial:
        return trial(kriging, named(name), budget, seed)

    return Parallel(n_jobs=-1)(delayed(work)(FIRST_SEED + i) for i in range(repeats))


def named(name: str) -> Case:
    if name in engineering.PROBLEMS:
        return engineering.case(name)
    case = getattr(ps.testmodels, name)()
    return Case(name, case.model, case.inputs, False, case.truth[list(TABLES)].to_numpy().T)


def median_error(trials: list[Trial]) -> float:
    return float(np.sqrt(np.median([one.squared_error for one in trials])))


def row(label: str, runs: int, trials: list[Trial]) -> Row:
    return {
        "Cases": label,
        "Runs": runs,
        "Median RMSE": f"{median_error(trials):.5f}",
        "Median half-width": f"{np.median([one.half_width for one in trials]):.5f}",
        **reliability(trials),
    }


def accuracy() -> str:
    trials, rows = on_generated(kriging, RUNS, CASES), []
    gross = [one for one in trials if one.gross]
    expect(len(gross) <= 2 and all(one.warned for one in gross), "kriging is grossly wrong")
    for kind, most in {"smooth": 0.005, "rough": 0.025}.items():
        of_this_kind = of_kind(trials, kind == "rough")
        rows.append(row(f"{len(of_this_kind)} generated, {kind}", RUNS, of_this_kind))
        expect(median_error(of_this_kind) <= most, f"kriging's error on {kind} cases")
        expect(coverage(of_this_kind).min() >= 0.9, f"kriging's coverage on {kind} cases")
        width = np.median([one.half_width for one in of_this_kind])
        expect(width <= 4 * median_error(of_this_kind), f"kriging's intervals on {kind} cases")
    for problem in engineering.SMOOTH:
        d = problem()[1].d
        repeats = repeated(problem.__name__, 15 * d, 4 if d < 20 else 2)
        rows.append(row(f"{repeats[0].label}, {len(repeats)} designs", 15 * d, repeats))
        expect(
            mean_squared_error(repeats) <= 0.005**2, f"kriging's error on the {repeats[0].label}"
        )
    repeats = repeated("ishigami", 100, 50)
    each = np.mean([one.outside <= 0 for one in repeats], axis=0)
    expect(each.min() >= 0.85, "kriging's coverage on Ishigami's function")
    rows.append(row(f"Ishigami, {len(repeats)} designs", 100, repeats))
    return f"{markdown(rows)}\n\nIshigami's nine indices each cover {span(each)}."


def cost() -> str:
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    def library_seconds(seed: int) -> float:
        case = generated.draw(seed, d=8)
        y = case.model(ps.shapleyGP(None, case.inputs, budget=RUNS, rng=0).X)
        return seconds(lambda: ps.shapleyGP(lambda X: y, case.inputs, budget=RUNS, rng=0), 1)

    times, case = [library_seconds(FIRST_SEED + i) for i in range(5)], engineering.case("borehole")
    X = case.inputs.sample(2000, 0)
    y, standard = case.model(X), (X - X.mean(axis=0)) / X.std(axis=0)
    kernel = kernels.ConstantKernel() * kernels.Matern(np.ones(8), nu=2.5)
    theirs = GaussianProcessRegressor(kernel, normalize_y=True)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer = seconds(lambda: theirs.fit(standard, y), 1)
    fits = {
        "": seconds(lambda: ps.km(X, y, rng=0), 1),
        ' with "auto"': seconds(lambda: ps.km(X, y, "auto", "auto", distribution=case.inputs), 1),
    }
    expect(max(fits.values()) < 60, "the fit of 2,000 runs")
    rows = [measure("A study of 200 runs and 8 inputs, the longest of five", max(times), "s", 10)]
    for how, ours in fits.items():
        rows.append(
            ratio(f"`km`{how} on 2,000 runs of 8 inputs, to scikit-learn", ours, peer, "s", most=1)
        )
    return markdown(rows)


def against_sampling() -> str:
    rows = []
    for budget, cases in {RUNS: CASES, 500: 12, 2000: 12}.items():
        pair = [on_generated(one, budget, cases) for one in (kriging, ps.shapleyEffects)]
        rows.append({"Runs": f"{budget:,}"})
        for kind in ("smooth", "rough"):
            errors = (median_error(of_kind(trials, kind == "rough")) for trials in pair)
            rows[-1][f"{kind.capitalize()}: kriging / sampling"] = " / ".join(
                f"{e:.4f}" for e in errors
            )
    return markdown(rows)


def run() -> str:
    return f"{accuracy()}\n\n{cost()}\n\n{against_sampling()}"
