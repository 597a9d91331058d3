"""`ranks`, `curves`, `fixing` and `what_if`, against the real model.

The truth of a curve and of a cost is a long run of the model itself. That of another law is a study
of the model itself under it, with 400,000 runs and no surrogate, whose error is allowed for.
"""

import time
import warnings
from collections import defaultdict
from itertools import combinations
from typing import Any

import numpy as np
from scipy import stats

import pyshapley as ps
from pyshapley.answers._draws import quick_sampler
from pyshapley.inputs._elliptical import Gaussian, Student
from pyshapley.inputs._families import drawn_scores, given_values
from pyshapley.inputs._law import from_blocks, sampler_of
from pyshapley.inputs._margins import GRID, Margin
from pyshapley.inputs._tabulated import Interpolated

from ..cases import formulas, generated
from ..cases._case import Case
from ..common import expect, markdown, repeat
from ..scoring import GROSS

FIRST_SEED, CASES = 8000, 20
BUDGETS = {"shapleyEffects": 2000, "shapleyGP": 200}
TOL, SHIFT = 0.01, 0.3


def case_of(seed: int) -> Case:
    return (
        formulas.draw(seed)
        if seed % 2
        else generated.draw(seed, [2, 3, 4, 6, 8, 12][seed // 2 % 6])
    )


def other_laws(case: Case) -> dict[str, ps.Inputs]:
    """No dependence; the largest input halved about its median; and one correlation moved."""
    sampler, names = sampler_of(case.inputs), case.inputs.names
    margins, blocks, largest = list(sampler.margins), sampler.blocks, int(np.argmax(case.truth[0]))
    values = margins[largest].from_score(GRID)
    halved: list[Margin] = [*margins]
    halved[largest] = Interpolated((values + values[len(GRID) // 2]) / 2)
    laws = {
        "no dependence": from_blocks(margins, [], names),
        "halved spread": from_blocks(halved, blocks, names),
    }
    for place, block in enumerate(blocks):
        if isinstance(block, Gaussian | Student):
            matrix = (block.linear if isinstance(block, Student) else block).matrix.copy()
            matrix[0, 1] = matrix[1, 0] = matrix[0, 1] - SHIFT * (np.sign(matrix[0, 1]) or 1)
            if np.linalg.eigvalsh(matrix)[0] > 0.01:
                moved = (
                    Student(block.members, matrix, block.nu)
                    if isinstance(block, Student)
                    else Gaussian(block.members, matrix)
                )
                others = [*blocks[:place], moved, *blocks[place + 1 :]]
                return laws | {"moved correlation": from_blocks(margins, others, names)}
    return laws


def curves_covered(case: Case, curves: Any) -> np.ndarray:
    """At three values of each of three inputs."""
    sampler, found = quick_sampler(case.inputs), []
    scores = drawn_scores(sampler, 2**14, 999)
    for i in np.argsort(-case.truth[0])[sorted({0, case.inputs.d // 2, case.inputs.d - 1})]:
        shown = curves[curves["input"] == case.inputs.names[i]].iloc[[1, 12, 21]]
        points = given_values(sampler, scores, i, shown["value"].to_numpy())[0]
        truth = np.array([case.model(X).mean() for X in points])
        found += list((shown["min. c.i."] <= truth) & (truth <= shown["max. c.i."]))
    return np.array(found)


def fixing_scores(case: Case, table: Any) -> tuple[bool, int, int]:
    """Whether the fixable set passes; its size; and that of the largest set that passes."""
    X, values = case.inputs.sample(2**14, rng=1), table["value"][case.inputs.names].to_numpy()
    y = case.model(X)

    def cost(inputs: Any) -> float:
        is_fixed = np.isin(np.arange(case.inputs.d), inputs)
        return float(np.mean((case.model(np.where(is_fixed, values, X)) - y) ** 2) / y.var())

    called = [case.inputs.names.index(name) for name in table.index[table["fixable"]]]
    cheap = [i for i in range(case.inputs.d) if cost([i]) < 2 * TOL]
    sizes = (
        k for k in range(len(cheap), -1, -1) if any(cost(s) <= TOL for s in combinations(cheap, k))
    )
    return cost(called) <= TOL, len(called), next(sizes)


def tried(seed: int) -> dict[str, dict[str, Any]]:
    warnings.simplefilter("ignore", UserWarning)
    case, results = case_of(seed), {}
    laws = other_laws(case)
    truths = {
        name: ps.shapleyEffects(case.model, law, 400_000, control=False, rng=1).Shapley
        for name, law in laws.items()
    }
    for call, budget in BUDGETS.items():
        seconds: dict[str, float] = {}

        def timed(
            name: str, work: Any, *arguments: Any, into: dict = seconds, **options: Any
        ) -> Any:
            start, found = time.perf_counter(), work(*arguments, **options)
            into[name] = max(into.get(name, 0), time.perf_counter() - start)
            return found

        study = timed("study", getattr(ps, call), case.model, case.inputs, budget=budget, rng=seed)
        ranks, true_ranks = study.ranks, stats.rankdata(-case.truth[0], "min")
        result = results[call] = {
            "ranks": bool(
                ((ranks["min. c.i."] <= true_ranks) & (true_ranks <= ranks["max. c.i."])).all()
            ),
            "curves": curves_covered(case, timed("curves", study.curves)),
            "fixing": fixing_scores(case, timed("fixing", study.fixing)),
            "seconds": seconds,
        }
        timed("summary", study.summary)
        for name, law in laws.items():
            other, truth = timed("what_if", study.what_if, law), truths[name]
            # The two errors are independent, so their half-widths add in squares.
            found, gap = other.Shapley, truth["original"] - other.Shapley["original"]
            own = found["max. c.i."].where(gap > 0, found["min. c.i."]) - found["original"]
            outside = gap.abs() - np.hypot(own, 1.96 * truth["std. error"])
            error = gap.abs().max()
            result[name] = outside.to_numpy(), error, bool(other.doubts)
    return results


def column_of(call: str, results: list[dict[str, Any]]) -> dict[str, str]:
    ranks = np.mean([r["ranks"] for r in results])
    curves = np.concatenate([r["curves"] for r in results]).mean()
    passed, called, largest = np.transpose([r["fixing"] for r in results])
    passing, size = passed[called > 0].mean(), np.mean(called[largest > 0] / largest[largest > 0])
    expect(ranks >= 0.93 and curves >= 0.9, f"the ranks and the curves of {call}")
    expect(passing >= 0.95 and size >= 0.8, f"the fixable sets of {call}")
    column = {
        "Studies whose rank bounds all hold": f"{ranks:.0%}",
        "Coverage of the bands of `curves`": f"{curves:.1%}",
        "Fixable sets within `tol` on the real model": f"{passing:.0%} of {np.sum(called > 0)}",
        "Their size, against the largest that is": f"{size:.0%}",
    }
    for law in ("no dependence", "halved spread", "moved correlation"):
        outside, errors, doubted = zip(*(r[law] for r in results if law in r))
        covered = np.mean(np.concatenate(outside) <= 0)
        silent = sum(o.max() > GROSS and not d for o, d in zip(outside, doubted))
        expect(covered >= 0.9 and np.median(errors) < 0.01 and not silent, f"{call}: {law}")
        column |= {
            f"`what_if`, {law}: coverage": f"{covered:.1%}",
            f"{law.capitalize()}: largest error, median and worst": (
                f"{np.median(errors):.4f}, {max(errors):.3f}"
            ),
            f"{law.capitalize()}: with a doubt; grossly wrong with none": (
                f"{sum(doubted)} of {len(errors)}; {silent}"
            ),
        }
    ratios = defaultdict(list)
    for name, seconds in (
        (n, r["seconds"]) for r in results for n in ("curves", "fixing", "what_if", "summary")
    ):
        ratios[name].append(seconds[name] / seconds["study"])
    for name, values in ratios.items():
        expect(np.median(values) <= 1, f"the time of {name} for {call}")
        column[f"Time of `{name}`, against the study's: median, worst"] = (
            f"{np.median(values):.2f}, {max(values):.1f}"
        )
    return column


def table_of(results: list[dict[str, dict[str, Any]]]) -> str:
    columns = {call: column_of(call, [r[call] for r in results]) for call in BUDGETS}
    return markdown(
        [
            {"What": what}
            | {f"`{call}`, {BUDGETS[call]:,} runs": columns[call][what] for call in BUDGETS}
            for what in columns["shapleyGP"]
        ]
    )


def run() -> str:
    return table_of(repeat(lambda number: tried(FIRST_SEED + number), CASES))
