"""First-order indices from each row's successor in the order of one input (Gamboa et al. 2022)."""

import numpy as np

from ..._arrays import Array
from ._search import Draws, tour_variance

_CHANCE = 4.0  # standard errors, within which a correlation between successive rows may be chance


def fair_order(y: Array, rng: np.random.Generator) -> Array:
    """The order of the rows by which ties are broken, for `(n, k)` centred responses.

    As in R it is the sample's, unless successive responses are correlated, as in a sorted table.
    Tied rows would then look more alike than they are, so the order is random.
    """
    autocorrelation = np.abs(np.sum(y[1:] * y[:-1], axis=0)) / np.sum(y**2, axis=0)
    if autocorrelation.max() > _CHANCE / np.sqrt(len(y)):
        return rng.permutation(len(y))
    return np.arange(len(y))


def rank_indices(values: Array, y: Array, copies: Array | None) -> Array:
    """The `(d, k)` first-order indices, from `(n, d)` values and `(n, k)` responses.

    With the centred responses sorted by one input, its index is mean(y_j y_(j+1)) / Var(y), where
    the first row follows the last. `copies` labels the rows that repeat each other, if any do.
    """
    y = y - y.mean(axis=0)
    variance = np.where(np.ptp(y, axis=0) > 0, y.var(axis=0, ddof=1), np.nan)
    if copies is not None:  # a row's copies are not its successors
        draws = Draws.merged(copies, y)
        explained = [y.var(axis=0) - tour_variance(x[:, None], y, draws) for x in values.T]
    else:
        by_input = (y[np.argsort(x, kind="stable")] for x in values.T)
        explained = [np.mean(ranked * np.roll(ranked, -1, axis=0), axis=0) for ranked in by_input]
    return np.array(explained) / variance


def rank_errors(values: Array, y: Array, indices: Array) -> tuple[Array, Array]:
    """The `(d, k)` biases and standard errors of `rank_indices`, for `y` from distinct rows.

    An index S is 1 - mean((y_j - y_(j+1))^2) / (2 Var(y)). Its bias comes from the pair of the last
    row and the first, which are no neighbours. By the delta method, its error is that of the mean
    of t_j = ((1 - S) (y_j^2 + y_(j+1)^2) - (y_j - y_(j+1))^2) / 2 over the others, over Var(y).

    Given the input, a term is correlated with its two neighbours alone. Terms two apart share their
    conditional mean and nothing else, so their product measures what that mean adds. The variance
    of the mean is then

        (mean(t_j^2) + 2 mean(t_j t_(j+1)) - 2 mean(t_j t_(j+2))) / n,

    which is kept above a tenth of its first term, since noise could make it negative.
    """
    n, y, biases, variances = len(y), y / y.std(axis=0), [], []
    for x, index in zip(values.T, indices):
        ranked = y[np.argsort(x, kind="stable")]
        gaps = np.diff(ranked, axis=0) ** 2 / 2
        biases.append((gaps.mean(axis=0) - (ranked[-1] - ranked[0]) ** 2 / 2 - index) / n)
        terms = (1 - index + biases[-1]) * (ranked[1:] ** 2 + ranked[:-1] ** 2) / 2 - gaps
        alone, beside, apart = (
            np.mean(terms * np.roll(terms, lag, axis=0), axis=0) for lag in range(3)
        )
        variances.append(np.maximum(alone + 2 * (beside - apart), alone / 10))
    return np.array(biases), np.sqrt(np.array(variances) / n)
