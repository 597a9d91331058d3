"""The study of `shapleyEffects`."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from .._arrays import Array
from .._messages import warn
from .._types import ModelLike
from ..control._estimate import estimate, history_sizes
from ..control._free_points import FreePoints
from ..control._variate import ControlVariate
from ..designs._shared import DESIGNS, SharedDesign
from ..display import _plots as plots
from ..inputs._law import Inputs
from ..inputs._sample import codes
from ..models._responses import Responses, squeezed
from ._shapley import PlayersStudy
from ._study import UNTOLD, Plan

_FEWEST_CARRIERS = 8  # with fewer, scramblings can agree by chance and give a narrow interval
_MUCH_EXTRAPOLATED = 0.02


@dataclass
class EffectsPlan(Plan):
    """Its `rows` are the players: groups, and inputs that are in none."""

    varying: Array  # the inputs that are not fixed
    owner: Array  # the player of each
    families: Array  # players with different labels are independent
    seeds: list[int]  # of the scramblings
    orders: Array  # (points, scramblings, q): each pair's permutation
    free_points: FreePoints | None


@dataclass(eq=False, repr=False)
class EffectsStudy(PlayersStudy):
    """What `shapleyEffects` returns.

    `X` is nested by point, scrambling and run, so that more points only add rows at its end.

    Examples
    --------
    >>> study = ps.shapleyEffects(None, [stats.norm()] * 2, 100)
    >>> study.design, study.scramblings
    ('subsets', 12)
    """

    _plan: EffectsPlan
    _: KW_ONLY
    model: ModelLike | None
    """The model as given; None after `load`."""
    distribution: Inputs | None
    """The input law; None after `load`."""
    budget: int
    """The cap on model runs."""
    control: bool
    """Whether a surrogate serves as a control variate."""
    design: str
    """All "subsets", or along "permutations"."""
    scramblings: int
    """The number of independent scramblings of Sobol' points."""
    control_weight: float | Array = UNTOLD
    """The control variate's weight, 0 where it backed off; an array for several outputs."""
    _carriers: float = UNTOLD
    _extrapolated: float = 0.0
    _history_runs: Array = UNTOLD
    _history: Array = UNTOLD

    def _design(self) -> SharedDesign:
        return DESIGNS[self.design](self._plan.families)

    def _estimate(self, responses: Responses) -> None:
        design, plan = self._design(), self._plan
        y = responses.scaled.reshape(*plan.orders.shape[:2], design.runs, -1)
        control = None
        if self.control and plan.free_points is not None:
            values, unordered = (array[..., plan.varying] for array in codes(self.X))
            values = values.reshape(*y.shape[:-1], -1)
            control = ControlVariate(design, values, y, FreePoints(*plan.free_points), unordered)
        importance = (responses.unit / responses.unit.max()) ** 2
        found = estimate(design, y, plan.orders, control, importance, self.conf)
        self._tabulate(found.summary, responses)
        self.E, self.V = responses.moments(found.variance)
        self._aggregate(found.together, responses)
        self.control_weight = squeezed(responses.widened(found.weight)[None])[0]
        self._carriers = _carriers(y.reshape(-1, *y.shape[2:]))
        self._extrapolated = float(found.extrapolated.max())
        self._history_runs = np.array(history_sizes(len(y))) * y.shape[1] * design.runs
        self._history = responses.widened(self._with_fixed(found.history))

    def _uninformed(self) -> Array:
        return self._design().informing(self._plan.orders) == 0

    def _warn_of_results(self) -> None:
        super()._warn_of_results()
        pairs = len(self._plan.orders) * self.scramblings
        if self._carriers < min(_FEWEST_CARRIERS, pairs / 16):
            warn(
                f"About {self._carriers:.0f} of {pairs} pairs of draws carry the variance, as with "
                "a rare event or a heavy tail, so the intervals may be far too narrow. "
                "Raise `budget`."
            )

    def _is_trusted(self) -> bool:
        return self._carriers >= _FEWEST_CARRIERS

    def _notes(self) -> list[str]:
        design = {"subsets": "all subsets", "permutations": "along permutations"}[self.design]
        control = "off"
        if self.control and self._plan.free_points is None:
            control = "off, as the law is too slow to draw"
        elif self.control:
            weight = np.nanmean(self.control_weight)
            control = f"on, weight {weight:.2f}" if weight else "backed off, as it did not help"
        notes = [f"Design: {design}. Control variate: {control}."]
        if self._extrapolated > _MUCH_EXTRAPOLATED:
            notes.append(
                "The output has a long tail: what the surrogate predicts beyond the runs moves a "
                f"Shapley effect by {self._extrapolated:.2f}, and the intervals allow for that."
            )
        return notes + super()._notes()

    def _plots(self) -> dict[str, plots.Plot]:
        def convergence(series: list[plots.Series], ax: Any) -> Any:
            first = series[0]
            history = self._history[:, :, list(self._titles).index(first.name)].swapaxes(2, 3)
            rows = self[first.name].index.get_indexer(first.table.index)
            curves = history.reshape(*history.shape[:2], -1)[..., rows]
            return plots.convergence(first, self._history_runs, curves, ax)

        return {**super()._plots(), "convergence": convergence}


def history_of(study: EffectsStudy) -> tuple[Array, Array]:
    """Numbers of runs, and the `(sizes, estimate and bounds, tables, players, k)` indices there."""
    return study._history_runs, study._history


def _carriers(y: Array) -> float:
    """The effective number of pairs that carry the variance, for the output with the fewest."""
    squares = np.ptp(y, axis=1) ** 2
    return float(np.min(squares.sum(axis=0) ** 2 / (np.sum(squares**2, axis=0) + 1e-300)))
