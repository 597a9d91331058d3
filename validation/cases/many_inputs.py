"""Models of hundreds of inputs, with known indices.

Ridge cases come from `generated.py`. A padded formula is a case of `formulas.py`, to which weak
inputs are added in a straight line, beside unused ones. The truss and the field are engineering
models, whose truth comes from a long run of plain Monte Carlo that uses none of the library.
"""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.special import ndtr

import pyshapley as ps

from ..common import repeat
from . import formulas, generated
from ._case import Case

_TRUTHS = Path(__file__).with_name("many_inputs.json")
# The permutations behind each truth. Its error must be well under that of the studies it judges.
_ORDERS = {100: 600_000, 300: 100_000}
_BLOCK_SIZES = [(2,), (3, 2), (4, 2, 2), (3, 3, 2, 2)]
_WEAK_INPUTS, _WEAK_SHARE = 20, 0.1  # of a padded formula; the share is of the whole variance


def ridges(seed: int, d: int) -> Case:
    return generated.draw(seed, d)


def padded_formula(seed: int, d: int) -> Case:
    """A formula's inputs, then the weak ones, then the unused ones."""
    import openturns as ot

    rng = np.random.default_rng([seed, 1])
    sizes = _BLOCK_SIZES[rng.integers(len(_BLOCK_SIZES))]
    case, blocks = formulas.draw(seed, sizes), formulas.blocks_of(seed, sizes)
    used = case.inputs.d
    margins = [formulas.MARGINS[name] for name in rng.choice(list(formulas.MARGINS), d - used)]
    shares = rng.dirichlet(np.ones(_WEAK_INPUTS)) * _WEAK_SHARE
    variance = case.model(case.inputs.sample(2**20, rng=0)).var() / (1 - _WEAK_SHARE)
    slopes = np.sqrt(shares * variance) / [margin.std() for margin in margins[:_WEAK_INPUTS]]

    def model(X: np.ndarray) -> np.ndarray:
        return case.model(X[:, :used]) + X[:, used : used + _WEAK_INPUTS] @ slopes

    copulas = [*map(formulas.copula_of, blocks), ot.IndependentCopula(d - used)]
    own = [margin for block in blocks for margin in block.margins]
    law = ps.Inputs(own + margins, copula=ot.BlockIndependentCopula(copulas))
    truth = np.zeros((3, d))
    truth[:, :used], truth[:, used : used + _WEAK_INPUTS] = case.truth * (1 - _WEAK_SHARE), shares
    return Case(f"{case.label}, padded to {d}", model, law, case.rough, truth, case.truth_error)


Engineering = tuple[Callable[[np.ndarray], np.ndarray], list, np.ndarray]


