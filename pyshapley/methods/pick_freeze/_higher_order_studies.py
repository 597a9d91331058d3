"""The studies of `sobol` and `sobolSalt`."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from ...designs._pick_freeze import by_row
from ...display._printing import format_numbers
from ...models._responses import Responses
from ...study._declaration import result, stored_as
from ...study._study import Titles
from ...study._tables import make_table
from ...uncertainty._statistic import Statistic
from ...uncertainty._summary import Summary
from ._centring import kept_mean
from ._higher_order_designs import saltelli_statistic, subsets_statistic
from ._studies import TwoSampleStudy


class _HigherOrders(TwoSampleStudy):
    """What the studies of `sobol` and `sobolSalt` share."""

    def _summary(self, estimator: Statistic) -> Summary:
        """The estimates, with intervals only if there are bootstrap draws."""
        if self.nboot:
            return self._bootstrap(estimator)
        return Summary({"original": estimator.estimate()})


def _part(summary: Summary, tables: slice, rows: slice) -> Summary:
    """The summary of some rows of some tables."""
    columns = {name: values[tables, rows] for name, values in summary.columns.items()}
    replicates = None if summary.replicates is None else summary.replicates[:, tables, rows]
    return Summary(columns, summary.interval, replicates)


@stored_as("decomposition")
@dataclass(eq=False, repr=False, kw_only=True)
class DecompositionStudy(_HigherOrders):
    """What `sobol` returns. `S` has a row for each subset, and is None if they were listed.

    Examples
    --------
    >>> X1, X2 = np.random.default_rng(0).normal(size=(2, 100, 2))
    >>> list(ps.sobol(lambda X: X[:, 0], X1, X2, order=2).V.index)
    ['global', 'X1', 'X2', 'X1*X2']
    """

    order: int | list[list[int]]
    """The largest size of subset, or the subsets."""
    V: pd.DataFrame = result()
    """The output's variance, then that of its conditional mean given each subset."""
    D: pd.DataFrame = result()
    """The variance of each subset's term in the ANOVA decomposition."""

    @property
    def _titles(self) -> Titles:
        if isinstance(self.order, list):
            return {"V": ("Variances of the conditional means", "Variance")}
        return {"S": ("Sobol indices", "Sobol' index")}

    def _estimate(self, responses: Responses) -> None:
        """Set `V`, `D` and `S`, which are the three tables of `subsets_statistic`.

        If the subsets were listed, some of their parts may be missing. The decomposition cannot be
        formed then, and only `V` is set.
        """
        n, listed = len(self.X1), isinstance(self.order, list)
        y, offset = by_row(responses.scaled, n), responses.centre / responses.unit
        subsets = subsets_of(self.order, len(self.colnames))
        if self.sound:
            shown = slice(1) if listed else slice(2, 3)
            offset = kept_mean(lambda y, m: subsets_statistic(y, subsets, m), y, offset, shown)
        summary = self._summary(subsets_statistic(y, subsets, offset))
        if not listed:
            self._tabulate(_part(summary, slice(2, 3), slice(1, None)), responses)
        with np.errstate(over="ignore", invalid="ignore"):
            columns = {
                k: responses.widened(v * responses.unit**2) for k, v in summary.columns.items()
            }
        rows = self._plan.rows[1:] if listed else self._plan.rows  # without "global"
        self.V = make_table(
            {k: v[0] for k, v in columns.items()}, ["global", *rows], responses.outputs
        )
        if not listed:
            self.D = make_table({k: v[1, 1:] for k, v in columns.items()}, rows, responses.outputs)
        self.E, self.interval = responses.moments(np.ones(len(offset)))[0], summary.interval


def subsets_of(order: int | list[list[int]], d: int) -> list[list[int]]:
    """The subsets that `order` lists, or all with up to `order` inputs, smallest first."""
    if isinstance(order, list):
        return order
    return [list(subset) for size in range(order) for subset in combinations(range(d), size + 1)]


@stored_as("sobolSalt")
@dataclass(eq=False, repr=False, kw_only=True)
class SaltelliStudy(_HigherOrders):
    """What `sobolSalt` returns.

    Examples
    --------
    >>> X1, X2 = np.random.default_rng(0).normal(size=(2, 100, 2))
    >>> list(ps.sobolSalt(lambda X: X[:, 0], X1, X2, "B").S2.index)
    ['X1X2']
    """

    scheme: str
    """The design: "A", or "B", which also gives `S2`."""
    T: pd.DataFrame = result()
    """The total indices."""
    S2: pd.DataFrame = result()
    """The second-order indices."""

    @property
    def _titles(self) -> Titles:
        pairs = {"S2": ("Second order subset indices:", "Second-order")}
        titles = {"S": ("First order indices:", "First-order"), "T": ("Total indices:", "Total")}
        return titles | (pairs if self.scheme == "B" and len(self.colnames) > 1 else {})

    def _estimate(self, responses: Responses) -> None:
        """Cut the one table of `saltelli_statistic` into `S`, `T` and, in scheme "B", `S2`."""
        y, d = by_row(responses.scaled, len(self.X1)), len(self.colnames)
        summary = self._summary(saltelli_statistic(y, d))
        self.interval, self.replicates = summary.interval, {}
        pairs = [*map("".join, combinations(self.colnames, 2))]
        starts, labels = (0, d, 2 * d), (self.colnames, self.colnames, pairs)
        for name, start, rows in zip(self._titles, starts, labels):
            part = _part(summary, slice(1), slice(start, start + len(rows)))
            columns = {k: responses.widened(v[0]) for k, v in part.columns.items()}
            setattr(self, name, make_table(columns, rows, responses.outputs))
            if part.replicates is not None:
                draws = responses.widened(part.replicates[:, 0])
                self.replicates[name] = draws if len(responses.live) > 1 else draws[..., 0]
        self.E, self.V = responses.moments(y[:, 0].var(axis=0))

    def _preamble(self) -> list[str]:
        variances = " ".join(format_numbers([V])[0] for V in np.ravel(self.V).tolist())
        return [*super()._preamble(), "", f"Model variance: {variances} "]
