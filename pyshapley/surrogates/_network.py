"""A network of one hidden layer, for the kinks, maxima and jumps that polynomials cannot follow.

    g = offset + linear . u + sum over units of  bend * r + jump * t / r,
    with  t = slopes . u + shift  and  r = sqrt(1 + t^2).

A unit thus bends and steps along one direction, as sharply as its slopes are steep, and grows no
faster than a straight line. The input u = score + blend (value - score) has a fitted blend. The fit
is Levenberg and Marquardt's, with a penalty that drives needless parameters to 0.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from .._arrays import Array, chunks
from ._coordinates import Coordinates

_MOST_UNITS, _FEWEST_UNITS = 14, 2
_MOST_PARAMETERS, _RUNS_PER_PARAMETER = 400, 4
_STEPS_PER_STAGE, _STAGES = 8, 10
_SPARSITY, _SMALL = 0.3, 0.025  # the penalty's strength, and the size below which it is quadratic
_FIRST_DAMPING, _LEAST_DAMPING, _DAMPING_STEP, _TRIES = 0.03, 1e-6, 4, 8
_LEAST_CURVATURE = 0.1  # for each run, so that a parameter with no effect yet is damped too


class _Parameters(NamedTuple):
    """Views into one vector."""

    hidden: Array  # (units, p + 1): the slopes, then the shift
    bend: Array
    jump: Array
    linear: Array  # (p + 1,): then the offset
    blend: Array  # for the curved inputs


class _Layers(NamedTuple):
    """What a pass through the network leaves, with a column for each point."""

    gap: Array  # value - score
    u: Array  # with a last row of ones
    r: Array
    sigmoid: Array  # t / r
    output: Array


@dataclass
class Network:
    coordinates: Coordinates
    units: int
    vector: Array
    unit: float  # of the output

    def __call__(self, points: Array) -> Array:
        parts = [self.layers(points[rows]).output for rows in chunks(len(points), 1, 4096)]
        return self.unit * np.concatenate(parts, dtype=float)[:, None]

    def split(self, vector: Array) -> _Parameters:
        width = self.coordinates.p + 1
        bends = self.units * width
        jumps, linear = bends + self.units, bends + 2 * self.units
        return _Parameters(
            hidden=vector[:bends].reshape(self.units, width, *vector.shape[1:]),
            bend=vector[bends:jumps],
            jump=vector[jumps:linear],
            linear=vector[linear : linear + width],
            blend=vector[linear + width :],
        )

    def layers(self, points: Array) -> _Layers:
        own = self.split(self.vector.astype(np.float32))
        p, curved = self.coordinates.p, self.coordinates.curved
        u = np.ones((p + 1, len(points)), dtype=np.float32)
        u[:p] = points.T[:p]
        gap = points.T[p:] - u[curved]
        u[curved] += own.blend[:, None] * gap
        t = own.hidden @ u
        r = np.sqrt(1 + t * t)
        sigmoid = t / r
        return _Layers(gap, u, r, sigmoid, own.linear @ u + own.bend @ r + own.jump @ sigmoid)

    def jacobian(self, at: _Layers) -> Array:
        """`(parameters, n)` derivatives of the output."""
        own = self.split(self.vector.astype(np.float32))
        result = np.empty((len(self.vector), len(at.output)), dtype=np.float32)
        by = self.split(result)
        by_t = own.bend[:, None] * at.sigmoid + own.jump[:, None] / (at.r * at.r * at.r)
        np.multiply(by_t[:, None], at.u, out=by.hidden)
        by.bend[:], by.jump[:], by.linear[:] = at.r, at.sigmoid, at.u
        by_u = own.hidden.T @ by_t + own.linear[:, None]
        by.blend[:] = by_u[self.coordinates.curved] * at.gap
        return result


def improving_networks(coordinates: Coordinates, points: Array, y: Array) -> Iterator[Network]:
    """Fits to `(n, 1)` responses, after ever more steps."""
    unit = float(np.sqrt(np.mean(y**2))) or 1.0
    target = (y[:, 0] / unit).astype(np.float32)
    network, damping = _start(coordinates, len(points), unit), _FIRST_DAMPING
    for _ in range(_STAGES):
        for _ in range(_STEPS_PER_STAGE):
            stepped = _step(network, points, target, damping)
            if stepped is None:
                yield network
                return
            network, damping = stepped
        yield network


def _start(coordinates: Coordinates, runs: int, unit: float) -> Network:
    """As many units as the runs can pay for, in random directions that are always the same."""
    p, random = coordinates.p, np.random.default_rng(0)
    affordable = min(_MOST_PARAMETERS, runs / _RUNS_PER_PARAMETER)
    units = int(np.clip((affordable - 2 * p) // (p + 3), _FEWEST_UNITS, _MOST_UNITS))
    size = units * (p + 3) + p + 1 + len(coordinates.curved)
    network = Network(coordinates, units, np.zeros(size), unit)
    own = network.split(network.vector)
    own.hidden[:, :p] = random.standard_normal((units, p)) / np.sqrt(p)
    own.hidden[:, p] = random.standard_normal(units) * 0.7
    own.bend[:], own.jump[:] = 0.05 * random.standard_normal((2, units))
    return network


def _step(
    network: Network, points: Array, target: Array, damping: float
) -> tuple[Network, float] | None:
    """A network with a lower penalised sum of squares, and the next damping; None at a minimum."""
    at, n = network.layers(points), len(target)
    residual, jacobian = target - at.output, network.jacobian(at)
    noise = float(residual @ residual) / n
    # A ridge that eases off as a parameter grows: large ones are left alone, small ones vanish.
    penalty = _SPARSITY * noise / (np.abs(network.vector) + _SMALL) ** 2
    normal = (jacobian @ jacobian.T).astype(float)
    descent = jacobian @ residual - penalty * network.vector
    before = n * noise + penalty @ network.vector**2
    scale = np.diag(normal) + _LEAST_CURVATURE * n
    for _ in range(_TRIES):
        _, change, failed = dposv(normal + np.diag(penalty + damping * scale), descent)
        if not failed:
            moved = replace(network, vector=network.vector + change)
            left = target - moved.layers(points).output
            if left @ left + penalty @ moved.vector**2 < before:
                return moved, max(damping / _DAMPING_STEP, _LEAST_DAMPING)
        damping *= _DAMPING_STEP
    return None
