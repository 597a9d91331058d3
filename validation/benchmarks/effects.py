"""The gain of `shapleyEffects` and of its peers over `shapleyPermRand`, and its coverage."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

import pyshapley as ps

from ..common import covered, markdown, repeat, span, verdict

SMOOTH = ["ishigami", "linear", "portfolio", "flood", "lognormal"]
ROUGH = ["g_function", "threshold"]
LARGE, SMALL = 46_000, 5000
TARGET = 0.88  # the least coverage of any one index
SETTINGS: dict[str, tuple[int, dict[str, Any]]] = {  # runs of the benchmark, and arguments
    "off": (400, {"budget": LARGE, "control": False}),
    "on": (100, {"budget": SMALL}),
    "off, small": (400, {"budget": SMALL, "control": False}),
    "off, tol = 0.03": (400, {"budget": 200_000, "tol": 0.03}),
    "on, tol = 0.02": (100, {"budget": SMALL, "tol": 0.02}),
}


def reference(case: Any, model: Any, seed: int) -> Any:
    m = (LARGE - 10_000) // (3 * case.inputs.d - 3)
    return ps.shapleyPermRand(model, distribution=case.inputs, Nv=10_000, m=m, rng=seed)


def ours(arguments: dict[str, Any], case: Any, model: Any, seed: int) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The `budget` ended first")
        return ps.shapleyEffects(model, case.inputs, rng=seed, **arguments)


def salib(case: Any, model: Any, seed: int) -> Any:
    from SALib.analyze.shapley import analyze
    from SALib.sample.shapley import sample

    d = case.inputs.d
    problem = {"num_vars": d, "names": case.inputs.names, "bounds": [[0, 1]] * d}
    u = sample(problem, LARGE // (d + 1), seed=seed)
    return analyze(problem, u, model(case.inputs.inverse_rosenblatt(u)))["shapley_normalized"]


def shapleyx(case: Any, model: Any, seed: int) -> Any:
    """Its default, exhaustive, method; on normal scores, which leaves the indices as they are."""
    from shapleyx.utilities.mc_shapley import MultivariateNormal, shapley_effects

    sampler, corr = case.inputs._sampler, np.eye(case.inputs.d)
    for block in sampler.blocks:
        corr[np.ix_(block.members, block.members)] = block.matrix

    def batch(z: np.ndarray) -> np.ndarray:
        return model(sampler.values(np.array(z, ndmin=2)))

    law, N = MultivariateNormal(np.zeros(len(corr)), corr), LARGE // (2 * 2 ** len(corr) - 3)
    return shapley_effects(lambda z: batch(z)[0], law, N, random_state=seed, predict_batch=batch)[0]


def once(method: Callable[..., Any], name: str, seed: int) -> tuple[float, int, Any]:
    case, runs = getattr(ps.testmodels, name)(), []

    def model(X: np.ndarray) -> np.ndarray:
        runs.append(len(X))
        return case.model(X)

    result = method(case, model, seed)
    is_study = isinstance(result, ps.Study)
    effects = result.Shapley["original"] if is_study else result
    error = np.mean((effects - case.truth["Shapley"].to_numpy()) ** 2)
    return error, sum(runs), covered(result, case.truth) if is_study else np.nan


def measure(method: Callable[..., Any], name: str, repeats: int) -> dict[str, Any]:
    error, runs, shares = (
        np.mean(v, axis=0) for v in zip(*repeat(partial(once, method, name), repeats))
    )
    return {"rmse": np.sqrt(error), "cost": error * runs, "runs": runs, "coverage": shares}


def gain(base: dict[str, Any], other: dict[str, Any], least: float = 0) -> str:
    value = base["cost"] / other["cost"]
    text = f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
    return f"{text} (≥ {least:.3g}: {verdict(value >= least)})" if least else text


def every_coverage(by_case: dict[str, dict[str, Any]]) -> np.ndarray:
    return np.concatenate([result["coverage"].ravel() for result in by_case.values()])


def coverage_row(setting: str, by_case: dict[str, dict[str, Any]]) -> dict[str, Any]:
    shares = every_coverage(by_case)
    budget, (repeats, arguments) = np.mean([r["runs"] for r in by_case.values()]), SETTINGS[setting]
    return {
        "Control variate": setting,
        "Budget": f"{arguments['budget']:,}",
        "Mean runs used": f"{budget:,.0f}",
        "Repeats": repeats,
        f"Each index, at least {TARGET:.0%}": f"{span(shares)}: {verdict(shares.min() >= TARGET)}",
        "Mean, 93% to 98%": f"{shares.mean():.1%}: {verdict(0.93 <= shares.mean() <= 0.98)}",
    }


def closer_look(by_case: dict[str, dict[str, Any]]) -> str:
    """The lowest of many coverages from 100 runs is partly luck; more runs show how much."""
    shares = every_coverage(by_case)
    name = min(by_case, key=lambda case: by_case[case]["coverage"].min())
    longer = measure(partial(ours, SETTINGS["on"][1]), name, 400)["coverage"]
    return (
        f"On at 5,000 runs, {np.sum(shares < TARGET)} of {shares.size} indices cover less than "
        f"{TARGET:.0%}. The lowest is in the {name} case, whose indices cover {span(longer)} when "
        "its 100 repeats are extended to 400."
    )


def run() -> str:
    results = {
        setting: {name: measure(partial(ours, arguments), name, repeats) for name in SMOOTH + ROUGH}
        for setting, (repeats, arguments) in SETTINGS.items()
    }
    rows, gains = [], []
    for name in SMOOTH + ROUGH:
        base, (off, on, small) = (
            measure(reference, name, 400),
            [r[name] for r in results.values()][:3],
        )
        kept = max(3, 0.8 * base["cost"] / min(off["cost"], small["cost"]))
        independent = not getattr(ps.testmodels, name)().inputs._sampler.blocks
        gains.append(base["cost"] / on["cost"])
        rows.append(
            {
                "Case": name,
                "RMSE of `shapleyPermRand`": f"{base['rmse']:.4f}",
                "shapleyx": gain(base, measure(shapleyx, name, 50)),
                "SALib": gain(base, measure(salib, name, 50)) if independent else "no dependence",
                "Off, 46,000": gain(base, off, 8 if name in SMOOTH else 3),
                "Off, 5,000": gain(base, small),
                "On, 5,000": gain(base, on, 100 if name in SMOOTH else kept),
            }
        )
    mean = stats.gmean(gains[: len(SMOOTH)])
    summary = f"Geometric mean of the first five, on: {mean:,.0f} (≥ 500: {verdict(mean >= 500)})."
    coverage = [coverage_row(*item) for item in results.items() if item[0] != "off, small"]
    scarce = results["off, small"]["lognormal"]["coverage"]
    note = (
        "Off at 5,000 runs, the lognormal case's intervals cover "
        f"{span(scarce[0])} for `Shapley`, but {span(scarce[2])} for `SobolT`."
    )
    return "\n\n".join(
        [markdown(rows), summary, markdown(coverage), closer_look(results["on"]), note]
    )
