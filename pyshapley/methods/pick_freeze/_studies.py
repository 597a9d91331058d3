"""The studies of R's pick-freeze functions for independent inputs."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from ..._arrays import Array
from ..._messages import OTHER_INTERVALS, depart_from_r, doubt
from ..._types import ModelLike
from ...designs import _pick_freeze as design
from ...designs._pick_freeze import by_row, classical_statistic, complete_pairs, janon_index
from ...display._printing import format_numbers
from ...models._responses import Responses
from ...study._declaration import code, result, stored_as
from ...study._plan import ResampledPlan
from ...study._study import Study, Titles
from ...study._tables import make_table
from ...uncertainty import _constants as constants
from ...uncertainty import _statistic as statistics
from ...uncertainty._statistic import Rows, Statistic, Summary, percent, variance_from

_HARMLESS, _RUINOUS = 1, 3  # means in standard deviations, between which the errors decide
_ROWS = 2000  # which are enough to compare two errors
_FEWEST_PAIRS = 3  # Fisher's z needs more pairs than this
_R_DECIMALS = 6  # to which `sobolEff` rounds, to agree with R
TITLES = {"S": ("First order indices:", "First-order"), "T": ("Total indices:", "Total")}


def kept_mean(
    statistic: Callable[[Array, Array], Statistic], y: Array, mean: Array, tables: slice
) -> Array:
    """Each output's `mean`, as R leaves it in, or 0 where it would double the error of a table.

    In R's formulas that do not centre, a mean of m standard deviations adds m times a difference of
    two sample means to an estimate. Its expectation hardly changes, but its variance grows as m^2.

    `statistic` takes `(n, blocks, k)` centred responses like `y`, and the means to put back. Some
    of its `tables` are indices, and the error of one is the root mean square of their own.
    """
    size = np.abs(mean) / y[:, 0].std(axis=0, ddof=1)
    is_centred, is_open = size > _RUINOUS, (size > _HARMLESS) & (size <= _RUINOUS)
    if is_open.any():
        some = y[:: -(-len(y) // _ROWS), :, is_open]
        as_in_r, centred = (
            np.sum(statistics.standard_errors(statistic(some, offset))[tables] ** 2, axis=1)
            for offset in (mean[is_open], 0 * mean[is_open])
        )
        is_centred[is_open] = (as_in_r > 2**2 * centred).any(axis=0)
    if is_centred.any():
        depart_from_r("the responses are centred")
    return np.where(is_centred, 0, mean)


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

    def _summary(self, estimator: Statistic) -> Summary:
        """The estimates, and with draws basic intervals, from the same rows in every block."""
        if not self.nboot:
            return Summary({"original": estimator.estimate()})
        draws = statistics.replicate(estimator, self._plan.picks(len(self.X1), self.nboot))
        return statistics.bootstrap_summary(estimator.estimate(), draws, self.conf, "basic")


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

    _TITLES = TITLES

    def _estimate(self, responses: Responses) -> None:
        """Set `S`, `T` and `V` from d + 2 blocks of n rows, with intervals where R has them."""
        n, name, offset = len(self.X1), self._plan.estimator, responses.centre / responses.unit
        y, known = by_row(responses.scaled, n), by_row(responses.known, n)
        if self.sound and name in ("sobol2002", "sobol2007"):
            offset = kept_mean(lambda y, m: classical_statistic(y, name, m), y, offset, slice(2))
        if known.all():
            estimator, rows = classical_statistic(y, name, offset), np.asarray(n)
        else:
            estimator, rows = design.complete_pairs_statistic(y, known), complete_pairs(known)
            doubt(
                f"`y` is NA in {np.sum(~responses.known.all(axis=1))} of {len(self.X)} rows. As in "
                f"R, each index uses its complete pairs, which leaves out up to {n - rows.min()} "
                f"of {n}. That is sound only if runs fail at random."
            )
        sd = responses.scaled[:n].std(axis=0, ddof=1)
        if self.nboot or name != "martinez":
            summary = self._summary(estimator)
            if self.nboot and self.sound and name == "sobol2002":
                _allow_for_mean(summary, offset**2 / (n - 1), sd**2)
        elif self.sound:
            # Fisher's z holds for Gaussian responses only. The columns stay R's.
            summary = statistics.clt_summary(estimator, self.conf)
            del summary.columns["std. error"]
            depart_from_r(OTHER_INTERVALS)
        else:
            summary = statistics.fisher_summary(estimator.estimate(), rows, self.conf)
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
    harmless = constants.HARMLESS_BIAS * summary.columns["std. error"]
    matters = (np.abs(bias) > harmless)[:2].any(axis=(0, 1))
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
        """The estimator and the interval of Janon et al. (2014), for block a and the hybrids c."""
        a, c = np.split(by_row(responses.scaled, len(self.X1)), [1], axis=1)
        estimator = design.janon_statistic(a, c, totals=not self.order)
        if self.nboot:
            summary = self._summary(estimator)
        else:
            index = estimator.estimate()
            error = design.janon_error(a, c, index if self.order else 1 - index)
            half = (statistics.normal_quantile(self.conf) * error).round(_R_DECIMALS)
            index, error = index.round(_R_DECIMALS), error.round(_R_DECIMALS)
            columns = statistics.table_columns(index, error, index - half, index + half)
            summary = Summary(columns, f"{percent(self.conf)}, asymptotic normal")
        self._tabulate(summary, responses)
        self.E, self.V = responses.moments(a[:, 0].var(axis=0))

    def _preamble(self) -> list[str]:
        variances = " ".join(format_numbers([V])[0] for V in np.ravel(self.V).tolist())
        return [*super()._preamble(), "", f"Model variance: {variances} ", "", ""]


# Pick-freeze designs that reach past single inputs: Sobol's (1993) and Saltelli's (2002).
def subset_swaps(subsets: list[list[int]], d: int) -> Array:
    """The columns that `sobol`'s blocks take from `X2`: none, then those outside each subset."""
    return np.array([np.zeros(d, dtype=bool), *(~np.isin(range(d), subset) for subset in subsets)])


