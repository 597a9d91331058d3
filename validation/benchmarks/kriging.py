"""Speed and memory of kriging paths."""

import numpy as np
from scipy.linalg import cholesky

import pyshapley as ps
from pyshapley.surrogates.kriging._km import process_of

from ..common import (
    markdown,
    measure,
    peak_megabytes,
    ratio,
    seconds,
)

ISHIGAMI = ps.testmodels.ishigami()


def surrogate(case: ps.testmodels.Case, n: int, seed: int) -> ps.km:
    X = ps.lhs(case.inputs, n, rng=seed)
    return ps.km(X, case.model(X), "linear", rng=seed)


def papers_study(times: int = 1) -> ps.Study:
    sizes = {"Nv": 5000 * times, "No": 600 * times, "nsim": 300, "nboot": 300}
    return ps.shapleyGP(
        surrogate(ISHIGAMI, 200, 0), ISHIGAMI.inputs, **sizes, rng=0, progress=False
    )


def dense_draw(model: ps.km, X: np.ndarray) -> np.ndarray:
    process = process_of(model)
    covariance = process.covariance(*[process.terms(X)] * 2)
    covariance[np.diag_indices(len(X))] += 1e-10
    factor = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
    return factor @ np.random.default_rng(0).standard_normal(len(X))


def run() -> str:
    model, X = surrogate(ISHIGAMI, 200, 0), ISHIGAMI.inputs.sample(8000, 0)
    ours, dense = seconds(papers_study, 3), seconds(lambda: dense_draw(model, X), 2)
    peak = peak_megabytes("from validation.benchmarks.kriging import papers_study; papers_study()")
    speed = [
        ratio(
            "The paper's Ishigami study, fit included, against one dense draw on 8,000 points",
            ours,
            dense,
            "s",
            most=1,
        ),
        ratio(
            "Ten times its 26,600 points, against the study",
            seconds(lambda: papers_study(10), 1),
            ours,
            "s",
            most=12,
        ),
        measure("The study's peak memory", peak, "MB", most=1500),
    ]
    return markdown(speed)
