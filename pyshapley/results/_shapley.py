"""What the studies of Shapley effects on a model or a surrogate have in common."""

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from ._study import UNTOLD, Study, Titles


@dataclass(eq=False, repr=False, kw_only=True)
class ShapleyStudy(Study):
    """A study with Shapley effects and two Sobol' indices.

    Examples
    --------
    >>> isinstance(ps.shapleyEffects(None, [stats.norm()] * 2, 100), ps.ShapleyStudy)
    True
    """

    d: int
    """The number of inputs."""
    conf: float
    """The level of the intervals."""
    Shapley: pd.DataFrame = UNTOLD
    """The Shapley effects, which sum to 1."""
    SobolS: pd.DataFrame = UNTOLD
    """The full first-order indices."""
    SobolT: pd.DataFrame = UNTOLD
    """The independent total indices."""

    _TITLES: ClassVar[Titles] = {
        "Shapley": ("Shapley' effects:", "Shapley effect"),
        "SobolS": ("Full first order Sobol' indices:", "Full first-order"),
        "SobolT": ("Independent total Sobol' indices:", "Independent total"),
    }
