"""A study in a few sentences, none of which says more than the intervals support."""

import html
from collections.abc import Iterable

import numpy as np
import pandas as pd

_MOST_RANKED, _MOST_NAMED = 10, 12
_SMALL = 0.01  # of the variance: an effect or a gap under it is not worth a sentence
_MOSTLY_DEPENDENCE = 0.1  # of an input's Shapley effect, under which its total index must lie


class Summary(str):
    """Text that shows as it is at a prompt, and as paragraphs in a notebook."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        paragraphs = (html.escape(part).replace("\n", "<br>") for part in self.split("\n\n"))
        # These classes stop notebooks from typesetting names that hold a dollar sign.
        body = "".join(
            f"<pre>{p}</pre>" if p.startswith("Law of") else f"<p>{p}</p>" for p in paragraphs
        )
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def in_words(names: Iterable[object]) -> str:
    """Names as in a sentence: "a, b and c". A long list is cut short."""
    items = [str(name) for name in names]
    if len(items) > _MOST_NAMED:
        items = [*items[: _MOST_NAMED - 1], f"{len(items) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def ranking(shapley: pd.DataFrame, ranks: pd.DataFrame) -> list[str]:
    """A line for each of the largest effects, with the places that it may have."""
    if shapley["original"].isna().all():
        return ["No effect could be estimated."]
    order, lines = shapley["original"].sort_values(ascending=False, kind="stable").index, []
    for name in order[:_MOST_RANKED]:
        first, last = (int(ranks.loc[name, bound]) for bound in ("min. c.i.", "max. c.i."))
        place = f"{first}." if first == last else f"{first} to {last}."
        lines.append(f"{place} {name}: {_with_interval(shapley.loc[name])}")
    if len(order) > _MOST_RANKED:
        most = shapley.loc[order[_MOST_RANKED:], "max. c.i."].max()
        lines.append(
            f"None of the other {len(order) - _MOST_RANKED} is over {_percent(most, np.ceil)}."
        )
    if (ranks["min. c.i."] != ranks["max. c.i."])[order[:_MOST_RANKED]].any():
        lines.append("Where a range of places is given, the order is not settled: those are ties.")
    return lines


def _percent(share: float, rounded: np.ufunc = np.rint) -> str:
    return f"{rounded(round(1000 * float(np.clip(share, 0, 1)), 6)) / 10:.1f}%"


def _with_interval(row: pd.Series) -> str:
    """The bounds are rounded outwards."""
    bounds = f"{_percent(row['min. c.i.'], np.floor)} to {_percent(row['max. c.i.'], np.ceil)}"
    return f"{_percent(row['original'])} ({bounds})"


def ways_of_acting(tables: dict[str, pd.DataFrame]) -> list[str]:
    """Who acts through interactions, and who only through dependence.

    Dependence alone can only put the full first-order index above the independent total one, so a
    total index that is surely the larger shows an interaction.
    """
    shapley, first, total = (tables[name] for name in ("Shapley", "SobolS", "SobolT"))
    interacting = total.index[total["min. c.i."] > first["max. c.i."].clip(lower=0) + _SMALL]
    is_borrowed = total["max. c.i."] < _MOSTLY_DEPENDENCE * shapley["min. c.i."]
    borrowing = total.index[is_borrowed & (shapley["min. c.i."] > _SMALL)]
    lines = []
    if len(interacting):
        lines.append(f"Acting through interactions, in part or in whole: {in_words(interacting)}.")
    if len(borrowing):
        lines.append(
            "Acting almost only through dependence on other inputs, and adding next to nothing "
            f"once those are known: {in_words(borrowing)}."
        )
    return lines


def what_can_be_fixed(fixing: pd.DataFrame, tol: float) -> str:
    fixable = fixing[fixing["fixable"]]
    limit = f"a mean squared change in the output of {100 * tol:g}% of its variance"
    if fixable.empty:
        return f"No input is shown to be fixable within {limit}."
    held = (
        f"{name} at {f'{v:.4g}' if isinstance(v, float) else v}"
        for name, v in fixable["value"].items()
    )
    return f"Can be fixed together, within {limit}: {in_words(held)}."
