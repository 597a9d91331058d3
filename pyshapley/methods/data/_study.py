"""The study of `shapleyData`."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ... import _checks as check
from ..._arrays import Array
from ..._doubts import doubt
from ..._messages import listing
from ..._types import Predictor
from ...inputs._empirical import margins_of
from ...inputs._labels import Labelled
from ...inputs._margins import Margin
from ...inputs._sample import copies
from ...models._responses import Responses, squeezed
from ...study._declaration import code, result, setting, stored_as, stored_under
from ...study._plan import SeededPlan
from ...study._shapley import MainStudy
from ...uncertainty import _constants as constants
from ...uncertainty._budget import Assessment
from ...uncertainty._effective import effective_number
from ._estimate import Estimate, estimate
from ._learners import FOLDS, Rows, best_learner
from ._users_learner import users_learner


@dataclass(kw_only=True)
class DataPlan(SeededPlan):
    """Its `rows` are the players: groups, and inputs that are in none."""

    varying: Array  # the columns that are not constant
    player_of: Array = stored_under("_owner")  # the player of each
    named: bool  # whether the user's table had column names


@stored_as("shapleyData")
@dataclass(eq=False, repr=False)
class DataStudy(MainStudy):
    """What `shapleyData` returns. `X` and `y` are the rows that were complete.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(200, 2))
    >>> round(ps.shapleyData(X, X @ [1, 2], rng=0).explained, 2)
    1.0
    """

    _plan: DataPlan
    _: KW_ONLY
    noise: bool = setting(check.flag)
    """Whether the output is taken as noisy."""
    learner: Predictor | None = code()
    """The user's regressor, if any; None after `load`."""
    dropped: int
    """The number of rows that were left out for their missing values."""
    explained: float | Array = result()
    """The cross-validated share of Var(y) that all inputs explain; an array for several outputs."""
    chosen: str = result()
    """The learner that served, in words."""
    _rows_used: int = result(0)

    _OTHER_FILLINGS = 4

    def _assess(self, responses: Responses) -> Assessment:
        plan, rng = self._plan, np.random.default_rng(self._plan.seed)
        rows, distinct, margins = self._shuffled_rows(responses, rng)
        seed = int(rng.integers(2**31))
        if self.learner is None:
            learner = best_learner(rows, seed)
        else:
            as_table = partial(self._as_given, margins)
            learner = users_learner(
                self.learner, rows, as_table, responses.centre, responses.unit, seed
            )
        importance = (responses.unit / responses.unit.max()) ** 2
        found = estimate(
            rows, distinct, margins, plan.player_of, learner, self.noise, importance, rng
        )
        self.E, self.V = responses.moments(responses.scaled.var(axis=0, ddof=1))
        self.explained = squeezed(responses.widened(found.explained)[None])[0]
        self.explained = self.explained if len(responses.live) > 1 else float(self.explained)
        self.chosen, self._rows_used = learner.name, found.rows_used
        opening = "The table may not support these indices, nor their intervals."
        doubt(*self._doubts(found, responses.scaled), opening=opening)
        counted = "for the sampling of the rows and the learner's error"
        return Assessment(found.each, found.together, counted)

    def _shuffled_rows(
        self, responses: Responses, rng: np.random.Generator
    ) -> tuple[Rows, Array, list[Margin]]:
        """The rows in a random order, a number for each that its copies share, and the margins.

        Copies of a row are neighbours in that order, and fall in one fold.
        """
        varying = self._plan.varying
        table = self.X.iloc[:, varying] if isinstance(self.X, pd.DataFrame) else self.X[:, varying]
        values, margins = margins_of(table)
        original = copies(table)
        ranks = rng.permutation(len(values))[slice(None) if original is None else original]
        distinct = np.unique(ranks, return_inverse=True)[1]
        order = np.argsort(distinct, kind="stable")
        unordered = np.array([isinstance(margin, Labelled) for margin in margins])
        rows = Rows(values[order], unordered, responses.scaled[order], distinct[order] % FOLDS)
        return rows, distinct[order], margins

    def _as_given(self, margins: list[Any], values: Array) -> Any:
        """Rows of the varying columns, as rows of the user's table."""
        table = (
            pd.DataFrame(self.X[:1], columns=self.colnames)
            .iloc[np.zeros(len(values), int)]
            .reset_index(drop=True)
        )
        for i, margin, column in zip(self._plan.varying, margins, values.T):
            if isinstance(margin, Labelled):
                levels = table.dtypes.iloc[i]
                place = pd.Index(map(str, levels.categories)).get_indexer(
                    pd.Index(map(str, margin.labels))
                )
                column = pd.Categorical.from_codes(place[column.astype(int)], dtype=levels)
            table.isetitem(i, column)
        return table if self._plan.named or isinstance(self.X, pd.DataFrame) else table.to_numpy()

    def _doubts(self, result: Estimate, y: Array) -> list[str]:
        found, explained, misfit = [], result.explained.min(), self._plan.varying[result.misfit]
        if explained < constants.NOTHING_EXPLAINED:
            found.append("The learner predicts next to nothing of held-out rows.")
        elif explained < constants.LITTLE_EXPLAINED and not self.noise:
            found.append(
                f"The inputs explain only {explained:.0%} of the variance, and the effects are "
                "shares of that part. If the rest is noise, set `noise` to `True`."
            )
        if len(misfit):
            found.append(
                f"The dependence of {listing(self.colnames[i] for i in misfit)} is badly fitted."
            )
        if result.crowded:
            found.append(
                f"{len(y)} rows are few for the dependence of {result.crowded} columns, which "
                "pulls the effects towards equal shares."
            )
        effective_rows = effective_number(y**2).min()
        if effective_rows < min(constants.FEWEST_EFFECTIVE_ROWS, len(y) / 10):
            found.append(
                f"About {effective_rows:.0f} rows carry the variance, as with a heavy tail."
            )
        return found

    def _doubt_results(self) -> None:
        """Its indices are NaN only where the learner predicts nothing, which has its own doubt."""

    def _preamble(self) -> list[str]:
        rows = (
            f"Rows: {len(self.X)}"
            + f", after leaving out {self.dropped} with missing values" * bool(self.dropped)
        )
        least = "Least share" if self.outputs else "Share"
        return [
            rows
            + f"; the indices rest on {self._rows_used} of them" * (self._rows_used < len(self.X)),
            f"{least} of the variance explained on held-out rows: {np.nanmin(self.explained):.3f}, "
            f"by {self.chosen}",
        ]

    def _notes(self) -> list[str]:
        notes = ["The effects add up to the share explained; the rest is noise."] * self.noise
        return notes + super()._notes()
