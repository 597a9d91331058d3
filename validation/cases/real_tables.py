"""Real tables have no known effects, so columns with known ones are added to each.

A *decoy* is unrelated to everything, and has the effect 0. A *planted* column is independent of the
other inputs and is added to the output, so that its effect is its share of the variance. Each comes
in two kinds: drawn afresh for each row, and *alike*, with the structure of the table's own columns.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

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


_FEWEST_GROUPS, _LEAST_CORRELATION = 10, 0.3


def structure_of(table: pd.DataFrame) -> tuple[str, Any]:
    """The table's groups of rows, or else its columns' lag-one autocorrelation, or else "none".

    It is judged apart from `shapleyData`, and more simply. A column makes groups if another is
    constant within them, or if they stand together.
    """
    levels = table.apply(lambda column: pd.factorize(column, use_na_sentinel=False)[0])
    counts = levels.nunique().sort_values(ascending=False, kind="stable")
    for name in counts.index[counts.between(_FEWEST_GROUPS, len(table) / 2)]:
        group, others = levels[name], levels.loc[:, counts > 1].drop(columns=name)
        stands_together = np.count_nonzero(np.diff(group)) + 1 == counts[name]
        if stands_together or (others.groupby(group).nunique().max() == 1).any():
            return "groups", group.to_numpy()
    ranks = table.select_dtypes("number").rank().loc[:, lambda r: r.nunique() > 2]
    correlation = ranks.corrwith(ranks.shift()).median() if ranks.size else 0
    return ("series", min(correlation, 0.98)) if correlation > _LEAST_CORRELATION else ("none", 0)


def alike(structure: tuple[str, Any], n: int, r: Random) -> np.ndarray:
    """A standard normal column that is constant within the groups, or as smooth as the series."""
    kind, value = structure
    if kind == "groups":
        return r.normal(size=n)[value]
    return lfilter([np.sqrt(1 - value**2)], [1, -value], r.normal(size=n + 200))[200:]


class Planted(NamedTuple):
    """A table with decoys and planted columns, and the output y = own + planted @ slopes."""

    X: pd.DataFrame
    own: np.ndarray
    slopes: pd.Series
    structure: str

    @property
    def y(self) -> np.ndarray:
        return self.own + self.X[self.slopes.index].to_numpy() @ self.slopes.to_numpy()

    @property
    def truth(self) -> pd.Series:
        shares = self.slopes**2 / (np.sum(self.slopes**2) + self.own.var(ddof=1))
        return shares.reindex(
            [*self.X.filter(regex="^decoy( alike)?$"), *shares.index], fill_value=0
        )


def with_known_columns(table: pd.DataFrame, output: str, decoy: str, r: Random) -> Planted:
    """Add a decoy of that type, one alike, and two planted columns with 5% to 25% each."""
    table = table[np.isfinite(table[output])].reset_index(drop=True)
    X, own = table.drop(columns=output), table[output].to_numpy(float)
    structure, n = structure_of(table.drop(columns="rownames", errors="ignore")), len(X)
    X = X.assign(decoy=DECOYS[decoy](X, r), planted=r.normal(size=n))
    X["decoy alike"], X["planted alike"] = alike(structure, n, r), alike(structure, n, r)
    shares = pd.Series(r.uniform(0.05, 0.25, 2), ["planted", "planted alike"])
    return Planted(X, own, own.std(ddof=1) * np.sqrt(shares / (1 - shares.sum())), structure[0])
