"""The study of `sobolrank`."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from ..._doubts import OTHER_INTERVALS, depart_from_r
from ..._types import ModelLike
from ...inputs._sample import codes, copies
from ...models._responses import Responses
from ...study._declaration import code, result, stored_as
from ...study._plan import ResampledPlan
from ...study._sample import SampleStudy
from ...study._study import Titles
from ...uncertainty._bootstrap import bootstrap_summary
from ...uncertainty._summary import Summary, normal_quantile, percent, with_errors
from ._rank_estimate import fair_order, rank_errors, rank_indices


@stored_as("sobolrank")
@dataclass(eq=False, repr=False)
class RankStudy(SampleStudy):
    """What `sobolrank` returns.

    Examples
    --------
    >>> ps.sobolrank(X=np.random.default_rng(0).normal(size=(100, 2))).nsample
    80
    """

    _plan: ResampledPlan
    _: KW_ONLY
    model: ModelLike | None = code()
    """The model as given; None after `load`."""
    nboot: int
    """The number of subsamples."""
    conf: float
    """The level of the intervals."""
    nsample: int
    """The rows in each subsample."""
    sound: bool
    """Whether the intervals are asymptotic, and not R's."""
    S: pd.DataFrame = result()
    """The first-order indices."""

    _TITLES: ClassVar[Titles] = {"S": ("First order indices: ", "Full first-order")}

    def _estimate(self, responses: Responses) -> None:
        """Set the first-order indices, with the asymptotic intervals if `sound`, and else R's.

        R's are basic intervals over `nboot` subsamples of `nsample` rows. They are not scaled to
        the size of the whole sample, and so are not calibrated.
        """
        rng, labels = np.random.default_rng(self._plan.seed), copies(self.X)
        values, y = codes(self.X)[0][:, self._plan.free], responses.scaled
        order = fair_order(y, rng)

        def indices_on(rows: np.ndarray) -> np.ndarray:
            """The `(1, d, k)` table of indices on these rows."""
            copies_among = None if labels is None else labels[rows]
            return rank_indices(values[rows], y[rows], copies_among)[None]

        estimate = indices_on(order)
        summary = Summary({"original": estimate})
        if self.nboot:
            subsamples = (rng.permutation(len(y))[: self.nsample] for _ in range(self.nboot))
            draws = np.array([indices_on(rows) for rows in self._plan.resamples or subsamples])
            summary = bootstrap_summary(estimate, draws, self.conf, "basic")
            summary.interval = (
                f"{percent(self.conf)}, R's, over {self.nboot} subsamples (not calibrated)"
            )
        if self.sound:
            rows = order if labels is None else np.unique(labels, return_index=True)[1]
            bias, errors = rank_errors(values[rows], y[rows], estimate[0])
            interval = f"{percent(self.conf)}, asymptotic normal"
            summary = with_errors(summary, bias, errors, normal_quantile(self.conf), interval)
            depart_from_r(OTHER_INTERVALS)
        self._tabulate(summary, responses)
        self.E, self.V = responses.moments(y.var(axis=0, ddof=1))
