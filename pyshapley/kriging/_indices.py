"""The estimators run over kriging paths, with both errors apart (paper, algorithm 3)."""

from typing import Any, Self

import numpy as np

from .. import _checks as check
from .._arrays import Array, chunks
from .._messages import warn
from ..inputs._law import as_inputs
from ..intervals._bootstrap import bootstrap_summary, draw_picks, replicate
from ..intervals._summary import percent
from ..results import _plots as plots
from ..results._responses import Responses
from ..results._study import Study, describe_call
from ..shapley._permutation import PermutationStudy, permutation_study
from ..shapley._permutation_design import MAX_RUNS
from ..sobol._rosenblatt import RosenblattStudy, rosenblatt_study
from ._foreign import as_km
from ._km import km
from ._paths import draw_paths

_POOR_Q2 = 0.9


class PathStudy(Study):
    """Another method's design and statistic, with kriging paths for responses."""

    _transient = ("distribution",)  # the kriging model is data, so it is stored
    _more_samples: str

    @classmethod
    def _over(cls, design: Study, model: km, nsim: int, call: str, progress: Any) -> Self:
        study = cls.__new__(cls)
        vars(study).update(vars(design), model=model, nsim=nsim, call=call, Q2=model.Q2())
        if study.Q2 < _POOR_Q2:
            warn(
                f"The kriging model predicts poorly (leave-one-out Q2 = {study.Q2:.3f}), so the "
                "indices and their intervals may be wrong. Add model runs to its design."
            )
        mean, paths = study._paths(progress)
        responses = Responses(mean[:, None], ["Y1"], study._reference)
        paths -= responses.centre
        paths /= responses.unit
        vars(study).update(study._over_paths(paths, responses), y=mean, _told=True)
        return study

    def _paths(self, progress: bool | None = False) -> tuple[Array, Array]:
        """The kriging mean and the paths. A nugget is no input's doing, so it is left out."""
        points = self.X[:, check.alignment("distribution", self.colnames, self.model.names)]
        rng = np.random.default_rng([self._seed, 1])
        paths = draw_paths(self.model._process, points, self.nsim, rng, progress)
        return self.model.predict(points), paths

    def _over_paths(self, paths: Array, responses: Responses) -> dict[str, Any]:
        parts = []
        for batch in chunks(self.nsim, len(paths), 2**25):
            estimator = self._statistic(paths[:, batch])
            resampled = replicate(estimator, draw_picks(estimator, self.nboot - 1, self._seed))
            parts.append(np.concatenate([estimator.estimate()[None], resampled]))
        # (nsim, nboot, tables, inputs, 1); the first draw of each path is the sample itself.
        draws = np.moveaxis(np.concatenate(parts, axis=-1), -1, 0)[..., None]
        flat = draws.reshape(-1, *draws.shape[2:])
        summary = bootstrap_summary(draws[:, 0].mean(axis=0), flat, self.conf, "percentile")
        summary.columns["varPG"] = draws.var(axis=0, ddof=1).mean(axis=0)
        summary.columns["varMC"] = draws.var(axis=1, ddof=1).mean(axis=0)
        summary.interval = (
            f"{percent(self.conf)}, percentiles of {self.nsim} kriging paths by {self.nboot} "
            "bootstrap draws"
        )
        summary.replicates = draws
        V = np.mean([path.var(ddof=1) for path in paths[self._reference].T], keepdims=True)
        return {**self._tabulate(summary, responses), **responses.moments(V)}

    def _finish(self, y: Array, outputs: list[str] | None) -> None:
        raise TypeError(
            "A kriging study takes no responses: its design was run on the surrogate. To use new "
            "model runs, fit a new `km` to them."
        )

    def _preamble(self) -> list[str]:
        return [
            f"Model runs: {len(self.model.design)} ",
            f"Kriging paths: {self.nsim} on {len(self.X)} points; leave-one-out Q2: {self.Q2:.4f}",
        ]

    def _notes(self) -> list[str]:
        tables = [self.Shapley] if "Shapley" in self else list(self._tables().values())
        metamodel, sampling = (sum(t[part].sum() for t in tables) for part in ("varPG", "varMC"))
        share = max(metamodel, sampling) / (metamodel + sampling or 1)
        verdict = f"The Monte Carlo error dominates ({share:.0%}): raise {self._more_samples}"
        if metamodel > sampling:
            verdict = f"The metamodel error dominates ({share:.0%}): add model runs to the design"
        return [f"{verdict}.", *super()._notes()]

    def _plots(self) -> dict[str, plots.Plot]:
        fit: plots.Plot = lambda _, ax: self.model.plot(ax=ax)  # noqa: E731
        return {**super()._plots(), "errors": plots.errors, "fit": fit}


class ShapleyPathStudy(PathStudy, PermutationStudy, kind="shapleyGP"):
    @property
    def _more_samples(self) -> str:  # type: ignore[override]
        return f"Nv and {'No' if self._exact else 'm'}, which costs no model run"


