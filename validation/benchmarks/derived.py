"""A derived study beside a direct one of that output, on the same budget and another design."""

import warnings

import numpy as np
from scipy import stats

import pyshapley as ps

from ..cases import formulas, generated
from ..common import expect, markdown, repeat

FIRST_SEED, CASES, BUDGET = 33_000, 20, 300


def errors(number: int) -> list[float]:
    """The first study is of exp(y), so that the derived output has a known truth."""
    seed = FIRST_SEED + number
    case = (formulas, generated)[number % 2].draw(seed)
    y = case.model(case.inputs.sample(1000, rng=seed))

    def grown(X):
        return np.exp((case.model(X) - y.mean()) / (4 * y.std()))

    with warnings.catch_warnings(action="ignore"):
        derived = ps.shapleyEffects(grown, case.inputs, BUDGET, rng=seed).derive(np.log)
        direct = ps.shapleyEffects(case.model, case.inputs, BUDGET, rng=seed + CASES)
    gaps = (s.Shapley["original"].to_numpy() - case.truth[0] for s in (derived, direct))
    return [np.sqrt(np.mean(gap**2)) for gap in gaps]


def run() -> str:
    found = np.transpose(repeat(errors, CASES))
    expect(stats.gmean(found[0] / found[1]) < 1.5, "a derived study as good as a direct one")
    return markdown(
        [
            {
                "Study": name,
                "Error: geometric mean": f"{stats.gmean(e):.4f}",
                "Worst": f"{e.max():.4f}",
            }
            for name, e in zip(("Derived", "Direct"), found)
        ]
    )
