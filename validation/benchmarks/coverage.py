"""How often `sobolrt`'s 90% intervals hold the truth, on the linear case at gamma = 0.9."""

from functools import partial
from typing import Any

import numpy as np

import pyshapley as ps

from ..common import covered, expect, markdown, repeat, span

RUNS = 400


def once(name: str, arguments: dict[str, Any], seed: int) -> Any:
    case = ps.testmodels.linear()
    study = getattr(ps, name)(case.model, distribution=case.inputs, conf=0.9, rng=seed, **arguments)
    return covered(study, case.truth)


def measured(name: str, arguments: dict[str, Any]) -> str:
    shares = np.mean(repeat(partial(once, name, arguments), RUNS), axis=0)
    expect(shares.min() >= 0.85 and shares.max() <= 0.95, f"{name}, {shown(arguments)}")
    return span(shares)


def shown(arguments: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in arguments.items())


def run() -> str:
    intervals = [{"ci": "clt"}, {"nboot": 500}, {"sampling": "qmc"}]
    others = [{"estimator": e} for e in ("mara", "jansen", "martinez", "sobol2002", "sobol2007")]
    rosenblatt = [
        {"Arguments": shown(more), "Coverage": measured("sobolrt", {"N": 4096, **more})}
        for more in intervals + others
    ]
    return markdown(rosenblatt)
