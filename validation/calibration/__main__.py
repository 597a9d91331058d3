"""Fit the constants of the intervals again, and show what each widening is worth.

It runs studies of known cases once, which takes about half an hour on two cores, and keeps what
they measured in validation/output/calibration. Delete that folder after changing an estimator.
It prints the fitted values beside those in pyshapley/uncertainty/_constants.py, and changes none.
"""

import argparse
from collections import defaultdict
from unittest import mock

import numpy as np

from pyshapley.uncertainty import _constants as constants

from ..common import Row, markdown
from . import scores
from .suites import SUITES, Record, records_of

Records = dict[str, list[Record]]
_EFFECTS, _KRIGING = ["effects-2000", "effects-500"], ["kriging-200", "kriging-60"]
_OF_EVERY_FIT = [
    *("BATCHES", "HELD_OUT_RUNS", "CLOSE_FIT", "CLOSE_POWER", "WRONGLY_SHARED", "ANY_PLAYERS_PART"),
    *("MISSED_IN_TOTAL_INDICES", "BEYOND_THE_RUNS", "UNSEEN_REGION"),
]
# Each fitted constant, and the suites on which it is fitted.
FITTED = dict.fromkeys(_OF_EVERY_FIT, _EFFECTS + _KRIGING) | {
    "REFITS": _EFFECTS,
    "PATHS": _KRIGING,
    "HIDDEN_SIGNAL": ["kriging-noisy"],
    "SQUARED_STEP_SHAPE": ["effects-plain"],
    "LEARNER_ERROR": ["data-noisy"],
    "MISSED_IN_TOTALS": ["data-noisy"],
    "ERROR_OVER_FOLDS": ["data-noisy"],
    "HIDDEN_BY_NOISE": ["data-noisy"],
    "TOO_FAINT": ["data-noisy"],
}
_ROUNDS, _FACTORS = 3, (1, 1 / 1.25, 1.25, 1 / 2, 2)  # of the fit; its steps, in one round
_LEAST_GAIN = 5e-4  # of the loss, below which a step would only follow the noise of these cases


def loss(records: Records, values: dict[str, float]) -> float:
    """The loss over all those records, with some constants set to other `values`.

    To the quantile loss it adds how far the studies of each family fail as a whole.
    """
    families = defaultdict(list)
    with mock.patch.multiple(constants, **values):
        for name, of_suite in records.items():
            for record in of_suite:
                families[name, record.family].append(scores.judged(name, record))
    studies = [study for of_family in families.values() for study in of_family]
    failings = [len(of_family) * scores.failing(of_family) for of_family in families.values()]
    return scores.loss(studies) + sum(failings) / len(studies)


def fitted(records: Records) -> list[Row]:
    """Move one constant after another, from its value in use, for as long as the loss gains."""
    suites_of = {
        constant: {name: records[name] for name in names}
        for constant, names in FITTED.items()
        if set(names) <= set(records)
    }
    values = {constant: getattr(constants, constant) for constant in suites_of}
    for constant in [*suites_of] * _ROUNDS:
        tried = values[constant] * np.array(_FACTORS)
        losses = [loss(suites_of[constant], values | {constant: value}) for value in tried]
        if min(losses) < losses[0] - _LEAST_GAIN:
            values[constant] = tried[np.argmin(losses)]
    in_use = {constant: getattr(constants, constant) for constant in values}
    return [
        {
            "Constant": constant,
            "In use": f"{in_use[constant]:g}",
            "Fitted": f"{value:.2g}",
            "Loss in use": f"{loss(suites_of[constant], in_use):.4f}",
            "Loss fitted": f"{loss(suites_of[constant], values):.4f}",
        }
        for constant, value in values.items()
    ]


def worth(name: str, records: list[Record]) -> list[Row]:
    """The suite's intervals as they are, and with each widening taken out in turn.

    A family's cell has the percentage that each table covers, and in brackets the median
    half-width of the Shapley effects over their median root mean squared error.
    """
    changes = {"nothing": lambda budget: budget}
    for record in records:
        changes |= scores.removals(scores.budget_of(name, record))
    rows = []
    for label, change in changes.items():
        studies = [scores.judged(name, record, change) for record in records]
        row = {"Without": label}
        for family in SUITES[name].families:
            of_family = [s for s, record in zip(studies, records) if record.family == family]
            shares = " / ".join(f"{100 * share:.1f}" for share in scores.coverage(of_family))
            width = scores.width_over_error(of_family)
            row[f"{len(of_family)} {family}"] = f"{shares} ({width:.2f})"
        row["Worst silent miss"] = f"{scores.worst_miss(studies, records):.4f}"
        rows.append(row | {"Loss": f"{scores.loss(studies):.4f}"})
    return rows


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    option = parser.add_argument
    option("suites", nargs="*", help=f"any of {', '.join(SUITES)}; all by default")
    option("--cases", type=int, default=40, help="of each family, from the seed 0")
    option("--jobs", type=int, default=-1, help="processes; one for each core by default")
    option("--no-fit", action="store_true", help="only take the widenings out")
    options = parser.parse_args(arguments)
    records = records_of(options.suites or list(SUITES), options.cases, options.jobs)
    for name, of_suite in records.items():
        print(f"\n## {name}\n\n{markdown(worth(name, of_suite))}", flush=True)
    if not options.no_fit and (rows := fitted(records)):
        print(f"\n## Constants\n\n{markdown(rows)}")


if __name__ == "__main__":
    main()
