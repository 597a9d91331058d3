"""The surrogate of a study: a mean for each fold, held-out residuals, and error functions.

The error functions are about as large as the surrogate's error, and grow away from the runs. Any
answer is worked out again with each of them added, which shows how far off it may be.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._arrays import Array, chunks
from .._names import are_defaults
from .._resources import on_threads, serial_blas
from ..inputs._sampler import Sampler
from ..models._responses import Responses
from ..surrogates._selection import FEW_OUTPUTS, principal_components
from ..surrogates.kriging._by_fold import folds_of
from ..surrogates.kriging._km import assembled_km, is_noisy, km, processes_of, require_floats
from ..surrogates.kriging._paths import COARSE, draw_paths
from ..surrogates.kriging._process import Mix, Process, unmixed
from ..surrogates.kriging._screened import ScreenedProcess
from ..surrogates.kriging._search import Settings, fitted_processes, repeated_runs
from ..surrogates.sparse._search import FOLDS
from ..uncertainty import _constants as constants
from ._regressions import MANY, Kriging, Points, Regression, Regressions, Scales, Sparse
from ._runs import Missed, Runs, draws, is_discrete, missed_parts

_PATHS = 24
_COMPARED_RUNS = 2000  # at which the folds' fits are compared
_TRIAL_DRAWS = 2**14  # of a discrete law, which show how much of it the runs have met
# The components that are fitted in place of the outputs.
_MOST_APART = 24  # outputs with names of their own, which each get a fit
_LEFT_OUT = 1e-5  # the share of each output's variance that the components may lack
_MOST_MAIN, _MINOR = 3, 0.02  # components of one variable that get a search each; their least share


class _Variable(NamedTuple):
    """Outputs that are fitted together, as `components @ loadings`, and apart from all others."""

    components: Array  # of shape (n, m), and centred
    loadings: Array  # (m, k), with 0 for the outputs of other variables
    main: int  # how many of the first components deserve a search of their own


def _variables_of(y: Array, responses: Responses) -> list[_Variable]:
    """Split `(n, k)` responses, so that no output's fit depends on another's.

    Only the cells of one curve or field, or many columns with no names, share principal components.
    """
    k, layout = y.shape[1], responses.layout
    labels = np.zeros(k) if layout is None else layout.variable_of[responses.live]
    sets = [np.flatnonzero(labels == label) for label in dict.fromkeys(labels.tolist())]
    single = [members for members in sets if len(members) == 1]
    if len(single) > _MOST_APART:
        sets = [members for members in sets if len(members) > 1] + [np.concatenate(single)]
    is_named = layout is None and not are_defaults(responses.outputs)
    variables, varies = [], np.ptp(y, axis=0) > 0
    for members in sets:
        members = members[varies[members]]
        are_apart = len(members) <= (_MOST_APART if is_named else FEW_OUTPUTS)
        for own in members[:, None] if are_apart else [members]:
            components, loadings, main = _reduced(y[:, own])
            variables.append(_Variable(components, np.zeros((len(loadings), k)), main))
            variables[-1].loadings[:, own] = loadings
    return variables


def _reduced(y: Array) -> tuple[Array, Array, int]:
    y -= y.mean(axis=0)
    scores, loadings, _ = principal_components(y)
    shares = scores.var(axis=0)[:, None] * loadings**2 * len(y) / np.einsum("nk,nk->k", y, y)
    falls_short = (1 - np.cumsum(shares, axis=0) > _LEFT_OUT).any(axis=1)
    m = min(int(falls_short.sum()) + 1, len(shares))
    main = np.clip(np.sum(shares[:m].mean(axis=1) > _MINOR), 1, _MOST_MAIN)
    return scores[:, :m], loadings[:m], int(main)


class Part(NamedTuple):
    """A regression, with its `weight` in those `components`."""

    regression: Regression
    weight: float
    components: slice


@dataclass
class Fit:
    """The scaled responses are about `centre + components @ loadings`, for m components."""

    scales: Scales
    runs: Runs  # those that taught it
    responses: Responses  # whose scale it has
    parts: list[Part]
    held_out: Array  # the (n, m) components at the runs, each predicted without its fold
    observed: Array  # the same, as the runs gave them
    centre: Array
    loadings: Array
    kriging: km | None = None  # the same surrogate as users get it, if it is held to kriging
    unseen: float = 1.0  # the probability of points that no run has had; less in a discrete law
    _known: tuple[Array, Array] | None = field(default=None, repr=False)  # those runs' keys, rows

    @cached_property
    def inputs(self) -> Array:
        """The positions of those that it reads."""
        read = np.concatenate([self.scales.free[:0], *(p.regression.inputs for p in self.parts)])
        read = self.scales.free if self._known else np.unique(read)
        return read if len(read) else self.scales.free[:1]

    @property
    def seconds(self) -> float:
        """Roughly what one point takes, by a formula, so that no result depends on a clock."""
        return sum(part.regression.seconds for part in self.parts)

    def __call__(self, points: Points, fold: int, held_out: bool = False) -> Array:
        """The `(n, m)` components of one fold. Their mean over the folds is the best guess."""
        result = np.zeros((points.n, len(self.loadings)))
        for regression, weight, components in self.parts:
            result[:, components] += weight * regression(points, fold % FOLDS, held_out)
        if self._known is not None:
            rows = _found(_keys(points), *self._known)
            result[rows >= 0] = self.observed[rows[rows >= 0]]
        return result

    def at(self, X: Array, fold: int | None = None) -> Array:
        """The components at `(n, d)` values: of one fold, which is quicker, or their mean."""
        points = Points.of(self.scales, X)
        if fold is not None or self.has_paths:
            return self(points, fold or 0)
        return np.mean([self(points, number) for number in range(FOLDS)], axis=0)

    def by_fold(self, X: Array, fold: Array) -> Array:
        """The components at `(n, d)` values, each by the fit of its `fold`."""
        result = np.empty((len(X), len(self.loadings)))

        def predict(number: int) -> None:
            rows = np.flatnonzero(fold % FOLDS == number)
            for part in chunks(len(rows), 1, 2**15):
                result[rows[part]] = self.at(X[rows[part]], number)

        list(on_threads(predict, range(FOLDS)))
        return result

    @cached_property
    def seen(self) -> Array:
        """The `(2, m)` lowest and highest components at the runs."""
        return np.array([self.observed.min(axis=0), self.observed.max(axis=0)])

    def residuals_of(self, y: Array, components: Array, outputs: slice = slice(None)) -> Array:
        """What the components leave of some outputs. At a point that a run has had, it is 0."""
        predicted = self.centre[outputs] + components @ self.loadings[:, outputs]
        return np.sqrt(self.unseen) * (y[:, outputs] - predicted)

    @cached_property
    def residuals(self) -> Array:
        """The `(n, k)` held-out residuals of the runs."""
        return self.residuals_of(self.runs.y, self.held_out)

    @cached_property
    def missed(self) -> Missed:
        runs, repeats, parts = self.runs, repeated_runs(self.runs.X), []
        for some in runs.few_outputs():
            centred = runs.centred(self.residuals_of(runs.y, self.held_out, some))
            by_folds, is_noisy = self.by_folds[some], runs.is_noisy[some]
            parts.append(missed_parts(runs.y[:, some], centred, repeats, by_folds, is_noisy))
        return Missed(*map(np.concatenate, zip(*parts)))

    @cached_property
    def _between_folds(self) -> Array:
        """The `(m, m)` mean products of the folds' deviations from their mean."""
        deviations = self._deviations(Points.of(self.scales, self.runs.X[:_COMPARED_RUNS]))
        flat = (deviations * self.runs.roots[:_COMPARED_RUNS]).reshape(-1, len(self.loadings))
        return flat.T @ flat / len(flat)

    @cached_property
    def by_folds(self) -> Array:
        """The jackknife's variance of the fit at a point, for each output."""
        return (FOLDS - 1) * np.sum(self.loadings * (self._between_folds @ self.loadings), axis=0)

    def _deviations(self, points: Points) -> Array:
        values = np.array([self(points, fold, held_out=True) for fold in range(FOLDS)])
        return values - values.mean(axis=0)

    @property
    def has_kriging(self) -> bool:
        """Kriging may overlook a weak input, and its error functions with it."""
        return any(isinstance(part.regression, Kriging) for part in self.parts)

    @property
    def has_paths(self) -> bool:
        """Whether it is one kriging model, whose paths then serve as its error functions."""
        return self.kriging is not None and isinstance(self.parts[0].regression, Kriging)

    @cached_property
    def _error_scales(self) -> Array:
        """For each component, the factor that gives the error functions the held-out runs' size."""
        squares = self.unseen * np.mean(self.runs.centred(self.observed - self.held_out) ** 2, 0)
        if self.kriging is not None and self.has_paths:
            weights, processes = self.runs.roots[:, 0] ** 2, processes_of(self.kriging)[0]
            claimed = [np.mean(weights * one.leave_one_out_variances()) for one in processes]
            return np.sqrt(squares / (np.array(claimed) + 1e-300))
        # A jackknife takes F - 1 times the mean square. More is needed if the folds miss alike.
        wanted = squares / (np.diag(self._between_folds) + 1e-300)
        wanted *= ~(self.runs.is_noisy & (self.loadings != 0)).any(axis=1)
        return np.sqrt(np.clip(wanted, FOLDS - 1, constants.MOST_OVER_FOLDS))

    @cached_property
    def usual(self) -> Array:
        """For each output, the mean square of the error functions at points like the runs."""
        if self.has_paths:
            return self.missed.signal
        loadings = self._error_scales[:, None] * self.loadings
        return np.sum(loadings * (self._between_folds @ loadings), axis=0)

    def errors(self, points: Points, paths: int = _PATHS) -> Array:
        """The `(functions, n, m)` error functions: the folds' deviations, or kriging's paths."""
        if self.kriging is None or not self.has_paths:
            return self._error_scales * self._deviations(points)
        X = points.values(self.parts[0].regression.inputs)
        errors = np.empty((paths, points.n, len(self.parts)))
        for j, process in enumerate(processes_of(self.kriging)[0]):
            drawn = draw_paths(process, X, paths, np.random.default_rng([0, j]), detail=COARSE)
            errors[..., j] = drawn.T - process.mean(X)
        return self._error_scales * errors

    def errors_at(self, X: Array) -> Array:
        return self.errors(Points.of(self.scales, X))

    def rescaled(self, responses: Responses, runs: Runs | None = None) -> Self | None:
        """The same fit, for a study that has grown; or None, if it would not be that of `runs`."""
        own, old = self.runs, self.responses
        if not np.array_equal(old.live, responses.live) or old.outputs != responses.outputs:
            return None
        ratio, shift = old.unit / responses.unit, (old.centre - responses.centre) / responses.unit
        own = replace(own, y=own.y * ratio + shift)
        if runs is not None and not (
            all(map(np.array_equal, (own.X, own.is_noisy), (runs.X, runs.is_noisy)))
            and np.allclose(own.y, runs.y, 0, 1e-12)
        ):
            return None
        if np.all(ratio == 1) and not shift.any():
            return self
        centre, loadings = self.centre * ratio + shift, self.loadings * ratio
        return replace(self, runs=own, responses=responses, centre=centre, loadings=loadings)

    def remembering(self, sampler: Sampler) -> Self:
        """Under a discrete law, a point that a run has had needs no prediction."""
        if not is_discrete(sampler) or self.runs.is_noisy.any():
            return self
        known = np.unique(_keys(Points.of(self.scales, self.runs.X)), return_index=True)
        trial = _keys(Points.of(self.scales, draws(sampler, 0, _TRIAL_DRAWS)[0]))
        return replace(self, _known=known, unseen=float(np.mean(_found(trial, *known) < 0)))


