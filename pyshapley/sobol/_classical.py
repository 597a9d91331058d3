"""R's pick-freeze functions for independent inputs, with their designs, tables and intervals."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .. import _checks as check
from .._arrays import Array
from .._messages import warn
from ..intervals._bootstrap import Picks, bootstrap_summary, draw_picks, replicate
from ..intervals._statistic import Rows, Statistic
from ..intervals._summary import Summary, normal_quantile, percent
from ..models._model import as_model
from ..results._responses import Responses
from ..results._study import Study, describe_call, make_table
from ._pick_freeze import ESTIMATORS, features, moments, variance


class TwoSampleStudy(Study):
    """A design made of `X1` and hybrids of `X1` and `X2`, resampled by rows."""

    @property
    def _reference(self) -> slice:  # type: ignore[override]
        return slice(len(self.X1))

    def _picks(self, estimator: Statistic) -> Picks:
        if self._resamples is not None:  # drawn by R, as its `boot` would
            return ([rows[None]] for rows in self._resamples)
        return draw_picks(estimator, self.nboot, self._seed)

    def _bootstrap(self, estimator: Statistic) -> Summary:
        draws = replicate(estimator, self._picks(estimator))
        return bootstrap_summary(estimator.estimate(), draws, self.conf, "basic")


class ClassicalStudy(TwoSampleStudy, kind="sobol"):
    _titles = {  # noqa: RUF012
        "S": ("First order indices:", "First-order"),
        "T": ("Total indices:", "Total"),
    }

    def _statistic(self, responses: Responses) -> Statistic:
        """Tables: S, T, then the three parts of R's `V`."""
        n, unit = len(self.X1), responses.unit
        y = responses.scaled.reshape(-1, n, len(unit)).swapaxes(0, 1)

        def formula(means: Array) -> Array:
            m = moments(means, 1)
            S, T = ESTIMATORS[self._estimator](m, n, responses.centre / unit)
            V = variance(m, n)
            parts = {"sobol2002": (V * S, V * (1 - T)), "martinez": (S, 1 - T)}
            return np.stack([S, T, V, *parts.get(self._estimator, (V * S, V * T))], axis=-3)

        return Statistic([Rows(features(y[:, :1], y[:, 1:2], y[:, 2:]))], formula)

    def _estimate(self, responses: Responses) -> dict[str, Any]:
        n, estimator = len(self.X1), self._statistic(responses)
        sd = responses.scaled[:n].std(axis=0, ddof=1)
        offset = np.max(np.abs(responses.centre / responses.unit) / sd)
        if self._estimator in ("sobol2002", "sobol2007") and offset > 3:
            warn(
                f"The mean of `y` is {offset:.3g} times its standard deviation. Like R, "
                f"`{self._estimator}` does not centre it, which spoils the indices: subtract the "
                "mean, or use `soboljansen` or `sobolmartinez`."
            )
        if self.nboot:
            summary = self._bootstrap(estimator)
        elif self._estimator == "martinez":
            summary = _fisher_summary(estimator.estimate(), n, self.conf)
        else:
            summary = Summary({"original": estimator.estimate()})
        with np.errstate(over="ignore"):
            units = np.tile(responses.unit**2, (1 + 2 * len(self._rows), 1))
        if self._estimator == "martinez":
            units[1:] = 1
        parts = {
            name: responses.widened(units * np.vstack([values[2, :1], values[3], values[4]]))
            for name, values in summary.columns.items()
        }
        rows = ["global", *self._rows, *(f"-{name}" for name in self._rows)]
        V = make_table(parts, rows, responses.outputs)
        return {**self._tabulate(summary, responses), **responses.moments(sd**2), "V": V}


