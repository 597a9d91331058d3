"""The study of `shapleyBlockEstimationS` and `shapleyBlockEstimationX`."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._doubts import depart_from_r
from ..._messages import ResponseError
from ...allocations._shapley import shapley_values
from ...inputs._matrices import covariance
from ...models._responses import Advice, Responses
from ...study._declaration import result, stored_as
from ...study._sample import SampleStudy
from ...study._study import Titles
from ...study._tables import make_table
from ._block_search import best_blocks
from ._fits import explained


@stored_as("blocks")
@dataclass(eq=False, repr=False, kw_only=True)
class BlockStudy(SampleStudy):
    """What the two block estimators return. From `Beta` and `S`, its `X` has no row.

    Examples
    --------
    >>> ps.shapleyBlockEstimationS([1, 1, 1], np.eye(3)).label.tolist()
    [1, 2, 3]
    """

    kappa: float
    """The penalty on a block's size."""
    M: int
    """The most inputs in a block."""
    tol: float
    """The share of its variance below which an input counts as known from the others."""
    sound: bool
    """Whether the effects are those of `S_B` alone, and sum to 1."""
    Beta: Array = result()
    """The slopes."""
    S: Array = result()
    """The inputs' covariance."""
    label: Array = result()
    """Each input's block, numbered from 1 as in R."""
    S_B: Array = result()
    """The covariance, with zeros between blocks."""
    Shapley: Array = result()
    """The `(d,)` effects."""

    _TITLES: ClassVar[Titles] = {"Shapley": ("Shapley effects:", "Shapley effect")}
    _ADVICE_ON_GAPS = Advice.SAMPLE

    def _estimate(self, responses: Responses) -> None:
        """Estimate `Beta` by least squares and `S` as the sample covariance, then share out."""
        if len(responses.live) > 1:
            raise ResponseError(f"`Y` has {len(responses.live)} outputs; give one.")
        centred = (self.X - self.X.mean(axis=0)) * (np.ptp(self.X, axis=0) > 0)
        sd = np.where(centred.any(axis=0), centred.std(axis=0), 1)
        slopes = np.linalg.lstsq(centred / sd, responses.scaled[:, 0])[0] / sd
        self.Beta, self.S = slopes * responses.unit, centred.T @ centred / (len(centred) - 1)
        self._share_out()
        self.E, self.V = responses.moments(responses.scaled.var(axis=0, ddof=1))

    def _estimate_again(self) -> None:
        with self._estimating():
            self._share_out()

    def _share_out(self) -> None:
        """Find the blocks of `S`, and share out the variance of `Beta @ X` within each."""
        sd, corr = covariance("S", self.S, self.colnames)
        slopes = self.Beta * sd / (np.abs(self.Beta * sd).max() or 1)
        if not slopes @ corr @ slopes > 1e-14:
            raise ValueError("With this `Beta` and `S` the output is constant: it has no effects.")
        effects, self.label = np.zeros(len(sd)), np.zeros(len(sd), dtype=int)
        blocks = best_blocks(corr, self.kappa, self.M, all_links=self.sound)
        for number, block in enumerate(blocks, start=1):
            worth = explained(slopes[block], corr[np.ix_(block, block)], self.tol)
            effects[block] = shapley_values(worth)
            self.label[block] = number
        self.S_B = np.where(self.label[:, None] == self.label, self.S, 0)
        whole = slopes @ corr @ slopes
        self.Shapley = effects / (effects.sum() if self.sound else whole)
        if self.sound and abs(effects.sum() / whole - 1) > 1e-12:
            depart_from_r("the effects sum to 1")
        if self.sound and not _are_same(blocks, best_blocks(corr, self.kappa, self.M, False)):
            depart_from_r("the two weakest correlations may join inputs")

    def _tables(self) -> dict[str, pd.DataFrame]:
        effects = super()._tables()["Shapley"][:, None]
        return {"Shapley": make_table({"original": effects}, self.colnames, ["Y1"])}

    def _preamble(self) -> list[str]:
        return [f"Blocks: {' '.join(map(str, self.label))}"]

    def _notes(self) -> list[str]:
        return ["Confidence intervals: none (lmg has them)."]


def _are_same(blocks: list[Array], others: list[Array]) -> bool:
    return set(map(frozenset, blocks)) == set(map(frozenset, others))


def from_matrix(study: BlockStudy, Beta: Array, S: Array) -> BlockStudy:
    """Finish a study from slopes and a covariance that are given, and not estimated."""
    study.Beta, study.S, study._told = Beta, S, True
    with study._estimating() as doubts:
        study._share_out()
    doubts.warn()
    return study
