"""The search for a sparse model, in rounds that each try to lower one penalised criterion.

It starts with the straight lines that are worth their price. Each round then tries new ridges,
adds the best terms and slopes, and drops whatever has become needless. No step looks at the
inputs one at a time: each asks what the *residuals* still owe to any input, pair or direction.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..._arrays import Array, chunks
from ..._resources import for_runs
from ...files._forms import Form, register, same
from ...inputs._margins import Margin
from ._model import INDICATOR, Features, Fit, Monomial, Ridge, SparseModel, hermite, term_values

# What a parameter must gain to stay in a sparse model, in variances of the noise.
# The best of M useless candidates gains about 2 log M by chance (Foster and George 1994). But the
# candidates are not all alike: an input that the model already reads, or one that depends on such
# inputs, is far likelier to be needed again. So the price of reading an input is in proportion to
# -log of its share of the readings so far, to which every input adds a little.
_PER_LOG = 1.5  # under the 2 of a test, since a weak term that is true still helps to predict
_OF_FAMILY = 0.3  # of its family's mean number of readings, which an input adds to its own
_PER_DEGREE = 2.0  # for each degree of a term past the first
_LEAST = 2.5  # Akaike's 2, and a little for the search
_PER_BEND = 3.0  # for each degree of freedom of a ridge's curve
_PER_RIDGE = 6.0  # for the search of its direction


class Prices:
    """The prices for a `model`, given each feature's input and each input's family."""

    def __init__(self, model: SparseModel, input_of: Array, family_of: Array) -> None:
        p, self.input_of = len(family_of), input_of
        self.readings = np.bincount(input_of[model.read()], minlength=p)
        in_family = np.bincount(family_of, self.readings) / np.maximum(np.bincount(family_of), 1)
        used = np.count_nonzero(self.readings)
        weights = self.readings + _OF_FAMILY * in_family[family_of] + (used + 1) / p
        self.of_reading = _PER_LOG * np.log(weights.sum() / weights)
        # The more inputs have proved to matter, the likelier it is that the next one does too.
        self.of_line = max(_LEAST + _PER_LOG * np.log((p - used + 1) / (used + 1)), _LEAST)

    def of_term(self, term: Monomial) -> float:
        if len(term) < 2:
            return self.of_line + 1 if term else 0.0
        inputs = {self.input_of[feature] for feature in term}
        return sum(self.of_reading[i] for i in inputs) + _PER_DEGREE * (len(term) - 1)

    def of_slopes(self, features: Array, ridge_features: Array) -> Array:
        """The prices of slopes in a ridge. One that reads most inputs gets the others cheaply."""
        read, p = len(ridge_features), len(self.readings)
        by_odds = _LEAST + _PER_LOG * np.log((max(p - read, 0) + 1) / (read + 1))
        return np.maximum(np.minimum(self.of_reading[self.input_of[features]], by_odds + 3), _LEAST)

    def of_ridge(self, ridge: Ridge, bends: float) -> float:
        return _PER_RIDGE + _PER_BEND * bends + self.of_slopes(ridge.features, ridge.features).sum()

    def criterion(self, fit: Fit) -> float:
        """What the search lowers: -2 log likelihood, plus the price of everything in the model.

        The last part is Hurvich and Tsai's (1989), for parameters that are many beside the runs.
        """
        prices = sum(map(self.of_term, fit.model.terms))
        prices += sum(map(self.of_ridge, fit.model.ridges, fit.spline_degrees))
        crowding = 2 * fit.degrees**2 / max(fit.n - fit.degrees, 1)
        return float(fit.n * np.log(fit.squares / fit.n) + prices + crowding)


# Adding the terms and slopes that are worth their price, and dropping those that are not.
# Both work on the model as it is linearised in its parameters. A candidate's gain is then the
# squared correlation of the residuals with the part of it that the model cannot already make.
_SHORTLIST = 60  # of each kind of candidate, by their plain correlation with the residuals
_PARENTS = 24  # the largest terms, which are tried with one more factor
_MOST_DEGREE = 5
_MOST_AT_ONCE = 30
_NEW_PART = 1e-4  # the least share of a candidate that must be new to the model
_PATIENCE = 0.15  # a gain under this share of the largest one waits, since a ridge may explain it


def _grown(fit: Fit, prices: Prices, features: Features, room: int, lines_only: bool) -> Fit:
    """Add up to `room` candidates by forward selection, with their parameters still at 0."""
    terms = [t for t in _terms(fit, prices, features, lines_only) if t not in fit.model.terms]
    columns = [term_values(term, fit.u) for term in terms]
    costs, slopes = [prices.of_term(term) for term in terms], []
    for k, ridge in enumerate(fit.model.ridges):
        further = _further_features(fit, k, prices, features)
        slopes += [(k, feature) for feature in further.tolist()]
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
    return fit.with_ridges(ridges).with_terms(new_terms)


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
    u, residuals, twin = fit.u, fit.residuals, features.twin
    noise, read = fit.noise, np.unique(fit.model.read())
    of_reading = prices.of_reading[features.input_of]
    lines = _best(_plain_gains(u, residuals))
    found: list[Monomial] = [(int(j),) for j in np.r_[lines, twin[read], read]]
    if lines_only:
        return list(dict.fromkeys(found))
    for degree in (2, 3, 4):
        gains = _plain_gains(hermite(u, degree), residuals) * (features.kind != INDICATOR)
        found += [(int(j),) * degree for j in _best(gains / noise - of_reading, _SHORTLIST // 4)]
    found += _best_pairs(fit, prices, features, _SHORTLIST)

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


def _best_pairs(fit: Fit, prices: Prices, features: Features, count: int) -> list[Monomial]:
    """The products of two inputs that best fit the residuals, out of all pairs of inputs.

    This finds inputs that act only together. Of twins only the score is tried, since the term
    can change to the value once it is in.
    """
    tried = features.firsts
    u, inputs = fit.u[tried].astype(np.float32), features.input_of[tried]
    residuals = (fit.residuals / np.sqrt(fit.noise)).astype(np.float32)
    net = ((u * residuals) @ u.T) ** 2 / fit.n - np.add.outer(*[prices.of_reading[inputs]] * 2)
    net[inputs[:, None] >= inputs] = -np.inf
    best = [j for j in _best(net.ravel(), count) if np.isfinite(net.flat[j])]
    return [(int(tried[j // len(tried)]), int(tried[j % len(tried)])) for j in best]


def _further_features(fit: Fit, k: int, prices: Prices, features: Features) -> Array:
    """Those to try in the ridge `k`: the twins of its own, and any that best fit the residuals."""
    own, slope, read = fit.model.ridges[k].features, fit.curves[k][1], np.unique(fit.model.read())
    gains = (fit.u @ (slope * fit.residuals)) ** 2 / (slope @ slope + 1e-300) / fit.noise
    net = gains - prices.of_reading[features.input_of]
    among_read = read[_best(gains[read], _SHORTLIST // 6)]
    return np.setdiff1d(np.r_[_best(net, _SHORTLIST // 4), among_read, features.twin[own]], own)


def _plain_gains(columns: Array, residuals: Array) -> Array:
    return (columns @ residuals) ** 2 / (np.einsum("cn,cn->c", columns, columns) + 1e-300)


def _best(values: Array, count: int = _SHORTLIST) -> Array:
    if len(values) <= count:
        return np.arange(len(values))
    return np.sort(np.argpartition(-values, count)[:count])


def _pruned(fit: Fit, prices: Prices) -> Fit:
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
        ridge = Ridge(ridge.features[kept], values[kept], 0.0, parameters[heights], ridge.stiffness)
        ridges.append(ridge.standardised(fit.u))
    smaller = SparseModel([model.terms[j] for j in terms], parameters[terms], ridges)
    return Fit(smaller, fit.u, fit.y, fit.columns[terms])


# Looking for the direction of a new ridge.
# A direction w is promising if the residuals are a curved function of t = w . u. Its index is the
# sum of squares that a few waves in t explain, beyond a straight line. Among all the inputs the
# best direction would be one of chance, so each search keeps to a small set of them, from several
# starts.
_LARGEST_SET, _SETS_OF_FAMILIES, _STARTS = 10, 5, 8
_PURSUIT_STEPS, _FIRST_STEP = 10, 0.4
_FREQUENCY = 1.1  # of the slower wave; the other is twice as fast
_PER_SLOPE = 2.5  # what a free slope adds to the index by chance


def _sets(fit: Fit, prices: Prices, features: Features, family_of: Array) -> list[Array]:
    """The sets to search: the likeliest inputs of all, and those of the likeliest families.

    An input is likely if the residuals bend with it or spread with it, or if the model reads it.
    """
    tried = features.firsts
    u, residuals = fit.u[tried], fit.residuals / np.sqrt(fit.noise)
    spread = np.abs(residuals) - np.abs(residuals).mean()
    spread /= spread.std() + 1e-300
    signs = [(u, spread), (hermite(u, 2), spread), *((hermite(u, k), residuals) for k in (2, 3))]
    evidence = sum(_plain_gains(*sign) for sign in signs)
    evidence = evidence - 2 * prices.of_reading[features.input_of[tried]]
    for pair in _best_pairs(fit, prices, features, 12):
        product = fit.u[pair[0]] * fit.u[pair[1]]
        gain = (product @ residuals) ** 2 / (product @ product + 1e-300)
        evidence[np.searchsorted(tried, pair)] += max(gain - prices.of_term(pair) / 2, 0)
    ranked = tried[np.argsort(-evidence)]
    families = family_of[features.input_of[ranked]]
    sets = [ranked[:3], ranked[:6], ranked[:_LARGEST_SET]]
    tied = [family for family in dict.fromkeys(families.tolist()) if np.sum(families == family) > 1]
    sets += [ranked[families == family][:_LARGEST_SET] for family in tied[:_SETS_OF_FAMILIES]]
    sets += [ridge.features[:_LARGEST_SET] for ridge in fit.model.ridges[-2:]]
    return [np.array(members) for members in dict.fromkeys(tuple(sorted(s)) for s in sets)]


def _pursued(u: Array, residuals: Array, rng: np.random.Generator) -> tuple[float, Array]:
    """The highest index that gradient ascent finds in `(m, n)` features, and its slopes."""
    n, centred = len(residuals), u - u.mean(axis=1, keepdims=True)
    variances, axes = np.linalg.eigh(centred @ centred.T / n)
    kept = variances > 1e-6 * max(variances[-1], 1e-300)
    if not kept.any():
        return -np.inf, np.ones(len(u))
    whitening = axes[:, kept] / np.sqrt(variances[kept])
    white = (whitening.T @ centred).astype(np.float32)
    residuals = (residuals - (white @ residuals / n) @ white).astype(np.float32)
    # The starts are the principal Hessian directions (Li 1992), the axes, and random ones.
    hessian_axes = np.linalg.eigh((white * residuals) @ white.T)[1].T[[0, -1]]
    by_axis = (axes[:, kept] * np.sqrt(variances[kept]))[:_STARTS]
    starts = np.vstack([hessian_axes, by_axis, rng.standard_normal((5 * _STARTS, len(white)))])
    starts = _unit(starts).astype(np.float32)
    w = starts[np.argsort(-_index(starts, white, residuals)[0])[:_STARTS]]
    index, gradient = _index(w, white, residuals)
    step = np.full((len(w), 1), _FIRST_STEP, dtype=np.float32)
    for _ in range(_PURSUIT_STEPS):
        moved = _unit(w + step * _unit(gradient - np.sum(gradient * w, 1, keepdims=True) * w))
        new_index, new_gradient = _index(moved, white, residuals)
        better = new_index > index
        w[better], index[better] = moved[better], new_index[better]
        gradient[better] = new_gradient[better]
        step[~better] /= 2
    return float(index.max()), whitening @ w[np.argmax(index)]


def _index(w: Array, white: Array, residuals: Array) -> tuple[Array, Array]:
    """The index of each of the `(starts, m)` directions, and its gradient."""
    t = w @ white
    sine, cosine = np.sin(_FREQUENCY * t), np.cos(_FREQUENCY * t)
    sine_2, cosine_2 = 2 * sine * cosine, 2 * cosine * cosine - 1
    waves = np.stack([np.ones_like(t), t, sine, cosine, sine_2, cosine_2], axis=1)
    gram = (waves @ waves.swapaxes(1, 2)).astype(float) + 1e-3 * len(residuals) * np.eye(6)
    moments = (waves @ residuals).astype(float)
    b = np.linalg.solve(gram, moments[..., None]).astype(np.float32)
    left = residuals - (b.swapaxes(1, 2) @ waves)[:, 0]
    rate = b[:, 2] * cosine - b[:, 3] * sine + 2 * (b[:, 4] * cosine_2 - b[:, 5] * sine_2)
    return np.sum(b[..., 0] * moments, axis=1), (left * (b[:, 1] + _FREQUENCY * rate)) @ white.T


def _unit(rows: Array) -> Array:
    return rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-30)


_ROUNDS, _MOST_RIDGES = 14, 14
_RIDGES_TRIED, _RIVAL_TERMS = 2, 4  # in each round
_CLEARLY_CLOSER = 0.6  # times the ridges' error, under which the rival terms are taken instead
_RUNS_PER_PARAMETER, _MOST_PARAMETERS = 2.5, 400  # past a line for each input
_FEWEST_KNOTS, _MOST_KNOTS, _FIRST_STIFFNESS = 13, 32, 3.0
_MINOR_RIDGE = 0.05  # with less of the variance left, a new ridge gets the fewest knots
_LEAST_TRIAL_GAIN = 20  # noise variances, without which a new ridge is not fitted with the rest
_MOST_WORK = 3e10  # runs times squared parameters, over all fits: some seconds
_STEPS = 5  # of Gauss-Newton, after each change
_GOOD_ENOUGH = 1e-4  # of the variance; a smaller error does not show in the indices
_LEAST_PROGRESS = 0.01  # for each run, in the criterion: a round that gains less is the last
_SEARCHED_RUNS, _SEARCHED_PER_INPUT = 1600, 3  # past both, most rounds use a part of the runs


@dataclass
class Search:
    """`family_of` labels the inputs, so that those with different labels are independent."""

    features: Features
    family_of: Array
    rounds: int = _ROUNDS
    most_work: float = _MOST_WORK
    work: float = 0.0

    def best(self, u: Array, y: Array) -> SparseModel:
        """The model of `(n,)` responses of the variance 1, at `(features, n)` features."""
        rng = np.random.default_rng(0)  # so that a fit depends on its data alone
        part = max(_SEARCHED_RUNS, _SEARCHED_PER_INPUT * len(self.family_of))
        constant = SparseModel([()], np.array([y[:part].mean()]), [])
        fit = Fit(constant, np.ascontiguousarray(u[:, :part]), y[:part])
        for _ in range(3):
            fit = self._better(fit, self._grown(fit, lines_only=True))
        fit = self._improved(self._with_link(self._with_all_lines(fit)), self.rounds, rng)
        if len(y) > part:
            self.work = 0.0
            fit = self._improved(Fit(fit.model, u, y).settled(_STEPS), 2, rng)
        return fit.model

    def _improved(self, fit: Fit, rounds: int, rng: np.random.Generator) -> Fit:
        for number in range(rounds):
            if fit.squares < _GOOD_ENOUGH * fit.n or (number and self.work > self.most_work):
                break
            before = fit
            # A few terms may do the work of a ridge, and many would leave it nothing to explain.
            with_terms_alone = self._grown(fit, most=_RIVAL_TERMS)
            with_ridges = self._with_ridges(fit, rng)
            are_closer = with_terms_alone.squares < _CLEARLY_CLOSER * with_ridges.squares
            fit = with_terms_alone if are_closer else with_ridges
            ridges_go_on = fit is with_ridges and fit is not before and number < 3
            fit = self._better(fit, self._grown(fit, lines_only=ridges_go_on))
            if number % 4 == 2:
                fit = self._with_all_lines(fit)
            prices = self._prices(fit)
            if prices.criterion(before) - prices.criterion(fit) < _LEAST_PROGRESS * fit.n:
                before, fit = fit, self._without_a_ridge(self._with_link(self._with_all_lines(fit)))
                if fit is before:
                    break
        return fit

    def _prices(self, fit: Fit) -> Prices:
        return Prices(fit.model, self.features.input_of, self.family_of)

    def _room(self, fit: Fit) -> int:
        most = min(fit.n / _RUNS_PER_PARAMETER, _MOST_PARAMETERS + len(self.family_of))
        return int(most - fit.degrees)

    def _better(self, old: Fit, new: Fit) -> Fit:
        """Each is judged at the prices of both, since a model cheapens what it reads."""
        if new is old:
            return old
        gain = sum(p.criterion(old) - p.criterion(new) for p in map(self._prices, (old, new)))
        return new if gain > 0 else old

    def _tidied(self, fit: Fit) -> Fit:
        self.work += fit.n * fit.size**2 * (_STEPS if fit.model.ridges else 1)
        fit = fit.settled(_STEPS)
        smaller = _pruned(fit, self._prices(fit))
        return fit if smaller is fit else smaller.settled(2)

    def _grown(self, fit: Fit, lines_only: bool = False, most: int = _MOST_PARAMETERS) -> Fit:
        room = min(self._room(fit), most)
        larger = _grown(fit, self._prices(fit), self.features, room, lines_only)
        return fit if larger is fit else self._tidied(larger)

    def _with_all_lines(self, fit: Fit) -> Fit:
        """Try a line for every input at once, in its score and then in its value.

        Where the variance is spread over all the inputs, none is worth its price alone.
        """
        twin, input_of = self.features.twin, self.features.input_of
        is_lacking = ~np.isin(input_of, input_of[[t[0] for t in fit.model.terms if len(t) == 1]])
        best = fit
        for side in (np.minimum, np.maximum)[: 1 + np.any(twin != np.arange(len(twin)))]:
            lines = np.unique(side(twin, np.arange(len(twin)))[is_lacking])
            left = fit.n - fit.degrees - len(lines)
            if len(lines) and left > fit.n / 4 and fit.would_gain_by(lines):
                wider = fit.with_terms([(int(j),) for j in lines])
                best = self._better(best, self._tidied(wider))
        return best

    def _with_link(self, fit: Fit) -> Fit:
        """Try to bend the sum of all the lines, which makes it one ridge."""
        model = fit.model
        is_line = np.array([len(term) == 1 for term in model.terms])
        if is_line.sum() < 2 or fit.squares < _GOOD_ENOUGH * fit.n:
            return fit
        others = [term for term in model.terms if len(term) != 1]
        without = SparseModel(others, model.weights[~is_line], model.ridges)
        lines = np.array([term[0] for term in model.terms if len(term) == 1])
        start = Fit(without, fit.u, fit.y, fit.columns[~is_line])
        return self._better(fit, self._with_ridge(start, lines, model.weights[is_line]))

    def _with_ridges(self, fit: Fit, rng: np.random.Generator) -> Fit:
        """Try the best direction in each set of inputs, the most promising first."""
        found = []
        for members in _sets(fit, self._prices(fit), self.features, self.family_of):
            index, slopes = _pursued(fit.u[members], fit.residuals / np.sqrt(fit.noise), rng)
            found.append((index - _PER_SLOPE * len(members), members, slopes))
        taken: set[int] = set()
        tries = 0
        for _, members, slopes in sorted(found, key=lambda each: -each[0]):
            if len(fit.model.ridges) >= _MOST_RIDGES or self._room(fit) < 2 * len(members):
                break
            if taken.isdisjoint(members.tolist()):  # or else it is the same ridge again
                before, fit = fit, self._better(fit, self._with_ridge(fit, members, slopes))
                taken |= set() if fit is before else set(members.tolist())
                tries += fit is before
            if tries == _RIDGES_TRIED:
                break
        return fit

    def _with_ridge(self, fit: Fit, members: Array, slopes: Array) -> Fit:
        """The fit with one more ridge, if that can do anything for the residuals alone."""
        most = _MOST_KNOTS if fit.squares > _MINOR_RIDGE * fit.n else _FEWEST_KNOTS
        knots = int(np.clip(1.1 * np.sqrt(fit.n), _FEWEST_KNOTS, most))
        ridge = Ridge(members, slopes, 0.0, np.zeros(knots), _FIRST_STIFFNESS)
        lines = [(), *((int(j),) for j in members if (j,) in fit.model.terms)]
        alone = SparseModel(lines, np.zeros(len(lines)), [ridge.standardised(fit.u)])
        trial = Fit(alone, fit.u, fit.residuals).settled(_STEPS)
        if fit.squares - trial.squares < _LEAST_TRIAL_GAIN * fit.squares / fit.n:
            return fit
        terms, weights = fit.model.terms, fit.model.weights.copy()
        weights[[terms.index(line) for line in lines]] += trial.model.weights
        model = SparseModel(terms, weights, fit.model.ridges + trial.model.ridges)
        return self._tidied(Fit(model, fit.u, fit.y, fit.columns))

    def _without_a_ridge(self, fit: Fit) -> Fit:
        """Try to replace the ridge that bends least by lines, as it may have become straight."""
        if not fit.model.ridges:
            return fit
        bends = [np.var(h - t * (h @ t) / fit.n) for (h, _), t in zip(fit.curves, fit.arguments)]
        ridges = list(fit.model.ridges)
        lines = [(int(j),) for j in ridges.pop(int(np.argmin(bends))).features]
        new: list[Monomial] = [line for line in lines if line not in fit.model.terms]
        return self._better(fit, self._tidied(fit.with_ridges(ridges).with_terms(new)))


# A sparse surrogate for each fold of the runs, and what each predicts at the runs it never saw.
FOLDS = 5  # the whole search is made once without each, so that every run is held out
_MOST_RUNS = 10_000  # that a fit uses
_MINOR, _MINOR_ROUNDS = 0.01, 2  # a component with less of the variance gets a short search
_RIVAL_ROUNDS, _RIVAL_WORK = 7, 3e8  # for a fit whose rival does better on a long search
# A prediction may pass the responses seen by their range times this number over the share missed,
# between these two limits. So only a fit that is all but exact follows a long tail.
_TRUST, _ALLOWANCES = 0.01, (0.15, 100.0)


@dataclass
class SparseFit:
    """Surrogates of m centred components, which read the features `read` of the random inputs."""

    margins: list[Margin]  # of the random inputs, tabulated
    read: Array
    models: list[list[SparseModel]]  # by fold and component; they number the features within `read`
    seen: Array  # (2, m): the lowest and highest responses
    bounds: Array  # the same of the predictions that are allowed

    @classmethod
    def of(
        cls, margins: list[Margin], family_of: Array, X: Array, y: Array, fold: Array,
        shares: Array, to_beat: float = np.inf,
    ) -> tuple[Self, Array] | None:  # fmt: skip
        """Fit `(n, m)` centred components at `(n, p)` values, and predict each run from the others.

        `shares` says how much each component counts, as the largest part it has in an output. It
        gives up if the first fit misses more of its fold than the share `to_beat` of the variance.
        """
        features, m, units = Features(margins), y.shape[1], np.maximum(y.std(axis=0), 1e-300)
        u = features.of_values(X[: _MOST_RUNS * FOLDS // (FOLDS - 1)])

        def fitted(job: tuple[int, int]) -> SparseModel:
            left_out, component = job
            rows = np.flatnonzero(fold[: u.shape[1]] != left_out)
            search = Search(features, family_of)
            if shares[component] < _MINOR:
                search.rounds = _MINOR_ROUNDS
            if np.isfinite(to_beat):
                search.rounds, search.most_work = _RIVAL_ROUNDS, _RIVAL_WORK
            model = search.best(u[:, rows], y[rows, component] / units[component])
            return model.scaled(units[component])

        jobs, found = list(np.ndindex(FOLDS, m)), []
        if np.isfinite(to_beat):
            found, tested = [fitted(jobs.pop(0))], np.flatnonzero(fold[: u.shape[1]] == 0)
            if np.mean((y[tested, 0] - found[0](u[:, tested])) ** 2) > to_beat * units[0] ** 2:
                return None
        found += for_runs(len(y))(fitted, jobs)
        read = np.unique(np.concatenate([model.read() for model in found]))
        models = [[one.renumbered(read) for one in found[f * m :][:m]] for f in range(FOLDS)]
        seen = np.array([y.min(axis=0), y.max(axis=0)])
        fit = cls(margins, read, models, seen, np.outer([-np.inf, np.inf], np.ones(m)))
        missed = np.mean((y - fit.held_out(X, fold)) ** 2, axis=0) / units**2
        allowance = np.clip(_TRUST / (missed + 1e-300), *_ALLOWANCES) * np.ptp(y, axis=0)
        fit.bounds = seen + np.outer([-1, 1], allowance)
        return fit, fit.held_out(X, fold)

    @cached_property
    def features(self) -> Features:
        return Features(self.margins)

    def at_features(self, u: Array, fold: int, wanted: slice = slice(None)) -> Array:
        """One fold's `(n, m)` predictions at the `(read, n)` features."""
        values = np.column_stack([model(u) for model in self.models[fold][wanted]])
        return np.clip(values, *self.bounds[:, wanted].astype(values.dtype))

    def held_out(self, X: Array, fold: Array) -> Array:
        """Predict each row of `(n, p)` values by the surrogate of its own fold."""
        result = np.empty((len(X), len(self.models[0])))
        for part in chunks(len(X), len(self.read), 2**22):
            u = self.features.of_values(X[part], self.read)
            for number in np.unique(fold[part]):
                rows = np.flatnonzero(fold[part] == number)
                result[part.start + rows] = self.at_features(u[:, rows], number)
        return result

    def __call__(self, X: Array, component: int | None = None) -> Array:
        """The mean of the folds' predictions, which beats each, of all components or of one."""
        wanted = slice(None) if component is None else slice(component, component + 1)
        result = np.empty((len(X), len(self.models[0][wanted])))
        for part in chunks(len(X), len(self.read), 2**22):
            u = self.features.of_values(X[part], self.read)
            result[part] = np.mean([self.at_features(u, f, wanted) for f in range(FOLDS)], axis=0)
        return result


_STORED = same("margins", "read", "models", "seen", "bounds")
register(
    Form("sparse fit", SparseFit, _STORED, derived=("features",)),
    Form("sparse model", SparseModel, same("terms", "weights", "ridges")),
    Form("ridge", Ridge, same("features", "slopes", "shift", "heights", "stiffness")),
)
