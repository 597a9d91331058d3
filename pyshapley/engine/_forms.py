"""The one integrator. Every numerator is a quadratic form Q in the response, and so is Var(Y).

The forms of a fit's m components are `(quantities, m, m)` arrays, from which those of any output
follow by its loadings. Every other estimate is this integral with one thing changed: the function,
the points at which the pairs start, or the law.
"""

from collections.abc import Callable
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.special import factorial

from .._arrays import Array, chunks, subset_members
from .._resources import serial_blas
from ..designs._shared import AllSubsets, of_mixes
from ..inputs._families import GaussianFamily
from ..inputs._points import sobol_scores
from ..surrogates.sparse._search import FOLDS
from ._fit import Fit
from ._regressions import MANY
from ._rows import BATCHES, Rows, joined

# A copy of the surrogate whose indices have a closed form: a control variate for its integral.
# The copy is a sum of Hermite polynomials H_k(t), each of a standard normal mix t of the scores in
# the Gaussian families. Given the inputs u, let the conditional means of two mixes s and t have the
# covariance r. By Mehler's formula, those of H_k(s) and H_l(t) then have the covariance r^k if k =
# l, and else 0.
_DEGREE = 7
_ROOTS = np.sqrt(np.arange(1.0, _DEGREE + 1))
_MOST_PLAYERS, _MOST_INPUTS = 10, 16  # in a family, since all its subsets are visited
_FITTED_POINTS = 2048
_WIDENING = 1.3  # of the fitted points' scores, since the sums' noise comes from the tails
_SINGULAR = 1e-10
_MOST_AXES, _MOST_SLOPES, _MOST_FREE = 20, 4, 8  # mixes: single scores, linear fits, and any others
_STEPS, _FIRST_DAMPING, _GOOD_ENOUGH = 14, 0.03, 1e-4  # of the search for those; a missed share
_NODES = 10  # of Gauss and Legendre, over the share of the players that are held


class _Family(NamedTuple):
    law: GaussianFamily
    players: Array
    read: Array  # the positions of its inputs among those that the surrogate reads


def _followed_families(rows: Rows) -> list[_Family]:
    """The Gaussian families that are read, and small enough for a closed form."""
    return [
        _Family(law, players, (np.cumsum(rows.is_read) - 1)[columns[law.wanted]])
        for law, players, columns in rows.families
        if isinstance(law, GaussianFamily) and law.wanted.any()
        if law.k <= _MOST_PLAYERS and len(columns) <= _MOST_INPUTS
    ]


