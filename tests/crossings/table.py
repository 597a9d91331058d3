"""The table of features, what is refused, and a few cases that hold every pair of values.

To add a feature, add its value here, and say how it is built in `laws.py`, `models.py` or
`roads.py`, and in `road.R`. The cases follow.
"""

import random
from functools import partial
from itertools import combinations, product
from typing import NamedTuple

FEATURES = {
    "call": [
        "effects", "effects_tol", "kriging", "kriging_tol", "data", "target", "target_kriging",
        "permutations", "sobolrt",
    ],
    "law": [
        "gaussian", "clayton", "categories", "tied_category", "rare_label", "counts", "constraint",
        "fixed", "from_data", "joined",
    ],
    "model": ["array", "frame", "keywords", "one_point", "command", "fitted"],
    "outputs": ["one", "named", "many", "failing"],
    "groups": ["apart", "grouped"],
    "road": ["direct", "tell", "files", "saved", "checkpoint", "r"],
}  # fmt: skip
KEPT = ["all", "chosen"]


class Case(NamedTuple):
    call: str = "effects"
    law: str = "gaussian"
    model: str = "array"
    outputs: str = "one"
    groups: str = "apart"
    road: str = "direct"
    kept: str = "all"  # or "chosen", where the model has a spare output that `outputs=` leaves out
    sampling: str = "plain"  # or "declared", where a table has weights, clusters and a time order
    noise: str = "quiet"  # or "seeded", where each run adds a noise that follows from its seed

    def __str__(self):
        return "-".join(self)


class Refusal(NamedTuple):
    """These calls refuse these values of a feature. The manual quotes the message."""

    calls: list[str]
    feature: str
    values: list[str]
    message: str

    def cases(self):
        return [
            Case(call)._replace(**{self.feature: v}) for call in self.calls for v in self.values
        ]


TARGETS, LATER = ["target", "target_kriging"], ["tell", "files"]
REFUSALS = [
    Refusal(["effects_tol", "kriging_tol"], "road", LATER, "`tol` needs a `model`"),
    Refusal(TARGETS, "road", LATER, "its runs steer the design"),
    Refusal(TARGETS, "outputs", ["named", "many"], "an event is one output"),
    Refusal(["sobolrt"], "law", ["constraint", "tied_category"], "needs a Rosenblatt transform"),
    Refusal(["permutations", "sobolrt"], "groups", ["grouped"], "Unknown argument `groups`"),
    Refusal([*TARGETS, "permutations", "sobolrt"], "noise", ["seeded"], "`model` is noisy"),
]


def pairs_of(case):
    return set(combinations(zip(FEATURES, case), 2))


def is_refused(case):
    return any(case.call in r.calls and getattr(case, r.feature) in r.values for r in REFUSALS)


def answered_cases(seed):
    """Cases that are not refused, and hold every pair that such a case can hold.

    Each is in turn the one that adds most pairs, and a refusal never hides a pair. Ties are broken
    at random, so that many triples are held too, and another `seed` gives other triples.
    """
    candidates = [Case(*values) for values in product(*FEATURES.values())]
    random.Random(seed).shuffle(candidates)
    lacking = {case: pairs_of(case) for case in candidates if not is_refused(case)}
    holding = {}
    for case, pairs in lacking.items():
        for pair in pairs:
            holding.setdefault(pair, []).append(case)
    gains, chosen = {case: len(pairs) for case, pairs in lacking.items()}, []
    while gains[best := max(gains, key=gains.get)]:
        chosen.append(best)
        for pair in lacking[best]:
            for case in holding.pop(pair, []):
                gains[case] -= 1
    chosen = with_choices(chosen)
    declared = [with_declared_rows(case) for case in chosen if case.call == "data"]
    return [*chosen, *declared, *noisy_cases(lacking)]


def noisy_cases(candidates):
    """A few cases in which noise meets every value of every feature that it is not refused with."""
    noisy = [c for case in candidates if not is_refused(c := case._replace(noise="seeded"))]
    noisy = [case for case in noisy if case.call != "data"]  # which takes no model
    met, chosen = set(), []
    while new := set(zip(FEATURES, best := max(noisy, key=partial(_unmet, met)))) - met:
        met |= new
        chosen.append(best)
    return with_choices(chosen)


def _unmet(met, case):
    return sum(value not in met for value in zip(FEATURES, case))


def with_declared_rows(case):
    """The same case of `shapleyData`, with all its arguments on how the rows were sampled.

    A program only makes the table, and takes long to, so a function makes it here.
    """
    return case._replace(
        sampling="declared", model="array" if case.model == "command" else case.model
    )


def with_choices(cases):
    """The cases, with `kept` set so that both its values meet every value of the other features.

    It changes no number, so it needs no cases of its own.
    """
    met, result = set(), []
    for case in cases:
        options = {kept: {(kept, *pair) for pair in zip(FEATURES, case)} for kept in KEPT}
        kept = max(KEPT, key=lambda kept: len(options[kept] - met))
        met |= options[kept]
        result.append(case._replace(kept=kept))
    return result
