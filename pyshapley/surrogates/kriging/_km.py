"""`km`: a kriging model with DiceKriging's kernels and parameters."""

from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, Literal, Self, overload

import numpy as np
from scipy.spatial import KDTree

from ... import _checks as check
from ..._arrays import Array, chunks
from ..._memory import require_room
from ..._messages import listing, warn
from ..._tables import in_order_of
from ..._threads import serial_blas
from ..._types import Count, FilePath, Numbers, Seed
from ...display._plots import COLOURS, new_axes
from ...files import _archive as archive
from ...models._responses import Responses, as_responses, require_finite
from ._kernel import SMOOTHNESS, Kernel
from ._likelihood import fit_parameters
from ._paths import draw_paths
from ._process import Process, require_runs
from ._trend import TRENDS, Trend

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class km:
    """Universal kriging of the `(n,)` responses to an `(n, d)` design. It runs no model.

    Parameters
    ----------
    trend : "constant", "linear" or "quadratic"
        The quadratic has all squares and products.
    covtype : "matern5_2", "matern3_2", "gauss" or "exp"
        The kernel, a product of one-dimensional ones as in DiceKriging.
    coef_cov : (d,) ranges, in the inputs' units
        By default by maximum likelihood, from several starts that `rng` seeds.
    coef_var : float
        The process variance; by default by restricted likelihood.
    nugget : float, or "estimate"
        The variance of a white noise that is part of the output: predictions pass through the
        data, and include it elsewhere.
    noise_var : float or (n,)
        Known variances of the observations' errors: predictions smooth the data.

    Attributes
    ----------
    The arguments as fitted; `names`; `coef_trend`, for the terms 1, x_i, then x_i x_j with i <= j;
    and `jitter`, a variance added to the data's only where their matrix is numerically singular.

    Examples
    --------
    >>> case = ps.testmodels.flood()
    >>> X = ps.lhs(case.inputs, 60, rng=0)
    >>> ps.km(X, case.model(X), rng=0).Q2() > 0.99
    True
    """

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
    ) -> None:
        X, names = check.sample("design", design, rows=2)
        response = in_order_of(design, response, "response")
        y, random = _one_response("response", response, X, names), check.generator(rng)
        Responses(y[:, None], ["response"], slice(None))  # refuses a constant
        if not 1e-140 < np.ptp(y) < 1e140:
            raise ValueError("`response` has a variance that no float can hold: change its unit.")
        check.choice("trend", trend, TRENDS)
        check.choice("covtype", covtype, SMOOTHNESS)
        ranges = None if coef_cov is None else _per_item("coef_cov", coef_cov, len(names), "input")
        if ranges is not None and not ranges.all():
            raise ValueError("`coef_cov` holds a range of 0; ranges must be positive.")
        variance = None if coef_var is None else check.positive("coef_var", coef_var)
        noise, find_nugget = _noise(nugget, noise_var, len(y))
        X, y, noise, find_nugget = _merge_repeats(X, y, noise, find_nugget)
        require_runs(len(X))
        terms = Trend(trend, X)
        if len(terms.kept) >= len(X) - 1 and trend != "constant":
            raise ValueError(
                f"`design` has {len(X)} distinct points, too few for a {trend} `trend` in "
                f"{len(names)} inputs. Add runs, or use a simpler trend."
            )
        with serial_blas() if len(X) < 1000 else nullcontext():
            ranges, variance, share = fit_parameters(
                X, y, terms(X), covtype, ranges, variance, noise, find_nugget, random
            )
        relative = share + noise / (variance or 1)
        process = Process(X, y, Kernel(covtype, ranges), terms, variance, relative)
        self._adopt(process, names, float(relative[0] * variance) if noise_var is None else None)

    def _adopt(self, process: Process, names: list[str], nugget: float | None) -> None:
        """`nugget` is None when the process's noise is the observations' error."""
        self._process, self.names, self.nugget = process, names, nugget or None
        self.design, self.response = process.design, process.response
        self.trend, self.coef_trend = process.trend.name, process.trend.unscaled(process.beta)
        self.covtype, self.coef_cov = process.kernel.covtype, process.kernel.ranges
        self.coef_var, self.jitter = process.variance, process.jitter * process.variance
        self.noise_var = process.noise * process.variance if nugget is None else None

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
        points, process = check.points("X", X, self.names), self._process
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
        points, random = check.points("X", X, self.names), check.generator(rng)
        paths = draw_paths(self._process, points, check.count("nsim", nsim), random)
        if self.nugget:
            paths += np.sqrt(self.nugget) * random.standard_normal(paths.shape)
        known, values = self._observed(points)
        paths[known] = values[:, None]
        return paths

    def Q2(self, X: Numbers | None = None, y: Numbers | None = None) -> float:
        """One minus the mean squared error over the variance: leave-one-out, or on a test sample.

        Examples
        --------
        >>> ps.km([0, 1, 2, 3], [1, 3, 5, 7], "linear").Q2([4, 5], [9, 11])
        1.0
        """
        observed, predicted = self._compared(X, y)
        return float(1 - np.mean((observed - predicted) ** 2) / observed.var())

    def plot(
        self, X: Numbers | None = None, y: Numbers | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw predicted against observed responses: leave-one-out, or on a test sample.

        Examples
        --------
        >>> ps.km([0, 1, 2, 3], [0, 1, 4, 9], rng=0).plot().get_xlabel()
        'Observed'
        """
        observed, predicted = self._compared(X, y)
        ax = new_axes(4.8, 4.6) if ax is None else ax
        ax.axline((observed.mean(),) * 2, slope=1, color="0.6", linewidth=0.8)
        ax.plot(observed, predicted, "o", color=COLOURS[0], ms=4, alpha=0.7)
        source = "leave-one-out" if X is None else "test sample"
        ax.set(xlabel="Observed", ylabel="Predicted", title=f"Q² = {self.Q2(X, y):.4f} ({source})")
        return ax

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
        ranges = ", ".join(f"{name}: {r:.4g}" for name, r in zip(self.names, self.coef_cov))
        extras = {"Nugget": self.nugget, "Jitter, as the matrix is singular": self.jitter}
        kernel = f"radial {self.covtype}" if self._process.kernel.radial else self.covtype
        lines = [
            f"Kriging model of {len(self.design)} runs: {self.trend} trend, {kernel} kernel",
            f"Ranges: {ranges}",
            f"Variance: {self.coef_var:.4g}",
            *(f"{label}: {value:.4g}" for label, value in extras.items() if value),
            f"Leave-one-out Q2: {self.Q2():.4f}",
        ]
        return "\n".join(lines)

    def _compared(self, X: Any, y: Any) -> tuple[Array, Array]:
        if X is None and y is None:
            return self.response, self._process.leave_one_out()
        points = check.points("X", X, self.names)
        observed = _one_response("y", in_order_of(X, y, "y"), points, self.names)
        Responses(observed[:, None], ["y"], slice(None))
        return observed, self.predict(points)

    def _observed(self, points: Array) -> tuple[Array, Array]:
        """Which points were observed without error, and the response there."""
        exact = np.ones(len(self.design), bool) if self.noise_var is None else self.noise_var == 0
        sites, which = np.unique(self.design[exact], axis=0, return_inverse=True)
        means = np.bincount(which.ravel(), self.response[exact]) / np.bincount(which.ravel())
        distance, site = KDTree(sites).query(points, p=np.inf, distance_upper_bound=1e-300)
        return distance == 0, means[site[distance == 0]]


def process_of(model: km) -> Process:
    return model._process


def _one_response(name: str, value: Any, X: Array, names: list[str]) -> Array:
    y, _ = as_responses(value, len(X), name)
    if y.shape[1] > 1:
        raise ValueError(f"`{name}` has {y.shape[1]} outputs; fit one `km` to each of them.")
    require_finite(y, X, names, name)
    return y[:, 0]


def _per_item(name: str, value: Any, count: int, item: str) -> Array:
    values = np.ravel(check.finite(name, value))
    if len(values) not in (1, count) or (values < 0).any():
        raise ValueError(
            f"`{name}` must be one number, or one for each {item} ({count}), and none negative; "
            f"found {listing(values.tolist())}."
        )
    return np.resize(values, count)


def _noise(nugget: Any, noise_var: Any, n: int) -> tuple[Array, bool]:
    """Each observation's known extra variance, and whether a nugget is to be estimated."""
    if nugget is not None and noise_var is not None:
        raise ValueError("Give `nugget` or `noise_var`, not both.")
    if noise_var is not None:
        return _per_item("noise_var", noise_var, n, "run"), False
    if isinstance(nugget, str):
        return np.zeros(n), bool(check.choice("nugget", nugget, ["estimate"]))
    variance = 0.0 if nugget is None else check.number("nugget", nugget)
    return _per_item("nugget", variance, n, "run"), False


def _merge_repeats(
    X: Array, y: Array, noise: Array, find_nugget: bool
) -> tuple[Array, Array, Array, bool]:
    """Keep one of each repeated run: as a neighbour of its own, it would hide any noise.

    Repeated points whose responses differ are replicates, and need a nugget.
    """
    _, first, which = np.unique(X, axis=0, return_index=True, return_inverse=True)
    if np.abs(y - y[first][which.ravel()]).max() <= 1e-9 * y.std():
        first.sort()
        return X[first], y[first], noise[first], find_nugget
    if not (find_nugget or noise.any()):
        warn(
            "`design` repeats points with different responses, so the model is noisy: a `nugget` "
            "is estimated. Give `nugget` or `noise_var` to say so yourself."
        )
    return X, y, noise, not noise.any()
