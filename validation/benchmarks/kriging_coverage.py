"""The coverage of the overall intervals of the paper's kriging algorithm."""

import warnings
from functools import partial
from typing import Any

import numpy as np

import pyshapley as ps

from ..cases import TABLES
from ..common import (
    covered,
    expect,
    markdown,
    repeat,
    span,
)
from .kriging import surrogate

DESIGNS = 50


def once(name: str, n: int, seed: int) -> Any:
    case, sizes = (
        getattr(ps.testmodels, name)(),
        {"No": 600} if name == "ishigami" else {"No": 1, "m": 1500},
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The kriging model (predicts poorly|misses)")
        study = ps.shapleyGP(surrogate(case, n, seed), case.inputs, 5000, **sizes, rng=seed)
    variances = study.Shapley[["varPG", "varMC"]].sum()
    misses = max((study[name]["original"] - case.truth[name]).abs().max() for name in TABLES) > 0.03
    of_surrogate = variances["varPG"] / variances.sum()
    return covered(study, case.truth), study.Q2, of_surrogate, misses, bool(study.doubts)


def coverage(name: str, n: int) -> dict[str, Any]:
    *measures, misses, doubted = map(np.array, zip(*repeat(partial(once, name, n), DESIGNS)))
    shares, Q2, of_surrogate = (np.mean(values, axis=0) for values in measures)
    if (name, n) == ("ishigami", 100):
        expect(doubted[misses].mean() >= 0.8, "studies that miss from 100 runs have a doubt")
    if (name, n) == ("ishigami", 200):
        expect(doubted.mean() <= 0.2, "studies from 200 runs have no doubt")
    expect(shares.mean() >= 0.85, f"{name} from {n} runs covers {shares.mean():.1%}")
    return {
        "Case": name,
        "Model runs": n,
        "Mean Q²": f"{Q2:.3f}",
        "Surrogate's share of the error": f"{of_surrogate:.0%}",
        "Coverage of each index": span(shares),
        "Mean coverage": f"{shares.mean():.1%}",
        "Studies with a doubt": f"{doubted.sum()} of {DESIGNS}",
        "Among those that miss": f"{doubted[misses].sum()} of {misses.sum()}",
    }


def run() -> str:
    settings = [("ishigami", 200), ("ishigami", 100), ("flood", 100), ("flood", 30)]
    return markdown([coverage(*setting) for setting in settings])
