"""A law that is fitted to a sample: the choice of its copula, and what it remembers of the data."""

from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import ndtri

from .._arrays import Array
from .._messages import listing, warn
from .._resources import serial_blas
from ..uncertainty import _constants as constants
from . import _fitted as fitted
from ._block import Block
from ._empirical import Empirical, as_in_table, margins_of, rank_scores
from ._fitted import Shape, Table
from ._margins import Margin, Steps
from ._mixture import Components, Mixture, climbed, fresh_components
from ._refits import Refits

# Whether a fitted law can be told from its data, by the nearest neighbours of both.
_MOST_ROWS, _NEIGHBOURS = 2000, 5
_ALL_TOGETHER = 8  # up to this many columns, they are also tested all together
_PAIRS = 6  # the number of pairs that are tested alone, the most bent first


def _misfitted(table: Table, drawn: Array, rng: np.random.Generator) -> Array:
    """Return the columns on which the rows `drawn` from the law differ most from the data.

    The array is empty if the law fits. Two samples of the same size are pooled. If they have one
    law, a row's nearest neighbours are of its own sample half of the time (Schilling 1986), and the
    test statistic is the excess over a half.
    """
    rows = rng.permutation(len(table.values))[: min(_MOST_ROWS, len(drawn))]
    rows = rows[np.unique(table.draw[rows], return_index=True)[1]]
    n, d = len(rows), len(table.margins)
    if n <= 2 * _NEIGHBOURS or d < 2:
        return np.arange(0)
    # Each sample is ranked on its own, so that only the dependence is tested.
    samples = [_untied(values, rng) for values in (table.values[rows], drawn[:n])]
    pooled, side = np.vstack(samples), np.repeat([0, 1], n)
    pairs = np.transpose(np.triu_indices(d, 1))
    views = [*pairs[np.argsort(-table.bends[tuple(pairs.T)])[:_PAIRS]]]
    if 2 < d <= _ALL_TOGETHER:
        views.append(np.arange(d))

    def excess(columns: Array) -> float:
        neighbours = KDTree(pooled[:, columns]).query(pooled[:, columns], _NEIGHBOURS + 1)[1]
        return float(np.mean(side[neighbours[:, 1:]] == side[:, None]) - 0.5)

    excesses = [excess(columns) for columns in views]
    chance = constants.EXCESS_ERRORS * np.sqrt(0.5 / (2 * n * _NEIGHBOURS))
    is_misfit = max(excesses) > max(constants.LEAST_EXCESS, chance)
    return views[np.argmax(excesses)] if is_misfit else np.arange(0)


def _untied(values: Array, rng: np.random.Generator) -> Array:
    """Return the normal scores of the ranks of `(n, d)` values, with ties broken at random."""
    ranks = [np.argsort(np.lexsort((rng.random(len(column)), column))) for column in values.T]
    return rank_scores(np.transpose(ranks))


# What a sample says of the shape of its dependence: each candidate, tried on rows it never saw.
# A shape is the Gaussian copula, or a mixture of some size on some columns. Every row is held out
# in turn, and the seed is fixed, so that the evidence depends on the data alone.
_FOLDS = 4  # fixed ones, so that the choice of a shape does not depend on a seed
_MOST_JUDGED = 2000  # rows; more would tell apart shapes that give the same indices
_ROWS_PER_COMPONENT = 10  # the fewest training rows for each; the prior lets so few serve
# The sizes that may fail to beat the best before a search ends. A mixture that beats the Gaussian
# copula gets more, since EM can stick on the same poor split at two sizes in a row.
_PATIENCE, _PATIENCE_OF_A_WINNER = 2, 3
_SMALL_SAMPLE = 300  # rows, up to which a fit is quick and unsure enough for several starts