class RosenblattPathStudy(PathStudy, RosenblattStudy, kind="sobolrtGP"):
    _more_samples = "N, which costs no model run"


def shapleyGP(
    model: Any,
    distribution: Any,
    Nv: int,
    No: int,
    Ni: int = 3,
    m: int | None = None,
    nsim: int = 100,
    nboot: int = 100,
    conf: float = 0.95,
    *,
    rng: check.Seed = None,
    progress: bool | None = None,
    max_runs: int = MAX_RUNS,
) -> Study:
    """Shapley effects of a kriging model, with intervals that count both of its errors.

    It runs no model: the design of `shapleyPermEx` (`m` is None) or `shapleyPermRand` is
    evaluated on `nsim` conditional paths, which take `8 nsim` bytes a point.

    Parameters
    ----------
    model : `km`, fitted GaussianProcessRegressor, or OpenTURNS Gaussian-process result
    distribution, Nv, No, Ni, m, conf, rng, max_runs
        As in `shapleyPermEx` and `shapleyPermRand`.
    nsim, nboot : int
        Paths, and bootstrap draws; the draws use the same rows on every path.
    progress : bool
        By default, a bar appears on long work at a terminal or in a notebook.

    Returns
    -------
    Study with `Q2`, `(nsim, nboot, d)` `replicates`, and the tables of `shapleyPermEx`. In them
    `original` is the mean over paths, and the intervals are percentiles of all replicates.
    `varPG` is the variance across paths and `varMC` across draws, each averaged over the other.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> X = ps.lhs(case.inputs, 20, rng=0)
    >>> study = ps.shapleyGP(ps.km(X, case.model(X), rng=0), case.inputs, 1000, 100, rng=0)
    >>> study.replicates["Shapley"].shape
    (100, 100, 3)
    """
    surrogate, law, nsim, nboot = _checked(model, distribution, nsim, nboot)
    design = permutation_study(
        None, None, None, None, Nv, No, Ni, _names(surrogate, law), law, nboot, conf, None,
        check.generator(rng), exact=m is None, m=m, max_runs=max_runs,
    )  # fmt: skip
    call = describe_call("shapleyGP", model, Nv=Nv, No=No, Ni=Ni, m=m, nsim=nsim, nboot=nboot)
    return ShapleyPathStudy._over(design, surrogate, nsim, call, progress)


def sobolrtGP(
    model: Any,
    distribution: Any,
    N: int,
    estimator: str = "janon",
    nsim: int = 100,
    nboot: int = 100,
    conf: float = 0.95,
    *,
    rng: check.Seed = None,
    progress: bool | None = None,
) -> Study:
    """Full and independent Sobol' indices of a kriging model, with both of its errors.

    It runs no model: the `4 d N` points of `sobolrt` are evaluated on `nsim` conditional paths.
    The tables are those of `sobolrt`, with the columns and `replicates` that `shapleyGP` describes.

    Examples
    --------
    >>> case = ps.testmodels.linear()
    >>> X = ps.lhs(case.inputs, 20, rng=0)
    >>> study = ps.sobolrtGP(ps.km(X, case.model(X), rng=0), case.inputs, 300, rng=0)
    >>> list(study.T_ind.columns[-2:])
    ['varPG', 'varMC']
    """
    surrogate, law, nsim, nboot = _checked(model, distribution, nsim, nboot)
    design = rosenblatt_study(
        None,
        law,
        N,
        estimator,
        nboot,
        conf,
        _names(surrogate, law),
        None,
        "mc",
        check.generator(rng),
    )
    call = describe_call("sobolrtGP", model, N=N, estimator=estimator, nsim=nsim, nboot=nboot)
    return RosenblattPathStudy._over(design, surrogate, nsim, call, progress)


def _checked(model: Any, distribution: Any, nsim: Any, nboot: Any) -> tuple[km, Any, int, int]:
    surrogate, law = as_km(model), as_inputs(distribution)
    if law.d != len(surrogate.names):
        raise ValueError(
            f"`distribution` has {law.d} inputs, but `model` was fitted on {len(surrogate.names)}."
        )
    where = check.alignment("model", surrogate.names, law.names)
    unseen = [law.names[i] for i in law._sampler.free if not np.ptp(surrogate.design[:, where[i]])]
    if unseen:
        raise ValueError(
            f"The input '{unseen[0]}' varies in `distribution` but not in the design of `model`, "
            "so its effect is unknown. Fix it, or vary it in the design."
        )
    why = "a variance needs two draws"
    return surrogate, law, check.count("nsim", nsim, 2, why), check.count("nboot", nboot, 2, why)


def _names(surrogate: km, law: Any) -> list[str]:
    """The law's names, unless only the model has any."""
    unnamed = law.names == check.labels("names", None, law.d)
    return surrogate.names if unnamed and set(surrogate.names) != set(law.names) else law.names
