"""What `rcheck.compare` rejects: honest studies, edited ones, and those of an engine with a bug."""

import copy
import time
import warnings
from dataclasses import replace
from unittest import mock

import numpy as np
import pandas as pd

import pyshapley as ps
from pyshapley import rcheck
from pyshapley.engine import _errors

from ..cases import formulas, generated
from ..common import expect, markdown, repeat

FIRST_SEED, STUDIES = 31_000, 16
KINDS = ("estimate", "bound", "response", "label", "design")


def study_of(number: int) -> ps.Study:
    seed = FIRST_SEED + number
    case = (formulas, generated)[number // 8 % 2].draw(seed)
    model, law, X = case.model, case.inputs, case.inputs.sample(1000, rng=seed)
    return [
        lambda: ps.shapleyPermRand(model, distribution=law, Nv=2000, m=600, rng=seed),
        lambda: ps.sobolrt(model, law, 500, ci="clt", rng=seed),
        lambda: ps.soboljansen(model, X[:500], X[500:], nboot=100, rng=seed),
        lambda: ps.src(X, model(X), nboot=100, rng=seed),
        lambda: ps.shapleyEffects(model, law, 300, rng=seed),
        lambda: ps.shapleyGP(model, law, budget=max(60, 5 * law.d), rng=seed),
        lambda: ps.shapleyData(X, model(X), rng=seed),
        lambda: ps.shapleyTarget(model, law, np.quantile(model(X), 0.97), 2000, rng=seed),
    ][number % 8]()


def edited(study: ps.Study, kind: str, rng: np.random.Generator) -> tuple[ps.Study, float]:
    """An edited copy, and how far the edit moves a result."""
    other, name = copy.copy(study), rng.choice(study.to_frame()["index"])
    table, (row, second) = study[name].copy(), rng.permutation(len(study[name]))[:2]
    moved, rows = (
        rng.uniform(0.02, 0.1),
        rng.integers(len(study.X) * 0.8) + np.arange(len(study.X) // 5),
    )
    if kind in ("estimate", "bound"):
        column = 0 if kind == "estimate" else rng.choice([-1, -2])
        table.iloc[row, column] += moved * rng.choice([-1, 1])
    elif kind == "label":
        table = table.rename(
            {table.index[a]: table.index[b] for a, b in ((row, second), (second, row))}
        )
        moved = abs(table.iloc[row, 0] - table.iloc[second, 0])
    else:
        other.y, other.X = study.y.copy(), study.X.copy()
        if kind == "response":
            other.y[rows[0]] += 20 * study.y.std()
        else:
            other.X[rows] = rng.permuted(other.X[rows], axis=0)
        try:
            again = copy.copy(other).tell(other.y).to_frame()
            moved = (again["original"] - study.to_frame()["original"]).abs().max()
        except (TypeError, ValueError):  # it takes no responses, or refuses these
            moved = 1.0
    setattr(other, name, table)
    return other, moved


def is_rejected(study: ps.Study) -> bool:
    try:
        return not rcheck.compare(study).ok
    except ps.ResponseError:  # runs that could not be the study's own
        return True


def trials(number: int) -> list[dict]:
    with warnings.catch_warnings(action="ignore"):
        study, rng = study_of(number), np.random.default_rng(number)
        report = rcheck.compare(study)
        if not report.ok:
            print(number, study.call, report, sep="\n")
        found = [{"what": "Honest studies", "rejected": not report.ok}]
        # An edit shows when the runs are estimated again, so few walks will do.
        with mock.patch.multiple("pyshapley.rcheck._main_calls", _STEPS=1, _FEWEST_STEPS=1):
            for kind in KINDS:
                other, moved = edited(study, kind, rng)
                if moved >= 0.02:
                    found.append({"what": f"Edits of one {kind}", "rejected": is_rejected(other)})
    return found


def with_bug(number: int) -> dict:
    """The bugs move 0.03 between two effects, or add it to a first-order or to a total index."""
    plain, flood = _errors.corrected, ps.testmodels.flood()

    def corrected(known, sizes):
        found, change = plain(known, sizes), np.zeros((3, 6))
        change[number, :2] = 0.03, -0.03 * (number == 0)
        budget = replace(found.budget, estimate=found.budget.estimate + change.reshape(-1, 1))
        return found._replace(budget=budget)

    with mock.patch("pyshapley.engine._estimate.corrected", corrected):
        study, start = ps.shapleyEffects(flood.model, flood.inputs, 2000, rng=number), time.time()
        table = rcheck.compare(study).table
    caught = table["check"][table["status"] == "differs"].tolist()
    is_by_r = set(caught) == {"R's estimator, on the surrogate"}
    return {"what": "Bugs in the engine", "rejected": is_by_r, "seconds": time.time() - start}


def run() -> str:
    bugs = repeat(with_bug, 3)
    found = pd.DataFrame([row for rows in repeat(trials, STUDIES) for row in rows] + bugs)
    counts = found.groupby("what", sort=False)["rejected"].agg(["size", "sum"])
    honest, faulty = counts.iloc[0], counts.iloc[1:]
    expect(honest["sum"] <= honest["size"] / 100, "honest studies that pass")
    expect(faulty["sum"].equals(faulty["size"]), "faults that are caught")
    expect((seconds := found["seconds"].max()) < 60, "a check within a minute")
    rows = [{"What": what, "Tried": n, "Rejected": k} for what, n, k in counts.itertuples()]
    return (
        f"{markdown(rows)}\n\nA study of 2,000 runs and six inputs takes {seconds:.0f} s to check."
    )
