"""`shapleyTarget` on a rare label, and on the reliability problems of otbenchmark."""

import warnings

import numpy as np

import pyshapley as ps

from ..cases import events, reliability
from ..common import Row, expect, markdown, repeat
from .events import holds

FIRST_SEED = 8000
SEEDS, SEEDS_PER_PROBLEM = 12, 1
FLAWS = {
    "First of 3 labels": events.with_a_flaw(0),
    "Second of 3 labels": events.with_a_flaw(1),
    "Last of 3 labels": events.with_a_flaw(2),
    "Twelfth of 30 labels": events.with_a_flaw(11, labels=30),
    "Second of 3 integers": events.with_a_flaw(1, count=True),
}


def quietly(*arguments: object, **options: object) -> ps.TargetStudy:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # they are counted through `doubts`
        return ps.shapleyTarget(*arguments, **options)


def flaw_row(place: str, event: events.Event) -> Row:
    def work(i: int) -> list[float]:
        study = quietly(*event[:3], 20_000, rng=FIRST_SEED + i)
        return [
            abs(study.E / event.probability - 1),
            holds(study.probability, event.probability)[0],
            np.abs(study.Shapley["original"] - event.shapley).max(),
            bool(study.doubts),
        ]

    off, covered, of_effects, doubted = np.transpose(repeat(work, SEEDS))
    expect(off.max() <= 0.1, f"the probability with a rare value: {place}")
    return {
        "The rare value": place,
        "Median error of p": f"{np.median(off):.2%}",
        "Worst error of p": f"{off.max():.2%}",
        "Coverage of p": f"{covered.mean():.0%}",
        "Worst error of an effect": f"{of_effects.max():.4f}",
        "With a doubt": int(doubted.sum()),
    }


def problems_row() -> Row:
    references = reliability.references()
    names = [name for name in references for _ in range(SEEDS_PER_PROBLEM)]

    def work(i: int) -> list[float]:
        problem, (p, its_error) = reliability.problems()[names[i]], references[names[i]]
        study = quietly(
            problem.model, problem.law, problem.threshold, 300, upper=False, rng=FIRST_SEED + i
        )
        low, high = study.probability.iloc[0, 2:]
        covered = holds(study.probability, p, slack=2 * its_error)[0]
        return [abs(study.E / p - 1), (high - low) / 2 / p, covered, bool(study.doubts)]

    off, half_width, covered, doubted = np.transpose(repeat(work, len(names)))
    close = off <= 0.05
    expect(covered.mean() >= 0.95, "the coverage of p on otbenchmark")
    expect(doubted[close].mean() <= 0.1, "doubts on otbenchmark's problems that are within 5%")
    return {
        "Problems": len(references),
        "Studies": len(names),
        "Median error of p": f"{np.median(off):.2%}",
        "Worst error of p": f"{off.max():.1%}",
        "Median half-width": f"{np.median(half_width):.1%}",
        "Widest": f"{half_width.max():.1%} ({names[half_width.argmax()]})",
        "Coverage of p": f"{int(covered.sum())} of {len(names)}",
        "With a doubt, of those within 5%": f"{int(doubted[close].sum())} of {close.sum()}",
    }


def run() -> str:
    return (
        f"{markdown([flaw_row(*pair) for pair in FLAWS.items()])}\n\n{markdown([problems_row()])}"
    )
