"""What a sample says of the shape of its dependence: each candidate, tried on rows it never saw.

A shape is the Gaussian copula, or a mixture of some size on some columns. Every row is held out in
turn, and the seed is fixed, so that the evidence depends on the data alone.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ._fitted import (
    MOST_ROWS,
    SIZES,
    Shape,
    Table,
    column_choices,
    gaussian_baseline,
    log_likelihoods,
    mixture_of,
    spread_scores,
    wins_clearly,
)
from ._weighted_mixture import Components, fresh_components

_FOLDS = 4  # fixed ones, so that the choice of a shape does not depend on a seed
_MOST_JUDGED = 2000  # rows; more would tell apart shapes that give the same indices
_ROWS_PER_COMPONENT = 10  # the fewest training rows for each; the prior lets so few serve
# The sizes that may fail to beat the best before a search ends. A mixture that beats the Gaussian
# copula gets more, since EM can stick on the same poor split at two sizes in a row.
_PATIENCE, _PATIENCE_OF_A_WINNER = 2, 3
_SMALL_SAMPLE = 300  # rows, up to which a fit is quick and unsure enough for several starts


class Evidence(NamedTuple):
    """The mixtures that were tried, and how each predicts the `rows` that judged it."""

    shapes: list[Shape]
    gains: Array
    """`(shapes, rows)`: each row's held-out log-likelihood, less that of the Gaussian copula."""
    rows: Array
    draws: int
    """How many of those rows are no copy of another."""

    def best(self, weights: Array | None = None) -> Shape | None:
        """The likeliest shape, given a weight for each row of the table; None is the Gaussian."""
        weighted = self.gains if weights is None else self.gains * weights[self.rows]
        totals = weighted.sum(axis=1)
        return self.shapes[int(totals.argmax())] if (totals > 0).any() else None

    def beats(self, shape: Shape | None, other: Shape | None) -> bool:
        """Whether `shape` is clearly likelier than `other`. One that was not tried never loses."""
        gains = dict(zip(self.shapes, self.gains)) | {None: np.zeros(len(self.rows))}
        return other in gains and wins_clearly(gains[shape] - gains[other], self.draws)


def evidence_of(table: Table, corr: Array) -> Evidence:
    """Cross-validate mixtures of growing size against the Gaussian copula `corr`."""
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(table.values))[:_MOST_JUDGED]
    # The copies of a row are held out together.
    draws, draw = np.unique(table.draw[rows], return_inverse=True)
    fold = rng.permutation(len(draws))[draw] % _FOLDS
    splits = [(rows[fold != number], fold == number) for number in range(_FOLDS)]
    z, starts = spread_scores(table, np.arange(len(table.values)), 0), _starts(len(rows))
    sizes = [size for size in SIZES if size * _ROWS_PER_COMPONENT <= 0.75 * len(draws)]

    tried: dict[Shape, Array] = {}
    for mixed, following in column_choices(table, "auto") if sizes else []:
        members, baseline = np.union1d(mixed, following), np.empty(len(rows))
        for training, unseen in splits:
            gaussian = gaussian_baseline(table, corr, training, members).roughly()
            baseline[unseen] = log_likelihoods(gaussian, table, rows[unseen], 0)
        ladder = []
        for size in sizes:
            shape, gains = Shape(tuple(mixed), tuple(following), size), -baseline
            for training, unseen in splits:
                components = fresh_components(z[np.ix_(training, mixed)], size, rng, starts)
                fit = mixture_of(components, z[training], shape).roughly()
                gains[unseen] += log_likelihoods(fit, table, rows[unseen], 0)
            tried[shape] = gains
            ladder.append(gains)
            best = int(np.argmax(np.mean(ladder, axis=1)))
            is_winner = wins_clearly(ladder[best], len(draws))
            if len(ladder) - 1 - best >= (_PATIENCE_OF_A_WINNER if is_winner else _PATIENCE):
                break
    return Evidence([*tried], np.reshape([*tried.values()], (-1, len(rows))), rows, len(draws))


def whole_fit(table: Table, shape: Shape) -> tuple[Components, Array, Array]:
    """Fit a shape to all the rows, or to many. Return its components, the rows and their scores."""
    rng = np.random.default_rng(0)
    rows = rng.permutation(len(table.values))[:MOST_ROWS]
    z = spread_scores(table, rows, 0)
    starts = 1 + _starts(len(rows))
    return fresh_components(z[:, shape.mixed], shape.size, rng, starts), rows, z


def _starts(rows: int) -> int:
    return 3 if rows <= _SMALL_SAMPLE else 1