def truss(d: int) -> Engineering:
    """The sag at the tip of a cantilever truss, by the unit-load method: sum of N n L / (E A).

    Each of its square bays has a load at its outer node, and an area for each of its two chords and
    its diagonal. The four loads of a stretch are correlated, and so are the areas of a bay. The
    last inputs are Young's moduli, each for a few bays.
    """
    bays = d * 6 // 25
    moduli = d - 4 * bays
    margins = [stats.gumbel_r(5e4, 1.5e4)] * bays + [stats.lognorm(0.25, scale=2e-3)] * (3 * bays)
    margins += [stats.lognorm(0.05, scale=2.1e11)] * moduli
    family = np.r_[np.arange(bays) // 4, bays + np.arange(3 * bays) // 3, d + np.arange(moduli)]
    corr = 0.5 * (family[:, None] == family) + 0.5 * np.eye(d)
    # The lever of each load about the inner node of each bay; 0 if the load is nearer the wall.
    levers = np.maximum(np.arange(bays)[:, None] - np.arange(bays) + 1, 0)

    def model(X: np.ndarray) -> np.ndarray:
        loads, areas = X[:, :bays], X[:, bays : 4 * bays].reshape(len(X), bays, 3)
        young = X[:, 4 * bays + np.arange(bays) * moduli // bays]
        members = [(levers, 1), (np.maximum(levers - 1, 0), 1), (2**0.5 * (levers > 0), 2**0.5)]
        return sum(
            np.sum((loads @ forces) * forces[-1] * length / (young * areas[..., j]), axis=1)
            for j, (forces, length) in enumerate(members)
        )

    return model, margins, corr


def field(d: int) -> Engineering:
    """The temperature a fifth of the way along a heated rod, whose conductivity is a random field.

    The d cells have lognormal conductivities k, with an exponential correlation over a tenth of the
    rod. With both ends at 0, -(k T')' = 1 gives T(x) = integral to x of (c - s) / k(s) ds.
    """
    places = (np.arange(d) + 0.5) / d

    def model(X: np.ndarray) -> np.ndarray:
        resistance = 1 / X / d
        flux = (resistance @ places / resistance.sum(axis=1))[:, None] - places
        return (flux * resistance)[:, : d // 5].sum(axis=1)

    return model, [stats.lognorm(0.6)] * d, np.exp(-np.abs(places[:, None] - places) / 0.1)


ENGINEERING = {"truss": truss, "field": field}


def engineering(name: str, d: int) -> Case:
    model, margins, corr = ENGINEERING[name](d)
    stored = json.loads(_TRUTHS.read_text())[f"{name} {d}"]
    law = ps.Inputs(margins, corr)
    return Case(f"{name}, d = {d}", model, law, False, np.array(stored["truth"]), stored["error"])


def _quantiles(margins: list) -> Callable[[np.ndarray], np.ndarray]:
    """From normal scores to values, by straight lines between knots: SciPy's `ppf` is too slow."""
    grid, step = np.linspace(-8, 8, 3201, retstep=True)
    distinct = list(dict.fromkeys(margins))
    values = np.concatenate([margin.ppf(ndtr(grid)) for margin in distinct])
    rises = np.diff(values)
    origins = np.array([distinct.index(margin) for margin in margins]) * len(grid) - grid[0] / step

    def to_values(z: np.ndarray) -> np.ndarray:
        place = z / step + origins
        knot = place.astype(int)
        return values.take(knot) + (place - knot) * rises.take(knot)

    return to_values


def _monte_carlo(model: Callable, margins: list, corr: np.ndarray, orders: int) -> dict:
    """The three indices from pairs of draws, each joined along its own random permutation.

    A numerator is half the mean product of two changes in the output, which the same change in one
    input makes at two points. The other inputs' changes then add no noise, which helps most
    where they are nearly independent, as in the truss.
    """
    d, rng = len(corr), np.random.default_rng(0)
    precision, batches = np.linalg.inv(corr), []
    to_values = _quantiles(margins)

    def run(z: np.ndarray) -> np.ndarray:
        return model(to_values(z))

    for _ in range(20):
        sums = np.zeros((3, d))
        for _ in range(orders // 20):
            order = rng.permutation(d)
            factor = np.empty((d, d))
            factor[order] = np.linalg.cholesky(corr[np.ix_(order, order)])
            e, other = rng.standard_normal((2, d))
            z, w = factor @ e, factor @ other
            # Shapley: each step from w to z changes an input, given those before it in the order.
            steps = factor.T * (e - other)[:, None]
            y = run(np.vstack([w, w + np.cumsum(steps, axis=0)]))
            at_w, at_z = y[0], y[-1]
            sums[0, order] += np.diff(y) * (at_z - run(z - steps)) / 2
            # First-order: an input changes, and the others follow it by their correlations.
            steps = corr * (z - w)[:, None]
            sums[1] += (run(w + steps) - at_w) * (at_z - run(z - steps)) / 2
            # Total: an input changes, given all the others.
            steps = np.diag(precision @ (z - w) / np.diag(precision))
            sums[2] += (at_z - run(z - steps)) ** 2 / 2
        batches.append(sums / sums[0].sum())
    error = np.std(batches, axis=0, ddof=1)[0].max() / np.sqrt(len(batches))
    return {"truth": np.mean(batches, axis=0).round(5).tolist(), "error": round(float(error), 5)}


if __name__ == "__main__":
    cases = [(name, d) for d in _ORDERS for name in ENGINEERING]
    jobs = [(*ENGINEERING[name](d), _ORDERS[d]) for name, d in cases]
    found = repeat(lambda number: _monte_carlo(*jobs[number]), len(jobs))
    truths = {f"{name} {d}": truth for (name, d), truth in zip(cases, found)}
    _TRUTHS.write_text(json.dumps(truths) + "\n")
