"""`sobolrank`: first-order indices from one sample, by sorting."""

import numpy as np

from ... import _checks as check
from ..._types import Count, ModelLike, Numbers, Seed
from ...inputs._repeats import doubt_shared_values
from ...inputs._sample import codes, read_table
from ...models._model import as_runner
from ...study._access import doubting_design, run
from ...study._call import describe_call
from ...study._plan import ResampledPlan
from ...study._sample import remember_labels
from ._rank_study import RankStudy


def sobolrank(
    model: ModelLike | None = None, X: Numbers | None = None, nboot: Count = 0, conf: float = 0.95,
    nsample: Count | None = None, *, sound: bool = True, rng: Seed = None,
    **model_args: object,
) -> RankStudy:  # fmt: skip
    """Full first-order indices from an `(n, d)` sample alone, by ranks, as in R.

    For each input it sorts the rows, and takes the correlation of each response with the next. It
    costs `n` model runs, or none when the responses are given to `tell`.

    Parameters
    ----------
    model : function, object with `predict`, OpenTURNS Function, `Model` or None
        It maps the `(n, d)` sample to `(n,)` responses, or `(n, k)` for k outputs. With None,
        nothing is run, and the study's `tell` takes the responses.
    X : (n, d) array or table
        The sample of the inputs, which may be dependent.
    nboot : int, default 0
        The number of subsamples behind the replicates, and without `sound` behind R's
        intervals, which are too narrow.
    conf : float, default 0.95
        The level of the confidence intervals.
    nsample : int, optional
        The number of rows in each subsample. By default it is 80% of them.
    sound : bool, default True
        Whether the intervals are asymptotic ones, which hold their level and need no `nboot`. False
        gives R's output.
    rng : int or numpy.random.Generator, optional
        The seed or the source of all random draws. Give one to make the study repeatable.
    **model_args
        Further keywords, which are passed to `model` at each call.

    Returns
    -------
    RankStudy
        Its table `S` holds the full first-order indices, Var E[Y | X_i] / Var(Y).

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20_000, 2))
    >>> ps.sobolrank(lambda X: X @ [1, 2], X, rng=0).S["original"].round(1).tolist()
    [0.2, 0.8]
    """
    runner, (table, names) = as_runner(model, model_args), read_table(X, rows=3)
    nboot, sound = check.bootstrap_size(nboot), check.flag("sound", sound)
    nsample = check.count("nsample", round(0.8 * len(table)) if nsample is None else nsample, 2)
    if nboot and nsample >= len(table):
        raise ValueError(
            f"`nsample` must be less than the {len(table)} rows of `X`, not {nsample}."
        )
    varying = np.flatnonzero(np.ptp(codes(table)[0], axis=0))
    seed = check.new_seed(check.generator(rng))
    study = RankStudy(
        ResampledPlan(names, varying, seed, None), X=table, colnames=names,
        call=describe_call("sobolrank", model, nboot=nboot or None), model=model, nboot=nboot,
        conf=check.share("conf", conf), nsample=nsample, sound=sound,
    )  # fmt: skip
    with doubting_design(study):
        doubt_shared_values(*codes(table), names)
    remember_labels(study, X)
    return run(study, runner)
