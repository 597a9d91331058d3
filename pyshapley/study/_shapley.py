"""What the studies of Shapley effects on a model or a surrogate have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from ..designs._shared import DESIGNS, AllCosts, SharedDesign
from ..display import _plots as plots
from ..display._heat_map import pair_effects
from ..display._printing import MANY_OUTPUTS, over_outputs, supported_digits
from ..models._responses import Responses
from ..uncertainty._summary import Summary
from ._declaration import result, setting
from ._study import Report, Study, Titles
from ._tables import make_table


@dataclass(eq=False, repr=False, kw_only=True)
class ShapleyStudy(Study):
    """A study with Shapley effects and two Sobol' indices.

    Examples
    --------
    >>> isinstance(ps.shapleyEffects(None, [stats.norm()] * 2, 100), ps.ShapleyStudy)
    True
    """

    d: int = setting(fixed=True)
    """The number of inputs."""
    conf: float = setting(check.share)
    """The level of the intervals."""
    Shapley: pd.DataFrame = result()
    """The Shapley effects, which sum to 1."""
    SobolS: pd.DataFrame = result()
    """The full first-order indices."""
    SobolT: pd.DataFrame = result()
    """The independent total indices."""

    _TITLES: ClassVar[Titles] = {
        "Shapley": ("Shapley' effects:", "Shapley effect"),
        "SobolS": ("Full first order Sobol' indices:", "Full first-order"),
        "SobolT": ("Independent total Sobol' indices:", "Independent total"),
    }


@dataclass(eq=False, repr=False, kw_only=True)
class MainStudy(ShapleyStudy):
    """What studies on shared designs have in common: groups, many outputs and a tolerance."""

    tol: float | None = setting(fixed=True)
    """The half-width at which sampling stops."""
    groups: dict[str, list[str]] | None = setting(fixed=True)
    """The inputs of each player, if groups were given."""
    aggregated: dict[str, pd.DataFrame] | None = result()
    """The three tables averaged over the outputs by their variances; None for one output."""

    def _is_trusted(self) -> bool:
        """Whether narrow intervals can be believed."""
        raise NotImplementedError

    def _results(self) -> dict[str, pd.DataFrame]:
        return super()._results() | {f"all {k}": v for k, v in (self.aggregated or {}).items()}

    def _aggregate(self, summary: Summary, responses: Responses) -> None:
        columns = {k: self._with_fixed(v) for k, v in summary.columns.items()}
        tables = {
            name: make_table({k: v[t] for k, v in columns.items()}, self._plan.rows, ["all"])
            for t, name in enumerate(self._TITLES)
        }
        self.aggregated = tables if len(responses.live) > 1 else None

    @property
    def converged(self) -> bool | None:
        """Whether every Shapley interval is within `tol` of its estimate; None without `tol`."""
        if self.tol is None or not self._told:
            return None
        return bool(self._half_width() <= self.tol and self._is_trusted())

    def _half_width(self) -> float:
        bounds = self.Shapley[["min. c.i.", "max. c.i."]]
        return bounds.sub(self.Shapley["original"], axis=0).abs().max(axis=None)

    def _progress(self) -> str:
        return f"the widest Shapley half-width is {self._half_width():.3g} for tol = {self.tol:g}"

    def _shown(self) -> dict[str, pd.DataFrame]:
        together = {
            f"{self._titles[name][0][:-1]}, all outputs weighted by their variances:": table
            for name, table in (self.aggregated or {}).items()
        }
        if len(self.outputs or []) <= MANY_OUTPUTS:
            return super()._shown() | together
        heading = f"Shapley' effects over the {len(self.outputs or [])} outputs:"
        return together | {heading: over_outputs(self.Shapley)}

    def _plots(self) -> dict[str, plots.Plot]:
        def points(series: list[plots.Series], ax: Any) -> Any:
            crowded = len(series) > 1 and len(self._plan.rows) > plots.MANY_INPUTS
            return (plots.largest if crowded else plots.points)(series, ax)

        return super()._plots() | {"points": points}

    def _printed(self) -> Report:
        preamble, tables, notes = self._report()
        return Report(preamble, {k: supported_digits(v) for k, v in tables.items()}, notes)

    def _notes(self) -> list[str]:
        notes = []
        if len(self.outputs or []) > MANY_OUTPUTS:
            notes.append("Each output's indices are in the tables Shapley, SobolS and SobolT.")
        if self.tol is not None:
            ending = "Converged" if self.converged else "The budget ended first"
            notes.append(f"{ending}: {self._progress()}.")
        return notes + super()._notes()


@dataclass(eq=False, repr=False, kw_only=True)
class SharedDesignStudy(MainStudy):
    """A study whose design can also give the effects of pairs, and proportional ones."""

    interactions: bool = setting(fixed=True, default=False)
    """Whether it has `Owen`."""
    pme: bool = setting(fixed=True, default=False)
    """Whether it has `PME`."""
    Owen: pd.DataFrame = result()
    """The Shapley-Owen effect of each pair; negative where the two are redundant."""
    PME: pd.DataFrame = result()
    """The proportional marginal effects, which sum to 1 and are 0 for an unused input."""

    @property
    def _titles(self) -> Titles:
        further = {
            "PME": ("Proportional marginal effects:", "Proportional effect"),
            "Owen": ("Shapley-Owen effects of pairs:", "Shapley-Owen effect"),
        }
        wanted = {"PME": self.pme, "Owen": self.interactions}
        return self._TITLES | {name: own for name, own in further.items() if wanted[name]}

    def _shared_design(self, name: str, families: Array) -> SharedDesign:
        return (AllCosts if self.interactions or self.pme else DESIGNS[name])(families)

    def _tabulate(self, summary: Summary, responses: Responses) -> None:
        super()._tabulate(summary, responses)
        vars(self).update(self._further(summary, responses.widened, responses.outputs))

    def _aggregate(self, summary: Summary, responses: Responses) -> None:
        super()._aggregate(summary, responses)
        if self.aggregated is not None:
            self.aggregated |= self._further(summary, np.asarray, ["all"])

    def _further(
        self, summary: Summary, widened: Callable[[Array], Array], outputs: list[str]
    ) -> dict[str, pd.DataFrame]:
        rows, tables = self._plan.rows, {}
        if self.pme:
            columns = {k: widened(self._with_fixed(v)) for k, v in summary.further["PME"].items()}
            tables["PME"] = make_table(columns, rows, outputs)
        if self.interactions:
            live, columns = np.isin(np.triu_indices(len(rows), 1), self._plan.free).all(axis=0), {}
            for name, values in summary.further["Owen"].items():
                with_fixed = np.zeros((np.size(live), values.shape[-1]))
                with_fixed[live] = values
                columns[name] = widened(with_fixed)
            tables["Owen"] = make_table(columns, [*map("*".join, combinations(rows, 2))], outputs)
        return tables

    def _plots(self) -> dict[str, plots.Plot]:
        def heat_map(series: list[plots.Series], ax: Any) -> Any:
            table = self.Owen
            if self.outputs:
                shown = series[0].table.index.unique(0)
                table = table.loc[shown[0]] if len(shown) == 1 else self["aggregated"]["Owen"]
            return pair_effects(table, self._plan.rows, ax)

        return super()._plots() | ({"interactions": heat_map} if self.interactions else {})
