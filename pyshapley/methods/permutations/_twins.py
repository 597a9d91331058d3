"""How a permutation study is made from the fields of an R list."""

from typing import Any

import numpy as np

from ... import _checks as check
from ..._messages import ORIGIN
from ...study._study import Study
from ...study._twins import Request, twin
from ._call import permutation_study


@twin("shapleyPermEx", "shapleyPermRand", settings=("nboot", "conf", "ci", "sound"))
def _permutation_study(request: Request) -> Study:
    """The list holds the design, so nothing is drawn but the bootstrap's seed."""
    fields, exact = request.fields, request.r_class == "shapleyPermEx"
    X, _ = check.sample("X", fields.get("X"))
    d, Nv, No, Ni, names = (fields.get(name) for name in ("d", "Nv", "No", "Ni", "colnames"))
    study = permutation_study(
        None, np.empty, np.empty, d, Nv, No, Ni, names, None, fields.get("nboot"),
        fields.get("conf", 0.95), fields.get("ci"), check.generator(request.rng), exact=exact,
        sound=fields.get("sound", True), m=fields.get("m"), perms=fields.get("perms"),
        from_callbacks=lambda *_: X,
    )  # fmt: skip
    study.Xall = study.Xset = None
    if exact and not np.array_equal(study.perms + ORIGIN.get(), fields.get("perms", ())):
        raise ValueError("`perms` must hold all permutations in order, for the exact method.")
    require_rows(study, study.d)
    return study


def require_rows(study: Any, varying: int) -> None:
    """Refuse a design whose number of runs does not fit its sizes, with `varying` free inputs."""
    runs = study.Nv + study.m * (varying - 1) * study.No * study.Ni
    if study.X.shape != (runs, study.d):
        raise ValueError(
            f"`X` has shape {study.X.shape}, but `Nv`, `No`, `Ni` and `perms` describe {runs} runs "
            f"of {study.d} inputs. Edit them together."
        )
