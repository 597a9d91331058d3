"""`sobol` and `sobolSalt`: R's pick-freeze functions that also give interactions."""

import math
from typing import Any

import numpy as np

from ... import _checks as check
from ..._memory import require_design
from ..._types import Count, ModelLike, Numbers, Seed, Subsets
from ...designs._pick_freeze import hybrids
from ...inputs._two_samples import two_samples
from ...models._model import as_runner, keeps_types
from ...study._access import run
from ...study._call import describe_call
from ...study._plan import ResampledPlan
from ._higher_order_designs import saltelli_swaps, subset_swaps
from ._higher_order_studies import DecompositionStudy, SaltelliStudy, subsets_of


def sobol(
    model: ModelLike | None = None, X1: Numbers | None = None, X2: Numbers | None = None,
    order: Subsets = 1, nboot: Count = 0, conf: float = 0.95, *, sound: bool = True,
    rng: Seed = None, **model_args: object,
) -> DecompositionStudy:  # fmt: skip
    """Sobol' indices of independent inputs, for every subset up to `order`, as in R.

    This is Sobol's (1993) pick-freeze estimator of the decomposition of the variance. It costs `n`
    model runs for each subset, and `n` more.

    Parameters
    ----------
    model : function, object with `predict`, OpenTURNS Function, `Model` or None
        It maps `(n, d)` points to `(n,)` responses, or `(n, k)` for k outputs. With None, only the
        design `X` is built, and the study's `tell` takes the responses later.
    X1, X2 : (n, d) arrays or tables
        Two independent samples of the inputs. If some column is not numbers, the model gets a
        DataFrame with the samples' types and categories.
    order : int or list of subsets, default 1
        The size of the largest subsets, or the subsets themselves, as lists of inputs by name or by
        position.
    nboot : int, default 0
        The number of bootstrap draws, for basic bootstrap intervals. With 0 there are no intervals.
    conf : float, default 0.95
        The level of the confidence intervals.
    sound : bool, default True
        Whether to centre responses whose mean would double the error, and to give only intervals
        that hold their level. False gives R's output.
    rng : int or numpy.random.Generator, optional
        The seed or the source of the bootstrap draws.
    **model_args
        Further keywords, which are passed to `model` at each call.

    Returns
    -------
    DecompositionStudy
        Its table `V` holds the output's variance, and then Var E[Y | X_u] for each subset u. `D`
        holds the part of the variance that is due to u and to no smaller subset, and `S` holds that
        part as a share. A list of subsets gives `V` alone.

    Examples
    --------
    >>> X1, X2 = np.random.default_rng(0).normal(size=(2, 50_000, 2))
    >>> ps.sobol(lambda X: X[:, 0] * (1 + X[:, 1]), X1, X2, 2).S["original"].round(1).abs().tolist()
    [0.5, 0.0, 0.5]
    """
    runner = as_runner(model, model_args)
    first, second, names = two_samples(X1, X2, keeps_types(runner))
    wanted = _order(order, names, len(first))
    subsets, nboot = subsets_of(wanted, len(names)), check.bootstrap_size(nboot)
    rows = ["*".join(names[i] for i in subset) for subset in subsets]
    if isinstance(wanted, list):  # the study then shows `V`, which starts with Var(Y)
        rows = ["global", *rows]
    seed = check.new_seed(check.generator(rng))
    study = DecompositionStudy(
        ResampledPlan(check.labels("order", rows, len(rows)), np.arange(len(rows)), seed, None),
        X=hybrids(first, second, subset_swaps(subsets, len(names))), colnames=names,
        call=describe_call("sobol", model, order=wanted, nboot=nboot or None), model=model,
        X1=first, X2=second, nboot=nboot, conf=check.share("conf", conf), order=wanted,
        sound=check.flag("sound", sound),
    )  # fmt: skip
    return run(study, runner)


def _order(order: Any, names: list[str], n: int) -> int | list[list[int]]:
    """Check `order`, which is a size or a list of subsets, for samples of `n` rows."""
    if isinstance(order, list | tuple):
        subsets = [check.members("order", subset, names) for subset in order]
        if not subsets or not all(subsets):
            raise ValueError("`order` has an empty subset, or none. Give each at least one input.")
        return subsets
    size, d = check.count("order", order), len(names)
    if size > d:
        raise ValueError(f"`order` is {size}, but there are only {d} inputs.")
    require_design("`order`", n * sum(math.comb(d, k) for k in range(size + 1)), d)
    return size


def sobolSalt(
    model: ModelLike | None = None, X1: Numbers | None = None, X2: Numbers | None = None,
    scheme: str = "A", nboot: Count = 0, conf: float = 0.95, *, sound: bool = True,
    rng: Seed = None, **model_args: object,
) -> SaltelliStudy:  # fmt: skip
    """First-order, total and second-order indices of independent inputs, as in R.

    It follows Saltelli's (2002) two schemes, in which each block of runs serves several indices.

    Parameters
    ----------
    model : function, object with `predict`, OpenTURNS Function, `Model` or None
        It maps `(n, d)` points to `(n,)` responses, or `(n, k)` for k outputs. With None, only the
        design `X` is built, and the study's `tell` takes the responses later.
    X1, X2 : (n, d) arrays or tables
        Two independent samples of the inputs. If some column is not numbers, the model gets a
        DataFrame with the samples' types and categories.
    scheme : {"A", "B"}, default "A"
        Scheme "A" costs `n (d + 2)` model runs. Scheme "B" costs `n (2 d + 2)`, estimates each
        index twice, and adds the second-order indices.
    nboot : int, default 0
        The number of bootstrap draws, for basic bootstrap intervals. With 0 there are no intervals.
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
    SaltelliStudy
        Its tables are `S`, of the first-order indices, `T`, of the total indices, and in scheme "B"
        `S2`, of the second-order indices of all pairs. `V` is the output's variance.

    Examples
    --------
    >>> X1, X2 = np.random.default_rng(0).normal(size=(2, 50_000, 2))
    >>> ps.sobolSalt(lambda X: X @ [1, 2], X1, X2).T["original"].round(1).tolist()
    [0.2, 0.8]
    """
    runner = as_runner(model, model_args)
    first, second, names = two_samples(X1, X2, keeps_types(runner))
    scheme, nboot = check.choice("scheme", scheme, ["A", "B"]), check.bootstrap_size(nboot)
    study = SaltelliStudy(
        ResampledPlan(names, np.arange(len(names)), check.new_seed(check.generator(rng)), None),
        X=hybrids(first, second, saltelli_swaps(len(names), scheme)), colnames=names,
        call=describe_call("sobolSalt", model, scheme=scheme, nboot=nboot or None), model=model,
        X1=first, X2=second, nboot=nboot, conf=check.share("conf", conf), scheme=scheme,
        sound=check.flag("sound", sound),
    )  # fmt: skip
    return run(study, runner)
