"""R's side of the estimators that build their own design."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from .._arrays import Array
from ..methods.permutations._design import permutations_per_index
from ..study._access import design_of, kind_of, plan_of, titles_of
from ..study._plan import ResampledPlan
from ..uncertainty._bootstrap import draw_picks, pooling_shift
from ..uncertainty._statistic import Statistic
from . import _session as r
from ._findings import EXACT, ROUNDED, Findings, replicate_column
from ._objects import classed, r_name


def picks(estimator: Statistic, nboot: int, seed: int) -> Iterator[list[Array]]:
    """The study's own bootstrap draws, one at a time."""
    for part in draw_picks(estimator, nboot, seed):
        yield from map(list, zip(*part))


def row_picks(x: Any, n: int, nboot: int) -> Iterator[list[Array]]:
    """The rows of each bootstrap draw of a study that resamples `n` rows, one draw at a time."""
    plan = ResampledPlan([], np.arange(0), plan_of(x).seed, getattr(plan_of(x), "resamples", None))
    return ([rows] for (part,) in plan.picks(n, nboot) for rows in part)


def free_rows(x: Any) -> list[str]:
    """The names of the inputs that are not fixed."""
    return [plan_of(x).rows[i] for i in plan_of(x).free]


def r_permutations(x: Any, y: Array, perms: Array) -> Any:
    """R's permutation study, with the sizes of `x` and these permutations, after it is told `y`."""
    sizes = {"d": perms.shape[1], "Nv": x.Nv, "m": x.m, "No": x.No, "Ni": x.Ni}
    fields = {**sizes, "perms": perms + 1, "colnames": free_rows(x)}
    return r.told(classed(fields, "shapleyPermEx" if plan_of(x).exact else "shapleyPermRand"), y)


def permutation_estimates(x: Any, y: Array, picked: list[Array] | None) -> dict[str, Array]:
    """R's three tables of estimates, on the resample `picked` or else on all the runs."""
    perms, shift = design_of(x).perms, np.zeros((3, len(plan_of(x).free)))
    if picked is not None:
        shift = pooling_shift(design_of(x).statistic((y - y.mean())[:, None]))[..., 0]
        blocks = y[x.Nv :].reshape(-1, x.Ni) if plan_of(x).exact else y[x.Nv :].reshape(x.m, -1)
        y = np.concatenate([y[picked[0]], blocks[picked[1]].ravel()])
        perms = perms if plan_of(x).exact else perms[picked[1]]
    result = r_permutations(x, y, perms)
    return {
        table: r.numbers(r.field(result, table))[:, 0] + offset
        for table, offset in zip(titles_of(x), shift)
    }


def permutations(x: Any, y: Array, found: Findings, resamples: int) -> None:
    """Check `shapleyPermEx` or `shapleyPermRand`."""
    rows = free_rows(x)
    if len(rows) < 2:
        found.why_not = "R needs two inputs"
        return
    result = r_permutations(x, y, design_of(x).perms)
    found.put_scalar("E", r.numbers(r.field(result, "E")), float(y.std()))
    found.put_scalar("V", r.numbers(r.field(result, "V")), 0)
    for table in titles_of(x):
        columns = r.frame(r.field(result, table))
        found.put(table, rows, "original", columns["original"])
        if x.ci == "r":
            _put_r_errors(x, table, columns, found)
    draws = picks(design_of(x).statistic(y[:, None]), x.nboot, plan_of(x).seed)
    for index, picked in enumerate(islice(draws, resamples)):
        for table, values in permutation_estimates(x, y, picked).items():
            found.put(table, rows, replicate_column(index), values)


def _put_r_errors(x: Any, table: str, columns: dict[str, Array], found: Findings) -> None:
    """Record R's standard errors and bounds for one table, except where we differ on purpose."""
    estimate, error = columns["original"], columns["std. error"]
    if x.conf != 0.95:  # R has no other level, so its normal quantile serves
        half = r.numbers(r.function("qnorm")((1 + x.conf) / 2)) * error
        columns = columns | {"min. c.i.": estimate - half, "max. c.i.": estimate + half}
    # R takes the root of a difference of squares: where that is 0, it shows round-off, or NaN.
    cost = np.abs({"SobolS": 1 - estimate, "SobolT": estimate}.get(table, 1 + np.abs(estimate)))
    tolerance = np.where(error < 1e-5 * cost, EXACT + 1e-7 * cost, EXACT)
    kept = ~np.isnan(error) | np.isnan(estimate)
    if not plan_of(x).exact:
        # Where one permutation informs an index, R gives it an error of 0, and we give NaN.
        kept &= permutations_per_index(design_of(x).perms)[list(titles_of(x)).index(table)] != 1
    rows = [row for row, keep in zip(free_rows(x), kept) if keep]
    for column in ("std. error", "min. c.i.", "max. c.i."):
        found.put(table, rows, column, columns[column][kept], tolerance[kept])


