"""Studies that `sensitivity` made, live or in an .rds file."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._types import FilePath, Seed
from ..study._access import kind_of, plan_of, tell_runs, titles_of
from ..study._study import Study
from ..study._twins import adopted
from . import _session as r
from ._findings import EXACT, ROUNDED, Findings
from ._objects import RObject

_FIELDS = (
    *("X", "X1", "X2", "colnames", "d", "Nv", "m", "No", "Ni", "perms", "order", "nboot", "conf"),
    *("method", "n.knn", "U", "n.perm", "noise", "rescale", "boot.level"),
    *("rank", "logistic", "semi", "tol", "marg", "nsample", "scheme", "id.cat", "return.shap"),
)
_TABLES: tuple[str, ...] = (
    "Shapley",
    "SobolS",
    "SobolT",
    "S",
    "T",
    "Shap",
    "Sobol",
    "PME",
    "lmg",
    "pmvd",
)
_TABLES += ("johnson", "SRC", "SRRC", "PCC", "PRCC", "SPCC", "SPRCC")


def is_from_r(x: object) -> bool:
    return isinstance(x, str | os.PathLike) or type(x).__module__.startswith("rpy2")


def from_r(obj_or_path: RObject | FilePath, *, rng: Seed = None, **settings: object) -> Study:
    """A study from an object of `sensitivity`'s, or from its .rds file. It costs no model run.

    It keeps R's design, whose runs count from 1. If R's was told, it is estimated again from the
    same responses; if not, `tell` continues it. Keywords change settings, such as `ci="clt"` or
    `nboot=500` for calibrated intervals. Bootstrap draws are new ones, seeded by `rng`.

    Examples
    --------
    >>> from rpy2 import robjects
    >>> theirs = robjects.r("G <- function() data.frame(a = runif(100), b = runif(100)); "
    ...                     "sensitivity::soboljansen(function(X) X$a, G(), G())")
    >>> list(ps.rcheck.from_r(theirs, nboot=100, rng=0).S.columns)
    ['original', 'bias', 'std. error', 'min. c.i.', 'max. c.i.']
    """
    x = loaded(obj_or_path)
    kind = r.function("class")(x)[0]
    if kind == "pyshapley_study":
        raise TypeError("`x` is a study of pyshapley's R package: use save_study(), then `load`.")
    fields = {name.replace(".", "_"): _value(r.field(x, name)) for name in _FIELDS}
    if kind == "pcc":  # which R shows only by its table's name
        fields["semi"] = any(name.startswith("SP") for name in r.function("names")(x))
    fields = {name: value for name, value in fields.items() if value is not None}
    named = all(isinstance(fields.get(name), pd.DataFrame) for name in ("X1", "X2"))
    if named and set(fields["X2"]) != set(fields["X1"]):  # R goes by position
        fields["X2"] = fields["X2"].to_numpy()
    if isinstance(fields.get("U"), list):  # so that positions in `settings` can count from 0
        fields["U"] = [np.ravel(subset) - 1 for subset in fields["U"]]
    if isinstance(fields.get("order"), list):
        fields["order"] = [np.ravel(subset) - 1 for subset in fields["order"]]
    if "id_cat" in fields:
        fields["id_cat"] = np.ravel(fields["id_cat"]) - 1
    if "perms" in fields:
        fields["perms"] = np.asarray(fields["perms"]) - 1
    y = _responses(r.field(x, "y"))
    if (
        kind in ("johnson", "src", "pcc")
        and y is not None
        and set(np.unique(y)) == {0, 1}
        and "logistic" not in settings
    ):
        raise ValueError(
            f"R's '{kind}' does not record whether its fit was logistic: give `logistic`."
        )
    study = adopted(kind, fields | {"told": y is not None}, settings, rng)
    plan_of(study).first_run = 1
    return study if y is None else tell_runs(study, y, "y")


def loaded(obj_or_path: Any) -> RObject:
    r.require()
    if isinstance(obj_or_path, str | os.PathLike):
        path = Path(obj_or_path).expanduser()
        path.stat()  # a missing file is Python's own error
        obj_or_path = r.function("function(f) tryCatch(readRDS(f), error = function(e) NULL)")(
            str(path)
        )
    if not is_from_r(obj_or_path) or not r.function("is.list")(obj_or_path)[0]:
        raise TypeError("`x` must be a study of `sensitivity`'s, or an .rds file that holds one.")
    return obj_or_path


def stored_results(x: RObject, study: Any, j: int, found: Findings) -> None:
    """R's own numbers for output `j`, as its object holds them."""
    rows, resampled = plan_of(study).rows, bool(getattr(study, "nboot", 0))
    found.why_not = "R's object does not hold it, nor the draws behind it"
    for name in (name for name in _TABLES if name in titles_of(study)):
        table = r.field(x, name)
        if "return_shap" in study:  # a row for each output
            table = r.function("t")(table)
        values, tolerance = (
            r.numbers(table),
            ROUNDED if kind_of(study) == "sobolEff" or getattr(study, "logistic", False) else EXACT,
        )
        if study.outputs:  # inputs by outputs, or inputs by 5 columns by outputs
            values = values[:, 0] if resampled else values
            found.put(name, rows, "original", values.reshape(len(rows), -1, order="F")[:, j])
        elif resampled or values.shape[1:] in ((), (1,)):
            found.put(name, rows, "original", values.reshape(len(rows), -1)[:, 0], tolerance)
        else:
            for column, own in r.frame(table).items():
                # An error of 0 is round-off, or comes from one permutation: we differ on purpose.
                sound = ~(r.frame(table).get("std. error", np.ones(len(rows))) < 1e-7)
                sound = (sound & ~np.isnan(own)) | (column == "original")
                found.put(name, np.array(rows)[sound].tolist(), column, own[sound], tolerance)


def _responses(y: RObject) -> Any:
    if r.function("is.null")(y)[0]:
        return None
    values = r.numbers(y)
    return values.reshape(len(values), -1, order="F")


def _value(value: RObject) -> Any:
    kind = r.function("function(x) c(if (is.data.frame(x)) 'frame', typeof(x))[1]")(value)[0]
    if kind == "NULL":
        return None
    if kind == "frame":
        columns = r.function("function(x) unname(as.list(x))")(value)
        return pd.DataFrame(dict(zip(r.function("names")(value), map(_column, columns))))
    if kind == "list":
        return [_value(item) for item in value]
    if kind == "character":
        return list(value) if len(value) > 1 else value[0]
    array = r.numbers(value)
    if array.shape == (1,):
        return bool(array[0]) if kind == "logical" else float(array[0])
    names = list(r.function("function(x) as.character(colnames(x))")(value))
    return pd.DataFrame(array, columns=names) if names else array


def _column(column: RObject) -> Any:
    if r.function("function(x) is.numeric(x) || is.logical(x)")(column)[0]:
        return r.numbers(column)
    levels = list(r.function("function(x) levels(as.factor(x))")(column))
    return pd.Categorical(list(r.function("as.character")(column)), levels)
