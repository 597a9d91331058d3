"""The cost-effectiveness study of the manual, on fresh posterior samples."""

import warnings

import numpy as np
import pandas as pd
from scipy import special, stats

import pyshapley as ps

from ..common import covered, expect, markdown, repeat

SAMPLES, ROWS = 40, 1000
POSTERIOR = ps.Inputs.gaussian(
    [-1.5, -0.5], [[0.04, -0.02], [-0.02, 0.03]], names=["odds", "ratio"]
)
STATED = [
    ps.Inputs.dirichlet({"mild": 10, "severe": 6, "fatal": 4}),
    {"care": stats.gamma(9, scale=4000), "drug": stats.gamma(25, scale=240)},
]


def benefit(X):
    odds, ratio, mild, severe, fatal, care, drug = X.T
    avoided = special.expit(odds) - special.expit(odds + ratio)
    return avoided * (20_000 * (mild + 5 * severe + 10 * fatal) + care * severe) - drug


def study_of(seed: int) -> ps.Study:
    sample = pd.DataFrame(POSTERIOR.sample(ROWS, rng=500 + seed), columns=POSTERIOR.names)
    with warnings.catch_warnings(action="ignore"):
        law = ps.Inputs.join(ps.Inputs.from_data(sample), *STATED)
        return ps.shapleyEffects(benefit, law, 500, rng=seed)


def run() -> str:
    exact = ps.shapleyEffects(
        benefit, ps.Inputs.join(POSTERIOR, *STATED), 10**6, control=False, rng=0
    )
    truth = pd.DataFrame(
        {name: exact[name]["original"] for name in ("Shapley", "SobolS", "SobolT")}
    )
    shares = np.mean([covered(study, truth) for study in repeat(study_of, SAMPLES)], axis=0)
    expect(shares.mean(axis=1).min() >= 0.9, "the coverage under a joined law")
    row = {
        "Samples": f"{SAMPLES} of {ROWS:,} rows",
        "Coverage: Shapley, first-order, total": ", ".join(f"{s:.1%}" for s in shares.mean(axis=1)),
        "Least for one Shapley effect": f"{shares[0].min():.1%}",
    }
    return markdown([row])
