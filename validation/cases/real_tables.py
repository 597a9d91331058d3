"""Real tables have no known effects, so two columns with known ones are added to each.

A *decoy* is unrelated to everything, and has the effect 0. A *planted* column is independent of the
other inputs and is added to the output, so that its effect is its share of the variance.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

import pyshapley as ps

from .tables import Random


def _shuffled(table: pd.DataFrame, r: Random) -> pd.Series:
    """A column of the table that repeats some value or is numbers, in a random order."""
    usable = [k for k, v in table.items() if v.dtype.kind == "f" or v.nunique() < len(v) / 2]
    column = table[r.choice(usable)].dropna() if usable else pd.Series(r.random(len(table)))
    return pd.Series(r.permutation(np.resize(column.to_numpy(), len(table))))


DECOYS: dict[str, Callable[[pd.DataFrame, Random], object]] = {
    "a shuffled column": _shuffled,
    "numbers": lambda table, r: r.lognormal(size=len(table)),
    "counts": lambda table, r: r.poisson(3, len(table)),
    "booleans": lambda table, r: r.random(len(table)) < 0.3,
    "few labels": lambda table, r: r.choice([*"abcd"], len(table)),
    "many labels": lambda table, r: [f"L{i}" for i in r.integers(len(table) // 4, size=len(table))],
    "ordered labels": lambda table, r: pd.cut(r.random(len(table)), 6),
    "dates": lambda table, r: pd.to_datetime(r.integers(15000, 19000, len(table)), unit="D"),
    "durations": lambda table, r: pd.to_timedelta(r.exponential(size=len(table)), "h"),
}


class Planted(NamedTuple):
    """A table with the columns `decoy` and `planted`, and the output y = own + slope * planted."""

    X: pd.DataFrame
    own: np.ndarray
    slope: float

    @property
    def y(self) -> np.ndarray:
        return self.own + self.slope * self.X["planted"].to_numpy()

    def share(self, study: ps.DataStudy) -> float:
        """The planted column's share of the variance, among the rows that a study has kept."""
        planted = pd.DataFrame(study.X, columns=study.colnames)["planted"]
        kept = self.X["planted"].isin(planted).to_numpy()
        return float(self.slope**2 / (self.slope**2 + self.own[kept].var(ddof=1)))


def with_known_columns(table: pd.DataFrame, output: str, decoy: str, r: Random) -> Planted:
    """Add a decoy of that type, and a planted column with 5% to 40% of the variance."""
    table = table[np.isfinite(table[output])].reset_index(drop=True)
    X, own = table.drop(columns=output), table[output].to_numpy(float)
    X = X.assign(decoy=DECOYS[decoy](X, r), planted=r.normal(size=len(X)))
    share = r.uniform(0.05, 0.4)
    return Planted(X, own, own.std(ddof=1) * np.sqrt(share / (1 - share)))
