"""The effects of pairs of inputs, as a heat map."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ._plots import new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}
_LEAST_SCALE = 0.05  # so that noise about 0 does not look like a pattern


def pair_effects(table: pd.DataFrame, names: list[str], ax: Any) -> "Axes":
    """A row of `table` for each pair, in the order of `itertools.combinations`."""
    d, room = len(names) - 1, 0.07 * max(map(len, names))
    ax = new_axes(3.4 + 0.5 * d + room, 2.2 + 0.5 * d + room / 2) if ax is None else ax
    first, second = np.triu_indices(d + 1, 1)
    values = np.full((d, d), np.nan)
    values[second - 1, first] = table["original"]
    scale = max(np.abs(np.nan_to_num(values)).max(), _LEAST_SCALE)
    image = ax.imshow(values, cmap="RdBu_r", vmin=-scale, vmax=scale)
    clear = (table["min. c.i."] > 0) | (table["max. c.i."] < 0)
    for i, j, value, is_clear in zip(first, second - 1, table["original"], clear):
        text = f"{round(value, 2) + 0:.2f}"
        colour = "white" if abs(value) > 0.6 * scale else "black"
        ax.text(
            i, j, text if is_clear else f"({text})", ha="center", va="center", color=colour, size=8
        )
    ax.set_xticks(range(d), names[:-1], rotation=45, ha="right", rotation_mode="anchor", **_PLAIN)
    ax.set_yticks(range(d), names[1:], **_PLAIN)
    ax.spines[:].set_visible(False)
    ax.set_xlabel("In brackets, the interval holds 0", size=8)
    ax.figure.colorbar(image, ax=ax, label="Shapley-Owen effect")
    return ax
