"""`shapleyGP` and `sobolrtGP`: the estimators run over kriging paths (paper, algorithm 3)."""

from typing import Any

import numpy as np

from .. import _checks as check
from .._memory import require_room
from .._types import Count, Seed
from ..designs._nested import MAX_RUNS
from ..inputs._law import LawLike, as_inputs, sampler_of
from ..results._on_kriging import RosenblattPathStudy, ShapleyPathStudy, on_paths
from ..surrogates.kriging._foreign import KrigingLike, as_km
from ..surrogates.kriging._km import km
from ._call import describe_call
from ._permutation import permutation_study
from ._rosenblatt import rosenblatt_study


def shapleyGP(
    model: KrigingLike,
    distribution: LawLike,
    Nv: Count,
    No: Count,
    Ni: Count = 3,
    m: Count | None = None,
    nsim: Count = 100,
    nboot: Count = 100,
    conf: float = 0.95,
    *,
    rng: Seed = None,
    progress: bool | None = None,
    max_runs: Count = MAX_RUNS,
) -> ShapleyPathStudy:
    """Shapley effects of a kriging model, with intervals that count both of its errors.

    It runs no model: the design of `shapleyPermEx` (`m` is None) or `shapleyPermRand` is
    evaluated on `nsim` conditional paths, which take `8 nsim` bytes a point.

    Parameters
    ----------
    model : `km`, fitted GaussianProcessRegressor, or OpenTURNS Gaussian-process result
    distribution, Nv, No, Ni, m, conf, rng, max_runs
        As in `shapleyPermEx` and `shapleyPermRand`.
    nsim, nboot : int
        Paths, and bootstrap draws; the draws use the same rows on every path.
    progress : bool
        By default, a bar appears on long work at a terminal or in a notebook.

    Returns
    -------
    Study with `Q2`, `(nsim, nboot, d)` `replicates`, and the tables of `shapleyPermEx`. In them
    `original` is the mean over paths, and the intervals are percentiles of all replicates.
    `varPG` is the variance across paths and `varMC` across draws, each averaged over the other.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> X = ps.lhs(case.inputs, 20, rng=0)
    >>> study = ps.shapleyGP(ps.km(X, case.model(X), rng=0), case.inputs, 1000, 100, rng=0)
    >>> study.replicates["Shapley"].shape
    (100, 100, 3)
    """
    surrogate, law, nsim, nboot = _checked(model, distribution, nsim, nboot)
    design = permutation_study(
        None, None, None, None, Nv, No, Ni, _names(surrogate, law), law, nboot, conf, None,
        check.generator(rng), exact=m is None, m=m, max_runs=max_runs,
    )  # fmt: skip
    call = describe_call("shapleyGP", model, Nv=Nv, No=No, Ni=Ni, m=m, nsim=nsim, nboot=nboot)
    return on_paths(ShapleyPathStudy, design, surrogate, nsim, call, progress)


def sobolrtGP(
    model: KrigingLike,
    distribution: LawLike,
    N: Count,
    estimator: str = "janon",
    nsim: Count = 100,
    nboot: Count = 100,
    conf: float = 0.95,
    *,
    rng: Seed = None,
    progress: bool | None = None,
) -> RosenblattPathStudy:
    """Full and independent Sobol' indices of a kriging model, with both of its errors.

    It runs no model: the `4 d N` points of `sobolrt` are evaluated on `nsim` conditional paths.
    The tables are those of `sobolrt`, with the columns and `replicates` that `shapleyGP` describes.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> X = ps.lhs(case.inputs, 20, rng=0)
    >>> study = ps.sobolrtGP(ps.km(X, case.model(X), rng=0), case.inputs, 300, rng=0)
    >>> list(study.T_ind.columns[-2:])
    ['varPG', 'varMC']
    """
    surrogate, law, nsim, nboot = _checked(model, distribution, nsim, nboot)
    design = rosenblatt_study(
        None, law, N, estimator, nboot, conf, _names(surrogate, law), None, "mc",
        check.generator(rng),
    )  # fmt: skip
    call = describe_call("sobolrtGP", model, N=N, estimator=estimator, nsim=nsim, nboot=nboot)
    return on_paths(RosenblattPathStudy, design, surrogate, nsim, call, progress)


def _checked(model: Any, distribution: Any, nsim: Any, nboot: Any) -> tuple[km, Any, int, int]:
    surrogate, law = as_km(model), as_inputs(distribution)
    if law.d != len(surrogate.names):
        raise ValueError(
            f"`distribution` has {law.d} inputs, but `model` was fitted on {len(surrogate.names)}."
        )
    where = check.alignment("model", surrogate.names, law.names)
    unseen = [
        law.names[i] for i in sampler_of(law).free if not np.ptp(surrogate.design[:, where[i]])
    ]
    if unseen:
        raise ValueError(
            f"The input '{unseen[0]}' varies in `distribution` but not in the design of `model`, "
            "so its effect is unknown. Fix it, or vary it in the design."
        )
    why = "a variance needs two draws"
    nsim, nboot = check.count("nsim", nsim, 2, why), check.count("nboot", nboot, 2, why)
    require_room("Keeping every replicate", 16 * law.d * nsim * nboot, "Lower `nsim` or `nboot`.")
    return surrogate, law, nsim, nboot


def _names(surrogate: km, law: Any) -> list[str]:
    """The law's names, unless only the model has any."""
    unnamed = law.names == check.labels("names", None, law.d)
    return surrogate.names if unnamed and set(surrogate.names) != set(law.names) else law.names
