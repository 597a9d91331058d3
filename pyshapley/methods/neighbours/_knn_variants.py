"""`pme_knn` and `sobolshap_knn`, on the neighbours of `shapleysobol_knn`."""

import math

import numpy as np

from ... import _checks as check
from ..._messages import warn
from ..._types import Count, Members, ModelLike, Numbers, Seed, Subsets
from ...inputs._sample import MAX_SUBSETS, read_table
from ...models._model import as_model
from ...study._access import run
from ._knn import neighbour_study
from ._variant_studies import ProportionalStudy, SubsetIndexStudy


def pme_knn(
    model: ModelLike | None = None, X: Numbers | None = None, method: str = "knn",
    tol: float | None = None, marg: bool = True, n_knn: Count = 2, n_limit: Count = 2000,
    noise: bool = False, rescale: bool = False, nboot: Count | None = None, boot_level: float = 0.8,
    conf: float = 0.95, parl: int | None = None, *, sound: bool | None = None, rng: Seed = None,
    max_subsets: Count = MAX_SUBSETS, **model_args: object,
) -> ProportionalStudy:  # fmt: skip
    """Proportional marginal effects from a sample alone, in the table `PME`, as in R.

    They share out the total indices, or without `marg` the closed ones. A subset whose index is
    within `tol` of 0 is null, and with `sound` so is a negative one. The other arguments are those
    of `shapleysobol_knn`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(2000, 2)).cumsum(axis=1)
    >>> ps.pme_knn(lambda X: X[:, 0], X, tol=0.05).PME["original"].tolist()
    [1.0, 0.0]
    """
    runner = as_model(model, model_args)
    study = neighbour_study(
        ProportionalStudy, "pme_knn", model, X, method, n_knn, n_limit, None, None, noise, rescale,
        nboot, boot_level, conf, parl, rng, max_subsets, marg=check.flag("marg", marg),
        tol=check.tolerance("tol", tol), sound=check.optional_flag("sound", sound),
    )  # fmt: skip
    return run(study, runner, model_args)


def sobolshap_knn(
    model: ModelLike | None = None, X: Numbers | None = None, id_cat: Members | None = None,
    U: Subsets | None = None, method: str = "knn", n_knn: Count = 2, return_shap: bool = False,
    randperm: bool = False, n_perm: Count = 1e4, rescale: bool = False, n_limit: Count = 2000,
    noise: bool = False, *, sound: bool | None = None, rng: Seed = None,
    max_subsets: Count = MAX_SUBSETS, **model_args: object,
) -> SubsetIndexStudy:  # fmt: skip
    """The indices of `shapleysobol_knn` in the shapes of R's older function, with no intervals.

    `id_cat` names columns of numbers that are categories. Without `U`, the
    study has `Shap`, from `n_perm` random permutations if `randperm`, and `S` has the subsets'
    closed indices. `sound` concerns `extract`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(5000, 2))
    >>> ps.sobolshap_knn(lambda X: X @ [1, 2], X, U=1).S.round(1).to_numpy()
    array([[0.2, 0.8]])
    """
    runner, names = as_model(model, model_args), read_table(X, rows=3)[1]
    if check.flag("return_shap", return_shap) and U is not None:
        warn("`return_shap` is ignored, since Shapley effects need all subsets. Leave out `U`.")
    return_shap = U is None
    randperm, n_perm = check.flag("randperm", randperm), check.count("n_perm", n_perm)
    study = neighbour_study(
        SubsetIndexStudy, "sobolshap_knn", model, X, method, n_knn, n_limit, U,
        n_perm if randperm and n_perm < math.factorial(len(names)) else None, noise, rescale, None,
        0.8, 0.95, None, rng, max_subsets, return_shap=return_shap, randperm=randperm,
        id_cat=[] if id_cat is None else check.members("id_cat", id_cat, names),
        order=int(check.number("U", U)) if np.isscalar(U) else None,
        sound=check.optional_flag("sound", sound),
    )  # fmt: skip
    return run(study, runner, model_args)
