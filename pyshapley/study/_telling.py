"""How responses become a study's results and doubts, so that an error on the way loses nothing."""

import copy
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from .. import _checks as check
from .._arrays import Array
from .._doubts import Doubts, collected_doubts
from .._layout import short_names
from .._messages import warn
from .._paid_runs import keeping_runs, keeping_study
from ..files._matching import Design
from ..files._response_tables import given_responses
from ..inputs._law import value_types
from ..models._markers import doubt_markers
from ..models._model import Model, doubts_of, evaluate
from ..models._noise import Noise, with_seeds
from ..models._responses import (
    MOST_MISSING,
    Advice,
    Responses,
    as_responses,
    failed_rows,
    require_finite,
    squeezed,
)
from ..uncertainty._intervals import widen
from . import _failures as failures
from ._filling import Filling
from ._plan import Plan
from ._refills import filling_of, filling_variances


class Telling:
    """The steps behind `Study.tell`. `Study` declares and documents the fields that they use."""

    _plan: Plan
    X: Array
    y: Array
    colnames: list[str]
    outputs: list[str] | None
    _cells: list[str] | None
    failed: Array
    doubts: list[str]
    _design_doubts: list[str]
    _failure_notes: list[str]
    _told: bool
    _noise: Noise | None = None  # only the kinds of study that take a noisy model declare it

    _KEEPS_AXES: ClassVar[bool] = False  # whether its tables have a level for each axis
    _OTHER_FILLINGS: ClassVar[int] = 24  # of failed runs, which measure the error of filling them
    _WHY_ONE_OUTPUT: ClassVar[str] = ""  # for a kind of study that cannot take several
    _ADVICE_ON_GAPS: ClassVar[Advice] = Advice.MODEL_OR_TELL
    _ADVICE_ON_RUNS: ClassVar[str] = (
        "No run is lost: this error holds the `study` and its responses `y`, to give to `tell` "
        "once they are mended."
    )

    @property
    def _reference(self) -> slice:
        """The rows on which Var(Y) is estimated."""
        return slice(None)

    def _estimate(self, responses: Responses) -> None:
        """Set the fields that these responses give."""
        raise NotImplementedError

    def _results(self) -> dict[str, pd.DataFrame]:
        raise NotImplementedError

    def _doubt_results(self) -> None:
        raise NotImplementedError

    def _in_full(self, names: Any) -> Any:
        """If these are the study's `outputs`, the same with their coordinates."""
        return self._cells if self._cells and names == self.outputs else names

    def _name_outputs(self, names: list[str] | None) -> None:
        short = names and short_names(names)
        self.outputs, self._cells = short, None if short == names else names

    def _received(
        self, y: Any, outputs: Any, decimal: Any, gaps: bool
    ) -> tuple[Array, list[str] | None]:
        """The responses that `tell` was given, or else the study's own, and their names."""
        if y is not None or outputs is not None or decimal is not None:
            return self._given(y, outputs, decimal, gaps)
        if self.y is None:
            raise TypeError("`y` is missing: give one response per row of the design `X`.")
        return as_responses(self.y, len(self.X), "y")[0], self.outputs

    def _given(
        self, y: Any, outputs: Any, decimal: Any, gaps: bool, start: int = 0
    ) -> tuple[Array, list[str] | None]:
        """The responses to the rows from `start`, and their names."""
        X, names = self._as_written()
        design = Design(X[start:], names, self._plan.first_run + start, gaps)
        in_order = y if isinstance(y, str | os.PathLike) else self._in_order(y)
        return as_responses(given_responses(in_order, design, outputs, decimal), len(design.X), "y")

    def _as_written(self) -> tuple[Any, list[str]]:
        """The design that a simulator needs, which ends with the seeds if it takes any."""
        if self._noise is None or self._noise.keyword is None:
            return self.X, self.colnames
        seeds = self._noise.seeds(len(self.X))
        return with_seeds(self.X, self.colnames, self._noise.keyword, seeds)

    def _allows_gaps(self, y: Array) -> bool:
        """Whether R's function goes on despite these NaN."""
        return False

    def _in_order(self, y: Any) -> Any:
        """Responses in the order of rows that have labels of their own."""
        return y

    def _run(
        self, model: Model, X: Any, model_args: dict[str, Any], first_row: int = 0,
        outputs: list[str] | None = None, rows: Array | None = None,
    ) -> tuple[Array, list[str] | None]:  # fmt: skip
        """Run the model on rows of the design, in the types that the study's law gives them.

        They are those from `first_row` on, unless `rows` lists them.
        """
        law = getattr(self, "distribution", None)
        types = None if law is None else value_types(law)
        options: dict[str, Any] = {"types": types, "one_output": self._WHY_ONE_OUTPUT}
        if self._noise is not None:
            seeds = self._noise.seeds(len(self.X))
            options["seeds"] = seeds[first_row:] if rows is None else seeds[rows]
        try:
            return evaluate(
                model, X, self.colnames, model_args, first_row, self._in_full(outputs), **options
            )
        finally:
            keep_doubts(self, doubts_of(model))

    def _finish(self, y: Array, outputs: list[str] | None, missing: str = "raise") -> None:
        """Estimate from `(n, k)` responses, and warn of the doubts."""
        self._adopt(*self._draft(y, outputs, missing))

    def _draft(
        self, y: Array, outputs: list[str] | None, missing: str = "raise"
    ) -> tuple[Self, Doubts]:
        """A told copy, and its doubts, of which nobody has been warned yet.

        On an error, a study that was told before thus stays as it was. `missing` can also be
        "pairs", where R's function uses the complete ones.
        """
        draft, outputs = copy.copy(self), self._in_full(outputs)
        with keeping_runs(lambda error: squeezed(y)), draft._estimating() as doubts:
            try:
                names = check.labels("y", outputs, y.shape[1], "Y")
                draft._take_responses(y, names if self._KEEPS_AXES else short_names(names), missing)
            except BaseException:
                if not self._told and y.shape[1] > 1:  # for the `tell()` that follows the mending
                    self._name_outputs(outputs)
                raise
            draft.y, draft._told = squeezed(y), True
            draft._name_outputs(names if len(names) > 1 else None)
            doubt_markers(y, short_names(names))
            failures.doubt_regions(draft._failure_notes)
            draft._doubt_results()
        return draft, doubts

    def _take_responses(self, y: Array, names: list[str], missing: str) -> None:
        """Refuse the failed runs, or fill them, and estimate."""
        self.failed = failed_rows(y) if missing == "impute" else np.arange(0)
        self._failure_notes = []
        if missing == "raise" or len(self.failed) > MOST_MISSING * len(y):
            require_finite(y, self.X, self.colnames, advice=self._ADVICE_ON_GAPS)
        if len(self.failed):
            self._estimate_despite_failures(y, names)
        else:
            self._estimate(Responses(y, names, self._reference, missing == "pairs"))

    @contextmanager
    def _estimating(self) -> Iterator[Doubts]:
        """What is doubted inside the block replaces the doubts of any earlier estimate."""
        with collected_doubts() as doubts:
            yield doubts
        self.doubts = list(dict.fromkeys([*self._design_doubts, *doubts.sentences]))

    def _estimate_despite_failures(self, y: Array, names: list[str]) -> None:
        filling = filling_of(self.X, y)
        self._estimate_on_filling(filling, names)
        self._failure_notes = failures.described(self.X, self.colnames, self.failed, filled=True)

    def _estimate_on_filling(self, filling: Filling, names: list[str]) -> None:
        """Estimate from the filled responses, and add the filling's error to any intervals."""
        self._estimate(Responses(filling.filled, names, self._reference))
        tables = self._results()
        if not any("min. c.i." in table for table in tables.values()):
            return

        def estimates_for(y: Array) -> list[Array]:
            light = self._for_estimates_alone()
            light._estimate(Responses(y, names, self._reference))
            return [light._results()[name]["original"].to_numpy() for name in tables]

        variances = filling_variances(filling, estimates_for, self._OTHER_FILLINGS)
        for table, variance in zip(tables.values(), variances):
            widen(table, variance, getattr(self, "conf", 0.95))

    def _for_estimates_alone(self) -> Self:
        """A copy without the bootstrap and the control variate, which take most of the time."""
        light = copy.copy(self)
        vars(light).update({name: 0 for name in {"nboot", "control"} & set(vars(self))})
        return light

    def _adopt(self, draft: Self, doubts: Doubts) -> None:
        """Become the told copy that `_draft` made."""
        self.__dict__ = draft.__dict__
        doubts.warn()

    def _keeping_runs(self) -> AbstractContextManager[None]:
        """Make the study, and any runs already paid for, reachable from whatever is raised."""

        def receive(y: Any) -> None:
            if not self._told and isinstance(y, np.ndarray) and y.shape[:1] == (len(self.X),):
                self.y = y

        return keeping_study(self, receive, self._ADVICE_ON_RUNS)


def keep_doubts(study: Telling, sentences: list[str]) -> None:
    """Add doubts that were warned of before the runs, and that no response can lift."""
    study._design_doubts = list(dict.fromkeys([*study._design_doubts, *sentences]))


def warn_of_design(study: Telling) -> None:
    """Warn of the doubts that a design raises whatever its responses will be."""
    for sentence in study._design_doubts:
        warn(sentence)
