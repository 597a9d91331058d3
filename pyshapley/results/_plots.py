"""Plots of tables of indices. Matplotlib is imported on first use."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The Okabe-Ito colours, and a marker each, so that plots survive colour blindness and grey print.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9", "#000000")
_MARKERS = "o^vsDP*"


class Series(NamedTuple):
    name: str
    label: str
    table: pd.DataFrame
    draws: Array | None  # (replicates, rows)


Plot = Callable[[list[Series], Any], "Axes"]


def points(series: list[Series], ax: Any) -> "Axes":
    ax = _categorical_axes(series, ax)
    for index, (_, label, table, _) in enumerate(series):
        at, colour = _places(series, index), COLOURS[index % 7]
        if "min. c.i." in table:
            ax.vlines(at, table["min. c.i."], table["max. c.i."], color=colour)
        ax.plot(at, table["original"], _MARKERS[index % 7], color=colour, label=label, ms=5)
    return _finish(ax, "Share of the output variance")


def violins(series: list[Series], ax: Any) -> "Axes":
    if any(one.draws is None for one in series):
        raise ValueError(
            "Violins show bootstrap replicates, and this study has none: use `kind` 'points', "
            "or an estimator with `nboot`."
        )
    ax = points(series, ax)
    for index, one in enumerate(series):
        for at, draws in zip(_places(series, index), np.asarray(one.draws).T):
            draws = draws[np.isfinite(draws)]
            if len(draws) > 1 and np.ptp(draws) > 1e-12:  # a density needs some spread
                thinned = draws[:: len(draws) // 5003 + 1]
                shape = ax.violinplot(thinned, [at], widths=0.8 / len(series), showextrema=False)
                shape["bodies"][0].set(facecolor=COLOURS[index % 7], alpha=0.35)
    return ax


def errors(series: list[Series], ax: Any) -> "Axes":
    """The metamodel's and the Monte Carlo standard deviations of the first table, side by side."""
    sources = {"varPG": "Metamodel error", "varMC": "Monte Carlo error"}
    pair = [series[0]._replace(label=label) for label in sources.values()]
    ax = _categorical_axes(pair, ax)
    for index, (column, label) in enumerate(sources.items()):
        heights = np.sqrt(series[0].table[column])
        ax.bar(_places(pair, index), heights, 0.4, color=COLOURS[index], label=label)
    return _finish(ax, f"Standard deviation: {series[0].label}", unit_range=False)


def convergence(series: Series, runs: Array, curves: Array, ax: Any) -> "Axes":
    """`curves` holds an estimate and its two bounds for each number of runs and each row."""
    labels = row_labels(series.table)
    longest = max(map(len, labels))
    ax = new_axes(6.4 + 0.075 * longest) if ax is None else ax
    ranked = np.argsort(-np.nan_to_num(curves[-1, 0]), kind="stable")
    ax.plot(runs, curves[:, 0, ranked[7:]], color="0.75", linewidth=0.8, zorder=1)
    handles = list(ax.lines[-1:]) if len(labels) > 7 else []
    for index, row in reversed(list(enumerate(ranked[:7]))):
        ax.fill_between(runs, *curves[:, 1:, row].T, color=COLOURS[index], alpha=0.15, linewidth=0)
        handles += ax.plot(runs, curves[:, 0, row], marker=_MARKERS[index], ms=4, c=COLOURS[index])
    names = [labels[row] for row in ranked[:7]] + [f"{len(labels) - 7} smaller"] * (len(labels) > 7)
    legend = ax.legend(handles[::-1], names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    for text in legend.get_texts():
        text.set(parse_math=False, usetex=False)
    ax.set(xscale="log", xlabel="Model runs", ylabel=series.label)
    return ax


def new_axes(width: float = 6.4, height: float = 4.4) -> "Axes":
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=(width, height), layout="constrained")[1]


def row_labels(table: pd.DataFrame) -> list[str]:
    if isinstance(table.index, pd.MultiIndex):
        several = table.index.get_level_values(0).nunique() > 1
        return [f"{output}: {name}" if several else name for output, name in table.index]
    return list(table.index)


def _categorical_axes(series: list[Series], ax: Any) -> "Axes":
    labels = row_labels(series[0].table)
    longest = max(map(len, labels))
    width = min(max(6.4, 1.5 + len(labels) * (0.12 + 0.09 * len(series))), 40)
    room = width if ax is None else ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    slanted = 0.1 * longest * len(labels) > room - 1
    if ax is None:
        ax = new_axes(width + 0.04 * longest * slanted, 4.4 + 0.065 * longest * slanted)
    slant = {"rotation": 55, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    ax.set_xticks(range(len(labels)), labels, parse_math=False, usetex=False, **slant)
    ax.set_xlim(-0.5, len(labels) - 0.5)
    for row in range(1, len(labels), 2):
        ax.axvspan(row - 0.5, row + 0.5, color="0.95", zorder=0, linewidth=0)
    return ax


def _places(series: list[Series], index: int) -> Array:
    return np.arange(len(series[0].table)) + 0.8 * ((index + 0.5) / len(series) - 0.5)


def _finish(ax: "Axes", ylabel: str, unit_range: bool = True) -> "Axes":
    ax.axhline(0, color="0.6", linewidth=0.8, zorder=1)
    if unit_range:
        ax.update_datalim([(0, 0), (0, 1)])
        ax.autoscale(axis="y")
    ax.set_ylabel(ylabel)
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, fontsize=9)
    return ax
