"""`pme_knn` and `sobolshap_knn`, on the neighbours of `shapleysobol_knn`."""

import math

import numpy as np

from ... import _checks as check
from ..._messages import warn
from ..._types import Count, Members, ModelLike, Numbers, Seed, Subsets
from ...inputs._sample import MAX_SUBSETS, read_table
from ...models._model import as_runner
from ...study._access import run
from ._knn import neighbour_study
from ._variant_studies import ProportionalStudy, SubsetIndexStudy


def pme_knn(
    model: ModelLike | None = None, X: Numbers | None = None, method: str = "knn",
    tol: float | None = None, marg: bool = True, n_knn: Count = 2, n_limit: Count = 2000,
    noise: bool = False, rescale: bool = False, nboot: Count | None = None, boot_level: float = 0.8,
    conf: float = 0.95, parl: int | None = None, *, sound: bool = True, rng: Seed = None,
    max_subsets: Count = MAX_SUBSETS, **model_args: object,
) -> ProportionalStudy:  # fmt: skip
    """Proportional marginal effects from an `(n, d)` sample alone, by nearest neighbours, as in R.

    Like Shapley effects, they share out the output's variance. Unlike those, they give nothing to
    an input that the model does not use, however it depends on the others. It costs `n` model runs,
    or none when the responses are given to `tell`, and one search for neighbours for each of the
    2^d subsets.

    Parameters
    ----------
    model : function, object with `predict`, OpenTURNS Function, `Model` or None
        It maps the `(n, d)` sample to `(n,)` responses, or `(n, k)` for k outputs. With None,
        nothing is run, and the study's `tell` takes the responses.
    X : (n, d) array or table
        The sample of the inputs. Columns of text or categories are categorical, with any two levels
        at the distance 1. The model gets a DataFrame if there are such columns, and else an array.
    method : {"knn", "rank"}, default "knn"
        Whether a row is compared with its nearest neighbours, or with the next row on a short tour
        through the sample.
    tol : float, optional
        A subset whose index is within `tol` of 0 is taken to have none. By default only an exact 0
        counts, which an estimate hardly ever is.
    marg : bool, default True
        Whether the subsets' total indices are shared out, or their closed indices.
    n_knn : int, default 2
        The number of neighbours of a row, the row itself included.
    n_limit : int, default 2000
        It is accepted as in R, and has no effect: the neighbours are always exact.
    noise : bool, default False
        Whether the output has a part that no input explains. The effects then sum to the share that
        the inputs explain, and not to 1.
    rescale : bool, default False
        Whether to whiten the columns of numbers and replace them by ranks. Whitening mixes
        dependent inputs, and the indices are then those of the mixed ones.
    nboot : int, optional
        The number of random splits of the sample behind the intervals, of which there are none by
        default. They are NaN where the neighbours are so far apart that their bias outweighs them.
    boot_level : float, default 0.8
        The share of the rows in each of R's subsamples, which serve only without `sound`.
    conf : float, default 0.95
        The level of the confidence intervals.
    parl : int, optional
        The number of threads. By default there is one for each core.
    sound : bool, default True
        Whether to standardise columns whose scales are over ten times apart, to count negative
        estimates of the indices as 0, and to give only intervals that hold their level. False gives
        R's output.
    rng : int or numpy.random.Generator, optional
        The seed or the source of all random draws, such as those that break ties among neighbours.
    max_subsets : int, default 32,768
        A study of all 2^d subsets is refused if they are more than this.
    **model_args
        Further keywords, which are passed to `model` at each call.

    Returns
    -------
    ProportionalStudy
        Its table is `PME`. If it has intervals, it is also under R's name `conf_int`. `indices`
        holds the subsets as columns, in one array for each size, and `VE` holds the indices that
        were shared out.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(2000, 2)).cumsum(axis=1)
    >>> ps.pme_knn(lambda X: X[:, 0], X, tol=0.05, rng=0).PME["original"].tolist()
    [1.0, 0.0]
    """
    runner = as_runner(model, model_args)
    study = neighbour_study(
        ProportionalStudy, "pme_knn", model, X, method, n_knn, n_limit, None, None, noise, rescale,
        nboot, boot_level, conf, parl, sound, rng, max_subsets, marg=check.flag("marg", marg),
        tol=check.tolerance("tol", tol),
    )  # fmt: skip
    return run(study, runner)


