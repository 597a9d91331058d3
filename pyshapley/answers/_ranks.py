"""Which places in the ranking are settled, for all the players at once."""

import numpy as np
import pandas as pd

from ..uncertainty._summary import normal_quantile


def ranks_of(shapley: pd.DataFrame, players: int, conf: float) -> pd.DataFrame:
    """The ranks of a table of Shapley effects that has so many rows for each output.

    The intervals are stretched until they hold all at once, by Bonferroni's inequality. One player
    is then surely above another if their intervals are apart, and a rank's bounds count the
    players that are surely above and below (Klein, Wright and Wieczorek 2020).
    """
    estimate, low, high = (
        shapley[column].to_numpy().reshape(-1, players)
        for column in ("original", "min. c.i.", "max. c.i.")
    )
    stretch = normal_quantile(1 - (1 - conf) / players) / normal_quantile(conf)
    low = np.nan_to_num(estimate - stretch * (estimate - low), nan=-np.inf)
    high = np.nan_to_num(estimate + stretch * (high - estimate), nan=np.inf)

    def exceeding(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """For each level, how many values of the same output are above it."""
        ordered = np.sort(values, axis=1)
        return players - np.array([np.searchsorted(*row, "right") for row in zip(ordered, levels)])

    columns = {
        "original": 1 + exceeding(estimate, estimate),
        "min. c.i.": 1 + exceeding(low, high),
        "max. c.i.": players - exceeding(-high, -low),
    }
    ranks = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, shapley.index)
    is_known = shapley["original"].notna()
    return ranks if is_known.all() else ranks.where(is_known, axis=0)
