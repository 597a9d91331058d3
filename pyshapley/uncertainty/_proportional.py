"""Intervals for proportional marginal effects, which are far from linear in small costs.

Their errors are not added up but drawn: each draw of the costs gives a draw of the effects.
"""

import numpy as np

from .._arrays import Array, chunks
from ..allocations._proportional import proportional_values
from . import _constants as constants
from ._budget import SAMPLING, Costs
from ._intervals import Intervals, intervals
from ._summary import normal_quantile
from ._unseen import Trials, with_room

_DRAWS = 400  # of the costs; an interval holds the middle of the effects that they give


def proportional_intervals(costs: Costs, conf: float) -> Intervals:
    """The `(q, outputs)` effects, and the middle share `conf` of their draws.

    The sources divide an effect's variance as they divide that of all the costs together.
    """
    of_costs = intervals(costs.budget, conf)
    estimate = np.nan_to_num(costs.budget.estimate)
    # The spread of a normal law with the same interval, which counts all that widened it.
    width = of_costs.columns["max. c.i."] - of_costs.columns["min. c.i."]
    spread = np.nan_to_num(width) / 2 / normal_quantile(conf)
    parts = [
        _columns(estimate[:, k], spread[:, k], costs.deviations[..., k], costs.null[:, k], conf)
        for k in chunks(estimate.shape[1], _DRAWS * len(estimate), 2**20)
    ]
    columns = {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
    if costs.budget.trials is not None:
        shape = estimate.shape
        trials = Trials(*(np.broadcast_to(array, shape)[:1] for array in costs.budget.trials))
        columns = with_room(columns, trials, conf)
    totals = {source: np.nansum(v, axis=0) for source, v in of_costs.variances.items()}
    totals[SAMPLING] = totals[SAMPLING] + 1e-300  # what exact costs leave room for is sampling's
    per_unit = columns["std. error"] ** 2
    whole = sum(totals.values())
    return Intervals(columns, {source: per_unit * (v / whole) for source, v in totals.items()})


def _columns(
    estimate: Array, spread: Array, deviations: Array, null: Array, conf: float
) -> dict[str, Array]:
    """The table's columns for a few outputs, from `(2^q, outputs)` costs and their spreads."""
    normals = np.random.default_rng(0).standard_normal((_DRAWS, len(deviations)))
    errors = np.tensordot(normals, np.nan_to_num(deviations), 1)
    errors *= spread / (np.sqrt(np.mean(errors**2, axis=0)) + 1e-300)
    # Noise about a small cost must not decide the ratio of two of them. In the draws it may: they
    # are only kept above 0, so that the interval shows how little is known of such a ratio.
    least = constants.LEAST_COST * spread
    effects = proportional_values(np.where(null, 0, np.maximum(estimate, least)))
    draws = proportional_values(np.moveaxis(np.maximum(estimate + errors, least / 10), 0, 1))
    low, high = np.quantile(draws, [(1 - conf) / 2, (1 + conf) / 2], axis=1)
    return {
        "original": effects,
        "std. error": draws.std(axis=1, ddof=1),
        "min. c.i.": np.minimum(low, effects),
        "max. c.i.": np.maximum(high, effects),
    }
