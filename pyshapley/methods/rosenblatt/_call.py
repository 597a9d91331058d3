"""`sobolrt`: full and independent Sobol' indices by Rosenblatt transforms (paper, section 2)."""

from typing import Any

import numpy as np

from ... import _checks as check
from ..._memory import require_design
from ..._types import Count, ModelLike, Names, Seed
from ...designs._pick_freeze import ESTIMATORS
from ...inputs._labels import labelled
from ...inputs._law import LawLike, as_inputs, is_fitted, sampler_of, warn_of_groups
from ...inputs._points import FEWEST_SCRAMBLINGS
from ...inputs._rare_values import doubt_rare_values
from ...models._model import as_runner, design_generator
from ...study._access import doubting_design, note_fitted_law, run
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

    An input's full indices count what it shares with the others through their dependence, and its
    independent indices leave that out. A Rosenblatt transform makes the inputs independent, one
    after another, so that pick-freeze formulas apply. It gives the full indices of the input that
    it takes first, and the independent ones of the last.

    For each of the d circular orderings, `X` holds `N` rows of each of A, B, B with the first
    column of A, and B with the last column of A, mapped by that ordering's inverse transform.

    Parameters
    ----------
    model : function, object with `predict`, OpenTURNS Function, `Model` or None
        It maps `(n, d)` points to `(n,)` responses, or `(n, k)` for k outputs. With None, only the
        design `X` is built, and the study's `tell` takes the responses later.
    distribution : `Inputs`, or anything that describes one
        The joint law of the d inputs. It may also be a list or a dict of independent margins, a
        multivariate distribution of SciPy or OpenTURNS, or a SALib problem.
    N : int
        The number of rows in each of the `4 d` samples.
    estimator : {"janon", "mara", "jansen", "martinez", "sobol2002", "sobol2007"}, default "janon"
        The pick-freeze formula. All work on centred responses.
    nboot : int, default 0
        The number of bootstrap draws, which cost no model run. It must be 0 with "qmc".
    conf : float, default 0.95
        The level of the confidence intervals.
    colnames : list of str, optional
        The inputs' names. By default they are those of `distribution`, or else X1, X2, ...
    ci : {"clt", "bootstrap"}, optional
        The kind of interval: the delta method, which is the default without `nboot`, or the basic
        bootstrap of R's Sobol' functions, which is the default with it.
    sampling : {"mc", "qmc"}, default "mc"
        With "mc" the rows are independent. With "qmc" they are 8 to 15 independent scramblings of
        Sobol' points, whose spread gives the intervals; a power of 2 is then the best `N`.
    rng : int or numpy.random.Generator, optional
        The seed or the source of all random draws. Give one to make the study repeatable.
    **model_args
        Further keywords, which are passed to `model` at each call.

    Returns
    -------
    RosenblattStudy
        Its tables are `S_full` and `T_full`, the full first-order and total indices, and `S_ind`
        and `T_ind`, the independent ones. It also has the design `X` and the responses `y`.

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
    runner = as_runner(model, model_args)
    study = rosenblatt_study(
        model, distribution, N, estimator, nboot, conf, colnames, ci, sampling,
        design_generator(rng, runner),
    )  # fmt: skip
    return run(study, runner)


def rosenblatt_study(
    model: Any, distribution: Any, N: Any, estimator: Any, nboot: Any, conf: Any, colnames: Any,
    ci: Any, sampling: Any, rng: np.random.Generator,
) -> RosenblattStudy:  # fmt: skip
    """Check every argument and build the design; the study then waits for its responses."""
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
    if is_fitted(law):
        note_fitted_law(study)
    with doubting_design(study):
        doubt_rare_values(sampler, X, names, "Raise `N`.")
    return study
