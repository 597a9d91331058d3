"""The dependence of a table's columns: a Gaussian copula, or a mixture where that fits better."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, ndtri

from .._arrays import Array
from .._threads import serial_blas
from ._block import Block
from ._classes import Chances, Classes, normal_between
from ._elliptical import Gaussian
from ._empirical import are_unordered, rank_scores
from ._margins import Margin
from ._matrices import components
from ._mixture import Mixture
from ._repeats import draws

_MOST_ROWS, _MOST_TESTED = 10_000, 1000  # that a mixture is fitted on, and tested on
_SIZES, _PATIENCE, _ROWS_PER_COMPONENT = (2, 3, 5, 8, 12, 20, 32), 2, 25
_HELD_OUT, _CLEAR_GAIN = 0.25, 2.5  # a share of the rows; standard errors
_ALL_TOGETHER = 6  # columns, up to which a mixture is tried on them all
_FALSE_ALARM = 0.0005
_LEAST_VARIANCE, _CLASS_SPREAD = 1e-4, 0.05
_IMPUTATIONS, _PATHS = 60, 8


@dataclass
class Table:
    """The columns that vary."""

    values: Array
    margins: list[Margin]

    @cached_property
    def scores(self) -> Array:
        return rank_scores(self.values)

    @cached_property
    def discrete(self) -> Array:
        return np.array([margin.discrete for margin in self.margins])

    @cached_property
    def bounds(self) -> Array:
        """`(2, n, d)` ends of each cell's class."""
        middles = (
            m.to_score(x) if m.discrete else z
            for m, x, z in zip(self.margins, self.values.T, self.scores.T)
        )
        return np.stack([m.bounds(z) for m, z in zip(self.margins, middles)], axis=-1)

    @cached_property
    def draw(self) -> Array:
        """A number that copies of a row share, as in an MCMC chain: they are but one draw."""
        labels = draws(self.values, np.zeros(len(self.margins), dtype=bool))
        return np.arange(len(self.values)) if labels is None else labels

    @cached_property
    def chance(self) -> float:
        """A correlation that no pair of independent columns passes, but 1 time in 1,000."""
        distinct = len(self.draw) ** 2 / np.sum(np.bincount(self.draw) ** 2.0)
        return float(-ndtri(_FALSE_ALARM / len(self.margins) ** 2) / np.sqrt(distinct))

    @cached_property
    def correlation(self) -> Array:
        return _correlation(self.scores)

    @cached_property
    def bends(self) -> Array:
        """`(d, d)`: how far each pair is from a Gaussian copula, as a correlation.

        Under one, what a line in a leaves of b, r, is independent of a. So it is set against
        He_2(a) and He_3(a), and its square against He_2(a).
        """
        z = (self.scores - self.scores.mean(axis=0)) / self.scores.std(axis=0)
        rho, n = self.correlation, len(z)
        left = np.maximum(1 - rho**2, 1e-3)
        square, cube = (z**2 - 1) / np.sqrt(2), (z**3 - 3 * z) / np.sqrt(6)
        found = [
            (h.T @ z / n - rho * np.mean(h * z, axis=0)[:, None]) / np.sqrt(left)
            for h in (square, cube)
        ]
        spread = square.T @ z**2 / n - 2 * rho * ((square * z).T @ z / n)
        spread += rho**2 * np.mean(square * z**2, axis=0)[:, None]
        # Products of squares have long tails, so they count for less.
        bends = np.max(np.abs([*found, spread / left / 2]), axis=0)
        for i in np.flatnonzero(are_unordered(self.margins)):
            classes = np.unique(self.values[:, i], return_inverse=True)[1]
            counts = np.bincount(classes)
            between = [np.sum(np.bincount(classes, own) ** 2 / counts) / n for own in z.T]
            beyond = np.array(between) - rho[i] ** 2 - len(counts) / n
            bends[i] = np.maximum(bends[i], np.sqrt(np.maximum(beyond, 0)))
        np.fill_diagonal(bends, 0)
        return np.maximum(bends, bends.T)

    @cached_property
    def linked(self) -> Array:
        return np.maximum(np.abs(self.correlation), self.bends) > self.chance


def fitted_blocks(table: Table, copula: str, rng: np.random.Generator) -> list[Block]:
    """Their members count the table's columns."""
    everyone = np.arange(len(table.margins))
    if len(everyone) < 2:
        return []
    with serial_blas():
        corr = _gaussian_parameter(table, rng)
        mixture = None if copula == "gaussian" else _best_mixture(table, corr, copula, rng)
    if mixture is None:
        return [Gaussian(everyone, corr)]
    rest = np.setdiff1d(everyone, mixture.members)
    return [mixture, *([Gaussian(rest, corr[np.ix_(rest, rest)])] if len(rest) > 1 else [])]


def _correlation(z: Array) -> Array:
    centred = z - z.mean(axis=0)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    corr = centred.T @ centred
    np.fill_diagonal(corr, 1)
    return corr


