"""Generated tables with the faults of real ones, and their true indices.

Each function takes a generator and returns a `TableCase`, whose `arguments` are what the table
cannot show. The truths are closed forms, or sums over
a finite law.
"""

from collections.abc import Callable, Mapping
from functools import cache, partial
from itertools import combinations
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.stats import zscore

from ._case import TABLES

Random = np.random.Generator
Truth = dict[str, Any]  # each input's three indices, or one number if they are equal


class TableCase(NamedTuple):
    X: pd.DataFrame
    y: np.ndarray
    truth: Truth
    arguments: Mapping[str, Any] = MappingProxyType({})
    declared: Mapping[str, Any] = MappingProxyType({})
    """The clusters or the series, as a user who knew of them would declare them."""

    @property
    def indices(self) -> pd.DataFrame:
        """The truth, with a row for each input and a column for each table."""
        rows = [np.broadcast_to(each, 3) for each in self.truth.values()]
        return pd.DataFrame(rows, list(self.truth), list(TABLES))


def indices_of(names: list[str], closed: Callable[[set[str]], float]) -> Truth:
    """The three indices from the `closed` ones, Var E[y | X_u] / Var(y), by their definitions."""
    d, worth = len(names), cache(closed)

    def gain(name: str, size: int) -> float:
        """The mean gain of an input that joins `size` others."""
        subsets = map(frozenset, combinations([other for other in names if other != name], size))
        return float(np.mean([worth(u | {name}) - worth(u) for u in subsets]))

    gains = {name: [gain(name, size) for size in range(d)] for name in names}
    return {name: (np.mean(each), each[0], each[-1]) for name, each in gains.items()}


def linear_truth(names: list[str], cov: np.ndarray, slopes: Any, noise: float) -> Truth:
    """For a linear model of normal inputs, whose covariance may be singular."""
    with_y = cov @ slopes

    def closed(u: set[str]) -> float:
        held = [names.index(name) for name in u]
        inverse = np.linalg.pinv(cov[np.ix_(held, held)], hermitian=True, rtol=1e-10)
        return with_y[held] @ inverse @ with_y[held] / (with_y @ slopes + noise**2)

    return indices_of(names, closed)


def finite_truth(cells: pd.DataFrame, chance: np.ndarray, mean: np.ndarray, rest: float) -> Truth:
    """For inputs that take the rows of `cells`, where y has that `mean` and the variance `rest`."""
    centred = mean - chance @ mean

    def closed(u: set[str]) -> float:
        group = cells.groupby([*u]).ngroup().to_numpy() if u else np.zeros(len(cells), int)
        totals, chances = np.bincount(group, chance * centred), np.bincount(group, chance)
        return np.sum(totals**2 / chances) / (chance @ centred**2 + rest)

    return indices_of(list(cells), closed)


def ordinary(r: Random, n: int | None = None) -> TableCase:
    """Correlated columns, some of them skewed or rounded, and a noisy linear response."""
    n, d = n or int(np.exp(r.uniform(np.log(60), np.log(2000)))), r.integers(3, 8)
    loadings = r.normal(size=(d, 2)) * r.uniform(0.2, 1.2)
    cov = loadings @ loadings.T + np.eye(d)
    # The eigenvalue 1 is repeated, so NumPy's default, an SVD, would let round-off pick its axes.
    z = r.multivariate_normal(np.zeros(d), cov, n, method="cholesky")
    slopes = r.normal(size=d) * (r.random(d) < 0.7)
    slopes[0] = 1
    noise = np.sqrt(slopes @ cov @ slopes) * r.uniform(0.3, 1.2)
    names = [f"x{i + 1}" for i in range(d)]
    X = pd.DataFrame(z, columns=names).assign(x2=np.exp(z[:, 1] / 2), x3=z[:, 2].round(1))
    X["colour"] = r.choice(["red", "green", "blue"], n)
    truth = linear_truth(names, cov, slopes, noise) | {"colour": 0}
    return TableCase(X, z @ slopes + noise * r.normal(size=n), truth)


def short(r: Random) -> TableCase:
    return ordinary(r, int(r.integers(20, 50)))


