"""The study of `shapleyData`."""

from dataclasses import KW_ONLY, dataclass
from functools import partial

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ..._doubts import doubt
from ..._messages import listing
from ..._types import Predictor
from ...answers._curves import Curve
from ...answers._draws import Draws
from ...answers._information import Payoffs
from ...answers._mixins import AnsweringStudy
from ...answers._ranges import Evidence, Span
from ...inputs._sample import codes
from ...models._responses import Responses, squeezed
from ...study._declaration import code, result, setting, stored_as, stored_under
from ...study._failures import described
from ...study._plan import SeededPlan
from ...study._refills import filling_of
from ...uncertainty import _constants as constants
from ...uncertainty._budget import SOURCES, SURROGATE, Assessment
from ...uncertainty._effective import effective_number
from ._coded import CodedTable
from ._curves import column_curve
from ._decisions import table_evidence, table_values
from ._estimate import Estimate, estimate
from ._learners import Learner, best_learner
from ._rows import Rows, arranged
from ._series import Series, found_series
from ._structure import subjects_among
from ._users_learner import users_learner


def flag_or_none(name: str, value: object) -> bool | None:
    return None if value is None else check.flag(name, value)


@dataclass(kw_only=True)
class DataPlan(SeededPlan):
    """Its `rows` are the players: groups, and inputs that are in none."""

    varying: Array  # the columns that are not constant
    player_of: Array = stored_under("_owner")  # the player of each
    named: bool  # whether the user's table had column names


