"""Ranges by maximum likelihood, then the variance by restricted likelihood."""

from dataclasses import dataclass

import numpy as np

from ..._arrays import Array
from ._kernel import Kernel
from ._process import JITTER, solve

_RANGES = (1e-2, 1e2)  # in units of each input's span
_CANDIDATES, _STARTS = 20, 3


@dataclass
class _Likelihood:
    """Minus twice the log-likelihood of the logs of (ranges..., variance, nugget / variance)."""

    design: Array
    y: Array
    basis: Array
    covtype: str
    noise: Array  # known error variances
    profiled: bool  # whether the variance has a closed form

    def __call__(
        self, logs: Array, restricted: bool, slopes: bool = True
    ) -> tuple[float, Array, float]:
        """The value, its gradient, and the variance that they were taken at."""
        kernel, (variance, nugget) = Kernel(self.covtype, np.exp(logs[:-2])), np.exp(logs[-2:])
        correlations, noise = kernel(self.design, self.design), self.noise / variance
        fit = solve(correlations + np.diag(noise + nugget + JITTER), self.basis, self.y)
        freedom, squares = len(self.y) - restricted * len(fit.beta), fit.residual @ fit.residual
        if self.profiled:
            variance = squares / freedom
        value = freedom * np.log(variance) + 2 * np.log(np.diag(fit.L)).sum() + squares / variance
        value += restricted * 2 * np.log(np.abs(np.diag(fit.R))).sum()
        if not slopes:
            return value, logs, variance
        alpha = fit.alpha()
        pull = fit.precision(restricted) - np.outer(alpha, alpha / variance)
        on_diagonal, pull = np.diag(pull), pull * correlations
        gradient = [np.vdot(pull, kernel.range_slope(x, j)) for j, x in enumerate(self.design.T)]
        gradient += [freedom - squares / variance - on_diagonal @ noise, nugget * on_diagonal.sum()]
        return value, np.array(gradient), variance

    def best(self, starts: Array, free: Array, bounds: Array, restricted: bool) -> Array:
        from scipy.optimize import minimize

        if not free.any():
            return starts[0]

        def completed(values: Array) -> Array:
            logs = starts[0].copy()
            logs[free] = values
            return logs

        def objective(values: Array) -> tuple[float, Array]:
            value, gradient, _ = self(completed(values), restricted)
            return value / len(self.y), gradient[free] / len(self.y)

        options = {"jac": True, "method": "L-BFGS-B", "bounds": bounds[free], "tol": 1e-7}
        results = [minimize(objective, start[free], **options) for start in starts]
        return completed(min(results, key=lambda result: result.fun).x)


def fit_parameters(
    design: Array, response: Array, basis: Array, covtype: str, ranges: Array | None,
    variance: float | None, noise: Array, find_nugget: bool, rng: np.random.Generator,
) -> tuple[Array, float, float]:  # fmt: skip
    """The ranges, the variance and the nugget's share of it; those given are kept."""
    d, span, unit = design.shape[1], np.ptp(design, axis=0), response.std()
    varies, y = span > 0, (response - response.mean()) / unit
    span = np.where(varies, span, 1)
    profiled = variance is None and not noise.any()
    if profiled and np.abs(y - basis @ np.linalg.lstsq(basis, y)[0]).max() < 1e-9:
        return span if ranges is None else ranges, 0.0, 0.0  # the trend alone fits the data
    scaled = (design - design.mean(axis=0)) / span
    likelihood = _Likelihood(scaled, y, basis, covtype, noise / unit**2, profiled)
    free = np.append(varies & (ranges is None), [variance is None and not profiled, find_nugget])
    bounds = np.log([*[_RANGES] * d, (1e-8, 1e8), (1e-10, 1e4)])
    given = np.ones(d) if ranges is None else ranges / span
    logs = np.log([*given, (variance or unit**2) / unit**2, 1e-300])
    low, high = np.log([*[(0.1, 3 * np.sqrt(d))] * d, (0.3, 30), (1e-4, 0.3)]).T
    starts = np.where(free, rng.uniform(low, high, (_CANDIDATES, d + 2)), logs)
    if free.any():
        values = [likelihood(start, restricted=False, slopes=False)[0] for start in starts]
        logs = likelihood.best(starts[np.argsort(values)[:_STARTS]], free, bounds, restricted=False)
    free[:d] = False
    logs = likelihood.best(logs[None], free, bounds, restricted=True)
    return (
        np.exp(logs[:d]) * span if ranges is None else ranges,
        variance or float(likelihood(logs, restricted=True, slopes=False)[2] * unit**2),
        float(np.exp(logs[-1])) * find_nugget,
    )