def sorted_rows(r: Random) -> TableCase:
    """An ordinary table that is sorted by its output, by a number, or by a label and a number."""
    X, y, truth, *_ = ordinary(r)
    keys = [["y"], ["x1"], ["x3"], ["colour", "x1"], ["colour", "y"]][r.integers(5)]
    table = X.assign(y=y).sort_values(keys).reset_index(drop=True)
    return TableCase(table.drop(columns="y"), table["y"].to_numpy(), truth)


def factorial(r: Random) -> TableCase:
    grid = pd.MultiIndex.from_product([range(3), range(4), range(4)], names=[*"abc"])
    cells = grid.to_frame(index=False)
    mean = r.normal(size=3)[cells["a"]] + 0.5 * cells["b"] + 0.5 * (cells["a"] == 0) * cells["c"]
    truth = finite_truth(cells, np.full(48, 1 / 48), mean.to_numpy(), 0.25)
    X = cells.assign(a=cells["a"].map("dose {}".format))
    return TableCase(X, mean.to_numpy() + 0.5 * r.normal(size=48), truth)


def _beside(r: Random, other: Any) -> TableCase:
    x = r.normal(size=300)
    X, truth = pd.DataFrame({"x": x, "other": other}), {"x": 1 / 1.09, "other": 0}
    return TableCase(X, x + 0.3 * r.normal(size=300), truth)


def _dates(days: np.ndarray) -> pd.DatetimeIndex:
    return pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")


def unrelated_labels(r: Random) -> TableCase:
    return _beside(r, [f"L{i}" for i in r.integers(r.choice([60, 100]), size=300)])


def unrelated_dates(r: Random) -> TableCase:
    return _beside(r, _dates(r.integers(365, size=300)))


def trend_in_dates(r: Random) -> TableCase:
    u = r.random(300)
    X = pd.DataFrame({"when": _dates(1000 * u), "x": r.normal(size=300)})
    y = np.sqrt(12) * u + 0.3 * r.normal(size=300)
    return TableCase(X, y, {"when": 1 / 1.09, "x": 0})


def shares(r: Random) -> TableCase:
    """E[x1 | X_u] is what X_u leaves, over the number of free shares, which is linear."""
    names = [f"x{i + 1}" for i in range(8)]
    X = pd.DataFrame(r.dirichlet([0.5] * 8, 1000), columns=names)
    truth = linear_truth(names, np.eye(8) - 1 / 8, np.eye(8)[0], 0)
    return TableCase(X, X["x1"].to_numpy(), truth)


def total_and_copy(r: Random) -> TableCase:
    """Three parts with their total, and one of them again in other units."""
    names, mix = ["a", "b", "c", "total", "a in feet"], np.r_[np.eye(3), [[1, 1, 1], [3.28, 0, 0]]]
    X = pd.DataFrame(r.normal(size=(500, 3)) @ mix.T, columns=names)
    slopes = np.array([1, -0.5, 0, 0.5, 0])
    truth = linear_truth(names, mix @ mix.T, slopes, 0.5)
    return TableCase(X, X.to_numpy() @ slopes + 0.5 * r.normal(size=500), truth)


def ratio(r: Random) -> TableCase:
    """A body mass index beside the weight and the height, and an output linear in logarithms."""
    names, mix = ["weight", "height", "index"], np.array([[0.15, 0.08], [0, 0.06], [0.15, -0.04]])
    logs, slopes = r.normal(size=(500, 2)) @ mix.T, np.array([0, 5.0, 5.0])
    X = pd.DataFrame(np.exp(logs) * [70, 1.7, 70 / 1.7**2], columns=names)
    truth = linear_truth(names, mix @ mix.T, slopes, 0.3)
    return TableCase(X, logs @ slopes + 0.3 * r.normal(size=500), truth)


def indicator_columns(r: Random) -> TableCase:
    """A category of four labels, given as four columns of 0 and 1."""
    cells, chance = pd.DataFrame(np.eye(4, dtype=bool), columns=[*"abcd"]), np.arange(1, 5) / 10
    effects, drawn = r.normal(size=4), r.choice(4, 500, p=chance)
    X, y = cells.iloc[drawn].reset_index(drop=True), effects[drawn] + 0.5 * r.normal(size=500)
    return TableCase(X, y, finite_truth(cells, chance, effects, 0.25))


def hidden_interaction(r: Random) -> TableCase:
    x = r.uniform(-1, 1, (500, 10))
    truth = dict(zip(map(str, range(1, 11)), [(1 / 15, 0, 0.2)] * 3 + [0.8] + [0] * 6))
    y = np.sign(x[:, :3].prod(axis=1)) + np.sqrt(12) * x[:, 3]
    return TableCase(pd.DataFrame(x, columns=[*truth]), y, truth)