class _Evidence(NamedTuple):
    """The mixtures that were tried, and how each predicts the `rows` that judged it."""

    shapes: list[Shape]
    gains: Array
    """`(shapes, rows)`: each row's held-out log-likelihood, less that of the Gaussian copula."""
    rows: Array
    draws: int
    """How many of those rows are no copy of another."""

    def best(self, weights: Array | None = None) -> Shape | None:
        """The likeliest shape, given a weight for each row of the table; None is the Gaussian."""
        weighted = self.gains if weights is None else self.gains * weights[self.rows]
        totals = weighted.sum(axis=1)
        return self.shapes[int(totals.argmax())] if (totals > 0).any() else None

    def beats(self, shape: Shape | None, other: Shape | None) -> bool:
        """Whether `shape` is clearly likelier than `other`. One that was not tried never loses."""
        gains = dict(zip(self.shapes, self.gains)) | {None: np.zeros(len(self.rows))}
        return other in gains and fitted.wins_clearly(gains[shape] - gains[other], self.draws)


def _evidence_of(table: Table, corr: Array) -> _Evidence:
    """Cross-validate mixtures of growing size against the Gaussian copula `corr`."""
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(table.values))[:_MOST_JUDGED]
    # The copies of a row are held out together.
    draws, draw = np.unique(table.draw[rows], return_inverse=True)
    fold = rng.permutation(len(draws))[draw] % _FOLDS
    splits = [(rows[fold != number], fold == number) for number in range(_FOLDS)]
    z, starts = fitted.spread_scores(table, np.arange(len(table.values)), 0), _starts(len(rows))
    sizes = [size for size in fitted.SIZES if size * _ROWS_PER_COMPONENT <= 0.75 * len(draws)]

    tried: dict[Shape, Array] = {}
    for mixed, following in fitted.column_choices(table, "auto") if sizes else []:
        members, baseline = np.union1d(mixed, following), np.empty(len(rows))
        for training, unseen in splits:
            gaussian = fitted.gaussian_baseline(table, corr, training, members).roughly()
            baseline[unseen] = fitted.log_likelihoods(gaussian, table, rows[unseen], 0)
        ladder = []
        for size in sizes:
            shape, gains = Shape(tuple(mixed), tuple(following), size), -baseline
            for training, unseen in splits:
                components = fresh_components(z[np.ix_(training, mixed)], size, rng, starts)
                fit = fitted.mixture_of(components, z[training], shape).roughly()
                gains[unseen] += fitted.log_likelihoods(fit, table, rows[unseen], 0)
            tried[shape] = gains
            ladder.append(gains)
            best = int(np.argmax(np.mean(ladder, axis=1)))
            is_winner = fitted.wins_clearly(ladder[best], len(draws))
            if len(ladder) - 1 - best >= (_PATIENCE_OF_A_WINNER if is_winner else _PATIENCE):
                break
    return _Evidence([*tried], np.reshape([*tried.values()], (-1, len(rows))), rows, len(draws))


def _whole_fit(table: Table, shape: Shape) -> tuple[Components, Array, Array]:
    """Fit a shape to all the rows, or to many. Return its components, the rows and their scores."""
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(table.values))[: fitted.MOST_ROWS]
    z = fitted.spread_scores(table, rows, 0)
    return fresh_components(z[:, shape.mixed], shape.size, rng, 1 + _starts(len(rows))), rows, z


def _starts(rows: int) -> int:
    return 3 if rows <= _SMALL_SAMPLE else 1


# Fitting a law again to resamples of its data, by the Bayesian bootstrap (Rubin 1981).
# A resample gives each row a random weight of mean 1, from an exponential law. Unlike a draw with
# replacement it loses no label and makes no ties, on which a mixture's components would collapse.
# Each resample also chooses the shape of the dependence anew, as the likeliest on its weighted
# held-out rows (Yao, Vehtari, Simpson and Gelman 2018), so that doubt about the shape counts too.
_RESAMPLES = 32  # refits, whose number also bounds the degrees of freedom of the law's error
_MOST_KNOTS = 128  # of a refitted margin
_INSET = 0.15  # of the outermost gap between values, which the refits leave out
_EM_STEPS, _SWEEPS = 8, 8  # by which a mixture, and hidden scores, follow new weights
# Most refitted mixtures have so many times the components, since the best size blurs thin shapes.
_FINER, _ROWS_PER_FINE_COMPONENT, _MOST_COMPONENTS = 5, 5, 32
_ALL_FOLLOW = 12  # up to this many columns, a refitted mixture ties them all
_MOST_NEW_CLASSES = 2  # independent discrete columns that may be tied, since each slows the draws


