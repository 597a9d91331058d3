"""The runs: where they are made, which finished, and what their repeats say of noise."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaincc

from .._arrays import Array, as_slice, chunks
from ..inputs._families import points_of
from ..inputs._points import sobol_scores
from ..inputs._rare_values import rows_for_rare_values
from ..inputs._sampler import Sampler
from ..surrogates.kriging._search import repeated_runs
from ..surrogates.sparse._search import FOLDS
from ..uncertainty import _constants as constants

_FEWEST_DRAWN, _LEAST_DRAWN_SHARE = 10, 0.25  # from which runs speak for the law
_AGREEING = 1e-12  # the squared difference of two residuals, as a share of their variance


@dataclass
class Runs:
    """Responses `y`, of shape `(n, k)` and on the scale of `Responses`, at `(n, d)` points `X`."""

    X: Array
    y: Array
    unit: Array  # runs that share a draw have one number. The numbers follow the order of the runs
    weights: Array  # with which the runs follow the law; 0 for one that is no draw of it
    is_noisy: Array  # for each output

    @property
    def fold(self) -> Array:
        """The runs of a unit are held out together, or each would give away the others."""
        return self.unit % FOLDS

    @property
    def speak_for_law(self) -> bool:
        """Whether enough of them follow the law to correct a fit."""
        drawn = np.count_nonzero(self.weights)
        return bool(drawn >= max(_FEWEST_DRAWN, _LEAST_DRAWN_SHARE * len(self.X)))

    @cached_property
    def variances(self) -> Array:
        """Those of the outputs, over the runs as they lie."""
        return np.concatenate([self.y[:, some].var(axis=0) for some in self.few_outputs()])

    def few_outputs(self) -> Iterator[slice]:
        """The outputs in parts, so that no copy of a whole field is made."""
        return chunks(self.y.shape[1], len(self.y), 2**20)

    @cached_property
    def roots(self) -> Array:
        """The `(n, 1)` factors with which their mean squares are those under the law."""
        weights = self.weights if self.speak_for_law else np.ones(len(self.X))
        return np.sqrt(weights / weights.mean())[:, None]

    def centred(self, values: Array) -> Array:
        """`(n, k)` values less their mean under the law, times the `roots`."""
        return self.roots * (values - np.mean(self.roots**2 * values, axis=0))

    def of_rows(self, rows: Array | slice) -> Self:
        rows = rows if isinstance(rows, slice) else as_slice(rows)  # which makes no copy
        unit = in_order(self.unit[rows])
        return type(self)(self.X[rows], self.y[rows], unit, self.weights[rows], self.is_noisy)

    def moved_to(self, X: Array, y: Array) -> Self:
        """Other runs, with the units and the weights of those that are among these too."""
        places = {row.tobytes(): place for place, row in enumerate(self.X)}
        found = np.array([places.get(row.tobytes(), -1) for row in X])
        unit = in_order(np.where(found >= 0, self.unit[found], -1 - np.arange(len(X))))
        return type(self)(X, y, unit, self.weights[found] * (found >= 0), self.is_noisy)


class Missed(NamedTuple):
    """The variance of held-out residuals, in its parts. Each has the axis of the outputs."""

    signal: Array  # what belongs to the inputs
    noise: Array
    hidden: Array  # how much more of the noise may be signal


def in_order(labels: Array) -> Array:
    """Number some labels from 0, in the order in which they first appear."""
    _, first, which = np.unique(labels, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[which.ravel()]


def noisy_outputs(X: Array, y: Array, is_declared: bool | None) -> Array:
    """Mark the outputs whose repeats differ by more than round-off, or a solver's tolerance.

    Two runs at one point have E (y - y')^2 = 2 sigma^2. The user's word decides where it can.
    """
    if is_declared is not None:
        return np.full(y.shape[1], is_declared)
    first, second = repeated_runs(X)
    if not len(first):
        return np.zeros(y.shape[1], bool)
    noise = np.mean((y[first] - y[second]) ** 2, axis=0) / 2
    differs = noise > 0
    differs[differs] = noise[differs] > constants.LEAST_NOISE * y[:, differs].var(axis=0)
    return differs


def missed_parts(
    y: Array, residuals: Array, repeats: tuple[Array, Array], by_folds: Array, is_noisy: Array
) -> Missed:
    """Split the variance of `(n, k)` centred residuals. The folds' fits differ `by_folds`.

    In noise, that difference measures the missed signal, unless the `repeats` show more. The two
    residuals at a point share the signal and not the noise, so their mean product is that signal.

    With no signal, their mean and half their difference are alike, whatever the noise's size at
    that point. The angle between the two is then uniform, and Fisher's method joins these tests.

    Repeats that agree wholly have met no noise, and speak only for their own part of the residuals.
    If the responses `y` are counts, they may do so by chance, and are taken as half a step apart.
    """
    whole = np.mean(residuals**2, axis=0)
    one, other = (residuals[rows] for rows in repeats)
    signal, hidden = np.minimum(by_folds, whole), whole * constants.HIDDEN_WITHOUT_REPEATS
    if len(one):
        gaps = np.abs(one - other) + 1e-300
        some_agree = np.any(gaps**2 < _AGREEING * whole, axis=0) & is_noisy
        steps = np.diff(np.sort(y[:, some_agree], axis=0), axis=0)
        least = np.min(steps, axis=0, where=steps > 0, initial=np.inf)
        gaps[:, some_agree] = np.maximum(gaps[:, some_agree], least / 2)
        angles = np.arctan2(gaps, np.abs(one + other)) / (np.pi / 2)
        chance = gammaincc(len(one), -np.log(np.maximum(angles, 1e-3)).sum(axis=0))
        squares = np.maximum(np.mean(one**2 + other**2, axis=0) / 2, some_agree * whole)
        share = np.mean(one * other, axis=0) / (squares + 1e-300)
        is_evident = chance < constants.FALSE_ALARM
        signal = np.where(is_evident, np.maximum(share * whole, signal), signal)
        error = whole * (1 - share**2) / np.sqrt(len(one))
        hidden = np.where(is_evident, constants.EVIDENT_ERRORS * error, np.minimum(error, hidden))
    signal = np.where(is_noisy, signal, whole)
    return Missed(signal, whole - signal, np.minimum(hidden, whole - signal))


# Where the model is run: at draws of its law, along one sequence that fills the space.
# Past so many inputs, a few hundred Sobol' points fill the space no better than random ones. Their
# columns are then also products of each other in places, which would hide an interaction.
_SOBOL_INPUTS = 20
# A variance owes more to the tails than their share of a few runs. So the normals of the first
# points have more variance: so much, or the third number over that of the inputs.
_WIDENED_POINTS, _MOST_WIDENING, _WIDENING = 256, 0.55, 4.0
_BLOCK = 2**16  # points, after which the sequence goes on with another scrambling
_FIRST_WINDOWS = (5, 12, 30, 60, 100)  # of rows: each has one repeat, and later ones double
_RUNS_PER_REPEAT = 5  # for a noisy model
_DISCRETE_POOL = 2**15  # draws, among which the distinct points of a discrete law are sought
_LARGER_POOL = 2**22  # numbers, if those draws have too few
_NEARLY_ALL = 0.9  # the share of the draws that must be distinct, for those to follow the law
_RUNS_PER_RARE_VALUE, _RARE_SHARE = 4, 0.25  # of new runs, which rare values may take


class NewRows(NamedTuple):
    X: Array
    weights: Array  # with which the rows follow the law; 0 for one that is no draw of it
    used: int  # the points of the sequence that are spent, with those before


def is_discrete(sampler: Sampler) -> bool:
    return all(margin.discrete or margin.fixed for margin in sampler.margins)


def draws(sampler: Sampler, seed: int, n: int) -> tuple[Array, Array]:
    """The first `(n, d)` points of the sequence, and their weights.

    Normals e that are widened by the factor s have a weight in proportion to
    exp(-(s^2 - 1) |e|^2 / 2). A constraint leaves out the points that it forbids.
    """
    size = n if sampler.constraint is None else int(1.2 * n / sampler.allowed_share) + 64
    size, excess = max(size, _WIDENED_POINTS), min(_MOST_WIDENING, _WIDENING / sampler.p)
    excess *= not is_discrete(sampler)
    while True:
        points, weights = [], []
        for number, part in enumerate(chunks(size, 1, _BLOCK)):
            e = _normals(part.stop - part.start, sampler.p, [seed, number])
            widened, weight = slice(_WIDENED_POINTS * (not number)), np.ones(len(e))
            weight[widened] = np.exp(-excess * np.sum(e[widened] ** 2, axis=1) / 2)
            e[widened] *= np.sqrt(1 + excess)
            X = points_of(sampler, sampler.joint(e))
            is_allowed = np.ones(len(X), bool)
            if sampler.constraint is not None:
                is_allowed = sampler.constraint(X.copy())
            if is_allowed[widened].any():
                weight[widened] /= weight[widened][is_allowed[widened]].mean()
            points.append(X[is_allowed])
            weights.append(weight[is_allowed])
        if sum(map(len, points)) >= n:
            return np.concatenate(points)[:n], np.concatenate(weights)[:n]
        size *= 2


def _normals(n: int, p: int, seed: list[int]) -> Array:
    """Scrambled Sobol' points in an order of the seed's own, in which they still fill the space.

    In their usual order, the responses to one scrambling would pass for responses to another. So
    the halves of each block of 2, 4, 8, ... points are swapped at random (Burley 2020).
    """
    rng = np.random.default_rng(seed)
    sobol_seed, filled = int(rng.integers(2**53)), rng.permutation(p)[:_SOBOL_INPUTS]
    normals, places = rng.standard_normal((n, p)), np.arange(n)
    order, levels = places.copy(), (n - 1).bit_length()
    for level in range(levels):
        block = places >> level + 1
        swaps = np.random.default_rng([*seed, level + 1]).random(block[-1] + 1) < 0.5
        order ^= (swaps[block] & (block > 0)) << level
    normals[:, filled] = sobol_scores(2**levels, len(filled), sobol_seed)[order]
    return normals


def _repeated_rows(seed: int, start: int, stop: int, is_noisy: bool | None) -> Array:
    """Mark the rows that repeat the row before them.

    Unless the user has said whether the model `is_noisy`, a few do, to find out. Their places
    follow the seed, so that responses to another design, or in another order, disagree there.
    """
    rows = np.arange(start, stop)
    if is_noisy is not None:
        return is_noisy & (rows % _RUNS_PER_REPEAT == 1)
    edges = np.r_[_FIRST_WINDOWS, _FIRST_WINDOWS[-1] * 2 ** np.arange(1, 30)]
    return np.isin(rows, np.random.default_rng([seed, 0, 0, 1]).integers(edges[:-1], edges[1:] - 1))


def further_rows(
    sampler: Sampler, seed: int, earlier: Array, used: int, count: int, is_noisy: bool | None
) -> NewRows:
    """Up to `count` rows to follow the `earlier` ones, which have `used` points of the sequence.

    No surrogate can guess what a model does at a rare label, so a few rows have one if need be.
    """
    rows = _along_sequence(sampler, seed, earlier, used, count, is_noisy)
    room = int(_RARE_SHARE * count)
    sure = np.concatenate([earlier[:_BLOCK], rows.X[: count - room]])
    rare = rows_for_rare_values(sampler, sure, _RUNS_PER_RARE_VALUE, seed + len(earlier))[:room]
    if not len(rare) or len(rows.X) < count:
        return rows
    rows = _along_sequence(sampler, seed, earlier, used, count - len(rare), is_noisy)
    return NewRows(np.r_[rows.X, rare], np.r_[rows.weights, np.zeros(len(rare))], rows.used)


def _along_sequence(
    sampler: Sampler, seed: int, earlier: Array, used: int, count: int, is_noisy: bool | None
) -> NewRows:
    """A discrete law has few points, and a model without noise needs each of them only once."""
    is_repeat = _repeated_rows(seed, len(earlier), len(earlier) + count, is_noisy)
    point = np.cumsum(~is_repeat)  # where 0 is the last of the earlier rows
    stop = used + int(point[-1])
    if is_noisy or not is_discrete(sampler):
        new, weights = (array[used:] for array in draws(sampler, seed, stop))
    else:
        for size in (max(_DISCRETE_POOL, 4 * stop), max(_LARGER_POOL // sampler.p, 4 * stop)):
            pool = draws(sampler, seed, max(size, _DISCRETE_POOL))[0]
            _, firsts, counts = np.unique(pool, axis=0, return_index=True, return_counts=True)
            if len(firsts) >= stop or counts.min() > 1:  # points drawn once tell of undrawn ones
                break
        firsts = np.sort(firsts)
        new = pool[firsts[used:stop]]
        weights = np.full(len(new), np.sum(firsts < stop) > _NEARLY_ALL * stop, float)
    if len(new) < point[-1]:
        checks = np.arange(len(_FIRST_WINDOWS) - 1) % max(len(new), 1) + 1
        point = np.r_[point[point <= len(new)], checks[: len(checks) * (is_noisy is None)]]
        point = point[: count * bool(len(new))]
    X = np.r_[earlier[-1:] if len(earlier) else new[:1], new][point]
    return NewRows(X, np.r_[0, weights][point], used + len(new))