def ripple(r: Random) -> TableCase:
    x = r.random((300, 6))
    y = np.sqrt(2) * np.sin(24 * np.pi * x[:, 0]) + np.sqrt(12) * x[:, 1] + r.normal(size=300) / 2
    truth = dict(zip([f"x{i + 1}" for i in range(6)], [4 / 9] * 2 + [0] * 4))
    return TableCase(pd.DataFrame(x, columns=[*truth]), y, truth)


def series(r: Random) -> TableCase:
    z = lfilter([np.sqrt(1 - 0.98**2)], [1, -0.98], r.normal(size=(1500, 4)), axis=0)[500:]
    X, y = pd.DataFrame(z[:, :3], columns=[*"abc"]), z @ [1, 0.5, 0, 0.5]
    return TableCase(X, y, {"a": 2 / 3, "b": 1 / 6, "c": 0}, declared={"serial": True})


def crossed(r: Random) -> TableCase:
    scenario, policy = np.divmod(r.permutation(1000), 20)
    X = pd.DataFrame({"u": r.normal(size=50)[scenario], "l": r.normal(size=20)[policy]})
    clusters = pd.DataFrame({"scenario": scenario, "policy": policy})
    return TableCase(
        X, X.sum(axis=1).to_numpy(), {"u": 0.5, "l": 0.5}, declared={"clusters": clusters}
    )


def subjects(r: Random) -> TableCase:
    subject = np.repeat(np.arange(60), 10)
    age, unused, level = r.normal(size=(3, 60))[:, subject]
    X = pd.DataFrame({"age": age, "unused": unused, "dose": r.normal(size=600)})
    y = age + X["dose"].to_numpy() + 0.8 * level + 0.6 * r.normal(size=600)
    truth = {"age": 1 / 3, "unused": 0, "dose": 1 / 3}
    return TableCase(X, y, truth, declared={"clusters": subject})


def clusters_in_order(r: Random) -> TableCase:
    """Each column has a part that its cluster shares, so that no value repeats."""
    site = np.repeat(np.arange(40), r.integers(10, 30, 40))
    z = np.sqrt(0.8) * r.normal(size=(40, 4))[site] + np.sqrt(0.2) * r.normal(size=(len(site), 4))
    X, y = pd.DataFrame(z[:, :3], columns=[*"abc"]), z @ [1, 0.5, 0, 0.5]
    return TableCase(X, y, {"a": 2 / 3, "b": 1 / 6, "c": 0}, declared={"clusters": site})


def scenarios(r: Random, policies: int, years: int, is_shuffled: bool) -> TableCase:
    """Each scenario under every policy and in every year, with the variances 1, 2/3 and 1/3.

    At random, the scenarios have a column of names, and their draws are rounded.
    """
    count = int(r.choice([40, 100, 200] if policies * years <= 10 else [40, 60]))
    scenario, policy, year = np.indices((count, policies, years)).reshape(3, -1)
    draws = r.normal(size=(count, 3)).round(r.choice([2, 12]))
    X = pd.DataFrame(draws[scenario], columns=[*"abc"])
    y, parts = X["a"].to_numpy(), {"a": 1.0, "b": 0.0, "c": 0.0}
    if policies > 1:
        X["policy"], parts["policy"] = [f"P{i}" for i in policy], 2 / 3
        y = y + np.sqrt(2 / 3) * zscore(r.normal(size=policies))[policy]
    if years > 1:
        X["year"], parts["year"] = 2025 + year, 1 / 3
        y = y + np.sqrt(1 / 3) * zscore(year)
    if r.random() < 0.5:
        X["scenario"] = [f"S{i}" for i in scenario]
    outermost = (scenario, policy, year)[r.integers(3)]
    order = r.permutation(len(X)) if is_shuffled else np.argsort(outermost, kind="stable")
    truth = {name: part / sum(parts.values()) for name, part in parts.items()}
    declared = {"clusters": "scenario" if "scenario" in X else scenario[order]}
    return TableCase(X.iloc[order].reset_index(drop=True), y[order], truth, declared=declared)


