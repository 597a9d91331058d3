"""`shapleyData` on generated tables with the faults of real ones, whose indices are known."""

import warnings
from functools import partial

import numpy as np

import pyshapley as ps

from ..cases import TABLES
from ..cases.tables import KINDS
from ..common import Row, expect, markdown, repeat
from ..scoring import GROSS, coverage_column, gross_columns

FIRST_SEED, SEEDS = 46_000, 12
# Short tables are grossly wrong now and then, and it takes many of them to say how often.
MORE_SEEDS = {"Ordinary": 40, "Ordinary, sorted": 40, "20 to 50 rows": 200}
_ROUND_OFF = 1e-9


def judged(kind: str, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, bool, bool]:
    """The effects' errors and half-widths, how far each truth is outside, and what it printed."""
    case = KINDS[kind](np.random.default_rng([FIRST_SEED + seed, 1]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        study = ps.shapleyData(case.X, case.y, rng=FIRST_SEED + seed, **case.arguments)
    truth = case.indices.to_numpy().T
    estimate, low, high = (
        np.array([study[name].loc[case.indices.index, column] for name in TABLES])
        for column in ("original", "min. c.i.", "max. c.i.")
    )
    outside = np.maximum(low - truth, truth - high) - _ROUND_OFF
    return (
        (estimate - truth)[0],
        (high - low)[0] / 2,
        outside,
        bool(study.doubts),
        "Found:" in str(study),
    )


def row(kind: str) -> Row:
    is_ordinary = kind.startswith("Ordinary")
    studies = repeat(partial(judged, kind), MORE_SEEDS.get(kind, SEEDS))
    errors, half_widths, outside, doubted, found = zip(*studies)
    covered = np.mean(np.hstack(outside) <= 0, axis=1)
    gross = np.array([not each[0].max() <= GROSS for each in outside])
    silent = np.sum(gross & ~np.array(doubted))
    expect(covered.min() >= 0.9, f"shapleyData's coverage: {kind}")
    expect(not silent or kind == "20 to 50 rows", f"shapleyData is silently grossly wrong: {kind}")
    expect(not is_ordinary or np.mean(doubted) <= 0.1, f"shapleyData cries wolf: {kind}")
    expect(not is_ordinary or np.mean(found) <= 0.05, f"shapleyData sees structure: {kind}")
    return {
        "Tables": f"{kind} ({len(studies)})",
        "Half-width": f"{np.mean(np.hstack(half_widths)):.3f}",
        "Error": f"{np.sqrt(np.mean(np.hstack(errors) ** 2)):.3f}",
        "Largest error": f"{np.abs(np.hstack(errors)).max():.3f}",
        **coverage_column(covered),
        "Structure found": sum(found),
        **gross_columns(gross, doubted),
    }


def run() -> str:
    return markdown([row(kind) for kind in KINDS])