def _subsets_statistic(y: Array, subsets: list[list[int]], offset: Array) -> Statistic:
    """Sobol's estimator, on the `(n, 1 + subsets, k)` responses a and c_u, less their `offset`.

    Its tables are V, D and S, and each has a first row for Var(Y). For a subset u:

    - V_u = sum a c_u / (n - 1) - mean(a)^2 estimates Var E[Y | X_u]. R does not centre the
      responses, so the `offset` is put back.
    - D_u = sum of (-1)^(|u| - |v|) V_v over the subsets v of u. This Moebius inverse holds only if
      all of those are listed.
    - S_u = D_u / Var(Y).
    """
    n, a, c = len(y), y[:, :1], y[:, 1:]
    signs = np.array(
        [[(-1) ** (len(u) - len(v)) * (set(v) <= set(u)) for v in subsets] for u in subsets]
    )

    def formula(means: Array) -> Array:
        mean, square, others, products = np.split(means, [1, 2, 2 + len(subsets)], axis=-2)
        variance = variance_from(mean, square) * n / (n - 1)
        closed = (products + offset * (mean + others + offset)) * n / (n - 1) - (mean + offset) ** 2
        V, D = (np.concatenate([variance, rows], axis=-2) for rows in (closed, signs @ closed))
        return np.stack([V, D, D / variance], axis=-3)

    return Statistic([Rows(np.concatenate([a, a * a, c, a * c], axis=1))], formula)


def saltelli_swaps(d: int, scheme: str) -> Array:
    """Which columns of each block of `sobolSalt` come from the second sample.

    The blocks are the first sample A; each C_i, which is B with column i from A; in scheme "B" each
    E_i, which is A with column i from B; and the second sample B.
    """
    single = np.eye(d, dtype=bool)
    return np.vstack([np.zeros(d, bool), ~single, *[single] * (scheme == "B"), np.ones(d, bool)])


def _saltelli_statistic(y: Array, d: int) -> Statistic:
    """Saltelli's estimator, on the `(n, blocks, k)` responses to the blocks of `saltelli_swaps`.

    Two blocks give Janon's closed index of the inputs that they share. A and C_i share input i, B
    and C_i share all the others, and C_i and E_j share the pair (i, j). Scheme "B" has a second
    couple of blocks for each index, and takes the mean of both.

    Its one table holds the first-order indices, the totals, and in scheme "B" the second-order
    indices, which are the pairs' closed indices less their members' first-order ones.
    """
    blocks = y.shape[1]
    A, B = np.zeros(d, dtype=int), np.full(d, blocks - 1)
    C, E = 1 + np.arange(d), 1 + d + np.arange(d)
    i, j = np.array([*combinations(range(d), 2)], int).reshape(-1, 2).T
    scheme_b = blocks > d + 2
    left, right = np.r_[A, B], np.r_[C, C]
    if scheme_b:
        left, right = np.r_[left, C[i], B, A, C[j]], np.r_[right, E[j], E, E, E[i]]

    def formula(means: Array) -> Array:
        mean, square, products = np.split(means, [blocks, 2 * blocks], axis=-2)
        x, xx = mean[..., left, :], square[..., left, :]
        c, cc = mean[..., right, :], square[..., right, :]
        of_couples = janon_index(x, xx, c, cc, products)
        closed = np.mean(np.split(of_couples, 2 if scheme_b else 1, axis=-2), axis=0)
        S, of_others, pairs = np.split(closed, [d, 2 * d], axis=-2)
        if scheme_b:
            pairs = pairs - S[..., i, :] - S[..., j, :]
        return np.concatenate([S, 1 - of_others, pairs], axis=-2)[..., None, :, :]

    return Statistic([Rows(np.concatenate([y, y * y, y[:, left] * y[:, right]], axis=1))], formula)


