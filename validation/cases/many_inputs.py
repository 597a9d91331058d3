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

from . import formulas, generated
from ._case import Case

_TRUTHS = Path(__file__).with_name("many_inputs.json")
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


def _monte_carlo(model: Callable, margins: list, corr: np.ndarray, orders: int) -> dict:
    """The three indices from pairs of draws, each joined along its own random permutation."""
    d, rng = len(corr), np.random.default_rng(0)
    precision, batches = np.linalg.inv(corr), []
    grid = np.linspace(-7, 7, 5601)
    tables = np.array([margin.ppf(ndtr(grid)) for margin in margins])

    def run(z: np.ndarray) -> np.ndarray:
        place = (z - grid[0]) / (grid[1] - grid[0])
        knot, inputs = place.astype(int), np.arange(d)
        low = tables[inputs, knot]
        return model(low + (place - knot) * (tables[inputs, knot + 1] - low))

    mean = run(rng.multivariate_normal(np.zeros(d), corr, 20_000)).mean()
    for _ in range(20):
        sums = np.zeros((3, d))
        for _ in range(orders // 20):
            order = rng.permutation(d)
            factor = np.empty((d, d))
            factor[order] = np.linalg.cholesky(corr[np.ix_(order, order)])
            e, other = rng.standard_normal((2, d))
            z, w = factor @ e, factor @ other
            y = run(np.vstack([w, w + np.cumsum(factor.T * (e - other)[:, None], axis=0)])) - mean
            sums[0, order] += (y[-1] - y[0]) * np.diff(y) / 2
            sums[1] += y[-1] * (run(w + corr * (z - w)[:, None]) - mean - y[0])
            sums[2] += (
                run(z - np.diag(precision @ (z - w) / np.diag(precision))) - mean - y[-1]
            ) ** 2 / 2
        batches.append(sums / sums[0].sum())
    error = np.std(batches, axis=0, ddof=1)[0].max() / np.sqrt(len(batches))
    return {"truth": np.mean(batches, axis=0).round(5).tolist(), "error": round(float(error), 5)}


if __name__ == "__main__":
    truths = {
        f"{name} {d}": _monte_carlo(*build(d), orders=6_000_000 // d)
        for name, build in ENGINEERING.items()
        for d in (100, 300)
    }
    _TRUTHS.write_text(json.dumps(truths) + "\n")
