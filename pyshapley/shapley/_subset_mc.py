"""`shapleySubsetMc`: Shapley effects from a sample, with neighbours sought for some of its rows."""

import math
from typing import Any

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array, subset_members
from .._threads import on_threads
from ..models._model import squeezed
from ..results._responses import Responses
from ..results._study import Study, make_table
from . import _given_data as data
from ._games import shapley_values
from ._neighbours import neighbour_variance


class SubsetStudy(Study, kind="shapleySubsetMc"):
    _titles = {"shapley": ("Shapley effects:", "Shapley effect")}  # noqa: RUF012

    def _estimate(self, responses: Responses) -> dict[str, Any]:
        (n, d), rng = self.X.shape, np.random.default_rng(self._seed)
        space, rows = data.Space(data.codes(self.X)[0], self._weights, rng), rng.permutation(n)
        y, place = responses.scaled[rows], np.argsort(rows)
        V, varying = y.var(axis=0, ddof=1), subset_members(np.arange(2**d), d)
        keys = [space.key(np.flatnonzero(~members)) for members in varying]
        costs: dict[tuple[int, ...], Array] = {(): V} if self.noise else {(): V, keys[0]: 0 * V}
        unknown = {key: code for code, key in enumerate(keys) if key not in costs}

        def cost(key: tuple[int, ...]) -> Array:
            at = self._centres(unknown[key])
            at = None if at is None else place[at]
            return neighbour_variance(space.points(key, rows), y, self.Ni, at)

        costs.update(zip(unknown, list(on_threads(cost, unknown))))
        worth = np.array([costs[key] for key in keys])
        effects = responses.widened(shapley_values(worth) / (V - worth[0]))
        return {"shapley": squeezed(effects), **responses.moments(V)}

    def _centres(self, code: int) -> Array | None:
        """The rows whose neighbours serve a subset of varying inputs: R's draw, ours, or all."""
        if self._resamples is not None:
            return self._resamples[code]
        n, size = len(self.X), self._sizes[code.bit_count()]
        return (
            None if size == n else np.random.default_rng([self._seed, code]).choice(n, size, False)
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        effects = super()._tables()["shapley"].reshape(len(self.names), -1)
        return {"shapley": make_table({"original": effects}, self.names, self.outputs or ["Y1"])}

    def _notes(self) -> list[str]:
        return ["Confidence intervals: none (shapleysobol_knn has them)."]


def shapleySubsetMc(
    X: Any,
    Y: Any,
    Ntot: int | None = None,
    Ni: int = 3,
    cat: Any = None,
    weight: Any = None,
    discrete: Any = None,
    noise: bool = False,
    *,
    rng: check.Seed = None,
    max_subsets: int = data.MAX_SUBSETS,
) -> Study:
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
    study = subset_study(X, Ntot, Ni, cat, weight, discrete, noise, rng, max_subsets)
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
    data.warn_of_scales(values, weights, names, "")
    sizes = [n] * d  # by the number of inputs that vary
    if Ntot is not None:
        least = math.comb(d, d // 2) * (d - 1) // 2 + 1
        Ntot = check.count("Ntot", Ntot, least, "some subsets would get no row")
        sizes = [min(n, round(Ntot / math.comb(d, s) / max(d - 1, 1))) for s in range(d)]
    return SubsetStudy(
        table, names, call=f"shapleySubsetMc(Ntot={Ntot}, Ni={Ni}, noise={noise})", names=names,
        Ntot=Ntot, Ni=Ni, cat=cat, weight=given, discrete=discrete, noise=noise,
        cost=sum(math.comb(d, s) * sizes[s] for s in range(0 if noise else 1, d)),
        _weights=weights, _sizes=sizes, _seed=check.new_seed(check.generator(rng)), _resamples=None,
    )  # fmt: skip
