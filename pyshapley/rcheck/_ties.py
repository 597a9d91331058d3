"""Checking in distribution what chance decides: ties among neighbours, and the rows of `Ntot`.

R breaks ties by the order of the rows, so it is given samples whose ties are already broken, a few
times over. Its mean is compared with the study's estimate, within that estimate's own spread.
"""

import copy
import warnings
from typing import Any

import numpy as np

from .._arrays import Array
from ..allocations._shapley import shapley_values
from ..inputs._sample import codes
from ..methods.neighbours._space import Space
from ..study._access import design_of, plan_of, tables_of, tell_runs
from . import _session as r
from ._findings import EXACT, Findings

_R_SAMPLES = 4  # estimates that R makes
_OTHER_SEEDS = 30  # estimates of ours, which measure the spread
_ERRORS = 5.0  # standard errors by which the two sides may differ
_WIDEST = 0.25  # a wider tolerance would check nothing


def in_distribution(x: Any, y: Array, table: str, found: Findings) -> None:
    """Record the mean of a few estimates by R, with a tolerance from the spread of ours."""
    spread = _other_estimates(x, y).std(axis=0, ddof=1)
    rng = np.random.default_rng(0)
    theirs = np.mean([_from_r(x, y, rng) for _ in range(_R_SAMPLES)], axis=0)
    put_within_spread(x, table, theirs, spread * np.sqrt(1 + 1 / _R_SAMPLES), found)


def against_stored(x: Any, y: Array, table: str, theirs: Array, found: Findings) -> None:
    """Record the estimates that an object of R's holds, with its own ties and permutations."""
    spread = _other_estimates(x, y, same_perms=False).std(axis=0, ddof=1)
    put_within_spread(x, table, theirs, spread * np.sqrt(2), found)


def put_within_spread(x: Any, table: str, theirs: Array, error: Array, found: Findings) -> None:
    """Record `theirs`, given the standard `error` of its gap to ours, unless that is too wide."""
    for row, value, tolerance in zip(plan_of(x).rows, theirs, _ERRORS * error + EXACT):
        found.values.pop((table, row, "original"), None)
        if tolerance <= _WIDEST:
            found.values[table, row, "original"] = float(value), float(tolerance)
            found.notes[table, row, "original"] = "in distribution" * bool(tolerance > 2 * EXACT)


def _other_estimates(x: Any, y: Array, same_perms: bool = True) -> Array:
    """The `(seeds, rows)` estimates that the study gives under other seeds."""
    estimates = []
    for seed in range(_OTHER_SEEDS):
        other = copy.deepcopy(_without_model(x))
        plan = plan_of(other)
        plan.seed, plan.resamples = seed, None
        if "nboot" in other:
            other.nboot, plan.perms = None, x.perms if same_perms else None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            (table,) = tables_of(tell_runs(other, y, "y")).values()
        estimates.append(table["original"].to_numpy())
    return np.array(estimates)


def _without_model(x: Any) -> Any:
    """A shallow copy of the study without its model, which `deepcopy` might fail on."""
    bare = copy.copy(x)
    vars(bare).pop("model", None)
    return bare


def _from_r(x: Any, y: Array, rng: np.random.Generator) -> Array:
    """One estimate from R's closed indices, on a sample whose ties `rng` has broken."""
    if "shapley" in x:
        space, d = Space(codes(x.X)[0], plan_of(x).weights, rng), len(x.colnames)
        subsets = [tuple(i for i in range(d) if code >> i & 1) for code in range(1, 2**d)]
        closed = _closed(space, subsets, y, x.Ni, x.noise)
        return shapley_values(np.r_[0, closed]) / closed[-1]
    design = design_of(x)
    space, subsets = Space(design.values, design.weights, rng), design.subsets()
    closed = _closed(space, subsets, y, x.n_knn, x.noise or x.U is not None, x.method)
    return design.indices(subsets, closed[:, None])[:, 0]


def _closed(
    space: Space, subsets: list[Any], y: Array, k: int, noise: bool, method: str = "knn"
) -> Array:
    """R's closed indices. An input is all of its coordinates, of which a category has several."""
    r.require("RANN")
    ends = np.cumsum([0, *(part.shape[1] for part in space.parts)])
    keys, everyone = [space.key(subset) for subset in subsets], space.key(range(len(space.parts)))
    known = {(): 0.0} | ({} if noise else {everyone: 1.0})
    X, model = np.hstack(space.parts), r.function("function(y) function(X) y")(y)
    for key in set(keys) - set(known):
        columns = np.concatenate([np.arange(ends[i], ends[i + 1]) for i in key])
        # R wants two columns at least, and n.limit = 0 asks for its k-d tree.
        points, U = np.c_[X[:, columns], np.arange(len(X))], (np.arange(len(columns)) + 1,)
        options = {"method": method, "n.knn": k, "n.limit": 0, "noise": True}
        result = r.sensitivity("shapleysobol_knn", model, points, U=U, **options)
        known[key] = float(r.numbers(r.field(result, "Sobol"))[0, 0])
    return np.array([known[key] for key in keys])
