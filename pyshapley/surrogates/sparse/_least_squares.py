"""Fitting the numbers of a sparse model whose terms and ridges are given.

The parameters are the terms' weights, and then each ridge's heights and slopes. A ridge's first
slope is held, since only the direction of its slopes matters. With J the derivatives of the model
in them and S the splines' penalty, a Gauss-Newton step solves

    (J J' + S) change = J residuals - S parameters.
"""

from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ..._arrays import Array
from ._model import Ridge, SparseModel, term_values

EXACT = 1e-8  # of the variance: an error below it is round-off
_RIDGE = 1e-9  # for each run, on every parameter, so that two which do the same can be solved for
_DAMPINGS = (0, 0.03, 0.3, 3)  # of the slopes, which are tried in turn until a step succeeds
_SETTLED = 0.5  # noise variances: a step that gains less ends the fit
_STIFFNESS = (1e-6, 1e5)


class Runs(NamedTuple):
    """The data of a fit."""

    u: Array  # (features, n)
    y: Array  # (n,), of variance 1


class Fit:
    """A model beside its runs, with what least squares knows of it."""

    def __init__(self, model: SparseModel, runs: Runs, columns: Array | None = None) -> None:
        """`columns` are the values of the model's terms, if they are at hand."""
        self.model, self.runs, self.n = model, runs, len(runs.y)
        if columns is None:
            columns = np.array([term_values(term, runs.u) for term in model.terms])
        self.columns = columns
        self.arguments = [ridge.argument(runs.u) for ridge in model.ridges]
        self.curves = [ridge.curve(t) for ridge, t in zip(model.ridges, self.arguments)]
        self.residuals = runs.y - model.weights @ columns - sum(h for h, _ in self.curves)
        self.squares = self.residuals @ self.residuals + EXACT * self.n
        self.loss = self.squares + sum(r.stiffness * _roughness(r) for r in model.ridges)
        self.places: list[tuple[slice, slice]] = []  # of each ridge's heights, and of its slopes
        start = len(model.terms)
        for ridge in model.ridges:
            middle = start + len(ridge.heights)
            self.places.append(
                (slice(start, middle), slice(middle, middle + len(ridge.slopes) - 1))
            )
            start = self.places[-1][1].stop
        self.size = start

    @property
    def parameters(self) -> Array:
        of_ridges = (np.r_[ridge.heights, ridge.slopes[1:]] for ridge in self.model.ridges)
        return np.concatenate([self.model.weights, *of_ridges])

    def by_slopes(self, ridge: int, features: Array) -> Array:
        """The derivatives in a ridge's slopes on these features, while t keeps its variance."""
        u, t = self.runs.u[features], self.arguments[ridge]
        along = u @ t / self.n
        return (u - u.mean(axis=1, keepdims=True) - along[:, None] * t) * self.curves[ridge][1]

    @cached_property
    def jacobian(self) -> Array:
        parts = [self.columns]
        for k, ridge in enumerate(self.model.ridges):
            parts += [ridge.basis(self.arguments[k]), self.by_slopes(k, ridge.features[1:])]
        return np.vstack(parts)

    @cached_property
    def penalty(self) -> Array:
        matrix = np.zeros((self.size, self.size))
        for ridge, (heights, _) in zip(self.model.ridges, self.places):
            matrix[heights, heights] = ridge.stiffness * _second_differences(len(ridge.heights))
        return matrix

    @cached_property
    def gram(self) -> Array:
        matrix = self.jacobian @ self.jacobian.T + self.penalty
        return matrix + np.diag(_RIDGE * np.maximum(np.diag(matrix), self.n))

    @cached_property
    def inverse(self) -> Array:
        """The parameters' covariance, divided by the variance of the noise."""
        return cho_solve(cho_factor(self.gram, check_finite=False), np.eye(self.size))

    @cached_property
    def spline_degrees(self) -> list[float]:
        """The degrees of freedom that each curve spends on bending, beyond a straight line."""
        return [
            max(h.stop - h.start - 2 - np.vdot(self.inverse[h, h], self.penalty[h, h]), 0.05)
            for h, _ in self.places
        ]

    @property
    def degrees(self) -> float:
        of_slopes = sum(len(ridge.slopes) for ridge in self.model.ridges)
        return len(self.model.terms) + of_slopes + sum(self.spline_degrees)

    @property
    def noise(self) -> float:
        """The variance of what the model misses."""
        return self.squares / max(self.n - self.degrees, 1)

    def with_parameters(self, parameters: Array) -> "Fit":
        ridges = [
            standardised(
                replace(r, heights=parameters[h], slopes=np.r_[r.slopes[0], parameters[s]]),
                self.runs.u,
            )
            for r, (h, s) in zip(self.model.ridges, self.places)
        ]
        weights = parameters[: len(self.model.terms)]
        return Fit(SparseModel(self.model.terms, weights, ridges), self.runs, self.columns)

    def stepped(self) -> "Fit":
        """The fit after one step, or the same if no step lowers the loss."""
        parameters, of_slopes = self.parameters, np.zeros(self.size)
        descent = self.jacobian @ self.residuals - self.penalty @ parameters
        for _, slopes in self.places:
            of_slopes[slopes] = np.diag(self.gram)[slopes]
        for damping in _DAMPINGS:
            factor = cho_factor(self.gram + np.diag(damping * of_slopes), check_finite=False)
            moved = self.with_parameters(parameters + cho_solve(factor, descent))
            if moved.loss < self.loss:
                return moved
        return self

    def restiffened(self) -> "Fit":
        """Move each curve's stiffness towards that of most evidence (Wood and Fasiolo 2017)."""
        ridges = []
        for ridge, degrees in zip(self.model.ridges, self.spline_degrees):
            best = self.noise * degrees / (_roughness(ridge) + 1e-300)
            near = np.clip(best, ridge.stiffness / 30, ridge.stiffness * 30)
            ridges.append(replace(ridge, stiffness=float(np.clip(near, *_STIFFNESS))))
        return Fit(replace(self.model, ridges=ridges), self.runs, self.columns)


def settled(fit: Fit, steps: int) -> Fit:
    """Take up to so many steps. A model with no ridge is linear, and needs only one."""
    for step in range(steps if fit.model.ridges else 1):
        if step % 3 == 1:
            fit = fit.restiffened()
        before, fit = fit.loss, fit.stepped()
        if step and before - fit.loss < _SETTLED * fit.squares / fit.n:
            break
    return fit


def standardised(ridge: Ridge, u: Array) -> Ridge:
    """The ridge with its argument scaled to the mean 0 and the variance 1, steepest slope first."""
    t, order = ridge.slopes @ u[ridge.features], np.argsort(-np.abs(ridge.slopes), kind="stable")
    spread = t.std() or 1.0
    slopes, shift = ridge.slopes[order] / spread, -t.mean() / spread
    return replace(ridge, features=ridge.features[order], slopes=slopes, shift=float(shift))


def _roughness(ridge: Ridge) -> float:
    return float(np.sum(np.diff(ridge.heights, 2) ** 2))


@cache
def _second_differences(size: int) -> Array:
    differences = np.diff(np.eye(size), 2, axis=0)
    return differences.T @ differences
