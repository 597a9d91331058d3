"""How often nominal 90% intervals hold the truth, on the linear case at gamma = 0.9."""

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
    if arguments.get("ci") != "r":  # R's own intervals are not calibrated
        expect(shares.min() >= 0.85 and shares.max() <= 0.95, f"{name}, {shown(arguments)}")
    return span(shares)


def shown(arguments: dict[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in arguments.items())


def run() -> dict[str, str]:
    kinds = {"R's": {"ci": "r"}, '`ci="clt"`': {"ci": "clt"}, "`nboot=500`": {"nboot": 500}}
    beside_r = [
        {"Method": f"`{name}`", "Sizes": shown(sizes)}
        | {kind: measured(name, sizes | more) for kind, more in kinds.items()}
        for name, size in (("shapleyPermEx", {"No": 1000}), ("shapleyPermRand", {"m": 6000}))
        for sizes in ({"Nv": 10_000, **size}, {"Nv": 1000, **size})
    ]
    intervals = [{"ci": "clt"}, {"nboot": 500}, {"sampling": "qmc"}]
    others = [{"estimator": e} for e in ("mara", "jansen", "martinez", "sobol2002", "sobol2007")]
    rosenblatt = [
        {"Arguments": shown(more), "Coverage": measured("sobolrt", {"N": 4096, **more})}
        for more in intervals + others
    ]
    return {"differences-from-r.md": markdown(beside_r), "benchmarks.md": markdown(rosenblatt)}
