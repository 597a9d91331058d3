"""Cross-validation in which each fold has parameters of its own.

Leave-one-out errors flatter a model whose parameters saw every run, the more so as they are many.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ._likelihood import refitted
from ._process import Process

FOLDS = 5
_STEPS = 18


class HeldOut(NamedTuple):
    residuals: Array
    variances: Array  # that the folds' models gave those residuals, noise included
    members: list[Process]  # each without its fold

    @property
    def error(self) -> float:
        return float(np.mean(self.residuals**2))


def held_out(
    process: Process, find_nugget: bool, fit: Callable[[Array], Process] | None = None
) -> HeldOut:
    """`fit` makes a process of some rows. By default it starts from the given one."""
    n = len(process.design)
    fold = np.random.default_rng(0).permutation(n) % FOLDS
    residuals, variances, members = np.empty(n), np.empty(n), []
    for number in range(min(FOLDS, n)):
        unseen = fold == number
        member = fit(~unseen) if fit else refitted(process, _STEPS, find_nugget, ~unseen)[0]
        terms = member.terms(process.design[unseen])
        noise = process.noise[unseen] * process.variance
        if find_nugget:
            noise = member.noise[0] * member.variance
        residuals[unseen] = process.response[unseen] - terms.mean
        variances[unseen] = member.variance * (terms.variance() + member.jitter) + noise
        members.append(member)
    return HeldOut(residuals, variances, members)
