"""A matrix of scatter plots, which shows the draws of a law over its data."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array
from ._plots import COLOURS, PLAIN_TEXT

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = (0.002, 0.998)  # quantiles, so that one far draw does not flatten a panel
_MOST_LEVELS = 30  # a column with no more distinct values is drawn as discrete
_BINS = 30  # in the histogram of a continuous column


def pairs(samples: dict[str, Array], names: list[str], labels: list[list[Any] | None]) -> "Figure":
    """Draw one or two `(n, d)` samples: a histogram of each column, and a plot of each pair.

    The keys of `samples` go in the legend, and the last sample lies on top. Where a column has
    `labels`, its values are positions in that list.
    """
    import matplotlib.pyplot as plt

    d, rng = len(names), np.random.default_rng(0)
    size = max(4.2, 1 + 1.6 * d)
    figure, axes = plt.subplots(d, d, figsize=(size, size), squeeze=False, layout="constrained")
    pooled = np.vstack(list(samples.values()))
    gaps = [_gap_between_levels(column) for column in pooled.T]
    low, high = np.quantile(pooled, _SHOWN, axis=0)
    padding = np.maximum(0.04 * (high - low), 0.6 * np.array(gaps)) + (high == low)
    limits = np.c_[low - padding, high + padding]
    handles = []
    for (title, X), colour in zip(samples.items(), ("0.55", COLOURS[0])[-len(samples) :]):
        # Without jitter, all the draws at one pair of levels would hide behind one point.
        jittered = X + rng.uniform(-0.3, 0.3, X.shape) * gaps
        for i in range(d):
            bins = np.arange(low[i] - gaps[i] / 2, high[i] + gaps[i], gaps[i]) if gaps[i] else _BINS
            axes[i, i].hist(
                X[:, i], bins, range=limits[i], density=True, histtype="step", color=colour, lw=1.4
            )
            for j in range(i):
                axes[i, j].plot(
                    jittered[:, j], jittered[:, i], ".", color=colour, ms=2.5, alpha=0.45
                )
        handles.append(plt.Line2D([], [], marker="o", linestyle="", color=colour, label=title))
    for (i, j), ax in np.ndenumerate(axes):
        ax.set_visible(j <= i)
        _label_axis(ax.xaxis, names[j], labels[j], outer=i == d - 1)
        ax.set_xlim(limits[j])
        if i == j:
            ax.set_yticks([])
        else:
            _label_axis(ax.yaxis, names[i], labels[i], outer=j == 0)
            ax.set_ylim(limits[i])
    figure.legend(handles=handles, loc="upper right", frameon=False)
    return figure


def _gap_between_levels(column: Array) -> float:
    """Return the least gap between the values of a discrete column, and 0 for any other."""
    levels = np.unique(column)
    return np.diff(levels).min() if 1 < len(levels) <= _MOST_LEVELS else 0


def _label_axis(axis: Any, name: str, labels: list[Any] | None, outer: bool) -> None:
    """Set the ticks of a panel's axis. Only an axis on the `outer` edge shows any text."""
    if labels is not None:
        slant = {"rotation": 45, "ha": "right"} if axis.axis_name == "x" and len(labels) > 3 else {}
        axis.set_ticks(range(len(labels)), [str(label) for label in labels], **PLAIN_TEXT, **slant)
    if outer:
        axis.set_label_text(name, **PLAIN_TEXT)
    else:
        axis.set_tick_params(label1On=False)
