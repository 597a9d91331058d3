"""The studies of R's pick-freeze functions for independent inputs."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._doubts import OTHER_INTERVALS, depart_from_r, doubt
from ..._types import ModelLike
from ...designs._pick_freeze import (
    by_row,
    classical_statistic,
    complete_pairs,
    complete_pairs_statistic,
    janon_error,
    janon_statistic,
)
from ...display._printing import format_numbers
from ...models._responses import Responses
from ...study._declaration import code, result, stored_as
from ...study._plan import ResampledPlan
from ...study._study import Study, Titles
from ...study._tables import make_table
from ...uncertainty._bootstrap import bootstrap_summary, replicate
from ...uncertainty._delta import clt_summary
from ...uncertainty._fisher import fisher_summary
from ...uncertainty._statistic import Statistic
from ...uncertainty._summary import Summary, normal_quantile, percent
from ._centring import kept_mean

_FEWEST_PAIRS = 3  # Fisher's z needs more pairs than this
_HARMLESS_BIAS = 0.3  # standard errors, which cost a 95% interval one point
_R_DECIMALS = 6  # to which `sobolEff` rounds


@dataclass
class ClassicalPlan(ResampledPlan):
    estimator: str  # the formula: "sobol2002", "sobol2007", "jansen" or "martinez"


@dataclass(eq=False, repr=False)
class TwoSampleStudy(Study):
    """A design made of `X1` and hybrids of `X1` and `X2`, resampled by rows."""

    _plan: ResampledPlan
    _: KW_ONLY
    model: ModelLike | None = code()
    """The model as given; None after `load`."""
    X1: Array
    """The first sample; a DataFrame if some column is not numbers."""
    X2: Array
    """The second sample."""
    nboot: int
    """The number of bootstrap draws."""
    conf: float
    """The level of the intervals."""
    sound: bool
    """Whether it departs from R where R is not right."""
    S: pd.DataFrame = result()
    """The first-order indices; for `sobolEff`, those of its `order`."""

    _DRAWS_NOTHING = True

    @property
    def _reference(self) -> slice:
        return slice(len(self.X1))

    def _copies(self) -> float:
        return 8

    def _bootstrap(self, estimator: Statistic) -> Summary:
        """Basic bootstrap intervals, from the same resampled rows in every block."""
        draws = replicate(estimator, self._plan.picks(len(self.X1), self.nboot))
        return bootstrap_summary(estimator.estimate(), draws, self.conf, "basic")


@stored_as("sobol")
@dataclass(eq=False, repr=False)
class ClassicalStudy(TwoSampleStudy):
    """What `sobol2002`, `sobol2007`, `soboljansen` and `sobolmartinez` return.

    Examples
    --------
    >>> X1, X2 = np.random.default_rng(0).normal(size=(2, 100, 2))
    >>> list(ps.soboljansen(lambda X: X[:, 0], X1, X2).V.index)
    ['global', 'X1', 'X2', '-X1', '-X2']
    """

    _plan: ClassicalPlan
    _: KW_ONLY
    T: pd.DataFrame = result()
    """The total indices."""
    V: pd.DataFrame = result()
    """As in R: the variance, then the quantities behind `S` and `T`."""

    _TITLES: ClassVar[Titles] = {
        "S": ("First order indices:", "First-order"),
        "T": ("Total indices:", "Total"),
    }

    def _estimate(self, responses: Responses) -> None:
        """Set `S`, `T` and `V` from the responses to the d + 2 blocks of n rows.

        As in R, the intervals are the bootstrap's if there are draws. Without draws, Martinez's
        estimator has those of the delta method, or Fisher's as in R, and the others have none.
        """
        n, name, offset = len(self.X1), self._plan.estimator, responses.centre / responses.unit
        y, known = by_row(responses.scaled, n), by_row(responses.known, n)
        if self.sound and name in ("sobol2002", "sobol2007"):
            offset = kept_mean(lambda y, m: classical_statistic(y, name, m), y, offset, slice(2))
        if known.all():
            estimator, rows = classical_statistic(y, name, offset), np.asarray(n)
        else:
            estimator, rows = complete_pairs_statistic(y, known), complete_pairs(known)
            doubt(
                f"`y` is NA in {np.sum(~responses.known.all(axis=1))} of {len(self.X)} rows. As in "
                f"R, each index uses its complete pairs, which leaves out up to {n - rows.min()} "
                f"of {n}. That is sound only if runs fail at random."
            )
        sd = responses.scaled[:n].std(axis=0, ddof=1)
        if self.nboot:
            summary = self._bootstrap(estimator)
            if self.sound and name == "sobol2002":
                _allow_for_mean(summary, offset**2 / (n - 1), sd**2)
        elif name == "martinez" and self.sound:
            # Fisher's z holds for Gaussian responses only. The columns stay R's.
            summary = clt_summary(estimator, self.conf)
            del summary.columns["std. error"]
            depart_from_r(OTHER_INTERVALS)
        elif name == "martinez":
            summary = fisher_summary(estimator.estimate(), rows, self.conf)
        else:
            summary = Summary({"original": estimator.estimate()})
        self._tabulate(summary, responses)
        self.E, self.V = responses.moments(sd**2)[0], self._variances(summary, responses)

    def _allows_gaps(self, y: Array) -> bool:
        """Whether missing responses can be left out, as R does for Martinez's estimator alone."""
        if self._plan.estimator != "martinez" or np.isinf(y).any():
            return False
        return bool(complete_pairs(by_row(~np.isnan(y), len(self.X1))).min() > _FEWEST_PAIRS)

    def _variances(self, summary: Summary, responses: Responses) -> pd.DataFrame:
        """R's table `V`, in the output's units, from the last three tables of the statistic."""
        names = self._plan.rows
        with np.errstate(over="ignore"):
            units = np.tile(responses.unit**2, (1 + 2 * len(names), 1))
        if self._plan.estimator == "martinez":  # its quantities are correlations
            units[1:] = 1
        parts = {
            name: responses.widened(units * np.vstack([values[2, :1], values[3], values[4]]))
            for name, values in summary.columns.items()
        }
        rows = ["global", *names, *(f"-{name}" for name in names)]
        return make_table(parts, rows, responses.outputs)


