"""Pick-freeze samples through the Rosenblatt transform of each ordering (paper, section 2).

For each circular ordering come `N` rows of each of A, B, B with the first column of A, and B with
the last column of A. The first input gets its full indices, and the last its independent ones.
"""

from dataclasses import dataclass

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ...designs._pick_freeze import ESTIMATORS, features, moments
from ...inputs._points import FEWEST_SCRAMBLINGS, balanced_split, sobol_scores
from ...inputs._sampler import Sampler
from ...uncertainty._statistic import Rows, Statistic


@dataclass(frozen=True)
class RosenblattDesign:
    """The design for `p` free inputs, with `N` rows in each sample, and its estimator."""

    p: int
    N: int
    estimator: str
    sampling: str

    def build(self, sampler: Sampler, rng: np.random.Generator) -> Array:
        """Draw the `(4 p N, d)` rows. All orderings transform the same two samples of normals."""
        p, N = self.p, self.N
        if self.sampling == "mc":
            base = rng.standard_normal((N, 2 * p))
        else:
            sizes = map(len, np.array_split(np.arange(N), self.scramblings))
            base = np.vstack([sobol_scores(size, 2 * p, check.new_seed(rng)) for size in sizes])
        A, B = base[:, 0::2], base[:, 1::2]
        by_place = np.stack([A, B, B, B])
        by_place[2, :, 0], by_place[3, :, -1] = A[:, 0], A[:, -1]
        # The ordering that starts with the input `start` gives it the first column.
        stacked = by_place.reshape(-1, p)
        innovations = np.stack([np.roll(stacked, start, axis=1) for start in range(p)])
        rank = (np.arange(p) - np.arange(p)[:, None]) % p
        return sampler.with_fixed(sampler.draw(innovations, rank).reshape(-1, p))

    def statistic(self, y: Array) -> Statistic:
        """The estimator on `(4 p N, k)` centred responses.

        Its tables are the full first-order and total indices, then the independent ones. With
        Sobol' points, the independent units are the scramblings and not the rows.
        """
        p, N = self.p, self.N
        A, B, first, last = y.reshape(p, 4, N, -1).transpose(1, 2, 0, 3)
        rows = features(B, A, np.concatenate([first, last], axis=1))
        if self.sampling == "qmc":
            rows = np.stack([part.mean(axis=0) for part in np.array_split(rows, self.scramblings)])

        def formula(means: Array) -> Array:
            S, T = ESTIMATORS[self.estimator](moments(means, p), N, 0.0)
            # The ordering that starts with input i ends with input i - 1.
            independent = [np.roll(index[..., p:, :], -1, axis=-2) for index in (S, T)]
            return np.stack([S[..., :p, :], T[..., :p, :], *independent], axis=-3)

        return Statistic([Rows(rows)], formula)

    @property
    def scramblings(self) -> int:
        """Their number: one that gives each the same balanced set of points, if `N` allows."""
        count, points = balanced_split(self.N)
        return count if count * points == self.N else FEWEST_SCRAMBLINGS
