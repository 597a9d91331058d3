"""One-dimensional laws, as maps to and from standard normal scores."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betainccinv, betaincinv, ndtr, ndtri

from .._arrays import Array
from ._count_quantiles import CountQuantiles
from ._lookup import Lookup
from ._quantiles import LARGEST_SCORE

Map = Callable[[Array], Array]
_UPPER_TAIL = 3.0  # past this score, 1 - u has lost digits that the survival function keeps
_TINY = 1e-300
# SciPy's families whose quantiles are a line of arithmetic.
_QUICK = (
    *("uniform", "loguniform", "lognorm", "expon", "gumbel_r", "gumbel_l", "weibull_min"),
    *("logistic", "cauchy", "triang", "pareto", "laplace", "rayleigh"),
)


class Margin:
    """A normal law, which needs no round trip through its CDF; with `sd` 0, a fixed value."""

    discrete = False

    def __init__(self, mean: float, sd: float = 0.0) -> None:
        self.mean, self.sd = mean, sd

    @property
    def fixed(self) -> bool:
        return self.sd == 0

    def from_score(self, z: Array) -> Array:
        return self.mean + self.sd * z

    def to_score(self, x: Array) -> Array:
        return (x - self.mean) / self.sd

    def quantile(self, u: Array) -> Array:
        return self.from_score(ndtri(u))

    def bounds(self, z: Array) -> Array:
        """`(2, n)`: the scores between which the value is that of each of these."""
        return np.array([z, z])


@dataclass
class QuantileMargin(Margin):
    """Any other law, through its distribution functions and their inverses."""

    cdf: Map
    sf: Map
    ppf: Map
    isf: Map
    discrete: bool = False
    slow: bool = True  # whether a table beats its quantile function

    def __post_init__(self) -> None:
        self.table = Lookup(self.exactly)

    @property
    def fixed(self) -> bool:
        return False

    def from_score(self, z: Array) -> Array:
        return self.table(z) if self.slow else self.exactly(z)

    def exactly(self, z: Array) -> Array:
        flat = np.ravel(z)
        x = np.array(self.ppf(ndtr(np.clip(flat, -37.0, _UPPER_TAIL))), dtype=float)
        upper = flat > _UPPER_TAIL
        if upper.any():
            x[upper] = self.isf(np.maximum(ndtr(-flat[upper]), _TINY))
        return x.reshape(z.shape)

    def to_score(self, x: Array) -> Array:
        flat = np.ravel(x)
        u = self.cdf(flat)
        if self.discrete:  # the middle of the jump, so that the inverse finds the same value
            u = (u + self.cdf(_just_below(flat))) / 2
        z = ndtri(np.maximum(u, _TINY))
        upper = z > _UPPER_TAIL
        if upper.any() and not self.discrete:
            z[upper] = -ndtri(np.maximum(self.sf(flat[upper]), _TINY))
        return z.reshape(x.shape)

    def bounds(self, z: Array) -> Array:
        if not self.discrete:
            return super().bounds(z)
        values, which = np.unique(self.from_score(z), return_inverse=True)
        low, high = (ndtri(self.cdf(x))[which] for x in (_just_below(values), values))
        return np.array([np.minimum(low, z), np.maximum(high, z)])


def _just_below(x: Array) -> Array:
    return x - 1e-9 * np.maximum(1, np.abs(x))


@dataclass
class Steps(Margin):
    """A discrete law: it moves to the next of its `values` at each of the scores `edges`."""

    values: Array
    edges: Array
    discrete = True

    @property
    def fixed(self) -> bool:
        return False

    def from_score(self, z: Array) -> Array:
        return self.values.take(np.searchsorted(self.edges, z))

    def to_score(self, x: Array) -> Array:
        """The middle of the value's jump."""
        below, above = np.r_[0, ndtr(self.edges)], np.r_[ndtr(self.edges), 1]
        middles = np.clip(ndtri((below + above) / 2), -LARGEST_SCORE, LARGEST_SCORE)
        order = np.argsort(self.values)  # labels can follow the score in any order
        return np.interp(x, self.values[order], middles[order])

    def bounds(self, z: Array) -> Array:
        ends, place = np.r_[-np.inf, self.edges, np.inf], np.searchsorted(self.edges, z)
        return np.array([ends[place], ends[place + 1]])


class CarriedMargin(Margin):
    """A component of a joint law that draws its own values, which pass through unchanged."""

    def __init__(self, own: Margin) -> None:
        super().__init__(0.0, 1.0)
        self.own = own

    def quantile(self, u: Array) -> Array:
        return self.own.quantile(u)


def is_openturns(value: Any) -> bool:
    return any(kind.__module__.startswith("openturns") for kind in type(value).__mro__)


