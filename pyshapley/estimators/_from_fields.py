"""A waiting study from the fields of an R list, be it of `sensitivity`'s making or of ours.

Fields have Python's names, and their positions count as the caller's language does.
"""

from typing import Any

import numpy as np

from .. import _checks as check
from .._messages import ORIGIN, listing
from ..results._study import Study
from . import _classical, _regression
from ._efficient import sobolEff
from ._higher_orders import sobol, sobolSalt
from ._knn import shapleysobol_knn
from ._knn_kin import pme_knn, sobolshap_knn
from ._permutation import permutation_study
from ._ranks import sobolrank
from ._subset_mc import subset_study

Fields = dict[str, Any]
_CLASSICAL = ("sobol2002", "sobol2007", "soboljansen", "sobolmartinez")
_INTERVAL = ("nboot", "conf")
_REGRESSION = (*_INTERVAL, "rank", "logistic")
_SEARCH = ("method", "n_knn", "n_limit", "noise", "rescale")
_NEIGHBOURS = (*_SEARCH, "U", "n_perm", "boot_level", "parl")
# The settings of each of R's classes that can change without a new design.
SETTINGS = {
    **dict.fromkeys(_CLASSICAL, _INTERVAL),
    "sobolEff": _INTERVAL,
    "shapleyPermEx": (*_INTERVAL, "ci"),
    "shapleyPermRand": (*_INTERVAL, "ci"),
    "shapleysobol_knn": (*_INTERVAL, *_NEIGHBOURS),
    "sobol_knn": (*_INTERVAL, *_NEIGHBOURS),
    "lmg": (*_REGRESSION, "sound", "max_iter"),
    "pmvd": (*_REGRESSION, "sound", "max_iter", "tol"),
    "johnson": _REGRESSION,
    "src": (*_REGRESSION, "sound"),
    "pcc": (*_REGRESSION, "semi"),
    "pme_knn": (*_INTERVAL, *_SEARCH, "boot_level", "parl", "tol", "marg", "sound"),
    "sobolshap_knn": (*_SEARCH, "id_cat", "U", "randperm", "n_perm", "sound"),
    "sobolrank": (*_INTERVAL, "nsample", "sound"),
    "sobol": (*_INTERVAL, "sound"),
    "sobolSalt": _INTERVAL,
}


def adopted(kind: str, fields: Fields, changes: Fields, rng: Any) -> Study:
    """From an object of `sensitivity`'s class `kind`, with some of its settings changed."""
    if kind == "shapleySubsetMc":
        raise ValueError(
            "`x` comes from shapleySubsetMc, which keeps neither its sample nor its responses. "
            "Give those to this package's `shapleySubsetMc`."
        )
    if kind not in SETTINGS:
        raise TypeError(f"`x` is a '{kind}', and only these can be taken: {listing(SETTINGS, 20)}.")
    unknown = set(changes) - set(SETTINGS[kind])
    if unknown:
        raise TypeError(
            f"`{min(unknown)}` is no setting of a '{kind}'; it has {listing(SETTINGS[kind], 12)}."
        )
    if fields.get("told"):  # sensitivity then holds its sample as it rescaled it
        fields = fields | {"rescale": False}
    return from_fields(kind, fields | changes, rng)


def from_fields(kind: str, fields: Fields, rng: Any, max_subsets: float = 2**15) -> Study:
    settings = {k: fields[k] for k in SETTINGS.get(kind, ()) if fields.get(k) is not None}
    if kind in _CLASSICAL:
        return getattr(_classical, kind)(
            None, fields.get("X1"), fields.get("X2"), **settings, rng=rng
        )
    if kind == "sobolEff":
        samples = fields.get("X1"), fields.get("X2")
        return sobolEff(None, *samples, fields.get("order", 1), **settings, rng=rng)
    if kind in ("sobol", "sobolSalt"):
        function, design = (sobol, "order") if kind == "sobol" else (sobolSalt, "scheme")
        return function(
            None, fields.get("X1"), fields.get("X2"), fields[design], **settings, rng=rng
        )
    if "logistic" in SETTINGS.get(kind, ()):
        return getattr(_regression, kind)(fields.get("X"), None, **settings, rng=rng)
    if kind == "sobolrank":
        return sobolrank(None, fields.get("X"), **settings, rng=rng)
    if kind == "sobolshap_knn" and fields.get("return_shap"):  # its `U` is then a result
        settings.pop("U", None)
    if kind == "shapleySubsetMc":
        names = ("X", "Ntot", "Ni", "cat", "weight", "discrete", "noise")
        X, Ntot, Ni, cat, weight, discrete, noise = (fields.get(name) for name in names)
        return subset_study(X, Ntot, Ni, cat, weight, discrete, noise, rng, max_subsets)
    if kind.endswith("knn"):
        kin: dict[str, Any] = {"pme_knn": pme_knn, "sobolshap_knn": sobolshap_knn}
        return kin.get(kind, shapleysobol_knn)(
            None, fields.get("X"), **settings, rng=rng, max_subsets=max_subsets
        )
    return _permutations(fields, kind == "shapleyPermEx", rng)


def _permutations(fields: Fields, exact: bool, rng: Any) -> Study:
    X, _ = check.sample("X", fields.get("X"))
    d, Nv, No, Ni, names = (fields.get(name) for name in ("d", "Nv", "No", "Ni", "colnames"))
    study = permutation_study(
        None, np.empty, np.empty, d, Nv, No, Ni, names, None, fields.get("nboot"),
        fields.get("conf", 0.95), fields.get("ci"), check.generator(rng), exact=exact,
        m=fields.get("m"), perms=fields.get("perms"), from_callbacks=lambda *_: X,
    )  # fmt: skip
    study.Xall = study.Xset = None
    if exact and not np.array_equal(study.perms + ORIGIN.get(), fields.get("perms", ())):
        raise ValueError("`perms` must hold all permutations in order, for the exact method.")
    require_rows(study, study.d)
    return study


def require_rows(study: Any, varying: int) -> None:
    runs = study.Nv + study.m * (varying - 1) * study.No * study.Ni
    if study.X.shape != (runs, study.d):
        raise ValueError(
            f"`X` has shape {study.X.shape}, but `Nv`, `No`, `Ni` and `perms` describe {runs} runs "
            f"of {study.d} inputs. Edit them together."
        )