def sobolshap_knn(
    model: ModelLike | None = None, X: Numbers | None = None, id_cat: Members | None = None,
    U: Subsets | None = None, method: str = "knn", n_knn: Count = 2, return_shap: bool = False,
    randperm: bool = False, n_perm: Count = 1e4, rescale: bool = False, n_limit: Count = 2000,
    noise: bool = False, *, sound: bool = True, rng: Seed = None,
    max_subsets: Count = MAX_SUBSETS, **model_args: object,
) -> SubsetIndexStudy:  # fmt: skip
    """Shapley effects or Sobol' indices by nearest neighbours, in the form of R's older function.

    Rows that are close in some inputs stand for draws that hold those inputs, so no input law is
    needed. It costs `n` model runs, or none when the responses are given to `tell`, and one search
    for neighbours for each subset of the inputs. It gives no intervals.

    Parameters
    ----------
    model : function, object with `predict`, OpenTURNS Function, `Model` or None
        It maps the `(n, d)` sample to `(n,)` responses, or `(n, k)` for k outputs. With None,
        nothing is run, and the study's `tell` takes the responses.
    X : (n, d) array or table
        The sample of the inputs. Columns of text or categories are categorical, with any two levels
        at the distance 1. The model gets a DataFrame if there are such columns, and else an array.
    id_cat : list, optional
        The columns of numbers that are to be taken as categories, by name or by position.
    U : {None, 1, 0}, list of subsets, or array, optional
        None asks for Shapley effects, 1 for first-order indices and 0 for total indices. Subsets
        ask for their closed indices, Var E[Y | X_u] / Var(Y). They are lists of inputs, by name or
        by position, or the rows of an array of 0 and 1.
    method : {"knn", "rank"}, default "knn"
        Whether a row is compared with its nearest neighbours, or with the next row on a short tour
        through the sample.
    n_knn : int, default 2
        The number of neighbours of a row, the row itself included.
    return_shap : bool, default False
        It is accepted as in R. The study has Shapley effects whenever `U` is left out.
    randperm : bool, default False
        Whether the Shapley effects come from random permutations, and not from all subsets.
    n_perm : int, default 10,000
        The number of those permutations. If it reaches d!, all subsets are used after all.
    rescale : bool, default False
        Whether to whiten the columns of numbers and replace them by ranks. Whitening mixes
        dependent inputs, and the indices are then those of the mixed ones.
    n_limit : int, default 2000
        It is accepted as in R, and has no effect: the neighbours are always exact.
    noise : bool, default False
        Whether the output has a part that no input explains. The effects then sum to the share that
        the inputs explain, and not to 1.
    sound : bool, default True
        Whether to standardise columns whose scales are over ten times apart, and in `extract` to
        take the totals from 1 and not from the estimated index of all inputs, which is too low.
        False gives R's output.
    rng : int or numpy.random.Generator, optional
        The seed or the source of all random draws, such as those that break ties among neighbours.
    max_subsets : int, default 32,768
        A study of all 2^d subsets is refused if they are more than this.
    **model_args
        Further keywords, which are passed to `model` at each call.

    Returns
    -------
    SubsetIndexStudy
        As in R, its tables have a row for each output. `S` holds the indices that `U` asks for.
        Without `U`, `Shap` holds the Shapley effects, and `S` the closed indices behind them.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(5000, 2))
    >>> ps.sobolshap_knn(lambda X: X @ [1, 2], X, U=1, rng=0).S.round(1).to_numpy()
    array([[0.2, 0.8]])
    """
    runner, names = as_runner(model, model_args), read_table(X, rows=3)[1]
    if check.flag("return_shap", return_shap) and U is not None:
        warn("`return_shap` is ignored, since Shapley effects need all subsets. Leave out `U`.")
    return_shap = U is None
    randperm, n_perm = check.flag("randperm", randperm), check.count("n_perm", n_perm)
    study = neighbour_study(
        SubsetIndexStudy, "sobolshap_knn", model, X, method, n_knn, n_limit, U,
        n_perm if randperm and n_perm < math.factorial(len(names)) else None, noise, rescale, None,
        0.8, 0.95, None, sound, rng, max_subsets, return_shap=return_shap, randperm=randperm,
        id_cat=[] if id_cat is None else check.members("id_cat", id_cat, names),
        order=int(check.number("U", U)) if np.isscalar(U) else None,
    )  # fmt: skip
    return run(study, runner)
