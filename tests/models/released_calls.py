"""Calls whose checkpoints were made by earlier releases, and are kept in tests/data/checkpoints.

To add a release's samples, run this file with that release first on the path:

    python tests/models/released_calls.py FOLDER CALL...
"""

import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
import openturns as ot
import pandas as pd
from scipy import stats

import pyshapley as ps

RUNS = []  # the size of each batch that `response` was given


def response(X):
    RUNS.append(len(X))
    return X[:, 0] + 2 * X[:, 1] + X[:, 0] * X[:, -1] / 4


def tied():
    corr = [[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]]
    return ps.Inputs({"a": stats.norm(), "b": stats.uniform(), "c": stats.gamma(3)}, corr)


def gammas():
    return ps.Inputs({"a": stats.gamma(2), "b": stats.gamma(0.7), "c": stats.gamma(5)})


def galambos(theta=1.5):
    return ps.Inputs({"a": stats.norm(), "b": stats.norm()}, copula=ot.GalambosCopula(theta))


def skewed(**options):
    sums = np.random.default_rng(0).gamma(0.5, size=(1000, 3)).cumsum(axis=1)
    return ps.Inputs.from_data(sums, **options)


def small_study(model, law):
    return ps.shapleyEffects(model, law, 256, control=False, rng=0)


def table_points():
    return tied().sample(200, rng=0)


def table(model):
    X = table_points()
    return ps.shapleyData(X, model(X), rng=0)


CALLS = {
    "gamma": lambda model: model(ps.lhs(gammas(), 40, rng=0)),
    "galambos": lambda model: small_study(model, galambos()),
    "skewed": lambda model: small_study(model, skewed()),
    "effects": lambda model: ps.shapleyEffects(model, tied(), 400, rng=0),
    "effects-tol": lambda model: ps.shapleyEffects(model, tied(), 2000, tol=0.01, rng=0),
    "kriging": lambda model: ps.shapleyGP(model, distribution=tied(), budget=30, nsim=10, rng=0),
    "kriging-tol": lambda model: ps.shapleyGP(
        model, distribution=tied(), budget=60, tol=0.005, nsim=10, rng=0
    ),
    "data": table,
    "target": lambda model: ps.shapleyTarget(model, tied(), 7, 1200, rng=0),
    "target-kriging": lambda model: ps.shapleyTarget(model, tied(), 7, 60, rng=0),
    "unseeded": lambda model: ps.sobolrt(model, tied(), 10),
}

POINTS = pd.DataFrame({"a": [1.0, 3.0], "b": [2.0, 4.0]})
MODELS = {
    "keywords": partial(ps.Model, lambda a, b: 10 * a + b, takes="keywords"),
    "command": lambda **options: ps.Model(ps.Command(["echo", "{{a}}{{b}}"]), **options),
}


def licensed(folder):
    """With NO_LICENCE set, all runs but the first ten fail."""

    def simulator(x):
        return x[0] if x[0] < 10 or "NO_LICENCE" not in os.environ else np.nan

    options = {"vectorized": False, "batch_size": 40, "missing": "impute", "checkpoint": folder}
    return ps.Model(simulator, **options)(np.arange(40.0)[:, None])


def with_slope(folder, k):
    """The slope matters to one run in twenty."""
    model = ps.Model(
        lambda X, k: X[:, 0] + k * (X[:, 0] % 20 == 7), checkpoint=folder, batch_size=50
    )
    return model(np.arange(40.0)[:, None], k=k), model.reused


if __name__ == "__main__":
    for name in sys.argv[2:]:
        folder = Path(sys.argv[1], name)
        if name in MODELS:
            MODELS[name](checkpoint=folder)(POINTS)
            continue
        if name == "two-slopes":
            with_slope(folder, 0), with_slope(folder, 1)
            continue
        if name == "outage":
            licensed(folder)
            continue
        result = CALLS[name](ps.Model(response, batch_size=10_000, checkpoint=folder))
        if name in ("galambos", "skewed"):
            result.save(folder.with_suffix(".psz"))