def as_numbers(X: Any) -> Array:
    """A sample as floats, with each category replaced by its code."""
    if not isinstance(X, pd.DataFrame):
        return X
    columns = [c.cat.codes if c.dtype == "category" else pd.to_numeric(c) for _, c in X.items()]
    return np.column_stack(columns).astype(float)


def two_samples(x: Any, y: Array, found: Findings, resamples: int) -> None:
    """Check a classical pick-freeze study or `sobolEff`, and that R builds the same design."""
    efficient, (n, d) = kind_of(x) == "sobolEff", x.X1.shape
    if d < 2:
        found.why_not = "R needs two inputs"
        return
    name, options = (
        ("sobolEff", {"order": x.order}) if efficient else (r_name(plan_of(x).estimator), {})
    )
    X1, X2 = (pd.DataFrame(as_numbers(X)).add_prefix("x") for X in (x.X1, x.X2))
    design = r.sensitivity(name, None, X1, X2, conf=x.conf, **options)
    gaps = np.abs(r.numbers(r.field(design, "X")) - as_numbers(x.X))
    found.put("X", [""], "largest difference", gaps.max())
    result, tolerance = r.told(design, y), ROUNDED if efficient else EXACT
    V = r.numbers(r.field(result, "V"))
    if efficient:
        found.put_scalar("V", V, 0)
    else:  # the variance, then the quantities behind the indices
        for row, value in zip(x.V.index.get_level_values(-1), V[:, 0]):
            found.values["V", row, "original"] = value, EXACT * max(abs(value), V[0, 0])
    for table in titles_of(x):
        for column, values in r.frame(r.field(result, table)).items():
            if column == "original" or not x.nboot:
                found.put(table, plan_of(x).rows, column, values, tolerance)
    for index, (rows,) in enumerate(islice(row_picks(x, n, x.nboot), resamples)):
        again = r.told(design, y.reshape(-1, n)[:, rows].ravel())
        for table in titles_of(x):
            values = r.numbers(r.field(again, table))[:, 0]
            found.put(table, plan_of(x).rows, replicate_column(index), values, tolerance)


def rosenblatt_estimates(x: Any, y: Array, picked: list[Array] | None) -> dict[str, Array]:
    """R's four tables of estimates, on the resample `picked` or else on all the runs.

    R has no such method. To it, each ordering is a study of two inputs: the first and the last.
    """
    N, blank = x.N, pd.DataFrame(np.zeros((x.N, 2)), columns=["first", "last"])

    def run(name: str, table: str, responses: list[Array], **options: Any) -> Array:
        result = r.told(
            r.sensitivity(name, None, blank, blank, **options), np.concatenate(responses)
        )
        return r.numbers(r.field(result, table))[:, 0]

    S, T = [], []
    for A, B, *hybrids in y.reshape(-1, 4, N)[..., slice(None) if picked is None else picked[0]]:
        if x.estimator == "janon":
            S.append(run("sobolEff", "S", [A, *hybrids], order=1))
            T.append(run("sobolEff", "S", [B, *hybrids], order=0))
        elif x.estimator == "mara":  # these two differ from it only in a divisor
            S.append(run("sobol2007", "S", [B, A, *hybrids]))
            T.append(run("soboljansen", "T", [B, A, *hybrids]) * (2 * N - 1) / (2 * N - 2))
        else:
            S.append(run(r_name(x.estimator), "S", [B, A, *hybrids]))
            T.append(run(r_name(x.estimator), "T", [B, A, *hybrids]))
    (S_full, S_last), (T_full, T_last) = np.transpose(S), np.transpose(T)
    return dict(zip(titles_of(x), (S_full, T_full, np.roll(S_last, -1), np.roll(T_last, -1))))


def rosenblatt_tolerance(x: Any) -> float:
    """R has Janon's formula only in `sobolEff`, which rounds."""
    return ROUNDED if getattr(x, "estimator", None) == "janon" else EXACT


def rosenblatt(x: Any, y: Array, found: Findings, resamples: int) -> None:
    """Check `sobolrt`."""
    found.put_scalar("E", r.numbers(r.function("mean")(y)), float(y.std()))
    found.put_scalar("V", r.numbers(r.function("var")(y)), 0)
    draws = islice(row_picks(x, x.N, x.nboot), resamples)
    for index, picked in enumerate([None, *draws], start=-1):
        column = "original" if picked is None else replicate_column(index)
        for table, values in rosenblatt_estimates(x, y - y.mean(), picked).items():
            found.put(table, free_rows(x), column, values, rosenblatt_tolerance(x))
