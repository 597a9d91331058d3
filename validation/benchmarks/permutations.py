"""Speed and memory of the permutation estimators."""

import numpy as np

import pyshapley as ps

from ..common import floor_seconds, markdown, peak_megabytes, r_timings, ratio, seconds

CASE = ps.testmodels.linear()
COV = np.array([[1, 0, 0], [0, 1, 1.8], [0, 1.8, 4]])
METHODS = {"shapleyPermEx": ("No", 36), "shapleyPermRand": ("m", 6)}  # a size, and its runs


def study(name: str, runs: int, **more: int) -> ps.Study:
    size, each = METHODS[name]
    sizes = {"Nv": 10_000, size: (runs - 10_000) // each}
    return getattr(ps, name)(CASE.model, distribution=CASE.inputs, **sizes, **more, rng=0)


def ishigami_by_callbacks() -> ps.Study:
    rng = np.random.default_rng(0)
    return ps.shapleyPermEx(
        ps.testmodels.ishigami_fun,
        lambda n: rng.uniform(-np.pi, np.pi, (n, 3)),
        lambda n, Sj, Sjc, xjc: rng.uniform(-np.pi, np.pi, (n, len(Sj))),
        3,
        10_000,
        1000,
    )


def speed(name: str) -> list[dict[str, str]]:
    million = seconds(lambda: study(name, 10**6), 9)
    return [
        ratio(
            f"`{name}`, a million runs, against the floor",
            million,
            floor_seconds(CASE.model, COV, 10**6),
            "s",
            most=2,
        ),
        ratio(
            f"`{name}`, ten million runs against one million",
            seconds(lambda: study(name, 10**7)),
            million,
            "s",
            most=12,
        ),
        ratio(
            f"`{name}`, 46,000 runs and 500 bootstrap draws, against the floor",
            seconds(lambda: study(name, 46_000, nboot=500)),
            floor_seconds(CASE.model, COV, 46_000),
            "s",
            most=100,
        ),
    ]


def memory(name: str, d: int, size: str, runs: int) -> dict[str, str]:
    code = (
        f"law = ps.Inputs.gaussian(np.zeros({d}), 0.5 + 0.5 * np.eye({d}))\n"
        f"x = ps.{name}(lambda X: X.sum(1), distribution=law, Nv=1e4, {size}, nboot=100, rng=0)\n"
        f"assert len(x.X) == {runs} + 1e4"
    )
    what = f"`{name}`, {d} inputs, {runs:,} runs: peak memory, against three designs and 200 MB"
    return ratio(what, peak_megabytes(code), 3 * 8 * d * runs / 1e6 + 200, "MB", most=1)


def run() -> str:
    r = r_timings("permutations")
    return markdown(
        [
            ratio(
                "Linear example: R against `distribution=`",
                r["linear"],
                seconds(lambda: study("shapleyPermEx", 46_000)),
                "s",
                least=500,
            ),
            ratio(
                "Ishigami example: R against callbacks in Python",
                r["ishigami"],
                seconds(ishigami_by_callbacks),
                "s",
                least=10,
            ),
            *(row for name in METHODS for row in speed(name)),
            memory("shapleyPermEx", 3, "No=300_000", 10_800_000),
            memory("shapleyPermRand", 3, "m=1_800_000", 10_800_000),
            memory("shapleyPermRand", 100, "m=2000", 594_000),
        ]
    )