def _allow_for_mean(summary: Summary, excess: Array, V: Array) -> None:
    """Move the intervals of `sobol2002` by a bias that no resample shows, if it matters.

    Its sums over n - 1 have an `excess` of mean^2 / (n - 1), which can pass a weak input's error.
    """
    bias = np.array([excess / V, -excess / V, 0 * V, excess, excess])[:, None]
    matters = (np.abs(bias) > _HARMLESS_BIAS * summary.columns["std. error"])[:2].any(axis=(0, 1))
    if matters.any():
        for name, sign in (("bias", 1), ("min. c.i.", -1), ("max. c.i.", -1)):
            summary.columns[name] = summary.columns[name] + sign * bias * matters
        depart_from_r(OTHER_INTERVALS)


@stored_as("sobolEff")
@dataclass(eq=False, repr=False, kw_only=True)
class EfficientStudy(TwoSampleStudy):
    """What `sobolEff` returns.

    Examples
    --------
    >>> X1, X2 = np.random.default_rng(0).normal(size=(2, 100, 3))
    >>> list(ps.sobolEff(lambda X: X[:, 0], X1, X2, order=2).S.index)
    ['X12', 'X13', 'X23']
    """

    order: int
    """0 for total indices, 1 for first-order ones, 2 for the closed indices of pairs."""

    @property
    def _titles(self) -> Titles:
        return {"S": ("Sobol indices", ("Total", "First-order", "Closed second-order")[self.order])}

    def _estimate(self, responses: Responses) -> None:
        """Set `S` by Janon's estimator, from the first block a and the hybrids c.

        Without bootstrap draws the interval is the asymptotic one of Janon et al. (2014). Its
        numbers are rounded to six decimals, to agree with R's.
        """
        a, c = np.split(by_row(responses.scaled, len(self.X1)), [1], axis=1)
        estimator = janon_statistic(a, c, totals=not self.order)
        if self.nboot:
            summary = self._bootstrap(estimator)
        else:
            index = estimator.estimate()
            error = janon_error(a, c, index if self.order else 1 - index)
            index, half, error = (
                v.round(_R_DECIMALS) for v in (index, normal_quantile(self.conf) * error, error)
            )
            bounds = {"min. c.i.": index - half, "max. c.i.": index + half}
            columns = {"original": index, "std. error": error, **bounds}
            summary = Summary(columns, f"{percent(self.conf)}, asymptotic normal")
        self._tabulate(summary, responses)
        self.E, self.V = responses.moments(a[:, 0].var(axis=0))

    def _preamble(self) -> list[str]:
        variances = " ".join(format_numbers([V])[0] for V in np.ravel(self.V).tolist())
        return [*super()._preamble(), "", f"Model variance: {variances} ", "", ""]