def _part(summary: Summary, tables: slice, rows: slice) -> Summary:
    columns = {name: values[tables, rows] for name, values in summary.columns.items()}
    replicates = None if summary.replicates is None else summary.replicates[:, tables, rows]
    return Summary(columns, summary.interval, replicates)


@stored_as("decomposition")
@dataclass(eq=False, repr=False, kw_only=True)
class DecompositionStudy(TwoSampleStudy):
    """What `sobol` returns. `S` has a row for each subset, and is None if they were listed.

    Examples
    --------
    >>> X1, X2 = np.random.default_rng(0).normal(size=(2, 100, 2))
    >>> list(ps.sobol(lambda X: X[:, 0], X1, X2, order=2).V.index)
    ['global', 'X1', 'X2', 'X1*X2']
    """

    order: int | list[list[int]]
    """The largest size of subset, or the subsets."""
    V: pd.DataFrame = result()
    """The output's variance, then that of its conditional mean given each subset."""
    D: pd.DataFrame = result()
    """The variance of each subset's term in the ANOVA decomposition."""

    @property
    def _titles(self) -> Titles:
        if isinstance(self.order, list):
            return {"V": ("Variances of the conditional means", "Variance")}
        return {"S": ("Sobol indices", "Sobol' index")}

    def _estimate(self, responses: Responses) -> None:
        """Set `V`, `D` and `S`; or `V` alone for listed subsets, whose parts may be missing."""
        n, listed = len(self.X1), isinstance(self.order, list)
        y, offset = by_row(responses.scaled, n), responses.centre / responses.unit
        subsets = subsets_of(self.order, len(self.colnames))
        if self.sound:
            shown = slice(1) if listed else slice(2, 3)
            offset = kept_mean(lambda y, m: _subsets_statistic(y, subsets, m), y, offset, shown)
        summary = self._summary(_subsets_statistic(y, subsets, offset))
        rows, outputs = self._plan.rows, responses.outputs
        with np.errstate(over="ignore", invalid="ignore"):
            unit = responses.unit**2
            columns = {k: responses.widened(v * unit) for k, v in summary.columns.items()}
        if not listed:
            self._tabulate(_part(summary, slice(2, 3), slice(1, None)), responses)
            self.D = make_table({k: v[1, 1:] for k, v in columns.items()}, rows, outputs)
            rows = ["global", *rows]  # as those of listed subsets are already
        self.V = make_table({k: v[0] for k, v in columns.items()}, rows, outputs)
        self.E, self.interval = responses.moments(np.ones(len(offset)))[0], summary.interval


def subsets_of(order: int | list[list[int]], d: int) -> list[list[int]]:
    """The subsets that `order` lists, or all with up to `order` inputs, smallest first."""
    if isinstance(order, list):
        return order
    return [list(subset) for size in range(order) for subset in combinations(range(d), size + 1)]


@stored_as("sobolSalt")
@dataclass(eq=False, repr=False, kw_only=True)
class SaltelliStudy(TwoSampleStudy):
    """What `sobolSalt` returns.

    Examples
    --------
    >>> X1, X2 = np.random.default_rng(0).normal(size=(2, 100, 2))
    >>> list(ps.sobolSalt(lambda X: X[:, 0], X1, X2, "B").S2.index)
    ['X1X2']
    """

    scheme: str
    """The design: "A", or "B", which also gives `S2`."""
    T: pd.DataFrame = result()
    """The total indices."""
    S2: pd.DataFrame = result()
    """The second-order indices."""

    @property
    def _titles(self) -> Titles:
        pairs = {"S2": ("Second order subset indices:", "Second-order")}
        return TITLES | (pairs if self.scheme == "B" and len(self.colnames) > 1 else {})

    def _estimate(self, responses: Responses) -> None:
        y, d = by_row(responses.scaled, len(self.X1)), len(self.colnames)
        summary = self._summary(_saltelli_statistic(y, d))
        self.interval, self.replicates = summary.interval, {}
        pairs = [*map("".join, combinations(self.colnames, 2))]
        starts, labels = (0, d, 2 * d), (self.colnames, self.colnames, pairs)
        for name, start, rows in zip(self._titles, starts, labels):
            part = _part(summary, slice(1), slice(start, start + len(rows)))
            columns = {k: responses.widened(v[0]) for k, v in part.columns.items()}
            setattr(self, name, make_table(columns, rows, responses.outputs))
            if part.replicates is not None:
                draws = responses.widened(part.replicates[:, 0])
                self.replicates[name] = draws if len(responses.live) > 1 else draws[..., 0]
        self.E, self.V = responses.moments(y[:, 0].var(axis=0))

    def _preamble(self) -> list[str]:
        variances = " ".join(format_numbers([V])[0] for V in np.ravel(self.V).tolist())
        return [*super()._preamble(), "", f"Model variance: {variances} "]
