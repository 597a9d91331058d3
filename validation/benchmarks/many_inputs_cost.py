"""The time and the memory of studies of 300 and 1,000 inputs, each in a process of its own."""

import time

from ..common import expect, markdown, peak_megabytes

STUDY = """
import warnings
from validation.cases.many_inputs import ridges
warnings.simplefilter("ignore")
case = ridges(5000, {d})
study = ps.{name}(case.model, case.inputs, budget={runs}, rng=0)
assert np.abs(study.Shapley["original"] - case.truth[0]).max() < 0.05
"""
STUDIES = [("shapleyEffects", 300, 6000), ("shapleyGP", 1000, 5000)]


def run() -> str:
    rows = []
    for name, d, runs in STUDIES:
        start = time.perf_counter()
        megabytes = peak_megabytes(STUDY.format(name=name, d=d, runs=runs))
        seconds = time.perf_counter() - start
        expect(d > 300 or (seconds < 120 and megabytes < 2000), f"the cost of {name} on {d} inputs")
        row = {"Call": f"`{name}`, {runs:,} runs", "Inputs": f"{d:,}"}
        rows.append(row | {"Seconds": f"{seconds:.0f}", "Peak memory, MB": f"{megabytes:,.0f}"})
    return markdown(rows)