def _row_weights(groupings: list[Array]) -> Array:
    """The `(_RESAMPLES, n)` weights, by draw. Crossed ones multiply (Owen and Eckles 2012)."""
    rng = np.random.default_rng(0)
    shapes = [(_RESAMPLES, draw.max() + 1) for draw in groupings]
    of_draws = [rng.standard_exponential(shape, dtype=np.float32) for shape in shapes]
    weights = np.prod([each[:, draw] for each, draw in zip(of_draws, groupings)], axis=0)
    return weights / weights.mean(axis=1, keepdims=True)


def _refitted_levels(margin: Margin, column: Array, weights: Array) -> tuple[Margin, Array]:
    """A stand-in for `margin`, and its `Refits.levels`: its own, then each resample's."""
    values, level = np.unique(column, return_inverse=True)
    masses = np.array([np.bincount(level, row) for row in weights])
    if isinstance(margin, Steps):
        cumulative = np.cumsum(masses, axis=1)
        return margin, np.vstack([margin.edges, ndtri(cumulative[:, :-1] / cumulative[:, -1:])])
    assert isinstance(margin, Empirical)
    # One more row would lie beyond each end of the sample with the probability 1 / (n + 1). No run
    # has been there, so a resample puts that mass at the end itself.
    beyond = np.random.default_rng([0, len(values)]).standard_exponential((2, len(weights), 1))
    middles = beyond[0] + np.cumsum(masses, axis=1) - masses / 2
    knots = np.vstack([margin.knots, middles / (len(column) + beyond.sum(axis=0))])
    kept = _evenly_in_score(margin.knots)
    values = values[kept]
    # The ends themselves have infinite scores under the law, where a surrogate may go astray.
    values[[0, -1]] += _INSET * (values[[1, -2]] - values[[0, -1]])
    return replace(margin, values=values, knots=margin.knots[kept]), knots[:, kept]


def _evenly_in_score(knots: Array) -> Array:
    """The positions of at most about `_MOST_KNOTS` knots, which take in all those of the tails."""
    if len(knots) <= _MOST_KNOTS:
        return np.arange(len(knots))
    scores = ndtri(knots[1:-1])
    inner = np.searchsorted(scores, np.linspace(scores[0], scores[-1], _MOST_KNOTS))
    return np.unique(np.r_[0, 1 + inner, len(knots) - 1])


def _refitted_copulas(
    table: Table, corr: Array, evidence: _Evidence, weights: Array
) -> list[list[Block]]:
    """The blocks of each resample's copula, given the Gaussian copula `corr` of the sample itself.

    The fit of the sample leaves out a dependence that may be chance. The refits keep it, since it
    may as well be real.
    """
    rng, fit_of = np.random.default_rng(0), cache(partial(_whole_fit, table))
    untied = table.discrete & (np.count_nonzero(corr, axis=1) == 1)
    untied &= untied.sum() > _MOST_NEW_CLASSES
    copulas = []
    for number, of_rows in enumerate(weights.astype(float)):
        shape, mixture = evidence.best(of_rows), None
        if shape is not None:
            shape = _finer(shape, evidence.draws) if number % 3 else shape
            start, rows, z = fit_of(shape)
            fit = climbed(z[:, shape.mixed], of_rows[rows], start, _EM_STEPS)[0]
            if len(corr) <= _ALL_FOLLOW:
                others = np.setdiff1d(np.flatnonzero(~untied), shape.mixed)
                shape = shape._replace(following=tuple(np.union1d(others, shape.following)))
            mixture = fitted.mixture_of(fit, z * np.sqrt(of_rows[rows, None]), shape)
        matrix = corr
        if mixture is None or len(mixture.members) < len(corr) - 1:  # the rest is Gaussian
            matrix = fitted.gaussian_fit(table, corr, untied, _SWEEPS, rng, of_rows)
        copulas.append(fitted.with_the_rest(mixture, matrix))
    return copulas


