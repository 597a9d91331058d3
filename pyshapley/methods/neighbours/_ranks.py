"""`sobolrank`: first-order indices from one sample, by sorting."""

import numpy as np

from ... import _checks as check
from ..._doubts import doubt_as_in_r
from ..._types import Count, ModelLike, Numbers, Seed
from ...inputs._repeats import doubt_shared_values
from ...inputs._sample import codes, read_table
from ...models._model import as_model
from ...study._access import doubting_design, run
from ...study._call import describe_call
from ...study._plan import ResampledPlan
from ...study._sample import remember_labels
from ._rank_study import RankStudy


def sobolrank(
    model: ModelLike | None = None, X: Numbers | None = None, nboot: Count = 0, conf: float = 0.95,
    nsample: Count | None = None, *, sound: bool | None = None, rng: Seed = None,
    **model_args: object,
) -> RankStudy:  # fmt: skip
    """Full first-order indices from an `(n, d)` sample, in the table `S`, for `n` runs, as in R.

    R's intervals, from `nboot` subsamples of `nsample` rows (80% by default), are too narrow. With
    `sound` they are asymptotic, and need no `nboot`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(20_000, 2))
    >>> ps.sobolrank(lambda X: X @ [1, 2], X, sound=True).S["original"].round(1).tolist()
    [0.2, 0.8]
    """
    runner, (table, names) = as_model(model, model_args), read_table(X, rows=3)
    nboot, sound = check.bootstrap_size(nboot), check.optional_flag("sound", sound)
    nsample = check.count("nsample", round(0.8 * len(table)) if nsample is None else nsample, 2)
    if nboot and nsample >= len(table):
        raise ValueError(
            f"`nsample` must be less than the {len(table)} rows of `X`, not {nsample}."
        )
    varying, seed = (
        np.flatnonzero(np.ptp(codes(table)[0], axis=0)),
        check.new_seed(check.generator(rng)),
    )
    study = RankStudy(
        ResampledPlan(names, varying, seed, None), X=table, colnames=names,
        call=describe_call("sobolrank", model, nboot=nboot or None), model=model, nboot=nboot,
        conf=check.share("conf", conf), nsample=nsample, sound=sound,
    )  # fmt: skip
    with doubting_design(study):
        doubt_shared_values(*codes(table), names)
        if nboot:
            oddity = "the intervals come from subsamples, and are too narrow"
            doubt_as_in_r(sound, oddity, "for ones that cover")
    remember_labels(study, X)
    return run(study, runner, model_args)
