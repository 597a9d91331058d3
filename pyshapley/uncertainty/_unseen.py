"""Room in an interval for what no run has shown.

A standard error measures how the trials of a design differ. If they all agree it is 0, and yet n
trials that agree only show that the share of other cases is at most

    f = 1 - ((1 - conf) / 2)^(1 / n),

which is Clopper and Pearson's bound, about 3.7 / n at 95%. Those cases could pull an index anywhere
between 0 and 1, so its interval must reach the share f of the way to each end. This matters twice:

- Where the output is the same in most runs, as with a rare event, few trials carry the variance,
  and they often agree by chance. Every interval then reaches that far.
- Elsewhere, an input that changed no response gets an interval of no width. It reaches that far
  too, but no further than the widest interval of its table, since the other intervals would miss a
  small unseen region as well.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._doubts import doubt
from ._summary import normal_quantile

_NO_WIDTH = 1e-7  # what round-off leaves, in the single precision of a surrogate
_MUCH_UNSEEN = 0.05  # of the variance
_USUAL = 0.75  # the share of the runs that give one same response, from which others are rare


class Trials(NamedTuple):
    """The independent trials behind a table of indices; arrays end with the axis of the outputs."""

    number: Array  # their effective number, which broadcasts against the indices
    rare: Array  # whether the output is the same in most of them


def trials_of_runs(y: Array, runs: Array | int) -> Trials:
    """For indices that each rest on that many `runs`, out of `(n, k)` centred responses `y`.

    If one response is the usual one, only the share that carries the variance counts. That share
    is Kish's, (sum of y^2)^2 / (n sum of y^4).
    """
    # Each unusual run changes the response twice at most. Counting the changes therefore clears
    # most outputs, far sooner than their median and their fourth powers would.
    changes = np.count_nonzero(y[1:] != y[:-1], axis=0)
    if (changes > 2 * (1 - _USUAL) * len(y)).all():
        return Trials(runs * np.ones(y.shape[1]), np.zeros(y.shape[1], dtype=bool))
    rare = np.mean(y == np.median(y, axis=0), axis=0) > _USUAL
    carrying = np.mean(y**2, axis=0) ** 2 / np.mean(y**4, axis=0)
    return Trials(runs * np.where(rare, carrying, 1), rare)


def _unseen_share(trials: Trials, conf: float) -> Array:
    """The share f of the module's formula."""
    return 1 - ((1 - conf) / 2) ** (1 / np.maximum(trials.number, 1))


def _without_width(columns: dict[str, Array]) -> Array:
    return columns["max. c.i."] - columns["min. c.i."] < _NO_WIDTH


def doubt_no_width(columns: dict[str, Array], trials: Trials, conf: float) -> None:
    """For intervals that must stay as R computes them: say where a rare event leaves no width."""
    unsure = trials.rare & (_unseen_share(trials, conf) > _MUCH_UNSEEN)
    if columns["original"].shape[-2] > 1 and (unsure & _without_width(columns)).any():
        doubt(
            "The output is the same in most runs, as with a rare event, and some intervals have no "
            "width only because so few runs differ. Use more runs, or `shapleyTarget`."
        )


def with_room(
    columns: dict[str, Array], trials: Trials, conf: float, signed: bool = False
) -> dict[str, Array]:
    """The `(..., players, k)` columns of a table, with intervals that leave that room.

    Indices that are `signed`, as those of pairs are, lie between -1 and 1.
    """
    estimate, low, high = columns["original"], columns["min. c.i."], columns["max. c.i."]
    if estimate.shape[-2] == 1 and not signed:  # a lone player has all the variance
        return columns
    share, no_width = _unseen_share(trials, conf), _without_width(columns)
    half_widths = np.where(no_width, 0, np.nan_to_num(np.maximum(high - estimate, estimate - low)))
    widest = half_widths.max(axis=-2, keepdims=True, initial=0)
    capped = np.minimum(share, np.where(widest > 0, widest, 1))
    share = np.where(trials.rare, share, capped * no_width)
    below = share * np.clip(estimate + signed, 0, 1)
    above = share * np.clip(1 - estimate, 0, 1)
    least_error = np.maximum(below, above) / normal_quantile(conf)
    return columns | {
        "std. error": np.maximum(columns["std. error"], least_error),
        "min. c.i.": np.where(share > 0, np.minimum(low, estimate - below), low),
        "max. c.i.": np.where(share > 0, np.maximum(high, estimate + above), high),
    }