def stacked_fit(sampler: Sampler, runs: Runs, responses: Responses) -> Fit:
    """Fit each output by the mix of regressions that predicts held-out runs best."""
    regressions = Regressions(sampler, runs)
    scales, centre = regressions.scales, runs.y.mean(axis=0)
    parts, held_out = [], list[Array]()
    with serial_blas():
        variables = _variables_of(runs.y, responses)
        for y, loadings, main in variables:
            is_noisy = bool(runs.is_noisy[loadings.any(axis=0)].any())
            mixes = [regressions.stacked(y[:, [j]], is_noisy) for j in range(main)]
            if y.shape[1] > main:
                mixes.append([(regressions.shared(y[:, main:], is_noisy), 1.0)])
            for mix in mixes:
                start = sum(each.shape[1] for each in held_out)
                held_out.append(np.sum([weight * each.held_out for each, weight in mix], axis=0))
                components = slice(start, start + held_out[-1].shape[1])
                parts += [Part(each.regression, weight, components) for each, weight in mix]
    observed = np.hstack([variable.components for variable in variables])
    loadings = np.vstack([variable.loadings for variable in variables])
    return Fit(scales, runs, responses, parts, np.hstack(held_out), observed, centre, loadings)


def _keys(points: Points) -> Array:
    """A number for each point of a discrete law, which no other point shares."""
    free, margins = points.scales.free.tolist(), points.scales.margins
    weights = np.random.default_rng(0).random(len(free))
    return np.sum([w * margins[i].to_score(points.value(i)) for w, i in zip(weights, free)], axis=0)


