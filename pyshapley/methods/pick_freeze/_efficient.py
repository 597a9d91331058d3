"""`sobolEff`: Janon's asymptotically efficient estimator, with R's interval and rounding."""

import itertools

import numpy as np

from ... import _checks as check
from ..._types import Count, ModelLike, Numbers, Seed
from ...designs._pick_freeze import efficient_swaps, hybrids
from ...inputs._two_samples import two_samples
from ...models._model import as_runner, keeps_types
from ...study._access import run
from ...study._call import describe_call
from ...study._plan import ResampledPlan
from ._studies import EfficientStudy


def sobolEff(
    model: ModelLike | None = None,
    X1: Numbers | None = None,
    X2: Numbers | None = None,
    order: int = 1,
    nboot: Count = 0,
    conf: float = 0.95,
    *,
    sound: bool = True,
    rng: Seed = None,
    **model_args: object,
) -> EfficientStudy:
    """Sobol' indices of independent inputs by Janon's estimator, as in R.

    It is the pick-freeze estimator that takes the mean and the variance from both samples of a
    pair, which makes it asymptotically efficient. It costs `n (d + 1)` model runs, or
    `n (d (d - 1) / 2 + 1)` with `order` 2.

    Parameters
    ----------
    model : function, object with `predict`, OpenTURNS Function, `Model` or None
        It maps `(n, d)` points to `(n,)` responses, or `(n, k)` for k outputs. With None, only the
        design `X` is built, and the study's `tell` takes the responses later.
    X1, X2 : (n, d) arrays or tables
        Two independent samples of the inputs. If some column is not numbers, the model gets a
        DataFrame with the samples' types and categories.
    order : {1, 0, 2}, default 1
        It is 1 for first-order indices, 0 for total indices, or 2 for the closed indices of all
        pairs, which include the first-order indices of their two members.
    nboot : int, default 0
        The number of bootstrap draws, for basic bootstrap intervals. With 0 the intervals are
        asymptotic, and the table is rounded to six decimals, as R's is.
    conf : float, default 0.95
        The level of the confidence intervals.
    sound : bool, default True
        Whether to give only intervals that hold their level. False gives R's output.
    rng : int or numpy.random.Generator, optional
        The seed or the source of the bootstrap draws.
    **model_args
        Further keywords, which are passed to `model` at each call.

    Returns
    -------
    EfficientStudy
        Its table `S` holds the indices of that `order`, and `V` is the output's variance.

    References
    ----------
    Janon, Klein, Lagnoux, Nodet and Prieur (2014), ESAIM: Probability and Statistics 18, 342-364.

    Examples
    --------
    >>> X1, X2 = np.random.default_rng(0).normal(size=(2, 50_000, 2))
    >>> ps.sobolEff(lambda X: X[:, 0] + 2 * X[:, 1], X1, X2).S["original"].round(1).tolist()
    [0.2, 0.8]
    """
    runner = as_runner(model, model_args)
    first, second, names = two_samples(X1, X2, keeps_types(runner))
    nboot, conf = check.bootstrap_size(nboot), check.share("conf", conf)
    seed = check.new_seed(check.generator(rng))
    d, order = len(names), check.count("order", order, 0)
    if order > min(d, 2):
        raise ValueError(
            f"`order` must be 0 (totals), 1, or 2 with two inputs or more, not {order}."
        )
    rows = names
    if order == 2:
        pairs = list(itertools.combinations(range(d), 2))
        plain = names == check.labels("X1", None, d) and d < 100
        rows = [f"X{i + 1}{j + 1}" if plain else f"{names[i]}:{names[j]}" for i, j in pairs]
    study = EfficientStudy(
        ResampledPlan(rows, np.arange(len(rows)), seed, resamples=None),
        X=hybrids(first, second, efficient_swaps(d, order)), colnames=names,
        call=describe_call("sobolEff", model, order=order, nboot=nboot or None),
        model=model, X1=first, X2=second, nboot=nboot, conf=conf, order=order,
        sound=check.flag("sound", sound),
    )  # fmt: skip
    return run(study, runner)
