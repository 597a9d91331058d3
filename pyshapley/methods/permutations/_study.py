"""The study of `shapleyPermEx` and `shapleyPermRand`."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from ... import _checks as check
from ..._arrays import Array
from ..._doubts import OTHER_INTERVALS, depart_from_r
from ..._types import Callback, ModelLike
from ...inputs._law import Inputs
from ...models._responses import Responses
from ...study._declaration import code, setting, stored_as
from ...study._plan import SeededPlan
from ...study._shapley import ShapleyStudy
from ...uncertainty._bootstrap import bootstrap_summary, draw_picks, replicate
from ...uncertainty._delta import clt_summary
from ...uncertainty._summary import Summary, normal_quantile, percent, symmetric, withheld
from ...uncertainty._unseen import doubt_no_width, trials_of_runs, with_room
from ._design import permutations_per_index, without_fixed
from ._estimate import NestedDesign, r_errors


def interval_kinds(sound: bool) -> list[str]:
    """The choices of `ci`, of which the first is the default."""
    return ["clt", "bootstrap", "r"] if sound else ["r", "bootstrap", "clt"]


@dataclass
class PermutationPlan(SeededPlan):
    exact: bool  # whether the design has all permutations


@stored_as("shapleyPerm")
@dataclass(eq=False, repr=False)
class PermutationStudy(ShapleyStudy):
    """What `shapleyPermEx` and `shapleyPermRand` return.

    Examples
    --------
    >>> ps.shapleyPermEx(distribution=[stats.norm()] * 2, Nv=10, No=2).perms.tolist()
    [[0, 1], [1, 0]]
    """

    _plan: PermutationPlan
    _: KW_ONLY
    model: ModelLike | None = code()
    """The model as given; None after `load`."""
    Xall: Callback | None = code()
    """The callback for joint draws, if one was given."""
    Xset: Callback | None = code()
    """The callback for conditional draws, if one was given."""
    distribution: Inputs | None = code()
    """The input law; None after `load` if it holds code."""
    Nv: int
    """The runs that estimate Var(Y)."""
    m: int
    """The number of permutations."""
    No: int
    """The outer draws at each step of a permutation."""
    Ni: int
    """The inner draws for each outer one."""
    perms: Array = setting(positions=True)
    """The `(m, d)` permutations."""
    nboot: int
    """The number of bootstrap draws."""
    ci: str
    """The kind of interval: "clt", "bootstrap" or "r"."""
    sound: bool = setting(check.flag, before=True)
    """Whether `ci` is by default one that holds its level."""

    @property
    def _reference(self) -> slice:
        return slice(self.Nv)

    def _design(self) -> NestedDesign:
        perms = without_fixed(self.perms, self._plan.free)
        return NestedDesign(perms, self.Nv, self.No, self.Ni, self._plan.exact)

    def _estimate(self, responses: Responses) -> None:
        """Set the three tables, with the kind of interval that `ci` names.

        Bootstrap replicates are kept whenever `nboot` asks for them, even if the intervals come
        from the delta method or from R's standard errors.
        """
        design, joint = self._design(), responses.scaled[: self.Nv]
        variances, V = design.variances(responses.scaled), joint.var(axis=0, ddof=1)
        estimator, draws = design.statistic_of(joint, variances), None
        if self.nboot:
            draws = replicate(estimator, draw_picks(estimator, self.nboot, self._plan.seed))
        if draws is not None and self.ci == "bootstrap":
            kind = "bias-corrected percentile"
            summary = bootstrap_summary(estimator.estimate(), draws, self.conf, kind)
        elif self.ci == "clt" and design.has_repeats:
            summary = clt_summary(estimator, self.conf)
        else:
            errors = r_errors(variances, V, design.perms, design.exact)
            summary = self._as_in_r(estimator.estimate(), errors)
        runs = permutations_per_index(design.perms)[..., None] * self.No * self.Ni
        trials = trials_of_runs(responses.scaled, runs)
        if self.ci != "clt":
            doubt_no_width(summary.columns, trials, self.conf)
        elif design.has_repeats:
            roomy = with_room(summary.columns, trials, self.conf)
            summary.columns = {
                k: np.where(trials.rare, roomy[k], v) for k, v in summary.columns.items()
            }
        else:
            size = "No" if design.exact else "m"
            summary = withheld(summary, f"one draw says nothing of its error; raise `{size}`")
        if self.ci == "clt" and self.sound:
            depart_from_r(OTHER_INTERVALS)
        summary.replicates = draws
        self._tabulate(summary, responses)
        self.E, self.V = responses.moments(V)

    def _as_in_r(self, estimate: Array, errors: Array) -> Summary:
        """Symmetric intervals from R's standard errors, with R's multipliers."""
        factors = np.full(3, normal_quantile(self.conf))
        if self.conf == 0.95:  # R's own rounding of the quantile
            factors = np.array([1.96 if self._plan.exact else 2.0, 1.96, 1.96])
        interval = f"{percent(self.conf)}, R's standard errors (not calibrated)"
        return symmetric(estimate, errors, factors[:, None, None], interval)

    def _uninformed(self) -> Array:
        """The `(3, p)` mask of the indices for which the input never came last, or first."""
        return permutations_per_index(self._design().perms) == 0

    def _tabulate(self, summary: Summary, responses: Responses) -> None:
        """Set the tables. An index from one random permutation has no error, nor interval."""
        if not self._plan.exact and len(self._plan.free) > 1:
            alone = permutations_per_index(self._design().perms) == 1
            for name in ("std. error", "min. c.i.", "max. c.i."):
                summary.columns[name] = np.where(alone[..., None], np.nan, summary.columns[name])
        super()._tabulate(summary, responses)