def _found(keys: Array, known: Array, rows: Array) -> Array:
    """For each key, its row among those `known`, which are sorted; or -1."""
    place = np.minimum(np.searchsorted(known, keys), len(known) - 1)
    return np.where(known[place] == keys, rows[place], -1)


# A fit that is one kriging model, which users can take away as a `km`, or give.
_MOST_PROCESSES = 16  # for one variable, since each costs a whole fit


def chosen_km(
    sampler: Sampler, runs: Runs, responses: Responses, names: list[str], progress: bool | None
) -> km:
    """Krige by the trend and kernel of least held-out error; with many inputs, a sparse trend."""
    y = np.tile(responses.means, (len(runs.y), 1))
    y[:, responses.live] = responses.centre + responses.unit * runs.y
    require_floats(y[:, responses.live])
    variables = _variables_of(runs.y, responses)
    loadings = np.vstack([variable.loadings[:_MOST_PROCESSES] for variable in variables])
    components = np.hstack([variable.components[:, :_MOST_PROCESSES] for variable in variables])
    if np.array_equal(loadings, np.eye(runs.y.shape[1])):  # the model keeps the outputs' units
        mix, components = unmixed(responses.means, responses.live), y[:, responses.live]
    else:
        left = np.var(runs.y - components @ loadings, axis=0) * responses.unit**2
        in_units = responses.widened(loadings * responses.unit, 0.0)
        mix = Mix(y.mean(axis=0), in_units, responses.widened(left, 0.0))
    noisy, processes = bool(runs.is_noisy.any()), list[Process]()
    regressions = Regressions(sampler, runs)
    margins = regressions.scales.margins
    settings = Settings("auto", "auto", np.zeros(len(y)), noisy, margins, noisy_model=noisy)
    for variable in variables:
        own = components[:, len(processes) :][:, : min(len(variable.loadings), _MOST_PROCESSES)]
        if sampler.p > MANY:
            processes += _around_sparse_trends(regressions, own, variable.main)
        else:
            rng = np.random.default_rng(0)
            processes += fitted_processes(runs.X, own, own.shape[1] > 1, settings, rng, progress)
    return assembled_km(processes, mix, names, y, responses.outputs, noisy)


