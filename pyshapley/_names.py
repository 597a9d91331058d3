"""Matching by name: which labels are names, and where each input stands among another's."""

import re
from collections.abc import Sequence

from ._messages import listing, warn

# What NumPy, pandas, R, OpenTURNS, scikit-learn, polars and the boosters call unnamed columns.
_DEFAULT_PREFIXES = ("", "x", "v", "y", "f", "column_", "feature_", "feature")


def are_defaults(labels: Sequence[str]) -> bool:
    """Whether the labels only count the columns, as x0, x1, ... or X1, X2, ... do."""
    found, d = [label.casefold() for label in labels], len(labels)
    return any(
        found == [f"{prefix}{i}" for i in range(start, start + d)]
        for prefix in _DEFAULT_PREFIXES
        if found and found[0].startswith(prefix)
        for start in (0, 1)
    )


def name_key(name: str) -> str:
    """A name without what R and spreadsheets change in it: case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name).casefold()


def places_by_name(wanted: Sequence[str], found: Sequence[str]) -> list[int] | None:
    """Where each wanted name stands among those found, as typed or as libraries rewrite it."""
    for key in (str, name_key):
        keys, others = [key(name) for name in wanted], [key(name) for name in found]
        if len(set(keys)) == len(keys) and all(others.count(own) == 1 for own in keys):
            return [others.index(own) for own in keys]
    return None


def inputs_of_model(taken: Sequence[str], names: Sequence[str], strict: bool) -> list[int]:
    """The input behind each column that a model takes, which may be some of them only.

    Names that differ in full are refused if `strict`, and else taken by position with a warning.
    """
    same_count = len(taken) == len(names)
    if same_count and are_defaults(taken) and sorted(taken) != sorted(names):
        by_name = None  # x0, x1 is no name for the inputs x1, x2
    else:
        by_name = places_by_name(taken, names)
    if by_name is not None and (same_count or not are_defaults(taken) or strict):
        return by_name
    if not same_count:
        raise ValueError(
            f"`model` takes {len(taken)} inputs, {listing(taken)}, but there are {len(names)}: "
            f"{listing(names)}."
        )
    if not (are_defaults(taken) or are_defaults(names)):
        problem = f"`model` is labelled {listing(taken)}, but the inputs are {listing(names)}."
        moved = any(name in names and name != own for name, own in zip(taken, names))
        if strict or moved:
            raise ValueError(f"{problem} Use the same names for both.")
        warn(f"{problem} They are matched by position; use the same names for both.")
    return list(range(len(names)))
