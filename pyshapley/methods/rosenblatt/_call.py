"""`sobolrt`: full and independent Sobol' indices by Rosenblatt transforms (paper, section 2)."""

from typing import Any

import numpy as np

from ... import _checks as check
from ..._memory import require_design
from ..._types import Count, ModelLike, Names, Seed
from ...designs._pick_freeze import ESTIMATORS
from ...inputs._labels import labelled
from ...inputs._law import LawLike, as_inputs, sampler_of, warn_of_groups
from ...inputs._points import FEWEST_SCRAMBLINGS
from ...inputs._rare_values import doubt_rare_values
from ...models._model import as_model, design_generator
from ...study._access import doubting_design, run
from ...study._call import describe_call
from ...study._plan import SeededPlan
from ._design import RosenblattDesign
from ._study import RosenblattStudy


def sobolrt(
    model: ModelLike | None = None,
    distribution: LawLike | None = None,
    N: Count | None = None,
    estimator: str = "janon",
    nboot: Count = 0,
    conf: float = 0.95,
    colnames: Names | None = None,
    *,
    ci: str | None = None,
    sampling: str = "mc",
    rng: Seed = None,
    **model_args: object,
) -> RosenblattStudy:
    """Full and independent Sobol' indices of dependent inputs, for `4 d N` model runs.

    For each circular ordering, `X` holds `N` rows of each of A, B, B with the first column of A,
    and B with the last column of A, mapped by that ordering's inverse Rosenblatt transform.

    Parameters
    ----------
    model, distribution, nboot, conf, colnames, rng
        As in `shapleyPermEx`.
    N : int
    estimator : "janon", "mara", "jansen", "martinez", "sobol2002" or "sobol2007"
        All work on centred responses.
    ci : "clt" or "bootstrap"
        The delta method (the default without `nboot`), or the basic bootstrap, as in R's Sobol'
        functions.
    sampling : "mc" or "qmc"
        With "qmc", the points are 8 to 15 independent scramblings of Sobol' points, which give
        the intervals; a power of 2 is the best `N`.

    Returns
    -------
    Study with the tables `S_full`, `T_full`, `S_ind` and `T_ind`.

    References
    ----------
    Mara, Tarantola and Annoni (2015), Environmental Modelling & Software 72, 173-183.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> study = ps.sobolrt(case.model, case.inputs, N=8192, sampling="qmc", rng=0)
    >>> study.S_full["original"].round(2).tolist()
    [0.1, 0.82, 0.88]
    """
    runner = as_model(model, model_args)
    study = rosenblatt_study(
        model, distribution, N, estimator, nboot, conf, colnames, ci, sampling,
        design_generator(rng, runner),
    )  # fmt: skip
    return run(study, runner, model_args)


def rosenblatt_study(
    model: Any, distribution: Any, N: Any, estimator: Any, nboot: Any, conf: Any, colnames: Any,
    ci: Any, sampling: Any, rng: np.random.Generator,
) -> RosenblattStudy:  # fmt: skip
    """Check every argument, then build the design."""
    law, sampling = as_inputs(distribution), check.choice("sampling", sampling, ["mc", "qmc"])
    N = check.count("N", N, 2 if sampling == "mc" else FEWEST_SCRAMBLINGS)
    estimator = check.choice("estimator", estimator, ESTIMATORS)
    nboot, conf = check.bootstrap_size(nboot), check.share("conf", conf)
    ci = check.interval_kind(ci, nboot, ["clt", "bootstrap"])
    names = check.labels("colnames", law.names if colnames is None else colnames, law.d)
    if nboot and sampling == "qmc":
        raise ValueError(
            "`nboot` cannot be used with `sampling` 'qmc', whose rows are not independent. "
            "Leave it out: the intervals come from independent scramblings."
        )
    sampler = sampler_of(law)
    sampler.require_direct("sobolrt", names)
    warn_of_groups(law)
    require_design("`N`", 4 * sampler.p * N, law.d)
    X = RosenblattDesign(sampler.p, N, estimator, sampling).build(sampler, rng)
    shown = {"N": N, "estimator": estimator, "sampling": sampling, "nboot": nboot or None}
    study = RosenblattStudy(
        SeededPlan(names, sampler.free, check.new_seed(rng)),
        X=labelled(X, names, sampler.margins), colnames=names,
        call=describe_call("sobolrt", model, **shown), model=model, distribution=law, d=law.d, N=N,
        estimator=estimator, sampling=sampling, nboot=nboot, conf=conf, ci=ci,
    )  # fmt: skip
    with doubting_design(study):
        doubt_rare_values(sampler, X, names, "Raise `N`.")
    return study
