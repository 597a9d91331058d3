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
    sound: bool = True,
    rng: Seed = None,
    max_subsets: Count = data.MAX_SUBSETS,
) -> SubsetStudy:
    """Shapley effects from a sample and its responses, by nearest neighbours, as in R.

    Rows that are close in some inputs stand for draws that hold those inputs, so no input law is
    needed. It runs no model, visits all 2^d subsets of the inputs, and gives no intervals.

    Parameters
    ----------
    X : (n, d) array or table
        The sample of the inputs. Columns of text or categories are categorical.
    Y : (n,) or (n, k) responses, or str
        The responses, or the name of the column of `X` that holds them.
    Ntot : int, optional
        About how many searches for neighbours to make in all, with at most `n` for a subset. By
        default every row is searched for every subset.
    Ni : int, default 3
        The number of neighbours of a row, the row itself included.
    cat : list, optional
        The inputs to take as categorical, by name or by position.
    weight : list of float, optional
        For each input in `cat`, the squared distance between two of its levels. The default is 1.
    discrete : list, optional
        It is accepted as in R, and has no effect: ties are broken at random in every column.
    noise : bool, default False
        Whether the output has a part that no input explains. The effects are then shares of the
        explained variance, and still sum to 1.
    sound : bool, default True
        Whether to standardise columns whose scales are over ten times apart. False gives R's
        output.
    rng : int or numpy.random.Generator, optional
        The seed or the source of all random draws, such as those that break ties among neighbours.
    max_subsets : int, default 32,768
        A study of all 2^d subsets is refused if they are more than this.

    Returns
    -------
    SubsetStudy
        It has R's fields: the `(d,)` or `(d, k)` effects `shapley`, the inputs' `names`, and the
        `cost`, which is the number of searches.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> X = case.inputs.sample(20_000, rng=0)
    >>> ps.shapleySubsetMc(X, case.model(X), rng=0).shapley.round(1)
    array([0.1, 0.4, 0.5])
    """
    X, Y = column_apart(X, Y, "Y")
    study = subset_study(X, Ntot, Ni, cat, weight, discrete, noise, sound, rng, max_subsets)
    remember_labels(study, X)
    return study.tell(Y)


def subset_study(
    X: Any, Ntot: Any, Ni: Any, cat: Any, weight: Any, discrete: Any, noise: Any, sound: Any,
    rng: Any, max_subsets: Any,
) -> SubsetStudy:  # fmt: skip
    """Check every argument but the responses, and make a study that waits for those."""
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
        sound=check.flag("sound", sound),
        cost=sum(math.comb(d, s) * sizes[s] for s in range(0 if noise else 1, d)),
    )  # fmt: skip
    with doubting_design(study):
        doubt_shared_values(values, categorical, names)
    return study