@stored_as("shapleyData")
@dataclass(eq=False, repr=False)
class DataStudy(AnsweringStudy):
    """What `shapleyData` returns. `X` and `y` are the rows that were kept, with dates as days.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(200, 2))
    >>> round(ps.shapleyData(X, X @ [1, 2], rng=0).explained, 2)
    1.0
    """

    _plan: DataPlan
    _: KW_ONLY
    noise: bool = setting(check.flag)
    """Whether the output may be noisy."""
    learner: Predictor | None = code()
    """The user's regressor, if any; None after `load`."""
    weights: Array | None = setting(fixed=True, before=None, default=None)
    """The weight of each row, if any were given."""
    clusters: Array | None = setting(fixed=True, before=None, default=None)
    """Each row's cluster, declared or found, with a column for each grouping; or None."""
    serial: bool | None = setting(flag_or_none, before=False, default=None)
    """Whether the rows were declared a series in time; None if the table decides."""
    missing: str = setting(fixed=True, before="drop", default="drop")
    """Whether rows that lack an input were dropped or kept."""
    left_out: list[str] | None = setting(before=None, default=None)
    """The columns that only labelled the rows or their clusters, if any."""
    dropped: int
    """The number of rows that were left out for their missing values."""
    explained: float | Array = result()
    """The cross-validated share of Var(y) that all inputs explain; an array for several outputs."""
    chosen: str = result()
    """The learner that served, in words."""
    _rows_used: int = result(0)
    _shows_no_noise: bool | None = result(before=None)  # though it might have had some
    # The columns that showed each grouping that was found; None if none was sought.
    _shown_by: list[list[str]] | None = setting(before=None, default=None)
    _in_series: list[str] | None = result(before=None)  # those that showed a series
    _stretch: Array | None = result(before=None)  # of each row, if that series is one of clusters
    _subjects: list[str] | None = result(before=None)  # those whose labels are taken for a sample

    _OTHER_FILLINGS = 4
    _ADVICE_ON_MARKERS = "give `failed={}` to `shapleyData`"

    def _assess(self, responses: Responses) -> Assessment:
        plan, coded = self._plan, self._coded()
        mean = np.average(responses.scaled, axis=0, weights=self.weights)
        rows, learner, subjects, rng = self._learnt(coded, responses, mean)
        player_of = plan.player_of[np.searchsorted(plan.varying, coded.input_of)]
        found = estimate(rows, player_of, learner, self.noise, responses.importance, subjects, rng)

        self._set_moments(responses, mean)
        self.explained = squeezed(responses.widened(found.explained)[None])[0]
        self.explained = self.explained if len(responses.live) > 1 else float(self.explained)
        self.chosen, self._shows_no_noise = learner.name, self.noise and not found.is_noisy
        self._rows_used = found.rows_used if found.rows_used < len(rows.y) else len(self.X)
        opening = "The table may not support these indices, nor their intervals."
        doubt(*self._doubts(found, rows, responses), opening=opening)
        counted = "for the sampling of the rows and the errors of the learner and the fitted law"
        return Assessment(found.each, found.together, counted)

    def _learnt(
        self, coded: CodedTable, responses: Responses, mean: Array
    ) -> tuple[Rows, Learner, list[int], np.random.Generator]:
        """Put the rows in units and fit the learner; and again, if that shows them to be a series.

        The third result lists the columns whose labels are subjects.
        """
        names = [*(self.colnames[i] for i in coded.input_of), "y"]
        centre = responses.centre + responses.unit * mean
        self._in_series, self._stretch, learner = None, None, None
        rows = self._rows(coded, responses.scaled, rng := np.random.default_rng(self._plan.seed))
        seeks_subjects = self._shown_by == [] and self.clusters is None and not self.serial
        subjects = subjects_among(rows, in_series=False) if seeks_subjects else []

        def series_by(learner: Learner | None) -> Series | None:
            series = found_series(rows, learner, subjects) if self.serial is None else None
            if series and seeks_subjects and not subjects:  # each subject may have a series
                subjects.extend(subjects_among(rows, in_series=True))
                return found_series(rows, learner, subjects) if subjects else series
            return series

        if not (series := series_by(None)):
            learner = self._learner(rows, coded, centre, responses.unit, rng)
            series = series_by(learner)
        if series:
            self._in_series = list(dict.fromkeys(names[i] for i in series.columns))
            self._stretch, subjects, rng = (
                series.stretch,
                [],
                np.random.default_rng(self._plan.seed),
            )
            rows = self._rows(coded, responses.scaled, rng)
            learner = self._learner(rows, coded, centre, responses.unit, rng)
        assert learner is not None
        self._subjects = [names[i] for i in subjects]
        return rows, learner, subjects, rng

    def _rows(self, coded: CodedTable, y: Array, rng: np.random.Generator) -> Rows:
        clusters, serial = self.clusters, bool(self.serial or self._in_series)
        if self._stretch is not None:  # the stretches of a series of clusters are wider clusters
            stretch = np.resize(self._stretch, (len(y), 1))
            clusters, serial = stretch if clusters is None else np.c_[clusters, stretch], False
        return arranged(coded.values, coded.unordered, y, self.weights, clusters, serial, rng)

    def _curves(self, n: int, distribution: object) -> list[Curve]:
        coded, y = self._coded(), self.y.reshape(len(self.X), -1)
        rows = self._rows(coded, np.nan_to_num(y), np.random.default_rng(0))
        return [
            column_curve(column, y[rows.place], rows.weight, rows.units, n, self.conf)
            for _, column in coded.table.iloc[rows.place].items()
        ]

    def _complete_rows(self) -> tuple[Rows, Draws]:
        """The rows that have their outputs: as a learner sees them, and as the user gave them."""
        coded, y = self._coded(), self.y.reshape(len(self.X), -1)
        rows = self._rows(coded, np.nan_to_num(y), np.random.default_rng(0))
        rows = rows.at(~np.isin(rows.place, self.failed))
        X = np.where(coded.table.isna(), np.nan, codes(self.X)[0])
        return rows, Draws.of(X[rows.place], y[rows.place], rows.weight, rows.units)

    def _event_evidence(self, span: Span) -> Evidence:
        return table_evidence(*self._complete_rows(), span)

    def _information(self, payoffs: Payoffs, sets: list[Array]) -> tuple[Array, Draws]:
        rows, draws = self._complete_rows()
        draws = draws._replace(values=payoffs(draws.values))
        columns, is_noisy = self._coded().input_of, self.noise and not self._shows_no_noise
        return table_values(
            rows, draws, sets, codes(self.X)[1], columns, is_noisy, self.conf
        ), draws

    def _input_sample(self, distribution: object) -> pd.DataFrame:
        return self._coded().table

    def _coded(self) -> CodedTable:
        return CodedTable(self.X, self.colnames, self._plan.named, self._plan.varying)

    def _learner(
        self, rows: Rows, coded: CodedTable, centre: Array, unit: Array, rng: np.random.Generator
    ) -> Learner:
        seed = int(rng.integers(2**31))
        if self.learner is None:
            return best_learner(rows, seed)
        with_flags = partial(coded.as_given, flags=True) if coded.has_gaps else None
        return users_learner(self.learner, rows, coded.as_given, with_flags, centre, unit, seed)

    def _set_moments(self, responses: Responses, mean: Array) -> None:
        """Set `E` and `V`, given the weighted `mean` of the scaled responses."""
        n = len(self.X) if self.weights is None else effective_number(self.weights)
        squares = np.average((responses.scaled - mean) ** 2, axis=0, weights=self.weights)
        self.E, self.V = responses.moments(squares * n / (n - 1))
        if self.weights is not None:
            shift = responses.widened(mean * responses.unit, 0.0)
            self.E = self.E + (shift if len(shift) > 1 else float(shift[0]))

    def _estimate_despite_failures(self, y: Array, names: list[str]) -> None:
        """Missing responses are filled from a table with no gap, in which absence is a value."""
        coded = self._coded()
        if not coded.has_gaps:
            return super()._estimate_despite_failures(y, names)
        whole = coded.as_given(coded.values, flags=True)
        self._estimate_on_filling(filling_of(whole, y), names)
        columns = [str(name) for name in pd.DataFrame(whole).columns]
        self._failure_notes = described(whole, columns, self.failed, filled=True)

    def _doubts(self, result: Estimate, rows: Rows, responses: Responses) -> list[str]:
        found, explained = [], result.explained.min()
        if explained < constants.LITTLE_EXPLAINED and not self.noise:
            found.append(
                f"The inputs explain only {max(explained, 0):.0%} of the variance"
                f"{responses.which(result.explained < constants.LITTLE_EXPLAINED)}, and the "
                "effects are shares of that part. If the rest is noise, leave `noise` out."
            )
        units = min(len(np.unique(unit)) for unit in rows.units.T)
        if len(result.misfit) and units >= constants.FEWEST_ROWS_FOR_MISFIT:
            players = listing(self._plan.rows[i] for i in self._plan.free[result.misfit])
            found.append(f"The dependence of {players} is badly fitted.")
        for together in result.inseparable:
            if (
                result.each.main.estimate[0, together].sum(axis=0).max()
                > constants.EFFECT_THAT_MATTERS
            ):
                players = listing(self._plan.rows[i] for i in self._plan.free[together])
                found.append(
                    f"{players} only vary together, over too few settings to tell their effects "
                    "apart. Make them one group in `groups`."
                )
        if result.crowded:
            found.append(
                f"{len(rows.y)} rows are few for the dependence of {result.crowded} columns, which "
                "pulls the effects towards equal shares."
            )
        effective_rows = effective_number(rows.weight[:, None] * rows.y**2)
        if (
            is_heavy := effective_rows < min(constants.FEWEST_EFFECTIVE_ROWS, len(rows.y) / 10)
        ).any():
            found.append(
                f"About {effective_rows.min():.0f} rows carry the variance"
                f"{responses.which(is_heavy)}, as with a heavy tail"
                + " or a few large weights" * (self.weights is not None)
                + "."
            )
        return found

    def _doubt_results(self) -> None:
        """Its indices are NaN only where the learner predicts nothing, which has its own doubt."""

    def _preamble(self) -> list[str]:
        rows = f"Rows: {len(self.X)}"
        if self.dropped:
            rows += f", after leaving out {self.dropped} with missing values"
        if self.weights is not None:
            rows += f"; weighted, and worth {effective_number(self.weights):.0f} of equal weight"
        if self.clusters is not None:
            counts = (str(len(np.unique(grouping))) for grouping in self.clusters.T)
            rows += f"; in {' by '.join(counts)} clusters"
        if self.serial or self._in_series:
            rows += "; in time order"
        if self._rows_used < len(self.X):
            rows += f"; the indices rest on {self._rows_used} of them"
        least = "Least share" if self.outputs else "Share"
        return [
            rows,
            *self._on_structure(),
            *[f"Left out, as labels of the rows: {listing(self.left_out or [])}"]
            * bool(self.left_out),
            f"{least} of the variance explained on held-out rows: {np.nanmin(self.explained):.3f}",
            *["The rest shows no noise, so the effects add up to 1"] * bool(self._shows_no_noise),
        ]

    def _on_structure(self) -> list[str]:
        """What the table showed of its rows, and how to say otherwise."""
        lines = [
            f"Found: the rows of a cluster share one draw of {listing(columns)}"
            for columns in self._shown_by or []
        ]
        if self._subjects:
            lines.append(f"Found: the labels of {listing(self._subjects)} are a sample of clusters")
        lines = [f"{line} (if not, give `clusters=False`)" for line in lines]
        if self._in_series:
            lines.append(
                f"Found: neighbouring rows are alike in {listing(self._in_series)}, as in a series "
                "(if not, give `serial=False`)"
            )
        return lines

    def _on_method(self) -> list[str]:
        return [f"Method: a law is fitted to the inputs, and the output learnt by {self.chosen}."]

    def _remedies(self) -> dict[str, str]:
        return dict.fromkeys(SOURCES, "More rows would shrink it.") | {
            SURROGATE: "More rows would shrink it, or a learner that suits the response better."
        }

    def _on_noise(self) -> list[str]:
        if not self.noise or self._shows_no_noise:
            return []
        rest = np.clip(1 - np.nanmin(self.explained), 0, 1)
        return [
            f"The effects add up to the share explained. The rest, {'up to ' * bool(self.outputs)}"
            f"{rest:.0%}, counts as noise. That includes any signal that the learner could not "
            "find, which may belong to any input."
        ]
