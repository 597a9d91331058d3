"""The tables `Owen` and `PME` against their truth, on generated models of 2 to 8 inputs."""

import warnings
from collections.abc import Callable

import numpy as np

import pyshapley as ps

from ..cases import generated
from ..common import Row, expect, markdown, repeat
from .events import FIRST_SEED, holds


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


def run() -> str:
    return markdown(
        [further_row(ps.shapleyEffects, 20_000, 70), further_row(ps.shapleyGP, 200, 42)]
    )
