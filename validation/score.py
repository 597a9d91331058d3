"""Score an estimator on the generated and the engineering cases.

The estimator is `module:function`, called as `function(model, law, budget, rng=seed)`. It returns a
study with the tables Shapley, SobolS and SobolT. Tune on seeds below 1000, and report on others.
"""

import argparse
import ast
import pkgutil
from functools import partial

import numpy as np
from joblib import Parallel, delayed

from .cases import engineering, generated
from .common import Row, markdown, short
from .scoring import Estimator, Trial, gains, mean_gain, reference, reliability, trial

Trials = list[Trial]
KINDS = {"smooth": False, "rough": True}


def generated_trials(estimator: Estimator, budget: int, seeds: range) -> Trials:
    def work(seed: int) -> Trial:
        return trial(estimator, generated.draw(seed), budget, seed)

    return Parallel(n_jobs=-1)(delayed(work)(seed) for seed in seeds)


def engineering_trials(estimator: Estimator, name: str, budget: int, seeds: range) -> Trials:
    def work(seed: int) -> Trial:
        return trial(estimator, engineering.case(name), budget, seed)

    return Parallel(n_jobs=-1)(delayed(work)(seed) for seed in seeds)


def of_kind(trials: Trials, rough: bool, d: int | None = None) -> Trials:
    return [one for one in trials if one.rough == rough and d in (None, one.d)]


def mean_squared_error(trials: Trials) -> float:
    return float(np.mean([one.squared_error for one in trials]))


def generated_rows(budget: int, trials: Trials, references: Trials) -> list[Row]:
    rows = []
    kinds = {
        kind: [of_kind(t, rough) for t in (trials, references)] for kind, rough in KINDS.items()
    }
    for kind, (ours, base) in (kinds | {"all": [trials, references]}).items():
        if ours:
            rows.append(
                {
                    "Runs": f"{budget:,}",
                    "Models": f"{len(ours)} {kind}" if kind in KINDS else f"all {len(ours)}",
                    "Gain": short(mean_gain(ours, base)),
                    "Least gain": short(gains(ours, base).min()),
                    "Median error": f"{np.sqrt(np.median([t.squared_error for t in ours])):.4f}",
                    **reliability(ours),
                }
            )
    return rows


def against_rival(budget: int, trials: Trials, rivals: Trials, references: Trials) -> Row:
    """A kind of case is smooth or rough, with one number of inputs."""
    ratios = {
        f"{kind}, d = {d}": mean_squared_error(ours) / mean_squared_error(of_kind(rivals, rough, d))
        for kind, rough in KINDS.items()
        for d in generated.SIZES
        if (ours := of_kind(trials, rough, d))
    }
    worst = max(ratios, key=ratios.__getitem__)
    by_case = np.array(
        [ours.squared_error / other.squared_error for ours, other in zip(trials, rivals)]
    )
    return generated_rows(budget, rivals, references)[-1] | {
        "The default's MSE over this, on its worst kind": f"{ratios[worst]:.2g} ({worst})",
        "Cases where the default errs more": int(np.sum(by_case > 1)),
    }


def engineering_row(trials: Trials, references: Trials) -> Row:
    """Repeats of one case: its errors are averaged before their ratio is taken."""
    first, (ours, base) = trials[0], (np.mean([t.cost for t in ts]) for ts in (trials, references))
    return {
        "Function": first.label + " (rough)" * first.rough,
        "Inputs": first.d,
        "Gain": short(base / ours),
        "Error": f"{np.sqrt(mean_squared_error(trials)):.4f}",
        **reliability(trials),
    }


def score_generated(options: argparse.Namespace) -> dict[str, str]:
    seeds = range(options.first_seed, options.first_seed + options.cases)
    references, rows, rival_rows = generated_trials(reference, 0, seeds), [], []
    for budget in options.budgets:
        trials = generated_trials(options.estimator, budget, seeds)
        rows += generated_rows(budget, trials, references)
        if options.rival:
            rivals = generated_trials(partial(options.estimator, **options.rival), budget, seeds)
            rival_rows.append(against_rival(budget, trials, rivals, references))
    return {"generated": markdown(rows)} | ({"rival": markdown(rival_rows)} if rival_rows else {})


def score_engineering(options: argparse.Namespace) -> dict[str, str]:
    seeds, rows = range(options.first_seed, options.first_seed + options.repeats), []
    many = range(seeds.start, seeds.start + 5 * len(seeds))  # the reference is quick, and noisy
    for name in engineering.PROBLEMS:
        trials = engineering_trials(options.estimator, name, options.engineering_budget, seeds)
        rows.append(engineering_row(trials, engineering_trials(reference, name, 0, many)))
    return {"engineering": markdown(rows)}


def keyword(text: str) -> dict[str, object]:
    name, value = text.split("=", 1)
    return {name: ast.literal_eval(value)}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    option = parser.add_argument
    option("estimator", nargs="?", default="pyshapley:shapleyEffects", type=pkgutil.resolve_name)
    option("--cases", type=int, default=300, help="generated ones; 0 for none")
    option("--budgets", type=int, nargs="+", default=[500, 2000, 10_000], help="for those")
    option("--rival", type=keyword, help="score those again with a keyword, like control=False")
    option("--repeats", type=int, default=20, help="of each engineering function; 0 for none")
    option("--engineering-budget", type=int, default=5000)
    option("--first-seed", type=int, default=1000)
    options = parser.parse_args(arguments)
    for score, size in ((score_generated, options.cases), (score_engineering, options.repeats)):
        for name, table in (score(options) if size else {}).items():
            print(f"\n## {name}\n\n{table}", flush=True)


if __name__ == "__main__":
    main()
