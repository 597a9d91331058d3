"""Failed runs, extended studies, and what `Command` adds to a run."""

import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import pyshapley as ps

from ..cases import generated
from ..common import Row, expect, markdown, measure, repeat, seconds
from ..scoring import Estimator, Trial, coverage, reliability, trial

FIRST_SEED, CASES, LOST = 3000, 100, 0.02


def with_losses(model: Any, law: ps.Inputs, budget: int, rng: int) -> ps.Study:
    study = ps.shapleyEffects(None, law, budget, rng=rng)
    lost = np.random.default_rng([rng, 1]).random(len(study.X)) < LOST
    return study.tell(np.where(lost, np.nan, model(study.X)), missing="impute")


def extended(model: Any, law: ps.Inputs, budget: int, rng: int) -> ps.Study:
    return ps.shapleyEffects(model, law, 1000, rng=rng).extend(budget)


def names_the_input(seed: int) -> bool:
    case = generated.draw(FIRST_SEED + seed)
    study = ps.shapleyEffects(None, case.inputs, 2000, control=False, rng=seed)
    x = study.X[:, (strongest := case.truth[0].argmax())]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        study.tell(
            np.where(x > np.quantile(x, 1 - LOST), np.nan, case.model(study.X)), missing="impute"
        )
    return any(f"where '{study.colnames[strongest]}' is" in str(one.message) for one in caught)


def trials(estimator: Estimator, budget: int) -> list[Trial]:
    return repeat(
        lambda i: trial(estimator, generated.draw(FIRST_SEED + i), budget, FIRST_SEED + i), CASES
    )


def error(results: list[Trial]) -> float:
    return float(np.sqrt(np.median([one.squared_error for one in results])))


def row(label: str, results: list[Trial]) -> Row:
    expect(coverage(results).min() >= 0.92, f"coverage: {label}")
    runs = f"{np.mean([one.runs for one in results]):,.0f}"
    return {
        "Study": label,
        "Mean runs": runs,
        "Median RMSE": f"{error(results):.4f}",
        **reliability(results),
    }


def accuracy() -> str:
    studies = {
        "Budget 2,000": trials(ps.shapleyEffects, 2000),
        "With 2% lost at random, and imputed": trials(with_losses, 2000),
        "Budget 3,000": trials(ps.shapleyEffects, 3000),
        "Extended from 1,000 to 3,000": trials(extended, 3000),
    }
    whole, imputed, fresh, grown = map(error, studies.values())
    named = sum(repeat(names_the_input, 30))
    expect(imputed <= 2 * whole and grown <= 1.25 * fresh and named == 30, "failed and added runs")
    return (
        f"{markdown([row(*one) for one in studies.items()])}\n\nWith the top 2% of the strongest "
        f"input lost instead, the warning named it in {named} of 30 cases."
    )


def cost() -> str:
    X = np.random.default_rng(0).random((300, 2))
    model = ps.Model(ps.Command(["cat", "deck"], templates={"deck": "y = {{X1}}\n"}), timeout=10)
    with tempfile.TemporaryDirectory() as folder:
        (Path(folder) / "deck").write_text("y = 1\n")
        bare = seconds(
            lambda: [subprocess.run(["cat", "deck"], cwd=folder, capture_output=True) for _ in X]
        )
    each = 1000 * np.array([bare, seconds(lambda: model(X)) - bare]) / len(X)
    return markdown(
        [
            measure("A run of `cat` by a bare `subprocess.run`", each[0], "ms", np.inf),
            measure("What `Command` adds, with a template and a time-out", each[1], "ms", 10),
        ]
    )


def run() -> str:
    return f"{accuracy()}\n\n{cost()}"
