"""R's side of kriging: DiceKriging for the model, `sensitivity` for the estimates on its paths."""

from itertools import islice
from typing import Any

import numpy as np

from .._arrays import Array
from ..methods.kriging._path_studies import mean_and_paths
from ..study._access import design_of, plan_of, reference_responses, titles_of
from ..surrogates.kriging._km import km
from . import _session as r
from ._findings import ROUNDED, Findings, Key, replicate_column
from ._objects import dice_kriging, why_no_dice_kriging
from ._sampled import (
    free_rows,
    permutation_estimates,
    picks,
    rosenblatt_estimates,
    rosenblatt_tolerance,
)

_PREDICT = """function(model, at) {
  DiceKriging::predict(model, at, "UK", cov.compute = TRUE, checkNames = FALSE)[c("mean", "cov")]
}"""
_Q2 = """function(model) {
  left_out <- DiceKriging::leaveOneOut.km(model, "UK", trend.reestim = TRUE)$mean
  1 - mean((model@y - left_out)^2) / mean((model@y - mean(model@y))^2)
}"""


def _probes(model: km) -> Array:
    """Up to ten points at which to compare predictions, each between two runs of the design."""
    return (0.6 * model.design + 0.4 * np.roll(model.design, 1, axis=0))[:10]


def _predictions(model: km, mean: Array, cov: Array) -> dict[Key, float]:
    """Key the predictions, in standard deviations of the response so that one tolerance serves."""
    unit, centre = model.response.std(), model.response.mean()
    columns = {
        "mean": (mean - centre) / unit,
        "variance": np.diag(cov) / unit**2,
        "covariance with the next": np.diag(np.roll(cov, -1, axis=1)) / unit**2,
    }
    return {
        ("km", f"point {i}", name): value
        for name, values in columns.items()
        for i, value in enumerate(values.tolist())
    }


def model_quantities(model: km) -> dict[Key, float]:
    """Our side of a kriging model: its predictions, its parameters and its Q2."""
    ranges = {("km", name, "range"): float(v) for name, v in zip(model.names, model.coef_cov)}
    fitted = {("km", "", "variance"): model.coef_var, ("km", "", "Q2"): float(model.Q2())}
    return _predictions(model, *model.predict(_probes(model), return_cov=True)) | ranges | fitted


def kriging_model(model: km, found: Findings) -> None:
    """Check the predictions and Q2. DiceKriging is given our ranges and variance, unchecked."""
    if reason := why_no_dice_kriging(model):
        found.why_not = reason
        return
    theirs = dice_kriging(model)
    mean, cov = map(r.numbers, r.function(_PREDICT)(theirs, _probes(model)))
    if model.noise_var is None:  # there the jitter is a nugget, and so part of the variance
        cov -= model.jitter * np.eye(len(cov))
        found.put("km", [""], "Q2", r.numbers(r.function(_Q2)(theirs)), ROUNDED)
    for (table, row, column), value in _predictions(model, mean, cov).items():
        found.put(table, [row], column, value, ROUNDED)


def checked_replicates(x: Any, resamples: int) -> list[int]:
    """Places among all replicates: draw k of path k, so that both kinds of draw are covered."""
    return [k * x.nboot + k for k in range(min(resamples, x.nsim, x.nboot))]


def over_paths(x: Any, y: Array, found: Findings, resamples: int) -> None:
    """Check the paper's kriging studies: the model, some replicates, and the split of variance."""
    kriging_model(x.model, found)
    rows, paths = free_rows(x), mean_and_paths(x)[1] - reference_responses(x, y).mean()
    estimates = permutation_estimates if "Shapley" in x else rosenblatt_estimates
    places = checked_replicates(x, resamples) if len(rows) > 1 else []
    draws = islice(
        picks(design_of(x).statistic(paths[:, :1]), x.nboot - 1, plan_of(x).seed), resamples
    )
    for place, path, picked in zip(places, paths.T, [None, *draws]):
        for table, values in estimates(x, path, picked).items():
            found.put(table, rows, replicate_column(place), values, rosenblatt_tolerance(x))
    summarise = r.function(
        "function(t) c(mean(t[, 1]), mean(apply(t, 2, var)), mean(apply(t, 1, var)))"
    )
    for table in titles_of(x):
        for row, replicates in zip(plan_of(x).rows, np.moveaxis(x.replicates[table], -1, 0)):
            for column, value in zip(
                ("original", "varPG", "varMC"), r.numbers(summarise(replicates))
            ):
                found.put(table, [row], column, value)