class Ridges:
    """The least-squares copy of `function`, from `(inputs, n)` scores to `(n, m)` components."""

    def __init__(self, rows: Rows, function: Callable[[Array], Array]) -> None:
        self.families, self.design = _followed_families(rows), rows.design
        self.read = np.concatenate([family.read for family in self.families])
        laws = [family.law for family in self.families]
        self.matrix = block_diag(*(law.matrix[law.wanted][:, law.wanted] for law in laws))
        n = max(_FITTED_POINTS, 16 * len(self.read))
        z = rows.sampler.joint(_WIDENING * sobol_scores(n, rows.sampler.p, 0)).T[rows.is_read]
        y, z = function(z), z[self.read]
        mean = y.mean(axis=0)
        y -= mean
        sizes = np.mean(y**2, axis=0) + 1e-300
        slopes, residuals = _least_squares(z, y)
        curvature = np.sum(_least_squares(z * z, residuals)[0] ** 2 / sizes, axis=1)
        ranked = np.argsort(-np.sum(slopes**2 / sizes, axis=1) - 2 * curvature)[:_MOST_AXES]
        self.mixes = self._standard(np.r_[np.eye(len(z))[ranked], slopes.T[:_MOST_SLOPES]])
        self.mixes = np.r_[self.mixes, self._pursued(z, y[:, :1], ranked)]
        terms = _hermite(self.mixes @ z).reshape(-1, n)
        self.coefficients = _least_squares(terms, y)[0]
        # A constant changes no exact form, but it does change the noise that the copy is to share.
        self.constant = mean - terms.mean(axis=1) @ self.coefficients

    def _standard(self, mixes: Array) -> Array:
        """The same directions with the variance 1, less those that have none."""
        variances = np.sum(mixes @ self.matrix * mixes, axis=1)
        kept = variances > _SINGULAR * np.sum(mixes**2, axis=1)
        return mixes[kept] / np.sqrt(variances[kept, None])

    def _pursued(self, z: Array, y: Array, ranked: Array) -> Array:
        """More mixes of the `ranked` inputs, for the interactions of `(n, 1)` values.

        They start along the principal Hessian directions (Li 1992), and move by the steps of
        Levenberg and Marquardt.
        """
        n, x, given = len(y), z[ranked], _hermite(self.mixes @ z).reshape(-1, len(y))
        residuals = _least_squares(given, y)[1]
        if len(ranked) < 2 or np.mean(residuals**2) < _GOOD_ENOUGH * np.mean(y**2):
            return self.mixes[:0]
        variances, axes = np.linalg.eigh(x @ x.T / n)
        whitening = (axes / np.sqrt(np.maximum(variances, 1e-4))).T
        curvatures, axes = np.linalg.eigh(whitening @ (x * residuals.T) @ x.T @ whitening.T)
        free = np.zeros((min(_MOST_FREE, len(x)), len(z)))
        free[:, ranked] = axes[:, np.argsort(-np.abs(curvatures))[: len(free)]].T @ whitening

        def fitted(free: Array) -> tuple[Array, Array, Array, Array]:
            free = self._standard(free)
            terms = np.r_[_hermite(free @ z).reshape(-1, n), given]
            return free, terms, *_least_squares(terms, y)

        (free, terms, coefficients, residuals), damping = fitted(free), _FIRST_DAMPING
        for _ in range(_STEPS * bool(len(free))):
            count = _DEGREE * len(free)  # H_k has the derivative sqrt(k) H_(k-1)
            weights = coefficients[:count].reshape(_DEGREE, -1, 1) * _ROOTS[:, None, None]
            lower = terms[: count - len(free)].reshape(_DEGREE - 1, -1, n)
            slopes = weights[0] + np.sum(weights[1:] * lower, axis=0)
            by_weight = (slopes[:, None] * x).reshape(-1, n)
            ridge = np.r_[np.full(len(by_weight), damping * np.mean(y**2)), np.zeros(len(terms))]
            step = _least_squares(np.r_[by_weight, terms], residuals, ridge)[0]
            moved = free.copy()
            moved[:, ranked] += step[: len(by_weight)].reshape(len(free), -1)
            trial = fitted(moved)
            if np.sum(trial[3] ** 2) < np.sum(residuals**2):
                (free, terms, coefficients, residuals), damping = trial, damping / 3
            else:
                damping *= 6
            if np.mean(residuals**2) < _GOOD_ENOUGH * np.mean(y**2):
                break
        return free

    def __call__(self, z: Array) -> Array:
        terms = _hermite(self.mixes.astype(z.dtype) @ z[self.read]).reshape(-1, z.shape[1])
        return self.constant + terms.T @ self.coefficients.astype(z.dtype)

    def exact(self) -> Array:
        """The `(quantities, m, m)` forms of the copy. The covariances r of families add up."""
        q, edges = self.design.q, np.cumsum([len(family.read) for family in self.families])
        mixes = np.split(self.mixes.T, edges[:-1])
        by_family = [_covariances(family.law, own) for family, own in zip(self.families, mixes)]
        if not isinstance(self.design, AllSubsets):
            return self._along_permutations(by_family)
        members = subset_members(np.arange(2**q), q)
        r = sum(
            own[members[:, family.players] @ (1 << np.arange(family.law.k))]
            for family, own in zip(self.families, by_family)
        )
        explained = self._explained(_exponential(np.asarray(r)))
        return self.design.of_costs(explained[-1] - explained[::-1])

    def _explained(self, series: Array) -> Array:
        """The `(..., m, m)` covariances, from the `(degrees, ..., mixes, mixes)` means r^k / k!."""
        by_degree = self.coefficients.reshape(_DEGREE, len(self.mixes), -1)
        terms = (factorial(k) * c.T @ series[k] @ c for k, c in enumerate(by_degree, 1))
        return np.asarray(sum(terms))

    def _along_permutations(self, by_family: list[Array]) -> Array:
        """Let each other player be held with the probability t, and take what a player then adds.

        That is its first-order index at t = 0, and its total one at t = 1. Its mean over t is the
        Shapley effect (Owen 1972). The families are independent, so the mean of exp(x r), as a
        series in x, is the product of theirs.
        """
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)
        t = np.r_[(nodes + 1) / 2, 0, 1][:, None]
        to_tables = np.r_[[np.r_[weights / 2, 0, 0]], np.eye(_NODES + 2)[-2:]]
        means, gains = [], []
        for family, r in zip(self.families, by_family):
            k, series = family.law.k, _exponential(r).reshape(_DEGREE + 1, len(r), -1)
            is_held = subset_members(np.arange(2**k), k).T
            size = is_held.sum(axis=0)
            others = (size - is_held)[:, None]
            signed = np.where(is_held, 1, -1)[:, None] * t**others * (1 - t) ** (k - 1 - others)
            means.append(t**size * (1 - t) ** (k - size) @ series)
            gains.append(np.moveaxis(signed[:, None] @ series, 0, 1))
        one = np.zeros_like(means[0])
        one[0] = 1
        before = list(accumulate(means[:-1], _product, initial=one))
        after = list(accumulate(means[:0:-1], _product, initial=one))[::-1]
        q, (count, m) = self.design.q, (len(self.mixes), self.coefficients.shape[1])
        forms = np.zeros((3, q, m, m))
        for family, own, rest in zip(self.families, gains, map(_product, before, after)):
            series = to_tables @ _product(own, rest[:, None])
            explained = self._explained(series.reshape(*series.shape[:-1], count, count))
            forms[:, family.players] = explained.swapaxes(0, 1)
        return np.concatenate([*forms, forms[0].sum(axis=0, keepdims=True)])