def _gaussian_parameter(table: Table, rng: np.random.Generator) -> Array:
    """The scores' correlation. A class hides its score, which stochastic EM draws back."""
    # A discrete column that shows no dependence gets none, so that every method can take it.
    loose = table.discrete & ((np.abs(table.correlation) > table.chance).sum(axis=1) <= 1)
    corr, hidden = table.correlation.copy(), np.flatnonzero(table.discrete & ~loose)
    if len(hidden):
        rows = rng.permutation(len(table.values))[:_MOST_ROWS]
        z, (low, high), found = table.scores[rows], table.bounds[:, rows], []
        for _ in range(_IMPUTATIONS):
            precision = np.linalg.inv(corr + _LEAST_VARIANCE * np.eye(len(corr)))
            for i in hidden:
                sd, mean = precision[i, i] ** -0.5, z[:, i] - z @ precision[i] / precision[i, i]
                ends = ((end[:, i] - mean) / sd for end in (low, high))
                z[:, i] = mean + sd * normal_between(next(ends), next(ends), rng.random(len(z)))
            found.append(corr := _correlation(z))
        corr = np.mean(found[_IMPUTATIONS // 2 :], axis=0)
    corr[loose] = corr[:, loose] = 0
    np.fill_diagonal(corr, 1)
    return corr


def _best_mixture(
    table: Table, corr: Array, copula: str, rng: np.random.Generator
) -> Mixture | None:
    """None if no mixture is clearly likelier than the Gaussian copula on held-out rows."""
    d, bent = len(corr), np.flatnonzero((table.bends > table.chance).any(axis=1))
    options = []  # the columns that are mixed, and those that follow them in straight lines
    if len(bent):
        families = [own for own in components(table.linked) if np.isin(own, bent).any()]
        options.append((bent, np.setdiff1d(np.concatenate(families), bent)))
    if len(bent) < d and (d <= _ALL_TOGETHER or (copula == "mixture" and not options)):
        options.append((np.arange(d), np.arange(0)))
    unseen = (rng.random(table.draw.max() + 1) < _HELD_OUT)[table.draw]
    training, testing = (rng.permutation(np.flatnonzero(rows)) for rows in (~unseen, unseen))
    if not options or len(training) < 2 * _ROWS_PER_COMPONENT or len(testing) < 2:
        return None
    training, testing, seed = (
        training[:_MOST_ROWS],
        testing[:_MOST_TESTED],
        int(rng.integers(2**31)),
    )
    best, best_gains = None, np.zeros(len(testing))
    for mixed, following in options:
        members = np.union1d(mixed, following)
        own = corr if table.discrete.any() else _correlation(table.scores[training])
        own = own[np.ix_(members, members)] + _LEAST_VARIANCE * np.eye(len(members))
        gaussian = Mixture(members, np.ones(1), np.zeros((1, len(members))), own[None])
        base, ladder = _log_likelihoods(gaussian, table, testing, seed), {}
        for size in (size for size in _SIZES if size * _ROWS_PER_COMPONENT <= len(training)):
            fit = _mixture(table, training, mixed, following, size, seed)
            ladder[size] = _log_likelihoods(fit, table, testing, seed) - base
            top = max(ladder, key=lambda size: ladder[size].mean())
            if sum(other > top for other in ladder) >= _PATIENCE:
                break
        gains = ladder[top] - best_gains
        distinct = len(np.unique(table.draw[testing]))
        if gains.mean() > _CLEAR_GAIN * gains.std() / np.sqrt(distinct) or (
            copula == "mixture" and not best
        ):
            best, best_gains = (mixed, following, top), ladder[top]
    rows = rng.permutation(len(table.values))[:_MOST_ROWS]
    return None if best is None else _mixture(table, rows, *best, seed, starts=3)


def _mixture(
    table: Table, rows: Array, mixed: Array, following: Array, size: int, seed: int, starts: int = 1
) -> Mixture:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.mixture import GaussianMixture

    # A class is a narrow cloud, so that a component can keep to one.
    noise = np.random.default_rng(seed).standard_normal((len(rows), len(table.margins)))
    z = table.scores[rows] + _CLASS_SPREAD * table.discrete * noise
    options = {"reg_covar": _LEAST_VARIANCE, "n_init": starts, "random_state": seed}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # held-out rows judge the fit
        fit = GaussianMixture(size, init_params="k-means++", tol=3e-4, **options).fit(z[:, mixed])
    slopes = np.linalg.lstsq(z[:, mixed], z[:, following])[0]
    residuals, spread = z[:, following] - z[:, mixed] @ slopes, np.c_[np.eye(len(mixed)), slopes]
    covariances = spread.T @ fit.covariances_ @ spread
    covariances[:, len(mixed) :, len(mixed) :] += residuals.T @ residuals / len(
        z
    ) + _LEAST_VARIANCE * np.eye(len(following))
    order = np.argsort(np.r_[mixed, following])
    means = (fit.means_ @ spread)[:, order]
    return Mixture(
        np.r_[mixed, following][order], fit.weights_, means, covariances[:, order][:, :, order]
    )


def _log_likelihoods(block: Mixture, table: Table, rows: Array, seed: int) -> Array:
    """The density of each row's continuous scores, times the chance of its classes given them."""
    cells, discrete = np.ix_(rows, block.members), table.discrete[block.members]
    z, continuous = table.scores[cells], np.flatnonzero(~discrete)
    logs = block.log_density(z[:, continuous], continuous) if len(continuous) else np.zeros(len(z))
    if discrete.any():
        order = np.tile(np.argsort(discrete, kind="stable"), (len(z), 1))
        places = (np.full(len(z), place) for place in (len(continuous), len(discrete)))
        classes = Classes(order, next(places), next(places), *(end[cells] for end in table.bounds))
        chances, rng = Chances(block, classes), np.random.default_rng(seed)
        paths = [
            chances.along(z, rng.random(z.shape))[1]
            for _ in range(_PATHS if discrete.sum() > 1 else 1)
        ]
        logs += logsumexp(paths, axis=0)
    return logs
