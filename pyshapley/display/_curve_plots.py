"""The mean output against each input, with its band, above the input's density."""

from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ._panels import room_for
from ._plots import COLOURS, PLAIN_TEXT

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_IN_A_ROW, _BINS = 4, 24
_DENSITY_HEIGHT = 0.2  # of a panel


def curve_panels(curves: pd.DataFrame, sample: pd.DataFrame, label: str, ax: Any) -> "Axes":
    """Draw a panel for each input of the `curves`, all on one scale, and return the first."""
    names = list(curves["input"].unique())
    rows = -(-len(names) // _IN_A_ROW)
    across = -(-len(names) // rows)
    figure, place = room_for(ax, max(3.0 * across + 0.6, 4.5), 2.9 * rows)
    drawn: list[Any] = []
    for name, cell in zip(names, place.subgridspec(rows, across)):
        drawn.append(figure.add_subplot(cell, sharey=drawn[0] if drawn else None))
        _draw_curve(curves[curves["input"] == name], sample[name].dropna(), drawn[-1])
        drawn[-1].set_xlabel(fill(name, 32), **PLAIN_TEXT)
        is_leftmost = (len(drawn) - 1) % across == 0
        drawn[-1].set_ylabel(label * is_leftmost, **PLAIN_TEXT)
        drawn[-1].tick_params(labelleft=is_leftmost)
    low, high = curves["min. c.i."].min(), curves["max. c.i."].max()
    if high > low:  # the densities get the strip under the lowest curve
        drawn[0].set_ylim(low - 1.5 * _DENSITY_HEIGHT * (high - low), high + 0.05 * (high - low))
    return drawn[0]


def _draw_curve(curve: pd.DataFrame, draws: pd.Series, ax: Any) -> None:
    bounds, strip = (curve["min. c.i."], curve["max. c.i."]), ax.get_xaxis_transform()
    is_labelled = draws.dtype == "category"
    at = np.arange(len(curve)) if is_labelled else curve["value"].to_numpy(float)
    if is_labelled or draws.nunique() <= len(curve):
        ax.vlines(at, *bounds, color=COLOURS[0])
        ax.plot(at, curve["original"], "o", color=COLOURS[0], ms=4)
        counts = draws.astype(object).value_counts().reindex(curve["value"]).fillna(0).to_numpy()
        width = 0.6 * np.diff(at).min(initial=np.ptp(at) or 1)
    else:
        ax.fill_between(at, *bounds, color=COLOURS[0], alpha=0.25, linewidth=0)
        ax.plot(at, curve["original"], color=COLOURS[0])
        counts, edges = np.histogram(draws, _BINS, (at[0], at[-1]))
        counts = np.convolve(np.pad(counts, 1, "edge"), [0.25, 0.5, 0.25], "valid")
        at, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    ax.bar(
        at,
        _DENSITY_HEIGHT * counts / max(counts.max(), 1),
        width,
        color="0.85",
        transform=strip,
        zorder=0,
    )
    if is_labelled:
        labels = [str(value) for value in curve["value"]]
        slant = {"rotation": 55, "ha": "right"} if sum(map(len, labels)) > 28 else {}
        ax.set_xticks(at, labels, **PLAIN_TEXT, **slant)