def _hermite(t: Array) -> Array:
    """The `(degrees, ...)` polynomials from the first degree on, scaled to the variance 1."""
    terms = np.empty((_DEGREE, *t.shape), t.dtype)
    before, terms[0] = np.ones(1, t.dtype), t
    for k in range(1, _DEGREE):
        terms[k] = (t * terms[k - 1] - k**0.5 * before) * (k + 1) ** -0.5
        before = terms[k - 1]
    return terms


def _least_squares(terms: Array, y: Array, ridge: Array | float = 0.0) -> tuple[Array, Array]:
    """The coefficients of `(terms, n)` values beside a constant, and the residuals."""
    terms = terms - terms.mean(axis=1, keepdims=True)
    gram = terms @ terms.T / len(y) + (ridge + 1e-7) * np.eye(len(terms))
    coefficients = cho_solve(cho_factor(gram), terms @ y / len(y))
    return coefficients, y - y.mean(axis=0) - terms.T @ coefficients


def _covariances(law: GaussianFamily, mixes: Array) -> Array:
    """The `(2^k, mixes, mixes)` covariances r that each subset of a family's players gives."""
    is_held = subset_members(np.arange(2**law.k), law.k)[:, law.player_of]
    links = is_held[..., None] * (law.matrix[:, law.wanted] @ mixes)
    among = law.matrix * is_held[:, None] * is_held[..., None]
    among += np.eye(len(law.matrix)) * np.where(is_held, _SINGULAR, 1)[:, None]
    return np.asarray(links.swapaxes(1, 2) @ np.linalg.solve(among, links))


def _exponential(r: Array) -> Array:
    """The coefficients r^k / k! of exp(x r), along a new first axis."""
    factors = (r / k for k in range(1, _DEGREE + 1))
    return np.array(list(accumulate(factors, np.multiply, initial=np.ones_like(r))))


def _product(one: Array, other: Array) -> Array:
    """The product of two series, whose coefficients run along the first axis."""
    return np.array([sum(one[j] * other[k - j] for j in range(k + 1)) for k in range(len(one))])


# The integral, over pairs of draws.
_GAIN_OF_COPY = 8
_OF_FAMILY = 3  # times its mean size, by which a family ranks its players together
_THINNINGS = np.array([[1], [2], [4], [8], [16]])  # minor players are seen in one pair of so many
GROUPS = 4  # of pairs, whose differences show Monte Carlo's part in a change


