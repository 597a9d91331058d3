"""`sobol` and `sobolSalt`: R's pick-freeze functions that also give interactions."""

import math
from typing import Any

import numpy as np

from ... import _checks as check
from ..._memory import require_design
from ..._types import Count, ModelLike, Numbers, Seed, Subsets
from ...designs._pick_freeze import hybrids
from ...inputs._two_samples import two_samples
from ...models._model import as_model, keeps_types
from ...study._access import run
from ...study._call import describe_call
from ...study._plan import ResampledPlan
from ._higher_order_designs import saltelli_swaps, subset_swaps
from ._higher_order_studies import DecompositionStudy, SaltelliStudy, subsets_of


def sobol(
    model: ModelLike | None = None, X1: Numbers | None = None, X2: Numbers | None = None,
    order: Subsets = 1, nboot: Count = 0, conf: float = 0.95, *, sound: bool | None = None,
    rng: Seed = None, **model_args: object,
) -> DecompositionStudy:  # fmt: skip
    """Sobol' indices of independent inputs, for every subset up to `order`, as in R.

    It costs `n` runs for each subset, and `n` more, and gives the tables `S`, `D` and `V`; a list
    of subsets gives `V` alone. R's formula does not centre the responses. With `sound` they are
    centred, and by default too if their mean passes ten standard deviations.

    Examples
    --------
    >>> X1, X2 = np.random.default_rng(0).normal(size=(2, 50_000, 2))
    >>> ps.sobol(lambda X: X[:, 0] * (1 + X[:, 1]), X1, X2, 2).S["original"].round(1).abs().tolist()
    [0.5, 0.0, 0.5]
    """
    runner = as_model(model, model_args)
    first, second, names = two_samples(X1, X2, keeps_types(runner))
    wanted = _order(order, names, len(first))
    subsets, nboot = subsets_of(wanted, len(names)), check.bootstrap_size(nboot)
    rows = ["global"] * isinstance(wanted, list) + [
        "*".join(names[i] for i in own) for own in subsets
    ]
    seed = check.new_seed(check.generator(rng))
    study = DecompositionStudy(
        ResampledPlan(check.labels("order", rows, len(rows)), np.arange(len(rows)), seed, None),
        X=hybrids(first, second, subset_swaps(subsets, len(names))), colnames=names,
        call=describe_call("sobol", model, order=wanted, nboot=nboot or None), model=model,
        X1=first, X2=second, nboot=nboot, conf=check.share("conf", conf), order=wanted,
        sound=check.optional_flag("sound", sound),
    )  # fmt: skip
    return run(study, runner, model_args)


def _order(order: Any, names: list[str], n: int) -> int | list[list[int]]:
    if isinstance(order, list | tuple):
        subsets = [check.members("order", own, names) for own in order]
        if not subsets or not all(subsets):
            raise ValueError("`order` has an empty subset, or none. Give each at least one input.")
        return subsets
    size, d = check.count("order", order), len(names)
    if size > d:
        raise ValueError(f"`order` is {size}, but there are only {d} inputs.")
    require_design("`order`", n * sum(math.comb(d, own) for own in range(size + 1)), d)
    return size


def sobolSalt(
    model: ModelLike | None = None, X1: Numbers | None = None, X2: Numbers | None = None,
    scheme: str = "A", nboot: Count = 0, conf: float = 0.95, *, rng: Seed = None,
    **model_args: object,
) -> SaltelliStudy:  # fmt: skip
    """First-order (`S`) and total (`T`) indices of independent inputs, by Saltelli's schemes.

    Scheme "A" costs `n (d + 2)` runs. Scheme "B" costs `n (2 d + 2)`, and adds the pairs, `S2`.

    Examples
    --------
    >>> X1, X2 = np.random.default_rng(0).normal(size=(2, 50_000, 2))
    >>> ps.sobolSalt(lambda X: X @ [1, 2], X1, X2).T["original"].round(1).tolist()
    [0.2, 0.8]
    """
    runner = as_model(model, model_args)
    first, second, names = two_samples(X1, X2, keeps_types(runner))
    scheme, nboot = check.choice("scheme", scheme, ["A", "B"]), check.bootstrap_size(nboot)
    study = SaltelliStudy(
        ResampledPlan(names, np.arange(len(names)), check.new_seed(check.generator(rng)), None),
        X=hybrids(first, second, saltelli_swaps(len(names), scheme)), colnames=names,
        call=describe_call("sobolSalt", model, scheme=scheme, nboot=nboot or None), model=model,
        X1=first, X2=second, nboot=nboot, conf=check.share("conf", conf), scheme=scheme,
    )  # fmt: skip
    return run(study, runner, model_args)
