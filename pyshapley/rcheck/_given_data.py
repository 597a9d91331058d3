"""R's side of the nearest-neighbour estimators, wherever no tie leaves the answer to chance."""

from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from .._arrays import Array, subset_members
from ..inputs._sample import codes, copies
from ..methods.neighbours._studies import neighbour_draws
from ..models._batch import take
from ..study._access import design_of, plan_of, titles_of
from . import _session as r
from ._findings import Findings, replicate_column
from ._ties import in_distribution

TIES = "ties among neighbours, repeated rows, or R's own random draws, decide it"


def subset_name(x: Any, subset: Any) -> str:
    """A subset's row in the report, such as "X1-X3"."""
    return "-".join(x.colnames[i] for i in subset)


def untied(values: Array, weights: Array, subset: Any, k: int) -> bool:
    """Whether no row has a tie, in the inputs of `subset`, between its k nearest and the next."""
    columns = [
        values[:, [i]]
        if np.isnan(weights[i])
        else (values[:, [i]] == np.unique(values[:, i])) * np.sqrt(weights[i] / 2)
        for i in subset
    ]
    if not columns or len(values) <= k:
        return False
    distances = KDTree(np.hstack(columns)).query(np.hstack(columns), [k, k + 1])[0]
    return bool((distances[:, 0] < distances[:, 1] * (1 - 1e-9)).all())


def _neighbour_indices(x: Any, y: Array, rows: Array) -> tuple[dict[Any, float], Array | None]:
    """R's closed indices on these rows, for the subsets in which no tie decides the neighbours.

    If that is all of them, R's table of estimates comes second, and else None.
    """
    design, d = design_of(x), len(x.colnames)
    values, weights = design.values, design.weights
    subsets, varying = design.subsets(), set(np.flatnonzero(np.ptp(values, axis=0)))
    # Without noise, the index of all inputs together is 1 and is not estimated.
    given = [u for u in subsets if x.U is None and not x.noise and varying <= set(u)]

    def settled(u: tuple[int, ...]) -> bool:
        if design.copies is not None:
            return False
        if x.method == "rank":  # R's tour through several inputs is random
            return len(u) == 1 and np.isnan(weights[u[0]]) and untied(values[rows], weights, u, 1)
        return untied(values[rows], weights, u, x.n_knn)

    sure = [u for u in subsets if u not in given and settled(u)]
    X = pd.DataFrame(take(x.X, rows)).set_axis(x.colnames, axis=1).reset_index(drop=True)
    options = {"method": x.method, "n.knn": x.n_knn, "n.limit": x.n_limit, "noise": x.noise}

    def run(U: Any, table: str) -> Array:
        model = r.function("function(y) function(X) y")(y[rows])
        result = r.sensitivity("shapleysobol_knn", model, X, U=U, rescale=x.rescale, **options)
        return r.numbers(r.field(result, table))[:, 0]

    closed = dict(zip(sure, run(tuple(np.add(u, 1) for u in sure), "Sobol"))) if sure else {}
    if len(sure) + len(given) < len(subsets) or len(varying) < d or d < 2:
        return closed, None
    if x.U is not None:
        return closed, run(x.U, "Sobol") if x.U in (0, 1) else np.array(list(closed.values()))
    if x.perms is None:
        return closed, run(None, "Shap")
    indices = (0, *(of_size + 1 for of_size in x.indices[1:]))
    result = r.sensitivity(
        "calc.shapknn", X=X, y=y[rows], perms=x.perms.T + 1, d=d, indices=indices, comb_weights=x.w,
        parl=None, clus=None, boot=False, **options, **{"n.perm": x.n_perm},
    )  # fmt: skip
    return closed, None if x.rescale else r.numbers(r.field(result, "Shap"))


def neighbours(x: Any, y: Array, found: Findings, resamples: int) -> None:
    """Check `shapleysobol_knn`: exactly where nothing is tied, and else in distribution."""
    r.require("gtools", *["RANN"] * (len(y) > x.n_limit), *["whitening"] * x.rescale)
    (table,), found.why_not = titles_of(x), TIES
    closed, estimates = _neighbour_indices(x, y, np.arange(len(y)))
    found.put("VE", [subset_name(x, u) for u in closed], "", list(closed.values()))
    if estimates is not None:
        found.put(table, plan_of(x).rows, "original", estimates)
    elif copies(x.X) is None and (x.method == "knn" or _has_no_tour(x)):
        in_distribution(x, y, table, found)
    if not x.rescale:  # R would rescale each subsample anew
        for index, rows in enumerate(islice(neighbour_draws(x)[1], resamples)):
            if (estimates := _neighbour_indices(x, y, rows)[1]) is not None:
                found.put(table, plan_of(x).rows, replicate_column(index), estimates)


def _has_no_tour(x: Any) -> bool:
    """R's tours through several coordinates are not ours, even in distribution."""
    design = design_of(x)
    return all(len(u) == 1 and np.isnan(design.weights[u[0]]) for u in design.subsets())


def subset_mc(x: Any, y: Array, found: Findings, resamples: int) -> None:
    """Check `shapleySubsetMc`: exactly if all rows are searched untied, else in distribution."""
    values, (n, d), found.why_not = codes(x.X)[0], x.X.shape, TIES
    held = subset_members(np.arange(1, 2**d - (not x.noise)), d)
    settled = all(untied(values, plan_of(x).weights, np.flatnonzero(u), x.Ni) for u in held)
    if settled and copies(x.X) is None and d > 1 and min(plan_of(x).sizes) == n:
        cat = np.flatnonzero(~np.isnan(plan_of(x).weights))
        options = {"cat": cat + 1, "weight": plan_of(x).weights[cat]} if len(cat) else {}
        result = r.sensitivity("shapleySubsetMc", values, y, Ni=x.Ni, noise=x.noise, **options)
        found.put("shapley", plan_of(x).rows, "original", r.numbers(r.field(result, "shapley")))
    elif copies(x.X) is None:
        in_distribution(x, y, "shapley", found)
