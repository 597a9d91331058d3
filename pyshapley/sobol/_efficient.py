"""`sobolEff`: Janon's asymptotically efficient estimator, with R's interval and rounding."""

import itertools
from typing import Any

import numpy as np

from .. import _checks as check
from .._arrays import Array
from ..intervals._statistic import Rows, Statistic
from ..intervals._summary import Summary, normal_quantile, percent
from ..models._model import as_model
from ..results._printing import format_numbers
from ..results._responses import Responses
from ..results._study import Study, describe_call
from ._classical import TwoSampleStudy, hybrids, two_samples
from ._pick_freeze import janon_share

_LEGENDS = ("Total", "First-order", "Closed second-order")


class EfficientStudy(TwoSampleStudy, kind="sobolEff"):
    @property
    def _titles(self) -> dict[str, tuple[str, str]]:  # type: ignore[override]
        return {"S": ("Sobol indices", _LEGENDS[self.order])}

    def _pairs(self, responses: Responses) -> tuple[Array, Array]:
        y = responses.scaled.reshape(-1, len(self.X1), len(responses.unit)).swapaxes(0, 1)
        return y[:, :1], y[:, 1:]

    def _statistic(self, responses: Responses) -> Statistic:
        a, c = self._pairs(responses)

        def formula(means: Array) -> Array:
            own = np.split(means[..., 2:, :], 3, axis=-2)
            share = janon_share(means[..., :1, :], means[..., 1:2, :], *own)
            return (share if self.order else 1 - share)[..., None, :, :]

        return Statistic([Rows(np.concatenate([a, a * a, c, c * c, a * c], axis=1))], formula)

    def _estimate(self, responses: Responses) -> dict[str, Any]:
        estimator, (a, c) = self._statistic(responses), self._pairs(responses)
        if self.nboot:
            summary = self._bootstrap(estimator)
        else:  # the asymptotic variance of Janon et al.; `a` is centred already
            index, n = estimator.estimate(), len(a)
            influence = a * c - (index if self.order else 1 - index) * (a * a + c * c) / 2
            error = influence.std(axis=0, ddof=1)[None] / a.var(axis=0, ddof=1) / np.sqrt(n - 1)
            index, half = index.round(6), (normal_quantile(self.conf) * error).round(6)
            bounds = {"min. c.i.": index - half, "max. c.i.": index + half}
            columns = {"original": index, "std. error": error.round(6), **bounds}
            summary = Summary(columns, f"{percent(self.conf)}, asymptotic normal")
        return {**self._tabulate(summary, responses), **responses.moments(a[:, 0].var(axis=0))}

    def _preamble(self) -> list[str]:
        variances = " ".join(format_numbers([V])[0] for V in np.ravel(self.V).tolist())
        return [*super()._preamble(), "", f"Model variance: {variances} ", "", ""]


def sobolEff(
    model: Any = None,
    X1: Any = None,
    X2: Any = None,
    order: int = 1,
    nboot: int = 0,
    conf: float = 0.95,
    *,
    rng: check.Seed = None,
    **model_args: Any,
) -> Study:
    """Sobol' indices of independent inputs by Janon's estimator, as in R.

    `X1` and `X2` are two independent `(n, d)` samples. `order` is 1 for first-order indices or 0
    for totals, at `n (d + 1)` model runs, or 2 for the closed indices of all pairs, at
    `n (d (d - 1) / 2 + 1)`. The interval is asymptotic and rounded to six decimals, or with `nboot`
    the basic bootstrap. Returns a study with the table `S` and the variance `V`.

    References
    ----------
    Janon, Klein, Lagnoux, Nodet and Prieur (2014), ESAIM: Probability and Statistics 18, 342-364.

    Examples
    --------
    >>> X1, X2 = np.random.default_rng(0).normal(size=(2, 50_000, 2))
    >>> ps.sobolEff(lambda X: X[:, 0] + 2 * X[:, 1], X1, X2).S["original"].round(1).tolist()
    [0.2, 0.8]
    """
    runner = as_model(model, model_args)
    names, fields = two_samples(X1, X2, nboot, conf, rng)
    d, order = len(names), check.count("order", order, 0)
    if order > min(d, 2):
        raise ValueError(
            f"`order` must be 0 (totals), 1, or 2 with two inputs or more, not {order}."
        )
    swapped, rows = np.eye(d, dtype=bool) ^ bool(order), names
    if order == 2:
        pairs = list(itertools.combinations(range(d), 2))
        swapped = np.array([swapped[i] & swapped[j] for i, j in pairs])
        plain = names == check.labels("X1", None, d) and d < 100
        rows = [f"X{i + 1}{j + 1}" if plain else f"{names[i]}:{names[j]}" for i, j in pairs]
    X = hybrids(fields["X1"], fields["X2"], np.vstack([np.zeros(d, dtype=bool), swapped]))
    call = describe_call("sobolEff", model, order=order, nboot=fields["nboot"] or None)
    study = EfficientStudy(X, names, rows, call=call, model=model, order=order, **fields)
    return study._start(runner, model_args)
