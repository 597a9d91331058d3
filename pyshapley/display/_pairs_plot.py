"""A law's draws, pair by pair, over its data."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._arrays import Array
from ._plots import COLOURS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_SHOWN = (0.002, 0.998)  # quantiles, so that one far draw does not flatten a panel


def pairs(samples: dict[str, Array], names: list[str], labels: list[list[Any] | None]) -> "Figure":
    """The last sample lies on top. A column with `labels` holds their places."""
    import matplotlib.pyplot as plt

    d, rng = len(names), np.random.default_rng(0)
    size = max(4.2, 1 + 1.6 * d)
    figure, axes = plt.subplots(d, d, figsize=(size, size), squeeze=False, layout="constrained")
    pooled = np.vstack(list(samples.values()))
    gaps = [np.diff(levels).min() if 1 < len(levels := np.unique(c)) <= 30 else 0 for c in pooled.T]
    low, high = np.quantile(pooled, _SHOWN, axis=0)
    room = np.maximum(0.04 * (high - low), 0.6 * np.array(gaps)) + (high == low)
    limits, handles = np.c_[low - room, high + room], []
    for (title, X), colour in zip(samples.items(), ("0.55", COLOURS[0])[-len(samples) :]):
        spread = X + rng.uniform(-0.3, 0.3, X.shape) * gaps  # classes would hide behind one point
        for i in range(d):
            bins = np.arange(low[i] - gaps[i] / 2, high[i] + gaps[i], gaps[i]) if gaps[i] else 30
            axes[i, i].hist(
                X[:, i], bins, range=limits[i], density=True, histtype="step", color=colour, lw=1.4
            )
            for j in range(i):
                axes[i, j].plot(spread[:, j], spread[:, i], ".", color=colour, ms=2.5, alpha=0.45)
        handles.append(plt.Line2D([], [], marker="o", linestyle="", color=colour, label=title))
    for (i, j), ax in np.ndenumerate(axes):
        ax.set_visible(j <= i)
        _dress(ax.xaxis, names[j], labels[j], outer=i == d - 1)
        ax.set_xlim(limits[j])
        if i == j:
            ax.set_yticks([])
        else:
            _dress(ax.yaxis, names[i], labels[i], outer=j == 0)
            ax.set_ylim(limits[i])
    figure.legend(handles=handles, loc="upper right", frameon=False)
    return figure


def _dress(axis: Any, name: str, labels: list[Any] | None, outer: bool) -> None:
    if labels is not None:
        slant = {"rotation": 45, "ha": "right"} if axis.axis_name == "x" and len(labels) > 3 else {}
        axis.set_ticks(range(len(labels)), [str(label) for label in labels], **_PLAIN, **slant)
    if outer:
        axis.set_label_text(name, **_PLAIN)
    else:
        axis.set_tick_params(label1On=False)
