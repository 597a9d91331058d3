"""The regressions among which a fit chooses. Each is made once without each fold of the runs."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from .._arrays import Array
from ..designs._shared import player_families
from ..inputs._labels import Labelled
from ..inputs._margins import GRID, Margin
from ..inputs._sampler import Sampler
from ..inputs._tabulated import tabulated
from ..surrogates._coordinates import Coordinates, Indicators
from ..surrogates._selection import CrossValidation, Surrogate, stacking_weights
from ..surrogates.kriging._by_fold import quick_folds
from ..surrogates.kriging._process import Process
from ..surrogates.sparse._model import SCORE
from ..surrogates.sparse._search import FOLDS, SparseFit
from ._runs import Runs

MANY = 20  # inputs, of which only the sparse model can read more
# The missed share of the variance, for each run, below which the integral's error is the larger.
_GOOD_ENOUGH_PER_RUN, _GOOD_ENOUGH = 2e-8, 3e-5
_BEYOND_SPARSE = 5e-4  # a missed share on which the sparse search cannot improve
_CONTENDER = 2.0  # times the best error on one fold, up to which the other folds are fitted too
_FEWEST_FOR_SPARSE = 30  # runs
_MOST_FOR_DENSE = 4000
_COUNTED_CENTRES = 250  # of kriging, in its cost: more runs must not leave its integral less exact
_SLACK = 3e-4  # of a standard deviation: a round-off that adds 1e-7 to a total index
_BULK = np.abs(GRID) < 4


class Scales:
    """The `margins`, as tables, under which a surrogate was fitted."""

    def __init__(self, margins: list[Margin]) -> None:
        self.margins = [tabulated(margin) for margin in margins]
        self.free = np.flatnonzero([not margin.fixed for margin in self.margins])
        # Where many scores give one value, the runs have shown the surrogate only one of them.
        self.has_atoms = [not np.diff(m.from_score(GRID[_BULK])).all() for m in self.margins]


class Points:
    """`n` points, of which an input's values and normal scores are worked out when first read.

    `columns` holds the values of some inputs; or, with `law`, their scores under those margins.
    The other inputs are at their medians.
    """

    def __init__(
        self, scales: Scales, n: int, columns: dict[int, Array], law: list[Margin] | None = None
    ) -> None:
        self.scales, self.n, self.columns, self.law = scales, n, columns, law
        self._known: dict[Any, Array] = {}

    @classmethod
    def of(cls, scales: Scales, X: Array) -> Self:
        """From `(n, d)` values."""
        return cls(scales, len(X), dict(enumerate(X.T)))

    def cached(self, key: Any, make: Callable[[], Array]) -> Array:
        """What several regressions read is made once."""
        if key not in self._known:
            self._known[key] = make()
        return self._known[key]

    def value(self, i: int) -> Array:
        if self.law is None:
            return self.columns[i]
        margin = self.law[i]
        if i not in self.columns:
            return np.full(self.n, margin.from_score(np.zeros(1))[0])
        return self.cached(("value", i), lambda: margin.from_score(self.columns[i].astype(float)))

    def score(self, i: int) -> Array:
        margin = self.scales.margins[i]
        if margin.fixed:
            return np.zeros(self.n)
        is_own_law = self.law is not None and self.law[i] is margin and i in self.columns
        if is_own_law and not self.scales.has_atoms[i]:
            return self.columns[i]
        return self.cached(("score", i), lambda: margin.to_score(self.value(i)))

    def values(self, inputs: Iterable[int]) -> Array:
        """Of shape `(n, inputs)`."""
        return np.array([self.value(i) for i in inputs]).T

    def scores(self, inputs: Iterable[int]) -> Array:
        return np.array([self.score(i) for i in inputs]).T


@dataclass(eq=False)
class _Dense:
    """Polynomials and networks, which see the `inputs` in these `coordinates`."""

    name: ClassVar[str] = "polynomials or networks"
    inputs: Array
    indicators: Indicators
    coordinates: Coordinates
    by_fold: list[Surrogate]

    def __post_init__(self) -> None:
        self.seconds = 3e-7 + 3e-8 * len(self.inputs)

    def __call__(self, points: Points, fold: int, held_out: bool) -> Array:
        located = points.cached(
            self, lambda: self.coordinates(self.indicators(points.scores(self.inputs)))
        )
        return self.by_fold[fold](located)


@dataclass
class Sparse:
    """A few products and ridges, in a few of the inputs at the positions `free`."""

    name: ClassVar[str] = "a sparse model"
    fit: SparseFit
    free: Array
    components: slice

    def __post_init__(self) -> None:
        self.inputs = self.free[np.unique(self.fit.features.input_of[self.fit.read])]
        self.seconds = (2e-7 + 1.5e-8 * len(self.fit.read)) * len(self.fit.models[0])

    def __call__(self, points: Points, fold: int, held_out: bool) -> Array:
        features, u = self.fit.features, np.empty((len(self.fit.read), points.n), np.float32)
        for row, feature in enumerate(self.fit.read.tolist()):
            j, kind, _, centre, unit = features.all[feature]
            i = self.free[j]
            if kind == SCORE and features.margins[j] is points.scales.margins[i]:
                u[row] = (points.score(i) - centre) / unit
            else:
                u[row] = features.of_input(feature, points.value(i))
        return self.fit.at_features(u, fold, self.components)

    def most_read(self, count: int) -> Array:
        """The positions of that many inputs, which its terms and ridges read most often."""
        readings = [model.read() for models in self.fit.models for model in models]
        read = self.fit.features.input_of[self.fit.read[np.concatenate(readings)]]
        counts = np.bincount(read, minlength=len(self.free))
        return np.sort(self.free[np.argsort(-counts, kind="stable")[:count]])


@dataclass
class Kriging:
    """For each fold, a process `without` its runs, and one `with_all` of them.

    An interpolator is far better with no hole in its design, so the second is the one integrated.
    """

    name: ClassVar[str] = "kriging"
    inputs: Array
    without: list[Process]
    with_all: list[Process]
    centre: float = 0.0
    unit: float = 1.0

    def __post_init__(self) -> None:
        centres = min(len(self.with_all[0].design), _COUNTED_CENTRES)
        self.seconds = 8e-9 * centres + 4e-8 * len(self.inputs)

    def __call__(self, points: Points, fold: int, held_out: bool) -> Array:
        process, scores = (self.without if held_out else self.with_all)[fold], None
        margins = [points.scales.margins[i] for i in self.inputs]
        if process.warp and all(a is b for a, b in zip(process.warp.margins, margins)):
            scores = points.scores(self.inputs)  # which the process need not look up again
        mean = process.mean(points.values(self.inputs), scores, _SLACK * process.response.std())
        return (mean[:, None] - self.centre) / self.unit


# Each reads the `inputs` at those positions, takes about so many `seconds` for a point, and gives
# the `(n, c)` predictions for a fold. With `held_out`, those owe nothing to the fold's runs.
Regression = _Dense | Sparse | Kriging


class Candidate(NamedTuple):
    regression: Regression
    held_out: Array  # its (n, c) predictions of each run without that run's fold


class Regressions:
    """The ways to fit centred components at these `runs` of a law."""

    def __init__(self, sampler: Sampler, runs: Runs) -> None:
        self.scales, self.runs = Scales(sampler.margins), runs
        self.families = player_families(sampler, np.arange(sampler.p))
        self.points = Points.of(self.scales, runs.X)

    def stacked(self, y: Array, is_noisy: bool) -> list[tuple[Candidate, float]]:
        """The regressions of `(n, 1)` responses, with the weights of least held-out error.

        Each is only tried while those before it leave something to gain.
        """
        n, inputs = len(y), self.scales.free
        enough = min(_GOOD_ENOUGH_PER_RUN * n, _GOOD_ENOUGH)
        found: list[Candidate] = []

        def least_error(rows: Array | slice = slice(None)) -> float:
            errors = [np.mean((y - each.held_out)[rows] ** 2) for each in found]
            return min(errors, default=np.inf) / np.mean(y**2)

        def to_beat() -> float:
            return _CONTENDER * least_error(self.runs.fold == 0)

        if len(inputs) > MANY:
            found += self.sparse(y, np.ones(1))
            sparse = found[0].regression
            assert isinstance(sparse, Sparse)
            inputs = sparse.most_read(min(MANY, max(len(sparse.inputs), 1)))
        if least_error() > enough:
            found.append(self.dense(y, inputs, is_noisy, apart=1))
        if least_error() > enough:
            found += self.kriging(y, inputs, is_noisy, to_beat())
        is_few = len(self.scales.free) <= MANY
        if is_few and n >= _FEWEST_FOR_SPARSE and least_error() > _BEYOND_SPARSE:
            found += self.sparse(y, np.ones(1), to_beat())
        weights = stacking_weights(np.hstack([y - each.held_out for each in found]), is_noisy)
        return [(each, weight) for each, weight in zip(found, weights.tolist()) if weight]

    def shared(self, y: Array, is_noisy: bool) -> Candidate:
        """One quick regression for the `(n, c)` minor components of many outputs."""
        if len(self.scales.free) > MANY:
            return self.sparse(y, np.zeros(y.shape[1]))[0]
        return self.dense(y, self.scales.free, is_noisy, apart=0)

    def dense(self, y: Array, inputs: Array, is_noisy: bool, apart: int) -> Candidate:
        margins, fold = [self.scales.margins[i] for i in inputs], self.runs.fold
        unordered = np.array([isinstance(margin, Labelled) for margin in margins])
        indicators = Indicators(np.array([m.from_score(GRID) for m in margins]), unordered)
        draws = min(self.runs.unit.max() + 1, _MOST_FOR_DENSE)
        coordinates = Coordinates(indicators.quantiles, draws)
        trains = fold[:, None] != np.arange(FOLDS)
        trains[_MOST_FOR_DENSE:] = False
        scores = indicators(self.points.scores(inputs))
        fit = CrossValidation(coordinates, scores, fold, is_noisy, trains).fit(y, apart)
        dense = _Dense(inputs, indicators, coordinates, list(fit.surrogates))
        return Candidate(dense, fit.held_out)

    def sparse(self, y: Array, shares: Array, to_beat: float = np.inf) -> list[Candidate]:
        """There is none if it misses more than the share `to_beat` on the first fold."""
        free, runs = self.scales.free, self.runs
        margins = [self.scales.margins[i] for i in free]
        fit = SparseFit.of(margins, self.families, runs.X[:, free], y, runs.fold, shares, to_beat)
        return [] if fit is None else [Candidate(Sparse(fit[0], free, slice(None)), fit[1])]

    def kriging(self, y: Array, inputs: Array, is_noisy: bool, to_beat: float) -> list[Candidate]:
        X, margins = self.runs.X[:, inputs], [self.scales.margins[i] for i in inputs]
        folds = quick_folds(X, y[:, 0], margins, self.runs.fold, is_noisy, to_beat)
        if folds is None:
            return []
        return [Candidate(Kriging(inputs, folds.without, folds.with_all), folds.held_out[:, None])]
