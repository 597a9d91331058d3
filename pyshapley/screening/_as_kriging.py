"""A sparse surrogate as the `km` that a kriging study hands to its user, and back."""

from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._threads import serial_blas
from ..inputs._margins import Margin
from ..models._responses import Responses
from ..surrogates.kriging._access import assembled_km, processes_of
from ..surrogates.kriging._km import km
from ..surrogates.kriging._outputs import Mix, unmixed
from ..surrogates.kriging._screened import ScreenedProcess
from ._estimate import Surrogate, folds_of


def as_kriging(
    surrogate: Surrogate, responses: Responses, names: list[str], margins: list[Margin], noisy: bool
) -> km:
    """Krige what the surrogate misses of each component."""
    loadings, (m, k) = surrogate.mix.loadings, surrogate.mix.loadings.shape
    y = responses.given.reshape(len(surrogate.X), -1)
    centres, units = responses.centre + responses.unit * surrogate.mix.centre, responses.unit
    if m == k and np.array_equal(loadings, np.eye(k)):
        mix, values = unmixed(responses.means, responses.live), y[:, responses.live]
    else:  # principal components, with no unit
        left = responses.widened(surrogate.mix.left * units**2, 0.0)
        mix = Mix(responses.means.copy(), responses.widened(loadings * units, 0.0), left)
        mix.centre[responses.live] = centres
        values, centres, units = surrogate.components, np.zeros(m), np.ones(m)
    with serial_blas():
        processes = [
            ScreenedProcess.around(
                surrogate.fit, j, margins, surrogate.X, values[:, j].copy(),
                surrogate.held_out[:, j].copy(), float(centres[j]), float(units[j]),
            )
            for j in range(m)
        ]  # fmt: skip
    return assembled_km(list(processes), mix, names, y, responses.outputs, noisy)


def is_screened(model: km) -> bool:
    """Whether a kriging model has a sparse trend."""
    return isinstance(processes_of(model)[0][0], ScreenedProcess)


def from_kriging(model: km, responses: Responses, X: Array) -> Surrogate:
    """The sparse surrogate of a model that `as_kriging` made, for the same runs."""
    found, mix = processes_of(model)
    processes = [process for process in found if isinstance(process, ScreenedProcess)]
    centres, units = np.transpose([(one.warp.centre, one.warp.unit) for one in processes])
    loadings = units[:, None] * mix.loadings[:, responses.live] / responses.unit
    held_out = np.column_stack([one.held_out for one in processes])
    components = (np.column_stack([one.response for one in processes]) - centres) / units
    centre = responses.scaled.mean(axis=0)
    scaled = replace(mix, centre=centre, loadings=loadings, left=0 * centre)
    residuals = responses.scaled - centre - held_out @ loadings
    return Surrogate(processes[0].warp.fit, scaled, X, folds_of(X), components, held_out, residuals)
