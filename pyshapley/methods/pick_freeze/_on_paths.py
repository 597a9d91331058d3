"""`sobolGP`: R's Sobol' indices on kriging paths, with its choice of the next run."""

import numpy as np

from ... import _checks as check
from ..._memory import require_room
from ..._types import Count, Numbers, Seed
from ...designs._pick_freeze import hybrids
from ...inputs._two_samples import two_samples
from ...study._call import describe_call
from ...study._plan import ResampledPlan
from ...surrogates.kriging._foreign import KrigingLike, as_km
from ._path_formulas import METHODS, path_swaps
from ._path_study import SobolPathStudy, on_its_paths


def sobolGP(
    model: KrigingLike, type: str = "SK", MCmethod: str = "sobol", X1: Numbers | None = None,
    X2: Numbers | None = None, nsim: Count = 100, nboot: Count = 1, conf: float = 0.95,
    sequential: bool = False, candidate: Numbers | None = None, sequential_tot: bool = False,
    max_iter: Count = 1000, *, sound: bool = True, rng: Seed = None,
) -> SobolPathStudy:  # fmt: skip
    """Sobol' indices of independent inputs on the paths of a kriging model, as in R.

    It runs no model. A pick-freeze design of up to `n (2 d + 1)` points is evaluated on `nsim`
    conditional paths of the surrogate, at `8 nsim` bytes a point. The spread of an index across the
    paths is the surrogate's error, and that across bootstrap draws is the error of Monte Carlo.

    Parameters
    ----------
    model : `km`, fitted GaussianProcessRegressor, or OpenTURNS Gaussian-process result
        The fitted surrogate, with one output.
    type : {"SK", "UK"}, default "SK"
        Simple kriging takes the fitted trend as known, and universal kriging counts its error.
    MCmethod : {"sobol", "sobolEff", "sobol2002", "sobol2007", "soboljansen"}, default "sobol"
        The pick-freeze formula. The first two give first-order indices, and the others total
        indices too.
    X1, X2 : (n, d) arrays or tables
        Two independent samples of the inputs.
    nsim : int, default 100
        The number of conditional paths.
    nboot : int, default 1
        The number of bootstrap draws on each path. With 1 there are none, and without `sound` the
        intervals then count the surrogate's error alone.
    conf : float, default 0.95
        The level of the confidence intervals.
    sequential : bool, default False
        Whether to choose the `candidate` whose run would most lower the summed variance of the
        first-order indices. The study's `ask` gives that point, and its `tell` adds the run.
    candidate : (m, d) array or table, optional
        The points among which to choose.
    sequential_tot : bool, default False
        Whether to choose such a point for the total indices.
    max_iter : int, default 1000
        It is accepted as in R, and has no effect.
    sound : bool, default True
        Whether to centre responses whose mean would double the error, and to give only intervals
        that hold their level. False keeps R's formulas.
    rng : int or numpy.random.Generator, optional
        The seed or the source of all random draws. Give one to make the study repeatable.

    Returns
    -------
    SobolPathStudy
        As in R, `S` and `T` are dicts for the first-order and the total indices. They hold each
        input's replicates, and their `mean`, `var` and interval `ci`. `varPG` is the variance due
        to the surrogate, and `varMC` that due to Monte Carlo. `to_frame` gives a plain table.

    Examples
    --------
    >>> X1, X2 = np.random.default_rng(0).normal(size=(2, 20_000, 2))
    >>> model = ps.km(X1[:20], X1[:20] @ [1, 2], "linear")
    >>> ps.sobolGP(model, "UK", "soboljansen", X1, X2, nsim=5, rng=0).T["mean"].round(1)
    array([[0.2, 0.8]])
    """
    surrogate, method = as_km(model), check.choice("MCmethod", MCmethod, METHODS)
    first, second, names = two_samples(X1, X2)
    check.finite("X1", first)
    check.alignment("X1", names, surrogate.names)
    names = names if check.column_names(X1) else surrogate.names
    nsim = check.count("nsim", nsim, 2, "a variance needs two paths")
    nboot = max(check.count("nboot", nboot, 0), 1)
    sequential = check.flag("sequential", sequential)
    totals = check.flag("sequential_tot", sequential_tot)
    if (sequential or totals) and candidate is None:
        raise ValueError("`candidate` is missing: give the points among which to choose.")
    if totals and "e" not in METHODS[method]:
        raise ValueError(
            f"`sequential_tot` needs total indices, which `MCmethod` '{method}' has not."
        )
    X = hybrids(first, second, path_swaps(method, len(names)))
    require_room(f"{nsim} paths", nsim * (8 * len(X) + 8 * nboot * len(names)), "Lower `nsim`.")
    study = SobolPathStudy(
        ResampledPlan(names, np.arange(len(names)), check.new_seed(check.generator(rng)), None),
        X=X, colnames=names, call=describe_call("sobolGP", model, type=type, MCmethod=method),
        model=surrogate, type=check.choice("type", type, ["SK", "UK"]), method=method, X1=first,
        X2=second, nsim=nsim, nboot=nboot, conf=check.share("conf", conf), sequential=sequential,
        sequential_tot=totals, sound=check.flag("sound", sound),
        candidate=None if candidate is None else check.points("candidate", candidate, names),
    )  # fmt: skip
    return on_its_paths(study)
