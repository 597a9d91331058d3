"""`km`: a kriging model with DiceKriging's kernels and parameters, or with its own choice."""

from typing import TYPE_CHECKING, Any, Literal, Self, overload

import numpy as np
from scipy.spatial import KDTree

from ... import _checks as check
from ..._arrays import Array, chunks
from ..._memory import require_room
from ..._types import Count, FilePath, Numbers, Seed
from ...display._plots import predicted_against_observed
from ...files import _archive as archive
from ...inputs._labels import has_labels, labelled, numbered
from ...inputs._law import LawLike
from ...inputs._margins import Margin
from ...models._responses import Responses, squeezed, varies
from ._arguments import (
    design_and_margins,
    known_noise,
    live_outputs,
    merge_repeats,
    per_item,
    require_floats,
    responses_to,
)
from ._fitting import Settings, fitted_processes
from ._kernel import SMOOTHNESS
from ._outputs import Mix, reduced
from ._paths import draw_paths
from ._process import Process
from ._trend import TRENDS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_PARAMETERS = (
    "trend",
    "coef_trend",
    "covtype",
    "coef_cov",
    "coef_var",
    "jitter",
    "nugget",
    "noise_var",
)


class km:
    """Universal kriging of `(n,)` or `(n, k)` responses to an `(n, d)` design. It runs no model.

    Parameters
    ----------
    trend : "constant", "linear", "quadratic" or "auto"
        The quadratic has all squares and products. "auto" chooses by cross-validation.
    covtype : "matern5_2", "matern3_2", "gauss", "exp" or "auto"
        The kernel, a product of one-dimensional ones as in DiceKriging. "auto" chooses by
        cross-validation, and estimates a nugget for what no smooth kernel can follow.
    distribution : the inputs' law
        With it, each input is modelled through its value, its normal score or a blend of both.
        With it or with "auto", the kernel is a function of one distance, which may also count a
        few fitted directions; the ranges and the trend are then in standardised coordinates.
    coef_cov : (d,) ranges, in the inputs' units
        By default by maximum likelihood, from several starts that `rng` seeds.
    coef_var : float
        The process variance; by default by restricted likelihood.
    nugget : float, or "estimate"
        The variance of a white noise that is part of the output: predictions pass through the
        data, and include it elsewhere.
    noise_var : float or (n,)
        Known variances of the observations' errors: predictions smooth the data.
    progress : bool
        By default, a bar appears on long work at a terminal or in a notebook.

    Attributes
    ----------
    The arguments as fitted; `names`; `coef_trend`, for the terms 1, x_i, then x_i x_j with i <= j;
    and `jitter`, a variance added to the data's only where their matrix is numerically singular.
    With several `outputs`, each parameter is a list over `components`: a `km` for each output, or
    for each principal component of many. Predictions and paths then gain a last axis.

    Examples
    --------
    >>> case = ps.testmodels.flood()
    >>> X = ps.lhs(case.inputs, 60, rng=0)
    >>> ps.km(X, case.model(X), rng=0).Q2() > 0.99
    True
    """

    design: Array
    components: list["km"] | None
    outputs: list[str] | None
    _mix: Mix | None

    def __init__(
        self,
        design: Numbers,
        response: Numbers,
        trend: str = "constant",
        covtype: str = "matern5_2",
        *,
        coef_cov: Numbers | None = None,
        coef_var: float | None = None,
        nugget: float | str | None = None,
        noise_var: Numbers | None = None,
        rng: Seed = None,
        distribution: LawLike | None = None,
        progress: bool | None = None,
    ) -> None:
        X, names, margins = design_and_margins(design, distribution)
        y, outputs = responses_to("response", response, design, X, names)
        check.choice("trend", trend, [*TRENDS, "auto"])
        check.choice("covtype", covtype, [*SMOOTHNESS, "auto"])
        ranges = None if coef_cov is None else per_item("coef_cov", coef_cov, len(names), "input")
        if ranges is not None and not ranges.all():
            raise ValueError("`coef_cov` holds a range of 0; ranges must be positive.")
        variance = None if coef_var is None else check.positive("coef_var", coef_var)
        noise, find_nugget = known_noise(nugget, noise_var, len(y))
        chooses = "auto" in (trend, covtype) or has_labels(margins)
        given = ranges is not None or variance is not None
        if chooses and given:
            raise ValueError(
                "With 'auto' or with categories, `coef_cov` and `coef_var` are fitted: leave them "
                "out."
            )
        searched = margins if chooses or (distribution is not None and not given) else None
        settings = Settings(trend, covtype, noise, find_nugget, searched, ranges, variance)
        live, random = live_outputs(y, outputs), check.generator(rng)
        self._fit(X, y, live, names, outputs, settings, noise_var is None, random, progress)

    def _fit(
        self, X: Array, y: Array, live: Array, names: list[str], outputs: list[str],
        settings: Settings, in_output: bool, rng: np.random.Generator, progress: bool | None,
    ) -> None:  # fmt: skip
        """`in_output` says whether any noise is part of the output, or the observations' error."""
        X, y, settings.noise, settings.find_nugget = merge_repeats(
            X, y, settings.noise, settings.find_nugget
        )
        # A variance that the user gave is in the outputs' unit, which a component has not.
        components, mix = reduced(y, live, not settings.noise.any() and settings.variance is None)
        mixed = components.shape[1] < live.sum()
        processes = fitted_processes(X, components, mixed, settings, rng, progress)
        nuggets = [float(one.noise[0] * one.variance) if in_output else None for one in processes]
        if len(outputs) == 1:
            self._adopt(processes[0], names, nuggets[0])
        else:
            self.components = [km._of(one, names, own) for one, own in zip(processes, nuggets)]
            self.names, self.response, self.outputs = names, y, outputs
            self.design = self.components[0].design
            self._process, self._mix = processes[0], mix
            for name in _PARAMETERS:
                setattr(self, name, [getattr(one, name) for one in self.components])
        self._noisy = bool(settings.find_nugget or settings.noise.any())

    def _adopt(self, process: Process, names: list[str], nugget: float | None) -> None:
        """`nugget` is None when the process's noise is the observations' error."""
        self._process, self.names, self.nugget = process, names, nugget or None
        self.design = labelled(process.design, names, margins_in(self))
        self.response = process.response
        self.trend, self.coef_trend = process.trend.name, process.trend.unscaled(process.beta)
        self.covtype, self.coef_cov = process.kernel.covtype, process.kernel.ranges[: len(names)]
        self.coef_var, self.jitter = process.variance, process.jitter * process.variance
        self.noise_var = process.noise * process.variance if nugget is None else None
        self.components = self.outputs = self._mix = None
        self._noisy = bool(process.noise.any())

    @classmethod
    def _of(cls, process: Process, names: list[str], nugget: float | None = None) -> Self:
        model = cls.__new__(cls)
        model._adopt(process, names, nugget)
        return model

    @property
    def feature_names_in_(self) -> list[str]:
        """The inputs' names, under the attribute by which estimators align a fitted model."""
        return self.names

    @overload
    def predict(
        self, X: Numbers, return_std: Literal[False] = ..., return_cov: Literal[False] = ...
    ) -> Array: ...

    @overload
    def predict(
        self, X: Numbers, return_std: bool = ..., return_cov: bool = ...
    ) -> tuple[Array, ...]: ...

    def predict(
        self, X: Numbers, return_std: bool = False, return_cov: bool = False
    ) -> Array | tuple[Array, ...]:
        """The `(n,)` kriging mean at `(n, d)` points, then their sd and covariance if asked for.

        Both count the uncertainty of the trend.

        Examples
        --------
        >>> model = ps.km([0, 1, 2, 3], [0, 1, 4, 9], coef_cov=2.0)
        >>> model.predict([2], return_std=True)
        (array([4.]), array([0.]))
        """
        points, process = numbered("X", X, self.names, margins_in(self)), self._process
        if self.components and self._mix:
            parts = [one.predict(X, True, return_cov) for one in self.components]
            means, sds, *covariances = map(list, zip(*parts))
            sd = np.sqrt(self._mix.variances([sd**2 for sd in sds]) + self._mix.left)
            found = [
                self._mix.values(means),
                *[sd][:return_std],
                *map(self._mix.variances, covariances),
            ]
            return tuple(found) if len(found) > 1 else found[0]
        mean, variance = np.empty(len(points)), np.empty(len(points))
        for rows in chunks(len(points), len(self.design), 2**20):
            terms = process.terms(points[rows])
            mean[rows], variance[rows] = terms.mean, terms.variance()
        known, values = self._observed(points)
        mean[known], nugget = values, self.nugget or 0.0
        results = [mean]
        if return_std:
            results.append(np.sqrt(self.coef_var * variance + nugget) * ~known)
        if return_cov:
            what = f"The covariance of {len(points):,} points"
            require_room(what, 4 * len(points) ** 2, "Ask for `return_std`, or use `simulate`.")
            terms = process.terms(points)
            covariance = self.coef_var * process.covariance(terms, terms)
            results.append((covariance + nugget * np.eye(len(points))) * np.outer(~known, ~known))
        return tuple(results) if len(results) > 1 else mean

    def simulate(self, X: Numbers, nsim: Count = 1, rng: Seed = None) -> Array:
        """`(n, nsim)` conditional paths at `(n, d)` points, in time and memory linear in `n`.

        They have the mean and the variance that `predict` gives. Up to 1,200 points their
        covariance is exact too.

        Examples
        --------
        >>> model = ps.km([0, 1, 2, 3], [0, 1, 4, 9], coef_cov=2.0)
        >>> model.simulate([2, 2.5], nsim=3, rng=0)[0]
        array([4., 4., 4.])
        """
        points, random = numbered("X", X, self.names, margins_in(self)), check.generator(rng)
        if self.components and self._mix:
            return self._mix.values([one.simulate(X, nsim, random) for one in self.components])
        paths = draw_paths(self._process, points, check.count("nsim", nsim), random)
        if self.nugget:
            paths += np.sqrt(self.nugget) * random.standard_normal(paths.shape)
        known, values = self._observed(points)
        paths[known] = values[:, None]
        return paths

    def Q2(self, X: Numbers | None = None, y: Numbers | None = None) -> float | Array:
        """One minus the mean squared error over the variance: leave-one-out, or on a test sample.

        With several outputs it is an array.

        Examples
        --------
        >>> ps.km([0, 1, 2, 3], [1, 3, 5, 7], "linear").Q2([4, 5], [9, 11])
        1.0
        """
        observed, predicted = self._compared(X, y)
        variance = np.where(varies(observed), observed.var(axis=0), np.nan)
        shares = 1 - np.mean((observed - predicted) ** 2, axis=0) / variance
        return shares if self.outputs else float(shares)

    def plot(
        self, X: Numbers | None = None, y: Numbers | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw predicted against observed responses: leave-one-out, or on a test sample.

        Examples
        --------
        >>> ps.km([0, 1, 2, 3], [0, 1, 4, 9], rng=0).plot().get_xlabel()
        'Observed'
        """
        source = "leave-one-out" if X is None else "test sample"
        least = "Least " * bool(self.outputs)
        title = f"{least}Q² = {np.nanmin(self.Q2(X, y)):.4f} ({source})"
        return predicted_against_observed(*fit_of(self, X, y), title, bool(self.outputs), ax)

    def save(self, path: FilePath) -> None:
        """Write the model to a file that `load` opens.

        Examples
        --------
        >>> ps.km([0, 1, 2, 3], [0, 1, 4, 9], coef_cov=2.0).save(folder / "km.psz")
        >>> ps.load(folder / "km.psz").coef_cov
        array([2.])
        """
        archive.save(path, self)

    def __repr__(self) -> str:
        if self.components and self.outputs:
            return (
                f"Kriging model of {len(self.design)} runs: {len(self.outputs)} outputs from "
                f"{len(self.components)} components\n"
                f"Least leave-one-out Q2: {np.nanmin(self.Q2()):.4f}"
            )
        ranges = ", ".join(f"{name}: {r:.4g}" for name, r in zip(self.names, self.coef_cov))
        extras = {"Nugget": self.nugget, "Jitter, as the matrix is singular": self.jitter}
        kernel = f"radial {self.covtype}" if self._process.kernel.radial else self.covtype
        lines = [
            f"Kriging model of {len(self.design)} runs: {self.trend} trend, {kernel} kernel",
            f"Ranges: {ranges}",
            *([] if self._process.warp is None else [self._process.warp.described(self.names)]),
            f"Variance: {self.coef_var:.4g}",
            *(f"{label}: {value:.4g}" for label, value in extras.items() if value),
            f"Leave-one-out Q2: {self.Q2():.4f}",
        ]
        return "\n".join(lines)

    def _compared(self, X: Any, y: Any) -> tuple[Array, Array]:
        if X is None and y is None:
            processes, mix = processes_of(self)
            return self.response, squeezed(mix.values([one.leave_one_out() for one in processes]))
        points = numbered("X", X, self.names, margins_in(self))
        observed, outputs = responses_to("y", y, X, points, self.names)
        observed = observed[:, check.alignment("y", outputs, self.outputs or outputs[:1])]
        live_outputs(observed, self.outputs or ["y"])
        return squeezed(observed), self.predict(X)

    def _observed(self, points: Array) -> tuple[Array, Array]:
        """Which points were observed without error, and the response there."""
        exact = np.ones(len(self.design), bool) if self.noise_var is None else self.noise_var == 0
        sites, which = np.unique(self._process.design[exact], axis=0, return_inverse=True)
        means = np.bincount(which.ravel(), self.response[exact]) / np.bincount(which.ravel())
        distance, site = KDTree(sites).query(points, p=np.inf, distance_upper_bound=1e-300)
        return distance == 0, means[site[distance == 0]]


def process_of(model: km) -> Process:
    if model.outputs:
        raise ValueError(
            f"`model` has {len(model.outputs)} outputs, and this takes one. Give it one of the "
            "model's `components`, or use `shapleyGP` without `Nv` and `No`."
        )
    return model._process


def processes_of(model: km) -> tuple[list[Process], Mix]:
    if model.components and model._mix:
        return [one._process for one in model.components], model._mix
    return [model._process], Mix(np.zeros(1), np.ones((1, 1)), np.zeros(1))


def margins_in(model: km) -> list[Margin]:
    """Those through which it sees its inputs; none if it takes them as they are."""
    return [] if model._process.warp is None else model._process.warp.margins


def numbers_of(model: km) -> Array:
    """Its design, with numbers for labels."""
    return model._process.design


def is_noisy(model: km) -> bool:
    """Whether its nugget stands for noise, and not for what the kernel fails to follow."""
    return model._noisy


def fit_of(model: km, X: Any = None, y: Any = None) -> tuple[Array, Array]:
    """Observed and predicted responses; several outputs are standardised and pooled."""
    observed, predicted = model._compared(X, y)
    if model.outputs:
        live = varies(observed)
        centre, unit = observed.mean(axis=0)[live], observed.std(axis=0)[live]
        observed, predicted = (
            np.ravel((a[:, live] - centre) / unit) for a in (observed, predicted)
        )
    return observed, predicted


def chosen_km(
    X: Array, responses: Responses, names: list[str], margins: list[Margin], noisy: bool,
    progress: bool | None,
) -> km:  # fmt: skip
    """With "auto" for the trend and the kernel."""
    model, settings = km.__new__(km), Settings("auto", "auto", np.zeros(len(X)), noisy, margins)
    y, rng = responses.given.reshape(len(X), -1), np.random.default_rng(0)
    require_floats(y[:, responses.live])
    model._fit(X, y, responses.live, names, responses.outputs, settings, True, rng, progress)
    return model
