"""The bias and the coverage of the nearest-neighbour estimators."""

from functools import partial
from typing import Any

import numpy as np

import pyshapley as ps

from ..common import markdown, repeat, span


def graded(d: int) -> ps.testmodels.Case:
    """A linear model whose slopes halve from one input to the next, and so do its correlations."""
    steps = np.arange(d)
    return ps.testmodels.linear_gaussian(0.5**steps, 0.5 ** np.abs(steps[:, None] - steps))


def errors(d: int, n: int, seed: int) -> Any:
    case = graded(d)
    study = ps.shapleysobol_knn(case.model, case.inputs.sample(n, seed), parl=1, rng=seed)
    return study.Shap["original"] - case.truth["Shapley"]


def holds(d: int, n: int, seed: int) -> Any:
    case = graded(d)
    table = ps.shapleysobol_knn(
        case.model, case.inputs.sample(n, seed), nboot=100, parl=1, rng=seed
    ).Shap
    return case.truth["Shapley"].between(table["min. c.i."], table["max. c.i."])


def run() -> dict[str, str]:
    def bias(d: int, n: int) -> str:
        found = np.array(repeat(partial(errors, d, n), 20))[:, 0]
        return f"{found.mean():+.3f} ± {found.std(ddof=1) / np.sqrt(len(found)):.3f}"

    shares = np.concatenate([np.mean(repeat(partial(holds, d, 1000), 100), 0) for d in (2, 3, 4)])
    table = markdown(
        [
            {
                "Inputs": d,
                "True effect of x1": f"{graded(d).truth['Shapley'].iloc[0]:.3f}",
                "Bias, 1,000 rows": bias(d, 1000),
                "Bias, 10,000 rows": bias(d, 10_000),
            }
            for d in (2, 3, 4, 6, 8)
        ]
    )
    covering = f"With two to four inputs and 1,000 rows, 95% intervals cover {span(shares)}."
    return {"r-estimators.md": f"{table}\n\n{covering}"}
