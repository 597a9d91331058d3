"""`shapleyTarget`, and the tables `Owen` and `PME`, against their truth."""

import warnings
from collections.abc import Callable

import numpy as np

import pyshapley as ps

from ..cases import events, generated
from ..common import Row, expect, markdown, repeat

FIRST_SEED = 5000
Draw = Callable[[int], events.Event]
# Each with its budget, its repeats, and the RMSE that it must reach.
EVENTS: list[tuple[str, Draw, int, int, float]] = [
    ("Gaussian sum, p = 0.005", lambda seed: events.gaussian(), 20_000, 100, 0.008),
    ("Cantilever, p = 0.015", lambda seed: events.cantilever(), 20_000, 100, 0.008),
    ("Ten inputs, p = 1e-4", lambda seed: events.drawn(seed, 1e-4), 20_000, 20, 0.015),
    ("Ten inputs, p = 1e-6", lambda seed: events.drawn(seed, 1e-6), 20_000, 20, 0.015),
    (
        "Two opposite regions, p = 1e-4",
        lambda seed: events.drawn(seed, 1e-4, 6, 2),
        20_000,
        20,
        0.015,
    ),
    ("Two unlike regions, p = 3e-4", lambda seed: events.either(), 20_000, 20, 0.015),
    ("Gaussian sum", lambda seed: events.gaussian(), 300, 100, 0.02),
    ("Cantilever", lambda seed: events.cantilever(), 300, 100, 0.02),
    ("Ten inputs, p = 1e-6", lambda seed: events.drawn(seed, 1e-6), 300, 10, 1),
    ("Two unlike regions", lambda seed: events.either(), 300, 10, 1),
]


def holds(table: object, truth: object, slack: float = 1e-9) -> np.ndarray:
    return (
        (table["min. c.i."] - slack <= truth) & (truth <= table["max. c.i."] + slack)
    ).to_numpy()


def target_row(label: str, draw: Draw, budget: int, repeats: int, most: float) -> Row:
    def work(i: int) -> list[float]:
        event = draw(FIRST_SEED + i)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            study = ps.shapleyTarget(*event[:3], budget, rng=FIRST_SEED + i)
        return [
            np.mean((study.Shapley["original"] - event.shapley) ** 2),
            holds(study.Shapley, event.shapley, 2 * event.truth_error).mean(),
            abs(study.E / event.probability - 1),
            holds(study.probability, event.probability, 5e-6 * bool(event.truth_error))[0],
            bool(study.doubts),
        ]

    squares, covered, off, p_covered, warned = np.transpose(repeat(work, repeats))
    expect(
        np.sqrt(squares.mean()) <= most and (most == 1 or off.max() <= 0.1), f"{label} at {budget}"
    )
    expect(
        repeats < 100 or min(covered.mean(), p_covered.mean()) >= 0.9,
        f"coverage: {label} at {budget}",
    )
    return {
        "Event": label,
        "Budget": f"{budget:,}",
        "Repeats": repeats,
        "RMSE": f"{np.sqrt(squares.mean()):.4f}",
        "Worst RMSE": f"{np.sqrt(squares.max()):.4f}",
        "`Shapley` covers": f"{covered.mean():.0%}",
        "Worst error of p": f"{off.max():.1%}",
        "p is covered": f"{p_covered.mean():.0%}",
        "Warned": int(warned.sum()),
    }


def further_row(estimator: Callable[..., ps.Study], budget: int, cases: int) -> Row:
    def work(i: int) -> list[tuple[float, np.ndarray]]:
        case = generated.draw(FIRST_SEED + i, d=2 + i % 7)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            study = estimator(
                case.model, case.inputs, budget=budget, interactions=True, pme=True, rng=i
            )
        truths = {"Owen": generated.owen_of(case.closed), "PME": generated.pme_of(case.closed)}
        return [
            (np.mean((study[k]["original"] - v) ** 2), holds(study[k], v))
            for k, v in truths.items()
        ]

    row = {"Estimator": f"`{estimator.__name__}`", "Budget": f"{budget:,}", "Cases": cases}
    for name, scores in zip(("Owen", "PME"), zip(*repeat(work, cases))):
        errors, covered = (
            np.sqrt([one[0] for one in scores]),
            np.mean(np.hstack([one[1] for one in scores])),
        )
        expect(covered >= 0.9, f"{name} by {estimator.__name__}")
        row[f"`{name}`: median and worst RMSE"] = f"{np.median(errors):.4f}, {errors.max():.4f}"
        row[f"`{name}` covers"] = f"{covered:.1%}"
    return row


def further() -> str:
    return markdown(
        [further_row(ps.shapleyEffects, 20_000, 70), further_row(ps.shapleyGP, 200, 42)]
    )


def run() -> str:
    return f"{markdown([target_row(*event) for event in EVENTS])}\n\n{further()}"
