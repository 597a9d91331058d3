"""Laws as other libraries state them: SALib's problems, and SciPy's joint distributions."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .. import _checks as check
from .._arrays import Array
from .._messages import listing
from ._block import Block
from ._dirichlet import Dirichlet
from ._elliptical import Gaussian, Student
from ._margins import Margin, PassThroughMargin, as_margin
from ._matrices import covariance

Parts = tuple[list[Any], list[Block], list[str]]  # margins, blocks, names


def is_problem(value: Any) -> bool:
    """Return whether the value is a SALib problem, which is a mapping with a list of `bounds`."""
    return isinstance(value, Mapping) and isinstance(value.get("bounds"), list | tuple | np.ndarray)


def problem_margins(problem: Mapping[str, Any]) -> dict[str, Any]:
    """Return the SciPy margin of each input of a SALib problem, by name.

    SALib's `bounds` are the parameters of the family in `dists`, which is uniform by default.
    """
    from scipy import stats

    def triangle(*bounds: float) -> Any:
        low, high, peak = (0, *bounds) if len(bounds) == 2 else bounds
        return stats.triang(peak, low, high - low)

    families: dict[str, Callable[..., Any]] = {
        "unif": lambda low, high: stats.uniform(low, high - low),
        "logunif": stats.loguniform,
        "triang": triangle,
        "norm": lambda mean, sd: stats.norm(mean, sd),
        "truncnorm": lambda a, b, mean, sd: stats.truncnorm(
            (a - mean) / sd, (b - mean) / sd, mean, sd
        ),
        "lognorm": lambda mean, sd: stats.lognorm(sd, scale=np.exp(mean)),
        "weibull": lambda shape, scale, start=0: stats.weibull_min(shape, start, scale),
    }
    bounds, d = problem["bounds"], len(problem["bounds"])
    for key in ("num_vars", "dists", "groups"):
        given = problem.get(key)
        if given is not None and (given if key == "num_vars" else len(given)) != d:
            raise ValueError(f"The problem has {d} `bounds`, but its `{key}` is {given!r}.")
    dists = ["unif"] * d if problem.get("dists") is None else problem["dists"]
    margins = {}
    for name, family, parameters in zip(
        check.labels("names", problem.get("names"), d), dists, bounds
    ):
        build = families[check.choice("dists", family, families)]
        try:
            margins[name] = build(*check.finite("bounds", parameters).tolist())
        except (TypeError, ValueError, ZeroDivisionError):
            raise ValueError(
                f"The `bounds` of input '{name}' do not describe a '{family}' law: "
                f"{listing(np.ravel(parameters).tolist())}."
            ) from None
    return margins


def problem_groups(problem: Mapping[str, Any], names: list[str]) -> dict[str, list[str]] | None:
    """Return the inputs in each group of a SALib problem, or None if it has no groups."""
    if problem.get("groups") is None:
        return None
    labels = [str(label) for label in problem["groups"]]
    return {
        label: [name for name, group in zip(names, labels) if group == label] for label in labels
    }


def dirichlet_parts(alpha: Array, names: list[str]) -> Parts:
    from scipy import stats

    shares = (as_margin(stats.beta(a, alpha.sum() - a), name) for a, name in zip(alpha, names))
    return [*map(PassThroughMargin, shares)], [Dirichlet(np.arange(len(alpha)), alpha)], names


def scipy_parts(law: Any) -> Parts | None:
    """Take apart a frozen `dirichlet` or `multivariate_t`, and return None for anything else."""
    kind = type(law).__name__
    if kind not in ("dirichlet_frozen", "multivariate_t_frozen"):
        return None
    from scipy import stats

    if kind == "dirichlet_frozen":
        alpha = check.finite("distribution", law.alpha)
        return dirichlet_parts(alpha, check.labels("distribution", None, len(alpha)))
    names, everyone = check.labels("distribution", None, law.dim), np.arange(law.dim)
    scales, matrix = covariance("distribution", law.shape, names)
    pairs = zip(np.ravel(law.loc).tolist(), scales.tolist())
    if np.isinf(law.df):
        return [Margin(*pair) for pair in pairs], [Gaussian(everyone, matrix)], names
    margins = [stats.t(law.df, centre, scale) if scale else centre for centre, scale in pairs]
    return margins, [Student(everyone, matrix, float(law.df))], names
