"""`shapleyEffects`: shared samples on Sobol' points, for a budget of model runs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .. import _checks as check
from .._arrays import Array
from .._messages import listing, warn
from ..inputs._law import as_inputs
from ..inputs._points import FEWEST_SCRAMBLINGS, balanced_split
from ..intervals._summary import Summary
from ..models._model import Model, as_model, design_generator, squeezed
from ..results import _plots as plots
from ..results._printing import MANY_OUTPUTS, over_outputs
from ..results._responses import Responses
from ..results._study import Study, describe_call, make_table
from ._control import ControlVariate
from ._free_points import FreePoints, free_points, from_values
from ._permutation import TITLES
from ._shared_designs import DESIGNS, FEW_SCRAMBLINGS, SharedDesign, choose_design, player_families
from ._shared_outputs import estimate, history_sizes

_COSTLY_UP_TO = 20_000
_DEFAULT_CAP = 1_000_000
_FEWEST_CARRIERS = 8  # with fewer, scramblings can agree by chance and give a narrow interval
_FEWEST_PAIRS, _PAIRS_PER_PLAYER = 40, 8  # with fewer, an interval now and then misses by far
_MUCH_EXTRAPOLATED = 0.02
_PATIENCE = 10_000  # runs for which an output that has not varied yet is waited for


class EffectsStudy(Study, kind="shapleyEffects"):
    """`X` is nested by point, scrambling and run, so that more points only add rows at its end."""

    _titles = TITLES

    @classmethod
    def _migrated(cls, state: dict[str, Any], version: int) -> dict[str, Any]:
        if version < 2:
            state["_extrapolated"] = 0.0
            if state["control"]:  # its free points were standardised values, not scores
                standardised, orders, centre, unit = state["_free_points"]
                state["_free_points"] = from_values(centre + unit * standardised, orders)
        return state

    def _design(self) -> SharedDesign:
        return DESIGNS[self.design](self._families)

    def _grow(self, points: int) -> Array:
        """Extend the design to `points` in each scrambling, and return the new rows."""
        sampler, start = self.distribution._sampler, len(self._orders)
        values, orders = self._design().build(
            sampler, self._owner, self._seeds, start, points, sampler.values
        )
        rows = sampler.with_fixed(values.reshape(-1, sampler.p))
        self.X: Array = np.vstack([self.X, rows]) if start else rows
        self._orders: Array = np.concatenate([self._orders, orders]) if start else orders
        return rows

    def _estimate(self, responses: Responses) -> dict[str, Any]:
        design, orders = self._design(), self._orders
        y = responses.scaled.reshape(*orders.shape[:2], design.runs, -1)
        control = None
        if self.control:
            values = self.X[:, self._varying].reshape(*y.shape[:-1], -1)
            control = ControlVariate(design, values, y, FreePoints(*self._free_points))
        importance = (responses.unit / responses.unit.max()) ** 2
        found = estimate(design, y, orders, control, importance, self.conf)
        return {
            **self._tabulate(found.summary, responses),
            **responses.moments(found.variance),
            "aggregated": self._aggregated(found.together) if len(responses.outputs) > 1 else None,
            "control_weight": squeezed(responses.widened(found.weight)[None])[0],
            "_carriers": _carriers(y.reshape(-1, *y.shape[2:])),
            "_extrapolated": float(found.extrapolated.max()),
            "_history_runs": np.array(history_sizes(len(y))) * y.shape[1] * design.runs,
            "_history": responses.widened(self._with_fixed(found.history)),
        }

    def _uninformed(self) -> Array:
        return _informing(self._design(), self._orders) == 0

    def _aggregated(self, summary: Summary) -> dict[str, Any]:
        columns = {k: self._with_fixed(v) for k, v in summary.columns.items()}
        return {
            name: make_table({k: v[t] for k, v in columns.items()}, self._rows, ["all"])
            for t, name in enumerate(self._titles)
        }

    def _run_to_tolerance(self, model: Model, model_args: dict[str, Any], sizes: list[int]) -> None:
        y, outputs = model._evaluate(self.X, self.colnames, model_args)
        for size in sizes:
            if self._narrow_enough(y, outputs):
                break
            rows = self._grow(size)
            try:
                more, outputs = model._evaluate(rows, self.colnames, model_args, first_row=len(y))
            except BaseException as error:
                more, part = np.full((len(rows), y.shape[1]), np.nan), getattr(error, "y", [])
                if np.shape(part) == squeezed(more).shape:
                    more = np.reshape(check.floats("y", part), more.shape)
                error.y = squeezed(np.vstack([y, more]))  # type: ignore[attr-defined]
                raise
            y = np.vstack([y, more])
        if not self._told:
            self._finish(y, outputs)
        if not self.converged:
            warn(f"The `budget` ended first: {self._progress()}. Raise `budget`, or `tol`.")

    def _narrow_enough(self, y: Array, outputs: list[str] | None) -> bool:
        """Tell the study if these runs reach `tol`. A rare event may not have shown yet."""
        if len(y) < _PATIENCE and np.isfinite(y).all() and not np.ptp(y, axis=0).all():
            return False
        before = dict(vars(self))
        self._set_results(y, outputs)
        if self.converged:
            self._warn_of_results()
        else:
            vars(self).update(before)
        return self._told

    def _warn_of_results(self) -> None:
        super()._warn_of_results()
        pairs = len(self._orders) * self.scramblings
        if self._carriers < min(_FEWEST_CARRIERS, pairs / 16):
            warn(
                f"About {self._carriers:.0f} of {pairs} pairs of draws carry the variance, as with "
                "a rare event or a heavy tail, so the intervals may be far too narrow. "
                "Raise `budget`."
            )

    @property
    def converged(self) -> bool | None:
        """Whether every Shapley interval is within `tol` of its estimate; None without `tol`."""
        if self.tol is None or not self._told:
            return None
        return bool(self._half_width() <= self.tol and self._carriers >= _FEWEST_CARRIERS)

    def _half_width(self) -> float:
        bounds = self.Shapley[["min. c.i.", "max. c.i."]]
        return bounds.sub(self.Shapley["original"], axis=0).abs().max(axis=None)

    def _progress(self) -> str:
        return f"the widest Shapley half-width is {self._half_width():.3g} for tol = {self.tol:g}"

    def _shown(self) -> dict[str, Any]:
        together = {
            f"{self._titles[name][0][:-1]}, all outputs weighted by their variances:": table
            for name, table in (self.aggregated or {}).items()
        }
        if len(self.outputs or []) <= MANY_OUTPUTS:
            return super()._shown() | together
        heading = f"Shapley' effects over the {len(self.outputs or [])} outputs:"
        return together | {heading: over_outputs(self.Shapley)}

    def _notes(self) -> list[str]:
        design = {"subsets": "all subsets", "permutations": "along permutations"}[self.design]
        control = "off"
        if self.control:
            weight = np.nanmean(self.control_weight)
            control = f"on, weight {weight:.2f}" if weight else "backed off, as it did not help"
        notes = [f"Design: {design}. Control variate: {control}."]
        if self._extrapolated > _MUCH_EXTRAPOLATED:
            notes.append(
                "The output has a long tail: what the surrogate predicts beyond the runs moves a "
                f"Shapley effect by {self._extrapolated:.2f}, and the intervals allow for that."
            )
        if len(self.outputs or []) > MANY_OUTPUTS:
            notes.append("Each output's indices are in the tables Shapley, SobolS and SobolT.")
        if self.tol is not None:
            ending = "Converged" if self.converged else "The budget ended first"
            notes.append(f"{ending}: {self._progress()}.")
        return notes + super()._notes()

    def _plots(self) -> dict[str, plots.Plot]:
        def convergence(series: list[plots.Series], ax: Any) -> Any:
            first = series[0]
            history = self._history[:, :, list(self._titles).index(first.name)].swapaxes(2, 3)
            rows = self[first.name].index.get_indexer(first.table.index)
            curves = history.reshape(*history.shape[:2], -1)[..., rows]
            return plots.convergence(first, self._history_runs, curves, ax)

        return {**super()._plots(), "convergence": convergence}


def shapleyEffects(
    model: Any = None,
    distribution: Any = None,
    budget: int | None = None,
    *,
    tol: float | None = None,
    groups: Mapping[str, Any] | None = None,
    control: bool | None = None,
    conf: float = 0.95,
    rng: check.Seed = None,
    **model_args: Any,
) -> Study:
    """Shapley effects from at most `budget` model runs. This is the estimator to start with.

    Parameters
    ----------
    model, distribution, conf, rng
        As in `shapleyPermEx`.
    budget : int
        A cap on model runs, most of which is used. With `tol` alone it is a million.
    tol : float
        Sampling stops once both ends of every Shapley interval are this close to the estimate; a
        warning says if the budget ends first. It needs `model`.
    groups : dict from a name to inputs' names or positions
        Groups play as one. An input in no group plays alone, after the groups.
    control : bool
        Whether a surrogate fitted on the study's own runs serves as a control variate. It takes
        a few seconds, and is on by default for budgets up to 20,000.

    Returns
    -------
    Study with the tables `Shapley`, `SobolS` (full first-order) and `SobolT` (independent total).
    `design` is "subsets" or "permutations"; `control_weight` is 0 where the control variate
    backed off; `converged` answers `tol`. With several outputs, `aggregated` holds the three
    tables averaged over outputs by their variances; past ten outputs, only those are printed.

    References
    ----------
    Plischke, Rabitti and Borgonovo (2021), SIAM/ASA Journal on Uncertainty Quantification 9.
    Goda (2021), Reliability Engineering & System Safety 213.

    Examples
    --------
    >>> case = ps.testmodels.ishigami()
    >>> study = ps.shapleyEffects(case.model, case.inputs, budget=2000, rng=0)
    >>> study.Shapley["original"].round(2).tolist()
    [0.44, 0.44, 0.12]
    """
    runner, law = as_model(model, model_args), as_inputs(distribution)
    conf, tol = check.share("conf", conf), None if tol is None else check.positive("tol", tol)
    if tol is not None and runner is None:
        raise ValueError("`tol` needs a `model`, since the runs decide when to stop. Leave it out.")
    budget = check.count("budget", _DEFAULT_CAP if budget is None and tol else budget)
    control = budget <= _COSTLY_UP_TO if control is None else check.flag("control", control)
    players, sampler = _players(groups, law.names), law._sampler
    player_of = {i: index for index, members in enumerate(players.values()) for i in members}
    active, owner = np.unique(
        np.array([player_of[int(i)] for i in sampler.free]), return_inverse=True
    )
    design = choose_design(player_families(sampler, owner), budget)
    scramblings, sizes = _schedule(design, budget, tol)
    random = design_generator(rng, runner)
    seeds = [[check.new_seed(random) for _ in range(scramblings)] for _ in range(2)]
    free = free_points(design, sampler, owner, seeds[1], sizes[-1]) if control else None
    study = EffectsStudy(
        None, law.names, list(players),
        call=describe_call("shapleyEffects", model, budget=budget, tol=tol),
        model=model, distribution=law, d=law.d, budget=budget, tol=tol, control=control, conf=conf,
        groups=groups and {name: [law.names[i] for i in own] for name, own in players.items()},
        design=design.name, scramblings=scramblings, aggregated=None, control_weight=None,
        _free=active, _varying=sampler.free, _owner=owner, _families=design.families,
        _seeds=seeds[0], _orders=np.empty(0), _free_points=free, _extrapolated=0.0,
    )  # fmt: skip
    study._grow(sizes[0])
    _warn_of_small_design(study, design, sizes[-1])
    if tol is None or runner is None:
        return study._start(runner, model_args)
    with study._keeping_runs():
        study._run_to_tolerance(runner, model_args, sizes[1:])
    return study


def _carriers(y: Array) -> float:
    """The effective number of pairs that carry the variance, for the output with the fewest."""
    squares = np.ptp(y, axis=1) ** 2
    return float(np.min(squares.sum(axis=0) ** 2 / (np.sum(squares**2, axis=0) + 1e-300)))


def _players(groups: Any, names: list[str]) -> dict[str, list[int]]:
    if not isinstance(groups, Mapping | None):
        raise TypeError(f"`groups` must map each group's name to its inputs, not be {groups!r}.")
    players = {str(k): check.members("groups", v, names) for k, v in (groups or {}).items()}
    taken = [i for members in players.values() for i in members]
    shared = [name for i, name in enumerate(names) if taken.count(i) > 1]
    if shared or not all(players.values()):
        problem = f"puts {listing(shared)} in several groups" if shared else "has an empty group"
        raise ValueError(f"`groups` {problem}. Give each group inputs of its own.")
    alone = {name: [i] for i, name in enumerate(names) if i not in taken}
    check.labels("groups", [*players, *alone], len(players) + len(alone))
    return players | alone


def _schedule(design: SharedDesign, budget: int, tol: float | None) -> tuple[int, list[int]]:
    """The number of scramblings, and the points in each at every look at the intervals."""
    minimum = 2 * FEWEST_SCRAMBLINGS * design.runs
    if budget < minimum:
        raise ValueError(
            f"`budget` is {budget}, and the minimum for {design.q} inputs or groups is {minimum} "
            "runs. Raise it, join inputs in `groups`, or fit `km` and use `shapleyGP`."
        )
    pairs = budget // design.runs
    if tol is None or pairs < 128:
        scramblings, points = balanced_split(pairs)
        return scramblings, [points]
    # Stopping favours intervals that are narrow by chance; more scramblings make that rare.
    scramblings, points = balanced_split(pairs, 2 * FEWEST_SCRAMBLINGS)
    sizes = [size for power in range(1, points.bit_length()) for size in (2 << power, 3 << power)]
    return scramblings, [size for size in sizes if design.q <= size < points] + [points]


def _informing(design: SharedDesign, orders: Array) -> Array:
    """`(3, q)`: the scramblings that inform each index."""
    return design.shares(orders).any(axis=0).sum(axis=0)[:-1].reshape(3, -1)


def _warn_of_small_design(study: EffectsStudy, design: SharedDesign, points: int) -> None:
    """Before any run. With `tol`, the design can grow to `points` in each scrambling."""
    pairs, problems = points * study.scramblings, []
    enough = min(_FEWEST_PAIRS, _PAIRS_PER_PLAYER * design.q)
    if pairs < enough:
        problems.append(
            f"there are only {pairs} pairs of draws, so an interval can miss by far (a `budget` "
            f"of {enough * design.runs} gives {enough})"
        )
    scarce = (_informing(design, study._orders) < FEW_SCRAMBLINGS).any(axis=0)
    if scarce.any():
        problems.append(
            f"{listing(study._rows[i] for i in study._free[scarce])} seldom or never comes first "
            "or last in a permutation, so its `SobolS` or `SobolT` is NaN or only roughly known"
        )
    if problems:
        warn(f"With this `budget`, {'; and '.join(problems)}.")
