"""A law that is fitted to a sample: the choice of its copula, and what it remembers of the data."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from .._arrays import Array
from .._messages import listing, warn
from .._threads import serial_blas
from ..uncertainty import _constants as constants
from ._block import Block
from ._empirical import as_in_table, margins_of
from ._fitted import Table, gaussian_parameter, mixture_of, proposed_mixture, with_the_rest
from ._margins import Margin
from ._misfit import misfitted
from ._mixture import Mixture
from ._refits import Refits
from ._resampling import refitted_copulas, refitted_levels, row_weights
from ._shapes import Evidence, evidence_of, whole_fit


@dataclass
class SampleFit:
    """The fit to a table from `read_table`. The blocks' members count among all its columns."""

    data: Any
    doubts: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        # In `ordered`, labels are numbered in the order in which the copula sees them.
        values, self.ordered = margins_of(self.data)
        self.margins: list[Margin] = as_in_table(self.ordered, self.data)
        self.free = np.flatnonzero([not margin.fixed for margin in self.ordered])
        self.table = Table(values[:, self.free], [self.ordered[i] for i in self.free])
        self.blocks: list[Block] = []

    def fit(self, copula: str, rng: np.random.Generator) -> None:
        """Set the `blocks`, for the `copula` "auto", "gaussian" or "mixture"."""
        if len(self.free) < 2:
            return
        with serial_blas():
            self.corr = gaussian_parameter(self.table, rng)
            mixture = None if copula == "gaussian" else self._mixture(copula, rng)
        self.blocks = self._among_all(with_the_rest(mixture, self.corr))

    def _mixture(self, copula: str, rng: np.random.Generator) -> Mixture | None:
        """The mixture that the data call for, or None if the Gaussian copula will do.

        Whether to mix at all is for the cross-validation to say, which has no seed. The mixture
        itself is the one that a random split proposes, unless another is clearly likelier. A law,
        and so a checkpoint's design, thus only changes between releases where it was wrong.
        """
        evidence, best = self.evidence, self.evidence.best()
        is_called_for = any(evidence.beats(shape, None) for shape in evidence.shapes)
        if not is_called_for and copula == "auto" and len(evidence.rows) == len(self.table.values):
            return None
        proposal = proposed_mixture(self.table, self.corr, copula, rng)
        if proposal is not None and not (is_called_for and evidence.beats(best, proposal[0])):
            return proposal[1]
        if best is None or not is_called_for:
            return None
        components, _, z = whole_fit(self.table, best)
        return mixture_of(components, z, best)

    def doubt_misfit(
        self, drawn: Array, names: list[str], copula: str, rng: np.random.Generator
    ) -> None:
        """Warn, and keep the doubt, if rows `drawn` from the law can be told from the data."""
        misfits = self.free[misfitted(self.table, drawn[:, self.free], rng)]
        if len(misfits):
            self.doubts.append(
                f"The fitted law misfits the dependence of {listing(names[i] for i in misfits)}, "
                "so effects under it may be far off. Compare it with the data by `plot`; "
                f"{'leave `copula` out' if copula == 'gaussian' else 'state the law yourself'}, or "
                "work from the sample with `shapleyData`."
            )
            warn(*self.doubts)

    @property
    def rows(self) -> int:
        """The independent rows of the sample."""
        return len(np.unique(self.table.draw))

    @cached_property
    def evidence(self) -> Evidence:
        return evidence_of(self.table, self.corr)

    @cached_property
    def refits(self) -> Refits:
        """The law fitted again to resamples. It is made when a study first needs it."""
        weights = row_weights(self.table.groupings)
        copulas: list[list[Block]] = [[] for _ in weights]
        if len(self.free) > 1:
            with serial_blas():
                copulas = refitted_copulas(self.table, self.corr, self.evidence, weights)
        margins, levels = list(self.margins), [np.empty(0)] * len(self.margins)
        for i, column in zip(self.free, self.table.values.T):
            margins[i], levels[i] = refitted_levels(self.margins[i], column, weights)
        blocks = [self.blocks, *map(self._among_all, copulas)]
        return Refits(margins, levels, blocks, self.rows, self.doubts + self._if_too_few(self.rows))

    def _if_too_few(self, draws: int) -> list[str]:
        p = len(self.free)
        enough = max(constants.FEWEST_ROWS_FOR_SHAPE, constants.ROWS_PER_INPUT_FOR_SHAPE * p)
        if p < 2 or draws >= enough:
            return []
        return [
            f"The law was fitted to {draws} rows, too few to tell the shape of the dependence "
            f"between {p} inputs, so the effects may be further off than their intervals say. Fit "
            f"it to {enough} rows or more, or state the law yourself."
        ]

    def _among_all(self, blocks: list[Block]) -> list[Block]:
        for block in blocks:
            block.members = self.free[block.members]
        return blocks
