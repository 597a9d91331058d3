"""`shapleysobol_knn`: indices from a sample alone, with R's arguments and fields."""

import math
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._memory import require_room
from ..._messages import warn
from ..._types import Count, ModelLike, Numbers, Seed, Subsets
from ...allocations._shapley import size_weights
from ...inputs import _sample as data
from ...inputs._repeats import doubt_shared_values
from ...models._model import as_runner
from ...study._access import doubting_design, run
from ...study._call import describe_call
from ...study._sample import remember_labels
from ...study._study import Study
from ._design import all_but_one, singles
from ._studies import NeighbourPlan, NeighbourStudy

Kind = TypeVar("Kind", bound=NeighbourStudy)


def shapleysobol_knn(
    model: ModelLike | None = None,
    X: Numbers | None = None,
    method: str = "knn",
    n_knn: Count = 2,
    n_limit: Count = 2000,
    U: Subsets | None = None,
    n_perm: Count | None = None,
    noise: bool = False,
    rescale: bool = False,
    nboot: Count | None = None,
    boot_level: float = 0.8,
    conf: float = 0.95,
    parl: int | None = None,
    *,
    sound: bool = True,
    rng: Seed = None,
    max_subsets: Count = data.MAX_SUBSETS,
    **model_args: object,
) -> NeighbourStudy:
    """Shapley effects or Sobol' indices from an `(n, d)` sample alone, by nearest neighbours.

    Rows that are close in some inputs stand for draws that hold those inputs, so no input law is
    needed. It costs `n` model runs, or none when the responses are given to `tell`, and one search
    for neighbours for each subset of the inputs.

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
    n_knn : int, default 2
        The number of neighbours of a row, the row itself included.
    n_limit : int, default 2000
        It is accepted as in R, and has no effect: the neighbours are always exact.
    U : {None, 1, 0}, list of subsets, or array, optional
        None asks for Shapley effects, 1 for first-order indices and 0 for total indices. Subsets
        ask for their closed indices, Var E[Y | X_u] / Var(Y). They are lists of inputs, by name or
        by position, or the rows of an array of 0 and 1.
    n_perm : int, optional
        The number of random permutations from which to estimate the Shapley effects. By default all
        subsets are used.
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
        Whether to standardise columns whose scales are over ten times apart, and to give only
        intervals that hold their level. False gives R's output.
    rng : int or numpy.random.Generator, optional
        The seed or the source of all random draws, such as those that break ties among neighbours.
    max_subsets : int, default 32,768
        A study of all 2^d subsets is refused if they are more than this.
    **model_args
        Further keywords, which are passed to `model` at each call.

    Returns
    -------
    NeighbourStudy
        Its table is `Shap`, or with `U` it is `Sobol`. If it has intervals, it is also under R's
        name `conf_int`. `indices` holds the subsets as columns, in one array for each size, and
        `VE` holds their closed indices.

    References
    ----------
    Broto, Bachoc and Depecker (2020), SIAM/ASA Journal on Uncertainty Quantification 8, 693-716.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> X = case.inputs.sample(20_000, rng=0)
    >>> ps.shapleysobol_knn(X=X, rng=0).tell(case.model(X)).Shap["original"].round(1).tolist()
    [0.1, 0.4, 0.5]
    """
    runner = as_runner(model, model_args)
    study = neighbour_study(
        NeighbourStudy, "shapleysobol_knn", model, X, method, n_knn, n_limit, U, n_perm, noise,
        rescale, nboot, boot_level, conf, parl, sound, rng, max_subsets,
    )  # fmt: skip
    return run(study, runner)