def _fisher_summary(estimate: Array, n: int, conf: float) -> Summary:
    """Intervals of correlations through Fisher's z; the totals are one minus a correlation."""
    half = normal_quantile(conf) / np.sqrt(n - 3) if n > 3 else np.nan
    with np.errstate(divide="ignore"):
        z = np.arctanh(np.clip(estimate[3:], -1, 1))
    low, high = np.tanh(z - half), np.tanh(z + half)
    columns = {
        "original": estimate,
        "min. c.i.": np.stack([low[0], 1 - high[1], estimate[2], *low]),
        "max. c.i.": np.stack([high[0], 1 - low[1], estimate[2], *high]),
    }
    return Summary(columns, f"{percent(conf)}, Fisher's z (exact for Gaussian responses only)")


def two_samples(
    X1: Any, X2: Any, nboot: Any, conf: Any, rng: Any
) -> tuple[list[str], dict[str, Any]]:
    """The inputs' names, and the checked fields that all these studies have."""
    first, names = check.sample("X1", X1, rows=2)
    second, _ = check.sample("X2", X2)
    if first.shape != second.shape:
        raise ValueError(
            f"`X1` and `X2` must have the same shape, not {first.shape} and {second.shape}."
        )
    if check.own_labels(X2) and check.own_labels(X1):
        second = check.points("X2", X2, names)
    if np.array_equal(first, second):
        raise ValueError("`X1` and `X2` are equal; they must be two independent samples.")
    return names, {
        "X1": first,
        "X2": second,
        "nboot": check.bootstrap_size(nboot),
        "conf": check.share("conf", conf),
        "_seed": check.new_seed(check.generator(rng)),
        "_resamples": None,
    }


def hybrids(base: Array, other: Array, swapped: Array) -> Array:
    """For each row of the mask `swapped`, `base` with those columns from `other`, stacked."""
    return np.where(swapped[:, None], other, base).reshape(-1, base.shape[1])


def _public(function: str, estimator: str, summary: str) -> Callable[..., Study]:
    def method(
        model: Any = None,
        X1: Any = None,
        X2: Any = None,
        nboot: int = 0,
        conf: float = 0.95,
        *,
        rng: check.Seed = None,
        **model_args: Any,
    ) -> Study:
        runner = as_model(model, model_args)
        names, fields = two_samples(X1, X2, nboot, conf, rng)
        d = len(names)
        swapped = np.vstack([np.zeros(d), np.ones(d), np.eye(d)]).astype(bool)
        return ClassicalStudy(
            hybrids(fields["X1"], fields["X2"], swapped), names,
            call=describe_call(function, model, nboot=fields["nboot"] or None),
            model=model, _estimator=estimator, **fields,
        )._start(runner, model_args)  # fmt: skip

    method.__name__ = method.__qualname__ = function
    method.__doc__ = f"""First-order and total Sobol' indices of independent inputs, as in R.

    {summary}

    `X1` and `X2` are two independent `(n, d)` samples. The design stacks `X1`, `X2`, then `X1` with
    each column from `X2` in turn: `n (d + 2)` model runs. `nboot` draws, seeded by `rng`, give the
    basic bootstrap interval at the level `conf`. Returns a study with the tables `S`, `T`, and `V`
    (the variance, then the quantities behind `S` and `T`).

    Examples
    --------
    >>> X1, X2 = np.random.default_rng(0).normal(size=(2, 50_000, 2))
    >>> ps.{function}(lambda X: X[:, 0] + 2 * X[:, 1], X1, X2).T["original"].round(1).tolist()
    [0.2, 0.8]
    """
    return method


sobol2002 = _public(
    "sobol2002", "sobol2002", "Saltelli's (2002) estimator; it needs a centred output."
)
sobol2007 = _public(
    "sobol2007", "sobol2007", "The estimator of Sobol' et al. (2007); it needs a centred output."
)
soboljansen = _public(
    "soboljansen", "jansen", "Jansen's (1999) estimator, from squared differences."
)
sobolmartinez = _public(
    "sobolmartinez",
    "martinez",
    "Martinez's estimator, with Fisher-z intervals unless `nboot` is given.",
)