def survey(r: Random) -> TableCase:
    """Rows are drawn more often where their first input, or their output, is large."""
    z = r.normal(size=(3000, 4))
    y = z @ [1, 1, 0, 0.7]
    chance = np.where(np.abs(z[:, 0]) > 1, 0.5, 0.12) * np.where(y > 1, 2, 1)
    drawn = r.random(3000) < chance
    X, truth = pd.DataFrame(z[drawn, :3], columns=[*"abc"]), {"a": 1 / 2.49, "b": 1 / 2.49, "c": 0}
    return TableCase(X, y[drawn], truth, {"weights": 1 / chance[drawn]})


def absent_by_design(r: Random) -> TableCase:
    """The momentum is absent exactly where the optimiser is the one that has none."""
    cells = pd.DataFrame(
        [("adam", -1.0), *((name, m / 100) for name in ("sgd", "rmsprop") for m in range(100))],
        columns=["optimiser", "momentum"],
    )
    chance = np.r_[1 / 3, np.full(200, 1 / 300)]
    mean = np.where(cells["optimiser"] == "adam", 2, cells["momentum"] - (cells.index > 100))
    drawn, rate = r.choice(len(cells), 600, p=chance), r.normal(size=600)
    X = cells.iloc[drawn].reset_index(drop=True).replace(-1.0, np.nan).assign(rate=rate)
    truth = finite_truth(cells, chance, mean, 0.25)
    truth["rate"] = 1 - sum(each[0] for each in truth.values())
    return TableCase(X, mean[drawn] + 0.5 * rate, truth)


def _two_categories(r: Random, chance: np.ndarray) -> TableCase:
    a, b = np.nonzero(chance)
    cells, chance = pd.DataFrame({"a": a, "b": b}), chance[a, b] / chance.sum()
    mean = r.normal(size=30)[a] + 0.5 * r.normal(size=30)[b]
    drawn, x = r.choice(len(cells), 1000, p=chance), r.normal(size=1000)
    X = cells.iloc[drawn].reset_index(drop=True).map("L{}".format).assign(x=x)
    truth = finite_truth(cells, chance, mean, 0.5)
    truth["x"] = (1 - sum(each[0] for each in truth.values())) / 2
    return TableCase(X, mean[drawn] + 0.5 * (x + r.normal(size=1000)), truth)


def tied_labels(r: Random) -> TableCase:
    """Each label of a goes with three of b, apart from a tenth of the rows."""
    partners = sum(np.eye(30)[r.permutation(30)] * share for share in (0.6, 0.2, 0.1))
    return _two_categories(r, partners + 0.1 / 30)


def nested_labels(r: Random) -> TableCase:
    return _two_categories(r, np.eye(30)[r.permutation(30) % r.choice([6, 10, 15])])


def with_its_index(r: Random) -> TableCase:
    """A file that was sorted by its output, and read with its index and a column of names."""
    X, y, truth, *_ = ordinary(r, 300)
    X = X.iloc[np.argsort(y)].reset_index(drop=True).reset_index(names="Unnamed: 0")
    return TableCase(X.assign(name=[f"case {i}" for i in range(300)]), np.sort(y), truth)


KINDS: dict[str, Callable[[Random], TableCase]] = {
    "Ordinary": ordinary,
    "Ordinary, sorted": sorted_rows,
    "20 to 50 rows": short,
    "A factorial of 48 rows": factorial,
    "Unrelated labels": unrelated_labels,
    "Unrelated dates": unrelated_dates,
    "A trend in dates": trend_in_dates,
    "Shares of a whole": shares,
    "A total and a copy": total_and_copy,
    "A ratio": ratio,
    "Indicator columns": indicator_columns,
    "A hidden interaction": hidden_interaction,
    "A fine ripple": ripple,
    "Series": series,
    "Crossed clusters": crossed,
    "Subjects": subjects,
    "Clusters in order": clusters_in_order,
    **{
        f"Scenarios by {name}, {order}": partial(
            scenarios, policies=policies, years=years, is_shuffled=order == "shuffled"
        )
        for name, policies, years in [
            ("10 policies", 10, 1),
            ("3 policies", 3, 1),
            ("years", 1, 10),
            ("both", 3, 8),
        ]
        for order in ("sorted", "shuffled")
    },
    "Survey weights": survey,
    "Absent by design": absent_by_design,
    "Tied labels": tied_labels,
    "Nested labels": nested_labels,
    "With its index": with_its_index,
}
