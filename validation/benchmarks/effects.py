"""The gain of `shapleyEffects` and of its peers over `shapleyPermRand`, and its coverage."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import pyshapley as ps
from pyshapley.inputs._law import sampler_of

from ..common import covered, expect, markdown, repeat, short, span

# Each case, with the least gain expected of it without the control variate, and with it.
CASES = {
    "ishigami": (8, 22_455),
    "linear": (8, 2_144_547),
    "portfolio": (8, 5084),
    "flood": (8, 3864),
    "lognormal": (8, 990),
    "g_function": (3, 1873),
    "threshold": (3, 5.5),
}
LARGE, SMALL = 46_000, 5000
LEAST_COVERAGE = 0.88  # of any one index
SETTINGS: dict[str, tuple[int, dict[str, Any]]] = {  # repeats, and arguments
    "Off, 46,000": (400, {"budget": LARGE, "control": False}),
    "Off, 5,000": (400, {"budget": SMALL, "control": False}),
    "On, 5,000": (100, {"budget": SMALL}),
    "Off, 200,000, tol = 0.03": (400, {"budget": 200_000, "tol": 0.03}),
    "On, 5,000, tol = 0.02": (100, {"budget": SMALL, "tol": 0.02}),
}


def reference(case: Any, model: Any, seed: int) -> Any:
    m = (LARGE - 10_000) // (3 * case.inputs.d - 3)
    return ps.shapleyPermRand(model, distribution=case.inputs, Nv=10_000, m=m, rng=seed)


def ours(arguments: dict[str, Any], case: Any, model: Any, seed: int) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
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

    sampler, corr = sampler_of(case.inputs), np.eye(case.inputs.d)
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


def coverage_row(setting: str, by_case: dict[str, dict[str, Any]]) -> dict[str, Any]:
    shares = np.concatenate([result["coverage"].ravel() for result in by_case.values()])
    expect(shares.min() >= LEAST_COVERAGE, f"{setting}: an index covers {shares.min():.1%}")
    expect(0.93 <= shares.mean() <= 0.98, f"{setting}: the mean coverage is {shares.mean():.1%}")
    return {
        "Control variate, budget": setting,
        "Mean runs used": f"{np.mean([result['runs'] for result in by_case.values()]):,.0f}",
        "Repeats": SETTINGS[setting][0],
        "Coverage of each index": span(shares),
        "Mean": f"{shares.mean():.1%}",
    }


def gain_row(name: str, results: dict[str, dict[str, dict[str, Any]]]) -> dict[str, Any]:
    base = measure(reference, name, 400)
    gains = {
        setting: base["cost"] / results[setting][name]["cost"] for setting in list(SETTINGS)[:3]
    }
    for setting, least in zip(("Off, 46,000", "On, 5,000"), CASES[name]):
        expect(gains[setting] >= least, f"{name}, {setting}: a gain of {gains[setting]:.3g}")
    independent = not sampler_of(getattr(ps.testmodels, name)().inputs).blocks
    return {
        "Case": name,
        "RMSE of `shapleyPermRand`": f"{base['rmse']:.4f}",
        "shapleyx": short(base["cost"] / measure(shapleyx, name, 50)["cost"]),
        "SALib": short(base["cost"] / measure(salib, name, 50)["cost"]) if independent else "",
        **{setting: short(gain) for setting, gain in gains.items()},
    }


def run() -> str:
    results = {
        setting: {name: measure(partial(ours, arguments), name, repeats) for name in CASES}
        for setting, (repeats, arguments) in SETTINGS.items()
    }
    gains = [gain_row(name, results) for name in CASES]
    return "\n\n".join(map(markdown, [gains, [coverage_row(*item) for item in results.items()]]))
