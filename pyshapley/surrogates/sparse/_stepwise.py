"""Adding the terms and slopes that are worth their price, and dropping those that are not.

Both work on the model as it is linearised in its parameters. A candidate's gain is then the
squared correlation of the residuals with the part of it that the model cannot already make.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ._features import INDICATOR, Features
from ._least_squares import Fit, standardised
from ._model import Monomial, SparseModel, hermite, term_values
from ._prices import Prices

_SHORTLIST = 60  # of each kind of candidate, by their plain correlation with the residuals
_PARENTS = 24  # the largest terms, which are tried with one more factor
_MOST_DEGREE = 5
_MOST_AT_ONCE = 30
_NEW_PART = 1e-4  # the least share of a candidate that must be new to the model
_PATIENCE = 0.15  # a gain under this share of the largest one waits, since a ridge may explain it


class Slope(NamedTuple):
    """A further feature for the argument of one ridge."""

    ridge: int
    feature: int


def grown(fit: Fit, prices: Prices, features: Features, room: int, lines_only: bool) -> Fit:
    """Add up to `room` candidates by forward selection, with their parameters still at 0."""
    terms = [t for t in _terms(fit, prices, features, lines_only) if t not in fit.model.terms]
    slopes = _slopes(fit, prices, features)
    columns = [term_values(term, fit.runs.u) for term in terms]
    costs = [prices.of_term(term) for term in terms]
    for k, ridge in enumerate(fit.model.ridges):
        further = np.array([slope.feature for slope in slopes if slope.ridge == k], dtype=int)
        columns += list(fit.by_slopes(k, further))
        costs += list(prices.of_slopes(further, ridge.features))
    if not columns:
        return fit
    chosen = _forward(fit, np.array(columns), np.array(costs), min(room, _MOST_AT_ONCE))
    if not chosen:
        return fit
    new_terms, ridges = [terms[j] for j in chosen if j < len(terms)], list(fit.model.ridges)
    for k, feature in (slopes[j - len(terms)] for j in chosen if j >= len(terms)):
        old = ridges[k]
        ridges[k] = replace(old, features=np.r_[old.features, feature], slopes=np.r_[old.slopes, 0])
    return with_terms(Fit(replace(fit.model, ridges=ridges), fit.runs, fit.columns), new_terms)


def with_terms(fit: Fit, terms: list[Monomial]) -> Fit:
    """The fit with further terms, whose weights are 0."""
    model = fit.model
    weights = np.r_[model.weights, np.zeros(len(terms))]
    columns = np.vstack([fit.columns, *(term_values(term, fit.runs.u) for term in terms)])
    return Fit(SparseModel([*model.terms, *terms], weights, model.ridges), fit.runs, columns)


def _forward(fit: Fit, columns: Array, costs: Array, room: int) -> list[int]:
    """Choose among `(candidates, n)` columns, one at a time, while the best gains its cost."""
    sizes = np.einsum("cn,cn->c", columns, columns) + 1e-300
    new = columns - (columns @ fit.jacobian.T) @ fit.inverse @ fit.jacobian
    residuals, left = fit.residuals.copy(), max(fit.n - fit.degrees, 1)
    chosen: list[int] = []
    largest = 0.0
    while len(chosen) < room:
        squares = np.einsum("cn,cn->c", new, new)
        noise = (residuals @ residuals + fit.squares * 1e-6) / max(left - len(chosen), 1)
        # A candidate that peaks where the residuals are large could fit them by chance, so the
        # noise at its own runs counts as well, as in White's (1980) sandwich.
        local = (new * new) @ residuals**2 / (squares + 1e-300)
        gains = (new @ residuals) ** 2 / (squares + 1e-300) * (squares > _NEW_PART * sizes)
        net = gains / np.maximum(noise, (noise + local) / 2) - costs
        best = int(np.argmax(net))
        largest = max(largest, gains[best])
        if net[best] <= 0 or gains[best] < _PATIENCE**2 * largest:
            break
        chosen.append(best)
        axis = new[best] / np.sqrt(squares[best])
        residuals -= (axis @ residuals) * axis
        new -= np.outer(new @ axis, axis)
    return chosen


def _terms(fit: Fit, prices: Prices, features: Features, lines_only: bool) -> list[Monomial]:
    """The terms that are worth a closer look, in a fixed order."""
    u, residuals, twin = fit.runs.u, fit.residuals, features.twin
    noise, read = fit.noise, np.unique(fit.model.read())
    of_reading = prices.of_reading[features.input_of]
    lines = _best(_plain_gains(u, residuals))
    found: list[Monomial] = [(int(j),) for j in np.r_[lines, twin[read], read]]
    if lines_only:
        return list(dict.fromkeys(found))
    for degree in (2, 3, 4):
        gains = _plain_gains(hermite(u, degree), residuals) * (features.kind != INDICATOR)
        found += [(int(j),) * degree for j in _best(gains / noise - of_reading, _SHORTLIST // 4)]
    found += best_pairs(fit, prices, features, _SHORTLIST)

    # Larger terms are tried with one more factor, and with a twin in the place of a feature.
    largest = np.argsort(-np.abs(fit.model.weights))
    parents = [j for j in largest if 1 < len(fit.model.terms[j]) < _MOST_DEGREE][:_PARENTS]
    if parents:
        columns = fit.columns[parents]
        gains = ((columns * residuals) @ u.T) ** 2 / (columns**2 @ (u * u).T + 1e-300)
        for place in _best((gains / noise - of_reading).ravel()):
            parent, feature = divmod(int(place), len(u))
            found.append(tuple(sorted((*fit.model.terms[parents[parent]], feature))))
    for term in (fit.model.terms[j] for j in parents):
        found += [tuple(sorted(int(twin[f]) if f == j else f for f in term)) for j in set(term)]
    return list(dict.fromkeys(found))


def best_pairs(fit: Fit, prices: Prices, features: Features, count: int) -> list[Monomial]:
    """The products of two inputs that best fit the residuals, out of all pairs of inputs.

    This finds inputs that act only together. Of twins only the score is tried, since the term
    can change to the value once it is in.
    """
    tried = np.flatnonzero(features.twin >= np.arange(len(features.twin)))
    u, inputs = fit.runs.u[tried].astype(np.float32), features.input_of[tried]
    residuals = (fit.residuals / np.sqrt(fit.noise)).astype(np.float32)
    net = ((u * residuals) @ u.T) ** 2 / fit.n - np.add.outer(*[prices.of_reading[inputs]] * 2)
    net[inputs[:, None] >= inputs] = -np.inf
    best = [j for j in _best(net.ravel(), count) if np.isfinite(net.flat[j])]
    return [(int(tried[j // len(tried)]), int(tried[j % len(tried)])) for j in best]


def _slopes(fit: Fit, prices: Prices, features: Features) -> list[Slope]:
    """For each ridge, its features' twins and the features that best fit the residuals."""
    u, found, read = fit.runs.u, [], np.unique(fit.model.read())
    for k, (ridge, (_, slope)) in enumerate(zip(fit.model.ridges, fit.curves)):
        gains = (u @ (slope * fit.residuals)) ** 2 / (slope @ slope + 1e-300) / fit.noise
        net = gains - prices.of_reading[features.input_of]
        among_read = read[_best(gains[read], _SHORTLIST // 6)]
        tried = np.r_[_best(net, _SHORTLIST // 4), among_read, features.twin[ridge.features]]
        found += [Slope(k, int(j)) for j in np.setdiff1d(tried, ridge.features)]
    return found


def _plain_gains(columns: Array, residuals: Array) -> Array:
    return (columns @ residuals) ** 2 / (np.einsum("cn,cn->c", columns, columns) + 1e-300)


def _best(values: Array, count: int = _SHORTLIST) -> Array:
    if len(values) <= count:
        return np.arange(len(values))
    return np.sort(np.argpartition(-values, count)[:count])


def pruned(fit: Fit, prices: Prices) -> Fit:
    """Drop terms and slopes one at a time, while the loss of one costs less than its price.

    Dropping the parameter b_j raises the sum of squares by b_j^2 / C_jj, where C is `inverse`.
    """
    model, costs = fit.model, np.zeros(fit.size)
    costs[: len(model.terms)] = [prices.of_term(term) for term in model.terms]
    for ridge, (_, slopes) in zip(model.ridges, fit.places):
        costs[slopes] = prices.of_slopes(ridge.features[1:], ridge.features)
    parameters, inverse, is_kept = fit.parameters, fit.inverse.copy(), np.ones(fit.size, bool)
    while True:
        losses = parameters**2 / np.maximum(np.diag(inverse), 1e-300) / fit.noise
        net = np.where(is_kept & (costs > 0), losses - costs, np.inf)
        worst = int(np.argmin(net))
        if net[worst] >= 0:
            break
        column = inverse[worst] / max(inverse[worst, worst], 1e-300)
        parameters -= column * parameters[worst]
        inverse -= np.outer(column, inverse[worst])
        is_kept[worst] = False
    if is_kept.all():
        return fit
    terms = np.flatnonzero(is_kept[: len(model.terms)])
    ridges = []
    for ridge, (heights, slopes) in zip(model.ridges, fit.places):
        kept, values = np.r_[True, is_kept[slopes]], np.r_[ridge.slopes[0], parameters[slopes]]
        ridge = replace(
            ridge, features=ridge.features[kept], slopes=values[kept], heights=parameters[heights]
        )
        ridges.append(standardised(ridge, fit.runs.u))
    smaller = SparseModel([model.terms[j] for j in terms], parameters[terms], ridges)
    return Fit(smaller, fit.runs, fit.columns[terms])