def _finer(shape: Shape, draws: int) -> Shape:
    """The same shape with more components, for two resamples out of three.

    The size that predicts best blurs gaps and thin curves, and refits of that size would all share
    its bias. A finer mixture has less, so the difference shows it.
    """
    size = min(_FINER * shape.size, draws // _ROWS_PER_FINE_COMPONENT, _MOST_COMPONENTS)
    return shape._replace(size=max(size, shape.size))


class SampleFit:
    """The fit of the `copula` "auto", "gaussian" or "mixture" to a table from `read_table`.

    The members of its `blocks` count among all the table's columns.
    """

    def __init__(self, data: Any, copula: str, rng: np.random.Generator) -> None:
        # In `ordered`, labels are numbered in the order in which the copula sees them.
        values, self.ordered = margins_of(data)
        self.margins = as_in_table(self.ordered, data)
        self.free = np.flatnonzero([not margin.fixed for margin in self.ordered])
        self.table = Table(values[:, self.free], [self.ordered[i] for i in self.free])
        self.doubts, self.blocks = list[str](), list[Block]()
        if len(self.free) > 1:
            with serial_blas():
                self.corr = fitted.gaussian_parameter(self.table, rng)
                mixture = None if copula == "gaussian" else self._mixture(copula, rng)
            self.blocks = self._among_all(fitted.with_the_rest(mixture, self.corr))

    def _mixture(self, copula: str, rng: np.random.Generator) -> Mixture | None:
        """The mixture that the data call for, or None if the Gaussian copula will do.

        Whether to mix at all is for the cross-validation to say, which has no seed. The mixture
        itself is the one that a random split proposes, unless another is clearly likelier. A law,
        and so a checkpoint's design, thus only changes between releases where it was wrong.
        """
        evidence, best = self.evidence, self.evidence.best()
        is_called_for = any(evidence.beats(shape, None) for shape in evidence.shapes)
        if not is_called_for and copula == "auto" and len(evidence.rows) == len(self.table.values):
            return None
        proposal = fitted.proposed_mixture(self.table, self.corr, copula, rng)
        if proposal is not None and not (is_called_for and evidence.beats(best, proposal[0])):
            return proposal[1]
        if best is None or not is_called_for:
            return None
        components, _, z = _whole_fit(self.table, best)
        return fitted.mixture_of(components, z, best)

    def doubt_misfit(
        self, drawn: Array, names: list[str], copula: str, rng: np.random.Generator
    ) -> None:
        """Warn, and keep the doubt, if rows `drawn` from the law can be told from the data."""
        misfits = self.free[_misfitted(self.table, drawn[:, self.free], rng)]
        if len(misfits):
            self.doubts.append(
                f"The fitted law misfits the dependence of {listing(names[i] for i in misfits)}, "
                "so effects under it may be far off. Compare it with the data by `plot`; "
                f"{'leave `copula` out' if copula == 'gaussian' else 'state the law yourself'}, or "
                "work from the sample with `shapleyData`."
            )
            warn(*self.doubts)

    @property
    def rows(self) -> int:
        """The independent rows of the sample."""
        return len(np.unique(self.table.draw))

    @cached_property
    def evidence(self) -> _Evidence:
        return _evidence_of(self.table, self.corr)

    @cached_property
    def refits(self) -> Refits:
        """The law fitted again to resamples. It is made when a study first needs it."""
        weights = _row_weights(self.table.groupings)
        copulas: list[list[Block]] = [[] for _ in weights]
        if len(self.free) > 1:
            with serial_blas():
                copulas = _refitted_copulas(self.table, self.corr, self.evidence, weights)
        margins, levels = list(self.margins), [np.empty(0)] * len(self.margins)
        for i, column in zip(self.free, self.table.values.T):
            margins[i], levels[i] = _refitted_levels(self.margins[i], column, weights)
        blocks = [self.blocks, *map(self._among_all, copulas)]
        doubts, p = list(self.doubts), len(self.free)
        enough = max(constants.FEWEST_ROWS_FOR_SHAPE, constants.ROWS_PER_INPUT_FOR_SHAPE * p)
        if p > 1 and self.rows < enough:
            doubts.append(
                f"The law was fitted to {self.rows} rows, too few to tell the shape of the "
                f"dependence between {p} inputs, so the effects may be further off than their "
                f"intervals say. Fit it to {enough} rows or more, or state the law yourself."
            )
        return Refits(margins, levels, blocks, self.rows, doubts)

    def _among_all(self, blocks: list[Block]) -> list[Block]:
        return [block.at(self.free[block.members]) for block in blocks]
