"""The studies of `pme_knn` and `sobolshap_knn`: the same neighbours, other tables."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ..._doubts import depart_from_r
from ...allocations._proportional import beyond_null_sets
from ...inputs._sample import codes
from ...models._responses import Responses
from ...study._declaration import result, setting, stored_as
from ...study._study import Titles
from ...study._tables import make_table
from ._design import NeighbourDesign, Subset, all_but_one, by_code, singles
from ._space import Space
from ._studies import NeighbourStudy


@stored_as("pme_knn")
@dataclass(eq=False, repr=False, kw_only=True)
class ProportionalStudy(NeighbourStudy):
    """What `pme_knn` returns. Its `VE` holds the game's worths: the total indices, with `marg`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 2))
    >>> ps.pme_knn(lambda X: X.sum(axis=1), X).PME.shape
    (2, 1)
    """

    marg: bool
    """Whether the total indices are shared out, or the closed ones."""
    tol: float | None
    """The worth up to which a subset is null."""
    PME: pd.DataFrame = result()
    """The proportional marginal effects."""

    @property
    def _titles(self) -> Titles:
        procedure = "ranking" if self.method == "rank" else "nearest-neighbor"
        heading = f"Proportional marginal effects estimation by {procedure} procedure"
        return {"PME": (heading, "Proportional effect")}

    def _worth(self, subsets: list[Subset], closed: Array) -> Array:
        """The `(2^d, k)` game: each subset's total index with `marg`, and else its closed one."""
        explained = by_code(subsets, closed)
        return explained[-1] - explained[::-1] if self.marg else explained

    def _allocated(self, design: NeighbourDesign, subsets: list[Subset], closed: Array) -> Array:
        """The `(d, k)` proportional values of the game, with `tol` deciding which sets are null."""
        worth = self._worth(subsets, closed)
        worth = np.maximum(worth, 0) if self.sound else worth
        return np.column_stack([beyond_null_sets(game, self.tol or 0) for game in worth.T])

    def _list_by_size(self, subsets: list[Subset], closed: Array) -> None:
        """List the game's worths in `VE`."""
        worth = self._worth(subsets, closed)
        super()._list_by_size(subsets, worth[[sum(1 << i for i in subset) for subset in subsets]])
        if self.sound and (worth < -(self.tol or 0)).any():
            depart_from_r("negative estimates count as 0")


@stored_as("sobolshap_knn")
@dataclass(eq=False, repr=False, kw_only=True)
class SubsetIndexStudy(NeighbourStudy):
    """What `sobolshap_knn` returns. As in R, `S` and `Shap` have a row for each output.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(100, 2))
    >>> list(ps.sobolshap_knn(lambda X: X[:, 0], X).S.columns)
    ['X1', 'X2', 'X1-X2']
    """

    U: int | list[list[int]] | None = result(also_setting=True)
    """The subsets that were asked for, or those that the Shapley effects used."""
    id_cat: list[int] = setting(positions=True)
    """The inputs that were declared categorical."""
    return_shap: bool
    """Whether it has `Shap`."""
    randperm: bool
    """Whether that rests on random permutations."""
    order: int | None
    """1 or 0 if `S` holds first-order or total indices; None for closed ones."""
    S: pd.DataFrame = result()
    """The indices, with a column for each input or for each row of `U`."""

    @property
    def _titles(self) -> Titles:
        if self.return_shap:
            return {"Shap": ("Shapley effects: ", "Shapley effect")}
        if self.order == 1:
            return {"S": ("First-order indices: ", "Full first-order")}
        if self.order == 0:
            return {"S": ("Total indices: ", "Independent total")}
        return {"S": ("Closed indices: ", "Closed index")}

    def _coordinates(self) -> tuple[Array, Array]:
        """The inputs of `id_cat` are categories at a distance of 1, and are never rescaled."""
        values, weights = super()._coordinates()
        declared = np.isin(range(len(weights)), self.id_cat)
        return np.where(declared, codes(self.X)[0], values), np.where(declared, 1, weights)

    def _estimate(self, responses: Responses) -> None:
        """Set `S` to the indices that were asked for.

        If those are Shapley effects they go in `Shap`, and `S` holds the closed indices behind
        them, with a column for each subset of `U`.
        """
        rng, design, y = np.random.default_rng(self._plan.seed), self._design(), responses.scaled
        space, subsets = Space(design.values, design.weights, rng), design.subsets()
        if self.return_shap and design.perms is None:
            subsets.sort(key=lambda subset: sum(1 << i for i in subset))
        # As in R, `S` shows an estimate even for all inputs together, and only the effects take 1.
        closed = replace(design, noise=True).closed(space, subsets, y, rng.permutation(len(y)))
        all_inputs = space.key(range(len(self.colnames)))
        whole = np.array([space.key(subset) == all_inputs for subset in subsets])
        worth = np.where(whole[:, None] & self.return_shap & (not self.noise), 1, closed)
        indices = responses.widened(design.indices(subsets, worth))
        self.S = pd.DataFrame(indices.T, responses.outputs, self._plan.rows)
        if self.return_shap:
            labels = ["-".join(self.colnames[i] for i in subset) for subset in subsets]
            self.Shap = self.S
            self.S = pd.DataFrame(responses.widened(closed).T, responses.outputs, labels)
            self.U, self.perms = [list(subset) for subset in subsets], design.perms
        self.E, self.V = responses.moments(y.var(axis=0, ddof=1))

    def _results(self) -> dict[str, pd.DataFrame]:
        return {}

    def _tables(self) -> dict[str, pd.DataFrame]:
        """R's wide table, turned to have a row for each input like those of other studies."""
        outputs = self.outputs or ["Y1"]
        wide = super()._tables().items()
        return {
            k: make_table({"original": v.to_numpy().T}, self._plan.rows, outputs) for k, v in wide
        }

    def extract(self, *, sound: bool | None = None) -> dict[str, pd.DataFrame]:
        """The first-order indices `S` and the total indices `T`, with a row for each output.

        With `sound`, by default the study's own, the totals start from 1 unless there is noise. R
        starts them from the estimated index of all inputs, which is too low.

        Examples
        --------
        >>> X = np.random.default_rng(0).normal(size=(100, 2))
        >>> ps.sobolshap_knn(lambda X: X[:, 0], X).extract()["T"].shape
        (1, 2)
        """
        if "Shap" not in self._tables():
            raise ValueError("`extract` needs a study of Shapley effects, made without `U`.")
        d = len(self.colnames)

        def of(subsets: list[list[int]]) -> pd.DataFrame:
            labels = ["-".join(self.colnames[i] for i in subset) for subset in subsets]
            with_empty_set = self.S.assign(**{"": 0.0})
            return with_empty_set.reindex(columns=labels).set_axis(self.colnames, axis=1)

        sound = self.sound if sound is None else check.flag("sound", sound)
        whole = 1 if sound and not self.noise else of([list(range(d))] * d)
        return {"S": of(singles(d)), "T": whole - of(all_but_one(d))}

    def _preamble(self) -> list[str]:
        return [f"Model runs: {len(self.X)} "]

    def _shown(self) -> dict[str, pd.DataFrame]:
        labels = self.outputs or ["[1,]"]
        return {title: self[name].set_axis(labels) for name, (title, _) in self._titles.items()}

    def _notes(self) -> list[str]:
        return ["Confidence intervals: none (shapleyData has them)."]
