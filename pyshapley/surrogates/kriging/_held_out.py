"""Cross-validation in which each fold has parameters of its own.

Leave-one-out errors flatter a model whose parameters saw every run, the more so as they are many.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ._likelihood import refitted
from ._process import Process

FOLDS = 5  # which choose the kernel and give the jackknife, each with parameters of its own
_STEPS = 18  # evaluations of the likelihood, in each fold's refit


class HeldOut(NamedTuple):
    """The errors of a process at runs that its parameters and its data both left out."""

    residuals: Array  # (n,)
    variances: Array  # (n,): what the folds' processes claimed for those residuals, noise included
    members: list[Process]  # for each fold, the process that was fitted without it

    @property
    def error(self) -> float:
        return float(np.mean(self.residuals**2))


def held_out(
    process: Process, find_nugget: bool, fit: Callable[[Array], Process] | None = None
) -> HeldOut:
    """Cross-validate a process over five folds, refitting its parameters in each.

    `fit` makes a process from a mask of the runs. By default, the given process's parameters take a
    few steps towards the best likelihood of those runs.
    """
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
