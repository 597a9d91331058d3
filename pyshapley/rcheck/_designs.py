"""The samples with which R tests a design against its law. R/3-main-calls.R is the other side."""

from typing import Any

import numpy as np

from .._arrays import Array
from ..inputs._law import as_inputs, sampler_of
from ..inputs._sample import codes
from ..study._access import plan_of
from ._jobs import Job

_LAW_CELLS, _MOST_ROWS = 200_000, 5000
LAW_UNKNOWN = "the law is unknown"


def add_law_test(x: Any, job: Job, drawn: dict[str, tuple[Array, Array]]) -> None:
    """Each part of `drawn` has independent rows, and the weights with which they follow the law."""
    for part in drawn:
        job.further |= {("design", part, what): 0.0 for what in ("margins", "rank correlations")}
    if getattr(x, "distribution", None) is None:
        return
    law = as_inputs(x.distribution)
    free = sampler_of(law).free
    sample = codes(law.sample(max(_LAW_CELLS // len(free), 2000), rng=0))[0]
    parts = {
        part: {"X": X[:_MOST_ROWS, free], "weights": weights[:_MOST_ROWS]}
        for part, (X, weights) in drawn.items()
        if len(X) > 1
    }
    job.add("law", law=sample[:, free], drawn=parts)


def add_design_tests(
    x: Any, job: Job, held: str = "", plain: slice = slice(0), conditional: slice = slice(0)
) -> None:
    """For a mirror: its `plain` draws, its `conditional` ones, and the inputs that are `held`."""
    X = codes(x.X)[0] if held else np.empty(0)
    parts = {"draws": X[plain], "conditional draws": X[conditional]} if held else {"draws": X}
    add_law_test(x, job, {name: (rows, np.ones(len(rows))) for name, rows in parts.items()})
    if held:
        job.further["design", "blocks", "held values that moved"] = 0.0
        job.add(held, X=X, columns=plan_of(x).free + 1)
