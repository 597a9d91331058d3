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
from ...inputs._sample import copies
from ...models._responses import Responses, squeezed
from ...study._declaration import code, result, setting, stored_as, stored_under
from ...study._plan import SeededPlan
from ...study._shapley import MainStudy
from ._estimate import Estimate, estimate
from ._learners import FOLDS, Rows, best_learner
from ._users_learner import users_learner

_LOW, _NOTHING = 0.8, 0.02  # shares of the variance that are explained
_FEWEST_CARRIERS = 15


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

    _REHEARSALS = 4

    def _estimate(self, responses: Responses) -> None:
        plan, rng = self._plan, np.random.default_rng(self._plan.seed)
        table = (
            self.X.iloc[:, plan.varying]
            if isinstance(self.X, pd.DataFrame)
            else self.X[:, plan.varying]
        )
        values, margins = margins_of(table)
        # Copies of a row are neighbours in the random order, and so in one fold.
        labels = copies(table)
        draw = rng.permutation(len(values))[slice(None) if labels is None else labels]
        draw = np.unique(draw, return_inverse=True)[1]
        order = np.argsort(draw, kind="stable")
        unordered = np.array([isinstance(margin, Labelled) for margin in margins])
        rows = Rows(values[order], unordered, responses.scaled[order], draw[order] % FOLDS)
        del values, table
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
            rows,
            draw[order],
            margins,
            plan.player_of,
            learner,
            self.noise,
            importance,
            self.conf,
            rng,
        )
        self._tabulate(found.summary, responses)
        self._aggregate(found.together, responses)
        self.E, self.V = responses.moments(responses.scaled.var(axis=0, ddof=1))
        self.explained = squeezed(responses.widened(found.explained)[None])[0]
        self.explained = self.explained if len(responses.live) > 1 else float(self.explained)
        self.chosen, self._rows_used = learner.name, found.rows_used
        opening = "The table may not support these indices, nor their intervals."
        doubt(*self._doubts(found, responses.scaled), opening=opening)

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
        if explained < _NOTHING:
            found.append("The learner predicts next to nothing of held-out rows.")
        elif explained < _LOW and not self.noise:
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
        # Kish's effective number of rows.
        carriers = np.min(np.sum(y**2, axis=0) ** 2 / np.sum(y**4, axis=0))
        if carriers < min(_FEWEST_CARRIERS, len(y) / 10):
            found.append(f"About {carriers:.0f} rows carry the variance, as with a heavy tail.")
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
