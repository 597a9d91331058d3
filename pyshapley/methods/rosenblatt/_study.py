"""The study of `sobolrt`."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import ClassVar

import pandas as pd

from ... import _checks as check
from ..._types import ModelLike
from ...designs._pick_freeze import ESTIMATORS
from ...inputs._law import Inputs
from ...models._responses import Responses
from ...study._declaration import code, result, setting, stored_as
from ...study._plan import SeededPlan
from ...study._study import Study, Titles
from ...uncertainty._bootstrap import bootstrap_summary, draw_picks, replicate
from ...uncertainty._delta import clt_summary, scrambling_summary
from ...uncertainty._unseen import doubt_no_width, trials_of_runs, with_room
from ._design import RosenblattDesign


@stored_as("sobolrt")
@dataclass(eq=False, repr=False)
class RosenblattStudy(Study):
    """What `sobolrt` returns.

    Examples
    --------
    >>> ps.sobolrt(lambda X: X[:, 0], [stats.norm()] * 2, N=100, rng=0).T_ind.shape
    (2, 4)
    """

    _plan: SeededPlan
    _: KW_ONLY
    model: ModelLike | None = code()
    """The model as given; None after `load`."""
    distribution: Inputs | None = code()
    """The input law; None after `load` if it holds code."""
    d: int = setting(fixed=True)
    """The number of inputs."""
    N: int = setting(fixed=True)
    """The rows of each sample."""
    estimator: str = setting(partial(check.choice, options=ESTIMATORS))
    """The pick-freeze formula."""
    sampling: str = setting(fixed=True)
    """Monte Carlo ("mc") or scrambled Sobol' points ("qmc")."""
    nboot: int
    """The number of bootstrap draws."""
    conf: float = setting(check.share)
    """The level of the intervals."""
    ci: str
    """The kind of interval: "clt" or "bootstrap"."""
    S_full: pd.DataFrame = result()
    """The full first-order indices."""
    T_full: pd.DataFrame = result()
    """The full total indices."""
    S_ind: pd.DataFrame = result()
    """The independent first-order indices."""
    T_ind: pd.DataFrame = result()
    """The independent total indices."""

    _TITLES: ClassVar[Titles] = {
        "S_full": ("Full first order indices:", "Full first-order"),
        "T_full": ("Full total indices:", "Full total"),
        "S_ind": ("Independent first order indices:", "Independent first-order"),
        "T_ind": ("Independent total indices:", "Independent total"),
    }

    def _copies(self) -> float:
        return 8

    def _design(self) -> RosenblattDesign:
        return RosenblattDesign(len(self._plan.free), self.N, self.estimator, self.sampling)

    def _estimate(self, responses: Responses) -> None:
        """Set the four tables, with basic bootstrap intervals or those of the delta method.

        A rare event can leave an interval without width. Those of the delta method are then widened
        by what the 2 N runs of an index may have missed, and those of the bootstrap are doubted.
        """
        estimator, draws = self._design().statistic(responses.scaled), None
        if self.nboot:
            draws = replicate(estimator, draw_picks(estimator, self.nboot, self._plan.seed))
        if draws is not None and self.ci == "bootstrap":
            summary = bootstrap_summary(estimator.estimate(), draws, self.conf, "basic")
        else:
            summarise = clt_summary if self.sampling == "mc" else scrambling_summary
            summary = summarise(estimator, self.conf)
        trials = trials_of_runs(responses.scaled, runs=2 * self.N)
        if self.ci == "clt":
            summary.columns = with_room(summary.columns, trials, self.conf)
        else:
            doubt_no_width(summary.columns, trials, self.conf)
        summary.replicates = draws
        self._tabulate(summary, responses)
        self.E, self.V = responses.moments(responses.scaled.var(axis=0, ddof=1))