class Integral:
    """The running totals of a fit's forms over the `rows` of a law, for each batch."""

    def __init__(self, fit: Fit, rows: Rows) -> None:
        self.fit, self.rows, self.size, self.copy = fit, rows, 0, None
        m, shape = len(fit.loadings), (BATCHES, rows.design.quantities)
        self.totals, self.of_copy = np.zeros((2, *shape, m, m))
        self.beyond = np.zeros((*shape, m, m))  # the totals' part from values beyond those seen
        self.counts, self.sums = np.zeros((*shape, 1)), np.zeros((BATCHES, m))
        self.major, self.thinning, self.seconds = np.arange(0), 1, seconds_of(fit, rows)
        if _followed_families(rows):
            with serial_blas():
                self.copy = Ridges(rows, lambda z: fit(rows.points(fit.scales, z), 0))
                self.exact = self.copy.exact()

    @property
    def worth(self) -> int:
        """Roughly how many plain pairs would be as exact."""
        return BATCHES * self.size * (1 if self.copy is None else _GAIN_OF_COPY)

    def grow(self, size: int) -> None:
        self.rows.sampler.for_each(partial(self._add, start=self.size, stop=size), range(BATCHES))
        self.size = size
        if self.rows.design.q > MANY and self.rows.families:  # a record has all its rows already
            self._focus()

    def _focus(self) -> None:
        """Choose the `major` players, and the `thinning` t of the others' pairs.

        A player's squared error is about in proportion to its indices. If the major ones have the
        share e of those, and their rows the share c of the work, the error for a given work changes
        by the factor (e + t (1 - e)) (c + (1 - c) / t).
        """
        q, whole = self.rows.design.q, seconds_of(self.fit, self.rows)
        forms = np.abs(np.trace(self.totals.sum(axis=0), axis1=1, axis2=2))
        sizes, t = forms[:q] + forms[2 * q : 3 * q] + 1e-300, _THINNINGS
        # The errors within a family cancel in Var(Y), so a small one is best kept together.
        family = self.rows.design.families
        sizes += _OF_FAMILY * (np.bincount(family, sizes) / np.bincount(family))[family]
        ranked = np.argsort(-sizes, kind="stable")
        least, most = (seconds_of(self.fit, self.rows.for_players(ranked[:n])) for n in (1, q))
        e, c = np.cumsum(sizes[ranked]) / sizes.sum(), np.linspace(least, most, q) / whole
        work = c + (1 - c) / t
        best = np.unravel_index(np.argmin((e + t * (1 - e)) * work), work.shape)
        self.major, self.thinning = np.sort(ranked[: best[1] + 1]), int(t[best[0], 0])
        self.seconds = whole * work[best]

    def _add(self, batch: int, start: int, stop: int) -> None:
        q, middle = self.rows.design.q, start + max((stop - start) // self.thinning, 1)
        if middle == stop:
            return self._add_rows(self.rows, batch, start, stop, lambda forms: forms)
        major = (self.major + q * np.arange(3)[:, None]).ravel()

        def of_all(forms: Array) -> Array:
            """A minor player's forms count for those of the pairs that lack its rows too."""
            result = np.zeros(self.totals.shape[1:])
            if len(forms) == len(result):
                result, forms = forms * (stop - start) / (middle - start), forms[major]
            result[major] = forms[: len(major)]
            result[-1] = result[:q].sum(axis=0)
            return result

        self._add_rows(self.rows, batch, start, middle, of_all)
        self._add_rows(self.rows.for_players(self.major), batch, middle, stop, of_all)

    def _add_rows(
        self, rows: Rows, batch: int, start: int, stop: int, of_all: Callable[[Array], Array]
    ) -> None:
        def forms(y: Array, orders: Array) -> Array:
            return of_all(rows.design.cross_sums(y, orders))

        for scores, orders, roots in rows.of_batch(batch, start, stop):
            # The folds' fits take turns, so that the batches differ by Monte Carlo's error alone.
            parts = enumerate(np.array_split(scores, min(FOLDS, len(orders)), axis=1), batch)
            y = np.concatenate([_values_of(self.fit, rows, z, fold) for fold, z in parts])
            within = np.clip(y, *self.fit.seen)
            passes, y = (within != y).any(axis=(1, 2)), roots * y
            self.totals[batch] += forms(y, orders)
            self.counts[batch] += self.rows.design.informs(orders).sum(axis=0)
            self.sums[batch] += np.sum(roots[:, 0] * y[:, 0], axis=0)
            if passes.any():
                self.beyond[batch] += forms(y[passes], orders[passes])
                self.beyond[batch] -= forms(roots[passes] * within[passes], orders[passes])
            if self.copy is not None:
                copied = self.copy(scores.reshape(len(scores), -1)).reshape(y.shape)
                self.of_copy[batch] += forms(roots * copied, orders)

    @property
    def mean(self) -> Array:
        """The `(m,)` means of the components."""
        return self.sums.sum(axis=0) / (BATCHES * self.size)

    def of_outputs(self, loadings: Array) -> tuple[Array, Array, Array]:
        """The `(quantities, k)` means; their part beyond the runs; and their errors by batch.

        The copy's excess over its exact forms has the mean 0. It is taken off with the weight that
        leaves the least variance in the Shapley effects.
        """
        pairs, q = np.maximum(self.counts.sum(axis=0), 1), self.rows.design.q
        totals = of_mixes(self.totals, loadings)
        if self.copy is not None:
            excess = of_mixes(self.of_copy - self.counts[..., None] * self.exact, loadings)
            effects = totals[:, :q].sum(axis=0) / (totals[:, -1].sum(axis=0) + 1e-300)
            f, g = (e[:, :q] - effects * e[:, -1:] for e in map(self._errors, (totals, excess)))
            weight = np.sum(f * g, axis=(0, 1)) / (np.sum(g * g, axis=(0, 1)) + 1e-300)
            totals -= np.clip(weight, 0, 1) * excess
        beyond = of_mixes(self.beyond.sum(axis=0), loadings) / pairs
        return totals.sum(axis=0) / pairs, beyond, self._errors(totals) / pairs

    def _errors(self, totals: Array) -> Array:
        errors = totals - self.counts * totals.sum(axis=0) / np.maximum(self.counts.sum(axis=0), 1)
        return errors * np.sqrt(BATCHES / (BATCHES - 1))


def seconds_of(fit: Fit, rows: Rows) -> float:
    """Roughly what one pair takes to draw, to evaluate and to add up."""
    return rows.seconds + rows.design.runs * (fit.seconds + 1e-7 * len(fit.loadings))


def _values_of(fit: Fit, rows: Rows, scores: Array, fold: int, held_out: bool = False) -> Array:
    """The `(pairs, runs, m)` components at a chunk's scores."""
    return fit(rows.points(fit.scales, scores), fold, held_out).reshape(*scores.shape[1:], -1)


def forms_of(fit: Fit, rows: Rows, batch: int, size: int, fold: int) -> Array:
    """The mean forms of one fold's fit, over the first pairs of a batch."""
    scores, orders, roots = joined(rows.of_batch(batch, 0, size))
    return rows.design.cross_sums(roots * _values_of(fit, rows, scores, fold), orders) / size


def changes_by_errors(fit: Fit, rows: Rows, size: int, paths: int) -> tuple[Array, Array]:
    """What each error function e does to the forms, over `GROUPS` of so many pairs.

    It returns the `(functions, GROUPS, quantities, m, m)` changes 2 Q(g, e), to first order, and
    the mean of the Q(e).
    """
    design = rows.design
    scores, orders, roots = joined(c for b in range(GROUPS) for c in rows.of_batch(b, 0, size))
    points, shape = rows.points(fit.scales, scores), (GROUPS, size, design.runs, -1)
    orders, roots = orders.reshape(GROUPS, size, -1), roots.reshape(GROUPS, size, 1, 1)
    pairs = np.maximum(design.informs(orders).sum(axis=1), 1)[..., None]

    def forms(y: Array) -> Array:
        return design.cross_sums(roots * y.reshape(shape), orders) / pairs

    with serial_blas():
        mean, errors = fit(points, 0), fit.errors(points, paths)
        changes = [(forms(mean + e) - forms(mean - e)) / 2 for e in errors]
        return np.array(changes), np.mean([forms(e) for e in errors], axis=(0, 1))


def gains_at(fit: Fit, rows: Rows, X: Array, fold: Array, repeats: int) -> tuple[Array, Array]:
    """The rows of `X` at which pairs can start, and the `(n, quantities, m)` mean gains there.

    For any function r, Q(g, r) is the mean of r(X) times what g gains along a pair of draws that
    starts at X. The gains are those of the fit that has not seen the run.
    """
    gains = np.zeros((len(X), rows.design.quantities, len(fit.loadings)), np.float32)
    has_gains = np.zeros(len(X), bool)

    def of_fold(number: int) -> None:
        own = np.flatnonzero(fold == number)
        for part in chunks(len(own), repeats * X.shape[1], 2**21):
            starts = np.tile(own[part], repeats)
            found, pairs = rows.starting_at(X[starts], [number, part.start])
            starts = starts[found]
            has_gains[starts] = True
            for scores, orders, _ in pairs:
                g = _values_of(fit, rows, scores, number, held_out=True)
                np.add.at(gains, starts[: len(g)], rows.design.gains(g, orders) / repeats)
                starts = starts[len(g) :]

    rows.sampler.for_each(of_fold, range(FOLDS))
    return np.flatnonzero(has_gains), gains[has_gains]