def _around_sparse_trends(regressions: Regressions, y: Array, main: int) -> list[Process]:
    centres, units = y.mean(axis=0), y.std(axis=0)
    margins, X = regressions.scales.margins, regressions.runs.X
    with serial_blas():
        shares = 1.0 * (np.arange(y.shape[1]) < main)
        sparse, held_out = regressions.sparse((y - centres) / units, shares)[0]
        assert isinstance(sparse, Sparse)
        return [
            ScreenedProcess.around(
                sparse.fit, j, margins, X, y[:, j].copy(), held_out[:, j].copy(), centre, unit
            )
            for j, (centre, unit) in enumerate(zip(centres.tolist(), units.tolist()))
        ]


def kriging_fit(model: km, columns: Array, scales: Scales, runs: Runs, responses: Responses) -> Fit:
    """The fit of a `model` of these runs, whose inputs are at the positions `columns` of the law.

    Where its trend is the sparse model, that trend is the fit.
    """
    (processes, mix), parts, held_out = processes_of(model), [], []
    centres, units = np.zeros(len(processes)), np.ones(len(processes))
    for j, process in enumerate(processes):
        regression: Regression
        if isinstance(process, ScreenedProcess):
            warp = process.warp
            centres[j], units[j] = warp.centre, warp.unit
            component = slice(warp.component, warp.component + 1)
            regression = Sparse(warp.fit, columns[warp.free], component)
            held_out.append(process.held_out)
        else:
            centres[j], units[j] = process.response.mean(), process.response.std() or 1.0
            has_nugget = process.has_nugget and (model.nugget is not None or not is_noisy(model))
            with serial_blas():
                folds = folds_of(process, runs.fold, has_nugget)
            regression = Kriging(columns, folds.without, folds.with_all, centres[j], units[j])
            # The given parameters may be worse than any that the folds find.
            guesses = folds.held_out, process.leave_one_out()
            worse = max(guesses, key=lambda guess: np.sum((process.response - guess) ** 2))
            held_out.append((worse - centres[j]) / units[j])
        parts.append(Part(regression, 1.0, slice(j, j + 1)))
    observed = (np.column_stack([process.response for process in processes]) - centres) / units
    loadings = units[:, None] * (mix.loadings[:, responses.live] / responses.unit)
    in_units = (mix.centre + centres @ mix.loadings)[responses.live]
    centre, predicted = (in_units - responses.centre) / responses.unit, np.column_stack(held_out)
    return Fit(scales, runs, responses, parts, predicted, observed, centre, loadings, model)
