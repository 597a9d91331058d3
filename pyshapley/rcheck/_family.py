"""R's side of the regressions, the rank estimator, the higher orders and their kin.

Each function of `TWINS` takes a study `x` and the responses `y` of one output. It has R compute
what it can, with the first `resamples` bootstrap replicates, and puts that in `found`.
"""

from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from ..inputs._sample import codes
from ..models._batch import take
from ..study._access import design_of, plan_of, tables_of, titles_of
from . import _session as r
from ._findings import EXACT, ROUNDED, Findings, replicate_column
from ._given_data import TIES, untied
from ._objects import dice_kriging, subsets_argument
from ._sampled import as_numbers, row_picks

_STANDARD_ERRORS = 5.0  # by which two random estimates may differ


def _frame(X: Any) -> pd.DataFrame:
    """The sample under the names x1, x2, ..., which no formula of R's can misread."""
    table = pd.DataFrame(X).reset_index(drop=True)
    return table.set_axis([f"x{i + 1}" for i in range(table.shape[1])], axis=1)


def _originals(result: Any, name: str) -> Array:
    """The estimates in the first column of R's table `name`."""
    values = r.numbers(r.field(result, name))
    return values.reshape(len(values), -1)[:, 0]


def _rows(x: Any, name: str) -> list[str]:
    """The row labels of the table `name`, for one output."""
    return list(tables_of(x)[name].index.unique(-1))


def _put_tables(
    x: Any, found: Findings, run: Callable[[Any], Any], n: int, resamples: int, tolerance: float
) -> None:
    """Put R's estimates on all `n` rows, then on the first resamples. `run` takes the rows."""
    resampled = islice(row_picks(x, n, x.nboot), resamples)
    for index, (rows,) in enumerate([[np.arange(n)], *resampled], start=-1):
        result, column = run(rows), "original" if index < 0 else replicate_column(index)
        for name in titles_of(x):
            found.put(name, _rows(x, name), column, _originals(result, name), tolerance)


def regression(x: Any, y: Array, found: Findings, resamples: int) -> None:
    """Check `lmg`, `pmvd`, `johnson`, `src` or `pcc`."""
    measure = plan_of(x).measure
    of_measure = {"pcc": {"semi": x.semi}, "pmvd": {"tol": x.tol}}.get(measure, {})
    options = {"rank": x.rank, "logistic": x.logistic} | of_measure
    y = 1.0 * (y > y.min()) if x.logistic else y

    def run(rows: Array) -> Any:
        return r.sensitivity(measure, _frame(take(x.X, rows)), y[rows], **options)

    # Ranks are taken before the rows are resampled, so R cannot redo a replicate from those.
    _put_tables(x, found, run, len(y), resamples * (not x.rank), ROUNDED if x.logistic else EXACT)


def higher_orders(x: Any, y: Array, found: Findings, resamples: int) -> None:
    """Check `sobol` or `sobolSalt`, and that R builds the same design."""
    name, options = "sobolSalt", {"scheme": getattr(x, "scheme", None)}
    if "order" in x:
        listed = isinstance(x.order, list)
        order = tuple(np.add(subset, 1) for subset in x.order) if listed else x.order
        name, options = "sobol", {"order": order}
    design = r.sensitivity(
        name, None, _frame(as_numbers(x.X1)), _frame(as_numbers(x.X2)), **options
    )
    gaps = np.abs(r.numbers(r.field(design, "X")) - as_numbers(x.X))
    found.put("X", [""], "largest difference", gaps.max())
    blocks = y.reshape(-1, len(x.X1))
    _put_tables(
        x, found, lambda rows: r.told(design, blocks[:, rows].ravel()), len(x.X1), resamples, EXACT
    )


def ranks(x: Any, y: Array, found: Findings, resamples: int) -> None:
    """Check the estimates of `sobolrank`."""
    result = r.told(r.sensitivity("sobolrank", None, _frame(codes(x.X)[0])), y)
    free = plan_of(x).free
    found.put("S", np.array(x.colnames)[free].tolist(), "original", _originals(result, "S")[free])


