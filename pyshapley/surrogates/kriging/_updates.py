"""Other processes with the same parameters."""

import numpy as np

from ..._arrays import Array
from ._access import process_of
from ._km import km
from ._process import Process


def with_known_trend(process: Process) -> Process:
    """Return the same process as simple kriging, with the fitted trend taken for the true one."""
    return Process(
        process.design,
        process.response,
        process.kernel,
        process.trend,
        process.variance,
        process.noise,
        process.beta,
        warp=process.warp,
    )


def with_runs(model: km, X: Array, y: Array) -> km:
    """Return the model with the runs `X`, `y` added, and its kernel and variance unchanged."""
    process = process_of(model)
    if not process.noise.any() and (process.design[:, None] == X).all(axis=2).any():
        raise ValueError("`xpoint` is a point of the design already.")
    noise = np.r_[process.noise, np.full(len(y), process.noise.mean())]
    design, response = np.vstack([process.design, X]), np.r_[process.response, y]
    updated = Process(
        design, response, process.kernel, process.trend, process.variance, noise,
        process.known_beta, warp=process.warp,
    )  # fmt: skip
    return km._of(updated, model.names, model.nugget)
