"""`shapleyPermEx` and `shapleyPermRand`: section 3 of the paper, with R's signatures."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ..._doubts import doubt
from ..._memory import require_design
from ..._messages import listing
from ..._types import Callback, Count, ModelLike, Names, Numbers, Seed
from ...inputs._labels import labelled
from ...inputs._law import LawLike, as_inputs, sampler_of, warn_of_groups
from ...inputs._rare_values import doubt_rare_values
from ...inputs._sample import codes
from ...models._model import as_model, design_generator
from ...study._access import doubting_design, run
from ...study._call import describe_call
from . import _design as design
from ._study import PermutationPlan, PermutationStudy

_SIZES = "`Nv`, `No` or the number of permutations"


def shapleyPermEx(
    model: ModelLike | None = None,
    Xall: Callback | None = None,
    Xset: Callback | None = None,
    d: Count | None = None,
    Nv: Count | None = None,
    No: Count | None = None,
    Ni: Count = 3,
    colnames: Names | None = None,
    *,
    distribution: LawLike | None = None,
    nboot: Count = 0,
    conf: float = 0.95,
    ci: str | None = None,
    rng: Seed = None,
    max_runs: Count = design.MAX_RUNS,
    **model_args: object,
) -> PermutationStudy:
    """Shapley effects over all `d!` permutations, for `Nv + d! (d - 1) No Ni` model runs.

    Parameters
    ----------
    model : function, object with `predict`, OpenTURNS Function, `Model` or None
        Maps `(n, d)` points to `(n,)` or `(n, k)` responses, and gets the extra keywords. With
        None only the design `X` is built, and `tell` finishes the study.
    Xall, Xset, d
        R's way to give the input law: `Xall(n)` returns `(n, d)` draws, and
        `Xset(n, Sj, Sjc, xjc)` returns `(n, len(Sj))` draws of the inputs `Sj` given that the
        inputs `Sjc` are `xjc` (both None for no condition). Positions count from 0.
    Nv, No, Ni : int
        Runs for Var(Y); outer draws of the held inputs; inner draws of the others.
    colnames : list of str
    distribution : `Inputs`, or anything that describes one
        The input law, instead of the callbacks; much faster.
    nboot : int
        Bootstrap draws, which cost no model run.
    conf : float
    ci : "r", "bootstrap" or "clt"
        R's own standard errors (the default without `nboot`), the paper's bias-corrected
        percentile interval (the default with it), or the delta method. R's are not calibrated.
    rng : None, int or Generator
    max_runs : int
        A larger design is refused before it is built.

    Returns
    -------
    Study with the tables `Shapley`, `SobolS` (full first-order) and `SobolT` (independent total).

    References
    ----------
    Song, Nelson and Staum (2016), SIAM/ASA Journal on Uncertainty Quantification 4, 1060-1083.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> study = ps.shapleyPermEx(case.model, distribution=case.inputs, Nv=1e4, No=1e4, rng=0)
    >>> study.Shapley["original"].round(1).tolist()
    [0.1, 0.4, 0.5]
    """
    runner = as_model(model, model_args)
    study = permutation_study(
        model, Xall, Xset, d, Nv, No, Ni, colnames, distribution, nboot, conf, ci,
        design_generator(rng, runner), exact=True, max_runs=max_runs,
    )  # fmt: skip
    return run(study, runner, model_args)


def shapleyPermRand(
    model: ModelLike | None = None,
    Xall: Callback | None = None,
    Xset: Callback | None = None,
    d: Count | None = None,
    Nv: Count | None = None,
    m: Count | None = None,
    No: Count = 1,
    Ni: Count = 3,
    colnames: Names | None = None,
    *,
    distribution: LawLike | None = None,
    perms: Numbers | None = None,
    nboot: Count = 0,
    conf: float = 0.95,
    ci: str | None = None,
    rng: Seed = None,
    **model_args: object,
) -> PermutationStudy:
    """Shapley effects over `m` random permutations, for `Nv + m (d - 1) No Ni` model runs.

    `perms` supplies the `(m, d)` permutations; the intervals take them for independent draws.
    The other arguments and the tables are those of `shapleyPermEx`. An input that never comes
    first, or last, has NaN in `SobolT`, or `SobolS`; one that does so only once has no interval.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> study = ps.shapleyPermRand(case.model, distribution=case.inputs, Nv=1e4, m=5e4, rng=0)
    >>> study.Shapley["original"].round(1).tolist()
    [0.1, 0.4, 0.5]
    """
    runner = as_model(model, model_args)
    study = permutation_study(
        model, Xall, Xset, d, Nv, No, Ni, colnames, distribution, nboot, conf, ci,
        design_generator(rng, runner), exact=False, m=m, perms=perms,
    )  # fmt: skip
    return run(study, runner, model_args)


def permutation_study(
    model: Any, Xall: Any, Xset: Any, d: Any, Nv: Any, No: Any, Ni: Any, colnames: Any,
    distribution: Any, nboot: Any, conf: Any, ci: Any, rng: np.random.Generator,
    *, exact: bool, m: Any = None, perms: Any = None, max_runs: Any = design.MAX_RUNS,
    from_callbacks: Callable[..., Array] = design.design_from_callbacks,
) -> PermutationStudy:  # fmt: skip
    """Check every argument, then build the design."""
    Nv, No = check.count("Nv", Nv, 2, "a variance needs two runs"), check.count("No", No)
    Ni = check.count("Ni", Ni, 2, "an inner variance needs two runs")
    nboot, conf = check.bootstrap_size(nboot), check.share("conf", conf)
    ci = check.interval_kind(ci, nboot, ["r", "bootstrap", "clt"])
    law = _law(Xall, Xset, d, distribution)
    d = check.count("d", d) if law is None else law.d
    names = check.labels("colnames", law.names if colnames is None and law else colnames, d)
    free = np.arange(d) if law is None else sampler_of(law).free
    if exact:
        own = free[design.all_permutations(len(free), Nv, No, Ni, max_runs)]
        perms = np.hstack([own, np.tile(np.setdiff1d(np.arange(d), free), (len(own), 1))])
    elif perms is None:
        m = check.count("m", m)
        require_design(_SIZES, Nv + m * (max(len(free) - 1, 1) * No * Ni), d)
        perms = design.random_permutations(m, d, rng)
    else:
        perms = design.given_permutations(perms, m, d)
    active, m = design.among(perms, free), len(perms)
    require_design(_SIZES, Nv + m * (len(free) - 1) * No * Ni, d)
    _require_repeats(active, No, exact, ci)
    if law is None:
        X = from_callbacks(Xall, Xset, perms, Nv, No, Ni)
    else:
        X = design.design_from_law(sampler_of(law), active, Nv, No, Ni, rng)
        X = labelled(X, names, sampler_of(law).margins)
    sizes = {"d": d, "Nv": Nv, "m": None if exact else m, "No": No, "Ni": Ni}
    function = "shapleyPermEx" if exact else "shapleyPermRand"
    study = PermutationStudy(
        PermutationPlan(names, free, check.new_seed(rng), exact),
        X=X, colnames=names, call=describe_call(function, model, **sizes, nboot=nboot or None),
        model=model, Xall=Xall, Xset=Xset, distribution=law, d=d, Nv=Nv, m=m, No=No, Ni=Ni,
        perms=perms, nboot=nboot, conf=conf, ci=ci,
    )  # fmt: skip
    with doubting_design(study):
        _doubt_scarce_places(active, exact, [names[i] for i in free])
        if law is not None:
            joint, among = codes(X[:Nv])[0], " among the `Nv` that estimate the variance"
            doubt_rare_values(sampler_of(law), joint, names, "Raise `Nv`.", among=among)
    return study


def _law(Xall: Any, Xset: Any, d: Any, distribution: Any) -> Any:
    if distribution is None:
        for name, callback in (("Xall", Xall), ("Xset", Xset)):
            if not callable(callback):
                raise TypeError(
                    f"`{name}` must be a function, not {type(callback).__name__}. Give `Xall`, "
                    "`Xset` and `d`, or give an input law by name, as `distribution`."
                )
        return None
    if Xall is not None or Xset is not None:
        raise ValueError("Give either `Xall` and `Xset` or `distribution`, not both.")
    law = as_inputs(distribution)
    warn_of_groups(law)
    if d is not None and check.count("d", d) != law.d:
        raise ValueError(f"`d` is {d}, but `distribution` has {law.d} inputs. Leave `d` out.")
    return law


def _require_repeats(perms: Array, No: int, exact: bool, ci: str) -> None:
    """Refuse a design that can give no interval at all."""
    m, p = perms.shape
    # The exact method pools the j! (p - j)! permutations that start with the same j inputs.
    repeats = No * math.factorial(p // 2) * math.factorial(p - p // 2) if exact else m
    if ci != "r" and p > 1 and repeats < 2:
        raise ValueError(
            f"`{'No' if exact else 'm'}` must be at least 2 here: one draw says nothing of its "
            "own error, so there can be no interval."
        )


def _doubt_scarce_places(perms: Array, exact: bool, names: list[str]) -> None:
    """Say, before any run, which estimates or intervals the design cannot give."""
    (m, p), (_, last, first) = perms.shape, design.informing(perms)
    for counts, where, table in ((first, "first", "SobolT"), (last, "last", "SobolS")):
        never, once = ([names[i] for i in np.flatnonzero(counts == times)] for times in (0, 1))
        problems = []
        if never:
            problems.append(
                f"the input {listing(never)} never comes {where} in a permutation, so its row of "
                f"`{table}` is NaN"
            )
        if once and p > 1 and not exact:
            problems.append(
                f"the input {listing(once)} comes {where} in one permutation only, which says "
                f"nothing of its own error, so its interval in `{table}` is NaN"
            )
        if problems:
            doubt(f"With `m` = {m}, {'; '.join(problems)}. Use a larger `m`.")