def neighbours(x: Any, y: Array, found: Findings, resamples: int) -> None:
    """Check `pme_knn` or `sobolshap_knn`, if no tie and no random draw decides the answer."""
    r.require("gtools", *["RANN"] * (len(y) > x.n_limit), *["whitening"] * x.rescale)
    design, (table,) = design_of(x), titles_of(x)
    by_rank = x.method == "rank"
    settled = all(
        untied(design.values, design.weights, u, 1 if by_rank else x.n_knn)
        and not (by_rank and len(u) > 1)
        for u in design.subsets()
    )
    if not settled or design.copies is not None or x.n_perm:
        found.why_not = TIES
        return
    options = {
        "method": x.method,
        "n.knn": x.n_knn,
        "n.limit": x.n_limit,
        "noise": x.noise,
        "rescale": x.rescale,
    }
    if table == "PME":
        model = r.function("function(y) function(X) y")(y)
        values = r.field(
            r.sensitivity("pme_knn", model, _frame(x.X), tol=x.tol, marg=x.marg, **options), table
        )
    else:
        U = subsets_argument(x)
        X = _frame(x.X)  # R takes only factors for categories
        X = X.astype(dict.fromkeys(X.columns[x.id_cat], "category"))
        values = r.field(r.told(r.sensitivity("sobolshap_knn", None, X, U=U, **options), y), table)
    found.put(table, _rows(x, table), "original", r.numbers(values))


def blocks(x: Any, y: Array | None, found: Findings, resamples: int) -> None:
    """Check either block estimator. A study that was given `Beta` and `S` has no rows."""
    r.require("igraph", "MASS")
    if len(x.X):
        delta = -np.log(x.kappa * len(x.Beta)) / np.log(len(x.X)) if x.kappa else None
        result = r.sensitivity("shapleyBlockEstimationX", x.X, y, delta, x.M, x.tol)
    else:
        result = r.sensitivity("shapleyBlockEstimationS", x.Beta, x.S, x.kappa, x.M, x.tol)
    found.put("Shapley", x.colnames, "original", _originals(result, "Shapley"))


def on_paths(x: Any, y: Array, found: Findings, resamples: int) -> None:
    """Check `sobolGP`. R draws other paths, so the two sides can agree in distribution only.

    R's paths keep too close to their mean, so its standard error is compared only where the paths
    add little to it.
    """
    r.require("DiceKriging")
    model = dice_kriging(x.model)
    by_name = set(x.colnames) == set(x.model.names)
    where = [x.colnames.index(name) for name in x.model.names] if by_name else slice(None)
    samples = (_frame(sample[:, where]) for sample in (x.X1, x.X2))
    result = r.sensitivity("sobolGP", model, x.type, x.method, *samples, nsim=x.nsim, nboot=x.nboot)
    for name in titles_of(x):
        theirs = {
            key: r.numbers(r.field(r.field(result, name), key))[0]
            for key in ("mean", "var", "varPG")
        }
        rows, ours = np.array(x.colnames)[where], {k: x[name][k][0, where] for k in theirs}
        error = np.sqrt((ours["var"] + theirs["var"]) / (x.nboot if x.nboot > 1 else x.nsim))
        allowed = _STANDARD_ERRORS * error + 2 * np.sqrt(ours["varPG"]) + ROUNDED
        found.put(name, rows.tolist(), "original", theirs["mean"], allowed)
        sampled, spread = ours["varPG"] < 0.1 * ours["var"], np.sqrt(theirs["var"])
        allowed = spread[sampled] * np.expm1(_STANDARD_ERRORS / np.sqrt(x.nboot))
        found.put(name, rows[sampled].tolist(), "std. error", spread[sampled], allowed)
    found.notes |= dict.fromkeys(found.values, "in distribution")


TWINS = {
    "regression": regression, "decomposition": higher_orders, "sobolSalt": higher_orders,
    "sobolrank": ranks, "pme_knn": neighbours, "sobolshap_knn": neighbours, "blocks": blocks,
    "sobolGP": on_paths,
}  # fmt: skip
