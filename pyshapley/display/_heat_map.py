"""The Shapley-Owen effects of pairs of inputs, as a heat map."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ._plots import PLAIN_TEXT, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEAST_SCALE = 0.05  # so that noise about 0 does not look like a pattern


def pair_effects(table: pd.DataFrame, names: list[str], ax: Any) -> "Axes":
    """Draw the effects of pairs as a lower triangle, in brackets where the interval holds 0.

    `table` has a row for each pair of `names`, in the order of `itertools.combinations`.
    """
    side = len(names) - 1  # in cells
    if ax is None:
        label_inches = 0.07 * max(map(len, names))
        ax = new_axes(3.4 + 0.5 * side + label_inches, 2.2 + 0.5 * side + label_inches / 2)
    first, second = np.triu_indices(len(names), 1)
    values = np.full((side, side), np.nan)
    values[second - 1, first] = table["original"]
    scale = max(np.abs(np.nan_to_num(values)).max(), _LEAST_SCALE)
    image = ax.imshow(values, cmap="RdBu_r", vmin=-scale, vmax=scale)
    excludes_zero = (table["min. c.i."] > 0) | (table["max. c.i."] < 0)
    for i, j, value, is_significant in zip(first, second - 1, table["original"], excludes_zero):
        text = f"{round(value, 2) + 0:.2f}"  # adding 0 turns -0.0 into 0.0
        if not is_significant:
            text = f"({text})"
        colour = "white" if abs(value) > 0.6 * scale else "black"
        ax.text(i, j, text, ha="center", va="center", color=colour, size=8)
    ax.set_xticks(
        range(side), names[:-1], rotation=45, ha="right", rotation_mode="anchor", **PLAIN_TEXT
    )
    ax.set_yticks(range(side), names[1:], **PLAIN_TEXT)
    ax.spines[:].set_visible(False)
    ax.set_xlabel("In brackets, the interval holds 0", size=8)
    ax.figure.colorbar(image, ax=ax, label="Shapley-Owen effect")
    return ax
