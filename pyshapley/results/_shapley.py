"""What the studies of Shapley effects on a model or a surrogate have in common."""

from dataclasses import dataclass
from typing import ClassVar

import pandas as pd

from ..display._printing import MANY_OUTPUTS, over_outputs
from ..intervals._summary import Summary
from ..models._responses import Responses
from ._study import UNTOLD, Study, Titles, make_table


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


@dataclass(eq=False, repr=False, kw_only=True)
class PlayersStudy(ShapleyStudy):
    """What studies on shared designs have in common: groups, many outputs and a tolerance."""

    tol: float | None
    """The half-width at which sampling stops."""
    groups: dict[str, list[str]] | None
    """The inputs of each player, if groups were given."""
    aggregated: dict[str, pd.DataFrame] = UNTOLD
    """The three tables averaged over the outputs by their variances; None for one output."""

    def _is_trusted(self) -> bool:
        """Whether narrow intervals can be believed."""
        raise NotImplementedError

    def _aggregate(self, summary: Summary, responses: Responses) -> None:
        columns = {k: self._with_fixed(v) for k, v in summary.columns.items()}
        tables = {
            name: make_table({k: v[t] for k, v in columns.items()}, self._plan.rows, ["all"])
            for t, name in enumerate(self._titles)
        }
        self.aggregated = tables if len(responses.live) > 1 else UNTOLD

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

    def _notes(self) -> list[str]:
        notes = []
        if len(self.outputs or []) > MANY_OUTPUTS:
            notes.append("Each output's indices are in the tables Shapley, SobolS and SobolT.")
        if self.tol is not None:
            ending = "Converged" if self.converged else "The budget ended first"
            notes.append(f"{ending}: {self._progress()}.")
        return notes + super()._notes()