def neighbour_study(
    cls: type[Kind], name: str, model: Any, X: Any, method: Any, n_knn: Any, n_limit: Any, U: Any,
    n_perm: Any, noise: Any, rescale: Any, nboot: Any, boot_level: Any, conf: Any, parl: Any,
    sound: Any, rng: Any, max_subsets: Any, **fields: Any,
) -> Kind:  # fmt: skip
    """Check every argument, and make a study of the class `cls` that waits for its responses.

    `name` is that of the public function, and `fields` are those that the class adds.
    """
    method = check.choice("method", method, ["knn", "rank"])
    n_knn = check.count("n_knn", n_knn, 2, "a row counts as its own first neighbour")
    table, names = data.read_table(X, rows=n_knn + 1)
    (wanted, subsets, rows), d = _requested(U, names, cls is NeighbourStudy), len(names)
    n_perm = None if n_perm is None else check.count("n_perm", n_perm)
    if n_perm and wanted == "shapley" and n_perm >= math.factorial(d):
        warn(f"`n_perm` is no less than the {math.factorial(d)} permutations, so all are used.")
        n_perm = None
    if wanted != "shapley":
        n_perm = None
    elif n_perm is None:
        data.require_few_subsets(d, max_subsets)
    else:
        require_room(f"`n_perm` = {n_perm:.3g}", n_perm * d * (d + 20), "Lower it.")
    nboot, boot_level = check.bootstrap_size(nboot) or None, check.share("boot_level", boot_level)
    if nboot and not n_knn <= round(len(table) * boot_level) < len(table):
        raise ValueError(f"`boot_level` must keep from {n_knn} to {len(table) - 1} rows of `X`.")
    seed = check.new_seed(check.generator(rng))
    study = cls(
        NeighbourPlan(rows, np.arange(len(rows)), seed, wanted, subsets), X=table, colnames=names,
        call=describe_call(name, model, method=method, U=U, n_perm=n_perm),
        model=model, method=method, n_knn=n_knn, n_limit=check.count("n_limit", n_limit, 0),
        U={"shapley": None, "first": 1, "total": 0}.get(wanted, subsets), n_perm=n_perm,
        noise=check.flag("noise", noise), rescale=check.flag("rescale", rescale), nboot=nboot,
        boot=bool(nboot), boot_level=boot_level, conf=check.share("conf", conf),
        parl=None if parl is None else check.count("parl", parl),
        w=np.ones(d) if n_perm else d * size_weights(d), sound=check.flag("sound", sound),
        **fields,
    )  # fmt: skip
    data.coordinates(table, study.rescale)  # which may refuse the sample, before any run
    with doubting_design(study):
        doubt_shared_values(*data.codes(table), names)
    remember_labels(study, X)
    return study


def _requested(U: Any, names: list[str], by_size: bool) -> tuple[str, list[list[int]], list[str]]:
    """The kind of index, the subsets that it needs, and the names of its rows."""
    d = len(names)
    if U is None:
        return "shapley", [], names
    if isinstance(U, np.ndarray | pd.DataFrame) and U.ndim == 2:
        if U.shape[1] != d or not np.isin(U, (0, 1)).all():
            raise ValueError(f"`U`, as a matrix, must hold 0 and 1 in {d} columns, one per input.")
        subsets = [np.flatnonzero(row).tolist() for row in np.asarray(U)]
    elif isinstance(U, list | tuple):
        subsets = [check.members("U", subset, names) for subset in U]
    elif check.count("U", U, 0) <= 1:
        return ("first", singles(d), names) if U else ("total", all_but_one(d), names)
    else:
        raise ValueError(f"`U` must be 0 (totals), 1 (first order), or subsets of inputs, not {U}.")
    if not subsets or not all(subsets):
        raise ValueError("`U` has an empty subset, or none. Give each subset at least one input.")
    sizes = [len(subset) for subset in subsets]
    if by_size:  # as one of R's two functions groups its rows
        subsets.sort(key=lambda subset: sizes.index(len(subset)))
    rows = ["-".join(names[i] for i in subset) for subset in subsets]
    return "closed", subsets, check.labels("U", rows, len(rows))


def extract(x: Study, *, sound: bool | None = None) -> dict[str, pd.DataFrame]:
    """The first-order and total indices behind a study of Shapley effects by neighbours.

    It is R's spelling of `x.extract()`. It reads the subsets that the effects used, and costs no
    model run. With random permutations, an input that never came first, or last, has NaN.

    Parameters
    ----------
    x : NeighbourStudy
        What `shapleysobol_knn` or `sobolshap_knn` returned without `U`, once it has its responses.
    sound : bool, optional
        As for `sobolshap_knn`; by default the study's own.

    Returns
    -------
    dict of DataFrames
        For `shapleysobol_knn`, the full first-order indices `Sobol` and the independent total
        indices `Sobol_tot`, with a row for each input. For `sobolshap_knn` they are `S` and `T`,
        with a row for each output.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(5000, 2))
    >>> study = ps.shapleysobol_knn(lambda X: X[:, 0] + 2 * X[:, 1], X, rng=0)
    >>> ps.extract(study)["Sobol_tot"]["original"].round(1).tolist()
    [0.2, 0.8]
    """
    if not isinstance(x, NeighbourStudy):
        raise TypeError(f"`x` must come from `shapleysobol_knn`, not be a {type(x).__name__}.")
    return x.extract(sound=sound)
