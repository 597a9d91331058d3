"""The search for a sparse model, in rounds that each try to lower one penalised criterion.

It starts with the straight lines that are worth their price. Each round then tries new ridges,
adds the best terms and slopes, and drops whatever has become needless. No step looks at the
inputs one at a time: each asks what the *residuals* still owe to any input, pair or direction.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._arrays import Array
from ._features import Features
from ._least_squares import EXACT, Fit, Runs, settled, standardised
from ._model import Ridge, SparseModel
from ._prices import Prices
from ._pursuit import promising_directions
from ._stepwise import grown, pruned, with_terms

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
        runs = Runs(np.ascontiguousarray(u[:, :part]), y[:part])
        fit = Fit(SparseModel([()], np.array([runs.y.mean()]), []), runs)
        fit = self._improved(self._with_lines(fit), self.rounds, rng)
        if len(y) > part:
            self.work = 0.0
            fit = self._improved(settled(Fit(fit.model, Runs(u, y)), _STEPS), 2, rng)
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
        fit = settled(fit, _STEPS)
        smaller = pruned(fit, self._prices(fit))
        return fit if smaller is fit else settled(smaller, 2)

    def _grown(self, fit: Fit, lines_only: bool = False, most: int = _MOST_PARAMETERS) -> Fit:
        room = min(self._room(fit), most)
        larger = grown(fit, self._prices(fit), self.features, room, lines_only)
        return fit if larger is fit else self._tidied(larger)

    def _with_lines(self, fit: Fit) -> Fit:
        for _ in range(3):
            fit = self._better(fit, self._grown(fit, lines_only=True))
        return self._with_link(self._with_all_lines(fit))

    def _with_all_lines(self, fit: Fit) -> Fit:
        """Try a line for every input at once, in its score and then in its value.

        Where the variance is spread over all the inputs, none is worth its price alone.
        """
        twin = self.features.twin
        is_lacking = ~np.isin(self.features.input_of, self._inputs_with_lines(fit))
        best = fit
        for side in (np.minimum, np.maximum)[: 1 + np.any(twin != np.arange(len(twin)))]:
            lines = np.unique(side(twin, np.arange(len(twin)))[is_lacking])
            left = fit.n - fit.degrees - len(lines)
            if len(lines) and left > fit.n / 4 and _are_worth_trying(fit, lines):
                best = self._better(best, self._tidied(with_terms(fit, [(int(j),) for j in lines])))
        return best

    def _inputs_with_lines(self, fit: Fit) -> Array:
        return self.features.input_of[[term[0] for term in fit.model.terms if len(term) == 1]]

    def _with_link(self, fit: Fit) -> Fit:
        """Try to bend the sum of all the lines, which makes it one ridge."""
        model = fit.model
        is_line = np.array([len(term) == 1 for term in model.terms])
        if is_line.sum() < 2 or fit.squares < _GOOD_ENOUGH * fit.n:
            return fit
        others = [term for term in model.terms if len(term) != 1]
        without = SparseModel(others, model.weights[~is_line], model.ridges)
        lines = np.array([term[0] for term in model.terms if len(term) == 1])
        start = Fit(without, fit.runs, fit.columns[~is_line])
        return self._better(fit, self._with_ridge(start, lines, model.weights[is_line]))

    def _with_ridges(self, fit: Fit, rng: np.random.Generator) -> Fit:
        found = promising_directions(fit, self._prices(fit), self.features, self.family_of, rng)
        taken: set[int] = set()
        tries = 0
        for members, slopes in found:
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
        is_main = fit.squares > _MINOR_RIDGE * fit.n
        knots = int(
            np.clip(1.1 * np.sqrt(fit.n), _FEWEST_KNOTS, _MOST_KNOTS if is_main else _FEWEST_KNOTS)
        )
        ridge = Ridge(members, slopes, 0.0, np.zeros(knots), _FIRST_STIFFNESS)
        lines = [(), *((int(j),) for j in members if (j,) in fit.model.terms)]
        alone = SparseModel(lines, np.zeros(len(lines)), [standardised(ridge, fit.runs.u)])
        trial = settled(Fit(alone, Runs(fit.runs.u, fit.residuals)), _STEPS)
        if fit.squares - trial.squares < _LEAST_TRIAL_GAIN * fit.squares / fit.n:
            return fit
        ridge = trial.model.ridges[0]
        model = replace(fit.model, ridges=[*fit.model.ridges, ridge])
        weights = model.weights.copy()
        weights[[model.terms.index(line) for line in lines]] += trial.model.weights
        return self._tidied(Fit(replace(model, weights=weights), fit.runs, fit.columns))

    def _without_a_ridge(self, fit: Fit) -> Fit:
        """Try to replace the ridge that bends least by lines, as it may have become straight."""
        if not fit.model.ridges:
            return fit
        bends = [np.var(h - t * (h @ t) / fit.n) for (h, _), t in zip(fit.curves, fit.arguments)]
        ridges = list(fit.model.ridges)
        lines = [(int(j),) for j in ridges.pop(int(np.argmin(bends))).features]
        start = Fit(replace(fit.model, ridges=ridges), fit.runs, fit.columns)
        start = with_terms(start, [line for line in lines if line not in fit.model.terms])
        return self._better(fit, self._tidied(start))


def _are_worth_trying(fit: Fit, lines: Array) -> bool:
    """Whether those lines together fit the residuals better than chance would."""
    u = fit.runs.u[lines]
    gains = (u @ fit.residuals) ** 2 / (np.einsum("cn,cn->c", u, u) + EXACT) / fit.noise
    return bool(gains.mean() > 1 - fit.degrees / fit.n)