def as_margin(value: Any, name: str) -> Margin:
    """Adapt a SciPy or OpenTURNS distribution, or a number, and check that it can be drawn."""
    if isinstance(value, Steps):
        return value
    try:
        with np.errstate(all="ignore"):
            margin = _adapt(value, name)
            probe = getattr(margin, "exactly", margin.from_score)(np.array([-6.0, 0.0, 6.0]))
        possible = bool(np.isfinite(probe).all())
    except (ValueError, RuntimeError, IndexError):
        possible = False
    if not possible:
        raise ValueError(
            f"The margin of input '{name}' has impossible parameters: it has no finite "
            "quantiles. Check its scale, shape and bounds, each of which is one number. To "
            "fix the input, give a plain number for its margin."
        )
    return Margin(float(probe[1])) if probe[0] == probe[2] else margin


def _adapt(value: Any, name: str) -> Margin:
    if isinstance(value, Margin):
        return value
    if isinstance(value, numbers.Real):
        return Margin(float(value))
    if is_openturns(value) and hasattr(value, "computeQuantile") and value.getDimension() == 1:
        return _from_openturns(value)
    if hasattr(value, "icdf") and not isinstance(value, type):
        if np.ndim(value.median()):
            raise ValueError("array parameters")
        if type(value).__name__ in ("Normal", "StandardNormal"):
            return Margin(float(value.mean()), float(value.standard_deviation()))
        discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(value).__mro__)
        return QuantileMargin(
            value.cdf,
            value.ccdf,
            value.icdf,
            value.iccdf,
            discrete,
            type(value).__name__ != "Uniform",
        )
    if hasattr(value, "isf") and not getattr(value, "numargs", 0):
        if np.ndim(value.median()):
            raise ValueError("array parameters")
        family = getattr(getattr(value, "dist", value), "name", None)
        if family == "norm":
            return Margin(float(value.mean()), float(value.std()))
        if family == "beta":
            return _beta(value)
        if hasattr(value, "pmf") and value.pmf(value.support()[0]) == 1:
            return Margin(float(value.support()[0]))  # SciPy's quantiles of geom(1) are one too low
        if hasattr(value, "pmf") and np.isinf(value.support()[1]):
            quantiles = CountQuantiles(value)
            return QuantileMargin(value.cdf, value.sf, quantiles.ppf, quantiles.isf, discrete=True)
        return QuantileMargin(
            value.cdf, value.sf, value.ppf, value.isf, hasattr(value, "pmf"), family not in _QUICK
        )
    raise TypeError(
        f"The margin of input '{name}' is {value!r}. Give a SciPy distribution with its "
        "parameters, a one-dimensional OpenTURNS distribution, a `Categorical` or a number."
    )


def _beta(law: Any) -> Margin:
    """SciPy's own quantiles fail below a probability of about 1e-8, for some shapes."""
    a, b = ((dict(zip("ab", law.args)) | law.kwds)[shape] for shape in "ab")
    low, high = law.support()
    return QuantileMargin(
        law.cdf,
        law.sf,
        lambda u: low + (high - low) * betaincinv(a, b, u),
        lambda u: low + (high - low) * betainccinv(a, b, u),
    )


def _from_openturns(law: Any) -> Margin:
    import openturns as ot

    law = ot.Distribution(law)
    if law.getImplementation().getClassName() == "Normal":
        return Margin(law.getMean()[0], law.getStandardDeviation()[0])
    discrete = not law.isContinuous()

    def quantile(u: Array, tail: bool = False) -> Array:
        if tail and discrete:  # OpenTURNS' tail quantile of a discrete law is one value too low
            u, tail = 1 - u, False
        return np.ravel(law.computeQuantile(ot.Point(u), tail))

    return QuantileMargin(
        lambda x: np.ravel(law.computeCDF(x[:, None])),
        lambda x: np.ravel(law.computeComplementaryCDF(x[:, None])),
        quantile,
        lambda u: quantile(u, tail=True),
        discrete,
    )


def truncated(law: Any, lower: float, upper: float) -> Margin:
    """A frozen SciPy distribution restricted to [lower, upper], bounds included."""
    discrete = hasattr(law, "pmf")
    lower = max(lower, law.support()[0]) if discrete else lower
    below = np.ceil(lower) - 1 if discrete else lower
    # Far in the upper tail the CDF rounds to 1, so work from whichever end is nearer.
    near, inverse = (law.sf, law.isf) if law.cdf(below) > 0.5 else (law.cdf, law.ppf)
    start, stop = near(below), near(upper)
    if not lower < upper or start == stop:
        return Margin(np.nan)  # as_margin names the input

    def cdf(x: Array) -> Array:
        return np.clip((near(x) - start) / (stop - start), 0, 1)

    def ppf(u: Array) -> Array:
        return np.clip(inverse(start + u * (stop - start)), below + discrete, upper)

    def isf(u: Array) -> Array:
        return np.clip(inverse(stop - u * (stop - start)), below + discrete, upper)

    return QuantileMargin(cdf, lambda x: 1 - cdf(x), ppf, isf, discrete)
