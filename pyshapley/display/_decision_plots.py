"""A box over the runs with the price of its coverage, and the value of information."""

from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ._panels import room_for
from ._plots import COLOURS, PLAIN_TEXT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 15


def box_over_runs(box: pd.DataFrame, runs: pd.DataFrame, trade: pd.DataFrame, ax: Any) -> "Axes":
    """The `runs` have a column for each axis, and last whether each lies in the event."""
    figure, place = room_for(ax, 9.5, 4.0)
    left, right = map(figure.add_subplot, place.subgridspec(1, 2))
    is_event, places = runs.iloc[:, 2].to_numpy(bool), []
    for axis, (name, column) in zip((left.xaxis, left.yaxis), runs.items()):
        axis.set_label_text(fill(str(name), 40), **PLAIN_TEXT)
        if column.dtype == "category":
            labels = list(map(str, column.cat.categories))
            axis.set_ticks(range(len(labels)), labels, **PLAIN_TEXT)
            column = column.cat.codes + np.random.default_rng(0).uniform(-0.3, 0.3, len(column))
        places.append(column.to_numpy(float))
    for rows, colour, label in ((~is_event, "0.7", "Other runs"), (is_event, COLOURS[3], "Event")):
        left.plot(places[0][rows], places[1][rows], ".", color=colour, ms=4, label=label)
    limits = left.get_xlim(), left.get_ylim()
    across, up = (_spans(box, runs.iloc[:, i], limits[i]) for i in range(2))
    for low, high in up if len(box) else []:
        bars = [(start, stop - start) for start, stop in across]
        left.broken_barh(bars, (low, high - low), fc=f"{COLOURS[0]}22", ec=COLOURS[0], zorder=3)
    left.set(xlim=limits[0], ylim=limits[1])
    left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
    bounds = trade["probability min. c.i."], trade["probability max. c.i."]
    right.fill_between(trade["coverage"], *bounds, color=COLOURS[0], alpha=0.2, lw=0)
    right.plot(trade["coverage"], trade["probability"], color=COLOURS[0])
    right.plot(box["coverage"].iloc[-1:], box["probability"].iloc[-1:], "ko", label="This box")
    right.set(xlabel="Share of the event that is in the box", ylim=(0, None))
    right.set_xlim(min(trade["coverage"].min(), 0.4), 1.02)
    right.set_ylabel("Probability of the event in the box")
    right.legend(loc="lower left", frameon=False)
    return left


def _spans(box: pd.DataFrame, column: pd.Series, limits: Any) -> list[Any]:
    """Where the box lies along one axis."""
    if column.name not in box.index:
        return [limits]
    side = box.loc[column.name]
    if column.dtype == "category":
        return [(at - 0.4, at + 0.4) for at in column.cat.categories.get_indexer(side["labels"])]
    return [np.clip([side["low"], side["high"]], *limits)]


def information_bars(table: pd.DataFrame, ax: Any) -> "Axes":
    """The inputs that are worth most, under the value of knowing them all."""
    parts = table.iloc[:-1].sort_values("original", kind="stable").iloc[-_MOST_BARS:]
    shown = pd.concat([parts, table.iloc[-1:]])
    if ax is None:
        figure, place = room_for(None, 6.4, 1.3 + 0.33 * len(shown))
        ax = figure.add_subplot(place)
    at = np.arange(len(shown))
    ax.barh(at, shown["original"], color=[COLOURS[0]] * len(parts) + ["0.6"])
    ax.hlines(at, shown["min. c.i."], shown["max. c.i."], color="black")
    ax.set_yticks(at, [fill(str(name), 24) for name in shown.index], **PLAIN_TEXT)
    ax.set_xlabel("Value of knowing it before the choice, in the output's units")
    return ax
