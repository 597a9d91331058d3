"""How often nominal 90% intervals hold the truth, on the linear case at gamma = 0.9."""

from functools import partial
from typing import Any

import numpy as np

import pyshapley as ps

from ..common import covered, markdown, repeat, span, verdict

RUNS = 400


def once(name: str, arguments: dict[str, Any], seed: int) -> Any:
    case = ps.testmodels.linear()
    study = getattr(ps, name)(case.model, distribution=case.inputs, conf=0.9, rng=seed, **arguments)
    return covered(study, case.truth)


def row(name: str, arguments: dict[str, Any]) -> dict[str, str]:
    shares = np.mean(repeat(partial(once, name, arguments), RUNS), axis=0)
    met = verdict(shares.min() >= 0.85 and shares.max() <= 0.95)
    return {
        "Method": f"`{name}`",
        "Arguments": ", ".join(f"{key}={value}" for key, value in arguments.items()),
        "Coverage of each index": span(shares),
        "85% to 95%": "R's own; no target" if arguments.get("ci") == "r" else met,
    }


def run() -> str:
    rows = [
        row(name, {"Nv": Nv, **size, **interval})
        for name, size in (("shapleyPermEx", {"No": 1000}), ("shapleyPermRand", {"m": 6000}))
        for Nv in (10_000, 1000)
        for interval in ({"nboot": 500}, {"ci": "clt"}, {"ci": "r"})
    ]
    intervals = [{"ci": "clt"}, {"nboot": 500}, {"sampling": "qmc"}]
    others = [{"estimator": e} for e in ("mara", "jansen", "martinez", "sobol2002", "sobol2007")]
    return markdown(rows + [row("sobolrt", {"N": 4096, **more}) for more in intervals + others])
