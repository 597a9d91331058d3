"""`sobolrt`: full and independent Sobol' indices by Rosenblatt transforms (paper, section 2)."""

from typing import Any

import numpy as np

from .. import _checks as check
from .._arrays import Array
from ..inputs._law import as_inputs
from ..inputs._points import FEWEST_SCRAMBLINGS, balanced_split, sobol_scores
from ..inputs._sampler import Sampler
from ..intervals._bootstrap import bootstrap_summary, draw_picks, replicate
from ..intervals._delta import clt_summary, scrambling_summary
from ..intervals._statistic import Rows, Statistic
from ..models._model import as_model, design_generator
from ..results._responses import Responses
from ..results._study import Study, describe_call
from ._pick_freeze import ESTIMATORS, features, moments

TITLES = {
    "S_full": ("Full first order indices:", "Full first-order"),
    "T_full": ("Full total indices:", "Full total"),
    "S_ind": ("Independent first order indices:", "Independent first-order"),
    "T_ind": ("Independent total indices:", "Independent total"),
}


class RosenblattStudy(Study, kind="sobolrt"):
    _titles = TITLES

    def _statistic(self, y: Array) -> Statistic:
        p, N = len(self._free), self.N
        A, B, first, last = y.reshape(p, 4, N, -1).transpose(1, 2, 0, 3)
        rows = features(B, A, np.concatenate([first, last], axis=1))
        if self.sampling == "qmc":
            rows = np.stack([part.mean(axis=0) for part in np.array_split(rows, _scramblings(N))])

        def formula(means: Array) -> Array:
            S, T = ESTIMATORS[self.estimator](moments(means, p), N, 0.0)
            # The ordering that starts with input i ends with input i - 1.
            independent = [np.roll(index[..., p:, :], -1, axis=-2) for index in (S, T)]
            return np.stack([S[..., :p, :], T[..., :p, :], *independent], axis=-3)

        return Statistic([Rows(rows)], formula)

    def _estimate(self, responses: Responses) -> dict[str, Any]:
        estimator, draws = self._statistic(responses.scaled), None
        if self.nboot:
            draws = replicate(estimator, draw_picks(estimator, self.nboot, self._seed))
        if draws is not None and self.ci == "bootstrap":
            summary = bootstrap_summary(estimator.estimate(), draws, self.conf, "basic")
        else:
            summarise = clt_summary if self.sampling == "mc" else scrambling_summary
            summary = summarise(estimator, self.conf)
        summary.replicates = draws
        V = responses.scaled.var(axis=0, ddof=1)
        return {**self._tabulate(summary, responses), **responses.moments(V)}


def sobolrt(
    model: Any = None,
    distribution: Any = None,
    N: int | None = None,
    estimator: str = "janon",
    nboot: int = 0,
    conf: float = 0.95,
    colnames: Any = None,
    *,
    ci: str | None = None,
    sampling: str = "mc",
    rng: check.Seed = None,
    **model_args: Any,
) -> Study:
    """Full and independent Sobol' indices of dependent inputs, for `4 d N` model runs.

    For each circular ordering, `X` holds `N` rows of each of A, B, B with the first column of A,
    and B with the last column of A, mapped by that ordering's inverse Rosenblatt transform.

    Parameters
    ----------
    model, distribution, nboot, conf, colnames, rng
        As in `shapleyPermEx`.
    N : int
    estimator : "janon", "mara", "jansen", "martinez", "sobol2002" or "sobol2007"
        All work on centred responses.
    ci : "clt" or "bootstrap"
        The delta method (the default without `nboot`), or the basic bootstrap, as in R's Sobol'
        functions.
    sampling : "mc" or "qmc"
        With "qmc", the points are 8 to 15 independent scramblings of Sobol' points, which give
        the intervals; a power of 2 is the best `N`.

    Returns
    -------
    Study with the tables `S_full`, `T_full`, `S_ind` and `T_ind`.

    References
    ----------
    Mara, Tarantola and Annoni (2015), Environmental Modelling & Software 72, 173-183.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> study = ps.sobolrt(case.model, case.inputs, N=8192, sampling="qmc", rng=0)
    >>> study.S_full["original"].round(2).tolist()
    [0.1, 0.82, 0.88]
    """
    runner = as_model(model, model_args)
    study = rosenblatt_study(
        model, distribution, N, estimator, nboot, conf, colnames, ci, sampling,
        design_generator(rng, runner),
    )  # fmt: skip
    return study._start(runner, model_args)


def rosenblatt_study(
    model: Any, distribution: Any, N: Any, estimator: Any, nboot: Any, conf: Any, colnames: Any,
    ci: Any, sampling: Any, rng: np.random.Generator,
) -> RosenblattStudy:  # fmt: skip
    """Check every argument, then build the design."""
    law, sampling = as_inputs(distribution), check.choice("sampling", sampling, ["mc", "qmc"])
    N = check.count("N", N, 2 if sampling == "mc" else FEWEST_SCRAMBLINGS)
    estimator = check.choice("estimator", estimator, ESTIMATORS)
    nboot, conf = check.bootstrap_size(nboot), check.share("conf", conf)
    ci = check.interval_kind(ci, nboot, ["clt", "bootstrap"])
    names = check.labels("colnames", law.names if colnames is None else colnames, law.d)
    if nboot and sampling == "qmc":
        raise ValueError(
            "`nboot` cannot be used with `sampling` 'qmc', whose rows are not independent. "
            "Leave it out: the intervals come from independent scramblings."
        )
    settings = {"N": N, "estimator": estimator, "sampling": sampling}
    return RosenblattStudy(
        _design(law._sampler, N, sampling, rng), names,
        call=describe_call("sobolrt", model, **settings, nboot=nboot or None),
        model=model, distribution=law, d=law.d, **settings, nboot=nboot, conf=conf, ci=ci,
        _free=law._sampler.free, _seed=check.new_seed(rng),
    )  # fmt: skip


def _scramblings(N: int) -> int:
    count, points = balanced_split(N)
    return count if count * points == N else FEWEST_SCRAMBLINGS


def _design(sampler: Sampler, N: int, sampling: str, rng: np.random.Generator) -> Array:
    p = sampler.p
    if sampling == "mc":
        base = rng.standard_normal((N, 2 * p))
    else:
        sizes = map(len, np.array_split(np.arange(N), _scramblings(N)))
        base = np.vstack([sobol_scores(size, 2 * p, check.new_seed(rng)) for size in sizes])
    A, B = base[:, 0::2], base[:, 1::2]
    by_place = np.stack([A, B, B, B])
    by_place[2, :, 0], by_place[3, :, -1] = A[:, 0], A[:, -1]
    e = np.stack([np.roll(by_place.reshape(-1, p), start, axis=1) for start in range(p)])
    rank = (np.arange(p) - np.arange(p)[:, None]) % p
    return sampler.with_fixed(sampler.draw(e, rank).reshape(-1, p))
