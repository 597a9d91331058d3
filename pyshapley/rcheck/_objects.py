"""Python results as objects of `sensitivity`'s and DiceKriging's own classes."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .. import _checks as check
from ..methods.neighbours._studies import KINDS
from ..study._access import design_of, kind_of, plan_of, require_study, tables_of, titles_of
from ..study._study import Study
from ..surrogates.kriging._km import km, process_of
from . import _session as r

RObject: TypeAlias = Any  # rpy2 has no types, and is imported on first use


def classed(fields: dict[str, Any], kind: str) -> Any:
    build = "function(x, kind) structure(c(x, list(call = call(kind))), class = kind)"
    return r.function(build)(fields, kind)


def to_r(x: Study | km, *, output: str | int | None = None, indices: str = "full") -> RObject:
    """A study as an rpy2 object that `sensitivity`'s own print, plot and ggplot accept.

    It holds the Python numbers, and costs no model run. `output` picks one of several outputs.
    Methods that R lacks borrow the nearest class: for `sobolrt` that shows two tables, the "full"
    or the "independent" `indices`. A `km` becomes a DiceKriging model.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> study = ps.shapleyPermEx(case.model, distribution=case.inputs, Nv=100, No=10, rng=0)
    >>> list(ps.rcheck.to_r(study).rclass)
    ['shapleyPermEx']
    """
    return dice_kriging(x) if isinstance(x, km) else _study(require_study(x), output, indices)


def _study(x: Any, output: str | int | None, indices: str) -> RObject:
    tables, outputs = tables_of(x), x.outputs or ["Y1"]
    if output is None and x.outputs:
        raise ValueError("R's classes hold one output: choose it with `output`.")
    (j,) = check.members("output", output or 0, outputs)

    def own(values: Any) -> Any:
        if x.outputs is None:
            return values
        return values.loc[outputs[j]] if isinstance(values, pd.DataFrame) else values[..., j]

    if kind_of(x) in ("sobolGP", "sobolshap_knn", "blocks"):
        raise ValueError(
            "`to_r` does not take this kind of study. Use `save`, then R's load_study()."
        )
    r.require("sensitivity")
    fields = {name: own(table) for name, table in tables.items()}
    X = pd.DataFrame(x.X).set_axis(x.colnames, axis=1)
    fields |= {"X": X, "y": own(x.y), "E": own(x.E), "V": own(x.V)}
    if kind_of(x) == "shapleySubsetMc":
        return classed({"shapley": own(x.shapley), "cost": x.cost, "names": x.names}, kind_of(x))
    if kind_of(x) == "shapleysobol_knn":
        return _neighbours(x, fields, own)
    if kind_of(x) in ("regression", "pme_knn", "sobolrank", "decomposition", "sobolSalt"):
        return _of_the_family(x, fields)
    if "Shapley" in x:
        fields |= {"d": len(plan_of(x).rows), "colnames": plan_of(x).rows}
        if "perms" in x:
            fields |= {name: x[name] for name in ("Nv", "m", "No", "Ni")}
            fields["perms"] = design_of(x).perms + 1
        return classed(
            fields, "shapleyPermEx" if getattr(plan_of(x), "exact", True) else "shapleyPermRand"
        )
    if "S_full" in x:
        full = check.choice("indices", indices, ["full", "independent"]) == "full"
        shown = {name: fields[f"{name}_{'full' if full else 'ind'}"] for name in "ST"}
        return classed(fields | shown | {"X1": X[: x.N]}, "sobol2007")
    fields |= {name: pd.DataFrame(x[name], columns=x.colnames) for name in ("X1", "X2")}
    fields |= {"nboot": x.nboot, "conf": x.conf}
    if kind_of(x) == "sobolEff":
        return classed(fields | {"order": x.order}, "sobolEff")
    return classed(fields, r_name(plan_of(x).estimator))


def _of_the_family(x: Any, fields: dict[str, Any]) -> Any:
    name, settings = (
        next(iter(titles_of(x))),
        ("rank", "logistic", "method", "scheme", "nboot", "conf"),
    )
    fields |= {key: x[key] for key in settings if key in x}
    if name in ("lmg", "pmvd", "PME"):
        fields |= {"boot": bool(x.nboot), "conf_int": fields[name] if x.nboot else None}
        fields[name] = r.function("as.matrix")(fields[name][["original"]])
    if "X1" in x:
        fields["X1"] = pd.DataFrame(x.X1, columns=x.colnames)
    return classed(fields, x.call.split("(")[0])


def r_name(estimator: str) -> str:
    return estimator if estimator.startswith("sobol") else f"sobol{estimator}"


def _neighbours(x: Any, fields: dict[str, Any], own: Any) -> Any:
    (name,) = titles_of(x)
    table = fields[name]
    fields[name] = r.function("as.matrix")(
        table[["original"]].set_axis([KINDS[plan_of(x).wanted][1]], axis=1)
    )
    fields |= {"method": x.method, "boot": x.boot, "conf_int": table if x.boot else None}
    if x.U is not None:
        U = x.U if x.U in (0, 1) else tuple(np.add(u, 1) for u in x.U)
        return classed(fields | {"U": U}, "sobol_knn")
    closed = {"VE": (0, *map(own, x.VE[1:])), "indices": (0, *(u + 1 for u in x.indices[1:]))}
    return classed(fields | closed, "shapleysobol_knn")


def why_no_dice_kriging(model: km) -> str:
    process = process_of(model)
    if process.warp is not None:
        return "DiceKriging takes the inputs as they are, with no fitted coordinates"
    if process.known_beta is not None or (process.kernel.radial and model.covtype != "gauss"):
        return "DiceKriging has no radial kernel, and is not given a known mean"
    return "" if model.coef_var else "DiceKriging needs a positive process variance"


def dice_kriging(model: km) -> Any:
    """The model with fixed parameters. Inputs are x1, x2, ..., to keep names out of formulas."""
    if reason := why_no_dice_kriging(model):
        raise ValueError(f"`x` has no twin in R: {reason}.")
    r.require("DiceKriging")
    names = [f"x{i + 1}" for i in range(len(model.names))]
    terms = [
        "1",
        *names,
        *(f"I({names[i]} * {names[j]})" for i, j in zip(*np.triu_indices(len(names)))),
    ]
    noise: dict[str, Any] = {"nugget": (model.nugget or 0) + model.jitter or None}
    if model.noise_var is not None:
        noise = {"noise.var": model.noise_var + model.jitter}
    fit = "function(terms, ...) DiceKriging::km(reformulate(terms), ...)"
    return r.function(fit)(
        [terms[j] for j in process_of(model).trend.kept], pd.DataFrame(model.design, columns=names),
        model.response, model.covtype, **{"coef.cov": model.coef_cov, "coef.var": model.coef_var},
        **noise,
    )  # fmt: skip
