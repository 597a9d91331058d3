"""`shapleySubsetMc`: Shapley effects from a sample, with neighbours sought for some of its rows."""

import math
from typing import Any

import numpy as np

from ... import _checks as check
from ..._tables import column_apart
from ..._types import Count, Members, Numbers, Seed
from ...inputs import _sample as data
from ...inputs._repeats import doubt_shared_values
from ...study._access import doubting_design
from ...study._sample import remember_labels
from ._studies import SubsetPlan, SubsetStudy


def shapleySubsetMc(
    X: Numbers,
    Y: Numbers | str,
    Ntot: Count | None = None,
    Ni: Count = 3,
    cat: Members | None = None,
    weight: Numbers | None = None,
    discrete: Members | None = None,
    noise: bool = False,
    *,
    rng: Seed = None,
    max_subsets: Count = data.MAX_SUBSETS,
) -> SubsetStudy:
    """Shapley effects from an `(n, d)` sample and its `(n,)` responses. It runs no model.

    Parameters
    ----------
    Ntot : int
        About how many neighbour searches to make in all, at most `n` for a subset; by default
        every row for every subset.
    Ni : int
        Neighbours of a row, itself included.
    cat, weight : lists
        Categorical inputs by position or name, and the squared distance between two levels of
        each (1 by default). Columns of text or categories are categorical anyway.
    discrete : list
        Accepted for R's sake; ties are broken at random in every column.
    noise : bool
        Whether the output is noisy. The effects then share out the explained variance only.

    Returns
    -------
    Study with R's fields: the `(d,)` vector `shapley`, `names`, and `cost` in neighbour searches.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> X = case.inputs.sample(20_000, rng=0)
    >>> ps.shapleySubsetMc(X, case.model(X)).shapley.round(1)
    array([0.1, 0.4, 0.5])
    """
    X, Y = column_apart(X, Y, "Y")
    study = subset_study(X, Ntot, Ni, cat, weight, discrete, noise, rng, max_subsets)
    remember_labels(study, X)
    return study.tell(Y)


def subset_study(
    X: Any, Ntot: Any, Ni: Any, cat: Any, weight: Any, discrete: Any, noise: Any, rng: Any,
    max_subsets: Any,
) -> SubsetStudy:  # fmt: skip
    """Check every argument but the responses."""
    Ni, noise = check.count("Ni", Ni, 2, "a variance needs two rows"), check.flag("noise", noise)
    table, names = data.read_table(X, rows=Ni + 1)
    (values, categorical), (n, d) = data.codes(table), table.shape
    data.require_few_subsets(d, max_subsets)
    cat = [] if cat is None else check.members("cat", cat, names)
    discrete = [] if discrete is None else check.members("discrete", discrete, names)
    given = np.ones(len(cat)) if weight is None else np.ravel(check.finite("weight", weight))
    if len(given) != len(cat) or (given <= 0).any():
        raise ValueError(
            f"`weight` must hold a positive number for each of the {len(cat)} in `cat`."
        )
    weights = np.where(categorical, 1.0, np.nan)
    weights[cat] = given
    sizes = [n] * d  # by the number of inputs that vary
    if Ntot is not None:
        least = math.comb(d, d // 2) * (d - 1) // 2 + 1
        Ntot = check.count("Ntot", Ntot, least, "some subsets would get no row")
        sizes = [min(n, round(Ntot / math.comb(d, s) / max(d - 1, 1))) for s in range(d)]
    study = SubsetStudy(
        SubsetPlan(names, np.arange(d), check.new_seed(check.generator(rng)), weights, sizes),
        X=table, colnames=names, call=f"shapleySubsetMc(Ntot={Ntot}, Ni={Ni}, noise={noise})",
        names=names, Ntot=Ntot, Ni=Ni, cat=cat, weight=given, discrete=discrete, noise=noise,
        cost=sum(math.comb(d, s) * sizes[s] for s in range(0 if noise else 1, d)),
    )  # fmt: skip
    with doubting_design(study):
        doubt_shared_values(values, categorical, names)
        data.doubt_scales(values, weights, names, "")
    return study
